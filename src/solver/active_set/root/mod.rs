//! The root's decisions in the active-set method: which columns to admit, when to test an answer,
//! and when to give up.
//!
//! In each round the root is called twice. [`Root::decide`] looks at the correlations, and
//! [`Root::project`] projects once the new columns have arrived. The choice of t is in
//! [`schedule`].

mod schedule;

use serde::{Deserialize, Serialize};

use super::is_extended;
use super::memory::{FEWEST_MEMBERS, most_members};
use super::pricing::{Correlations, Outsider};
use super::restricted::{Accuracy, Estimator, Restricted, Update};
use crate::certificate::Figures;
use crate::linalg::real::Real;
use crate::linalg::vector::worst;
use crate::network::Vector;
use crate::penalty::{DualNorm, Penalty, Weights};
use crate::problem::{Fit, Instance, Placement, Sizes};
use crate::solver::outcome::Cause;
use schedule::{MAX_RELATIVE_T, Phase};

/// The most active columns in doubles. The root holds two triangular matrices, whose order is at
/// most about twice this.
pub const MAX_ACTIVE: usize = 8192;

/// An outsider is a violator if its ratio exceeds 1 by this share of the tolerance.
const PRICING_SLACK: f64 = 0.1;
/// A projection may leave correlations off by this share of the tolerance, which is well within
/// [`PRICING_SLACK`]. Dropping tiny entries of x may add the same share to the relative residual.
const PROJECTION_SLACK: f64 = 0.01;

/// With a ridge, each failed test divides both kinds of slack by this.
const TIGHTENING_WITH_RIDGE: f64 = 30.0;

/// Doubles are not enough once a projection, as measured on the data, is off by this share of a
/// bound.
const MAX_PROJECTION_ERROR: f64 = 1e-2;
/// Doubles are not enough once more than this many projections have failed.
const MAX_FAILED_PROJECTIONS: usize = 2;
/// The method gives up after this many failed tests.
const MAX_TESTS: usize = 10;
/// New columns may show that σ is met at a lower t. The method gives up if that happens more often
/// than this.
const MAX_RETREATS: usize = 12;
/// After more than this many rounds that only undo rounding error, y is as exact as it will get.
const MAX_REFINING_ROUNDS: usize = 2;

/// Failed tests halve the margin for rounding at most this many times. It then still covers a few
/// standard deviations of the error of a plain sum.
const MAX_MARGIN_HALVINGS: usize = 2;
/// Where the tolerance has room for it, the margin for rounding is up to this many times as wide.
const MAX_SAFETY_FACTOR: f64 = 8.0;

/// Each failed test divides the size of a negligible entry of x by this.
const NEGLIGIBLE_SHRINKAGE: f64 = 30.0;
/// All failed tests together divide the size of a negligible entry by at most this.
const MAX_NEGLIGIBLE_SHRINKAGE: f64 = 1e4;
/// Negligible entries are measured against ‖b‖₂, or against this multiple of the fit's residual if
/// that is smaller.
const MAX_SCALE_OVER_RESIDUAL: f64 = 1e4;

/// One decision takes about this many solves with the Cholesky factor.
const SOLVES_PER_DECISION: usize = 3;
/// Until the fit is met, a round admits one column for this many active ones.
const ACTIVE_PER_NEWCOMER: usize = 4;

/// How many columns a round may admit.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most outsiders that are admitted although they are not violators.
    pub most_fillers: usize,
    /// The most members for which there is memory.
    pub most_members: usize,
}

/// What the root tells the nodes after seeing the correlations.
#[derive(Serialize, Deserialize)]
pub enum Action {
    /// Admit these columns to the working set, and project again.
    Grow(Vec<Placement>),
    /// Test the present y with this x, whose entries are given by slot. `dual_norm` is that of Aᵀy.
    Test {
        x: Vector,
        dual_norm: DualNorm,
    },
    GiveUp(Cause),
}

#[derive(Serialize, Deserialize)]
pub struct Decision {
    pub action: Action,
    /// The root's estimate of the figures so far, which has not been measured on the data.
    pub figures: Figures,
}

/// What the root tells the nodes at the end of a round.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct RoundEnd<T: Real> {
    /// Takes the nodes' y to the new projection.
    pub update: Update<T>,
    /// The number of columns that the next round should admit.
    pub next_batch: usize,
}

/// The root's state. Snapshots hold these fields in this order.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Root<T: Real> {
    pub restricted: Restricted<T>,
    phase: Phase,
    fit: Fit,
    b_norm: f64,
    tol: f64,
    /// The columns to start with. The first decision takes them.
    initial: Option<Vec<usize>>,
    /// The t of the present projection.
    t: f64,
    /// The t at which the next round's first projection is made.
    next_t: f64,
    /// The t at which an answer was last tested, or 0 before the first test.
    tested_t: f64,
    /// True if the Lasso's answer at the present t meets the fit.
    meets_fit: bool,
    /// The number of rounds in a row that have had nothing to do but undo rounding error.
    refining_rounds: usize,
    /// The number of tests so far. While the method goes on, all of them have failed.
    tests: usize,
    /// The number of rounds that have ended at less than half the t that they began with.
    retreats: usize,
    /// The outsiders that were nearest to their bounds at the last test. They are the first to be
    /// admitted for the next λ of a path.
    nearest_outsiders: Vec<usize>,
    /// With λ, the answer of any round so far that has had the least objective.
    pub least: Option<LeastAnswer>,
}

/// An answer that is kept because later ones may be worse while t is on its way up.
#[derive(Serialize, Deserialize)]
pub struct LeastAnswer {
    objective: f64,
    /// The column and the value of each nonzero.
    pub nonzeros: Vec<(usize, f64)>,
}

/// How far the measured y is from being the projection of t·b.
struct Optimality {
    /// The dual norm of Aᵀy, over the members and the listed outsiders.
    dual_norm: DualNorm,
    /// The number of listed outsiders that are violators.
    violators: usize,
    /// How far the members' correlations are from where the last projection meant to put them.
    projection_error: f64,
}

impl Optimality {
    /// The largest ratio of any column, whether penalised or free.
    fn largest_ratio(&self) -> f64 {
        worst(self.dual_norm.penalised, 1.0 + self.dual_norm.free)
    }
}

impl<T: Real> Root<T> {
    pub fn new(instance: Instance, tol: f64, initial: Vec<usize>) -> Self {
        Self {
            restricted: Restricted::new(instance.a.tiling.m, most_members::<T>(instance, 0)),
            phase: Phase::BetweenRounds,
            fit: instance.fit,
            b_norm: 0.0,
            tol,
            initial: Some(initial),
            t: 1.0,
            next_t: 0.0,
            tested_t: 0.0,
            meets_fit: false,
            refining_rounds: 0,
            tests: 0,
            retreats: 0,
            nearest_outsiders: Vec::new(),
            least: None,
        }
    }

    /// Decides what the round does, from the correlations that the nodes have just measured.
    /// `members` has the column in each slot.
    pub fn decide(
        &mut self,
        penalty: &dyn Penalty,
        members: &[usize],
        found: &Correlations<T>,
        Limits { most_fillers, most_members }: Limits,
    ) -> Decision {
        if let Some(initial) = self.initial.take() {
            return self.decide_first_round(penalty, initial, found, most_members);
        }
        let weights = penalty.weights();
        let safety_factor = self.safety_factor(found.y_norm);
        self.restricted.set_measured(&found.members, found.y_norm, safety_factor);
        // The new y may show a residual that was lost in the rounding of the last.
        self.meets_fit = self.meets_fit && self.fit_t().is_finite();

        let optimality = self.optimality(weights, &found.outsiders);
        let is_projected = self.accept_as_projection(&optimality);
        let relative_t = self.relative_t();
        self.log_round(found, &optimality, relative_t);

        self.charge_for_decision();
        let x = self.answer(Accuracy::Rough);
        let figures = self.figures(&x, self.estimator(), optimality.largest_ratio());
        self.keep_if_least(figures.objective, members, &x);
        let room = most_members
            .saturating_sub(members.len())
            .saturating_add(self.restricted.reusable_slots().len());
        let is_out_of_memory = room == 0 && optimality.violators > 0;
        let action = if self.is_too_large(&optimality) || is_out_of_memory {
            Action::GiveUp(Cause::Size)
        } else if self.is_out_of_precision(&optimality, relative_t) {
            Action::GiveUp(Cause::Precision)
        } else if is_projected && self.is_t_large_enough() {
            let x = self.answer_to_test(optimality.largest_ratio());
            self.record_test(weights, found);
            Action::Test { x: Vector(x), dual_norm: optimality.dual_norm }
        } else {
            self.schedule_next_round(is_projected);
            let admitted =
                if optimality.violators == 0 { 0 } else { optimality.violators + most_fillers };
            let newcomers = found.leading_outsiders(weights, admitted.min(room));
            Action::Grow(self.place(penalty, newcomers))
        };
        Decision { action, figures }
    }

    /// Chooses the first t and the first working set, which has the given columns and those most
    /// correlated with b. In this round the nodes have used b for y.
    fn decide_first_round(
        &mut self,
        penalty: &dyn Penalty,
        mut columns: Vec<usize>,
        found: &Correlations<T>,
        most_members: usize,
    ) -> Decision {
        self.b_norm = found.y_norm;
        self.restricted.start_from_b(self.b_norm);
        let relative_correlation = |outsider: &Outsider| {
            let bound = penalty.weights().bound(outsider.column);
            bound.magnitude(outsider.value) / bound.scale
        };
        let b_dual_norm = found.outsiders.iter().map(relative_correlation).fold(0.0, worst);
        // Nothing bounds the optimum yet.
        let figures =
            Figures { gap: 1.0, lower_bound: 0.0, ..self.figures(&[], self.estimator(), 0.0) };

        if self.is_zero_the_only_candidate(b_dual_norm) {
            let action = Action::Test { x: Vector::default(), dual_norm: DualNorm::default() };
            return Decision { action, figures };
        }
        if most_members < FEWEST_MEMBERS {
            return Decision { action: Action::GiveUp(Cause::Size), figures };
        }
        self.schedule_first_round(b_dual_norm);
        columns.extend(found.outsider_columns());
        columns.truncate(most_members);
        columns.sort_unstable();
        columns.dedup();
        Decision { action: Action::Grow(self.place(penalty, columns)), figures }
    }

    /// True if x = 0 fits b well enough, or if no x comes nearer to a bound σ on the residual.
    fn is_zero_the_only_candidate(&self, b_dual_norm: f64) -> bool {
        self.b_norm == 0.0
            || self.fit.sigma().is_some_and(|sigma| b_dual_norm == 0.0 || self.b_norm <= sigma)
    }

    /// The multiple of the likely rounding error to allow for, in the correlations of a y of this
    /// norm.
    fn safety_factor(&self, y_norm: f64) -> f64 {
        if !is_extended::<T>() {
            return 1.0;
        }
        let affordable = PRICING_SLACK * self.tol / self.restricted.cost_of_margin(y_norm);
        // A test may have failed only because the margin cost too much of the lower bound.
        let least = 0.5_f64.powi(self.tests.min(MAX_MARGIN_HALVINGS) as i32);
        affordable.clamp(least, MAX_SAFETY_FACTOR)
    }

    fn optimality(&self, weights: &Weights, outsiders: &[Outsider]) -> Optimality {
        let mut dual_norm = self.restricted.dual_norm();
        let mut violators = 0;
        for outsider in outsiders {
            let bound = weights.bound(outsider.column);
            dual_norm.merge(bound.dual_norm(outsider.value));
            if bound.ratio(outsider.value) > 1.0 + PRICING_SLACK * self.correlation_tol() {
                violators += 1;
            }
        }
        Optimality { dual_norm, violators, projection_error: self.restricted.projection_error() }
    }

    /// Returns true if y is the projection onto the whole feasible set, or is as near to it as
    /// rounding allows. To tell the latter, it counts the rounds that only refine y.
    fn accept_as_projection(&mut self, optimality: &Optimality) -> bool {
        let has_violators = optimality.violators > 0;
        let is_accurate = optimality.projection_error <= PRICING_SLACK * self.correlation_tol();
        if has_violators || is_accurate {
            self.refining_rounds = 0;
            return !has_violators;
        }
        self.refining_rounds += 1;
        self.refining_rounds > MAX_REFINING_ROUNDS
    }

    /// True if the root's matrices would outgrow their memory once the violators became active.
    fn is_too_large(&self, optimality: &Optimality) -> bool {
        let capacity = MAX_ACTIVE * size_of::<f64>() / size_of::<T>();
        self.restricted.active_count() + optimality.violators > capacity
    }

    /// True if rounding error leaves no hope of a proof in this precision.
    fn is_out_of_precision(&self, optimality: &Optimality, relative_t: f64) -> bool {
        let are_projections_failing = optimality.projection_error > MAX_PROJECTION_ERROR
            || self.restricted.failed_projections > MAX_FAILED_PROJECTIONS;
        // In extended precision only the rounding of y itself is left, which the tests will judge.
        (are_projections_failing && !is_extended::<T>())
            || !optimality.largest_ratio().is_finite()
            || relative_t > MAX_RELATIVE_T
            || self.tests == MAX_TESTS
            || self.retreats > MAX_RETREATS
    }

    /// Keeps x if its objective is the least so far. That is done only with λ, since under a constraint
    /// the objective alone does not say which of two answers is better.
    fn keep_if_least(&mut self, objective: f64, members: &[usize], x: &[f64]) {
        let is_least = self.least.as_ref().is_none_or(|least| objective < least.objective);
        if is_least && self.fit.lambda().is_some() {
            let entries = members.iter().copied().zip(x.iter().copied());
            let nonzeros = entries.filter(|(_, value)| *value != 0.0).collect();
            self.least = Some(LeastAnswer { objective, nonzeros });
        }
    }

    /// Notes that an answer is being tested, and prepares to go on in case it fails.
    fn record_test(&mut self, weights: &Weights, found: &Correlations<T>) {
        self.tests += 1;
        self.refining_rounds = 0;
        self.nearest_outsiders = self.outsiders_worth_a_slot(weights, found);
        self.schedule_after_test();
    }

    /// The listed outsiders, less those that would only take the slots of members which are nearer to
    /// their bounds. Such columns would go out and come in again at every λ of a path.
    fn outsiders_worth_a_slot(&self, weights: &Weights, found: &Correlations<T>) -> Vec<usize> {
        let ratio = |outsider: &Outsider| weights.bound(outsider.column).ratio(outsider.value);
        let mut outsiders = found.outsiders.clone();
        outsiders.sort_by(|a, b| ratio(b).total_cmp(&ratio(a)).then(a.column.cmp(&b.column)));
        let mut exchanges = outsiders.iter().zip(self.restricted.reusable_slots());
        let first_loss =
            exchanges.position(|(outsider, slot)| ratio(outsider) <= self.restricted.ratio(slot));
        outsiders.truncate(first_loss.unwrap_or(outsiders.len()));
        outsiders.iter().map(|outsider| outsider.column).collect()
    }

    /// The tolerance of which the slack in the correlations is a share. With a ridge, the gap that such
    /// slack leaves is larger the smaller the ridge is, so each failed test tightens it.
    fn correlation_tol(&self) -> f64 {
        let tightenings = if self.restricted.has_ridge() { self.tests as i32 } else { 0 };
        self.tol / TIGHTENING_WITH_RIDGE.powi(tightenings)
    }

    fn log_round(&self, found: &Correlations<T>, optimality: &Optimality, relative_t: f64) {
        log::debug!(
            "active set: relative t {relative_t:.1e}, {} of {} columns active, {} violators, \
             dual norm {:.9}, |y| {:.1e}, off by {:.1e}, {} failures, work {:.1e}",
            self.restricted.active_count(),
            found.members.len(),
            optimality.violators,
            optimality.largest_ratio(),
            found.y_norm,
            optimality.projection_error,
            self.restricted.failed_projections,
            self.restricted.work,
        );
    }

    fn charge_for_decision(&mut self) {
        let entries = SOLVES_PER_DECISION * self.restricted.active_count().pow(2);
        self.restricted.charge(entries as f64);
    }

    /// Finds slots in the working set for new columns.
    fn place(&mut self, penalty: &dyn Penalty, newcomers: Vec<usize>) -> Vec<Placement> {
        let slots = self.restricted.allocate_slots(newcomers.len());
        let mut placements = Vec::with_capacity(newcomers.len());
        for (slot, column) in slots.into_iter().zip(newcomers) {
            self.restricted.set_bound(slot, penalty.weights().bound(column));
            placements.push(Placement { slot, column });
        }
        self.set_ridges(penalty, placements.iter().copied());
        placements
    }

    /// Tells the restricted problem the ridge of these columns, if the penalty has one. A snapshot does
    /// not hold them.
    pub fn set_ridges(&mut self, penalty: &dyn Penalty, columns: impl Iterator<Item = Placement>) {
        let Some(ridge) = penalty.ridge() else { return };
        for Placement { slot, column } in columns {
            self.restricted.set_ridge(slot, self.lambda() * ridge.coefficient(column));
        }
    }

    /// The λ of a problem that has a ridge.
    fn lambda(&self) -> f64 {
        self.fit.lambda().expect("only the Lasso takes a ridge")
    }

    /// Projects within the working set, at one t after another, until the round's last t is
    /// reached. If that takes more work than `allowance`, it returns `None`, and the next call goes
    /// on.
    pub fn project(&mut self, allowance: f64) -> Option<RoundEnd<T>> {
        let work_limit = self.restricted.work + allowance;
        if let Phase::BetweenRounds = self.phase {
            self.move_to(self.first_t_of_round());
            self.phase = Phase::Raising;
        }
        loop {
            while !self.restricted.advance(PROJECTION_SLACK * self.correlation_tol()) {
                if self.restricted.work > work_limit {
                    return None;
                }
            }
            self.charge_for_decision();
            let Some(t) = self.next_t_within_round() else { break };
            self.move_to(t);
        }
        self.phase = Phase::BetweenRounds;
        if self.restricted.has_retreated() {
            self.retreats += 1;
        }
        // Columns that fit noise mostly stay active, so more are admitted once the fit is met.
        let active = self.restricted.active_count();
        let next_batch = if self.meets_fit { active } else { active / ACTIVE_PER_NEWCOMER };
        Some(RoundEnd { update: self.restricted.take_update(), next_batch })
    }

    /// Starts a projection at a new t.
    fn move_to(&mut self, t: f64) {
        self.restricted.multiply_t(t / self.t);
        self.t = t;
    }

    /// Goes on from the last test to a smaller λ, and counts work and failures from zero again.
    /// `members` has the column in each slot. Returns the columns to admit first.
    pub fn retarget(
        &mut self,
        penalty: &dyn Penalty,
        members: &[usize],
        lambda: f64,
    ) -> Vec<Placement> {
        self.fit = Fit::Lambda(lambda);
        self.schedule_new_lambda(lambda);
        self.tests = 0;
        self.retreats = 0;
        self.least = None;
        self.restricted.failed_projections = 0;
        self.restricted.work = 0.0;
        let newcomers = std::mem::take(&mut self.nearest_outsiders);
        if let Some(ridge) = penalty.ridge() {
            self.restricted.change_ridge(|slot| lambda * ridge.coefficient(members[slot]));
        }
        self.place(penalty, newcomers)
    }

    /// The best x on the active columns, by slot. Entries that are mere rounding error are zero.
    pub fn answer(&self, accuracy: Accuracy) -> Vec<f64> {
        self.restricted.solution(self.t, self.estimator(), accuracy, self.negligible_norm())
    }

    fn estimator(&self) -> Estimator {
        if self.meets_fit { Estimator::Lasso } else { Estimator::LeastSquares }
    }

    /// The x to test, by slot. Where the active columns are nearly dependent, least squares can move x
    /// far to remove the last of the residual. The Lasso's answer may then be the one within the tolerance.
    fn answer_to_test(&self, largest_ratio: f64) -> Vec<f64> {
        let seems_optimal =
            |x: &[f64], estimator| self.figures(x, estimator, largest_ratio).distance() <= self.tol;
        let usual = self.answer(Accuracy::Refined);
        if self.meets_fit || seems_optimal(&usual, Estimator::LeastSquares) {
            return usual;
        }
        let lasso = self.restricted.solution(
            self.t,
            Estimator::Lasso,
            Accuracy::Refined,
            self.negligible_norm(),
        );
        if seems_optimal(&lasso, Estimator::Lasso) { lasso } else { usual }
    }

    /// How much the entries that are dropped from x may change A·x, in norm.
    fn negligible_norm(&self) -> f64 {
        // An entry that seemed negligible may be the reason why a test failed.
        let shrinkage = NEGLIGIBLE_SHRINKAGE.powi(self.tests as i32).min(MAX_NEGLIGIBLE_SHRINKAGE);
        let share = PROJECTION_SLACK * self.tol / shrinkage;
        if !self.meets_fit {
            return share * self.b_norm;
        }
        // If σ is tiny, an entry that is negligible beside b may still be needed to meet it.
        let residual = self.fit.sigma().unwrap_or_else(|| self.lasso_residual());
        share * self.b_norm.min(MAX_SCALE_OVER_RESIDUAL * residual)
    }

    /// The least ‖b − A·x‖₂ of any x on the active columns.
    fn least_squares_residual(&self) -> f64 {
        self.restricted.orthogonal_norm() / self.t
    }

    /// ‖b − A·x‖₂ for the Lasso's answer x = ξ/t.
    fn lasso_residual(&self) -> f64 {
        self.least_squares_residual().hypot(self.restricted.parallel_norm() / self.t)
    }

    /// Estimates the figures of x and the measured y, from inner products alone.
    fn figures(&self, x: &[f64], estimator: Estimator, largest_ratio: f64) -> Figures {
        let residual = match estimator {
            Estimator::Lasso => self.lasso_residual(),
            Estimator::LeastSquares => self.least_squares_residual(),
        };
        let sizes = Sizes { penalty: self.restricted.penalty_of(x), residual };
        let b_dot_y = self.restricted.b_dot_y(self.t);
        let y_norm = self.restricted.measured_y_norm();
        let lower_bound = self.fit.bound(b_dot_y, y_norm, largest_ratio.max(1.0));
        let nonzeros = x.iter().filter(|&&entry| entry != 0.0).count();
        Figures::new(sizes, lower_bound, self.b_norm, self.fit, nonzeros)
    }
}
