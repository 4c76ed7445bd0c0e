//! The coordinates in which a node measures gradients and takes steps.
//!
//! A metric is a matrix W. A point with the coordinates s is y = Wᵀs, and a gradient g with respect
//! to y becomes W·g. The solvers thus behave as if the node's block were W·A, while A itself stays
//! as the user gave it.
//!
//! For the constraint A_p x = b_p, W can *whiten* the block, which means making its rows
//! orthonormal. That does not change the solution x. It removes the effect of the rows' scales, and
//! exposes dependent rows.

use faer::MatRef;

use crate::linalg::{Cholesky, add_product, matrix_in};
use crate::operator::{Block, Dense, Products};

/// Whitening takes the rows in several sweeps, the most independent first, so that rounding errors
/// stay small. A sweep takes each row whose squared sine with the span of those already taken is
/// above its level. A row that no sweep takes is dependent, and is left out.
const INDEPENDENCE_LEVELS: [f64; 4] = [1e-2, 1e-5, 1e-8, 1e-12];
/// This many rows are factored, or solved for, between two tests of the deadline.
const PANEL: usize = 128;
/// The size of a typical entry is estimated from about this many columns.
const SAMPLED_COLUMNS: usize = 256;

pub enum Metric {
    /// W is the identity.
    Euclidean,
    /// W is diagonal, with these entries, and gives the rows unit norm. It serves a block that is
    /// too costly to whiten.
    Normalized(Vec<f64>),
    /// W is this matrix. The rows of W·A are an orthonormal basis for the rows of A.
    Whitened(Dense<'static>),
}

impl Metric {
    pub fn normalizing(block: &Block) -> Self {
        let factor = |square: f64| if square.is_normal() { square.sqrt().recip() } else { 0.0 };
        Self::Normalized(block.squared_row_norms(1, |_| 1.0).into_iter().map(factor).collect())
    }

    /// W is the inverse of the Cholesky factor of A·Aᵀ on the independent rows, and is zero on the
    /// other rows. Returns `None` if `is_overdue` says to stop first.
    pub fn whitening(block: &Block, is_overdue: &dyn Fn() -> bool) -> Option<Self> {
        let rows = block.rows();
        let factor = factor_independent_rows(block, is_overdue)?;
        let mut whitening = Dense::zeros(factor.len(), rows);
        for (position, &row) in factor.members().iter().enumerate() {
            whitening.column_mut(row)[position] = 1.0;
        }
        for first in (0..rows).step_by(PANEL) {
            if is_overdue() {
                return None;
            }
            let width = PANEL.min(rows - first);
            factor.solve_lower_many(whitening.view_mut().subcols_mut(first, width));
        }
        block.count_arithmetic(factor.take_multiply_adds());
        Some(Self::Whitened(whitening))
    }

    /// The number of coordinates.
    pub fn dimension(&self, block: &Block) -> usize {
        match self {
            Self::Euclidean | Self::Normalized(_) => block.rows(),
            Self::Whitened(whitening) => whitening.view().nrows(),
        }
    }

    /// An estimate of the root mean square of the entries of W·A.
    pub fn typical_entry(&self, block: &Block) -> f64 {
        let mean_row_square = match self {
            Self::Euclidean => {
                let odd_stride = (block.columns() / SAMPLED_COLUMNS) | 1;
                let squares = block.squared_row_norms(odd_stride, |_| 1.0);
                squares.iter().sum::<f64>() / block.rows() as f64
            }
            Self::Normalized(_) | Self::Whitened(_) => 1.0,
        };
        (mean_row_square / block.columns() as f64).sqrt()
    }

    /// `out ← W·gradient`, for a gradient or a column that has an entry for each row of the block.
    pub fn gradient_to_coordinates(&self, gradient: &[f64], out: &mut Vec<f64>) {
        out.clear();
        match self {
            Self::Euclidean => out.extend(gradient),
            Self::Normalized(factors) => {
                out.extend(gradient.iter().zip(factors).map(|(entry, factor)| entry * factor))
            }
            Self::Whitened(whitening) => {
                out.resize(whitening.view().nrows(), 0.0);
                whitening.add(None, gradient, out);
            }
        }
    }

    /// Returns W·`columns`, which it may keep in `buffer`. Only Newton's method needs this, and its
    /// metric is never [`Metric::Normalized`].
    pub fn columns_to_coordinates<'a>(
        &self,
        columns: MatRef<'a, f64>,
        buffer: &'a mut Vec<f64>,
    ) -> MatRef<'a, f64> {
        let Self::Whitened(whitening) = self else { return columns };
        let dimension = whitening.view().nrows();
        let product = matrix_in(buffer, dimension, columns.ncols());
        add_product(product, 1.0, whitening.view(), columns);
        MatRef::from_column_major_slice(buffer, dimension, columns.ncols())
    }

    /// `y ← Wᵀ·coordinates`, which gives a point or a step an entry for each row of the block.
    pub fn to_rows(&self, coordinates: &[f64], y: &mut [f64]) {
        match self {
            Self::Euclidean => y.copy_from_slice(coordinates),
            Self::Normalized(factors) => {
                for ((y, coordinate), factor) in y.iter_mut().zip(coordinates).zip(factors) {
                    *y = coordinate * factor;
                }
            }
            Self::Whitened(whitening) => whitening.dots(None, coordinates, y),
        }
    }
}

/// The Cholesky factor of A·Aᵀ on a largest set of independent rows, or `None` if `is_overdue` says
/// to stop first.
fn factor_independent_rows(block: &Block, is_overdue: &dyn Fn() -> bool) -> Option<Cholesky> {
    let rows = block.rows();
    let gram = block.row_gram(is_overdue)?;
    let mut factor = Cholesky::default();
    let mut remaining: Vec<_> = (0..rows).collect();
    for level in INDEPENDENCE_LEVELS {
        for panel in remaining.chunks(PANEL) {
            if is_overdue() {
                return None;
            }
            factor.extend_from(panel, level, |i, j| gram[j * rows + i]);
        }
        remaining.retain(|row| !factor.members().contains(row));
    }
    Some(factor)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::testing::{Storage, gaussian, operator, seeded};

    #[test]
    fn whitening_can_be_stopped_in_each_panel_and_otherwise_makes_rows_orthonormal() {
        let a = gaussian(&mut seeded(1), 2 * PANEL + 9, 400);
        let (stored, looks) = (operator(&a, Storage::Dense), Cell::new(0));
        let whitening = |allowed: usize| {
            looks.set(0);
            Metric::whitening(&Block::new(&*stored), &|| looks.replace(looks.get() + 1) == allowed)
        };
        // It tests the deadline once for A·Aᵀ, and three times each for the factor and its inverse.
        assert!((0..7).all(|allowed| whitening(allowed).is_none() && looks.get() == allowed + 1));
        let Some(Metric::Whitened(w)) = whitening(7) else { panic!("it was not stopped") };
        let rows = nalgebra::DMatrix::from_fn(a.nrows(), a.nrows(), |i, j| w.view()[(i, j)]) * a;
        assert!((&rows * rows.transpose()).is_identity(1e-10));
    }
}
