//! A dense matrix that the caller stores row by row, used without a copy.
//!
//! Its memory is that of a column-major transpose, so A·x is the adjoint product of a [`Dense`],
//! and Aᵀ·y is its forward product. A column is not contiguous, though. A product with a few
//! columns *gathers* their entries from each row, and a product with many reads the whole matrix.

use faer::MatMut;

use super::{Columns, Dense, Operator, Panel, Products, Region, Rows, products_by_columns};
use crate::linalg::many::nonzero_rows;
use crate::linalg::vector::{add_squares, axpy, scaled_squared_norm};
use crate::linalg::{CACHE_LINE, Scratch, column_panels, copy, threads};

/// An entry that is gathered from a row costs about as much as this many that are read in order.
const GATHER_COST: usize = 8;

/// The number of rows that a thread copies at once.
const BAND: usize = 16 * CACHE_LINE;

pub struct RowMajor<'a> {
    /// The transpose of the matrix, whose columns are the matrix's rows.
    pub transpose: Dense<'a>,
}

impl RowMajor<'_> {
    fn row(&self, i: usize) -> &[f64] {
        self.transpose.column(i)
    }

    fn column_count(&self) -> usize {
        let (_, columns) = self.shape();
        columns
    }

    /// True if gathering this many columns is quicker than reading them all.
    fn should_gather(&self, count: usize) -> bool {
        GATHER_COST * count <= self.column_count()
    }

    /// Adds the inner products of the chosen columns with `width` vectors to `out`, by gathering.
    fn gather_dots(&self, chosen: &[usize], width: usize, y: &[f64], out: &mut [f64]) {
        for (i, y_row) in y.chunks(width).enumerate() {
            let row = self.row(i);
            for (vector, y) in y_row.iter().enumerate() {
                let sums = out.iter_mut().skip(vector).step_by(width);
                sums.zip(chosen).for_each(|(sum, &j)| *sum += row[j] * y);
            }
        }
    }

    /// Adds a combination of columns to `width` vectors, by gathering. Each term is the index of a
    /// column, and its weight in each vector.
    fn gather_sum(&self, terms: &[(usize, &[f64])], width: usize, out: &mut [f64]) {
        threads::for_each_run(GATHER_COST * terms.len() * out.len(), out, |first, out| {
            for (index, out) in (first..).zip(out) {
                let row = self.row(index / width);
                let vector = index % width;
                *out += terms.iter().map(|&(j, weights)| row[j] * weights[vector]).sum::<f64>();
            }
        });
    }
}

impl Operator for RowMajor<'_> {
    fn shape(&self) -> (usize, usize) {
        let (columns, rows) = self.transpose.shape();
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
        let Some(chosen) = chosen else { return self.transpose.add_many(None, width, y, out) };
        if self.should_gather(chosen.len()) {
            return self.gather_dots(chosen, width, y, out);
        }
        let mut all_dots = Scratch::new(self.column_count() * width);
        self.dots_many(None, width, y, &mut all_dots);
        for (out, &j) in out.chunks_mut(width).zip(chosen) {
            out.copy_from_slice(&all_dots[j * width..][..width]);
        }
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        let terms = nonzero_rows(weights, width)
            .map(|(k, weights)| (chosen.map_or(k, |chosen| chosen[k]), weights));
        if self.should_gather(terms.clone().count()) {
            return self.gather_sum(&Vec::from_iter(terms), width, out);
        }
        let mut all_weights = Scratch::zeros(self.column_count() * width);
        for (j, weights) in terms {
            for (total, weight) in all_weights[j * width..].iter_mut().zip(weights) {
                *total += weight;
            }
        }
        let mut sums = Scratch::new(out.len());
        self.transpose.dots_many(None, width, &all_weights, &mut sums);
        axpy(1.0, &sums, out);
    }
}

impl Columns for RowMajor<'_> {
    fn stored(&self) -> usize {
        self.transpose.stored()
    }

    /// The rows are read in groups that fill one cache line of each column of the copy. A group is
    /// small enough that the addresses of its pages stay in the CPU's translation buffer.
    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let (rows, _) = self.shape();
        let mut copy = Dense::zeros(rows, chosen.len());
        let work = GATHER_COST * copy.stored();
        // Panels of columns of the transposed view are bands of rows of the copy.
        let bands = column_panels(copy.view_mut().transpose_mut(), BAND).enumerate();
        threads::for_each(work, bands, |(band, out)| {
            for (group, out) in column_panels(out, CACHE_LINE).enumerate() {
                let top = band * BAND + group * CACHE_LINE;
                // A short last group repeats its last row, and the repeats are not used.
                let last = out.ncols() - 1;
                let rows: [_; CACHE_LINE] = std::array::from_fn(|i| self.row(top + i.min(last)));
                for (out, &j) in out.row_iter_mut().zip(chosen) {
                    out.iter_mut().zip(rows).for_each(|(out, row)| *out = row[j]);
                }
            }
        });
        Panel::Dense(copy)
    }

    fn rows(&self) -> Option<&dyn Rows> {
        Some(self)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let (rows, columns) = self.shape();
        let factors: Vec<_> = (0..columns).step_by(stride).map(factor).collect();
        let work = stride.min(GATHER_COST) * rows * factors.len();
        let mut squares = vec![0.0; rows];
        threads::for_each_run(work, &mut squares, |first, squares| {
            for (i, square) in (first..).zip(squares) {
                *square = if stride == 1 {
                    scaled_squared_norm(&factors, self.row(i))
                } else {
                    let sample = self.row(i).iter().step_by(stride);
                    sample.zip(&factors).map(|(a, factor)| (a * factor).powi(2)).sum()
                };
            }
        });
        squares
    }

    /// Each thread takes one run of columns through all the rows.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let (rows, columns) = self.shape();
        let mut squares = vec![0.0; columns];
        let work = self.stored();
        let per_thread = columns.div_ceil(threads::count_for(work));
        let run = per_thread.next_multiple_of(CACHE_LINE).max(CACHE_LINE);
        threads::for_each(work, squares.chunks_mut(run).enumerate(), |(piece, out)| {
            for i in 0..rows {
                let entries = &self.row(i)[piece * run..][..out.len()];
                add_squares(factors.map_or(1.0, |factors| factors[i]), entries, out);
            }
        });
        squares
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        self.transpose.extreme().map(|(j, i, value)| (i, j, value))
    }

    fn part(&self, Region { rows, columns }: &Region) -> Option<Box<dyn Operator + '_>> {
        let transposed = Region { rows: columns.clone(), columns: rows.clone() };
        Some(Box::new(RowMajor { transpose: self.transpose.region(&transposed) }))
    }
}

impl Rows for RowMajor<'_> {
    fn copy_rows(&self, first: usize, out: MatMut<f64>) {
        copy(self.transpose.view().transpose().subrows(first, out.nrows()), out);
    }
}
