//! The λ of the Lasso, on its way to the value that the fit calls for.
//!
//! Let r be the residual and z = Aᵀr. While the nonzeros of the Lasso's answer stay the same, ‖r‖₂²
//! is linear in λ², and Ω(x) is linear in λ. So σ and τ are met by the secant method in those terms.
//! The *mismatch* is how far the fit is from being met: see [`Fit::mismatch`].

use serde::{Deserialize, Serialize};

use crate::problem::{Fit, Sizes};

/// λ moves once the Lasso's optimality conditions hold to this share of the mismatch.
const ACCURACY: f64 = 0.2;
/// A mismatch above this counts as no more than this.
const LARGEST_MISMATCH: f64 = 2.0;
/// One move multiplies λ by a factor between these two.
const LEAST_FACTOR: f64 = 0.4;
const LARGEST_FACTOR: f64 = 2.0;
/// A start with less mismatch than this is taken to be near the answer.
const WARM_MISMATCH: f64 = 0.2;
/// For the Lasso's answer, the implied λ equals the dual norm of z. For a least-squares fit on a few
/// columns it is zero but for rounding. So it is trusted only above this share of the dual norm.
const LEAST_IMPLIED_SHARE: f64 = 0.05;
/// λ ceases to fall once an unspent budget leaves a gap of only this share of the tolerance. A
/// smaller λ would only make y longer, and its correlations rounding error.
const UNSPENT_GAP: f64 = 0.05;
/// The rate at which Ω(x) falls with λ is noisy while x is inexact, so one move changes the guess at
/// it by at most this factor.
const LARGEST_RATE_CHANGE: f64 = 4.0;

/// The default has λ = 0, which never moves.
#[derive(Default, Serialize, Deserialize)]
pub struct Continuation {
    pub lambda: f64,
    /// The point from which λ last moved.
    last: Option<LassoPoint>,
    /// The last guess at −dΩ/dλ.
    penalty_rate: Option<f64>,
    /// The dual norm of z at the start. If x was zero then, this is the least λ for which it is best.
    first_dual_norm: f64,
    tol: f64,
}

/// A λ, and the sizes of an x that nearly solves its Lasso.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct LassoPoint {
    lambda: f64,
    sizes: Sizes,
}

/// The λ for which x is most nearly optimal: the mean of zⱼ/wⱼ over its nonzeros, for the weights w.
fn implied_lambda(x_dot_z: f64, sizes: Sizes) -> f64 {
    x_dot_z / sizes.penalty
}

impl Continuation {
    /// Chooses the first λ for a start x with these sizes, given the dual norm of its z.
    pub fn new(fit: Fit, tol: f64, dual_norm: f64, x_dot_z: f64, sizes: Sizes) -> Self {
        let cold = LEAST_FACTOR * dual_norm;
        let implied = implied_lambda(x_dot_z, sizes);
        let is_like_lasso_answer = implied > LEAST_IMPLIED_SHARE * dual_norm;
        let lambda = if let Some(target) = fit.lambda() {
            target.max(cold)
        } else if is_like_lasso_answer && fit.mismatch(implied, sizes) < WARM_MISMATCH {
            implied
        } else if dual_norm == 0.0 {
            // Only free columns are correlated with r. A positive λ at least lets them settle.
            fit.lambda_on_scale_of_budget(sizes.residual).unwrap_or(0.0)
        } else {
            cold
        };
        Self { lambda, first_dual_norm: dual_norm, tol, ..Self::default() }
    }

    /// Moves λ if x is exact enough to say where to, and returns true if it did. `error` is by how
    /// much x misses the Lasso's optimality conditions.
    pub fn advance(&mut self, fit: Fit, error: f64, x_dot_z: f64, sizes: Sizes) -> bool {
        if !self.should_move(fit, error, sizes) {
            return false;
        }
        let mut lambda = self.lambda;
        if sizes.penalty > 0.0 && fit.lambda().is_none() {
            // x is inexact, and the secant is better if it uses the λ that x in fact belongs to.
            let implied = implied_lambda(x_dot_z, sizes);
            lambda = implied.clamp(lambda / LARGEST_FACTOR, LARGEST_FACTOR * lambda);
        }
        let here = LassoPoint { lambda, sizes };
        let last = self.last;
        let target = fit.extrapolate_lambda(
            lambda,
            sizes,
            || lambda_square_rate(last, here),
            || self.update_penalty_rate(here),
        );
        self.lambda = target.max(LEAST_FACTOR * lambda).min(LARGEST_FACTOR * lambda);
        self.last = Some(here);
        true
    }

    fn should_move(&self, fit: Fit, error: f64, sizes: Sizes) -> bool {
        let mismatch = fit.mismatch(self.lambda, sizes).min(LARGEST_MISMATCH);
        let lowest_next = LEAST_FACTOR * self.lambda;
        self.lambda > 0.0
            && error < ACCURACY * mismatch
            && !fit.may_leave_budget_unspent(lowest_next, sizes, UNSPENT_GAP * self.tol)
    }

    /// Makes a new guess at −dΩ/dλ from the secant through the last point and this one.
    fn update_penalty_rate(&mut self, here: LassoPoint) -> f64 {
        let zero = LassoPoint { lambda: self.first_dual_norm, sizes: Sizes::default() };
        let last = self.last.unwrap_or(zero);
        let secant = (here.sizes.penalty - last.sizes.penalty) / (last.lambda - here.lambda);
        let is_usable = secant.is_normal() && secant > 0.0;
        let rate = match self.penalty_rate {
            Some(old) if is_usable => {
                secant.clamp(old / LARGEST_RATE_CHANGE, old * LARGEST_RATE_CHANGE)
            }
            Some(old) => old,
            None if is_usable => secant,
            None => here.sizes.penalty / here.lambda,
        };
        self.penalty_rate = Some(rate);
        rate
    }
}

/// A guess at dλ²/d‖r‖₂², from the secant through the last point and this one.
fn lambda_square_rate(last: Option<LassoPoint>, here: LassoPoint) -> f64 {
    let secant = last.map_or(0.0, |last| {
        let lambda_square_change = here.lambda.powi(2) - last.lambda.powi(2);
        lambda_square_change / (here.sizes.residual.powi(2) - last.sizes.residual.powi(2))
    });
    let secant = if secant.is_finite() { secant } else { 0.0 };
    // The rate has a lower bound, since ‖r‖₂/λ never grows with λ.
    secant.max((here.lambda / here.sizes.residual).powi(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_start_that_meets_sigma_sets_lambda_only_if_it_is_like_the_lassos_answer() {
        let sizes = Sizes { penalty: 10.0, residual: 1.0 };
        let first_lambda =
            |x_dot_z| Continuation::new(Fit::Noise(1.0), 1e-6, 0.5, x_dot_z, sizes).lambda;
        assert_eq!(first_lambda(5.0), 0.5);
        // The residual of a least-squares fit is orthogonal to A·x.
        assert!(first_lambda(1e-15) >= 0.1);
    }
}
