//! A dense matrix that the caller stores row by row, used where it lies.

use super::{Columns, Dense, Operator, Panel, Products, Region, products_by_columns};
use crate::linalg::vector::{add_squares, axpy, scaled_squared_norm};
use crate::linalg::{CACHE_LINE, threads};
use crate::linalg::{Scratch, column_panels};

/// An entry picked from a row costs about as much as this many read in order.
const PICKING_COST: usize = 8;

/// The rows that a thread copies at once.
const BAND: usize = 16 * CACHE_LINE;

/// The transpose of the matrix within.
pub struct RowMajor<'a>(pub Dense<'a>);

impl RowMajor<'_> {
    fn row(&self, i: usize) -> &[f64] {
        self.0.column(i)
    }

    /// Whether picking this many columns is quicker than reading all.
    fn picks(&self, count: usize) -> bool {
        PICKING_COST * count <= self.shape().1
    }
}

impl Operator for RowMajor<'_> {
    fn shape(&self) -> (usize, usize) {
        let (columns, rows) = self.0.shape();
        (rows, columns)
    }

    products_by_columns!();
}

impl Products for RowMajor<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        self.dots_many(chosen, 1, y, out);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        self.add_many(chosen, 1, weights, out);
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        let Some(chosen) = chosen else { return self.0.add_many(None, width, y, out) };
        if !self.picks(chosen.len()) {
            let mut all = Scratch::new(self.shape().1 * width);
            self.dots_many(None, width, y, &mut all);
            let entries = out.chunks_mut(width).zip(chosen);
            return entries.for_each(|(out, &j)| out.copy_from_slice(&all[j * width..][..width]));
        }
        for (i, y) in y.chunks(width).enumerate() {
            let row = self.row(i);
            for (l, y) in y.iter().enumerate() {
                let sums = out.iter_mut().skip(l).step_by(width);
                sums.zip(chosen).for_each(|(sum, &j)| *sum += row[j] * y);
            }
        }
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        let terms = weights.chunks(width).enumerate();
        let terms = terms.filter(|(_, weights)| weights.iter().any(|weight| *weight != 0.0));
        let terms = terms.map(|(k, weights)| (chosen.map_or(k, |chosen| chosen[k]), weights));
        if !self.picks(terms.clone().count()) {
            let (mut all, mut sums) =
                (Scratch::zeros(self.shape().1 * width), Scratch::new(out.len()));
            for (j, weights) in terms {
                all[j * width..].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight);
            }
            self.0.dots_many(None, width, &all, &mut sums);
            return axpy(1.0, &sums, out);
        }
        let terms = Vec::from_iter(terms);
        threads::for_each_run(PICKING_COST * terms.len() * out.len(), out, |first, out| {
            for (place, out) in (first..).zip(out) {
                let (row, l) = (self.row(place / width), place % width);
                *out += terms.iter().map(|&(j, weights)| row[j] * weights[l]).sum::<f64>();
            }
        });
    }
}

impl Columns for RowMajor<'_> {
    fn stored(&self) -> usize {
        self.0.stored()
    }

    /// A few rows at a time, whose pages stay at hand, fill a cache line of each column.
    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let mut copy = Dense::zeros(self.shape().0, chosen.len());
        let work = PICKING_COST * copy.stored();
        let bands = column_panels(copy.view_mut().transpose_mut(), BAND).enumerate();
        threads::for_each(work, bands, |(band, out)| {
            for (line, out) in column_panels(out, CACHE_LINE).enumerate() {
                let (first, last) = (band * BAND + line * CACHE_LINE, out.ncols() - 1);
                let rows: [_; CACHE_LINE] = std::array::from_fn(|i| self.row(first + i.min(last)));
                for (out, &j) in out.row_iter_mut().zip(chosen) {
                    out.iter_mut().zip(rows).for_each(|(out, row)| *out = row[j]);
                }
            }
        });
        Panel::Dense(copy)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let (rows, columns) = self.shape();
        let factors: Vec<_> = (0..columns).step_by(stride).map(factor).collect();
        let (work, mut squares) =
            (stride.min(PICKING_COST) * rows * factors.len(), vec![0.0; rows]);
        threads::for_each_run(work, &mut squares, |first, squares| {
            for (i, square) in (first..).zip(squares) {
                let sample = self.row(i).iter().step_by(stride).zip(&factors);
                *square = match stride {
                    1 => scaled_squared_norm(&factors, self.row(i)),
                    _ => sample.map(|(a, factor)| (a * factor).powi(2)).sum(),
                };
            }
        });
        squares
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let (rows, columns) = self.shape();
        let mut squares = vec![0.0; columns];
        let share = columns
            .div_ceil(threads::count_for(self.stored()))
            .next_multiple_of(CACHE_LINE)
            .max(CACHE_LINE);
        threads::for_each(self.stored(), squares.chunks_mut(share).enumerate(), |(piece, out)| {
            for i in 0..rows {
                let entries = &self.row(i)[piece * share..][..out.len()];
                add_squares(factors.map_or(1.0, |factors| factors[i]), entries, out);
            }
        });
        squares
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        self.0.extreme().map(|(j, i, value)| (i, j, value))
    }

    fn part(&self, Region { rows, columns }: &Region) -> Option<Box<dyn Operator + '_>> {
        let turned = Region { rows: columns.clone(), columns: rows.clone() };
        Some(Box::new(RowMajor(self.0.region(&turned))))
    }
}
