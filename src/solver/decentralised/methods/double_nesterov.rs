//! Double Nesterov. The outer loop is Nesterov's method on the multipliers, and the inner loop is
//! FISTA on the augmented Lagrangian. With a step length of 1/c, a FISTA step from the point x̃ is
//!
//! ```text
//! x_p ← argmin f_p(x) + (γ_p + s_p)ᵀx + (c/2)‖x‖²,   where s_p = ρ Σ_j (x̃_p − x̃_j) − c·x̃_p.
//! ```
//!
//! FISTA extrapolates x̃ from the last two estimates. But s_p is linear in x̃, so the nodes send
//! their plain estimates and extrapolate s_p instead, which is the same iteration.

use super::inner_loop::InnerLoop;
use super::{Node, Step, update_multipliers};
use crate::linalg::vector::axpy;
use crate::network::Exchange;
use crate::solver::state::Earlier;

/// The inner loop ends when the nodes move by this share of their disagreement. Momentum
/// accumulates the inner loop's errors, so this method diverges at the accuracy that suits the
/// method of multipliers.
const INNER_ACCURACY: f64 = 0.03;

pub struct DoubleNesterov {
    inner: InnerLoop,
    outer_iterations: usize,
    /// The norm of the graph's Laplacian, but at least 1.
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
        // c is the Lipschitz constant of the gradient of the penalty on disagreement.
        let c = rho * self.laplacian_norm;
        exchange.all_at_once(nodes, |node, near, x| {
            x.fill(0.0);
            near.add_to(x, rho * near.degree() - c, -rho);
            // This method keeps the last s_p in place of an earlier estimate.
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

/// Applies Nesterov's momentum at iteration k: it adds (k − 1)/(k + 2) of the move from `last` to
/// `value`. Then `last` holds the value from before that addition.
fn extrapolate(value: &mut [f64], last: &mut [f64], k: usize) {
    let momentum = k.saturating_sub(1) as f64 / (k + 2) as f64;
    for (value, last) in value.iter_mut().zip(last) {
        let plain = *value;
        *value = plain + momentum * (plain - *last);
        *last = plain;
    }
}
