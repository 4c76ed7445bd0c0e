//! When a solve with groups turns from gradient steps to Newton's method.
//!
//! With groups, the Hessian of φ changes at every step, so each Newton step needs a new factorisation.
//! Gradient steps are often cheaper. But their number grows with ‖A‖₂²/(αβ), and by columns α is δ,
//! which falls towards zero. So a solve takes gradient steps until they have cost about as much as a
//! Newton solve would, and then goes on by Newton's method.

use super::barzilai_borwein::BarzilaiBorwein;
use super::newton::Newton;
use super::search::Search;
use crate::linalg::vector::count_stored;

/// A solve from a warm start takes about this many Newton steps.
const LIKELY_NEWTON_STEPS: f64 = 3.0;
/// A multiply-add within a product of matrices takes this share of the time of one in a product with a
/// vector.
const MATRIX_PRODUCT_COST: f64 = 0.25;
/// A solve always tries this many gradient steps, since they are enough near the end of a run.
const MIN_GRADIENT_STEPS: usize = 10;

/// Minimises a strongly convex φ to the tolerance, and returns true if that was met.
pub fn minimize(gradient: &mut BarzilaiBorwein, newton: &mut Newton, search: &mut Search) -> bool {
    // The steps may activate more columns, which makes Newton's method dearer and more steps worth trying.
    let mut taken = 0;
    loop {
        let steps = gradient_steps_worth_trying(search).saturating_sub(taken);
        if steps < MIN_GRADIENT_STEPS {
            return newton.minimize(search, usize::MAX);
        }
        if gradient.minimize(search, steps) {
            return true;
        }
        taken += steps;
    }
}

/// The number of gradient steps that cost as much as a Newton solve on the present active columns.
fn gradient_steps_worth_trying(search: &Search) -> usize {
    let active = count_stored(&search.work.x) as f64;
    let rows = search.block.rows() as f64;
    let columns = search.block.columns() as f64;
    let gram_and_factor = active * active * (rows + active / 6.0);
    let newton_step = MATRIX_PRODUCT_COST * gram_and_factor + active * columns;
    let gradient_step = 2.0 * search.block.stored() as f64 + rows + columns;
    MIN_GRADIENT_STEPS.max((LIKELY_NEWTON_STEPS * newton_step / gradient_step) as usize)
}
