//! What a user is told of a pair.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::vector::worst;
use crate::problem::{Excess, Fit, Instance, Sizes};

/// The weight of the gap beside the violation, in choosing among pairs that have no proof. A small
/// gap means little while x is far from feasible.
const GAP_WEIGHT: f64 = 0.1;

/// How good an answer is, measured on the data.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figures {
    /// What is minimised: the penalty or, with λ or τ, ‖Ax − b‖₂²/2 + λ·penalty or ‖Ax − b‖₂. It
    /// includes any ridge.
    pub objective: f64,
    /// The penalty: Σ wⱼ|xⱼ| or, with groups, Σ w_g‖x_g‖₂.
    #[serde(default)]
    pub penalty: f64,
    /// What y proves: no feasible x has a smaller objective.
    #[serde(default)]
    pub lower_bound: f64,
    /// The relative residual, ‖Ax − b‖₂ / ‖b‖₂.
    pub residual: f64,
    /// The norm ‖Ax − b‖₂.
    pub residual_norm: f64,
    /// By how much ‖Ax − b‖₂ exceeds σ, over ‖b‖₂; or the penalty exceeds τ, over τ. If free columns
    /// explain most of b, only the rest of b counts.
    pub violation: f64,
    /// The distance between the objective and the dual bound, over the larger of the two.
    pub gap: f64,
    /// The number of entries of x that are not exactly zero.
    pub nonzeros: usize,
}

impl Figures {
    /// The figures of an x with these sizes, and of a y that proves the lower `bound`.
    pub(crate) fn new(sizes: Sizes, bound: f64, b_norm: f64, fit: Fit, nonzeros: usize) -> Self {
        let objective = fit.objective(sizes);
        let Excess { amount, scale } = fit.excess(sizes, b_norm);
        let violation = ratio(amount, scale);
        let residual = ratio(sizes.residual, b_norm);
        let mut gap = relative_gap(objective, bound);
        if fit.is_least(objective, b_norm) {
            // An objective of 0 meets the bound of 0, which says nothing while x is infeasible.
            gap = violation;
        } else if fit.minimizes_residual() && residual < gap {
            // A generous τ leaves no residual, and then no relative gap can close.
            gap = residual;
        }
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

    /// The figures that are reported with this x. Their `penalty` leaves out any ridge. Collective.
    pub(crate) fn of_answer(self, instance: Instance, x: &[f64]) -> Self {
        let mut figures = self.as_given(instance);
        if let Some(ridge) = instance.penalty.ridge() {
            let a = instance.a;
            let own = |at: Range<usize>| [ridge.term(a.region.columns.start + at.start, &x[at])];
            let [term] = a.network.unmetered(|| a.columns.sums(own));
            figures.penalty = worst(figures.penalty - term, 0.0);
        }
        figures
    }

    pub(crate) fn sizes(&self) -> Sizes {
        Sizes { penalty: self.penalty, residual: self.residual_norm }
    }

    /// The pair's *distance* from a proof: the least tolerance at which it is optimal. It is NaN if
    /// the pair is not finite, and so meets no tolerance.
    pub(crate) fn distance(&self) -> f64 {
        worst(self.violation, self.gap)
    }

    /// A score for choosing among pairs that have no proof. It is lower for a better pair, and
    /// never NaN.
    pub(crate) fn shortfall(&self) -> f64 {
        let shortfall = self.violation + GAP_WEIGHT * self.gap.min(1.0);
        if self.distance().is_nan() { f64::INFINITY } else { shortfall }
    }

    /// Compares the x of two pairs that have the same y. Between feasible ones the objective decides.
    pub(crate) fn has_no_worse_x_than(&self, other: &Self) -> bool {
        if self.violation == 0.0 && other.violation == 0.0 {
            self.objective <= other.objective
        } else {
            self.shortfall() <= other.shortfall()
        }
    }

    /// The figures of two right-hand sides together. Objectives, penalties, bounds and nonzeros are
    /// added, and every other field is the worse of the two.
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

/// The distance between a primal and a dual objective, over the larger of the two.
pub fn relative_gap(primal: f64, dual: f64) -> f64 {
    ratio((primal - dual).abs(), worst(primal, dual.abs()))
}

/// A quotient in which 0/0 is 0: x = 0 solves b = 0 exactly.
fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}
