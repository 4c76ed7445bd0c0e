//! MM/DQA, by Ruszczyński: the method of multipliers, with the augmented Lagrangian minimised by
//! diagonal quadratic approximation.
//!
//! In an inner iteration, all nodes minimise over their own estimates at once. Each then moves only
//! the share τ = 1/P of the way to its minimiser. This τ is the paper's, and is not the budget on
//! the penalty.

use super::d_admm::minimize_lagrangian;
use super::inner_loop::InnerLoop;
use super::{Node, Step, update_multipliers};
use crate::linalg::vector::{axpy, scale};
use crate::network::Exchange;

#[derive(Default)]
pub struct MmDqa {
    inner: InnerLoop,
}

impl Step for MmDqa {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        let tau = 1.0 / exchange.network.graph.nodes() as f64;
        exchange.all_at_once(nodes, |node, near, x| {
            minimize_lagrangian(node, near, rho, x);
            scale(tau, x);
            axpy(1.0 - tau, near.own, x);
        });
        // This is the test of MM/NGS, applied to the full move to the minimiser.
        if self.inner.ends(exchange, tau) {
            update_multipliers(exchange, nodes, rho);
        }
    }
}
