//! The *fit* says how closely Ax must match b.
//!
//! Ω is the penalty. As λ falls to zero, the answers of the Lasso trace a curve, on which the dual
//! vector is y = (b − Ax)/λ. Each fit picks one point of that same curve. The solvers therefore ask
//! a fit the questions below, and need not know which one it is.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::worst;

/// A residual below this share of ‖b‖₂ is rounding error.
const ROUNDING_SHARE: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fit {
    /// Minimise Ω(x) subject to ‖Ax − b‖₂ ≤ σ, which for σ = 0 is Ax = b.
    Noise(f64),
    /// Minimise ‖Ax − b‖₂²/2 + λΩ(x).
    Lambda(f64),
    /// Minimise ‖Ax − b‖₂ subject to Ω(x) ≤ τ.
    Budget(f64),
}

/// The two sizes of an x that every fit trades against each other.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sizes {
    /// The penalty Ω(x).
    pub penalty: f64,
    /// The norm ‖Ax − b‖₂.
    pub residual: f64,
}

/// By how much an x misses the fit's constraint.
pub struct Excess {
    /// It is zero if x is feasible.
    pub amount: f64,
    /// What the amount is divided by to give the relative violation.
    pub scale: f64,
}

impl Fit {
    /// The name of the setting that chooses this fit, and its value.
    pub fn setting(self) -> (&'static str, f64) {
        match self {
            Self::Noise(sigma) => ("sigma", sigma),
            Self::Lambda(lambda) => ("lambda", lambda),
            Self::Budget(tau) => ("tau", tau),
        }
    }

    /// The bound on the residual, if there is one. Only a problem that has one can be infeasible.
    pub fn sigma(self) -> Option<f64> {
        if let Self::Noise(sigma) = self { Some(sigma) } else { None }
    }

    /// The Lasso's λ, if the fit gives it.
    pub fn lambda(self) -> Option<f64> {
        if let Self::Lambda(lambda) = self { Some(lambda) } else { None }
    }

    /// The budget on the penalty, if there is one.
    pub fn tau(self) -> Option<f64> {
        if let Self::Budget(tau) = self { Some(tau) } else { None }
    }

    /// The factor by which a proximal step of this length on the fit's term in the dual shrinks y. Under a
    /// budget the objective is taken to be ‖Ax − b‖₂²/2. The norm of y is asked for only if it is needed.
    pub fn dual_shrinkage(self, step: f64, y_norm: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Noise(0.0) => 1.0,
            Self::Noise(sigma) => (1.0 - step * sigma / y_norm()).max(0.0),
            Self::Lambda(lambda) => (1.0 + step * lambda).recip(),
            Self::Budget(_) => (1.0 + step).recip(),
        }
    }

    /// True if the fit is Ax = b. Only then can rows of A and b be rescaled.
    pub fn is_exact(self) -> bool {
        self == Self::Noise(0.0)
    }

    /// The value of what is minimised.
    pub fn objective(self, Sizes { penalty, residual }: Sizes) -> f64 {
        match self {
            Self::Noise(_) => penalty,
            Self::Lambda(lambda) => 0.5 * residual * residual + lambda * penalty,
            Self::Budget(_) => residual,
        }
    }

    /// True if a residual of this norm is no more than rounding error.
    pub fn is_rounding_error(residual: f64, b_norm: f64) -> bool {
        residual <= ROUNDING_SHARE * b_norm
    }

    /// True if this objective is zero but for rounding error, so that no x can be shown to do better.
    pub fn is_least(self, objective: f64, b_norm: f64) -> bool {
        objective <= self.objective(Sizes { penalty: 0.0, residual: ROUNDING_SHARE * b_norm })
    }

    /// By how much an x of these sizes misses the constraint.
    pub fn excess(self, Sizes { penalty, residual }: Sizes, b_norm: f64) -> Excess {
        match self {
            Self::Noise(sigma) => Excess { amount: worst(residual - sigma, 0.0), scale: b_norm },
            Self::Budget(tau) => Excess { amount: worst(penalty - tau, 0.0), scale: tau },
            // The Lasso has no constraint, but an x that is not finite must not pass for feasible.
            Self::Lambda(_) => {
                let is_finite = penalty.is_finite() && residual.is_finite();
                Excess { amount: if is_finite { 0.0 } else { f64::NAN }, scale: 1.0 }
            }
        }
    }

    /// True if the objective is the norm of the residual itself.
    pub fn minimizes_residual(self) -> bool {
        matches!(self, Self::Budget(_))
    }

    /// The lower bound that a feasible y gives, from bᵀy and ‖y‖₂.
    pub fn dual_objective(self, b_dot_y: f64, y_norm: f64) -> f64 {
        match self {
            Self::Noise(sigma) => b_dot_y - sigma * y_norm,
            Self::Lambda(lambda) => lambda * b_dot_y - 0.5 * (lambda * y_norm).powi(2),
            Self::Budget(tau) => (b_dot_y - tau) / y_norm,
        }
    }

    /// The lower bound that y/`divisor` gives. It is at least 0, as every objective is.
    pub fn bound(self, b_dot_y: f64, y_norm: f64, divisor: f64) -> f64 {
        worst(self.dual_objective(b_dot_y / divisor, y_norm / divisor), 0.0)
    }

    /// If y must be shortened by a small share to make it feasible, the lower bound falls by about
    /// this many times that share. It is at most 1, and is far less under a generous τ, which makes
    /// y so long that its correlations hardly matter.
    pub fn bound_sensitivity(self, y_norm: f64, residual: f64) -> f64 {
        match self {
            Self::Budget(tau) => (tau / (y_norm * residual)).min(1.0),
            Self::Noise(_) | Self::Lambda(_) => 1.0,
        }
    }

    /// The relative amount by which the Lasso's answer for this λ, which has these sizes, misses the
    /// σ, λ or τ that is sought.
    pub fn mismatch(self, lambda: f64, Sizes { penalty, residual }: Sizes) -> f64 {
        let ratio = match self {
            Self::Noise(sigma) => residual / sigma,
            Self::Lambda(target) => lambda / target,
            Self::Budget(tau) => tau / penalty,
        };
        (ratio - 1.0).abs()
    }

    /// The t = 1/λ at which the Lasso's answer meets this fit, if its support and signs stay as
    /// they are at the present `t`. It is infinite if they cannot meet it. `scaled_penalty` is
    /// t·Ω(x) at present.
    ///
    /// On such a segment of the Lasso's path, the residual is that of least squares on the support
    /// plus, at right angles, a fixed vector p over t. The penalty is that of least squares less
    /// ‖p‖₂²/t. The two norms are costly, so each is asked for only if it is needed.
    pub fn t_on_lasso_segment(
        self,
        t: f64,
        scaled_penalty: f64,
        p_norm: impl FnOnce() -> f64,
        least_squares_residual: impl FnOnce() -> f64,
    ) -> f64 {
        let divide = |part: f64, room: f64| if room > 0.0 { part / room } else { f64::INFINITY };
        match self {
            Self::Noise(0.0) => f64::INFINITY,
            Self::Noise(sigma) => {
                divide(p_norm(), (sigma * sigma - least_squares_residual().powi(2)).sqrt())
            }
            Self::Lambda(lambda) => lambda.recip(),
            Self::Budget(tau) => {
                let p_square = p_norm().powi(2);
                let least_squares_penalty = (scaled_penalty + p_square) / t;
                divide(p_square, least_squares_penalty - tau)
            }
        }
    }

    /// If b is orthogonal to every column, then x = 0 is best and every y = t·b is feasible. With a
    /// budget, this is the t at which that y proves it to within the relative `gap`. The other fits
    /// do not leave t open, and give `None`.
    pub fn t_that_proves_zero(self, gap: f64, b_norm: f64) -> Option<f64> {
        match self {
            Self::Budget(tau) => Some(tau / (gap * b_norm.powi(2))),
            Self::Noise(_) | Self::Lambda(_) => None,
        }
    }

    /// True if the constraint is on Ω(x), and not on the residual. It then involves every entry of
    /// x, so it cannot be split into one term for each block of A.
    pub fn constrains_penalty(self) -> bool {
        matches!(self, Self::Budget(_))
    }

    /// A guess at the λ whose Lasso answer meets this fit, from λ = ‖Ax − b‖₂/‖y‖₂ and guesses at
    /// those two norms. It uses no guess for what the fit itself fixes.
    pub fn likely_lambda(self, likely_residual: f64, likely_y_norm: f64) -> f64 {
        match self {
            Self::Noise(sigma) => sigma / likely_y_norm,
            Self::Lambda(lambda) => lambda,
            Self::Budget(_) => likely_residual / likely_y_norm,
        }
    }

    /// The λ at which the Lasso's answer meets this fit, extrapolated from an answer that has this
    /// `lambda` and these sizes. `lambda_square_rate` gives dλ²/d‖Ax − b‖₂², and `penalty_rate`
    /// gives −dΩ/dλ. Each is asked for only if it is needed.
    pub fn extrapolate_lambda(
        self,
        lambda: f64,
        Sizes { penalty, residual }: Sizes,
        lambda_square_rate: impl FnOnce() -> f64,
        penalty_rate: impl FnOnce() -> f64,
    ) -> f64 {
        match self {
            Self::Noise(sigma) => {
                let change = lambda_square_rate() * (sigma * sigma - residual * residual);
                (lambda * lambda + change).max(0.0).sqrt()
            }
            Self::Lambda(target) => target,
            // While Ω(x) is zero, nothing tells how far λ must fall.
            Self::Budget(_) if penalty == 0.0 => 0.0,
            Self::Budget(tau) => lambda + (penalty - tau) / penalty_rate(),
        }
    }

    /// True if x is within a budget τ, and need not spend the rest of it. At this λ, leaving it
    /// unspent adds about λτ/‖Ax − b‖₂² to the relative gap, which must be less than `gap`.
    pub fn may_leave_budget_unspent(self, lambda: f64, sizes: Sizes, gap: f64) -> bool {
        let Self::Budget(tau) = self else { return false };
        sizes.penalty < tau && lambda * tau < gap * sizes.residual * sizes.residual
    }

    /// With a budget τ, the λ at which λτ is the square of this residual. It has the right units
    /// where no correlation suggests a λ.
    pub fn lambda_on_scale_of_budget(self, residual: f64) -> Option<f64> {
        if let Self::Budget(tau) = self { Some(residual.powi(2) / tau) } else { None }
    }
}
