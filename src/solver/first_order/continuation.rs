//! The λ of the Lasso, on its way to the value that the fit calls for.
//!
//! While the nonzeros of x stay the same, ‖r‖² is linear in λ² and Ω(x) is linear in λ. So σ and τ
//! are met by the secant method in those.

use serde::{Deserialize, Serialize};

use crate::problem::{Fit, Sizes};

/// λ moves once the Lasso's optimality conditions hold, in root mean square, to this share of the
/// mismatch, which counts up to the second number. It moves by a factor within this range.
const ACCURACY: (f64, f64) = (0.2, 2.0);
const CHANGE: (f64, f64) = (0.4, 2.0);
/// A start with less mismatch than this is taken for the Lasso's answer.
const WARM: f64 = 0.2;
/// A budget that is not spent leaves a gap of about λτ/‖r‖². Once that is this share of the tolerance,
/// a smaller λ would only make y longer, and its correlations rounding error.
const UNSPENT: f64 = 0.05;
/// The most that one secant changes the slope of Ω(x), which is noisy while x is inexact.
const SLOPE_CHANGE: f64 = 4.0;

#[derive(Default, Serialize, Deserialize)]
pub struct Continuation {
    pub lambda: f64,
    /// Where λ last moved from.
    last: Option<(f64, Sizes)>,
    /// −dΩ/dλ, as last believed.
    slope: Option<f64>,
    /// The dual norm of Aᵀr at the start.
    first: f64,
    tol: f64,
}

impl Continuation {
    /// From the dual norm of z = Aᵀr, and xᵀz.
    pub fn new(fit: Fit, tol: f64, dual_norm: f64, x_dot_z: f64, sizes: Sizes) -> Self {
        let mean = x_dot_z / sizes.penalty;
        let lambda = match fit {
            Fit::Lambda(target) => target.max(CHANGE.0 * dual_norm),
            _ if mean > 0.0 && fit.mismatch(mean, sizes) < WARM => mean,
            // If only free columns are correlated, this λ will at least let them settle.
            Fit::Budget(tau) if dual_norm == 0.0 => sizes.residual.powi(2) / tau,
            _ => CHANGE.0 * dual_norm,
        };
        Self { lambda, first: dual_norm, tol, ..Self::default() }
    }

    /// Moves λ if x is exact enough to say where to. Tells whether it did.
    pub fn advance(&mut self, fit: Fit, error: f64, x_dot_z: f64, sizes: Sizes) -> bool {
        let (mut lambda, Sizes { penalty, residual }) = (self.lambda, sizes);
        if !(lambda > 0.0 && error < ACCURACY.0 * fit.mismatch(lambda, sizes).min(ACCURACY.1)) {
            return false;
        }
        let is_ample = |tau: f64| {
            penalty < tau && CHANGE.0 * lambda * tau < UNSPENT * self.tol * residual * residual
        };
        if matches!(fit, Fit::Budget(tau) if is_ample(tau)) {
            return false;
        }
        // The mean correlation of the nonzeros is the λ for which x is most nearly optimal.
        if penalty > 0.0 && fit.lambda().is_none() {
            lambda = (x_dot_z / penalty).clamp(lambda / CHANGE.1, CHANGE.1 * lambda);
        }
        let target = match fit {
            Fit::Lambda(target) => target,
            Fit::Noise(sigma) => {
                let rise = self.last.map(|(earlier, then)| {
                    (lambda * lambda - earlier * earlier)
                        / (residual * residual - then.residual.powi(2))
                });
                // ‖r‖ grows no faster than λ.
                let rise = rise
                    .filter(|rise| rise.is_finite())
                    .unwrap_or(0.0)
                    .max((lambda / residual).powi(2));
                (lambda * lambda + rise * (sigma * sigma - residual * residual)).max(0.0).sqrt()
            }
            Fit::Budget(_) if penalty == 0.0 => 0.0,
            Fit::Budget(tau) => {
                let (earlier, then) = self.last.unwrap_or((self.first, Sizes::default()));
                let secant = Some((penalty - then.penalty) / (earlier - lambda))
                    .filter(|slope| slope.is_normal() && *slope > 0.0);
                let slope = match (secant, self.slope) {
                    (Some(new), Some(old)) => new.clamp(old / SLOPE_CHANGE, old * SLOPE_CHANGE),
                    (new, old) => new.or(old).unwrap_or(penalty / lambda),
                };
                self.slope = Some(slope);
                lambda + (penalty - tau) / slope
            }
        };
        (self.lambda, self.last) =
            (target.max(CHANGE.0 * lambda).min(CHANGE.1 * lambda), Some((lambda, sizes)));
        true
    }
}
