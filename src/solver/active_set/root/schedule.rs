//! The choice of t, the multiple of b that is projected.
//!
//! A large t makes every column that is correlated with the residual active, even by chance. So t
//! grows only as the least-squares residual falls, until it reaches one of two ends:
//!
//! - The *fit's t* is where the Lasso's answer meets λ, σ or τ. It is infinite for Ax = b.
//! - The *goal* is a t so large that the least-squares answer is optimal within the tolerance.
//!
//! The *unit t* makes t·b about as long as a y that puts the active columns on their bounds. The
//! *relative t* is t over the unit t, and does not depend on how A and b are scaled.

use serde::{Deserialize, Serialize};

use super::{PRICING_SLACK, Root};
use crate::linalg::real::Real;

/// The first t gives t·b this dual norm.
const FIRST_DUAL_NORM: f64 = 3.0;
/// Beyond this relative t, the rounding error of t·b is comparable with y itself.
pub const MAX_RELATIVE_T: f64 = 1e14;
/// The goal is at most this relative t, which leaves room to go further after a failed test.
const MAX_RELATIVE_GOAL: f64 = 0.01 * MAX_RELATIVE_T;
/// t is not raised so far that the margin for rounding takes more than this share of a bound.
const MAX_MARGIN_SHARE: f64 = 1e-2;
/// While there is a residual, t is such that a column unrelated to it has about this ratio.
const CHANCE_RATIO: f64 = 0.6;

/// Between rounds, t grows by this factor if y was not yet the projection.
const SLOW_GROWTH: f64 = 1.5;
/// Between rounds, t grows by this factor if y was the projection.
const FAST_GROWTH: f64 = 30.0;
/// Within a round, less growth than this is not worth another projection.
const MIN_GROWTH_WITHIN_ROUND: f64 = 1.3;
/// Within a round, more growth than this would magnify the rounding error of the measured
/// correlations until it hid the new ones.
const MAX_GROWTH_WITHIN_ROUND: f64 = 1e7;

/// The fit's t is found to a relative error of this share of the tolerance.
const FIT_SLACK: f64 = 1e-3;
/// Two values of t with this relative difference are equal but for rounding error.
const SAME_T: f64 = 1e-9;
/// This many bisections narrow any bracket to rounding error.
const MAX_BISECTIONS: usize = 60;

/// How far a round's sequence of projections has come.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Phase {
    BetweenRounds,
    /// t is being raised towards the goal or the fit's t.
    Raising,
    /// t has reached or passed the fit's t, which is now being searched for.
    Matching(Bracket),
}

/// An interval that holds the fit's t.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bracket {
    low: f64,
    high: f64,
    /// The number of times that it has been narrowed.
    narrowings: usize,
}

impl<T: Real> Root<T> {
    /// Sets the t of the first round, from the dual norm of Aᵀb.
    pub(super) fn schedule_first_round(&mut self, b_dual_norm: f64) {
        self.next_t = FIRST_DUAL_NORM / b_dual_norm;
        if b_dual_norm == 0.0
            && let Some(t) = self.fit.t_that_proves_zero(PRICING_SLACK * self.tol, self.b_norm)
        {
            self.next_t = t;
        }
    }

    /// Sets the t of the coming round. `is_projected` is true if y is the projection at the present
    /// t.
    pub(super) fn schedule_next_round(&mut self, is_projected: bool) {
        let growth = if is_projected { FAST_GROWTH } else { SLOW_GROWTH };
        self.next_t = (self.t * growth).min(self.goal().max(self.t));
    }

    /// Sets the t to go on to if the test at the present t fails.
    pub(super) fn schedule_after_test(&mut self) {
        self.tested_t = self.t;
        self.next_t = (FAST_GROWTH * self.t).min(self.largest_verifiable_t().max(self.t));
    }

    /// Sets the t of the first round for the next λ of a path.
    pub(super) fn schedule_new_lambda(&mut self, lambda: f64) {
        self.tested_t = 0.0;
        self.next_t = lambda.recip().min(FAST_GROWTH * self.t);
    }

    /// The t that was scheduled for this round, but no more than 1/λ if λ is given.
    pub(super) fn first_t_of_round(&self) -> f64 {
        match self.fit.lambda() {
            Some(lambda) => self.next_t.min(lambda.recip()),
            None => self.next_t,
        }
    }

    /// The next t to project at, or `None` if the round should end at the present one.
    ///
    /// t follows the least-squares residual, so that only columns which stand out from that
    /// residual become active. Once the residual vanishes, t goes straight to the goal.
    pub(super) fn next_t_within_round(&mut self) -> Option<f64> {
        let fit_t = self.fit_t();
        if let Phase::Matching(bracket) = self.phase {
            return self.narrow(bracket, fit_t);
        }
        self.meets_fit = fit_t <= self.t * (1.0 + SAME_T);
        if self.meets_fit {
            return self.narrow(Bracket { low: 0.0, high: self.t, narrowings: 0 }, fit_t);
        }
        let chance_t = CHANCE_RATIO * self.restricted.chance_norm() / self.least_squares_residual();
        let t = chance_t.min(self.goal()).min(fit_t).min(MAX_GROWTH_WITHIN_ROUND * self.next_t);
        let is_worth_projecting = t >= MIN_GROWTH_WITHIN_ROUND * self.t || t >= fit_t;
        (t > self.t && is_worth_projecting).then_some(t)
    }

    /// Takes one step of the search for the fit's t, and returns the next t to try unless the
    /// search is over. `prediction` is the fit's t if the active columns stay as they are.
    ///
    /// As t rises the residual falls and the penalty grows, so the prediction tells on which side
    /// of the present t the true value lies.
    fn narrow(&mut self, bracket: Bracket, prediction: f64) -> Option<f64> {
        let Bracket { mut low, mut high, narrowings } = bracket;
        if prediction > self.t {
            low = self.t;
        } else {
            high = self.t;
        }
        self.phase = Phase::Matching(Bracket { low, high, narrowings: narrowings + 1 });

        let slack = FIT_SLACK * self.tol;
        let is_found = (prediction - self.t).abs() <= slack * self.t || high - low <= slack * high;
        // A prediction of 0 means that the free columns alone come within σ, with no penalty.
        if is_found || prediction == 0.0 || narrowings >= MAX_BISECTIONS {
            None
        } else if (low..high).contains(&prediction) {
            Some(prediction)
        } else {
            Some(0.5 * (low + high))
        }
    }

    /// The fit's t if the active columns stay as they are, or infinity if they cannot meet the fit.
    pub(super) fn fit_t(&self) -> f64 {
        self.fit.t_on_lasso_segment(
            self.t,
            self.restricted.penalty_of_multipliers(),
            || self.restricted.parallel_norm(),
            || self.least_squares_residual(),
        )
    }

    /// True if an answer at the present t is worth testing.
    pub(super) fn is_t_large_enough(&self) -> bool {
        // The goal shifts with the active columns, so half of it counts as reaching it.
        let goal = self.goal();
        self.meets_fit || (2.0 * self.t >= goal && goal < self.fit_t())
    }

    /// The t to aim for. After a failed test, it is further out.
    fn goal(&self) -> f64 {
        // Free columns may explain b to within the tolerance, and yet leave far more than σ.
        let are_only_free_columns_active =
            !self.fit.is_exact() && self.restricted.parallel_norm() == 0.0;
        if self.meets_fit {
            return self.t;
        }
        if let Some(lambda) = self.fit.lambda() {
            // The unit t is 0 while no column is active, and then sets no limit.
            let limit = MAX_RELATIVE_GOAL * self.unit_t();
            return lambda.recip().min(if limit > 0.0 { limit } else { f64::INFINITY });
        }
        let relative_goal = if are_only_free_columns_active {
            MAX_RELATIVE_GOAL
        } else {
            MAX_RELATIVE_GOAL.min(2.0 / self.tol)
        };
        let goal = (relative_goal * self.unit_t()).max(FAST_GROWTH * self.tested_t);
        goal.min(self.largest_verifiable_t())
    }

    pub(super) fn relative_t(&self) -> f64 {
        if self.restricted.active_count() == 0 { 0.0 } else { self.t / self.unit_t() }
    }

    fn unit_t(&self) -> f64 {
        self.restricted.parallel_norm().max(self.restricted.least_y_norm()) / self.b_norm
    }

    /// The t at which the residual makes y too long for its correlations to be checked in doubles.
    fn largest_verifiable_t(&self) -> f64 {
        self.restricted.y_norm_at_margin(MAX_MARGIN_SHARE) / self.least_squares_residual()
    }
}
