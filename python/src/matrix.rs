//! A, borrowed from Python's arrays. Each type here is extracted from one kind of Python object, and
//! an enum takes the first of its variants that fits.

use std::collections::BTreeMap;

use dbp_mpi::{Array, Expression, Matrix, Scalar};
use numpy::{Complex64, Element, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::errors::exception;
use crate::foreign::Foreign;

/// Any A that the package passes.
#[derive(FromPyObject)]
pub enum Coefficients<'py> {
    Stored(Stored<'py>),
    Expression(WrittenExpression<'py>),
    Foreign(Foreign),
}

/// An array whose entries are in memory.
#[derive(FromPyObject)]
pub enum Stored<'py> {
    Real(PyReadonlyArrayDyn<'py, f64>),
    Complex(PyReadonlyArrayDyn<'py, Complex64>),
    Compressed(CompressedColumns<'py>),
    Sparse(Sparse<'py>),
}

/// The package's `CompressedColumns`: the three arrays of SciPy's CSC format.
#[derive(FromPyObject)]
pub struct CompressedColumns<'py> {
    shape: (usize, usize),
    starts: PyReadonlyArray1<'py, usize>,
    indices: PyReadonlyArray1<'py, u32>,
    values: Values<'py>,
}

/// The package's `Sparse`: a place and a value for each entry.
#[derive(FromPyObject)]
pub struct Sparse<'py> {
    shape: (usize, usize),
    places: Places<'py>,
    values: Values<'py>,
}

#[derive(FromPyObject)]
enum Values<'py> {
    Real(PyReadonlyArray1<'py, f64>),
    Complex(PyReadonlyArray1<'py, Complex64>),
}

/// The rows and the columns of the entries.
#[derive(FromPyObject)]
enum Places<'py> {
    Short([PyReadonlyArray1<'py, u32>; 2]),
    Long([PyReadonlyArray1<'py, u64>; 2]),
}

/// The package's `Operator`: the text of an expression, and the arrays that it names.
#[derive(FromPyObject)]
pub struct WrittenExpression<'py> {
    text: String,
    arrays: BTreeMap<String, Stored<'py>>,
}

impl Coefficients<'_> {
    /// Lends A to `task`. It cannot be returned, since it may borrow an expression that is parsed here.
    pub fn with_matrix<R>(
        &self,
        py: Python,
        task: impl FnOnce(Matrix) -> PyResult<R>,
    ) -> PyResult<R> {
        match self {
            Self::Stored(stored) => task(stored.matrix(py)?),
            Self::Expression(written) => task((&written.expression(py)?).into()),
            Self::Foreign(a) if a.is_complex => task(Matrix::complex_operator(a)),
            Self::Foreign(a) => task(Matrix::operator(a)),
        }
    }
}

impl Stored<'_> {
    /// The array as a matrix. Any copy is made without the GIL.
    fn matrix(&self, py: Python) -> PyResult<Matrix<'_>> {
        match self {
            Self::Real(a) => dense(py, a),
            Self::Complex(a) => dense(py, a),
            Self::Compressed(a) => a.matrix(py),
            Self::Sparse(a) => a.matrix(py),
        }
    }

    /// The array as a name in an expression stands for it.
    fn array(&self, py: Python) -> PyResult<Array<'_>> {
        Ok(match self {
            Self::Real(a) if a.is_c_contiguous() => Array::new(a.as_slice()?, a.shape()),
            Self::Complex(a) if a.is_c_contiguous() => Array::new(a.as_slice()?, a.shape()),
            _ => self.matrix(py)?.into(),
        })
    }
}

fn dense<'a, T: Scalar + Element>(
    py: Python,
    a: &'a PyReadonlyArrayDyn<T>,
) -> PyResult<Matrix<'a>> {
    let values = a.as_slice()?;
    let (rows, columns) = (a.shape()[0], a.shape()[1]);
    if a.is_fortran_contiguous() {
        Ok(Matrix::column_major(values, rows, columns))
    } else {
        Ok(py.detach(|| Matrix::row_major(values, rows, columns)))
    }
}

impl CompressedColumns<'_> {
    fn matrix(&self, py: Python) -> PyResult<Matrix<'_>> {
        match &self.values {
            Values::Real(values) => self.with_values(py, values.as_slice()?),
            Values::Complex(values) => self.with_values(py, values.as_slice()?),
        }
    }

    fn with_values<'a, T: Scalar>(&'a self, py: Python, values: &'a [T]) -> PyResult<Matrix<'a>> {
        let (rows, _) = self.shape;
        let starts = self.starts.as_slice()?;
        let indices = self.indices.as_slice()?;
        Ok(py.detach(|| Matrix::compressed_columns(rows, starts, indices, values)))
    }
}

impl Sparse<'_> {
    fn matrix(&self, py: Python) -> PyResult<Matrix<'static>> {
        match &self.values {
            Values::Real(values) => self.with_values(py, values.as_slice()?),
            Values::Complex(values) => self.with_values(py, values.as_slice()?),
        }
    }

    fn with_values<T: Scalar>(&self, py: Python, values: &[T]) -> PyResult<Matrix<'static>> {
        match &self.places {
            Places::Short(places) => from_entries(py, self.shape, places, values),
            Places::Long(places) => from_entries(py, self.shape, places, values),
        }
    }
}

fn from_entries<I: Element + Copy + Into<u64>, T: Scalar>(
    py: Python,
    (m, n): (usize, usize),
    [rows, columns]: &[PyReadonlyArray1<I>; 2],
    values: &[T],
) -> PyResult<Matrix<'static>> {
    let entries = rows.as_slice()?.iter().zip(columns.as_slice()?).zip(values);
    let entry = |((&i, &j), &value): ((&I, &I), &T)| (i.into() as usize, j.into() as usize, value);
    Ok(py.detach(|| Matrix::sparse(m, n, || entries.clone().map(entry))))
}

impl WrittenExpression<'_> {
    /// Parses the text, and checks it against the arrays.
    pub fn expression(&self, py: Python) -> PyResult<Expression<'_>> {
        let arrays = self.arrays.iter().map(|(name, stored)| Ok((&name[..], stored.array(py)?)));
        Expression::new(&self.text, arrays.collect::<PyResult<Vec<_>>>()?).map_err(exception)
    }
}
