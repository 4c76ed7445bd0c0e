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
        user_tol: f64,
        on_solved: &'a dyn Fn(usize),
    ) -> Result<Self> {
        let mut interrupted_solve = runs::load(context, &[whole])?.runs.remove(&0);
        let mut found = PathState::default();
        let mut y = Vec::new();
        if let Some(state) = &mut interrupted_solve {
            found = state.shared.path.take().unwrap_or_default();
            while let Some(next) = state.snapshot.rows.remove(&saved_y_name(y.len())) {
                y.push(next);
            }
        }
        let costs = Costs::measure(whole.a);
        Ok(Self { context, costs, found, y, stop: None, user_tol, interrupted_solve, on_solved })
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
            let ending = self.solve(instance, &mut solver)?;
            if self.stop.is_some() {
                record(self, instance, ending);
                break;
            }
            // Retargeting comes first, since it frees the memory of the method that is not needed.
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
        Auto::restore(instance, settings.tol, &mut state.snapshot)
            .unwrap_or_else(|| Auto::begin(instance, settings, self.costs, best))
    }

    /// Solves for one λ.
    fn solve(&mut self, instance: Instance, solver: &mut Auto) -> Result<Ending> {
        let settings = self.context.settings;
        let termination =
            solver.run(settings.global_step_limit(), |solver| self.poll(instance, solver))?;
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

    fn save(&self, instance: Instance, solver: &mut Auto) -> Result<()> {
        let Some(checkpoints) = self.context.observer.checkpoints else { return Ok(()) };
        let mut run = runs::state_of(instance, 0, &[], solver.best_measured().as_ref());
        run.shared.path = Some(self.found.clone());
        for (point, y) in self.y.iter().enumerate() {
            run.snapshot.rows.insert(saved_y_name(point), y.clone());
        }
        solver.save(&mut run.snapshot);
        let state = State { traffic: instance.a.network.traffic(), runs: [(0, run)].into() };
        runs::save(checkpoints, instance.a, &state)
    }

    /// Takes an ending back to the user's problem, and makes it the next point.
    pub fn add_point(&mut self, instance: Instance, mut ending: Ending) {
        finalize_dual(&mut ending, instance.a);
        conclude(&mut ending, self.context, instance, self.user_tol);
        let summary = ending.summary(instance);
        let x = gather_nonzeros(instance.a, &ending.best.pair.x);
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

/// The nonzeros of all of x with their columns, from the rank's entries. Collective, and not
/// counted as traffic.
fn gather_nonzeros(a: &Distributed, x: &[f64]) -> Vec<(usize, f64)> {
    let first = a.region.columns.start;
    let nonzeros = |columns: Range<usize>| -> Vec<_> {
        columns.filter(|&j| x[j] != 0.0).map(|j| (first + j, x[j])).collect()
    };
    a.network.unmetered(|| a.over_columns(nonzeros, Extend::extend))
}
