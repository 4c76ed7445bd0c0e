//! What the package's `Operator` needs of an expression outside a solve: its shape and its products.

use dbp_mpi::Operator;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::exception;
use crate::matrix::WrittenExpression;

/// The shape of an expression, and whether it is complex.
#[pyfunction]
pub fn describe(py: Python, written: WrittenExpression) -> PyResult<((usize, usize), bool)> {
    written.expression(py).map(|expression| (expression.shape(), expression.is_complex()))
}

/// What the caller should know of an expression, although it is valid.
#[pyfunction]
pub fn warnings(py: Python, written: WrittenExpression) -> PyResult<Vec<String>> {
    written.expression(py).map(|expression| expression.warnings())
}

/// The products of an expression. Their vectors are real, with the parts of complex entries in turn.
#[pyclass(frozen, module = "dbp_mpi._native")]
pub struct Products {
    operator: Box<dyn Operator>,
}

#[pymethods]
impl Products {
    #[new]
    fn new(py: Python, written: WrittenExpression) -> PyResult<Self> {
        let expression = written.expression(py)?;
        let operator = py.detach(|| expression.build()).map_err(exception)?;
        Ok(Self { operator })
    }

    fn __call__<'py>(
        &self,
        vector: PyReadonlyArray1<'py, f64>,
        adjoint: bool,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let py = vector.py();
        let vector = vector.as_slice()?;
        let (rows, columns) = self.operator.shape();
        let mut out = vec![0.0; if adjoint { columns } else { rows }];
        let product = if adjoint { Operator::adjoint } else { Operator::apply };
        py.detach(|| product(&*self.operator, vector, &mut out))
            .expect("an expression cannot fail");
        Ok(PyArray1::from_vec(py, out))
    }
}
