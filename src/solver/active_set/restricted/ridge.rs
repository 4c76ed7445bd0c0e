//! The ridge of an elastic net, as the root sees it.
//!
//! A ridge ½Σ ηⱼxⱼ² is the same as one more row of A for each column j, which holds only √ηⱼ, and whose
//! entry of b is zero. The root works on that taller problem, which is a plain Lasso. Its G has ηⱼ added
//! to the diagonal, and its y has the further entries −√ηⱼ·ξⱼ. The nodes never see those rows, so the
//! root adds their terms to all that the nodes measure.

use super::Restricted;
use crate::linalg::real::Real;

impl<T: Real> Restricted<T> {
    pub fn has_ridge(&self) -> bool {
        !self.ridges.is_empty()
    }

    /// Sets the ηⱼ of the column that is placed in this slot.
    pub fn set_ridge(&mut self, slot: usize, ridge: f64) {
        self.ridges.resize(self.slot_count(), 0.0);
        self.ridges[slot] = ridge;
    }

    /// Adds the ridge to G, for columns whose inner products have just been set.
    pub(super) fn add_ridge_to_gram(&mut self, slots: &[usize]) {
        for &slot in slots {
            if let Some(&ridge) = self.ridges.get(slot) {
                self.gram.add_to_diagonal(slot, T::from(ridge));
            }
        }
    }

    /// Adds the terms of the ridge's rows to the correlations and the norm of a y that has just been
    /// measured.
    pub(super) fn add_ridge_to_measured(&mut self) {
        if self.has_ridge() {
            self.change_measured_ridge(&self.ridges.clone());
        }
    }

    /// Follows a change of each slot's ηⱼ in the correlations and the norm of the measured y, which must
    /// be the present one.
    fn change_measured_ridge(&mut self, changes: &[f64]) {
        let mut y_square = self.measured_y_norm.powi(2);
        for (slot, &change) in changes.iter().enumerate() {
            let correlation_change = T::from(change) * self.xi[slot];
            self.z[slot] -= correlation_change;
            self.measured_z[slot] -= correlation_change;
            y_square += (correlation_change * self.xi[slot]).to_f64();
        }
        self.measured_y_norm = y_square.max(0.0).sqrt();
    }

    /// Changes the ηⱼ of every slot, between two rounds. The active columns must then be factored again.
    pub fn change_ridge(&mut self, ridge_of_slot: impl Fn(usize) -> f64) {
        let mut changes = Vec::new();
        for (slot, ridge) in self.ridges.iter_mut().enumerate() {
            let old = std::mem::replace(ridge, ridge_of_slot(slot));
            changes.push(*ridge - old);
            self.gram.add_to_diagonal(slot, T::from(*ridge) - T::from(old));
        }
        self.change_measured_ridge(&changes);
        self.parts_of_y.forget();
        self.factor_again();
    }

    /// The number of dimensions that the active columns leave to the others. With a ridge, each
    /// column brings a row of its own.
    pub(super) fn rank_left(&self) -> usize {
        if self.has_ridge() { self.rows } else { self.rows.saturating_sub(self.active_count()) }
    }
}
