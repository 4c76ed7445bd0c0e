//! The penalty Ω(x), which is a convex function that is nowhere negative, and may be infinite.
//!
//! The *correlations* of a dual vector y are z = Aᵀy. The *conjugate* of Ω is
//! Ω*(z) = sup zᵀx − Ω(x), and the *dual set* is where that is finite. A y whose correlations lie
//! in the dual set is feasible, and for Ax = b it proves that Ω(x) ≥ bᵀy − Ω*(z). If Ω is a norm,
//! the dual set is the unit ball of the dual norm, and Ω* is zero on it.
//!
//! [`Penalty`] has what every penalty must offer. [`Screening`] and [`Curvature`] are optional, and
//! allow faster methods.

mod bound;
mod grouping;
mod groups;
mod l1;
mod ridge;
mod sign;
mod weights;

pub use bound::{Bound, DualNorm};
pub use grouping::Grouping;
pub use groups::Groups;
pub use l1::L1;
pub use ridge::Ridge;
pub use sign::Sign;
pub use weights::Weights;

/// A penalty that is a sum of one term for each *group*, which is a run of columns.
///
/// Every rank holds the whole penalty. A function that takes `first` works on the entries of some
/// whole groups, which begin at that column. Its results for all such runs add up, or merge, to the
/// result for the whole vector.
pub trait Penalty: Send + Sync {
    /// Returns Ω(x).
    fn value(&self, first: usize, x: &[f64]) -> f64;

    /// Replaces u by argmin step·Ω(x) + ‖x − u‖₂²/2, and returns the new ‖u‖₂². With a step of
    /// zero, this is the nearest point at which Ω is finite.
    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64;

    /// Returns Ω*(z), if z lies in the dual set.
    ///
    /// Beyond that set, the result must continue Ω* as a finite convex function, and be no less than
    /// at the nearest point of the set. Then for d ≥ 1, Ω*(z/d) is at most the result over d, so the
    /// certificate can shorten y without calling this again.
    fn conjugate(&self, first: usize, z: &[f64]) -> f64;

    /// Measures by how much z must be divided to lie in the dual set.
    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm;

    /// Subtracts from z its projection onto `radius` times the dual set, and returns the new ‖z‖₂²,
    /// which is the squared distance from that set.
    fn subtract_dual_projection(&self, first: usize, radius: f64, z: &mut [f64]) -> f64;

    fn grouping(&self) -> &Grouping;

    /// The weight of each column, and the signs that x may have.
    fn weights(&self) -> &Weights;

    /// The same penalty with other weights.
    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty>;

    /// The penalty as a function of u, where x has the entry `factors[k]·u[k]` in the column
    /// `columns[k]`. The columns are in increasing order, and make up whole groups.
    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty>;

    /// True if Ω is just the ℓ1 norm with its [`Penalty::weights`] and any [`Penalty::ridge`], so that
    /// a method may work from each column's [`Bound`] and never call the penalty.
    fn is_l1(&self) -> bool;

    /// The penalty's two parts, if it is a norm with a ridge.
    fn ridge(&self) -> Option<&Ridge>;

    fn screening(&self) -> Option<&dyn Screening>;

    fn curvature(&self) -> Option<&dyn Curvature>;
}

impl dyn Penalty + '_ {
    /// The penalty without any ridge.
    pub fn norm(&self) -> &dyn Penalty {
        self.ridge().map_or(self, Ridge::norm)
    }

    /// True if the column's entry of x costs nothing: its weight is zero, and it has no ridge.
    pub fn is_free(&self, column: usize) -> bool {
        let has_ridge = self.ridge().is_some_and(|ridge| ridge.coefficient(column) > 0.0);
        self.weights().is_free(column) && !has_ridge
    }

    /// Replaces each value by the mean of its group.
    pub fn pool(&self, first: usize, values: &mut [f64]) {
        self.grouping().pool(first, values);
    }
}

/// A penalty that holds a group at zero while the group's correlations are small. A method may
/// leave such groups out of its products.
pub trait Screening {
    /// Replaces z by a vector that is zero in just those groups that would be held at zero even if z
    /// were divided by 1 − `margin`.
    fn screen(&self, first: usize, margin: f64, z: &mut [f64]);
}

/// A penalty that is made of smooth pieces whose derivatives are known, as a quasi-Newton method
/// needs. H stands for the Hessian of Ω at x, within the piece that x lies in.
pub trait Curvature: Sync {
    /// Sets `slope` to the subgradient of λΩ(x) − zᵀx that has the least norm. Returns the number of
    /// groups in which x or the slope is not zero.
    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64;

    /// Keeps a step within the smooth piece of λΩ that the slope leads into: a group stops at zero,
    /// and leaves zero only downhill.
    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]);

    /// Returns by how much Ω(x + step) lies above the tangent at x, for a confined step.
    fn rise_above_tangent(&self, first: usize, x: &[f64], step: &[f64]) -> f64;

    /// `out += t·H·v`.
    fn add_hessian_product(&self, first: usize, t: f64, x: &[f64], v: &[f64], out: &mut [f64]);

    /// Multiplies v by (I + t·H)⁻¹. Where x is at a kink, the slope tells which piece is meant.
    fn damp(&self, first: usize, t: f64, x: &[f64], slope: &[f64], v: &mut [f64]);
}

#[cfg(test)]
mod tests;
