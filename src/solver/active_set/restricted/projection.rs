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

/// If the diagonal of G is enlarged by the share r, the squared sine between any column and the span of
/// the others is at least r. A squared sine below this share of r can only come from rounding error.
const DEPENDENT_SHARE_OF_JITTER: f64 = 0.1;
/// A projection is taken to be cycling once this many batches of violators have entered, plus
/// [`MAX_BATCHES_PER_SLOT`] for each slot. One that converges needs far fewer.
const MAX_BATCHES: usize = 100;
const MAX_BATCHES_PER_SLOT: usize = 10;
/// The most Newton steps that drop no column, between two batches of violators. All but the first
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
    /// The number of batches of violators that have entered.
    batches: usize,
    /// The number of Newton steps since the last batch that have dropped no column.
    refinements: usize,
}

impl Projection {
    /// Begins a new projection. Any columns that wait for the factor go on waiting.
    pub fn restart(&mut self) {
        *self = Self { waiting: std::mem::take(&mut self.waiting), ..Self::default() };
    }
}

impl<T: Real> Restricted<T> {
    /// Empties the factor, and queues its columns to join it again in the next projection.
    pub(super) fn factor_again(&mut self) {
        self.projection.waiting.extend(self.factor.members());
        // In order of slot, the entries of G are read as they lie in memory.
        self.projection.waiting.sort_unstable();
        self.factor.clear();
    }

    /// Takes one step of bounded work. Returns true if the projection is done, which means that the
    /// optimality condition holds to within the share `slack` of each bound, or as nearly as it
    /// ever will.
    pub fn advance(&mut self, slack: f64) -> bool {
        self.parts_of_y.forget();
        if !self.projection.waiting.is_empty() {
            self.factor_waiting_columns();
            return self.end_entry_if_rejected();
        }
        if self.projection.refinements < MAX_REFINEMENTS && self.newton_steps(slack) {
            return false;
        }
        let violators = self.violators(slack);
        let is_cycling =
            self.projection.batches >= MAX_BATCHES + MAX_BATCHES_PER_SLOT * self.slot_count();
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
        violators.truncate((self.rank_left() / 2).max(1 + self.rows / ROWS_PER_PIVOT));
        for &slot in &violators {
            self.sign[slot] = self.z[slot].to_f64().signum();
        }
        self.projection = Projection {
            waiting: violators,
            active_before_entry: Some(self.active_count()),
            batches: self.projection.batches + 1,
            refinements: 0,
        };
    }

    /// Appends one panel of the waiting columns to the factor.
    fn factor_waiting_columns(&mut self) {
        let count = self.projection.waiting.len().min(PANEL);
        let slots: Vec<_> = self.projection.waiting.drain(..count).collect();
        let before = self.active_count();
        let gram = &self.gram;
        let with_jitter = |i: usize, j: usize| {
            let entry = gram.entry(i, j);
            if i == j { entry + entry * T::from(Self::JITTER) } else { entry }
        };
        self.factor.extend_from(&slots, DEPENDENT_SHARE_OF_JITTER * Self::JITTER, with_jitter);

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
        let mut step = vec![T::NAUGHT; self.slot_count()];
        step[slot] = -std::mem::replace(&mut self.xi[slot], T::NAUGHT);
        self.update_correlations(&step);
        self.sign[slot] = 0.0;
    }

    /// Takes Newton steps on the active columns for as long as they drop columns. If the correlations
    /// are already on target, it does nothing and returns false.
    ///
    /// A step shows how the active columns' correlations change. So the product with G, which the
    /// other correlations need, is made only once for all the steps.
    fn newton_steps(&mut self, slack: f64) -> bool {
        let mut excess = vec![T::NAUGHT; self.slot_count()];
        for &slot in self.active_slots() {
            excess[slot] = self.z[slot] - self.target(slot);
        }
        if self.is_on_target(&excess, slack) {
            return false;
        }
        let work_limit = self.work + SLICE;
        let mut total_step = vec![T::NAUGHT; self.slot_count()];
        loop {
            let active_before = self.active_count();
            self.newton_step(slack, &mut excess, &mut total_step);
            let has_dropped = self.active_count() < active_before;
            if !has_dropped {
                self.projection.refinements += 1;
            }
            let is_factor_whole = self.projection.waiting.is_empty();
            let goes_on = has_dropped && is_factor_whole && self.work < work_limit;
            if !goes_on || self.is_on_target(&excess, slack) {
                break;
            }
        }
        self.update_correlations(&total_step);
        true
    }

    /// Takes one Newton step in ξ, and drops the columns whose multipliers reach zero. It keeps the
    /// active columns' `excess` up to date, and adds the step to `total_step`. Both are indexed by slot.
    fn newton_step(&mut self, slack: f64, excess: &mut [T], total_step: &mut [T]) {
        let active = self.active_slots().to_vec();
        let mut active_excess: Vec<_> = active.iter().map(|&slot| excess[slot]).collect();
        let allowed = self.allowed_excess(slack);
        let mut direction = active_excess.clone();
        self.factor.solve(&mut direction);
        let step = self.line_search(&active, &mut active_excess, &allowed, direction);
        for (k, &slot) in active.iter().enumerate() {
            self.xi[slot] += step[k];
            total_step[slot] += step[k];
            excess[slot] = active_excess[k];
        }

        let (to_append_again, rotated_entries) =
            self.factor.retain_or_cut(SLICE / T::COST, |slot| self.sign[slot] != 0.0);
        self.projection.waiting = to_append_again;
        self.charge(active.len().pow(2) as f64 + rotated_entries);
        self.work += OVERHEAD_PER_SLOT * self.slot_count() as f64;
    }

    /// True if no active column has more than its allowed excess. `excess` is indexed by slot.
    fn is_on_target(&self, excess: &[T], slack: f64) -> bool {
        let mut pairs = self.active_slots().iter().zip(self.allowed_excess(slack));
        pairs.all(|(&slot, allowed)| excess[slot].to_f64().abs() <= allowed)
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

    /// Follows a step that has been added to ξ: z ← z − G·step. The step is indexed by slot.
    fn update_correlations(&mut self, step: &[T]) {
        T::axpy(1.0.into(), step, &mut self.update.change);
        let multiply_adds = self.gram.subtract_product(step, &mut self.z);
        self.factor.count(multiply_adds);
        // Each entry that is read serves twice.
        self.charge(0.5 * multiply_adds as f64);
    }
}
