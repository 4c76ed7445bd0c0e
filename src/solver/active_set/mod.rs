//! The active-set method: solve on a small working set of columns, and prove the result on all of them.
//!
//! For growing t, it projects t·b onto the dual's feasible set {y : ‖Aᵀy‖∞ ≤ 1}. The projection is
//! y = t·b − A·ξ, with one multiplier in ξ for each column whose bound holds with equality. Beyond
//! a finite t, y solves the dual problem, and least squares on those columns solves Basis Pursuit.
//! Before that, ξ/t is the Lasso's answer for λ = 1/t, and t stops where that meets λ, σ or τ.
//!
//! Each round, the nodes correlate every column with y, the worst violators join the working set,
//! and the root projects exactly within it. While the set lacks part of the support, y is mostly
//! residual, so the newcomers complete the support. After that they are the columns that y must be
//! pinned against. Every round gets closer to the projection, so the method ends for any A, however
//! many nonzeros x has.
//!
//! Inner products square the condition number, so in doubles the active columns' must stay below
//! about 1e6. The same method in extended precision goes as far as a proof in doubles can.

mod pricing;
mod restricted;
mod root;
mod rounds;

pub use pricing::leading_columns;
pub use root::MAX_ACTIVE;
pub use rounds::{ActiveSet, Pass, Rounds, least_batch};
