//! The library's errors as Python's exceptions.

use dbp_mpi::Error;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    dbp_mpi._native,
    ProductError,
    PyValueError,
    "A product was not finite, or failed on another rank."
);

/// The exception to raise for an error. If the caller's operator raised one, it is that one.
pub fn exception(error: Error) -> PyErr {
    let cause = std::error::Error::source(&error);
    if let Some(raised) = cause.and_then(|cause| cause.downcast_ref::<PyErr>()) {
        return Python::attach(|py| raised.clone_ref(py));
    }
    match error {
        Error::Operator { message, .. } => ProductError::new_err(message),
        Error::Failure(message) => PyRuntimeError::new_err(message),
        // `lambda` is a keyword of Python, so the argument has another name.
        other => PyValueError::new_err(other.to_string().replace("`lambda`", "`lam`")),
    }
}
