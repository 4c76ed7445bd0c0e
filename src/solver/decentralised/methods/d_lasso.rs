//! D-Lasso, by Bazerque and Giannakis. It is ADMM with a variable on each edge, so that all nodes
//! can work at once. It converges on every connected graph. A step is
//!
//! ```text
//! x_p ← argmin f_p(x) + vᵀx + D_p ρ‖x‖²,   where v = γ_p − ρ Σ_j (x_p + x_j)
//! γ_p ← γ_p + ρ Σ_j (x_p − x_j)
//! ```
//!
//! The paper's formula for v has x_p once, and not D_p times. As printed, it does not converge.

use super::{Node, Step, update_multipliers};
use crate::network::Exchange;

pub struct DLasso;

impl Step for DLasso {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        exchange.all_at_once(nodes, |node, near, x| {
            x.copy_from_slice(&node.gamma);
            near.add_to(x, -rho * near.degree(), -rho);
            node.local.minimize(x, 2.0 * near.degree() * rho);
        });
        update_multipliers(exchange, nodes, rho);
    }
}
