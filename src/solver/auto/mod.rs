//! `auto`: it shares the work of a solve between the active-set and the first-order method.
//!
//! Work is counted in the unit of [`Costs`] and never timed, so every run chooses alike. The
//! active-set method goes first, as it needs the fewest passes over A. It hands over once it has
//! spent what the other would need at the least, or as soon as a forecast says that it will spend more.
//! From then on the two take *turns* of growing length, so that the better one gets a fixed share
//! of the work however wrong the forecasts were. Each starts from the best pair that the other has
//! found. A large operator, whose columns cost a product each, begins with the first-order method.
//!
//! The algorithms `working-set` and `first-order` are `auto` with only one method allowed.
//!
//! | module | its job |
//! |---|---|
//! | [`driving`] | advancing a solver, and running it until it ends |
//! | [`active_set_turn`], [`first_order_turn`] | a piece of one method's work, and what follows from it |
//! | [`handover`] | passing from one method to the other |
//! | [`scheduler`] | the budgets of the turns, and forecasts of work |
//! | [`operator_limit`] | stopping where an inexact operator allows no better answer |
//! | [`settling`] | stopping once x has nearly ceased to change |
//! | [`saved`] | checkpoints |
//!
//! # Where vectors go in and out
//!
//! | direction | functions |
//! |---|---|
//! | in | [`Auto::begin`], [`Auto::restore`] |
//! | out | [`Auto::answer`], [`Auto::best_measured`], [`Auto::estimate`], [`Auto::save`] |
//!
//! Those functions take and return vectors in the block view of A. Inside, `auto` works in the split
//! view, where there is one. Every other function takes and returns only numbers that are the same on all ranks.

mod active_set_turn;
mod driving;
mod first_order_turn;
mod handover;
mod operator_limit;
mod saved;
mod scheduler;
mod settling;

pub use driving::{Report, solve_afresh};

use super::active_set::Rounds;
use super::cost::Costs;
use super::first_order::FirstOrder;
use super::history::Candidate;
use super::settings::{Algorithm, Settings};
use crate::problem::{Fit, Instance, Pair};
use scheduler::{InnerMethod, Scheduler};
pub use settling::Settling;

/// A solve of one right-hand side. Any of its functions that computes with vectors is collective.
pub struct Auto<'a> {
    /// The problem in the split view of A.
    instance: Instance<'a>,
    tol: f64,
    scheduler: Scheduler,
    /// Each method is built when its first turn comes.
    active_set: Option<Box<dyn Rounds + 'a>>,
    first_order: Option<FirstOrder<'a>>,
    /// The best x and the best y that have been measured.
    best: Option<Candidate>,
    /// The pair that the solve has ended with, once it has ended.
    answer: Option<Candidate>,
    /// The best pair's distance from a proof when the operator's errors were last measured.
    distance_at_last_probe: f64,
    /// The watch on the change of x, if the solve may end by that.
    settling: Option<Settling>,
}

/// The requested algorithm, unless the penalty or the memory rules out one of the methods of `auto`.
fn allowed_method(instance: Instance, requested: Algorithm) -> Algorithm {
    if !instance.penalty.is_l1() {
        Algorithm::FirstOrder
    } else if !instance.a.storage.allowance.has_first_order {
        Algorithm::WorkingSet
    } else {
        requested
    }
}

impl<'a> Auto<'a> {
    /// Starts from the user's start if the instance has one, and otherwise from `estimate`, whose
    /// support is not trusted. Without either, it starts from zero.
    pub fn begin(
        instance: Instance<'a>,
        settings: &Settings,
        costs: Costs,
        estimate: Option<Candidate>,
    ) -> Self {
        let requested = settings.global_method();
        let given = Candidate::given(instance, requested);
        let allowed = allowed_method(instance, requested);
        let mut solver = Self::new(instance, settings, Scheduler::new(allowed, costs));
        if let Some(given) = given {
            solver.adopt_given_start(solver.taken_in(given));
        } else if let Some(estimate) = estimate {
            solver.best = Some(solver.taken_in(estimate));
        }
        solver
    }

    fn new(instance: Instance<'a>, settings: &Settings, scheduler: Scheduler) -> Self {
        Self {
            instance: instance.split(),
            tol: settings.tol,
            scheduler,
            active_set: None,
            first_order: None,
            best: None,
            answer: None,
            distance_at_last_probe: f64::INFINITY,
            settling: settings.stop_at_change.map(Settling::new),
        }
    }

    /// The entries that this rank holds in the split view, out of a pair in the block view.
    fn taken_in(&self, mut candidate: Candidate) -> Candidate {
        let a = self.instance.a;
        a.columns.keep_held(&mut candidate.pair.x);
        a.rows.keep_held(&mut candidate.pair.y);
        candidate
    }

    /// A pair of the split view, in the block view. This is no part of the method's traffic.
    fn handed_out(&self, Pair { x, y, .. }: &Pair) -> Pair {
        let a = self.instance.a;
        a.network.unmetered(|| Pair::new(a.columns.gather(x).into(), a.rows.gather(y).into()))
    }

    fn candidate_handed_out(&self, candidate: &Candidate) -> Candidate {
        Candidate { pair: self.handed_out(&candidate.pair), ..*candidate }
    }

    /// The user's start is trusted to have about as many nonzeros as the answer.
    fn adopt_given_start(&mut self, given: Candidate) {
        let nonzeros = given.certificate.figures().nonzeros;
        self.best = Some(given);
        let method = self.scheduler.method_for_start(nonzeros, self.instance.fit);
        self.hand_over_to(method);
    }

    /// Goes on from its answer to the next λ of a path, with the method that looks cheaper for it.
    /// Steps and work are counted from zero again.
    pub fn retarget(&mut self, lambda: f64) {
        let mut start = self.take_answer();
        let nonzeros = start.certificate.figures().nonzeros.max(1);
        let spent = self.spent_by(self.scheduler.current);
        let has_ridge = self.instance.penalty.ridge().is_some();
        let turn = self.scheduler.begin_next_lambda(spent, nonzeros, has_ridge);

        self.instance.fit = Fit::Lambda(lambda);
        self.retarget_only(turn.method, lambda);
        start.certificate = start.certificate.for_fit(self.instance.fit);
        self.best = Some(start);
        self.distance_at_last_probe = f64::INFINITY;
        self.hand_over_to(turn.method);
        self.scheduler.budget = turn.budget;
    }

    /// Takes this method's state on to the new λ where that is possible, and drops the other's.
    fn retarget_only(&mut self, method: InnerMethod, lambda: f64) {
        match method {
            InnerMethod::ActiveSet => {
                self.first_order = None;
                if let Some(active_set) = &mut self.active_set
                    && !active_set.retarget(lambda)
                {
                    self.active_set = None;
                }
            }
            InnerMethod::FirstOrder => {
                self.active_set = None;
                if let Some(first_order) = &mut self.first_order {
                    first_order.retarget(lambda);
                }
            }
        }
    }

    /// Ends the solve, and returns the pair that proves its status. If there is no proof, it is the
    /// best pair, counting the latest iterate and x = 0.
    pub fn answer(&mut self) -> Candidate {
        let answer = self.take_answer();
        let handed_out = self.candidate_handed_out(&answer);
        self.answer = Some(answer);
        handed_out
    }

    fn take_answer(&mut self) -> Candidate {
        self.answer.take().unwrap_or_else(|| {
            self.measure_iterate();
            self.best_or_zero().clone()
        })
    }

    /// The best pair that has been measured so far. Asking for it does not disturb the solve.
    pub fn best_measured(&self) -> Option<Candidate> {
        self.best.as_ref().map(|best| self.candidate_handed_out(best))
    }

    /// The latest pair, which need not have been measured, and the method that made it. It is
    /// `None` while the method whose turn it is has not started.
    pub fn estimate(&self) -> Option<(Pair, Algorithm)> {
        match &self.answer {
            Some(answer) => Some((self.handed_out(&answer.pair), answer.by)),
            None => self.iterate().map(|(pair, by)| (self.handed_out(&pair), by)),
        }
    }

    /// The number of active-set rounds plus the number of first-order iterations.
    pub fn steps(&self) -> usize {
        self.scheduler.rounds + self.first_order.as_ref().map_or(0, FirstOrder::iterations)
    }

    /// All the work so far.
    pub fn spent(&self) -> f64 {
        self.scheduler.discarded_work
            + self.spent_by(InnerMethod::ActiveSet)
            + self.spent_by(InnerMethod::FirstOrder)
    }

    /// True if doubles were not enough for the active-set method.
    pub fn is_ill_conditioned(&self) -> bool {
        self.scheduler.uses_extended_precision
    }

    /// The work of this method since it was last built.
    fn spent_by(&self, method: InnerMethod) -> f64 {
        match method {
            InnerMethod::ActiveSet => self.active_set.as_ref().map_or(0.0, |own| own.spent()),
            InnerMethod::FirstOrder => self.first_order.as_ref().map_or(0.0, FirstOrder::spent),
        }
    }

    /// The present pair of the method whose turn it is, and that method.
    fn iterate(&self) -> Option<(Pair, Algorithm)> {
        let method = self.scheduler.current;
        let pair = match method {
            InnerMethod::ActiveSet => self.active_set.as_ref()?.estimate(),
            InnerMethod::FirstOrder => self.first_order.as_ref()?.estimate(),
        };
        Some((pair, method.algorithm()))
    }

    /// Measures the present pair on the data, so that the best pair is up to date.
    fn measure_iterate(&mut self) {
        let measured = match self.scheduler.current {
            InnerMethod::ActiveSet => {
                self.iterate().map(|(pair, by)| Candidate::measure(self.instance, pair, by))
            }
            InnerMethod::FirstOrder => {
                self.first_order.as_ref().and_then(FirstOrder::unchecked_pair)
            }
        };
        if let Some(measured) = measured {
            measured.offer_to(&mut self.best);
        }
        if let Some(x) = self.active_set.as_ref().and_then(|active_set| active_set.least_x()) {
            Candidate::without_dual(self.instance, x, Algorithm::WorkingSet)
                .offer_to(&mut self.best);
        }
    }

    /// The best pair that has been measured, counting x = 0 and y = 0.
    fn best_or_zero(&mut self) -> &Candidate {
        let zero = Candidate::zero(self.instance, self.scheduler.allowed);
        let best = match self.best.take() {
            Some(best) => zero.combined_with(best),
            None => zero,
        };
        self.best.insert(best)
    }
}
