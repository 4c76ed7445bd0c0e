//! Stopping where the errors of an inexact operator allow no better answer.
//!
//! An error in Aᵀy forces y to be shortened, which adds to the gap. No amount of work removes that
//! *added gap*. Measuring it, a *probe*, takes dozens of products, so a rough estimate decides when
//! to do so.

use super::Auto;
use crate::linalg::vector::scale;
use crate::problem::inexactness;

/// A proof is ruled out if the added gap exceeds this many times the methods' tolerance.
const HOPELESS_MULTIPLE: f64 = 1.5;
/// The solve then stops once its distance from a proof is within this many times the added gap.
const REACHABLE_MULTIPLE: f64 = 3.0;
/// A probe may find this many times the error that the rough estimate gives.
const ROUGH_ESTIMATE_SLACK: f64 = 3.0;
/// The distance must fall to this share of what it was at one probe before there is another.
const PROGRESS_BETWEEN_PROBES: f64 = 0.5;

impl Auto<'_> {
    /// True if the operator's errors rule out the tolerance, and the best pair is about as good as
    /// they allow. Collective.
    pub(super) fn is_limited_by_operator(&mut self) -> bool {
        let instance = self.instance;
        let Some(inexactness) = instance.inexactness else { return false };
        let Some(best) = &self.best else { return false };
        let figures = best.certificate.figures();
        let distance = figures.distance();
        let y_scale = best.certificate.dual_scale();
        let y_norm = y_scale * best.certificate.y_norm();
        let sensitivity = instance.fit.bound_sensitivity(y_norm, figures.residual_norm);
        let is_limited_by = |dual_norm_error: f64| {
            let added_gap = sensitivity * dual_norm_error;
            added_gap > HOPELESS_MULTIPLE * self.tol && distance <= REACHABLE_MULTIPLE * added_gap
        };

        let rough_error = inexactness.adjoint_error * y_norm / instance.penalty.weights().lightest;
        let was_probed_lately = distance > PROGRESS_BETWEEN_PROBES * self.distance_at_last_probe;
        if was_probed_lately || !is_limited_by(ROUGH_ESTIMATE_SLACK * rough_error) {
            return false;
        }
        self.distance_at_last_probe = distance;
        let mut y = best.pair.y.clone();
        scale(y_scale, &mut y);
        is_limited_by(inexactness::dual_norm_error(instance, &y))
    }
}
