//! The projected line search of a Newton step.
//!
//! A multiplier may not change its sign. So the search follows the Newton direction d until a
//! multiplier reaches zero, which is a *breakpoint*. There it removes that entry from d, and goes
//! on. The objective is a parabola between breakpoints, and the search ends at its first minimum.
//!
//! The vectors here have one entry for each active column, in the order of the factor. The *excess*
//! is the correlations less their targets, which is the negative gradient of the objective.

use super::Restricted;
use crate::linalg::real::Real;

/// A step is at most this many times the Newton direction, which the jitter may have made too short.
const MAX_STEP_LENGTH: f64 = 1e3;

struct Breakpoint<T> {
    /// The step length at which the multiplier reaches zero.
    length: T,
    /// The position of its column in the factor.
    position: usize,
}

impl<T: Real> Restricted<T> {
    /// Returns the step in ξ, and clears the signs of the columns whose multipliers it takes to
    /// zero. It changes `excess` to what the step leaves. `allowed` is the excess that each column may
    /// keep.
    pub(super) fn line_search(
        &mut self,
        active: &[usize],
        excess: &mut [T],
        allowed: &[f64],
        mut direction: Vec<T>,
    ) -> Vec<T> {
        // The direction solves (G + jitter)·d = excess, so G·d needs no product with G.
        let left_by_jitter: Vec<_> = active
            .iter()
            .zip(&direction)
            .map(|(&slot, &entry)| self.jitter(slot) * entry)
            .collect();
        let mut image: Vec<_> =
            excess.iter().zip(&left_by_jitter).map(|(&excess, &left)| excess - left).collect();

        // The jitter shortens the step greatly where columns are nearly dependent. If the excess
        // that it leaves is allowed, the objective is flat along the dependence, which is called a
        // tie. A longer step would then only overshoot in the entries of the other columns.
        let is_tie = left_by_jitter
            .iter()
            .zip(allowed)
            .all(|(left, &allowed)| left.to_f64().abs() <= allowed);
        let limit = T::from(if is_tie { 1.0 } else { MAX_STEP_LENGTH });
        let unbent_length =
            minimise_parabola(T::dot(excess, &direction), T::dot(&image, &direction), limit);

        let mut travelled = T::NAUGHT;
        let mut final_length = unbent_length;
        for Breakpoint { length, position } in self.breakpoints(active, &direction) {
            if length > final_length {
                break;
            }
            T::axpy(travelled - length, &image, excess);
            travelled = length;

            let leaving = active[position];
            self.sign[leaving] = 0.0;
            let removed = std::mem::replace(&mut direction[position], T::NAUGHT);
            for (image, &slot) in image.iter_mut().zip(active) {
                *image -= removed * self.gram.entry(leaving, slot);
            }

            let descent = T::dot(excess, &direction);
            let curvature = T::dot(&image, &direction);
            final_length = if descent > T::NAUGHT {
                travelled + minimise_parabola(descent, curvature, unbent_length - travelled)
            } else {
                travelled
            };
        }

        T::axpy(travelled - final_length, &image, excess);

        let step = |(&slot, entry): (&usize, T)| {
            if self.is_active(slot) { final_length * entry } else { -self.xi[slot] }
        };
        active.iter().zip(direction).map(step).collect()
    }

    /// The breakpoints along a direction, nearest first.
    fn breakpoints(&self, active: &[usize], direction: &[T]) -> Vec<Breakpoint<T>> {
        let mut breakpoints = Vec::new();
        for (position, (&slot, &entry)) in active.iter().zip(direction).enumerate() {
            let is_shrinking = entry.to_f64() * self.sign[slot] < 0.0;
            if is_shrinking && !self.may_change_sign(slot) {
                let length = -self.xi[slot] / entry;
                let length = if length > T::NAUGHT { length } else { T::NAUGHT };
                breakpoints.push(Breakpoint { length, position });
            }
        }
        breakpoints.sort_by(|a, b| a.length.to_f64().total_cmp(&b.length.to_f64()));
        breakpoints
    }

    /// True for a column with neither a penalty nor a constraint on its sign.
    fn may_change_sign(&self, slot: usize) -> bool {
        self.bounds[slot].weight == 0.0 && !self.bounds[slot].sign.is_constrained()
    }
}

/// The s that minimises curvature·s²/2 − descent·s, but at most `limit`.
fn minimise_parabola<T: Real>(descent: T, curvature: T, limit: T) -> T {
    if descent < limit * curvature { descent / curvature } else { limit }
}
