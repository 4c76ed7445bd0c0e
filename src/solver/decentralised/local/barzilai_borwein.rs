//! The paper's local solver, for the function φ of [`super::subproblem`]. It takes gradient steps
//! with the lengths of Barzilai and Borwein, under Raydan's nonmonotone line search.
//!
//! It needs only products with the block, two for each iteration.

use super::search::{Ray, Search};
use crate::linalg::shrink::Bend;
use crate::linalg::vector::squared_norm;

const MAX_ITERATIONS: usize = 20_000;
const MAX_BACKTRACKS: usize = 200;
/// A step must improve on the highest of this many recent values of φ.
const MEMORY: usize = 20;
/// The improvement must be at least this share of what the tangent predicts.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A backtrack multiplies the step length by at least this.
const MIN_BACKTRACK_FACTOR: f64 = 0.1;
/// A backtrack multiplies the step length by at most this.
const MAX_BACKTRACK_FACTOR: f64 = 0.5;
/// The step length grows by at most this factor in one iteration, which keeps it finite where φ is
/// flat.
const MAX_GROWTH: f64 = 1e3;

#[derive(Default)]
pub struct BarzilaiBorwein {
    /// The step length that the last iteration suggested, in units of α. The next solve starts with
    /// it.
    pub step_length: Option<f64>,
}

impl BarzilaiBorwein {
    /// Takes at most `budget` iterations. Returns true if the tolerance was met.
    pub fn minimize(&mut self, search: &mut Search, budget: usize) -> bool {
        let alpha = search.objective.alpha;
        let mut t = alpha * self.step_length.unwrap_or(1.0);
        // These are recent values of φ less the present one. If φ itself were stored, rounding
        // error would hide these differences.
        let mut recent = [0.0; MEMORY];
        let mut error = f64::NAN;
        for iteration in 0..budget.min(MAX_ITERATIONS) {
            error = search.measure_gradient();
            if error <= 1.0 || !error.is_finite() || search.deadline.is_overdue() {
                break;
            }
            search.work.set_step_along_gradient(-1.0);
            let gradient_square = squared_norm(&search.work.gradient);
            let ray = search.begin_line_search();
            let allowed_rise = recent.into_iter().fold(0.0, f64::max);
            let bend = backtrack(search, ray, allowed_rise, &mut t);
            search.advance(t);

            let change_in_phi = t * ray.slope + bend.rise;
            for value in &mut recent {
                *value -= change_in_phi;
            }
            recent[iteration % MEMORY] = 0.0;
            // The next length is sᵀs/sᵀΔg, for the step s just taken and the change Δg in the
            // gradient.
            t *= (gradient_square / bend.slope.max(0.0)).min(MAX_GROWTH);
        }
        let step_length = t / alpha;
        self.step_length = (step_length.is_normal() && error.is_finite()).then_some(step_length);
        error <= 1.0
    }
}

/// Shortens the step length `t` until φ ends sufficiently far below its present value plus
/// `allowed_rise`. Returns how φ departs from its tangent at the final length.
fn backtrack(search: &Search, ray: Ray, allowed_rise: f64, t: &mut f64) -> Bend {
    let mut bend = search.probe(ray, *t);
    for _ in 0..MAX_BACKTRACKS {
        if bend.rise + (1.0 - SUFFICIENT_DECREASE) * *t * ray.slope <= allowed_rise {
            break;
        }
        // This factor leads to the minimum of the parabola that has the same tangent and the same
        // rise.
        let factor = -0.5 * *t * ray.slope / bend.rise;
        *t *= factor.clamp(MIN_BACKTRACK_FACTOR, MAX_BACKTRACK_FACTOR);
        bend = search.probe(ray, *t);
    }
    bend
}
