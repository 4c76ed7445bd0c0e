//! `working-set`, `first-order` and `auto`: the *global* methods, which sum over all nodes at every
//! step. The manual calls them the methods without a graph. This file adds to [`Auto`] a history, the step limit and the paper's stopping test.

use super::auto::{Auto, Report};
use super::context::{Context, Request};
use super::cost::Costs;
use super::history::{Candidate, Ending, History, Termination};
use super::method::{Method, Outline};
use super::outcome::{Progress, Status};
use super::path::tall_start;
use super::runs::{self, Run};
use super::settings::{Algorithm, Finish, Settings};
use super::state::RunState;
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Preparation};

pub struct Global;

impl Method for Global {
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        let algorithm = settings.algorithm;
        if settings.finish == Finish::Off {
            refuse!(Setting: "{algorithm} is the finish alone, so it cannot take `finish` off; use d-admm");
        }
        if settings.finish == Finish::Private && algorithm != Algorithm::FirstOrder {
            refuse!(Setting: "{algorithm} may send columns, so it cannot take `finish` private; use d-admm or first-order");
        }
        if algorithm == Algorithm::WorkingSet && !outline.is_separable {
            refuse!(Setting: "working-set cannot take groups, a complex x or `joint`; use auto");
        }
        Ok(())
    }

    fn route(&self) -> Route {
        Route::Collectives
    }

    fn preparation(&self, outline: Outline, _: &Settings) -> Preparation {
        if outline.fit.is_exact() { Preparation::Equilibrate } else { Preparation::None }
    }

    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>> {
        let costs = Costs::measure(context.a);
        let checkpoint = runs::load(context, instances)?;
        let start = match instances {
            [only] if checkpoint.runs.is_empty() => tall_start(context, *only),
            _ => None,
        };
        runs::drive(context, instances, checkpoint, |instance, saved| {
            let instance = Instance { start: instance.start.or(start.as_ref()), ..instance };
            let (history, state) = saved.unwrap_or_default();
            GlobalRun::start(context, instance, costs, history, state)
        })
    }
}

/// The run of a global method for one right-hand side.
struct GlobalRun<'a> {
    context: Context<'a>,
    instance: Instance<'a>,
    solver: Auto<'a>,
    /// It holds a best pair only once the run has reached the reference.
    history: History,
    /// The number of steps so far, counting those before the run was resumed.
    steps: usize,
    end: Option<Termination>,
}

impl<'a> GlobalRun<'a> {
    /// Goes on from a saved history and state, which are empty for a new run. If the state does not
    /// hold a solver, a new one starts from the saved best pair. Collective.
    fn start(
        context: Context<'a>,
        mut instance: Instance<'a>,
        costs: Costs,
        mut history: History,
        mut state: RunState,
    ) -> Self {
        let settings = context.settings;
        let saved_best = history.best.take();
        let mut restored = None;
        if saved_best.is_some() {
            instance.start = None;
            restored = Auto::restore(instance, settings, &mut state.snapshot);
        }
        let solver = restored.unwrap_or_else(|| Auto::begin(instance, settings, costs, saved_best));
        Self { context, instance, solver, history, steps: state.shared.step, end: None }
    }

    /// True if this run stands in for a decentralised method. Its steps are then reported as the
    /// rounds of a finish, and have no limit.
    fn is_finish(&self) -> bool {
        self.context.settings.algorithm.is_decentralised()
    }

    fn steps_left(&self) -> usize {
        self.context.settings.global_step_limit().saturating_sub(self.steps)
    }

    /// The most steps that the next piece of work may take.
    fn steps_allowed(&self) -> usize {
        // The paper's stopping test looks at every step.
        let tests_every_step = self.context.settings.stop_at_error.is_some();
        if tests_every_step { self.steps_left().min(1) } else { self.steps_left() }
    }

    /// Records a piece of work that took `new_steps` steps, and decides whether the run has ended.
    fn act_on(&mut self, report: Report, new_steps: usize) {
        self.steps += new_steps;
        let mut progress = Progress::default();
        match report {
            Report::Open(figures) => progress.figures = figures,
            Report::Ended(termination) => self.end = Some(termination),
        }
        if new_steps > 0 {
            progress.error = self.compare_with_reference();
        }
        // `close` makes the entry for a final answer.
        let has_final_answer = self.end.is_some_and(|end| !end.status.is_unfinished());
        if !has_final_answer && (progress.figures.is_some() || progress.error.is_some()) {
            self.record(progress);
        }
        if self.end.is_none() && self.steps_left() == 0 {
            self.end = Some(Status::StepLimit.into());
        }
    }

    /// Makes the paper's stopping test, if it was asked for, and returns the error of the latest x.
    /// The run ends if that error is small enough. Collective.
    fn compare_with_reference(&mut self) -> Option<f64> {
        let target = self.context.settings.stop_at_error?;
        let (pair, by) = self.solver.estimate()?;
        let error = self.instance.error(&pair.x)?;
        if error <= target {
            self.history.accept(Candidate::measure(self.instance, pair, by));
            self.end = Some(Status::ReferenceReached.into());
        }
        Some(error)
    }

    /// Adds an entry to the history, with the present step.
    fn record(&mut self, mut progress: Progress) {
        if self.is_finish() {
            progress.round = self.steps;
        } else {
            progress.step = self.steps;
        }
        self.history.record(self.context, self.instance, progress);
    }
}

impl Run for GlobalRun<'_> {
    fn advance(runs: &mut [&mut Self]) -> Request {
        let steps_allowed: Vec<_> = runs.iter().map(|run| run.steps_allowed()).collect();
        let steps_before: Vec<_> = runs.iter().map(|run| run.solver.steps()).collect();
        let mut solvers: Vec<_> = runs.iter_mut().map(|run| &mut run.solver).collect();
        let reports = Auto::advance_together(&mut solvers, &|k| steps_allowed[k]);
        for (k, run) in runs.iter_mut().enumerate() {
            run.act_on(reports[k], run.solver.steps() - steps_before[k]);
        }
        runs[0].context.agreed_request()
    }

    fn end(&self) -> Option<Termination> {
        self.end
    }

    fn is_last_state(&self) -> bool {
        self.steps_left() == 0
    }

    fn state(&mut self) -> RunState {
        let network = self.instance.a.network;
        let zero = || network.unmetered(|| Candidate::zero(self.instance, Algorithm::Auto));
        let best = self.solver.best_measured().unwrap_or_else(zero);
        let mut state =
            runs::state_of(self.instance, self.steps, &self.history.entries, Some(&best));
        self.solver.save(&mut state.snapshot);
        state
    }

    fn close(mut self, termination: Termination) -> Ending {
        let best = self.history.best.take().unwrap_or_else(|| self.solver.answer());
        let figures = Some(best.certificate.figures());
        let error = self.instance.error(&best.pair.x);
        // The answer's measured figures replace any estimates for the same step.
        self.history.entries.pop_if(|last| last.step + last.round == self.steps);
        self.record(Progress { figures, error, ..Progress::default() });
        self.history.accept(best);
        let steps = if self.is_finish() { 0 } else { self.steps };
        let ending = self.history.close(termination, steps, self.context.settings);
        Ending { is_ill_conditioned: self.solver.is_ill_conditioned(), ..ending }
    }
}
