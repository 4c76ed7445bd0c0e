//! The coordinates in which a node measures gradients and takes steps.
//!
//! By rows, they make the node's rows orthonormal. That changes no iterate, removes the effect of
//! row scale, and exposes dependent rows. A itself is left as the user gave it.

use faer::{Mat, MatRef};

use crate::linalg::{Block, Cholesky, add_product, matrix_in};

/// Rows are taken in passes, the most independent first, so that rounding errors stay small.
/// A row whose squared sine with the others is below the last level is left out.
const INDEPENDENCE_LEVELS: [f64; 5] = [1e-2, 1e-5, 1e-8, 1e-11, 1e-14];

pub enum Metric {
    Euclidean,
    /// A matrix W for which the rows of W·A are an orthonormal basis of the rows of A.
    Whitened(Block),
}

impl Metric {
    pub fn whitening(block: &Block) -> Self {
        let rows = block.rows();
        let mut gram = Mat::zeros(rows, rows);
        add_product(gram.as_mut(), 1.0, block.view(), block.view().transpose());
        let mut factor = Cholesky::default();
        let mut rest = Vec::from_iter(0..rows);
        for level in INDEPENDENCE_LEVELS {
            factor.extend_from(&rest, level.max(4.0 * f64::EPSILON * rows as f64), |i, j| {
                gram[(i, j)]
            });
            rest.retain(|row| !factor.members().contains(row));
        }
        let mut whitening = Block::zeros(factor.len(), rows);
        for (position, &row) in factor.members().iter().enumerate() {
            whitening.view_mut()[(position, row)] = 1.0;
        }
        factor.solve_lower_many(whitening.view_mut());
        Self::Whitened(whitening)
    }

    /// Takes a gradient into these coordinates.
    pub fn covector(&self, raw: &[f64], out: &mut Vec<f64>) {
        out.clear();
        match self {
            Self::Euclidean => out.extend(raw),
            Self::Whitened(whitening) => {
                out.resize(whitening.rows(), 0.0);
                whitening.times(raw, out);
            }
        }
    }

    /// Takes columns of the block into these coordinates.
    pub fn columns<'a>(&self, raw: MatRef<'a, f64>, buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        let Self::Whitened(whitening) = self else { return raw };
        add_product(matrix_in(buffer, whitening.rows(), raw.ncols()), 1.0, whitening.view(), raw);
        MatRef::from_column_major_slice(buffer, whitening.rows(), raw.ncols())
    }

    /// Takes a step out of these coordinates.
    pub fn vector(&self, step: &[f64], raw: &mut [f64]) {
        match self {
            Self::Euclidean => raw.copy_from_slice(step),
            Self::Whitened(whitening) => whitening.transposed_times(step, raw),
        }
    }
}
