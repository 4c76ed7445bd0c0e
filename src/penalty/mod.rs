//! What is minimised: a norm Ω(x), which may be infinite for some x and zero for others.
//!
//! A y is feasible for the dual if its correlations z = Aᵀy have a dual norm of at most 1.

mod groups;
mod l1;
mod weights;

pub use groups::Groups;
pub use l1::L1;
pub use weights::{Bound, DualNorm, Weights};

/// Ω is a sum over groups, each a run of columns with one weight.
///
/// Every rank holds the whole penalty. Its functions take the entries of whole groups, from the
/// column `first` on, and their results for all such runs add up, or merge, to that for the whole.
pub trait Penalty: Send + Sync {
    /// Ω(x).
    fn value(&self, first: usize, x: &[f64]) -> f64;

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm;

    /// Replaces u by argmin step·Ω(x) + ‖x − u‖²/2, and returns the square of its norm.
    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64;

    fn weights(&self) -> &Weights;

    /// The same groups, with other weights.
    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty>;

    /// The penalty on these columns alone, each multiplied by its factor, and counted from 0.
    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty>;

    /// Whether it is a weighted ℓ1 norm. The defaults below are for one that is.
    fn is_separable(&self) -> bool {
        true
    }

    /// The first column from this one on that starts a group, or else the end.
    fn boundary(&self, column: usize) -> usize {
        column
    }

    /// Replaces each value by the mean of its group.
    fn pool(&self, _first: usize, _values: &mut [f64]) {}

    /// Sets `slope` to the least subgradient of λΩ(x) − zᵀx, and counts the groups in which that or x
    /// is not zero.
    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64;

    /// Keeps a step within the smooth piece of λΩ that the slope leads into: a group stops at zero,
    /// and leaves it only downhill.
    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]);

    /// By how much Ω(x + step) lies above its tangent, for a confined step.
    fn bend(&self, _first: usize, _x: &[f64], _step: &[f64]) -> f64 {
        0.0
    }

    /// `out += t·H·v`, where H is the Hessian of Ω at x.
    fn add_curvature(&self, _first: usize, _t: f64, _x: &[f64], _v: &[f64], _out: &mut [f64]) {}

    /// Multiplies v by (I + t·H)⁻¹.
    fn damp(&self, _first: usize, _t: f64, _x: &[f64], _slope: &[f64], _v: &mut [f64]) {}
}

#[cfg(test)]
mod tests;
