//! The caller's A, in whatever form the caller has it.

use nalgebra::DMatrix;
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};

use crate::error::{Error, Result, refuse};
use crate::operator::{Dense, Operator, Region, RowMajor, Sparse, SparseBuilder};
use crate::problem::validate;

/// A, or one rank's block of it. It is never changed.
///
/// A dense matrix is used where it lies, and so are the values of a CSC one. CSR and COO matrices
/// are copied into columns. A mistake here is reported by the solve, so that every rank learns of
/// it.
pub struct Matrix<'a>(Result<Source<'a>>);

enum Source<'a> {
    Stored(Box<dyn Operator + 'a>),
    Foreign(&'a dyn Operator),
}

impl<'a> Matrix<'a> {
    /// Columns one after another, as nalgebra, Fortran, MATLAB and Julia store them.
    pub fn column_major(values: &'a [f64], rows: usize, columns: usize) -> Self {
        Self::dense(values, rows, columns, || Dense::borrowed(values, rows, columns))
    }

    /// Rows one after another, as C, NumPy and ndarray store them.
    pub fn row_major(values: &'a [f64], rows: usize, columns: usize) -> Self {
        Self::dense(values, rows, columns, || RowMajor(Dense::borrowed(values, columns, rows)))
    }

    /// A matrix that is known only by its products.
    pub fn operator(operator: &'a dyn Operator) -> Self {
        Self(Ok(Source::Foreign(operator)))
    }

    fn dense<T: Operator + 'a>(
        values: &[f64],
        rows: usize,
        columns: usize,
        build: impl FnOnce() -> T,
    ) -> Self {
        match rows.checked_mul(columns) == Some(values.len()) {
            true => Self::stored((rows, columns), build),
            false => Self(Err(Error::Shape(format!(
                "A is {rows}×{columns} but has {} values",
                values.len()
            )))),
        }
    }

    fn stored<T: Operator + 'a>(shape: (usize, usize), build: impl FnOnce() -> T) -> Self {
        Self(validate::size("A", shape).map(|()| Source::Stored(Box::new(build()))))
    }

    fn from_entries<I>((rows, columns): (usize, usize), entries: impl Fn() -> I) -> Self
    where
        I: Iterator<Item = (usize, usize, &'a f64)>,
    {
        let entries = || entries().map(|(i, j, &value)| (i, j, value));
        Self::stored((rows, columns), || SparseBuilder::filled(rows, columns, entries).finish())
    }

    pub(super) fn whole(&self) -> Result<&dyn Operator> {
        match self.0.as_ref().map_err(Error::clone)? {
            Source::Stored(operator) => Ok(&**operator),
            Source::Foreign(operator) => Ok(*operator),
        }
    }

    /// The block of one of the nodes that share the matrix.
    pub(super) fn part(&self, region: &Region) -> Result<Box<dyn Operator + '_>> {
        let whole = self.whole()?;
        match whole.columns().and_then(|columns| columns.part(region)) {
            Some(part) => Ok(part),
            None if (region.rows.len(), region.columns.len()) == whole.shape() => {
                Ok(Box::new(whole))
            }
            None => refuse!(Setting:
                "an operator cannot be cut into blocks; give the `graph` one node for each rank"
            ),
        }
    }
}

impl<'a> From<&'a DMatrix<f64>> for Matrix<'a> {
    fn from(a: &'a DMatrix<f64>) -> Self {
        Self::column_major(a.as_slice(), a.nrows(), a.ncols())
    }
}

impl<'a> From<&'a CscMatrix<f64>> for Matrix<'a> {
    fn from(a: &'a CscMatrix<f64>) -> Self {
        let (starts, rows, values) = a.csc_data();
        Self::stored((a.nrows(), a.ncols()), || Sparse::borrowed(a.nrows(), starts, rows, values))
    }
}

impl<'a> From<&'a CsrMatrix<f64>> for Matrix<'a> {
    fn from(a: &'a CsrMatrix<f64>) -> Self {
        Self::from_entries((a.nrows(), a.ncols()), || a.triplet_iter())
    }
}

/// Repeated entries add up.
impl<'a> From<&'a CooMatrix<f64>> for Matrix<'a> {
    fn from(a: &'a CooMatrix<f64>) -> Self {
        Self::from_entries((a.nrows(), a.ncols()), || a.triplet_iter())
    }
}
