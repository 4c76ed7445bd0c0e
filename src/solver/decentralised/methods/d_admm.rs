//! D-ADMM, which is the paper's Algorithms 1 to 3. Its convergence is proved on bipartite graphs.
//!
//! One colour after another, the nodes minimise the augmented Lagrangian over their own estimates.
//! Then all of them update their multipliers.

use super::{Node, Step, update_multipliers};
use crate::network::{Exchange, Neighborhood};

pub struct DAdmm;

impl Step for DAdmm {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        exchange.in_color_order(nodes, |node, near, x| minimize_lagrangian(node, near, rho, x));
        update_multipliers(exchange, nodes, rho);
    }
}

/// Minimises the augmented Lagrangian over x_p alone, and writes the result to `x`. The terms with
/// x_p are f_p(x_p) + vᵀx_p + (D_p ρ/2)‖x_p‖², where v = γ_p − ρ Σ_j x_j.
pub(super) fn minimize_lagrangian(node: &mut Node, near: Neighborhood, rho: f64, x: &mut [f64]) {
    x.copy_from_slice(&node.gamma);
    near.add_to(x, 0.0, -rho);
    node.local.minimize(x, near.degree() * rho);
}
