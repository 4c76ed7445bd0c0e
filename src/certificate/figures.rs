//! What a user is told of a pair.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::worst;
use crate::problem::{Fit, Instance, Sizes};

/// The weight of the gap beside the violation, in choosing among pairs that have no proof. A small
/// gap means little while x is far from feasible.
const GAP_WEIGHT: f64 = 0.1;

/// How good an answer is, measured on the data.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figures {
    /// What is minimised: the penalty or, with λ or τ, ‖Ax − b‖₂²/2 + λ·penalty or ‖Ax − b‖₂.
    pub objective: f64,
    /// Σ wⱼ|xⱼ| or, with groups, Σ w_g‖x_g‖₂.
    #[serde(default)]
    pub penalty: f64,
    /// What y proves: no feasible x has a smaller objective.
    #[serde(default)]
    pub lower_bound: f64,
    /// ‖Ax − b‖₂ / ‖b‖₂
    pub residual: f64,
    /// ‖Ax − b‖₂
    pub residual_norm: f64,
    /// By how much ‖Ax − b‖₂ exceeds σ, over ‖b‖₂; or the penalty exceeds τ, over τ. If free columns
    /// explain most of b, only the rest of b counts.
    pub violation: f64,
    /// The distance between the objective and the dual bound, over the larger of the two.
    pub gap: f64,
    /// The entries of x that are not exactly zero.
    pub nonzeros: usize,
}

impl Figures {
    pub(crate) fn new(sizes: Sizes, bound: f64, b_norm: f64, fit: Fit, nonzeros: usize) -> Self {
        let (objective, (excess, measure)) = (fit.objective(sizes), fit.excess(sizes, b_norm));
        let (violation, residual) = (ratio(excess, measure), ratio(sizes.residual, b_norm));
        let gap = match relative_gap(objective, bound) {
            // An objective of 0 meets the bound of 0, which says nothing while x is infeasible.
            _ if fit.is_least(objective, b_norm) => violation,
            // A generous budget leaves no residual, and then no relative gap can close.
            gap if matches!(fit, Fit::Budget(_)) && residual < gap => residual,
            gap => gap,
        };
        Self {
            objective,
            penalty: sizes.penalty,
            lower_bound: bound,
            residual,
            residual_norm: sizes.residual,
            violation,
            gap,
            nonzeros,
        }
    }

    /// The figures as they are reported, with `residual` relative to the b that the user gave.
    pub(crate) fn as_given(mut self, instance: Instance) -> Self {
        if let Some(centring) = instance.centring {
            self.residual = ratio(self.residual_norm, centring.given_b_norm);
        }
        self
    }

    pub(crate) fn sizes(&self) -> Sizes {
        Sizes { penalty: self.penalty, residual: self.residual_norm }
    }

    /// The least tolerance at which the pair is optimal. NaN meets none.
    pub(crate) fn distance(&self) -> f64 {
        worst(self.violation, self.gap)
    }

    /// Lower for a better pair.
    pub(crate) fn shortfall(&self) -> f64 {
        let shortfall = self.violation + GAP_WEIGHT * self.gap.min(1.0);
        if self.distance().is_nan() { f64::INFINITY } else { shortfall }
    }

    /// Compares the x of two pairs that have the same y. Between feasible ones the objective decides.
    pub(crate) fn has_no_worse_x_than(&self, other: &Self) -> bool {
        match self.violation == 0.0 && other.violation == 0.0 {
            true => self.objective <= other.objective,
            false => self.shortfall() <= other.shortfall(),
        }
    }

    /// For two right-hand sides together: the sums of objective and nonzeros, and the worst of the
    /// rest.
    pub(crate) fn merge(self, other: Self) -> Self {
        Self {
            objective: self.objective + other.objective,
            penalty: self.penalty + other.penalty,
            lower_bound: self.lower_bound + other.lower_bound,
            residual: worst(self.residual, other.residual),
            residual_norm: worst(self.residual_norm, other.residual_norm),
            violation: worst(self.violation, other.violation),
            gap: worst(self.gap, other.gap),
            nonzeros: self.nonzeros + other.nonzeros,
        }
    }
}

pub fn relative_gap(primal: f64, dual: f64) -> f64 {
    ratio((primal - dual).abs(), worst(primal, dual.abs()))
}

/// A quotient in which 0/0 is 0: x = 0 solves b = 0 exactly.
fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}
