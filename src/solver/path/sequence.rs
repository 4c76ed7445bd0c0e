//! Solving for one λ after another, and saving and resuming that work.

use std::ops::Range;

use crate::error::Result;
use crate::problem::{Distributed, Fit, Instance};
use crate::solver::auto::Auto;
use crate::solver::conclusion::{conclude, finalize_dual};
use crate::solver::context::{Context, Request};
use crate::solver::cost::Costs;
use crate::solver::history::{Ending, History};
use crate::solver::outcome::Status;
use crate::solver::runs;
use crate::solver::state::{PathPoint, PathState, RunState, State};

/// A path while it is being followed. All its functions that solve or save are collective.
pub struct PathSolver<'a> {
    pub context: Context<'a>,
    pub costs: Costs,
    /// The values of λ, and the points and held-out errors so far.
    pub found: PathState,
    /// For each point so far, the rank's entries of y.
    pub y: Vec<Vec<f64>>,
    /// The status of the path, once the time limit or an interrupt has stopped it.
    pub stop: Option<Status>,
    /// The columns whose nonzeros this rank keeps for each point.
    owned_columns: Range<usize>,
    /// The user's tolerance, which may be looser than that of the context.
    user_tol: f64,
    /// The solve that was under way at the checkpoint, until it is resumed.
    interrupted_solve: Option<RunState>,
    on_solved: &'a dyn Fn(usize),
}

impl<'a> PathSolver<'a> {
    /// Goes on from the checkpoint if there is one, and otherwise starts with nothing found.
    pub fn resume(
        context: Context<'a>,
        whole: Instance,
        owned_columns: Range<usize>,
        user_tol: f64,
        on_solved: &'a dyn Fn(usize),
    ) -> Result<Self> {
        let saved = runs::load(context, &[whole])?.runs.remove(&0);
        let mut solver = Self {
            context,
            costs: Costs::measure(whole.a),
            found: PathState::default(),
            y: Vec::new(),
            stop: None,
            owned_columns,
            user_tol,
            interrupted_solve: None,
            on_solved,
        };
        if let Some(mut run) = saved {
            solver.take_points_from(&mut run);
            solver.interrupted_solve = Some(run);
        }
        Ok(solver)
    }

    /// Finds the points that are still missing.
    pub fn solve_points(&mut self, whole: Instance) -> Result<()> {
        let lambdas = self.found.lambdas[self.found.points.len()..].to_vec();
        self.solve_sequence(whole, &lambdas, Self::add_point)
    }

    /// Solves for each λ in turn until it is stopped, and hands each ending to `record`.
    pub fn solve_sequence(
        &mut self,
        instance: Instance,
        lambdas: &[f64],
        record: impl Fn(&mut Self, Instance, Ending),
    ) -> Result<()> {
        if lambdas.is_empty() || self.stop.is_some() {
            return Ok(());
        }
        let with_lambda = |lambda| Instance { fit: Fit::Lambda(lambda), ..instance };
        let mut solver = self.start_solver(with_lambda(lambdas[0]));
        for (l, &lambda) in lambdas.iter().enumerate() {
            let instance = with_lambda(lambda);
            // A solve that ends within one piece of work never asks whether to stop, so the path
            // asks between solves.
            let stop = if l > 0 { self.poll(instance, &mut solver)? } else { None };
            let ending = self.solve(instance, &mut solver, stop)?;
            if self.stop.is_some() {
                record(self, instance, ending);
                break;
            }
            // The solver moves to the next λ before the ending is recorded, since that frees the
            // memory of the method that is not needed.
            if let Some(&next) = lambdas.get(l + 1) {
                solver.retarget(next);
            }
            record(self, instance, ending);
            (self.on_solved)(self.found.points.len() + self.found.errors.len());
        }
        Ok(())
    }

    /// The solver that was interrupted, if there is one, and otherwise a new one.
    fn start_solver<'s>(&mut self, instance: Instance<'s>) -> Auto<'s> {
        let settings = self.context.settings;
        let Some(mut state) = self.interrupted_solve.take() else {
            return Auto::begin(instance, settings, self.costs, None);
        };
        let best = runs::take_history(instance, &mut state).best;
        Auto::restore(instance, settings, &mut state.snapshot)
            .unwrap_or_else(|| Auto::begin(instance, settings, self.costs, best))
    }

    /// Solves for one λ. If there is already a reason to `stop`, it only measures the start.
    fn solve(
        &mut self,
        instance: Instance,
        solver: &mut Auto,
        stop: Option<Status>,
    ) -> Result<Ending> {
        let settings = self.context.settings;
        let termination = match stop {
            Some(status) => status.into(),
            None => {
                solver.run(settings.global_step_limit(), |solver| self.poll(instance, solver))?
            }
        };
        Ok(History::of(solver.answer()).close(termination, solver.steps(), settings))
    }

    /// Saves a checkpoint if any rank asks to save or to stop. Returns a status if it must stop.
    fn poll(&mut self, instance: Instance, solver: &mut Auto) -> Result<Option<Status>> {
        let request = self.context.agreed_request();
        if request != Request::Continue {
            self.save(instance, solver)?;
        }
        self.stop = request.status();
        Ok(self.stop)
    }

    /// Writes a checkpoint, if the run keeps any. The points are moved into the state and back
    /// again, since a copy of them could be large.
    fn save(&mut self, instance: Instance, solver: &mut Auto) -> Result<()> {
        let Some(checkpoints) = self.context.observer.checkpoints else { return Ok(()) };
        let mut run = runs::state_of(instance, 0, &[], solver.best_measured().as_ref());
        solver.save(&mut run.snapshot);
        self.move_points_to(&mut run);
        let mut state = State { traffic: instance.a.network.traffic(), runs: [(0, run)].into() };
        let saved = runs::save(checkpoints, instance.a, &state);
        self.take_points_from(state.runs.get_mut(&0).expect("the run was just put there"));
        saved
    }

    fn move_points_to(&mut self, run: &mut RunState) {
        run.shared.path = Some(std::mem::take(&mut self.found));
        for (point, y) in self.y.drain(..).enumerate() {
            run.snapshot.rows.insert(saved_y_name(point), y);
        }
    }

    fn take_points_from(&mut self, run: &mut RunState) {
        self.found = run.shared.path.take().unwrap_or_default();
        while let Some(y) = run.snapshot.rows.remove(&saved_y_name(self.y.len())) {
            self.y.push(y);
        }
    }

    /// Takes an ending back to the user's problem, and makes it the next point.
    pub fn add_point(&mut self, instance: Instance, mut ending: Ending) {
        finalize_dual(&mut ending, instance.a);
        conclude(&mut ending, self.context, instance, self.user_tol);
        let summary = ending.summary(instance);
        let x = nonzeros_among(self.owned_columns.clone(), instance.a, &ending.best.pair.x);
        self.found.points.push(PathPoint { summary, x });
        self.y.push(ending.best.pair.y);
    }

    /// The worst status of all solves so far.
    pub fn worst_status(&self) -> Status {
        let of_points = self.found.points.iter().map(|point| point.summary.status);
        of_points.chain(self.found.fold_status).chain(self.stop).max().unwrap_or(Status::Optimal)
    }
}

/// The name of a point's y in a snapshot. It is part of the checkpoint format.
fn saved_y_name(point: usize) -> String {
    format!("path/{point}")
}

/// The column and the value of each nonzero among these `columns`, from the rank's entries of x.
fn nonzeros_among(columns: Range<usize>, a: &Distributed, x: &[f64]) -> Vec<(usize, f64)> {
    let entries = columns.map(|column| (column, x[column - a.region.columns.start]));
    entries.filter(|&(_, value)| value != 0.0).collect()
}
