//! What is minimised: a norm Ω(x), which may be infinite for some x and zero for others.
//!
//! A y is feasible for the dual if its correlations z = Aᵀy have a dual norm of at most 1.

mod l1;

pub use l1::{Bound, L1};

use serde::{Deserialize, Serialize};

use crate::linalg::vector::worst;

/// Every rank holds the whole penalty. Its functions take a run of entries from the column `first`
/// on, and their results for all runs add up, or merge, to that for the whole.
pub trait Penalty: Send + Sync {
    /// Ω(x).
    fn value(&self, first: usize, x: &[f64]) -> f64;

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm;

    /// `out = argmin step·Ω(x) + ‖x − u‖²/2`. Returns `‖out‖₂²`.
    fn prox(&self, first: usize, step: f64, u: &[f64], out: &mut [f64]) -> f64;

    /// The same penalty, knowing the sizes of the columns that it leaves free. It calls
    /// `squared_norms`, which is collective, only if there are some.
    fn for_columns(&self, squared_norms: &dyn Fn() -> Vec<f64>) -> Box<dyn Penalty>;

    /// The factor that gives a free column a typical norm. For the others it is 1.
    fn column_factor(&self, column: usize) -> f64;

    /// The penalty on these columns alone, each multiplied by its factor, and counted from 0.
    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty>;

    /// What [`DualNorm::free`] divides the correlation of a free column of unit norm by.
    fn free_unit(&self) -> f64;

    /// Whether the column's entry of x costs nothing.
    fn is_free(&self, column: usize) -> bool;

    /// Whether it is infinite for any negative entry.
    fn is_nonnegative(&self) -> bool;

    /// The penalty as a weighted ℓ1 norm, for a solver that can take no other.
    fn l1(&self) -> Option<&L1> {
        None
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct DualNorm {
    /// Over the penalised columns. Dividing y by it, if it exceeds 1, brings them within bounds.
    pub penalised: f64,
    /// The largest correlation of a free column, which should be zero, over its scale.
    pub free: f64,
}

impl DualNorm {
    pub fn merge(&mut self, other: Self) {
        self.penalised = worst(self.penalised, other.penalised);
        self.free = worst(self.free, other.free);
    }
}
