//! D-Lasso (Bazerque and Giannakis): ADMM with a variable on each edge, so that all nodes work at
//! once. It converges on every connected graph.

use super::{Node, Step, update_multipliers};
use crate::network::Exchange;

pub struct DLasso;

impl Step for DLasso {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        exchange.all_at_once(nodes, |node, near, x| {
            // v = γ_p − ρ Σ_j (x_p + x_j). The paper prints x_p once, not D_p times, and that
            // does not converge.
            x.copy_from_slice(&node.gamma);
            near.add_to(x, -rho * near.degree(), -rho);
            node.local.minimize(x, 2.0 * near.degree() * rho);
        });
        update_multipliers(exchange, nodes, rho);
    }
}
