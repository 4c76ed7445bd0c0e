//! The row partition: f_p(x) = ‖x‖₁/P on the set A_p x = b_p.
//!
//! Its minimiser is x(λ) = soft(A_pᵀλ − v, 1/P)/c, for the λ that solves the dual problem.

use super::metric::Metric;
use super::search::Terms;
use super::subproblem::Subproblem;
use super::{Effort, LocalProblem, LocalSolver};
use crate::linalg::Block;

pub struct RowForm<'a> {
    dual: Subproblem<'a>,
    minus_b: Vec<f64>,
    weight: f64,
}

impl<'a> RowForm<'a> {
    pub fn new(block: &'a Block, b: &[f64], nodes: usize, effort: Effort) -> Self {
        // By rows, a Newton iteration costs the cube of the height, and tall blocks take hundreds.
        let effort = effort.adapted(block, block.rows() <= if effort.exact { 2048 } else { 128 });
        let whiten = effort.solver == LocalSolver::Newton || block.rows() <= 128;
        let metric = if whiten { Metric::whitening(block) } else { Metric::normalizing(block) };
        Self {
            dual: Subproblem::new(block, metric, effort),
            minus_b: b.iter().map(|b| -b).collect(),
            weight: 1.0 / nodes as f64,
        }
    }

    fn minimize_weighted(&mut self, weight: f64, v: &mut [f64], c: f64) {
        let terms = Terms { threshold: weight, alpha: c, beta: 0.0, linear: &self.minus_b };
        self.dual.solve(terms, v);
    }
}

impl LocalProblem for RowForm<'_> {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        self.minimize_weighted(self.weight, v, c);
    }

    /// The paper's step: along a subgradient of ‖x‖₁/P, then back onto A_p x = b_p. Influence does
    /// not matter, because every node has the same objective.
    fn descend(&mut self, point: &mut [f64], step: f64, _influence: f64) {
        for x in point.iter_mut() {
            let subgradient = if *x == 0.0 { 0.0 } else { self.weight.copysign(*x) };
            *x = subgradient - *x / step;
        }
        self.minimize_weighted(0.0, point, 1.0 / step);
    }

    fn write_private(&self, out: &mut [f64]) {
        out.copy_from_slice(self.dual.y());
    }
}
