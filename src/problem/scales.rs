//! The sizes of the data, from which the automatic settings start, and the evening out of rows.

use serde::{Deserialize, Serialize};

use super::Distributed;
use crate::linalg::vector::{axpy, squared_norm, worst};
use crate::penalty::Penalty;

/// Rows are rescaled only if their norms differ by more than this factor.
const TOLERATED_SPREAD: f64 = 16.0;
/// A row and its entry of b are rounding error if both are this small beside the rest.
const NEGLIGIBLE: f64 = 1e-11;
/// About this many columns of a wide dense matrix are looked at first.
const SAMPLE: usize = 512;
/// A sample that takes more than one column in this many saves too little of a pass.
const LEAST_STRIDE: usize = 9;

#[derive(Clone, Copy, Debug)]
pub struct Scales {
    /// ‖b‖₂
    pub b_norm: f64,
    /// The root mean square of the columns' norms.
    pub column: f64,
}

impl Scales {
    /// A guess at ‖x‖₂, which is right when the columns in use are orthogonal.
    pub fn solution(self) -> f64 {
        self.b_norm / self.column
    }
}

/// The squared norms of this rank's rows, and totals over those of all ranks.
pub struct RowNorms {
    squares: Vec<f64>,
    totals: Totals,
}

/// Of the squared norms. Zero rows are left out.
#[derive(Serialize, Deserialize)]
struct Totals {
    largest: f64,
    largest_inverse: f64,
    count: usize,
    sum_of_logarithms: f64,
    sum: f64,
    /// ‖b‖₂² for each right-hand side.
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
    /// Collective.
    pub fn measure(a: &Distributed, penalty: &dyn Penalty, sides: &[&[f64]]) -> Self {
        let sample = |stride| {
            let squares = a.rows.sum_terms(|index| {
                let first = a.column_range(index).start;
                a.tiles[index]
                    .block
                    .squared_row_norms(stride, |j| penalty.weights().column_factor(first + j))
            });
            Self::total(a, sides, squares)
        };
        let stride = (a.tiling.n / SAMPLE) | 1;
        (stride >= LEAST_STRIDE && !a.storage.is_sparse)
            .then(|| sample(stride))
            .filter(|rows| rows.are_even() && rows.totals.count == a.tiling.m)
            .unwrap_or_else(|| sample(1))
    }

    fn total(a: &Distributed, sides: &[&[f64]], squares: Vec<f64>) -> Self {
        let of = |rows: std::ops::Range<usize>| {
            let filled =
                || squares[rows.clone()].iter().copied().filter(|square| square.is_normal());
            Totals {
                largest: filled().fold(0.0, f64::max),
                largest_inverse: filled().map(f64::recip).fold(0.0, f64::max),
                count: filled().count(),
                sum_of_logarithms: filled().map(f64::log2).sum(),
                sum: filled().sum(),
                b_squares: sides.iter().map(|b| squared_norm(&b[rows.clone()])).collect(),
            }
        };
        Self { totals: a.over_rows(of, Totals::merge), squares }
    }

    /// The norms once A has its row factors. Collective.
    pub fn rescaled(mut self, a: &Distributed, sides: &[&[f64]]) -> Self {
        a.apply_row_factors(&mut self.squares);
        a.apply_row_factors(&mut self.squares);
        Self::total(a, sides, self.squares)
    }

    pub fn are_even(&self) -> bool {
        (self.totals.largest * self.totals.largest_inverse).sqrt() <= TOLERATED_SPREAD
    }

    /// For each right-hand side.
    pub fn scales(&self, columns: usize) -> Vec<Scales> {
        let size = |square: f64| if square > 0.0 { square.sqrt() } else { 1.0 };
        let column = size(self.totals.sum) / (columns as f64).sqrt();
        self.totals
            .b_squares
            .iter()
            .map(|&square| Scales { b_norm: size(square), column })
            .collect()
    }

    /// The powers of two that bring the rows to unit norm, so that the scaled data is exactly
    /// equivalent. A row that holds only rounding error, such as the imaginary part at the Nyquist
    /// frequency, must not become a real constraint, so it is scaled as a typical row is.
    pub fn factors(&self, sides: &[&[f64]]) -> Vec<f64> {
        let typical = (self.totals.sum_of_logarithms / self.totals.count as f64).exp2();
        let is_negligible = |square: f64, whole: f64| square <= NEGLIGIBLE * NEGLIGIBLE * whole;
        let factor = |(i, &square): (usize, &f64)| {
            let mut entries = sides.iter().zip(&self.totals.b_squares);
            let silent = entries.all(|(b, &whole)| is_negligible(b[i].powi(2), whole));
            let empty = !square.is_normal() || (silent && is_negligible(square, typical));
            (-0.5 * if empty { typical } else { square }.log2()).round().exp2()
        };
        self.squares.iter().enumerate().map(factor).collect()
    }
}
