//! `dbp_mpi._native`: the Rust library behind the Python package. The package checks shapes and
//! types, and passes flat, aligned arrays of doubles; `_native.pyi` describes them.

mod attention;
mod communicator;
mod errors;
mod exit;
mod expression;
mod foreign;
mod matrix;
mod options;
mod path;
mod problem;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::errors::ProductError;
    #[pymodule_export]
    use super::exit::end_other_solves;
    #[pymodule_export]
    use super::expression::{Products, describe, warnings};
    #[pymodule_export]
    use super::path::{PathWithoutY, path};
    #[pymodule_export]
    use super::problem::solve;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
