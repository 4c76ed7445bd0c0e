//! Factors for the rows and columns of A, which make a first-order iteration converge sooner.

use std::ops::Range;

use super::{Distributed, Instance};
use crate::linalg::vector::{axpy, multiply};

/// Equilibration ends once no row's squared norm is further than this factor from their mean.
const EVEN: f64 = 2.0;
/// Equilibration ends after this many sweeps in any case.
const MAX_SWEEPS: usize = 10;
/// Rows count as orthogonal if AAᵀ is this close to a multiple of I.
const ORTHOGONAL: f64 = 1e-6;

/// A factor for each row and column whose entry of y or x this rank holds.
#[derive(Clone, Default)]
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    /// Whether the scaled A is known to have AAᵀ = cI.
    pub has_orthogonal_rows: bool,
}

impl Scaling {
    /// Keeps the rows as the user weighted them, and gives the columns unit norm. Collective.
    pub fn of_columns(instance: Instance) -> Self {
        let a = instance.a;
        let rows = (0..a.region.rows.len()).map(|i| a.row_factor(i).recip()).collect();
        let mut scaling = Self { rows, ..Self::default() };
        scaling.normalise_columns(instance);
        scaling
    }

    /// If A is an operator with AAᵀ = cI, this gives all columns one factor, which keeps the rows
    /// orthogonal. Every step is then as long as it can be, and a primal-dual step is an exact
    /// projection. Collective.
    pub fn keeping_orthogonal_rows(a: &Distributed) -> Option<Self> {
        if !a.storage.is_matrix_free {
            return None;
        }
        // Any vector will do that has no structure, and is the same however A is split.
        let y = Vec::from_iter(a.region.rows.clone().map(|i| (i as f64).powi(2).sin()));
        let mut deviation = a.times(&a.transposed_times(&y));
        let y_square = a.rows.dot(&y, &y);
        let c = a.rows.dot(&y, &deviation) / y_square;
        axpy(-c, &y, &mut deviation);
        let is_orthogonal =
            a.rows.dot(&deviation, &deviation) < (ORTHOGONAL * c).powi(2) * y_square;
        if !is_orthogonal || a.is_rescaled() {
            return None;
        }
        let factor = (a.tiling.n as f64 / (c * a.tiling.m as f64)).sqrt();
        Some(Self {
            rows: vec![1.0; y.len()],
            columns: vec![factor; a.region.columns.len()],
            has_orthogonal_rows: true,
        })
    }

    /// Normalises the rows and the columns in turn, as Sinkhorn and Knopp do. Collective.
    pub fn equilibrating(instance: Instance) -> Self {
        let a = instance.a;
        let mut scaling = Self { rows: vec![1.0; a.region.rows.len()], ..Self::default() };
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
            for (factor, square) in scaling.rows.iter_mut().zip(squares) {
                // A row that is only rounding error has been left small on purpose.
                if square > f64::EPSILON * mean {
                    *factor *= (mean / square).sqrt();
                }
            }
            scaling.normalise_columns(instance);
        }
        scaling
    }

    /// The squared norms of the held rows of the scaled A. Collective.
    fn squared_row_norms(&self, a: &Distributed) -> Vec<f64> {
        let column_factors = a.columns.gather(&self.columns);
        let mut squares = a.rows.sum_terms(|index| {
            let tile = &a.tiles[index];
            tile.block.squared_row_norms(1, |j| column_factors[tile.columns.start + j])
        });
        multiply(&self.rows, &mut squares);
        multiply(&self.rows, &mut squares);
        squares
    }

    /// Gives the columns unit norm, except that those of a group share one factor. Collective.
    fn normalise_columns(&mut self, Instance { a, penalty, .. }: Instance) {
        let row_factors = a.rows.gather(&self.rows);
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
