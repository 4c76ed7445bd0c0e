//! A σ to suggest for a problem that has no answer as it stands.

use super::auto::solve_afresh;
use super::context::Context;
use super::cost::Costs;
use super::history::Ending;
use super::outcome::{Cause, Status};
use crate::problem::{Fit, Instance};

/// The suggestions are the least residual times these factors. Even the first exceeds 1, so that
/// some x meets the constraint with room to spare.
const FACTORS: [f64; 10] = [1.0001, 1.01, 1.1, 1.5, 3.0, 10.0, 1e2, 1e4, 1e8, 1e16];
/// The number of significant digits in a suggestion.
const DIGITS: usize = 5;

/// A σ with which the problem can be solved, if it is infeasible or beyond double precision.
///
/// Any σ above the least residual will do, unless rounding error has affected the solve. In that
/// case larger and larger ones are tried, until one ends with a proof. Collective.
pub fn suggest_sigma(ending: &Ending, context: Context, instance: Instance) -> Option<f64> {
    let given_sigma = instance.fit.sigma()?;
    let is_infeasible = ending.status == Status::Infeasible;
    if !is_infeasible && ending.cause != Some(Cause::Precision) {
        return None;
    }
    let b_norm = ending.best.certificate.b_norm();
    let residual_norm = ending.best.certificate.figures().residual_norm;
    let least = residual_norm.max(given_sigma).max(f64::EPSILON * b_norm);
    let sigmas = FACTORS.map(|factor| round_to_digits(factor * least));
    if is_infeasible && !ending.is_ill_conditioned {
        return Some(sigmas[0]);
    }
    let costs = Costs::measure(context.a);
    // From σ = ‖b‖₂ on, the answer is x = 0, which is of no use.
    for sigma in sigmas.into_iter().take_while(|&sigma| sigma < b_norm) {
        let relaxed = Instance { fit: Fit::Noise(sigma), ..instance };
        let (status, _) = solve_afresh(context, relaxed, costs);
        match status {
            Status::Optimal => return Some(sigma),
            Status::Infeasible | Status::Stalled => {}
            _ => break,
        }
    }
    None
}

/// Rounds a number in decimal, so that the σ that is tried is the one that the user will type.
fn round_to_digits(value: f64) -> f64 {
    format!("{value:.*e}", DIGITS - 1).parse().expect("it is a number")
}
