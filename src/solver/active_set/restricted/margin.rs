//! The allowance for rounding error in correlations.
//!
//! A correlation aᵀy that is computed in doubles is uncertain by about ε‖a‖₂‖y‖₂, where ε is the
//! machine epsilon. The user must find y feasible however Aᵀy is summed. So an active column is
//! held at a *target* just inside its bound, and the distance between the two is the *margin*.

use super::Restricted;
use crate::linalg::real::Real;
use crate::linalg::vector::worst;
use crate::penalty::DualNorm;
use crate::solver::active_set::is_extended;

/// When the method works in doubles, a correlation is uncertain by this multiple of ε‖a‖₂‖y‖₂.
const ERROR_IN_DOUBLES: f64 = 2.0;
/// In extended precision only the user's own check is in doubles, and the multiple is this.
const ERROR_IN_EXTENDED: f64 = 0.25;
/// The margin is this many times the uncertainty of a correlation.
pub const MARGIN: f64 = 4.0;
/// The margin takes at most this share of a bound.
const MAX_MARGIN: f64 = 0.5;

impl<T: Real> Restricted<T> {
    /// The likely error of a correlation aᵀy, over ‖a‖₂‖y‖₂.
    pub(super) const CORRELATION_ERROR: f64 =
        f64::EPSILON * if is_extended::<T>() { ERROR_IN_EXTENDED } else { ERROR_IN_DOUBLES };

    /// The correlation that an active column must have.
    pub(super) fn target(&self, slot: usize) -> T {
        let weight = self.bounds[slot].weight;
        let margin = (MARGIN * self.unit_error * self.column_norm(slot)).min(MAX_MARGIN * weight);
        T::from(self.sign[slot] * (weight - margin))
    }

    /// The error in a column's ratio, if the correlation of a column of unit norm has `unit_error`.
    pub(super) fn ratio_error(&self, slot: usize, unit_error: f64) -> f64 {
        unit_error * self.column_norm(slot) / self.bounds[slot].scale
    }

    /// The dual norm of the members' correlations. It includes the rounding error of the penalised
    /// columns, which must keep their bounds however their sums are rounded.
    pub fn dual_norm(&self) -> DualNorm {
        let mut norm = DualNorm::default();
        for (slot, bound) in self.bounds.iter().enumerate() {
            let mut of_column = bound.dual_norm(self.z[slot].to_f64());
            let is_penalised = bound.weight > 0.0;
            of_column.penalised +=
                if is_penalised { self.ratio_error(slot, self.unit_error) } else { 0.0 };
            norm.merge(of_column);
        }
        norm
    }

    /// The largest share of its bound by which a member's correlation misses the optimality
    /// condition, beyond what the rounding of y explains.
    pub fn projection_error(&self) -> f64 {
        let error = |slot: usize| {
            let miss = if self.is_active(slot) {
                (self.z[slot] - self.target(slot)).to_f64().abs() / self.bounds[slot].scale
            } else {
                self.ratio(slot) - 1.0
            };
            miss - self.ratio_error(slot, self.unit_error)
        };
        (0..self.slot_count()).map(error).fold(0.0, worst)
    }

    /// The ‖y‖₂ at which the margin takes this share of the bound of every active column, or more.
    pub fn y_norm_at_margin(&self, share: f64) -> f64 {
        share * self.least_y_norm() / (MARGIN * Self::CORRELATION_ERROR)
    }

    /// The share of the dual objective that the margins cost, for a y of this norm. It is never
    /// zero.
    pub fn cost_of_margin(&self, y_norm: f64) -> f64 {
        let penalised = self.active_slots().iter().filter(|&&slot| self.bounds[slot].weight > 0.0);
        let scaled_multipliers: f64 =
            penalised.map(|&slot| self.xi[slot].to_f64().abs() * self.column_norm(slot)).sum();
        let cost = MARGIN * Self::CORRELATION_ERROR * y_norm * scaled_multipliers;
        (cost / self.penalty_of_multipliers()).max(f64::MIN_POSITIVE)
    }
}
