//! A path: from the package's arguments to the library's, and the results back.

use dbp_mpi::{Folds, Lambdas, Path, Scalar};
use numpy::{Complex64, Element, PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::pythonize;

use crate::options::Options;
use crate::problem::GivenProblem;

/// An argument that is either a count or a list of the things themselves.
#[derive(FromPyObject)]
pub enum CountOr<T> {
    Count(usize),
    Each(Vec<T>),
}

/// A path whose y has not been made.
#[pyclass(frozen)]
pub struct PathWithoutY(TypedPath);

enum TypedPath {
    Real(Path<f64>),
    Complex(Path<Complex64>),
}

/// What the package asks of a path, beside the problem and the options.
struct Request {
    lambdas: Lambdas,
    folds: Option<Folds>,
    defers_y: bool,
}

/// Follows the path, and returns the report with its arrays. x is the starts, the rows and the values of
/// a matrix in compressed columns. With `defers_y`, y is a [`PathWithoutY`].
#[pyfunction]
pub fn path<'py>(
    py: Python<'py>,
    problem: GivenProblem<'py>,
    options: Options,
    lambdas: CountOr<f64>,
    min_ratio: f64,
    folds: Option<CountOr<i64>>,
    defers_y: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let lambdas = match lambdas {
        CountOr::Count(count) => Lambdas::Geometric { count, min_ratio },
        CountOr::Each(values) => Lambdas::Given(values),
    };
    let folds = folds.map(|folds| match folds {
        CountOr::Count(count) => Folds::Count(count),
        CountOr::Each(labels) => Folds::Labels(labels),
    });
    let request = Request { lambdas, folds, defers_y };
    match problem.is_complex {
        false => request.follow(py, &problem, &options, TypedPath::Real),
        true => request.follow(py, &problem, &options, TypedPath::Complex),
    }
}

impl Request {
    fn follow<'py, T: Scalar + Element>(
        &self,
        py: Python<'py>,
        problem: &GivenProblem<'py>,
        options: &Options,
        with_type: fn(Path<T>) -> TypedPath,
    ) -> PyResult<Bound<'py, PyDict>> {
        let Self { lambdas, folds, defers_y } = self;
        let mut found = problem.run::<T, _>(options, |solver, problem| match defers_y {
            true => solver.path_without_y(problem, lambdas, folds.as_ref()),
            false => solver.path(problem, lambdas, folds.as_ref()),
        })?;
        let fields = pythonize(py, &found.report())?.cast_into::<PyDict>()?;
        let (starts, rows, values) = found.x.csc_data();
        let x = (
            PyArray1::from_slice(py, starts),
            PyArray1::from_slice(py, rows),
            PyArray1::from_slice(py, values),
        );
        fields.set_item("x", x)?;
        fields.set_item("z", PyArray1::from_vec(py, std::mem::take(&mut found.z)))?;
        fields.set_item("intercept", PyArray1::from_slice(py, &found.intercept))?;
        if let Some(validation) = &found.validation {
            fields.set_item("cv_errors", PyArray2::from_vec2(py, &validation.errors)?)?;
            fields.set_item("cv_mean", PyArray1::from_slice(py, &validation.mean))?;
            fields.set_item("cv_se", PyArray1::from_slice(py, &validation.standard_error))?;
            fields.set_item("best", validation.best)?;
            fields.set_item("one_se", validation.one_se)?;
        }
        match defers_y {
            true => fields.set_item("y", PathWithoutY(with_type(found)))?,
            false => fields.set_item("y", PyArray1::from_vec(py, found.y))?,
        }
        Ok(fields)
    }
}

#[pymethods]
impl PathWithoutY {
    /// Makes y as a flat array, from the problem on which the path was followed.
    fn y<'py>(
        &self,
        py: Python<'py>,
        problem: GivenProblem<'py>,
        options: Options,
    ) -> PyResult<Bound<'py, PyAny>> {
        let Self(path) = self;
        match path {
            TypedPath::Real(path) => y_of(py, &problem, &options, path),
            TypedPath::Complex(path) => y_of(py, &problem, &options, path),
        }
    }
}

fn y_of<'py, T: Scalar + Element>(
    py: Python<'py>,
    problem: &GivenProblem<'py>,
    options: &Options,
    path: &Path<T>,
) -> PyResult<Bound<'py, PyAny>> {
    let y = problem.run::<T, _>(options, |solver, problem| solver.y_of(problem, path))?;
    Ok(PyArray1::from_vec(py, y).into_any())
}
