//! The steps of one projection, by an active-set method that adds and drops many columns at a time.
//!
//! Newton steps bring the correlations of the active columns to their targets, and drop each column
//! whose multiplier reaches zero on the way. Then the worst violators in the working set become
//! active, and the Newton steps start again. The projection is done when no violator is left.

use serde::{Deserialize, Serialize};

use super::Restricted;
use super::margin::MARGIN;
use crate::linalg::real::Real;
use crate::linalg::{Cholesky, PANEL};
use crate::solver::cost::SLICE;

/// The ridge keeps the squared sine between a column and the span of the others above the ridge
/// itself. A squared sine below this share of the ridge can only come from rounding error.
const DEPENDENT_SHARE_OF_RIDGE: f64 = 0.1;
/// A projection is taken to be cycling once violators have entered this many times, plus
/// [`MAX_ENTRIES_PER_SLOT`] times for each slot. One that converges needs far fewer.
const MAX_ENTRIES: usize = 100;
const MAX_ENTRIES_PER_SLOT: usize = 10;
/// The most Newton steps that drop no column, between two entries of violators. All but the first
/// only undo rounding error.
const MAX_REFINEMENTS: usize = 8;
/// At full rank each entering column costs a pivot, so only one enters for this many rows of A.
const ROWS_PER_PIVOT: usize = 100;
/// The work of a Newton step for each slot, apart from its matrix products.
const OVERHEAD_PER_SLOT: f64 = 150.0;

/// How far the present projection has come. Snapshots hold these fields in this order.
#[derive(Default, Serialize, Deserialize)]
pub struct Projection {
    /// The slots of columns that have been given signs, and have yet to join the factor.
    waiting: Vec<usize>,
    /// If the waiting columns are violators, this is the number of columns that were active before.
    active_before_entry: Option<usize>,
    /// The number of times that violators have entered.
    entries: usize,
    /// The number of Newton steps since the last entry that have dropped no column.
    refinements: usize,
}

impl<T: Real> Restricted<T> {
    /// Takes one step of bounded work. Returns true if the projection is done, which means that the
    /// optimality condition holds to within the share `slack` of each bound, or as nearly as it
    /// ever will.
    pub fn advance(&mut self, slack: f64) -> bool {
        if !self.projection.waiting.is_empty() {
            self.factor_waiting_columns();
            return self.end_entry_if_rejected();
        }
        if self.projection.refinements < MAX_REFINEMENTS && self.newton_step(slack) {
            return false;
        }
        let violators = self.violators(slack);
        let is_cycling =
            self.projection.entries >= MAX_ENTRIES + MAX_ENTRIES_PER_SLOT * self.slot_count();
        if violators.is_empty() || is_cycling {
            if is_cycling || self.projection.refinements == MAX_REFINEMENTS {
                self.failed_projections += 1;
            }
            return true;
        }
        self.enter_worst(violators);
        false
    }

    /// Returns true if the factor has now rejected every violator that tried to enter, in which
    /// case the projection can get no further.
    fn end_entry_if_rejected(&mut self) -> bool {
        if !self.projection.waiting.is_empty() {
            return false;
        }
        let active_before = self.projection.active_before_entry.take();
        active_before == Some(self.active_count())
    }

    /// The slots of the inactive columns that exceed their bounds by more than slack and rounding.
    fn violators(&self, slack: f64) -> Vec<usize> {
        // Rounding error grows with y. Without this allowance, it would bring in free columns that
        // depend on active ones.
        let unit_error =
            MARGIN * Self::CORRELATION_ERROR * self.update.growth * self.measured_y_norm;
        let is_violator =
            |&slot: &usize| self.ratio(slot) > 1.0 + slack + self.ratio_error(slot, unit_error);
        self.inactive_slots().filter(is_violator).collect()
    }

    /// Gives signs to the violators whose constraints are furthest from y, and queues them for the
    /// factor.
    fn enter_worst(&mut self, mut violators: Vec<usize>) {
        let distance = |slot: usize| {
            (self.z[slot].to_f64().abs() - self.bounds[slot].weight) / self.column_norm(slot)
        };
        violators.sort_by(|&i, &j| distance(j).total_cmp(&distance(i)));
        // Beyond the rank of A, each entering column must push another one out.
        let rank_left = self.rows.saturating_sub(self.active_count());
        violators.truncate((rank_left / 2).max(1 + self.rows / ROWS_PER_PIVOT));
        for &slot in &violators {
            self.sign[slot] = self.z[slot].to_f64().signum();
        }
        self.projection = Projection {
            waiting: violators,
            active_before_entry: Some(self.active_count()),
            entries: self.projection.entries + 1,
            refinements: 0,
        };
    }

    /// Appends one panel of the waiting columns to the factor.
    fn factor_waiting_columns(&mut self) {
        let count = self.projection.waiting.len().min(PANEL);
        let slots: Vec<_> = self.projection.waiting.drain(..count).collect();
        let before = self.active_count();
        let gram = &self.gram;
        let with_ridge = |i: usize, j: usize| {
            let entry = gram[j][i];
            if i == j { entry + entry * T::from(Self::RIDGE) } else { entry }
        };
        self.factor.extend_from(&slots, DEPENDENT_SHARE_OF_RIDGE * Self::RIDGE, with_ridge);

        // The factor keeps the order of the columns that it accepts.
        let mut next_accepted = before;
        for &slot in &slots {
            if self.active_slots().get(next_accepted) == Some(&slot) {
                next_accepted += 1;
            } else {
                self.reject(slot);
            }
        }
        let extension = Cholesky::<T>::cost_of_extending(before, before + count);
        self.charge(extension + (before * before) as f64);
    }

    /// Makes inactive a column that rounding error has kept out of the factor. It may come back
    /// later.
    fn reject(&mut self, slot: usize) {
        let multiplier = std::mem::replace(&mut self.xi[slot], T::NAUGHT);
        T::axpy(multiplier, &self.gram[slot], &mut self.z);
        self.update.change[slot] -= multiplier;
        self.sign[slot] = 0.0;
    }

    /// Takes a Newton step on the active columns, and drops those whose multipliers reach zero. If
    /// their correlations are already on target, it does nothing and returns false.
    fn newton_step(&mut self, slack: f64) -> bool {
        let active = self.active_slots().to_vec();
        let excess: Vec<_> = active.iter().map(|&slot| self.z[slot] - self.target(slot)).collect();
        let allowed = self.allowed_excess(slack);
        if excess.iter().zip(&allowed).all(|(excess, &allowed)| excess.to_f64().abs() <= allowed) {
            return false;
        }
        let mut direction = excess.clone();
        self.factor.solve(&mut direction);
        let step = self.line_search(&active, excess, &allowed, direction);
        self.add_to_multipliers(&active, &step);

        if active.iter().all(|&slot| self.is_active(slot)) {
            self.projection.refinements += 1;
        }
        let (to_append_again, rotated_entries) =
            self.factor.retain_or_cut(SLICE / T::COST, |slot| self.sign[slot] != 0.0);
        self.projection.waiting = to_append_again;

        let active_count = active.len() as f64;
        let slot_count = self.slot_count() as f64;
        self.charge(active_count * (active_count + slot_count) + rotated_entries);
        self.work += OVERHEAD_PER_SLOT * slot_count;
        true
    }

    /// How far each active column's correlation may stay from its target, in the order of the
    /// factor.
    fn allowed_excess(&self, slack: f64) -> Vec<f64> {
        // The rounding error of the measured correlations has grown with y. Where columns depend on
        // each other, no step can remove it.
        let unit_error = MARGIN * T::ROUNDING * self.update.growth * self.measured_y_norm;
        let allowed =
            |&slot: &usize| slack * self.bounds[slot].scale + unit_error * self.column_norm(slot);
        self.active_slots().iter().map(allowed).collect()
    }

    /// ξ ← ξ + step on these slots, and z ← z − G·step on all.
    fn add_to_multipliers(&mut self, slots: &[usize], step: &[T]) {
        let terms = slots.iter().zip(step).map(|(&slot, &step)| (-step, &self.gram[slot][..]));
        T::combine(terms, &mut self.z);
        self.factor.count(slots.len() * self.slot_count());
        for (&slot, &step) in slots.iter().zip(step) {
            self.xi[slot] += step;
            self.update.change[slot] += step;
        }
    }
}
