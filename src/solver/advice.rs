//! A σ to suggest for a problem that has no answer as it stands.

use super::auto::solve_afresh;
use super::context::Context;
use super::cost::Costs;
use super::history::Ending;
use super::outcome::{Cause, Status};
use crate::problem::{Fit, Instance};

/// What the least residual is multiplied by, in turn. The first leaves the problem an interior.
const FACTORS: [f64; 10] = [1.0001, 1.01, 1.1, 1.5, 3.0, 10.0, 1e2, 1e4, 1e8, 1e16];
/// The significant digits of a suggestion.
const DIGITS: usize = 5;

/// Any σ above the least residual will do, unless rounding error has had a say. Then larger and
/// larger ones are tried until one ends with a proof. Collective.
pub fn suggest_sigma(ending: &Ending, context: Context, instance: Instance) -> Option<f64> {
    let certificate = ending.best.certificate;
    let least = certificate
        .figures()
        .residual_norm
        .max(instance.fit.sigma()?)
        .max(f64::EPSILON * certificate.b_norm());
    let sigmas = FACTORS.map(|factor| {
        format!("{:.*e}", DIGITS - 1, factor * least).parse().expect("it is a number")
    });
    if ending.status == Status::Infeasible && !ending.is_ill_conditioned {
        return Some(sigmas[0]);
    } else if ending.status != Status::Infeasible && ending.cause != Some(Cause::Precision) {
        return None;
    }
    let costs = Costs::measure(context.a);
    for sigma in sigmas.into_iter().take_while(|&sigma| sigma < certificate.b_norm()) {
        let instance = Instance { fit: Fit::Noise(sigma), ..instance };
        let (status, _) = solve_afresh(context, instance, costs);
        match status {
            Status::Optimal => return Some(sigma),
            Status::Infeasible | Status::Stalled => {}
            _ => break,
        }
    }
    None
}
