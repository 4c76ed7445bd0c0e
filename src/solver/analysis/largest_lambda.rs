//! A λ that is large enough to make Dx zero.
//!
//! Let r be the residual of least squares over the x with Dx = 0. Such an x solves the Lasso if some z with
//! a dual norm of at most λ has Dᴴz = Aᴴr. The least such λ is itself the answer to a hard problem. But the
//! z of least Euclidean norm needs only a linear solve, and its dual norm is an upper bound. The two are
//! equal if the rows of D are independent. Any bounds on x are ignored.

use super::operators::Operators;
use super::proof;
use crate::problem::Instance;
use crate::problem::analysis::Triple;

/// The linear solve takes at most this many steps, after which its result is only an estimate.
const MOST_STEPS: usize = 5000;
/// The dual norm is rounding error if it is below this share of what the size of b suggests.
const VANISHING: f64 = 1e-9;

/// The upper bound, or `None` if an x with Dx = 0 fits b as well as any other. Collective.
pub fn largest_lambda_bound(operators: &Operators, instance: Instance) -> Option<f64> {
    let analysis = operators.analysis;
    let b = instance.split().b;
    let mut triple = Triple { x: Vec::new(), y: b.to_vec(), z: vec![0.0; analysis.z.held.len()] };
    proof::balance_with_share(operators, &mut triple, &[], proof::NEGLIGIBLE_SHARE, MOST_STEPS);
    let explained = analysis.x_norm(&analysis.d_adjoint_times(&triple.z));
    let is_rounding =
        explained <= VANISHING * operators.a_squared_norm.sqrt() * operators.y_norm(b);
    Some(analysis.dual_norm(&triple.z)).filter(|bound| bound.is_normal() && !is_rounding)
}
