//! Proof that no x within the bounds meets the constraint of the fit.
//!
//! If there is none, one dual vector grows without limit, and its direction shows the conflict: y for a
//! constraint on the residual, and z for a budget on the penalty.

use super::operators::Operators;
use crate::certificate::ORTHOGONAL;
use crate::linalg::vector::scale;
use crate::problem::analysis::Triple;
use crate::problem::{Instance, Sizes};

/// A conflict of less than this share of ‖b‖₂ may be rounding error.
const LEAST_CONFLICT: f64 = 1e-9;

/// A proof that no x is feasible.
pub struct Conflict {
    pub proof: Triple,
    /// True if x comes as near to the constraint as the proof allows, within the tolerance.
    pub is_nearest: bool,
}

/// The conflict that one of these dual vectors shows, if any. `sizes` are those of x. Collective.
pub fn find(
    operators: &Operators,
    instance: Instance,
    triple: &Triple,
    sizes: Sizes,
    tol: f64,
) -> Option<Conflict> {
    let analysis = operators.analysis;
    let x_norm = analysis.x_norm(&triple.x);
    // The most that ⟨g, x⟩ can be within the bounds, if g is zero beside `size` wherever they are infinite.
    let support = |g: &[f64], size: f64| {
        let [support, square] = analysis.x.sums(|part| analysis.bounds.support(part, g, x_norm));
        (square.sqrt() <= ORTHOGONAL * size).then_some(support)
    };
    let mut proof = triple.clone();
    if let Some(tau) = instance.fit.tau() {
        proof.y.fill(0.0);
        scale(analysis.dual_norm(&triple.z).recip(), &mut proof.z);
        let mut g = analysis.d_adjoint_times(&proof.z);
        scale(-1.0, &mut g);
        let least_penalty = -support(&g, analysis.typical_gain * analysis.z_norm(&proof.z))?;
        let is_nearest = sizes.penalty <= (1.0 + tol) * least_penalty;
        return (least_penalty > (1.0 + tol) * tau).then_some(Conflict { proof, is_nearest });
    }
    let sigma = instance.fit.sigma()?;
    let b = instance.split().b;
    proof.z.fill(0.0);
    scale(operators.y_norm(&triple.y).recip(), &mut proof.y);
    let g = operators.a_adjoint_times(&proof.y);
    let least_residual =
        operators.rows().dot(b, &proof.y) - support(&g, operators.a_squared_norm.sqrt())?;
    // For Ax = b, an x may be feasible within the tolerance although none is exactly so.
    let allowance = if instance.fit.is_exact() { tol } else { LEAST_CONFLICT };
    let is_conflict = least_residual > sigma + allowance * operators.y_norm(b);
    let is_nearest = sizes.residual <= (1.0 + tol) * least_residual;
    is_conflict.then_some(Conflict { proof, is_nearest })
}
