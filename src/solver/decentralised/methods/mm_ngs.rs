//! MM/NGS: the method of multipliers, with the augmented Lagrangian minimised by nonlinear
//! Gauss-Seidel sweeps. Sweeping in colour order lets nodes that are not neighbours work together.

use super::d_admm::minimize_lagrangian;
use super::inner_loop::InnerLoop;
use super::{Node, Step, update_multipliers};
use crate::network::Exchange;

/// The inner loop ends when the nodes move by no more than this multiple of their disagreement.
const INNER_ACCURACY: f64 = 1.0;

#[derive(Default)]
pub struct MmNgs {
    inner: InnerLoop,
}

impl Step for MmNgs {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        exchange.in_color_order(nodes, |node, near, x| minimize_lagrangian(node, near, rho, x));
        if self.inner.ends(exchange, INNER_ACCURACY) {
            update_multipliers(exchange, nodes, rho);
        }
    }
}
