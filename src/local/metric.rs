//! The coordinates in which a node measures gradients and takes steps.
//!
//! By rows, they make the node's rows orthonormal. That changes no iterate, removes the effect of
//! row scale, and exposes dependent rows. A itself is left as the user gave it.

use faer::MatMut;

use crate::linalg::{Block, Cholesky};

/// Rows are taken in passes, the most independent first, so that rounding errors stay small.
/// A row whose squared sine with the others is below the last level is left out.
const INDEPENDENCE_LEVELS: [f64; 5] = [1e-2, 1e-5, 1e-8, 1e-11, 1e-14];

pub enum Metric {
    Euclidean,
    /// The factor L of A·Aᵀ on a basis of the rows, for which L⁻¹A has orthonormal rows.
    Whitened(Cholesky),
}

impl Metric {
    pub fn whitening(block: &Block) -> Self {
        let mut buffer = Vec::new();
        let gram = block.row_gram(&mut buffer);
        let mut factor = Cholesky::default();
        let mut rest = Vec::from_iter(0..block.rows());
        for level in INDEPENDENCE_LEVELS {
            let level = level.max(4.0 * f64::EPSILON * block.rows() as f64);
            factor.extend_from(&rest, level, |i, j| gram[(i, j)]);
            rest.retain(|row| !factor.members().contains(row));
        }
        Self::Whitened(factor)
    }

    pub fn dimension(&self, rows: usize) -> usize {
        match self {
            Self::Euclidean => rows,
            Self::Whitened(factor) => factor.len(),
        }
    }

    /// Takes a gradient into these coordinates.
    pub fn covector(&self, raw: &[f64], out: &mut Vec<f64>) {
        out.clear();
        match self {
            Self::Euclidean => out.extend(raw),
            Self::Whitened(factor) => {
                out.extend(factor.members().iter().map(|&row| raw[row]));
                factor.solve_lower(out);
            }
        }
    }

    /// Takes columns of the block into these coordinates. `raw` is scratch space.
    pub fn columns(&self, block: &Block, columns: &[usize], raw: &mut [f64], mut out: MatMut<f64>) {
        for (k, &column) in columns.iter().enumerate() {
            block.copy_column(column, raw);
            match self {
                Self::Euclidean => raw.iter().enumerate().for_each(|(i, &a)| out[(i, k)] = a),
                Self::Whitened(factor) => {
                    factor.members().iter().enumerate().for_each(|(i, &row)| out[(i, k)] = raw[row])
                }
            }
        }
        if let Self::Whitened(factor) = self {
            factor.solve_lower_many(out);
        }
    }

    /// Takes a step out of these coordinates, and spoils it.
    pub fn vector(&self, step: &mut [f64], raw: &mut [f64]) {
        match self {
            Self::Euclidean => raw.copy_from_slice(step),
            Self::Whitened(factor) => {
                factor.solve_upper(step);
                raw.fill(0.0);
                factor.members().iter().zip(step).for_each(|(&row, step)| raw[row] = *step);
            }
        }
    }
}
