//! A Python object with `matvec` and `rmatvec`, as an operator for the solver.

use std::sync::{Mutex, PoisonError};

use dbp_mpi::{Operator, OperatorError};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::exit;

/// The package's `Foreign`. Its vectors are real, with the parts of complex entries in turn.
#[derive(FromPyObject)]
pub struct Foreign {
    /// The shape of A, doubled if it is complex.
    real_shape: (usize, usize),
    pub is_complex: bool,
    /// A function of a vector and of whether to apply the adjoint. Threads take turns at it, since
    /// the caller's code may give up the GIL and yet not be reentrant.
    #[pyo3(from_py_with = guarded)]
    product: Mutex<Py<PyAny>>,
}

fn guarded(function: &Bound<PyAny>) -> PyResult<Mutex<Py<PyAny>>> {
    Ok(Mutex::new(function.clone().unbind()))
}

impl Foreign {
    fn call(&self, vector: &[f64], adjoint: bool, out: &mut [f64]) -> Result<(), OperatorError> {
        exit::check()?;
        let product = self.product.lock().unwrap_or_else(PoisonError::into_inner);
        let result = Python::attach(|py| {
            let result = product.bind(py).call1((PyArray1::from_slice(py, vector), adjoint))?;
            out.copy_from_slice(result.extract::<PyReadonlyArray1<f64>>()?.as_slice()?);
            PyResult::Ok(())
        });
        Ok(result?)
    }
}

impl Operator for Foreign {
    fn shape(&self) -> (usize, usize) {
        self.real_shape
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.call(x, false, out)
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.call(y, true, out)
    }
}
