//! How to solve: from the package's `options` to a [`Solver`] that runs without the GIL.

use std::path::PathBuf;

use dbp_mpi::{Error, Graph, Partition, Settings, Solver};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::depythonize;
use serde::de::DeserializeOwned;

use crate::attention::{Attention, OnProgress};
use crate::communicator::Mpi4py;
use crate::errors::exception;
use crate::exit::SolveInProgress;

/// The seed of a random graph model. It is the command's default.
const SEED: u64 = 1;

/// The dictionary that `options` in `_solving.py` makes.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options<'py> {
    settings: Bound<'py, PyDict>,
    partition: Bound<'py, PyAny>,
    graph: Option<GivenGraph>,
    threads: Option<usize>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: Option<f64>,
    resume: bool,
    comm: Option<Py<PyAny>>,
    callback: Option<Py<PyAny>>,
    /// A function to call once nothing more can fail on this rank alone. It raises if another rank
    /// has failed.
    ready: Bound<'py, PyAny>,
}

#[derive(FromPyObject)]
enum GivenGraph {
    Model(String),
    /// The number of nodes, and the edges.
    Edges(usize, Vec<[usize; 2]>),
}

/// The options that hold no Python object, and so can go to another thread.
struct Choices {
    settings: Settings,
    partition: Partition,
    graph: Option<Graph>,
    threads: Option<usize>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: Option<f64>,
    resume: bool,
}

impl Options<'_> {
    /// Hands `task` a solver with these options, and runs it without the GIL.
    ///
    /// A solve that calls Python, for products or for MPI, stays on this thread, and signals are
    /// seen in those calls. Any other moves to a thread of its own.
    pub fn run<R: Send>(
        &self,
        has_foreign_operator: bool,
        task: impl FnOnce(&Solver) -> Result<R, Error> + Send,
    ) -> PyResult<R> {
        let _in_progress = SolveInProgress::begin(self.settings.py())?;
        let choices = self.choices()?;
        self.ready.call0()?;
        let comm = self.comm.as_ref();
        let attention = Attention::new(self.callback.as_ref());
        let solve = |on_progress: OnProgress| {
            let ranks = comm.map(|comm| Mpi4py::new(comm, &attention));
            let mut solver = choices.solver().abandon_on(&attention.stop).on_progress(on_progress);
            if let Some(ranks) = &ranks {
                solver = solver.over(ranks);
            }
            task(&solver)
        };
        let calls_python = has_foreign_operator || comm.is_some();
        let result = self.settings.py().detach(|| {
            if calls_python { attention.run_here(solve) } else { attention.run_on_worker(solve) }
        });
        match attention.into_exception() {
            Some(raised) => Err(raised),
            None => result.map_err(exception),
        }
    }

    fn choices(&self) -> PyResult<Choices> {
        let graph = self.graph.as_ref().map(|graph| match graph {
            GivenGraph::Model(model) => Graph::from_model(model, SEED),
            GivenGraph::Edges(nodes, edges) => Graph::new(*nodes, edges),
        });
        Ok(Choices {
            settings: settings(&self.settings)?,
            partition: parse("partition", &self.partition)?,
            graph: graph.transpose().map_err(exception)?,
            threads: self.threads,
            checkpoint: self.checkpoint.clone(),
            checkpoint_every: self.checkpoint_every,
            resume: self.resume,
        })
    }
}

impl Choices {
    fn solver<'a>(self) -> Solver<'a> {
        let mut solver =
            Solver::new().settings(self.settings).partition(self.partition).resume(self.resume);
        if let Some(graph) = self.graph {
            solver = solver.graph(graph);
        }
        if let Some(count) = self.threads {
            solver = solver.threads(count);
        }
        if let Some(file) = self.checkpoint {
            solver = solver.checkpoint(file);
        }
        if let Some(seconds) = self.checkpoint_every {
            solver = solver.checkpoint_every(seconds);
        }
        solver
    }
}

/// The default settings, apart from those that are given.
fn settings(given: &Bound<PyDict>) -> PyResult<Settings> {
    let mut settings = Settings::default();
    for (name, value) in given {
        let name: String = name.extract()?;
        match &name[..] {
            "algorithm" => settings.algorithm = parse(&name, &value)?,
            "rho" => settings.rho = parse(&name, &value)?,
            "delta" => settings.delta = parse(&name, &value)?,
            "finish" => settings.finish = parse(&name, &value)?,
            "local_solver" => settings.local_solver = parse(&name, &value)?,
            "tol" => settings.tol = parse(&name, &value)?,
            "max_steps" => settings.max_steps = parse(&name, &value)?,
            "time_limit" => settings.time_limit = parse(&name, &value)?,
            "stop_at_error" => settings.stop_at_error = parse(&name, &value)?,
            "stop_at_change" => settings.stop_at_change = parse(&name, &value)?,
            _ => return Err(PyValueError::new_err(format!("there is no setting `{name}`"))),
        }
    }
    Ok(settings)
}

/// Converts the value of the option with this name.
fn parse<T: DeserializeOwned>(name: &str, value: &Bound<PyAny>) -> PyResult<T> {
    depythonize(value)
        .map_err(|error| PyValueError::new_err(format!("`{name}` is {value:?}: {error}")))
}
