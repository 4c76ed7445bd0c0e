//! The active-set method, which users know as `working-set`. It solves the problem on a small set
//! of columns, and proves the result on all of them.
//!
//! # The mathematics
//!
//! With unit weights, the dual's feasible set is {y : ‖Aᵀy‖∞ ≤ 1}. The method projects t·b onto
//! that set, for a growing scalar t. The projection has the form y = t·b − A·ξ, where ξ holds a
//! Lagrange multiplier for each column.
//!
//! - At any t, ξ/t is the Lasso's answer for λ = 1/t. So a problem with λ, σ or τ is solved by
//!   stopping at the t where that answer *meets the fit*.
//! - Beyond a finite t, y solves the dual of Basis Pursuit, and least squares on the columns with
//!   nonzero multipliers solves Basis Pursuit itself.
//!
//! With a ridge, the root solves the Lasso of a taller A, which has one more row for each column.
//!
//! # Terms
//!
//! | term | meaning |
//! |---|---|
//! | correlation | aⱼᵀy, for a column aⱼ of A |
//! | bound | the most that a correlation may be in size, which is the column's weight |
//! | ratio | a correlation measured against its bound, so that 1 is on the bound |
//! | working set, W | the columns whose inner products the root knows. They are its *members*, and the other columns are *outsiders* |
//! | slot | a member's position in the working set |
//! | active column | a member whose correlation is held on its bound, and whose multiplier may be nonzero |
//! | violator | a column whose correlation exceeds its bound |
//! | root | the node at the root of the spanning tree, which does the serial work |
//! | test | a measurement, on the data, of a pair (x, y) that the root takes to be optimal |
//!
//! # A round
//!
//! 1. The nodes correlate every column with y, in one pass over A ([`pricing`]). The pass may
//!    skip columns that are sure to be far inside their bounds ([`screen`]).
//! 2. The root decides whether to admit more columns, to test an answer or to give up ([`root`]).
//! 3. The worst violators join the working set, and the root gets their inner products.
//! 4. The root projects exactly within the working set ([`restricted`]), and the nodes update y.
//!
//! [`rounds`] takes every rank through these steps. While the working set misses part of the
//! support of x, y is mostly residual, so the new members complete the support. Later ones only
//! keep y feasible. Every round gets closer to the projection, so the method ends for any A,
//! however many nonzeros x has.
//!
//! # Precision
//!
//! Inner products square the condition number. In doubles, the condition number of the active
//! columns must therefore stay below about 1e6. The method is generic in the type `T` of its inner
//! products, and in extended precision it goes as far as a proof in doubles can.

pub mod memory;
mod pricing;
mod restricted;
mod root;
mod rounds;
mod screen;

pub use pricing::{Pass, leading_columns};
pub use root::MAX_ACTIVE;
pub use rounds::{ActiveSet, Rounds};

use crate::linalg::real::Real;

/// True if `T` is more precise than a double.
const fn is_extended<T: Real>() -> bool {
    T::ROUNDING < f64::EPSILON
}
