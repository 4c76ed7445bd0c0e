//! From the package's arguments to the library's problem, and the result of a solve back.

use dbp_mpi::{Error, Problem, Scalar, Solver};
use numpy::{Complex64, Element, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::pythonize;

use crate::matrix::Coefficients;
use crate::options::Options;

type OptionalArray<'py, T> = Option<PyReadonlyArray1<'py, T>>;

/// The `fields` of the class `Problem` in `_solving.py`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenProblem<'py> {
    a: Coefficients<'py>,
    /// Whether the arrays in `b`, `start`, `start_z` and `x_ref` are complex.
    pub is_complex: bool,
    b: Bound<'py, PyAny>,
    /// A list of x, y and the intercept, each of which may be `None`.
    start: Bound<'py, PyAny>,
    start_z: Bound<'py, PyAny>,
    x_ref: Bound<'py, PyAny>,
    right_hand_sides: usize,
    sigma: Option<f64>,
    lam: Option<f64>,
    tau: Option<f64>,
    ridge: Option<f64>,
    l1_ratio: Option<f64>,
    weights: OptionalArray<'py, f64>,
    row_weights: OptionalArray<'py, f64>,
    groups: OptionalArray<'py, i64>,
    analysis: Option<Coefficients<'py>>,
    /// The shape of x, if the penalty is its total variation.
    tv: Option<Vec<usize>>,
    lower: OptionalArray<'py, f64>,
    upper: OptionalArray<'py, f64>,
    nonnegative: bool,
    real: bool,
    joint: bool,
    intercept: bool,
    standardize: bool,
}

fn slice<'a, T: Element>(array: &'a OptionalArray<T>) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

impl<'py> GivenProblem<'py> {
    /// Makes the library's problem and solver, and lends both to `task`.
    pub fn run<T: Scalar + Element, R: Send>(
        &self,
        options: &Options,
        task: impl FnOnce(&Solver, &Problem<T>) -> Result<R, Error> + Send,
    ) -> PyResult<R> {
        let b: PyReadonlyArray1<T> = self.b.extract()?;
        let [start_x, start_y, start_intercept]: [OptionalArray<T>; 3] = self.start.extract()?;
        let start_z: OptionalArray<T> = self.start_z.extract()?;
        let x_ref: OptionalArray<T> = self.x_ref.extract()?;
        let has_foreign_operator = matches!(self.a, Coefficients::Foreign(_));
        self.a.with_matrix(self.b.py(), |a| {
            let mut problem = self.with_form(Problem::new(a, b.as_slice()?))?;
            if let Some(x) = slice(&x_ref)? {
                problem = problem.reference(x);
            }
            if let Some(x) = slice(&start_x)? {
                problem = problem.start(x, slice(&start_y)?, slice(&start_intercept)?);
            }
            if let Some(z) = slice(&start_z)? {
                problem = problem.start_z(z);
            }
            let Some(analysis) = &self.analysis else {
                return options.run(has_foreign_operator, |solver| task(solver, &problem));
            };
            analysis.with_matrix(self.b.py(), |d| {
                let problem = problem.analysis(d);
                options.run(has_foreign_operator, |solver| task(solver, &problem))
            })
        })
    }

    /// Adds the fit, the bounds and all of the penalty but its matrix to a problem of A and b alone.
    fn with_form<'a, T: Scalar>(&'a self, problem: Problem<'a, T>) -> PyResult<Problem<'a, T>> {
        let mut problem = problem
            .right_hand_sides(self.right_hand_sides)
            .nonnegative(self.nonnegative)
            .real(self.real)
            .joint(self.joint)
            .intercept(self.intercept)
            .standardize(self.standardize);
        if let Some(sigma) = self.sigma {
            problem = problem.sigma(sigma);
        }
        if let Some(lambda) = self.lam {
            problem = problem.lambda(lambda);
        }
        if let Some(tau) = self.tau {
            problem = problem.tau(tau);
        }
        if let Some(ridge) = self.ridge {
            problem = problem.ridge(ridge);
        }
        if let Some(ratio) = self.l1_ratio {
            problem = problem.l1_ratio(ratio);
        }
        if let Some(weights) = slice(&self.weights)? {
            problem = problem.weights(weights);
        }
        if let Some(weights) = slice(&self.row_weights)? {
            problem = problem.row_weights(weights);
        }
        if let Some(labels) = slice(&self.groups)? {
            problem = problem.groups(labels);
        }
        if let Some(shape) = &self.tv {
            problem = problem.total_variation(shape);
        }
        if let Some(bounds) = slice(&self.lower)? {
            problem = problem.lower(bounds);
        }
        if let Some(bounds) = slice(&self.upper)? {
            problem = problem.upper(bounds);
        }
        Ok(problem)
    }

    /// Solves, and returns the report with the history and with x, y, z and the intercept as flat arrays.
    fn solve<T: Scalar + Element>(&self, options: &Options) -> PyResult<Bound<'py, PyDict>> {
        let py = self.b.py();
        let found = self.run::<T, _>(options, |solver, problem| solver.solve(problem))?;
        let fields = pythonize(py, &found.report())?.cast_into::<PyDict>()?;
        fields.set_item("history", pythonize(py, &found.history)?)?;
        fields.set_item("x", PyArray1::from_vec(py, found.x))?;
        fields.set_item("y", PyArray1::from_vec(py, found.y))?;
        fields.set_item("z", PyArray1::from_vec(py, found.z))?;
        fields.set_item("intercept", PyArray1::from_vec(py, found.intercept))?;
        Ok(fields)
    }
}

#[pyfunction]
pub fn solve<'py>(problem: GivenProblem<'py>, options: Options) -> PyResult<Bound<'py, PyDict>> {
    match problem.is_complex {
        false => problem.solve::<f64>(&options),
        true => problem.solve::<Complex64>(&options),
    }
}
