//! Linear maps: what a solver may ask of a block of A, and the kinds of block that there are.
//!
//! Three traits describe a block. Every block is an [`Operator`], which has a shape and two
//! products. A block whose columns are cheap to get also implements [`Products`], which multiplies
//! by a *choice* of the columns, and [`Columns`], which copies them and sums their squares. A
//! choice is a list of column indices, or `None` for all the columns in order.
//!
//! Solvers do not use those traits directly. They use a [`Block`], which offers the same functions
//! for any operator.
//!
//! | module | holds |
//! |---|---|
//! | `dense`, `row_major`, `sparse` | the three ways to store a matrix |
//! | `transform`, `expression` | maps that are never stored, and the language that combines them |
//! | `spread` | such a map, with every product shared by all ranks |
//! | `widened` | a complex matrix, or one that multiplies several vectors, as a real operator |
//! | `weighted` | a block with factors for its rows and columns |
//! | `shifted` | a block less a matrix of low rank |
//! | `matrix_free` | the columns of an operator that has only products |
//! | `block` | the solvers' view of any of those |
//! | `panel` | columns in the form that their inner products need |
//! | `restriction`, `rounded`, `triplets` | some columns of a block, in the quickest form for many products |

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
pub mod spread;
pub mod transform;
mod triplets;
mod weighted;
mod widened;

pub use block::Block;
pub use dense::Dense;
pub use panel::{Column, Panel};
pub use restriction::Restriction;
pub use row_major::RowMajor;
pub use shifted::{Shift, Subtraction};
pub use sparse::{Sparse, SparseBuilder};
pub use weighted::Factors;
pub use widened::Widening;

use std::ops::Range;

use faer::MatMut;

use crate::linalg::Scratch;

/// The most rows or columns in an expression, or in one rank's part of A. MPI and HDF5 count the
/// bytes of a vector in 32 bits.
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

    /// Access to the columns, if they can be had for less than one product each.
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

    /// `out = A[:, chosen]·weights`.
    fn combine(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.add(chosen, weights, out);
    }

    /// [`Products::dots`] for `width` vectors at once. They are interleaved in both `y` and `out`:
    /// entry i of vector l is at `i * width + l`.
    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        one_at_a_time(width, y, out, |y, out| self.dots(chosen, y, out));
    }

    /// [`Products::add`] for `width` vectors at once, which are interleaved in both `weights` and
    /// `out`.
    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        one_at_a_time(width, weights, out, |weights, out| self.add(chosen, weights, out));
    }
}

/// Runs `product` on each of `width` interleaved vectors in turn. The output that it is given
/// starts as that vector's part of `out`, so it may add to it.
fn one_at_a_time(
    width: usize,
    input: &[f64],
    out: &mut [f64],
    mut product: impl FnMut(&[f64], &mut [f64]),
) {
    for vector in 0..width {
        let one_input = extract_vector(input, width, vector);
        let mut one_output = extract_vector(out, width, vector);
        product(&one_input, &mut one_output);
        for (entry, &value) in out.chunks_mut(width).zip(one_output.iter()) {
            entry[vector] = value;
        }
    }
}

/// A copy of one of `width` interleaved vectors.
fn extract_vector(interleaved: &[f64], width: usize, vector: usize) -> Scratch {
    let mut copy = Scratch::new(interleaved.len() / width);
    for (value, entry) in copy.iter_mut().zip(interleaved.chunks(width)) {
        *value = entry[vector];
    }
    copy
}

/// Copies and norms of the columns, for an operator that can give a column without a whole product.
pub trait Columns: Products {
    /// The number of entries that a product with all the columns reads.
    fn stored(&self) -> usize;

    /// If this is a widened matrix, the real matrix that it stores and how that is widened.
    fn base(&self) -> Option<(&dyn Operator, Widening)> {
        None
    }

    /// A view of the matrix itself, if it is stored column by column.
    fn panel(&self) -> Option<Panel<'_>> {
        None
    }

    /// True if the entries are stored column by column, perhaps behind a wrapper. A product with some
    /// columns then reads no others, and gives each the same bits as a product with all.
    fn has_contiguous_columns(&self) -> bool {
        self.panel().is_some()
    }

    /// True if only the nonzeros are stored. Copies of the columns are then sparse too.
    fn is_sparse(&self) -> bool {
        matches!(self.panel(), Some(Panel::Sparse(_)))
    }

    /// True if every entry is stored. Copies of the columns are then dense too.
    fn is_dense(&self) -> bool {
        self.base().is_none() && !self.is_sparse()
    }

    /// A copy of the chosen columns.
    fn copy(&self, chosen: &[usize]) -> Panel<'static>;

    /// Access to runs of rows, if they can be copied quickly.
    fn rows(&self) -> Option<&dyn Rows> {
        None
    }

    /// For each row i, the sum of (factor(j)·A[i, j])² over the indices j that are multiples of
    /// `stride`.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64>;

    /// For each column j, the sum of (factors[i]·A[i, j])² over the rows i. Without `factors`,
    /// every factor is 1.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64>;

    /// The row, column and value of a NaN, or else of an entry of the largest magnitude. It is
    /// `None` if no entries are stored.
    fn extreme(&self) -> Option<(usize, usize, f64)> {
        None
    }

    /// Some rows and columns as an operator of their own, if the matrix can be cut.
    fn part(&self, _region: &Region) -> Option<Box<dyn Operator + '_>> {
        None
    }
}

/// Dense copies of consecutive rows.
pub trait Rows: Sync {
    /// Fills a column-major matrix with the rows from `first` on.
    fn copy_rows(&self, first: usize, out: MatMut<f64>);
}

/// The columns of a column-major matrix, as slices.
pub fn contiguous_columns(matrix: MatMut<'_, f64>) -> impl Iterator<Item = &mut [f64]> {
    let columns = matrix.col_iter_mut();
    columns.map(|column| column.try_as_col_major_mut().expect("it is column-major").as_slice_mut())
}

/// Implements all of [`Operator`] but its shape, for a type that implements [`Columns`].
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
