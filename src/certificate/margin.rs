//! The margin that keeps y feasible however Aᵀy is summed.
//!
//! A user who checks the proof rounds the correlations in another order. So y is shortened by a
//! small share, the *margin*, at the cost of a slightly lower bound.

use super::Certificate;

/// The margin costs at most this share of the tolerance.
const MAX_COST: f64 = 0.1;
/// The spare margin costs at most this share of the tolerance.
const MAX_SPARE_COST: f64 = 0.01;
/// The spare margin shortens y by at most this share.
const MAX_SPARE_MARGIN: f64 = 0.01;

impl Certificate {
    /// Leaves a margin for `rounding`, which is the estimated error of a correlation as a share of
    /// its bound, as far as the tolerance can pay for it.
    ///
    /// A generous τ makes y so long that the errors are large and hard to estimate, but shortening
    /// such a y hardly lowers the bound. It gets at least a *spare* margin, which is zero for the
    /// other fits.
    pub fn with_rounding_margin(self, rounding: f64, tol: f64) -> Self {
        let sensitivity = self.fit.bound_sensitivity(self.y_norm(), self.sizes().residual);
        let affordable = MAX_COST * tol / sensitivity;
        let spare = (MAX_SPARE_COST * tol * (sensitivity.recip() - 1.0)).min(MAX_SPARE_MARGIN);
        self.with_margin(rounding.min(affordable).max(spare))
    }
}
