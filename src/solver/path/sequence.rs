//! Solving for one λ after another, and saving and resuming that work.

use std::cell::OnceCell;

use super::dual::Answer;
use super::point_solver::{AnalysisSolver, AutoSolver, PointSolver};
use super::points::Points;
use super::tall::{Factor, compressed_settings};
use crate::error::Result;
use crate::problem::{Distributed, Fit, Instance, Pair};
use crate::solver::analysis::Operators;
use crate::solver::context::{Context, Request};
use crate::solver::cost::Costs;
use crate::solver::history::{Ending, Termination};
use crate::solver::outcome::Status;
use crate::solver::runs;
use crate::solver::state::{RunState, State};

/// A path while it is being followed. All its functions that solve or save are collective.
pub struct PathSolver<'a> {
    pub context: Context<'a>,
    /// The values of λ, and the points and held-out errors so far.
    pub points: Points<'a>,
    /// The status of the path, once the time limit or an interrupt has stopped it.
    pub stop: Option<Status>,
    /// The costs of work with A, which are measured only if some solve needs A itself.
    costs: OnceCell<Costs>,
    /// The solve that was under way at the checkpoint, until it is resumed.
    interrupted_solve: Option<RunState>,
    on_solved: &'a dyn Fn(usize),
}

/// Whether a checkpoint can hold a solve that is under way.
#[derive(Clone, Copy, PartialEq)]
enum Saving {
    /// It holds the solver's state as well as the points.
    WithSolver,
    /// It holds only the points, since the solver works on a compressed problem.
    PointsOnly,
}

impl<'a> PathSolver<'a> {
    /// Goes on from the checkpoint if there is one, and otherwise starts with nothing found.
    pub fn resume(
        context: Context<'a>,
        whole: Instance,
        mut points: Points<'a>,
        on_solved: &'a dyn Fn(usize),
    ) -> Result<Self> {
        let mut interrupted_solve = runs::load(context, &[whole])?.runs.remove(&0);
        if let Some(run) = &mut interrupted_solve {
            points.take_from(run);
        }
        Ok(Self {
            context,
            points,
            stop: None,
            costs: OnceCell::new(),
            interrupted_solve,
            on_solved,
        })
    }

    /// Collective.
    pub fn costs(&self) -> Costs {
        *self.costs.get_or_init(|| Costs::measure(self.context.a))
    }

    /// Finds the points that are still missing, from the compressed problem as far as that proves them.
    pub fn solve_points(
        &mut self,
        whole: Instance,
        factor: Option<&Factor>,
        mut start: Option<Pair>,
    ) -> Result<()> {
        if let Some(factor) = factor {
            let lambdas = self.points.missing_lambdas();
            let instance = Instance { start: start.as_ref(), ..whole };
            start = self.solve_compressed(instance, factor, &lambdas, |solver, answer| {
                solver.points.add(answer);
            })?;
        }
        let lambdas = self.points.missing_lambdas();
        let instance = Instance { start: start.as_ref(), ..whole };
        self.solve_sequence(instance, &lambdas, |solver, instance, ending| {
            solver.points.conclude_and_add(solver.context, instance, ending)
        })
    }

    /// Solves for each λ in turn until it is stopped, and hands each ending to `record`.
    pub fn solve_sequence(
        &mut self,
        instance: Instance,
        lambdas: &[f64],
        record: impl Fn(&mut Self, Instance, Ending) -> Result<()>,
    ) -> Result<()> {
        if lambdas.is_empty() || self.stop.is_some() {
            return Ok(());
        }
        let context = self.context;
        let first = Instance { fit: Fit::Lambda(lambdas[0]), ..instance };
        let saved = self.interrupted_solve.take();
        let operators = instance.analysis.map(|analysis| Operators::new(instance.a, analysis));
        let mut solver: Box<dyn PointSolver> = match &operators {
            Some(operators) => Box::new(AnalysisSolver::start(context, first, operators, saved)),
            None => Box::new(AutoSolver::start(first, context.settings, self.costs(), saved)),
        };
        for (l, &lambda) in lambdas.iter().enumerate() {
            let ending = self.solve(&mut *solver, instance.a, Saving::WithSolver, l == 0)?;
            // The solver moves to the next λ before the ending is recorded, since that frees the
            // memory of the method that is not needed.
            if let Some(&next) = lambdas.get(l + 1).filter(|_| self.stop.is_none()) {
                solver.retarget(next);
            }
            record(self, Instance { fit: Fit::Lambda(lambda), ..instance }, ending)?;
            if self.stop.is_some() {
                break;
            }
            (self.on_solved)(self.points.solves());
        }
        Ok(())
    }

    /// Solves the compressed problem for each λ in turn, and hands each answer to `record`. It ends at the
    /// first λ that it cannot prove for the user's data, and returns a start for that solve.
    pub fn solve_compressed(
        &mut self,
        whole: Instance,
        factor: &Factor,
        lambdas: &[f64],
        record: impl Fn(&mut Self, Answer),
    ) -> Result<Option<Pair>> {
        if lambdas.is_empty() || self.stop.is_some() {
            return Ok(None);
        }
        let Context { a, settings, .. } = self.context;
        let tighter = compressed_settings(settings);
        let start = whole.start.map(|start| Pair::new(start.x.clone(), Vec::new()));
        factor.with_instance(Instance { start: start.as_ref(), ..whole }, |compressed| {
            let with_lambda = |lambda| Instance { fit: Fit::Lambda(lambda), ..compressed };
            let costs = Costs::measure(compressed.a);
            let mut solver = AutoSolver::start(with_lambda(lambdas[0]), &tighter, costs, None);
            for (l, &lambda) in lambdas.iter().enumerate() {
                if l > 0 {
                    solver.retarget(lambda);
                }
                let ending = self.solve(&mut solver, a, Saving::PointsOnly, l == 0)?;
                let answer = factor.answer(with_lambda(lambda), &ending, self.points.tol);
                if !answer.is_proved() && self.stop.is_none() {
                    log::info!("the inner products give no proof at λ = {lambda:e}, so A is used");
                    return Ok(Some(Pair::new(ending.best.pair.x, Vec::new())));
                }
                self.interrupted_solve = None;
                record(self, answer);
                if self.stop.is_some() {
                    break;
                }
                (self.on_solved)(self.points.solves());
            }
            Ok(None)
        })
    }

    /// Solves for the solver's present λ. `a` is the user's A, with any rows masked.
    fn solve(
        &mut self,
        solver: &mut dyn PointSolver,
        a: &Distributed,
        saving: Saving,
        is_first: bool,
    ) -> Result<Ending> {
        // A solve that ends within one piece of work never asks whether to stop, so the path asks between
        // solves too.
        let mut request = if is_first { Request::Continue } else { self.context.agreed_request() };
        let termination = loop {
            if request != Request::Continue {
                self.save(solver, a, saving)?;
            }
            self.stop = request.status();
            if let Some(end) = self.stop.map(Termination::from).or_else(|| solver.advance()) {
                break end;
            }
            request = match saving {
                Saving::WithSolver => self.context.agreed_request(),
                Saving::PointsOnly => self.request_during_unsaved_work(),
            };
        };
        Ok(solver.close(termination))
    }

    /// Asks the ranks whether to stop, during work that a checkpoint cannot hold. A run with checkpoints
    /// ignores the time limit here, or a chain of short jobs would never get further.
    pub fn request_during_unsaved_work(&self) -> Request {
        let has_checkpoints = self.context.observer.checkpoints.is_some();
        match self.context.agreed_request() {
            Request::Save => Request::Continue,
            Request::TimeLimit if has_checkpoints => Request::Continue,
            request => request,
        }
    }

    /// Writes a checkpoint, if the run keeps any. The points are moved into the state and back
    /// again, since a copy of them could be large.
    fn save(
        &mut self,
        solver: &mut dyn PointSolver,
        a: &Distributed,
        saving: Saving,
    ) -> Result<()> {
        let Some(checkpoints) = self.context.observer.checkpoints else { return Ok(()) };
        let mut run = match saving {
            Saving::WithSolver => solver.state(),
            Saving::PointsOnly => RunState::default(),
        };
        self.points.move_to(&mut run);
        let mut state = State { traffic: a.network.traffic(), runs: [(0, run)].into() };
        let saved = runs::save(checkpoints, a, &state);
        self.points.take_from(state.runs.get_mut(&0).expect("the run was just put there"));
        saved
    }

    /// The worst status of all solves so far.
    pub fn worst_status(&self) -> Status {
        let found = &self.points.found;
        let of_points = found.points.iter().map(|point| point.summary.status);
        of_points.chain(found.fold_status).chain(self.stop).max().unwrap_or(Status::Optimal)
    }
}
