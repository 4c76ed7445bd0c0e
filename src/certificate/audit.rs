//! The certificate of an answer as the user gets it, which allows for all that the solvers leave out:
//! the rounding that offsets have left in the data, and the errors of an inexact operator.

use super::Certificate;
use crate::problem::{Instance, Pair, inexactness};

impl Certificate {
    /// Measures a pair whose x is that of the user's problem, not of the centred one. If that gives no
    /// proof, it also tries treating the columns with negligible weights as free. Collective.
    pub fn audit(instance: Instance, given: &Pair, tol: f64) -> Self {
        // The certificate of the analysis form makes its own allowances.
        if instance.analysis.is_some() {
            return Self::measure(instance, given);
        }
        let pair = Pair::new(instance.to_centred(&given.x), given.y.clone());
        let mut certificate = Self::measure(instance, &pair);
        if certificate.figures().distance() > tol
            && let Some(penalty) = instance.without_negligible_weights()
        {
            // A y that is orthogonal to a column is within that column's bound, however small it is.
            let mut relaxed = Self::measure(Instance { penalty: &*penalty, ..instance }, &pair);
            relaxed.columns.penalty = certificate.columns.penalty;
            if relaxed.figures().distance() < certificate.figures().distance() {
                certificate = relaxed;
            }
        }
        certificate.with_uncertainties(instance, &pair)
    }

    /// Allows for the rounding in the data and for the operator's errors. `pair` must be the one
    /// that was measured. Collective.
    pub fn with_uncertainties(mut self, instance: Instance, pair: &Pair) -> Self {
        if let Some(centring) = instance.centring {
            self.data_rounding = centring.data_rounding(instance.a, &pair.x);
        }
        if instance.inexactness.is_some() {
            self.rows.residual_square += inexactness::image_error(instance.a, &pair.x).powi(2);
            self = self.with_margin(inexactness::dual_norm_error(instance, &pair.y));
        }
        self
    }

    /// The norm by which the rounding of large offsets in the data makes Ax − b uncertain.
    pub fn data_rounding(&self) -> f64 {
        self.data_rounding
    }
}
