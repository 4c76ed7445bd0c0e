//! Where and how a problem is solved, and what comes back.

use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Problem;
use crate::certificate::Figures;
use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::linalg::threads;
use crate::network::{Communicator, Network, Route, World};
use crate::problem::Partition;
use crate::solver::{self, Algorithm, Cost, Observer, Progress, Settings, Status, Summary};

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
}

/// An answer and its proof.
///
/// A rank gets the entries of x for its own columns and those of y for its own rows. Several
/// right-hand sides stand one after another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The best x found.
    pub x: Vec<f64>,
    /// Feasible for the dual, so that no feasible x has an objective below bᵀy − σ‖y‖₂.
    pub y: Vec<f64>,
    /// Of several right-hand sides, the worst.
    pub status: Status,
    /// Of several right-hand sides, the sums of objective and nonzeros, and the worst of the rest.
    pub figures: Figures,
    /// One for each right-hand side.
    pub results: Vec<Summary>,
    /// Time, arithmetic and traffic.
    pub cost: Cost,
}

impl<'a> Solver<'a> {
    /// One process, with the default settings.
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

    /// Whether blocks are rows of A, which is the default, or columns.
    pub fn partition(self, partition: Partition) -> Self {
        Self { partition, ..self }
    }

    /// The network of a decentralised method; by default a lattice with a node for each rank. If
    /// it has more nodes, each rank hosts a run of them, and deals its block evenly among those.
    pub fn graph(self, graph: Graph) -> Self {
        Self { graph: Some(graph), ..self }
    }

    /// The threads of this rank; by default all cores for one rank, and one each for several. Within
    /// a rayon pool they are that pool's, and otherwise they end with the solve.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count), ..self }
    }

    /// Shows each look at the run to `callback`. If it breaks, on any rank, the solve soon ends
    /// [`Status::Interrupted`].
    pub fn on_progress(self, callback: impl FnMut(&Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { callback: Some(RefCell::new(Box::new(callback))), ..self }
    }

    /// All ranks call it together, and if it fails on one, it fails on all.
    pub fn solve(&self, problem: &Problem) -> Result<Solution> {
        let world = self.communicator.map_or_else(World::alone, World);
        world.agree(self.check(&world))?;
        let route = solver::route(self.settings.algorithm);
        let graph = match self.graph.as_ref().filter(|_| route == Route::Edges) {
            Some(graph) => graph,
            None => &Model::square_lattice(world.size()).build(0)?,
        };
        let stop = AtomicBool::new(false);
        let watch = |progress: &Progress| {
            if self
                .callback
                .as_ref()
                .is_some_and(|callback| callback.borrow_mut()(progress).is_break())
            {
                stop.store(true, Ordering::Relaxed);
            }
        };
        let observer = Observer { watch: Some(&watch), interrupt: Some(&stop), checkpoints: None };
        let outcome = threads::with(self.thread_count(&world), || {
            let problem = problem.host(&world, self.partition, graph.nodes())?;
            solver::solve(&problem, &Network::new(&world, graph, route), &self.settings, &observer)
        })?;
        let (Summary { status, figures, .. }, answers) =
            (outcome.summary(), outcome.answers.iter());
        Ok(Solution {
            x: answers.clone().flat_map(|answer| &answer.pair.x).copied().collect(),
            y: answers.clone().flat_map(|answer| &answer.pair.y).copied().collect(),
            status,
            figures,
            results: answers.map(|answer| answer.summary).collect(),
            cost: outcome.cost,
        })
    }

    /// Collective.
    fn check(&self, world: &World) -> Result<()> {
        let mut hasher = DefaultHasher::new();
        (format!("{:?}", (&self.settings, self.partition)), &self.graph).hash(&mut hasher);
        let digests = world.share(&hasher.finish());
        self.settings.validate()?;
        if let Some(rank) = digests.iter().position(|&digest| digest != digests[0]) {
            refuse!(Setting: "ranks 0 and {rank} have different `settings`, `partition` or `graph`");
        } else if self.threads == Some(0) {
            refuse!(Setting: "`threads` must be 1 or more");
        } else if let Some(nodes) =
            self.graph.as_ref().map(Graph::nodes).filter(|&nodes| nodes < world.size())
        {
            refuse!(Setting: "there are {} ranks but the `graph` has only {nodes} nodes", world.size());
        }
        Ok(())
    }

    fn thread_count(&self, world: &World) -> usize {
        self.threads.unwrap_or_else(|| match rayon::current_thread_index() {
            _ if world.size() > 1 => 1,
            Some(_) => rayon::current_num_threads(),
            None => std::thread::available_parallelism().map_or(1, usize::from),
        })
    }
}
