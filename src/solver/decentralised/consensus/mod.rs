//! One run of a decentralised method, for one right-hand side.
//!
//! The nodes take a few steps ([`stepping`]), and then make a check ([`check`]). A check may end
//! the run, retune its parameters, or hand it over to the finish ([`finishing`]). After any check,
//! the run can be saved ([`saved`]).
//!
//! With the setting `stop_at_error`, the run ends by the paper's test and not by a proof: it stops
//! once x is near enough to a known answer, the *reference*.

mod check;
mod finishing;
mod saved;
mod stepping;

use super::finish::Finisher;
use super::local::LocalSetup;
use super::methods::{self, Node, Step};
use super::tuning::Tuning;
use crate::network::Exchange;
use crate::problem::{Instance, Pair, Partition};
use crate::solver::context::{Context, Deadline, Request};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Ending, History, Termination};
use crate::solver::outcome::{Progress, Status};
use crate::solver::runs::Run;
use crate::solver::state::RunState;

/// The fewest steps from one check to the next. The first check comes after this many.
pub const MIN_CHECK_INTERVAL: usize = 5;
/// The most steps from one check to the next.
const MAX_CHECK_INTERVAL: usize = 20;

pub struct Consensus<'a> {
    context: Context<'a>,
    instance: Instance<'a>,
    /// The estimates of the hosted nodes and of their neighbours.
    exchange: Exchange<'a>,
    nodes: Vec<Node<'a>>,
    method: Box<dyn Step>,
    tuning: Tuning<'a>,
    history: History,
    /// The number of steps taken so far.
    step: usize,
    /// The step after which the next check comes.
    next_check: usize,
    /// False if the last check was brought forward, so that a longer run would not have made it.
    is_on_schedule: bool,
    /// The number of steps that take about [`Deadline::GRACE`] seconds, as far as is known.
    steps_per_poll: usize,
    /// The costs that the finish needs, or `None` if the run has no finish.
    finish_costs: Option<Costs>,
    /// True if the finish is to start at the next check.
    is_finish_due: bool,
    /// The finish, while it is under way.
    finisher: Option<Finisher<'a>>,
    /// True if the finish has found that doubles are not enough for the active-set method.
    is_ill_conditioned: bool,
    /// How the run has ended, if it has.
    end: Option<Termination>,
}

impl Run for Consensus<'_> {
    /// The runs take their steps one run after another, and then finish together.
    fn advance(runs: &mut [&mut Self]) -> Request {
        match runs.iter_mut().find(|run| run.finisher.is_none()) {
            Some(run) => run.step_and_check(),
            None => Self::advance_finishes(runs),
        }
    }

    fn end(&self) -> Option<Termination> {
        self.end
    }

    fn is_last_state(&self) -> bool {
        self.is_on_schedule
            && self.next_check > self.step_limit()
            && self.finisher.as_ref().is_none_or(Finisher::is_new)
    }

    fn state(&mut self) -> RunState {
        self.save()
    }

    fn close(mut self, termination: Termination) -> Ending {
        self.abandon_finish();
        let is_estimate_unmeasured = termination.status.is_unfinished() && !self.needs_checks();
        if self.history.best.is_none() || is_estimate_unmeasured {
            let candidate = match self.step {
                0 => Candidate::zero(self.instance, self.context.settings.algorithm),
                _ => self.measure_estimate(),
            };
            self.history.offer(candidate);
        }
        let ending = self.history.close(termination, self.step, self.context.settings);
        Ending { is_ill_conditioned: self.is_ill_conditioned, ..ending }
    }
}

impl<'a> Consensus<'a> {
    /// Every estimate and multiplier starts at zero. `setups` has an entry for each hosted node.
    pub fn new(
        context: Context<'a>,
        instance: Instance<'a>,
        setups: &'a [LocalSetup],
        deadline: &'a Deadline<'a>,
        finish_costs: Option<Costs>,
    ) -> Self {
        let tuning = Tuning::new(instance, context.settings);
        let length = instance.a.tiling.shared_length();
        let exchange = Exchange::new(instance.a.network, length);
        let nodes = setups.iter().enumerate().map(|(index, setup)| {
            let local = setup.local_problem(instance, index, tuning.regularization(), deadline);
            Node::new(local, length)
        });
        Self {
            context,
            instance,
            nodes: nodes.collect(),
            method: methods::start(context.settings.algorithm, tuning.is_accelerated(), &exchange),
            exchange,
            tuning,
            history: History::default(),
            step: 0,
            next_check: MIN_CHECK_INTERVAL,
            is_on_schedule: false,
            steps_per_poll: 1,
            finish_costs,
            is_finish_due: finish_costs.is_some(),
            finisher: None,
            is_ill_conditioned: false,
            end: None,
        }
    }

    /// If the user gave a start, it becomes every node's estimate. Collective.
    pub fn adopt_given_start(&mut self) {
        let settings = self.context.settings;
        let Some(given) = Candidate::given(self.instance, settings.algorithm) else { return };
        self.set_estimates(&given.pair);
        if given.is_within(settings.tol) && self.stops_on_proof() {
            self.end = Some(Status::Optimal.into());
        }
        self.history.offer(given);
    }

    /// Makes a pair's shared vector every node's estimate. Collective.
    fn set_estimates(&mut self, pair: &Pair) {
        let shared = match self.instance.a.tiling.partition {
            Partition::Row => &pair.x,
            Partition::Column => &pair.y,
        };
        self.exchange.all_at_once(&mut self.nodes, |_, _, own| own.copy_from_slice(shared));
    }

    /// True unless the run is to end by its distance from the reference.
    fn stops_on_proof(&self) -> bool {
        self.context.settings.stop_at_error.is_none()
    }

    /// False for the paper's own algorithm, which has no use for checks and so does not pay for
    /// them.
    fn needs_checks(&self) -> bool {
        self.stops_on_proof()
            || !self.tuning.is_fixed()
            || self.is_finish_due
            || self.finisher.is_some()
    }

    fn step_limit(&self) -> usize {
        self.context.settings.step_limit().unwrap_or(usize::MAX)
    }

    /// Ends the run if it has taken all its steps, unless the finish is under way.
    fn end_if_out_of_steps(&mut self) {
        if self.end.is_none() && self.finisher.is_none() && self.step >= self.step_limit() {
            self.end = Some(Status::StepLimit.into());
        }
    }

    /// Adds an entry to the history, with the present step and ρ.
    fn record(&mut self, progress: Progress) {
        let progress = Progress { step: self.step, rho: Some(self.tuning.rho()), ..progress };
        self.history.record(self.context, self.instance, progress);
    }
}
