//! The sizes of the data, from which the automatic settings start, and the evening out of rows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Distributed;
use crate::linalg::vector::{axpy, squared_norm, worst};
use crate::penalty::Penalty;

/// Rows are rescaled only if their norms differ by more than this factor.
const TOLERATED_SPREAD: f64 = 16.0;
/// A row and its entry of b are taken for rounding error if they are below this share of a typical
/// row and of ‖b‖₂.
const NEGLIGIBLE: f64 = 1e-11;
/// The row norms of a wide dense matrix are first estimated from about this many columns.
const SAMPLED_COLUMNS: usize = 512;
/// A sample that takes more than one column in this many saves too little of a pass.
const LEAST_STRIDE: usize = 9;

/// The sizes of A and of one right-hand side. A size of zero is replaced by 1.
#[derive(Clone, Copy, Debug)]
pub struct Scales {
    /// The norm ‖b‖₂.
    pub b_norm: f64,
    /// The root mean square of the columns' norms.
    pub column_norm: f64,
}

impl Scales {
    /// A guess at ‖x‖₂, which is right when the columns in use are orthogonal.
    pub fn likely_x_norm(self) -> f64 {
        self.b_norm / self.column_norm
    }
}

/// The squared norms of this rank's rows, and totals over those of all ranks.
pub struct RowNorms {
    squares: Vec<f64>,
    totals: Totals,
}

/// Totals over the squared norms of the rows of A. They leave out rows that are zero.
#[derive(Serialize, Deserialize)]
struct Totals {
    largest: f64,
    /// The reciprocal of the smallest squared norm.
    largest_inverse: f64,
    count: usize,
    /// The sum of the logarithms of the squared norms, to base 2.
    sum_of_logarithms: f64,
    sum: f64,
    /// For each right-hand side, ‖b‖₂².
    b_squares: Vec<f64>,
}

impl Totals {
    fn merge(&mut self, other: Self) {
        self.largest = worst(self.largest, other.largest);
        self.largest_inverse = worst(self.largest_inverse, other.largest_inverse);
        self.count += other.count;
        self.sum_of_logarithms += other.sum_of_logarithms;
        self.sum += other.sum;
        axpy(1.0, &other.b_squares, &mut self.b_squares);
    }
}

impl RowNorms {
    /// Measures the rows of A. `sides` has the rank's entries of each right-hand side. A sample of
    /// the columns is enough if it shows that no row needs rescaling. Collective.
    pub fn measure(a: &Distributed, penalty: &dyn Penalty, sides: &[&[f64]]) -> Self {
        // An odd stride meets both the real and the imaginary columns of a complex problem.
        let stride = (a.tiling.n / SAMPLED_COLUMNS) | 1;
        if stride >= LEAST_STRIDE && !a.storage.is_sparse {
            let sampled = Self::from_sample(a, penalty, sides, stride);
            let has_seen_every_row = sampled.totals.count == a.tiling.m;
            if has_seen_every_row && sampled.are_even() {
                return sampled;
            }
        }
        Self::from_sample(a, penalty, sides, 1)
    }

    /// Estimates the norms from one column in every `stride`. Collective.
    fn from_sample(
        a: &Distributed,
        penalty: &dyn Penalty,
        sides: &[&[f64]],
        stride: usize,
    ) -> Self {
        let squares = a.rows.sum_terms(|index| {
            let first = a.column_range(index).start;
            let column_factor = |j| penalty.weights().column_factor(first + j);
            a.tiles[index].block.squared_row_norms(stride, column_factor)
        });
        Self::from_squares(a, sides, squares)
    }

    /// Adds the totals over all ranks to the squared norms of this rank's rows. Collective.
    fn from_squares(a: &Distributed, sides: &[&[f64]], squares: Vec<f64>) -> Self {
        let totals_of = |rows: Range<usize>| {
            let nonzero =
                || squares[rows.clone()].iter().copied().filter(|square| square.is_normal());
            Totals {
                largest: nonzero().fold(0.0, f64::max),
                largest_inverse: nonzero().map(f64::recip).fold(0.0, f64::max),
                count: nonzero().count(),
                sum_of_logarithms: nonzero().map(f64::log2).sum(),
                sum: nonzero().sum(),
                b_squares: sides.iter().map(|b| squared_norm(&b[rows.clone()])).collect(),
            }
        };
        Self { totals: a.rows.reduce(totals_of, Totals::merge), squares }
    }

    /// The norms once A has its row factors. Collective.
    pub fn rescaled(mut self, a: &Distributed, sides: &[&[f64]]) -> Self {
        // The norms are squared, so each row's factor is applied twice.
        a.apply_row_factors(&mut self.squares);
        a.apply_row_factors(&mut self.squares);
        Self::from_squares(a, sides, self.squares)
    }

    /// True if the norms of the rows are so alike that rescaling would not help.
    pub fn are_even(&self) -> bool {
        (self.totals.largest * self.totals.largest_inverse).sqrt() <= TOLERATED_SPREAD
    }

    /// The scales for each right-hand side, if A has this many columns.
    pub fn scales(&self, columns: usize) -> Vec<Scales> {
        let norm_or_one = |square: f64| if square > 0.0 { square.sqrt() } else { 1.0 };
        let column_norm = norm_or_one(self.totals.sum) / (columns as f64).sqrt();
        let scales = |&b_square: &f64| Scales { b_norm: norm_or_one(b_square), column_norm };
        self.totals.b_squares.iter().map(scales).collect()
    }

    /// The factors that bring the rank's rows near to unit norm. They are powers of two, so that the
    /// scaled data is exactly equivalent.
    pub fn factors(&self, sides: &[&[f64]]) -> Vec<f64> {
        let typical_square = (self.totals.sum_of_logarithms / self.totals.count as f64).exp2();
        let factor = |row: usize| {
            // A row that holds only rounding error, such as the imaginary part at the Nyquist
            // frequency, must not be enlarged until it constrains x. So it is scaled as a typical
            // row is.
            let is_empty = self.is_empty_row(row, sides, typical_square);
            let square = if is_empty { typical_square } else { self.squares[row] };
            (-0.5 * square.log2()).round().exp2()
        };
        (0..self.squares.len()).map(factor).collect()
    }

    /// True if the row is zero, or if it and its entry of every b are only rounding error.
    fn is_empty_row(&self, row: usize, sides: &[&[f64]], typical_square: f64) -> bool {
        let is_negligible = |square: f64, whole: f64| square <= NEGLIGIBLE * NEGLIGIBLE * whole;
        let mut sides = sides.iter().zip(&self.totals.b_squares);
        let is_b_negligible = sides.all(|(b, &b_square)| is_negligible(b[row].powi(2), b_square));
        let square = self.squares[row];
        !square.is_normal() || (is_b_negligible && is_negligible(square, typical_square))
    }
}
