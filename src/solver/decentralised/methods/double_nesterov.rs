//! Double Nesterov: Nesterov's method on the multipliers, and FISTA on the augmented Lagrangian.
//!
//! FISTA's gradient step is linear in its extrapolated point. So nodes publish their estimates
//! and extrapolate the step instead, which is the same iteration.

use super::inner_loop::InnerLoop;
use super::{Node, Step, update_multipliers};
use crate::linalg::vector::axpy;
use crate::network::Exchange;
use crate::solver::state::Earlier;

/// Momentum accumulates the inner loop's errors: at the accuracy that suits the method of
/// multipliers, this method diverges.
const INNER_ACCURACY: f64 = 0.03;

pub struct DoubleNesterov {
    inner: InnerLoop,
    outer_iterations: usize,
    laplacian_norm: f64,
}

impl DoubleNesterov {
    pub fn new(exchange: &Exchange) -> Self {
        let laplacian_norm = exchange.network.graph.laplacian_norm().max(1.0);
        Self { inner: InnerLoop::default(), outer_iterations: 0, laplacian_norm }
    }
}

impl Step for DoubleNesterov {
    fn counters(&mut self) -> Vec<(&'static str, &mut usize)> {
        vec![
            ("inner_iterations", &mut self.inner.iterations),
            ("outer_iterations", &mut self.outer_iterations),
        ]
    }

    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        // c = 1/α, for FISTA's step length α. The proximal step keeps A_p x = b_p.
        let c = rho * self.laplacian_norm;
        exchange.all_at_once(nodes, |node, near, x| {
            x.fill(0.0);
            near.add_to(x, rho * near.degree() - c, -rho);
            let zeros = || Earlier { estimate: vec![0.0; x.len()], gamma: vec![0.0; x.len()] };
            let earlier = node.earlier.get_or_insert_with(zeros);
            extrapolate(x, &mut earlier.estimate, self.inner.iterations);
            axpy(1.0, &node.gamma, x);
            node.local.minimize(x, c);
        });
        if self.inner.ends(exchange, INNER_ACCURACY) {
            self.outer_iterations += 1;
            update_multipliers(exchange, nodes, rho);
            for node in nodes {
                let earlier = node.earlier.as_mut().expect("the step has just set it");
                extrapolate(&mut node.gamma, &mut earlier.gamma, self.outer_iterations);
            }
        }
    }
}

/// Carries `value` on by (k − 1)/(k + 2) of its move from `last`, which then remembers it.
fn extrapolate(value: &mut [f64], last: &mut [f64], k: usize) {
    let momentum = k.saturating_sub(1) as f64 / (k + 2) as f64;
    for (value, last) in value.iter_mut().zip(last) {
        (*value, *last) = (*value + momentum * (*value - *last), *value);
    }
}
