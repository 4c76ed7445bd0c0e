//! The front end that the command, Rust and Python all go through.
//!
//! A [`Session`] is opened with the settings, loads a problem from a [`Source`], and then solves it
//! or follows its path. On the way it refuses what does not suit the method or fit in memory, keeps
//! checkpoints, and collects warnings. Every method here is collective unless it only returns a field.

use std::borrow::Cow;
use std::cell::RefCell;
use std::path::Path;
use std::sync::atomic::AtomicBool;

use super::memory::{self, Footprint, Job};
use super::report::{PathReport, Report};
use crate::checkpoint::{CheckpointFile, SavedCut, Schedule};
use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::linalg::threads;
use crate::network::{Network, Route, World};
use crate::problem::{Allowance, HostedProblem, Share, Source, build};
use crate::solver::path::{self, Duals, KeptDuals, PathSettings};
use crate::solver::state::PathPoint;
use crate::solver::{self, Algorithm, Choice, Finish, Observer, Outcome, Progress, Settings};

/// What the user has chosen, apart from the problem. It must be the same on every rank.
pub struct Setup<'a> {
    pub world: World<'a>,
    pub settings: &'a Settings,
    /// Whether the user named a graph.
    pub names_graph: bool,
    /// Whether a graph or the nodes come with the problem, stored in its file or as a file for each.
    pub has_own_nodes: bool,
    /// Whether the problem is in the analysis form, which only the finish solves.
    pub has_analysis_form: bool,
    pub checkpoints: Option<Schedule<'a>>,
    /// Is told of each warning as it arises. The text names settings between backticks.
    pub on_warning: &'a dyn Fn(&str),
}

impl Setup<'_> {
    /// The route of the run's messages. If D-ADMM will take no step and no graph was given, nothing needs one.
    fn route(&self) -> Route {
        let needs_no_graph = self.has_analysis_form && !self.names_graph && !self.has_own_nodes;
        if needs_no_graph && self.settings.finish == Finish::On {
            Route::Collectives
        } else {
            solver::route(self.settings.algorithm)
        }
    }
}

/// How the caller follows a run, and ends it early.
#[derive(Default)]
pub struct Controls<'a> {
    /// Sees each entry of a solve's history. On a path it is called after each solve, and `step`
    /// counts the solves.
    pub on_progress: Option<&'a dyn Fn(&Progress)>,
    /// A flag that ends the run once it is raised on any rank.
    pub interrupt: Option<&'a AtomicBool>,
}

/// One solve or path, from its settings to its report.
pub struct Session<'a> {
    setup: Setup<'a>,
    graph: Cow<'a, Graph>,
    warnings: RefCell<Vec<String>>,
    /// How the latest attempt to save a checkpoint went, if there was one.
    last_save: RefCell<Option<Result<()>>>,
}

/// What [`Session::solve`] found. Each rank has its own entries of x and y.
pub struct Solved {
    pub outcome: Outcome,
    pub report: Report,
}

/// What [`Session::follow_path`] found. Each rank has its share of the nonzeros of x.
pub struct Followed {
    pub path: path::Path,
    pub report: PathReport,
}

impl<'a> Session<'a> {
    /// Validates the settings and settles the graph. `choose_graph` is called only for a method
    /// that talks along the edges of one. The other methods have a node for each rank.
    pub fn open(
        setup: Setup<'a>,
        choose_graph: impl FnOnce() -> Result<Cow<'a, Graph>>,
    ) -> Result<Self> {
        setup.settings.validate()?;
        let graph = match setup.route() {
            Route::Edges => choose_graph()?,
            Route::Collectives => Cow::Owned(Model::Ring { nodes: setup.world.size() }.build(0)?),
        };
        Ok(Self { setup, graph, warnings: RefCell::default(), last_save: RefCell::default() })
    }

    pub fn world(&self) -> &World<'a> {
        &self.setup.world
    }

    pub fn settings(&self) -> &Settings {
        self.setup.settings
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn route(&self) -> Route {
        self.setup.route()
    }

    /// Makes this rank's part of the problem, for a solve or, with `path_settings`, for a path. All that
    /// can be refused without the numbers is refused before they are read.
    pub fn load<'p>(
        &self,
        source: &dyn Source<'p>,
        path_settings: Option<&PathSettings>,
    ) -> Result<HostedProblem<'p>> {
        self.check(source, path_settings)?;
        self.warn_of_unused_settings();
        self.prepare_checkpoints()?;
        let footprint = self.footprint(source, path_settings)?;
        footprint.check(self.world())?;
        let mut problem = build(self.world(), source, self.graph.nodes())?;
        problem.storage.allowance = footprint.allowance(self.world())?;
        self.warn_of_short_memory(problem.storage.allowance);
        if let Some(path) = path_settings
            && !path.keeps_each_y(&problem.tiling, problem.storage, problem.analysis.is_some())
        {
            problem.storage.allowance.keep_y_a_residual();
        }
        Ok(problem)
    }

    /// The checkpoint that the run will continue from, if there is one.
    pub fn file_to_resume(&self) -> Option<&Path> {
        self.setup.checkpoints?.file_to_resume(self.world())
    }

    /// How A was cut in the run that this one continues, if it was along one side.
    pub fn saved_cut(&self) -> Option<SavedCut> {
        SavedCut::read(self.file_to_resume()?, self.world())
    }

    /// Whether the layout may be chosen by its cost, as far as the method and the graph go. A graph
    /// says which node owns what, and ρ and δ mean other things by rows than by columns. This is not
    /// collective.
    pub fn may_choose_layout(&self) -> bool {
        let Settings { algorithm, rho, delta, .. } = *self.settings();
        match self.route() {
            Route::Collectives => !self.setup.names_graph,
            Route::Edges => {
                let is_default =
                    algorithm == Algorithm::DAdmm && rho == Choice::Auto && delta == Choice::Auto;
                is_default && self.finish_may_leave_edges()
            }
        }
    }

    pub fn solve(&self, problem: &HostedProblem, controls: &Controls) -> Result<Solved> {
        let outcome = self.run(problem, None, controls, |network, observer| {
            solver::solve(problem, network, self.settings(), observer)
        })?;
        let mut report = Report::new(&outcome, &problem.tiling, self.graph(), self.world().size());
        report.warnings = self.warnings.take();
        Ok(Solved { outcome, report })
    }

    pub fn follow_path(
        &self,
        problem: &HostedProblem,
        path_settings: &PathSettings,
        controls: &Controls,
    ) -> Result<Followed> {
        let on_solved = |solves: usize| {
            if let Some(on_progress) = controls.on_progress {
                on_progress(&Progress { step: solves, ..Progress::default() });
            }
        };
        let path = self.run(problem, Some(path_settings), controls, |network, observer| {
            path::follow(problem, network, self.settings(), path_settings, observer, &on_solved)
        })?;
        let mut report = PathReport::new(
            &path,
            path_settings,
            &problem.tiling,
            self.graph(),
            self.world().size(),
        );
        let has_checkpoint = matches!(self.last_checkpoint(), Some(Ok(_)));
        if let Some(warning) = report.unfinished_folds(has_checkpoint) {
            self.warn(warning);
        }
        report.warnings = self.warnings.take();
        Ok(Followed { path, report })
    }

    /// Lets `task` ask for the y of each point of a path that has been followed on this problem.
    pub fn with_duals<R>(
        &self,
        problem: &HostedProblem,
        points: &[PathPoint],
        kept: &[KeptDuals],
        task: impl FnOnce(&Duals) -> R,
    ) -> R {
        task(&Duals::new(problem, &self.connect(), self.settings(), points, kept))
    }

    /// The file that the run's latest checkpoint went to, or why it could not be saved. It is
    /// `None` if the run never tried to save one.
    pub fn last_checkpoint(&self) -> Option<Result<&Path>> {
        let path = self.setup.checkpoints?.path;
        let saved = self.last_save.borrow().clone()?;
        Some(saved.map(|()| path))
    }

    fn connect(&self) -> Network<'_> {
        let network = Network::new(self.world(), self.graph(), self.route());
        if self.finish_may_leave_edges() { network.with_direct_route() } else { network }
    }

    /// Connects the nodes, and runs `task` with the caller's controls and the checkpoint file.
    fn run<R>(
        &self,
        problem: &HostedProblem,
        path_settings: Option<&PathSettings>,
        controls: &Controls,
        task: impl FnOnce(&Network, &Observer) -> Result<R>,
    ) -> Result<R> {
        let network = self.connect();
        let warn = |text| self.warn(text);
        let file = self.setup.checkpoints.as_ref().map(|schedule| {
            CheckpointFile::new(schedule, problem, &network, self.settings(), path_settings, &warn)
        });
        let observer = Observer {
            watch: controls.on_progress,
            interrupt: controls.interrupt,
            checkpoints: file.as_ref().map(|file| file as _),
        };
        let result = task(&network, &observer);
        self.last_save.replace(file.as_ref().and_then(CheckpointFile::last_save));
        result
    }

    /// True if the graph is only the default one, so that its edges stand for no real links. This is
    /// not collective.
    pub fn finish_may_leave_edges(&self) -> bool {
        let is_default_graph = !self.setup.names_graph && !self.setup.has_own_nodes;
        is_default_graph && self.route() == Route::Edges && self.settings().finish == Finish::On
    }

    /// Refuses settings that do not suit the problem.
    fn check(&self, source: &dyn Source, path_settings: Option<&PathSettings>) -> Result<()> {
        source.embedding().form.check_ridge(path_settings.is_some())?;
        let outline = memory::outline(source);
        let Some(path_settings) = path_settings else {
            return solver::check(outline, self.settings());
        };
        if source.problem_count() > 1 {
            refuse!(Setting:
                "a path takes one right-hand side, and there are {}; give one, or `joint`",
                source.problem_count()
            );
        }
        path_settings.check(outline, self.settings())
    }

    fn warn_of_unused_settings(&self) {
        if self.route() == Route::Edges {
            return;
        }
        let Settings { algorithm, rho, delta, .. } = self.settings();
        let mut unused = Vec::new();
        if self.setup.names_graph {
            unused.push("the graph");
        }
        if *rho != Choice::Auto {
            unused.push("rho");
        }
        if *delta != Choice::Auto {
            unused.push("delta");
        }
        if !unused.is_empty() {
            self.warn(format!(
                "{algorithm} has one block for each rank, and does not use {}; `algorithm` d-admm does",
                unused.join(" or ")
            ));
        }
    }

    fn prepare_checkpoints(&self) -> Result<()> {
        let Some(schedule) = &self.setup.checkpoints else { return Ok(()) };
        schedule.prepare(self.world())?;
        if !schedule.resume && schedule.has_file(self.world()) {
            let path = schedule.path.display();
            self.warn(format!("{path} will be replaced; `resume` would continue from it"));
        }
        Ok(())
    }

    /// The memory that this rank will take.
    fn footprint(
        &self,
        source: &dyn Source,
        path_settings: Option<&PathSettings>,
    ) -> Result<Footprint<'_>> {
        let world = self.world();
        let job = Job {
            settings: self.settings(),
            graph: self.graph(),
            route: self.route(),
            ranks: world.size(),
            threads: threads::count_for(usize::MAX),
            is_path: path_settings.is_some(),
            has_checkpoints: self.setup.checkpoints.is_some(),
        };
        let nodes = self.graph.nodes();
        let tiling = world.agree(source.tiling(nodes))?;
        let share = Share::new(source, tiling, world.hosting(nodes).part(world.rank()));
        share.check_size(world, source)?;
        let mut footprint = job.footprint(source, &share);
        let has_analysis_form = source.analysis().is_some();
        if let Some(path) = path_settings
            && path.keeps_each_y(&share.real_tiling, source.storage(), has_analysis_form)
        {
            footprint.keep_points(path.lambdas);
        }
        Ok(footprint)
    }

    /// Warns if the solve must do without something that it might need for its proof.
    fn warn_of_short_memory(&self, allowance: Allowance) {
        if !allowance.has_first_order {
            self.warn("there is too little memory for first-order, so the solve ends stalled if working-set cannot finish it".into());
        } else if !allowance.has_auxiliary_iterations {
            self.warn("memory is short, so first-order keeps to one iteration; it may take longer, and may stall if no x meets the constraints".into());
        }
    }

    fn warn(&self, text: String) {
        (self.setup.on_warning)(&text);
        self.warnings.borrow_mut().push(text);
    }
}
