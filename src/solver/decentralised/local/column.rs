//! The local problem when A is split by columns. It is the node's share of the dual of
//! min ‖x‖₁ + (δ/2)‖x‖² subject to Ax = b:
//!
//! ```text
//! f_p(y) = ‖soft(A_pᵀy, 1)‖²/(2δ) − bᵀy/P + ridge·‖y‖²/(2P)
//! ```
//!
//! The ridge is zero unless the fit has a σ or a λ. The node's entries of x are soft(A_pᵀy, 1)/δ.
//! This y is the negative of the paper's, so that bᵀy bounds the optimum in both partitions.
//!
//! Minimising f_p(y) + vᵀy + (c/2)‖y‖² is the [`Subproblem`] with α = δ, β = c + ridge/P,
//! q = v − b/P and no offset.

use super::ridge::LocalRidge;
use super::search::Objective;
use super::subproblem::Subproblem;
use super::threshold::Threshold;
use super::{LocalProblem, Regularization};
use crate::linalg::vector::axpy;
use crate::solver::state::WarmStart;

pub struct ColumnForm<'a> {
    pub subproblem: Subproblem<'a>,
    pub b: &'a [f64],
    /// The node's share of b and of the ridge, which is 1/P.
    pub share: f64,
    pub threshold: Threshold<'a>,
    pub regularization: Regularization,
    pub ridge_on_x: Option<LocalRidge>,
    /// The node's entries of x, from the last solve.
    pub x: Vec<f64>,
}

impl LocalProblem for ColumnForm<'_> {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        let Regularization { delta, ridge } = self.regularization;
        axpy(-self.share, self.b, v);
        let beta = c + self.share * ridge;
        let mut threshold = self.threshold;
        if let Some(ridge) = &mut self.ridge_on_x {
            threshold.rho_divisors = Some(ridge.divisors(None, delta, &mut self.subproblem));
        }
        let objective = Objective { threshold, alpha: delta, beta, q: v };
        // The solve reads its offset from this buffer, and leaves x in it.
        self.x.fill(0.0);
        self.subproblem.solve(objective, &mut self.x);
        self.subproblem.write_y(v);
    }

    fn write_private(&self, out: &mut [f64]) {
        out.copy_from_slice(&self.x);
    }

    fn set_regularization(&mut self, regularization: Regularization) {
        self.regularization = regularization;
    }

    fn drop_factors(&mut self) {
        self.subproblem.drop_factors();
    }

    fn warm_start(&self) -> Option<WarmStart> {
        Some(WarmStart { x: self.x.clone(), ..self.subproblem.warm_start() })
    }

    /// Ignores a warm start whose x does not fit this block.
    fn restore(&mut self, mut warm: WarmStart) {
        if warm.x.len() == self.x.len() {
            self.x = std::mem::take(&mut warm.x);
            self.subproblem.restore(warm);
        }
    }
}
