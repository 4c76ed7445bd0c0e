//! Linear maps: what a solver may ask of a block of A, and the kinds of block that there are.

mod block;
mod dense;
pub mod expression;
mod matrix_free;
mod panel;
mod restriction;
mod rounded;
mod row_major;
mod shifted;
mod sparse;
pub mod transform;
mod widened;

pub use block::Block;
pub use dense::Dense;
pub use panel::{Column, Panel};
pub use restriction::{Factors, Restriction};
pub use row_major::RowMajor;
pub use shifted::{Shift, Subtraction};
pub use sparse::{Sparse, SparseBuilder};
pub use widened::Widening;

use std::ops::Range;

use crate::linalg::Scratch;

/// A vector's entries are counted in 32 bits in messages, and so are its bytes in HDF5's transfers.
pub const LONGEST_SIDE: usize = 1 << 27;

/// Why a product failed. Any error converts into it with `?`.
pub type OperatorError = Box<dyn std::error::Error + Send + Sync>;

/// A matrix that is known by its products.
///
/// ```
/// use dbp_mpi::{Operator, OperatorError};
///
/// /// The sums of neighbouring entries.
/// struct Pairs(usize);
///
/// impl Operator for Pairs {
///     fn shape(&self) -> (usize, usize) {
///         (self.0 - 1, self.0)
///     }
///
///     fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
///         out.iter_mut().zip(x.windows(2)).for_each(|(out, x)| *out = x[0] + x[1]);
///         Ok(())
///     }
///
///     fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
///         out.fill(0.0);
///         for (i, y) in y.iter().enumerate() {
///             (out[i], out[i + 1]) = (out[i] + y, out[i + 1] + y);
///         }
///         Ok(())
///     }
/// }
///
/// let a = dbp_mpi::Matrix::operator(&Pairs(3));
/// let solution = dbp_mpi::Solver::new().solve(&dbp_mpi::Problem::new(a, &[2.0, 2.0]))?;
/// assert!((solution.x[1] - 2.0).abs() < 1e-5);
/// # Ok::<(), dbp_mpi::Error>(())
/// ```
pub trait Operator: Send + Sync {
    /// The numbers of rows and of columns.
    fn shape(&self) -> (usize, usize);

    /// `out = A·x`. An error ends the solve on every rank, and no further product is asked for.
    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError>;

    /// `out = Aᵀ·y`.
    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError>;

    /// The columns, if they can be had for less than a product each.
    #[doc(hidden)]
    fn columns(&self) -> Option<&dyn Columns> {
        None
    }
}

impl<T: Operator + ?Sized> Operator for &T {
    fn shape(&self) -> (usize, usize) {
        (**self).shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        (**self).apply(x, out)
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        (**self).adjoint(y, out)
    }

    fn columns(&self) -> Option<&dyn Columns> {
        (**self).columns()
    }
}

/// A rectangle of a matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// Products with a choice of a matrix's columns. A choice of `None` is all of them.
pub trait Products: Sync {
    /// `out = A[:, chosen]ᵀ·y`.
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]);

    /// `out += A[:, chosen]·weights`.
    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]);

    /// [`Products::dots`] for `width` vectors, whose entries alternate.
    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        one_at_a_time(width, y, out, |y, out| self.dots(chosen, y, out));
    }

    /// [`Products::add`], likewise.
    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        one_at_a_time(width, weights, out, |weights, out| self.add(chosen, weights, out));
    }
}

/// Runs `product` on each of `width` vectors whose entries alternate.
fn one_at_a_time(
    width: usize,
    input: &[f64],
    out: &mut [f64],
    mut product: impl FnMut(&[f64], &mut [f64]),
) {
    for first in 0..width {
        let [input, mut result] = [input, out].map(|all| {
            let mut one = Scratch::new(all.len() / width);
            one.iter_mut().zip(all.chunks(width)).for_each(|(one, all)| *one = all[first]);
            one
        });
        product(&input, &mut result);
        out.chunks_mut(width).zip(&*result).for_each(|(out, result)| out[first] = *result);
    }
}

/// What else can be done with an operator whose columns are at hand.
pub trait Columns: Products {
    /// The number of entries that a pass reads.
    fn stored(&self) -> usize;

    /// The real matrix that it is made from, if it is a complex one or serves several vectors.
    fn base(&self) -> Option<(&dyn Operator, Widening)> {
        None
    }

    /// The matrix itself, if it is stored column by column.
    fn panel(&self) -> Option<Panel<'_>> {
        None
    }

    /// Whether only its nonzeros are stored. Its copies are then sparse too.
    fn is_sparse(&self) -> bool {
        matches!(self.panel(), Some(Panel::Sparse(_)))
    }

    /// Whether each of its entries is stored. Its copies are then dense too.
    fn is_dense(&self) -> bool {
        self.base().is_none() && !self.is_sparse()
    }

    /// A copy of the chosen columns.
    fn copy(&self, chosen: &[usize]) -> Panel<'static>;

    /// For each row, the sum of (factor(j)·aⱼ)² over every `stride`th column j.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64>;

    /// For each column, the sum of (factor(i)·aᵢ)² over the rows i.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64>;

    /// The place and value of a NaN or else of the largest magnitude, if the entries are stored.
    fn extreme(&self) -> Option<(usize, usize, f64)> {
        None
    }

    /// Some rows and columns as an operator of their own, if it can be cut so.
    fn part(&self, _region: &Region) -> Option<Box<dyn Operator + '_>> {
        None
    }
}

/// The two products of an [`Operator`] that is also [`Columns`].
macro_rules! products_by_columns {
    () => {
        fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), $crate::operator::OperatorError> {
            out.fill(0.0);
            self.add(None, x, out);
            Ok(())
        }

        fn adjoint(
            &self,
            y: &[f64],
            out: &mut [f64],
        ) -> Result<(), $crate::operator::OperatorError> {
            self.dots(None, y, out);
            Ok(())
        }

        fn columns(&self) -> Option<&dyn Columns> {
            Some(self)
        }
    };
}
use products_by_columns;

#[cfg(test)]
mod tests;
