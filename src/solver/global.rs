//! `working-set`, `first-order` and `auto`: the methods that sum over all nodes at every step.

use super::auto::Auto;
use super::context::{Context, Request};
use super::cost::Costs;
use super::history::{Candidate, Ending, History, Verdict};
use super::method::{Method, Outline};
use super::outcome::{Cause, Progress, Status};
use super::runs::{self, Run};
use super::settings::{Algorithm, Finish, Settings};
use super::state::RunState;
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Preparation};

pub struct Global;

impl Method for Global {
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        if settings.finish == Finish::Off {
            refuse!(Setting: "{} is the finish alone, so it cannot take `finish` off; use d-admm", settings.algorithm);
        } else if settings.finish == Finish::Private && settings.algorithm != Algorithm::FirstOrder
        {
            refuse!(Setting: "{} may send columns, so it cannot take `finish` private; use d-admm or first-order", settings.algorithm);
        } else if settings.algorithm == Algorithm::WorkingSet && !outline.is_separable {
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
        let (costs, settings) = (Costs::measure(context.a), context.settings);
        runs::drive(context, instances, runs::load(context, instances)?, |instance, saved| {
            let (mut history, mut state) = saved.unwrap_or_default();
            let start = history.best.take();
            let solver = state
                .shared
                .best
                .and_then(|_| Auto::restore(instance, settings.tol, &mut state.snapshot));
            let instance =
                Instance { start: instance.start.filter(|_| start.is_none()), ..instance };
            let solver = solver.unwrap_or_else(|| {
                Auto::begin(instance, settings.tol, settings.global_method(), costs, start)
            });
            GlobalRun { context, instance, solver, history, steps: state.shared.step, end: None }
        })
    }
}

struct GlobalRun<'a> {
    context: Context<'a>,
    instance: Instance<'a>,
    solver: Auto<'a>,
    history: History,
    steps: usize,
    end: Option<(Status, Option<Cause>)>,
}

impl GlobalRun<'_> {
    /// In place of a decentralised method, its steps are those of a finish, and have no limit.
    fn is_finish(&self) -> bool {
        self.context.settings.algorithm.is_decentralised()
    }

    fn steps_left(&self) -> usize {
        self.context.settings.global_step_limit().saturating_sub(self.steps)
    }

    fn judge(&mut self, verdict: Verdict, steps: usize) {
        let (instance, mut progress) = (self.instance, Progress::default());
        let mut best = None;
        match verdict {
            Verdict::Optimal(candidate) => best = Some((Status::Optimal, candidate)),
            Verdict::Infeasible(candidate) => best = Some((Status::Infeasible, candidate)),
            Verdict::Stuck(cause) => self.end = Some((Status::Stalled, Some(cause))),
            Verdict::Open(figures) => progress.figures = figures,
        }
        self.steps += steps;
        if let Some(target) = self.context.settings.stop_at_error.filter(|_| steps > 0) {
            let latest = best
                .as_ref()
                .map(|(_, best)| (best.pair.clone(), best.by))
                .or_else(|| self.solver.estimate());
            progress.error = latest.as_ref().and_then(|(pair, _)| instance.error(&pair.x));
            if let Some((pair, by)) =
                latest.filter(|_| progress.error.is_some_and(|error| error <= target))
            {
                best = Some((Status::ReferenceReached, Candidate::measure(instance, pair, by)));
            }
        }
        if let Some((status, best)) = best {
            self.history.accept(best);
            self.end = Some((status, None));
        } else if progress.figures.is_some() || progress.error.is_some() {
            self.record(progress);
        }
        if self.steps_left() == 0 {
            self.end.get_or_insert((Status::StepLimit, None));
        }
    }

    fn record(&mut self, progress: Progress) {
        let (step, round) = if self.is_finish() { (0, self.steps) } else { (self.steps, 0) };
        self.history.record(self.context, self.instance, Progress { step, round, ..progress });
    }
}

impl Run for GlobalRun<'_> {
    fn advance(runs: &mut [&mut Self]) -> Request {
        let context = runs[0].context;
        // The paper's stopping test looks at every step.
        let most = if context.settings.stop_at_error.is_some() { 1 } else { usize::MAX };
        let steps: Vec<_> = runs.iter().map(|run| run.steps_left().min(most)).collect();
        let before: Vec<_> = runs.iter().map(|run| run.solver.steps()).collect();
        let verdicts =
            Auto::advance(&mut Vec::from_iter(runs.iter_mut().map(|run| &mut run.solver)), &|k| {
                steps[k]
            });
        for ((run, verdict), before) in runs.iter_mut().zip(verdicts).zip(before) {
            run.judge(verdict, run.solver.steps() - before);
        }
        context.agreed_request()
    }

    fn end(&self) -> Option<(Status, Option<Cause>)> {
        self.end
    }

    fn is_last_state(&self) -> bool {
        self.steps_left() == 0
    }

    fn state(&mut self) -> RunState {
        let network = self.instance.a.network;
        let best = self.solver.best.clone().unwrap_or_else(|| {
            network.unmetered(|| Candidate::zero(self.instance, Algorithm::Auto))
        });
        let mut state =
            runs::state_of(self.instance, self.steps, &self.history.entries, Some(&best));
        self.solver.save(&mut state.snapshot);
        state
    }

    fn close(mut self, status: Status, cause: Option<Cause>) -> Ending {
        if self.history.best.is_none() {
            self.solver.measure_latest();
            self.history.accept(self.solver.best().clone());
        }
        let best = self.history.best.as_ref().expect("it has just been set");
        let (figures, error) =
            (Some(best.certificate.figures()), self.instance.error(&best.pair.x));
        self.history.entries.pop_if(|last| last.step + last.round == self.steps);
        self.record(Progress { figures, error, ..Progress::default() });
        let steps = if self.is_finish() { 0 } else { self.steps };
        Ending {
            is_ill_conditioned: self.solver.is_ill_conditioned(),
            ..self.history.close(status, cause, steps, self.context.settings)
        }
    }
}
