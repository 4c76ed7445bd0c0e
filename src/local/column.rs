//! The column partition: f_p(y) = ‖soft(A_pᵀy, 1)‖²/(2δ) − bᵀy/P, the node's share of the dual of
//! min ‖x‖₁ + (δ/2)‖x‖². Its entries of x are soft(A_pᵀy, 1)/δ.
//!
//! This y is the negative of the paper's, so that bᵀy bounds the optimum in both partitions.

use super::metric::Metric;
use super::search::Terms;
use super::subproblem::Subproblem;
use super::{Effort, LocalProblem};
use crate::linalg::Block;
use crate::linalg::vector::axpy;

pub struct ColumnForm<'a> {
    dual: Subproblem<'a>,
    b: &'a [f64],
    share: f64,
    delta: f64,
    x: Vec<f64>,
}

impl<'a> ColumnForm<'a> {
    pub fn new(block: &'a Block, b: &'a [f64], nodes: usize, delta: f64, effort: Effort) -> Self {
        // By columns, Newton's method factors only the active columns.
        let effort = effort.adapted(block, block.rows().min(block.columns()) <= 32_768);
        let dual = Subproblem::new(block, Metric::Euclidean, effort);
        Self { dual, b, share: 1.0 / nodes as f64, delta, x: vec![0.0; block.columns()] }
    }
}

impl LocalProblem for ColumnForm<'_> {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        axpy(-self.share, self.b, v);
        self.x.fill(0.0);
        self.dual
            .solve(Terms { threshold: 1.0, alpha: self.delta, beta: c, linear: v }, &mut self.x);
        v.copy_from_slice(self.dual.y());
    }

    fn set_delta(&mut self, delta: f64) {
        self.delta = delta;
    }

    fn write_private(&self, out: &mut [f64]) {
        out.copy_from_slice(&self.x);
    }
}
