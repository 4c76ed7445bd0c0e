//! A dense matrix that the caller stores row by row, used where it lies.

use super::{Columns, Dense, Operator, Panel, Products, Region, products_by_columns};
use crate::linalg::vector::{count_stored, squared_norm};
use crate::linalg::{Scratch, threads};

/// An entry picked from a row costs about as much as this many read in order.
const PICKING_COST: usize = 8;

/// The transpose of the matrix within.
pub struct RowMajor<'a>(pub Dense<'a>);

impl RowMajor<'_> {
    fn row(&self, i: usize) -> &[f64] {
        self.0.column(i)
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
        out.fill(0.0);
        let Some(chosen) = chosen else { return self.0.add(None, y, out) };
        for (i, y) in y.iter().enumerate() {
            let row = self.row(i);
            out.iter_mut().zip(chosen).for_each(|(out, &j)| *out += row[j] * y);
        }
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let picked = PICKING_COST * count_stored(weights);
        if chosen.is_none() && picked > weights.len() {
            let mut terms = Scratch::new(out.len());
            self.0.dots(None, weights, &mut terms);
            return crate::linalg::vector::axpy(1.0, &terms, out);
        }
        let terms = weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        let terms: Vec<_> =
            terms.map(|(k, weight)| (chosen.map_or(k, |chosen| chosen[k]), weight)).collect();
        threads::for_each_run(picked * out.len(), out, |first, out| {
            for (i, out) in (first..).zip(out) {
                let row = self.row(i);
                *out += terms.iter().map(|&(j, weight)| row[j] * weight).sum::<f64>();
            }
        });
    }
}

impl Columns for RowMajor<'_> {
    fn stored(&self) -> usize {
        self.0.stored()
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let rows = self.shape().0;
        let mut copy = Dense::zeros(rows, chosen.len());
        let groups = copy.values_mut().chunks_mut(threads::LINE * rows.max(1));
        let work = PICKING_COST * rows * chosen.len();
        threads::for_each(work, groups.zip(chosen.chunks(threads::LINE)), |(copy, chosen)| {
            for (i, row) in (0..rows).map(|i| (i, self.row(i))) {
                chosen.iter().enumerate().for_each(|(k, &j)| copy[k * rows + i] = row[j]);
            }
        });
        Panel::Dense(copy)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let (rows, columns) = self.shape();
        let factors: Vec<_> = (0..columns).step_by(stride).map(factor).collect();
        let mut sample = Vec::new();
        let squares = (0..rows).map(|i| {
            sample.clear();
            sample.extend(self.row(i).iter().step_by(stride).zip(&factors).map(|(a, f)| a * f));
            squared_norm(&sample)
        });
        squares.collect()
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        self.0.row_squares(1, &|i| factors.map_or(1.0, |factors| factors[i]))
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        self.0.extreme().map(|(j, i, value)| (i, j, value))
    }

    fn part(&self, Region { rows, columns }: &Region) -> Option<Box<dyn Operator + '_>> {
        let turned = Region { rows: columns.clone(), columns: rows.clone() };
        Some(Box::new(RowMajor(self.0.region(&turned))))
    }
}
