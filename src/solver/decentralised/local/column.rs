//! The column partition: f_p(y) = ‖soft(A_pᵀy, 1)‖²/(2δ) − bᵀy/P, the node's share of the dual of
//! min ‖x‖₁ + (δ/2)‖x‖². Its entries of x are soft(A_pᵀy, 1)/δ. Noise adds ridge·‖y‖²/(2P).
//!
//! This y is the negative of the paper's, so that bᵀy bounds the optimum in both partitions.

use super::search::Terms;
use super::subproblem::Subproblem;
use super::threshold::Threshold;
use super::{LocalProblem, Smoothing};
use crate::linalg::vector::axpy;
use crate::solver::state::WarmStart;

pub struct ColumnForm<'a> {
    pub dual: Subproblem<'a>,
    pub b: &'a [f64],
    /// 1/P
    pub share: f64,
    pub threshold: Threshold<'a>,
    pub smoothing: Smoothing,
    pub x: Vec<f64>,
}

impl LocalProblem for ColumnForm<'_> {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        let Smoothing { delta, ridge } = self.smoothing;
        axpy(-self.share, self.b, v);
        self.x.fill(0.0);
        self.dual.solve(
            Terms {
                threshold: self.threshold,
                alpha: delta,
                beta: c + self.share * ridge,
                linear: v,
            },
            &mut self.x,
        );
        self.dual.write_y(v);
    }

    fn write_private(&self, out: &mut [f64]) {
        out.copy_from_slice(&self.x);
    }

    fn smooth(&mut self, smoothing: Smoothing) {
        self.smoothing = smoothing;
    }

    fn forget(&mut self) {
        self.dual.forget();
    }

    fn warm_start(&self) -> Option<WarmStart> {
        Some(WarmStart { x: self.x.clone(), ..self.dual.warm_start() })
    }

    fn restore(&mut self, mut warm: WarmStart) {
        if warm.x.len() == self.x.len() {
            self.x = std::mem::take(&mut warm.x);
            self.dual.restore(warm);
        }
    }
}
