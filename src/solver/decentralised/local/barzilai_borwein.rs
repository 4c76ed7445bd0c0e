//! The paper's local solver: Barzilai-Borwein steps under Raydan's nonmonotone line search.
//!
//! It needs only products with the block, two for each iteration.

use super::search::Search;
use crate::linalg::vector::squared_norm;

const MAX_ITERATIONS: usize = 20_000;
const MAX_BACKTRACKS: usize = 200;
/// A step must improve on the worst of this many recent values.
const MEMORY: usize = 20;
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// The least and most of a step that a backtrack keeps, and the most that a step grows at once.
const BACKTRACK: (f64, f64) = (0.1, 0.5);
const MAX_GROWTH: f64 = 1e3;

#[derive(Default)]
pub struct BarzilaiBorwein {
    /// The step length that the last iteration suggested, in units of α.
    pub length: Option<f64>,
}

impl BarzilaiBorwein {
    /// Tells whether the tolerance was met.
    pub fn minimize(&mut self, search: &mut Search, budget: usize) -> bool {
        let alpha = search.terms.alpha;
        let mut t = alpha * self.length.unwrap_or(1.0);
        // Recent values of φ, less the current one: φ itself would drown them in rounding error.
        let mut recent = [0.0; MEMORY];
        let mut excess = f64::NAN;
        for iteration in 0..budget.min(MAX_ITERATIONS) {
            excess = search.measure_gradient();
            if excess <= 1.0 || !excess.is_finite() || search.deadline.is_overdue() {
                break;
            }
            let work = &mut *search.work;
            work.step.clear();
            work.step.extend(work.gradient.iter().map(|g| -g));
            let squared_gradient = squared_norm(&work.gradient);
            let ray = search.aim();

            let allowance = recent.into_iter().fold(0.0, f64::max);
            let mut bend = search.probe(ray, t);
            for _ in 0..MAX_BACKTRACKS {
                if bend.rise + (1.0 - SUFFICIENT_DECREASE) * t * ray.slope <= allowance {
                    break;
                }
                t *= (-0.5 * t * ray.slope / bend.rise).clamp(BACKTRACK.0, BACKTRACK.1);
                bend = search.probe(ray, t);
            }
            search.advance(t);
            recent.iter_mut().for_each(|value| *value -= t * ray.slope + bend.rise);
            recent[iteration % MEMORY] = 0.0;
            // sᵀs / sᵀ(change in gradient), kept finite where φ is flat.
            t *= (squared_gradient / bend.slope.max(0.0)).min(MAX_GROWTH);
        }
        self.length = Some(t / alpha).filter(|length| length.is_normal() && excess.is_finite());
        excess <= 1.0
    }
}
