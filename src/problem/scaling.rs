//! Factors for the rows and columns of A, which make a first-order iteration converge sooner.

use std::borrow::Cow;
use std::ops::Range;

use super::inexactness::random_vector;
use super::{Distributed, Instance};
use crate::linalg::vector::{add_squares, axpy, divide, multiply, squared_norm};

/// Equilibration ends once no row's squared norm is further than this factor from their mean.
const EVEN: f64 = 2.0;
/// Equilibration ends after this many sweeps in any case.
const MAX_SWEEPS: usize = 10;
/// Rows count as orthogonal if AAᵀ is this close to a multiple of I.
const ORTHOGONAL: f64 = 1e-6;
/// An operator of at least this many columns is first tested for columns of like norms, since estimating
/// each norm takes as long as several iterations.
const MANY_COLUMNS: usize = 1 << 14;
/// The test for like norms takes this many products with random vectors.
const PROBES: u64 = 4;
/// A column's *square* is the sum of its squared correlations with the random vectors, divided by the mean
/// of that sum over all columns. The norms are unlike if any square is outside this range.
const MOST_LIKE_SQUARE: f64 = 100.0;
const LEAST_LIKE_SQUARE: f64 = 1e-5;
/// A column's square counts as small below this. That is rare if the norms are alike.
const SMALL_SQUARE: f64 = 0.03;
/// The norms are unlike if more than this share of the columns have a small square.
const MOST_SMALL_SHARE: f64 = 0.02;

/// A factor for each row and column whose entry of y or x this rank holds.
#[derive(Clone, Default)]
pub struct Scaling {
    /// `None` stands for ones.
    pub rows: Option<Vec<f64>>,
    pub columns: Vec<f64>,
    /// Whether the scaled A is known to have AAᵀ = cI.
    pub has_orthogonal_rows: bool,
}

impl Scaling {
    /// Keeps the rows as the user weighted them, and gives the columns unit norm. Collective.
    pub fn of_columns(instance: Instance) -> Self {
        let a = instance.a;
        let undone = || (0..a.region.rows.len()).map(|i| a.row_factor(i).recip()).collect();
        let rows = a.is_rescaled().then(undone);
        if let Some(norm) = common_column_norm(instance) {
            let columns = vec![norm.recip(); a.region.columns.len()];
            return Self { rows, columns, has_orthogonal_rows: false };
        }
        let mut scaling = Self { rows, ..Self::default() };
        scaling.normalise_columns(instance);
        scaling
    }

    /// Gives all columns the factor that brings a typical singular value to 1. A must have quick products with
    /// AᵀA, whose gain is known.
    pub fn by_gain(a: &Distributed) -> Self {
        let factor = a.gram_gain().sqrt().recip();
        Self { columns: vec![factor; a.region.columns.len()], ..Self::default() }
    }

    /// If A is an operator with AAᵀ = cI, this gives all columns one factor, which keeps the rows
    /// orthogonal. Every step is then as long as it can be, and a primal-dual step is an exact
    /// projection. Collective.
    pub fn keeping_orthogonal_rows(a: &Distributed) -> Option<Self> {
        if !a.storage.is_matrix_free || a.is_rescaled() || a.tiling.m > a.tiling.n {
            return None;
        }
        let y = random_vector(0, &a.region.rows);
        let mut deviation = a.times(&a.transposed_times(&y));
        let y_square = a.rows.dot(&y, &y);
        let c = a.rows.dot(&y, &deviation) / y_square;
        axpy(-c, &y, &mut deviation);
        let is_orthogonal =
            a.rows.dot(&deviation, &deviation) < (ORTHOGONAL * c).powi(2) * y_square;
        if !is_orthogonal {
            return None;
        }
        let factor = (a.tiling.n as f64 / (c * a.tiling.m as f64)).sqrt();
        Some(Self {
            rows: None,
            columns: vec![factor; a.region.columns.len()],
            has_orthogonal_rows: true,
        })
    }

    /// Normalises the rows and the columns in turn, as Sinkhorn and Knopp do. Collective.
    pub fn equilibrating(instance: Instance) -> Self {
        let a = instance.a;
        let mut scaling = Self::default();
        scaling.normalise_columns(instance);
        // With columns of unit norm, this is the mean of the rows' squared norms.
        let mean = a.tiling.n as f64 / a.tiling.m as f64;
        for _ in 0..MAX_SWEEPS {
            let squares = scaling.squared_row_norms(a);
            let spread = |rows: Range<usize>| {
                let filled = squares[rows].iter().filter(|square| square.is_normal());
                filled.map(|square| (square / mean).max(mean / square)).fold(0.0, f64::max)
            };
            if a.rows.reduce(spread, |own, other| *own = own.max(other)) <= EVEN {
                break;
            }
            let factors = scaling.rows.get_or_insert_with(|| vec![1.0; squares.len()]);
            for (factor, square) in factors.iter_mut().zip(squares) {
                // A row that is only rounding error has been left small on purpose.
                if square > f64::EPSILON * mean {
                    *factor *= (mean / square).sqrt();
                }
            }
            scaling.normalise_columns(instance);
        }
        scaling
    }

    /// The factor of each held row.
    pub fn row_factors(&self, a: &Distributed) -> Cow<'_, [f64]> {
        self.rows.as_deref().map_or_else(|| vec![1.0; a.region.rows.len()].into(), Cow::from)
    }

    /// Multiplies each entry of a vector over the held rows by its row's factor.
    pub fn multiply_rows(&self, vector: &mut [f64]) {
        self.rows.iter().for_each(|factors| multiply(factors, vector));
    }

    /// The inverse of [`Scaling::multiply_rows`].
    pub fn divide_rows(&self, vector: &mut [f64]) {
        self.rows.iter().for_each(|factors| divide(factors, vector));
    }

    /// The squared norms of the held rows of the scaled A. Collective.
    fn squared_row_norms(&self, a: &Distributed) -> Vec<f64> {
        let column_factors = a.columns.gather(&self.columns);
        let mut squares = a.rows.sum_terms(|index| {
            let tile = &a.tiles[index];
            tile.block.squared_row_norms(1, |j| column_factors[tile.columns.start + j])
        });
        self.multiply_rows(&mut squares);
        self.multiply_rows(&mut squares);
        squares
    }

    /// Gives the columns unit norm, except that those of a group share one factor. Collective.
    fn normalise_columns(&mut self, Instance { a, penalty, .. }: Instance) {
        let row_factors = self.row_factors(a);
        let row_factors = a.rows.gather(&row_factors);
        let mut squares = a.columns.sum_terms(|index| {
            let tile = &a.tiles[index];
            tile.block.squared_column_norms(Some(&row_factors[tile.rows.clone()]))
        });
        penalty.pool(a.region.columns.start, &mut squares);
        for square in &mut squares {
            *square = if square.is_normal() { square.sqrt().recip() } else { 1.0 };
        }
        self.columns = squares;
    }
}

/// The typical norm of a column, if A is a large operator whose columns have like norms. Collective.
fn common_column_norm(Instance { a, penalty, .. }: Instance) -> Option<f64> {
    if !a.storage.is_matrix_free || a.tiling.n < MANY_COLUMNS || a.is_rescaled() {
        return None;
    }
    // The test may overlook a few short columns, which x is likely to use only if their weights are low.
    let weights = penalty.weights();
    if weights.lightest < weights.unit || weights.has_free_columns() {
        return None;
    }
    let mut squares = vec![0.0; a.region.columns.len()];
    let mut probes_square = 0.0;
    for seed in 1..=PROBES {
        let y = random_vector(seed, &a.region.rows);
        let [y_square] = a.rows.sums(|rows| [squared_norm(&y[rows])]);
        probes_square += y_square;
        add_squares(1.0, &a.transposed_times(&y), &mut squares);
    }
    let [total] = a.columns.sums(|columns| [squares[columns].iter().sum()]);
    let mean = total / a.tiling.n as f64;
    let [outliers, small] = a.columns.sums(|columns| {
        let shares = || squares[columns.clone()].iter().map(|square| square / mean);
        let is_outlier = |share: &f64| !(LEAST_LIKE_SQUARE..MOST_LIKE_SQUARE).contains(share);
        let is_small = |share: &f64| *share < SMALL_SQUARE;
        [shares().filter(is_outlier).count() as f64, shares().filter(is_small).count() as f64]
    });
    let are_alike = outliers == 0.0 && small <= MOST_SMALL_SHARE * a.tiling.n as f64;
    are_alike.then(|| (mean * a.tiling.m as f64 / probes_square).sqrt())
}
