//! The library's solver: where and how a caller's problem is solved.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use super::agreement::first_to_differ;
use super::path::{self, Folds, Lambdas, Path};
use super::session::{Controls, Session, Setup};
use super::source::CallerSource;
use super::{Problem, Scalar, Solution, abandon};
use crate::checkpoint::{DEFAULT_INTERVAL, Schedule};
use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::linalg::threads;
use crate::machine;
use crate::network::{Communicator, World};
use crate::problem::{Form, HostedProblem, Partition};
use crate::solver::path::PathSettings;
use crate::solver::{Algorithm, Progress, Settings};

type Callback<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + 'a;

/// Solves problems, in this process or together with other ranks.
#[derive(Default)]
pub struct Solver<'a> {
    settings: Settings,
    communicator: Option<&'a dyn Communicator>,
    partition: Partition,
    graph: Option<Graph>,
    threads: Option<usize>,
    callback: Option<RefCell<Box<Callback<'a>>>>,
    stop: Option<&'a AtomicBool>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: Option<f64>,
    resume: bool,
}

impl<'a> Solver<'a> {
    /// A solver for one process, with the default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces all settings.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Sets [`Settings::algorithm`].
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.settings.algorithm = algorithm;
        self
    }

    /// Sets [`Settings::tol`].
    pub fn tol(mut self, tol: f64) -> Self {
        self.settings.tol = tol;
        self
    }

    /// Solves together with the other ranks. Each passes its own block, and the same settings,
    /// partition and graph.
    pub fn over(self, communicator: &'a dyn Communicator) -> Self {
        Self { communicator: Some(communicator), ..self }
    }

    /// Says whether blocks are rows of A, which is the default, or columns.
    pub fn partition(self, partition: Partition) -> Self {
        Self { partition, ..self }
    }

    /// Sets the network of a decentralised method, which by default is a lattice with a node for
    /// each rank. If it has more nodes, each rank hosts a run of them, and cuts its block evenly
    /// among those.
    pub fn graph(self, graph: Graph) -> Self {
        Self { graph: Some(graph), ..self }
    }

    /// Sets how many threads this rank uses. By default each of several ranks uses one. A lone
    /// rank uses all cores, but no more than `OMP_NUM_THREADS` or `SLURM_CPUS_PER_TASK` says. Within
    /// a rayon pool the threads are that pool's, and otherwise they end with the solve.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count), ..self }
    }

    /// Calls `callback` each time the run measures its progress. If it breaks, on any rank, the
    /// solve soon ends [`Interrupted`](crate::Status::Interrupted).
    pub fn on_progress(self, callback: impl FnMut(&Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { callback: Some(RefCell::new(Box::new(callback))), ..self }
    }

    /// Lets another thread or a signal handler give up the solve, by raising `flag`.
    ///
    /// The solve soon ends [`Interrupted`](crate::Status::Interrupted). But if A is not stored and
    /// there is no checkpoint to save, it ends at the next product, with
    /// [`Error::Operator`](crate::Error). A callback that breaks raises the flag too, and its solve
    /// always keeps the best x.
    pub fn abandon_on(self, flag: &'a AtomicBool) -> Self {
        Self { stop: Some(flag), ..self }
    }

    /// Saves the run in `file`: from time to time, and when a limit, the callback or
    /// [`abandon_on`](Self::abandon_on) ends it. The format is that of the command's `--checkpoint`.
    /// Rank 0 writes the file, and every rank reads it to resume.
    pub fn checkpoint(self, file: impl Into<PathBuf>) -> Self {
        Self { checkpoint: Some(file.into()), ..self }
    }

    /// Sets the seconds between checkpoints, which are 600 by default.
    pub fn checkpoint_every(self, seconds: f64) -> Self {
        Self { checkpoint_every: Some(seconds), ..self }
    }

    /// Whether to continue from the [`checkpoint`](Self::checkpoint) if that file exists. It must
    /// have been saved for the same problem and settings, though the limits on steps and time may differ.
    pub fn resume(self, resume: bool) -> Self {
        Self { resume, ..self }
    }

    /// Solves the problem. All ranks call this together, and if it fails on one, it fails on all.
    pub fn solve<T: Scalar>(&self, problem: &Problem<T>) -> Result<Solution<T>> {
        self.call(problem, |call| {
            let hosted = call.load(None)?;
            let solved = call.session.solve(&hosted, &call.controls)?;
            Ok(Solution::new(&call.source, solved))
        })
    }

    /// Solves the Lasso for each λ, from the answer for the one before, and with `folds`
    /// cross-validates it. A fold's λ is scaled by its share of the rows.
    ///
    /// The problem has no σ, λ, τ or start, and one right-hand side unless it is joint. The progress
    /// callback is called after each solve, with their count as its `step`.
    pub fn path<T: Scalar>(
        &self,
        problem: &Problem<T>,
        lambdas: &Lambdas,
        folds: Option<&Folds>,
    ) -> Result<Path<T>> {
        self.call(problem, |call| {
            let path_settings = call.path_settings(problem, lambdas, folds)?;
            path::reserve_y(call.session.world(), &call.source, path_settings.lambdas)?;
            let hosted = call.load(Some(&path_settings))?;
            let mut path = call.follow_path(&hosted, &path_settings)?;
            if let Some(deferred) = path.deferred.take() {
                path.y = deferred.make(&call.session, &call.source, &hosted)?;
            }
            Ok(path)
        })
    }

    /// Does what [`path`](Self::path) does, but leaves [`Path::y`] empty. For tall data, y takes far more
    /// time and memory than all the rest. [`y_of`](Self::y_of) can make it later.
    pub fn path_without_y<T: Scalar>(
        &self,
        problem: &Problem<T>,
        lambdas: &Lambdas,
        folds: Option<&Folds>,
    ) -> Result<Path<T>> {
        self.call(problem, |call| {
            let path_settings = call.path_settings(problem, lambdas, folds)?;
            call.follow_path(&call.load(Some(&path_settings))?, &path_settings)
        })
    }

    /// The dual vector of each λ in turn, for a path that this solver has followed on this problem. All
    /// ranks call this together.
    pub fn y_of<T: Scalar>(&self, problem: &Problem<T>, path: &Path<T>) -> Result<Vec<T>> {
        let Some(deferred) = &path.deferred else { return Ok(path.y.clone()) };
        self.call(problem, |call| {
            let lambdas = Lambdas::Given(path.lambdas.clone());
            let hosted = call.load(Some(&call.path_settings(problem, &lambdas, None)?))?;
            deferred.make(&call.session, &call.source, &hosted)
        })
    }

    /// Opens a session for the problem, and runs `task` on this solver's threads. Collective.
    fn call<T: Scalar, R>(
        &self,
        problem: &Problem<T>,
        task: impl FnOnce(&Call<T>) -> Result<R>,
    ) -> Result<R> {
        let world = self.communicator.map_or_else(World::alone, World);
        world.agree(self.check(&world))?;
        let session = self.open_session(world, world.any(problem.analysis.is_given()))?;
        let has_checkpoint = self.checkpoint.is_some();
        let source = CallerSource::new(world, problem, self.partition, has_checkpoint)?;

        let has_broken = AtomicBool::new(false);
        let stop = self.stop.unwrap_or(&has_broken);
        let on_progress = |progress: &Progress| {
            if let Some(callback) = &self.callback
                && callback.borrow_mut()(progress).is_break()
            {
                has_broken.store(true, Ordering::SeqCst);
                stop.store(true, Ordering::SeqCst);
            }
        };
        // Products must go on working for a run that is to return its best x, or to save itself.
        let is_abandoned =
            || !has_checkpoint && stop.load(Ordering::SeqCst) && !has_broken.load(Ordering::SeqCst);
        let controls = Controls { on_progress: Some(&on_progress), interrupt: Some(stop) };
        let call = Call { session, source, controls, is_abandoned: &is_abandoned };
        threads::with(self.thread_count(&world), || task(&call))
    }

    fn open_session<'s>(
        &'s self,
        world: World<'s>,
        has_analysis_form: bool,
    ) -> Result<Session<'s>> {
        let checkpoints = self.checkpoint.as_deref().map(|path| Schedule {
            path,
            interval: self.checkpoint_every.unwrap_or(DEFAULT_INTERVAL),
            resume: self.resume,
            request: None,
        });
        let setup = Setup {
            world,
            settings: &self.settings,
            names_graph: self.graph.is_some(),
            has_own_nodes: false,
            has_analysis_form,
            checkpoints,
            on_warning: &|text| log::warn!("{text}"),
        };
        Session::open(setup, || match &self.graph {
            Some(graph) => Ok(Cow::Borrowed(graph)),
            None => Model::square_lattice(world.size()).build(0).map(Cow::Owned),
        })
    }

    /// Refuses choices that are out of range, or differ between the ranks. Collective.
    fn check(&self, world: &World) -> Result<()> {
        let method = format!("{:?}", (&self.settings, self.partition));
        let odd_method = first_to_differ(world, (method, &self.graph));
        let odd_saving = first_to_differ(world, (self.checkpoint.is_some(), self.resume));
        self.settings.validate()?;
        if let Some(rank) = odd_method {
            refuse!(Setting: "ranks 0 and {rank} have different `settings`, `partition` or `graph`");
        }
        if let Some(rank) = odd_saving {
            refuse!(Setting: "ranks 0 and {rank} differ in `checkpoint` or `resume`");
        }
        if self.threads == Some(0) {
            refuse!(Setting: "`threads` must be 1 or more");
        }
        if let Some(graph) = &self.graph
            && graph.nodes() < world.size()
        {
            refuse!(Setting: "there are {} ranks but the `graph` has only {} nodes", world.size(), graph.nodes());
        }
        if self.checkpoint.is_none() && (self.resume || self.checkpoint_every.is_some()) {
            refuse!(Setting: "`resume` and `checkpoint_every` need a file; name it with `checkpoint`");
        }
        if let Some(seconds) = self.checkpoint_every
            && (seconds.is_nan() || seconds <= 0.0)
        {
            refuse!(Setting: "`checkpoint_every` is {seconds} but must be a positive number of seconds");
        }
        Ok(())
    }

    fn thread_count(&self, world: &World) -> usize {
        self.threads.unwrap_or_else(|| match rayon::current_thread_index() {
            _ if world.size() > 1 => 1,
            Some(_) => rayon::current_num_threads(),
            None => machine::cores(world),
        })
    }
}

/// What one call of [`Solver::solve`] or [`Solver::path`] works with.
struct Call<'a, T> {
    session: Session<'a>,
    source: CallerSource<'a, T>,
    controls: Controls<'a>,
    is_abandoned: abandon::Condition<'a>,
}

impl<'a, T: Scalar> Call<'a, T> {
    /// Makes this rank's part of the problem, with products that the caller can abandon. Collective.
    fn load(&self, path_settings: Option<&PathSettings>) -> Result<HostedProblem<'a>> {
        let mut problem = self.session.load(&self.source, path_settings)?;
        let blocks = problem.blocks.into_iter();
        problem.blocks = blocks.map(|block| abandon::when(self.is_abandoned, block)).collect();
        Ok(problem)
    }

    /// The settings of a path, unless the problem cannot have one. Collective.
    fn path_settings(
        &self,
        problem: &Problem<T>,
        lambdas: &Lambdas,
        folds: Option<&Folds>,
    ) -> Result<PathSettings> {
        if problem.form.fit != Form::default().fit || problem.start.is_some() {
            refuse!(Setting: "a path goes through its own values of λ from x = 0, so it cannot take `sigma`, `lambda`, `tau` or `start`");
        }
        path::path_settings(self.session.world(), &self.source, lambdas, folds)
    }

    /// Follows a path, and leaves its y to be made. Collective.
    fn follow_path(&self, hosted: &HostedProblem, path_settings: &PathSettings) -> Result<Path<T>> {
        let followed = self.session.follow_path(hosted, path_settings, &self.controls)?;
        Ok(Path::new(self.session.world(), &self.source, hosted, followed))
    }
}
