//! The methods that solve for one λ after another, behind one interface.

use crate::problem::{Fit, Instance, Pair};
use crate::solver::analysis::{AnalysisRun, Operators};
use crate::solver::auto::Auto;
use crate::solver::context::Context;
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Ending, History, Termination};
use crate::solver::runs::{self, Run};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::state::RunState;

/// A solver that can go on from its answer for one λ to the next. All its functions are collective.
pub trait PointSolver {
    /// Does a bounded piece of work, and says why the solve has ended if it has.
    fn advance(&mut self) -> Option<Termination>;

    /// What a checkpoint must hold for the solve to go on from here.
    fn state(&mut self) -> RunState;

    /// Ends the solve for the present λ.
    fn close(&mut self, termination: Termination) -> Ending;

    /// Begins the solve for another λ, from the answer that [`PointSolver::close`] gave.
    fn retarget(&mut self, lambda: f64);
}

/// `auto`, which solves every problem that is not in the analysis form.
pub struct AutoSolver<'a> {
    instance: Instance<'a>,
    settings: &'a Settings,
    auto: Auto<'a>,
}

impl<'a> AutoSolver<'a> {
    /// Goes on from the `saved` solve, if there is one.
    pub fn start(
        instance: Instance<'a>,
        settings: &'a Settings,
        costs: Costs,
        saved: Option<RunState>,
    ) -> Self {
        let auto = match saved {
            None => Auto::begin(instance, settings, costs, None),
            Some(mut state) => {
                let best = runs::take_history(instance, &mut state).best;
                Auto::restore(instance, settings, &mut state.snapshot)
                    .unwrap_or_else(|| Auto::begin(instance, settings, costs, best))
            }
        };
        Self { instance, settings, auto }
    }
}

impl PointSolver for AutoSolver<'_> {
    fn advance(&mut self) -> Option<Termination> {
        // A poll that fails ends the call after one piece of work.
        self.auto.run(self.settings.global_step_limit(), |_| Err(())).ok()
    }

    fn state(&mut self) -> RunState {
        let mut state = runs::state_of(self.instance, 0, &[], self.auto.best_measured().as_ref());
        self.auto.save(&mut state.snapshot);
        state
    }

    fn close(&mut self, termination: Termination) -> Ending {
        History::of(self.auto.answer()).close(termination, self.auto.steps(), self.settings)
    }

    fn retarget(&mut self, lambda: f64) {
        self.instance.fit = Fit::Lambda(lambda);
        self.auto.retarget(lambda);
    }
}

/// The method for the analysis form. Each λ has a run of its own.
pub struct AnalysisSolver<'a> {
    context: Context<'a>,
    instance: Instance<'a>,
    operators: &'a Operators<'a>,
    /// The run for the present λ, until it is closed.
    run: Option<AnalysisRun<'a>>,
    /// The answer of the run that was last closed.
    answer: Pair,
}

impl<'a> AnalysisSolver<'a> {
    /// Goes on from the `saved` solve, if there is one.
    pub fn start(
        context: Context<'a>,
        instance: Instance<'a>,
        operators: &'a Operators<'a>,
        saved: Option<RunState>,
    ) -> Self {
        let history_of = |mut state| (runs::take_history(instance, &mut state), state);
        let (history, state) = saved.map(history_of).unwrap_or_default();
        let run = AnalysisRun::start(context, instance, operators, history, state);
        Self { context, instance, operators, run: Some(run), answer: Pair::default() }
    }

    fn open_run(&mut self) -> &mut AnalysisRun<'a> {
        self.run.as_mut().expect("a solve is under way")
    }
}

impl PointSolver for AnalysisSolver<'_> {
    fn advance(&mut self) -> Option<Termination> {
        let run = self.open_run();
        AnalysisRun::advance(&mut [&mut *run]);
        run.end()
    }

    fn state(&mut self) -> RunState {
        self.open_run().state()
    }

    fn close(&mut self, termination: Termination) -> Ending {
        let ending = self.run.take().expect("a solve is under way").close(termination);
        self.answer.clone_from(&ending.best.pair);
        ending
    }

    fn retarget(&mut self, lambda: f64) {
        self.instance.fit = Fit::Lambda(lambda);
        let Self { context, instance, operators, .. } = *self;
        let start = std::mem::take(&mut self.answer);
        let history = History::of(Candidate::measure(instance, start, Algorithm::FirstOrder));
        self.run =
            Some(AnalysisRun::start(context, instance, operators, history, RunState::default()));
    }
}
