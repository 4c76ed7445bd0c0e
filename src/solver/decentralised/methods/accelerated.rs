//! Accelerated D-ADMM: its Douglas-Rachford form, reflected, and anchored as in Halpern's
//! iteration.
//!
//! Each node iterates on a vector u_p in place of γ_p. Let R = ρG⁻¹, where the diagonal G holds the
//! divisors of ρ. Let k count the steps since the last restart, including this one. Sums are over
//! the neighbours j of p, and j < p means that j has a lower colour. A step is
//!
//! ```text
//! x_p ← argmin f_p(x) + (u_p − 2R Σ_{j<p} x_j)ᵀx + (D_p/2)·xᵀRx
//! u_p ← (k/(k + 1))·(u_p + 2R Σ_j (x_p − x_j)) + anchor_p/(k + 1)
//! ```
//!
//! The *plain step* has neither reflection nor anchor: u_p ← u_p + R Σ_j (x_p − x_j). Its result is
//! γ_p − R·e_p, where e_p = Σ_{j>p} x_j − Σ_{j<p} x_p. That is how γ_p is recovered for a check,
//! and a restart makes it both u_p and the anchor.
//!
//! On a bipartite graph the plain step is D-ADMM's. On any graph it is that of Bredies, Chenchene
//! and Naldi, *Graph and distributed extensions of the Douglas-Rachford method*, and is firmly
//! nonexpansive. So for a fixed R the run converges, wherever it is restarted.

use super::{Node, Step};
use crate::linalg::vector::{axpy, divide};
use crate::linalg::{Scratch, combine};
use crate::network::{Exchange, Neighborhood};
use crate::solver::decentralised::local::RhoDivisors;
use crate::solver::state::Reflection;

#[derive(Default)]
pub struct Accelerated {
    /// The k of the equations.
    steps_since_restart: usize,
    rho_divisors: RhoDivisors,
}

/// The coefficients of the combination own·x_p + lower·Σ_{j<p} x_j + higher·Σ_{j>p} x_j.
struct Stencil {
    own: f64,
    lower: f64,
    higher: f64,
}

impl Accelerated {
    /// Sets `out` to `rho`·G⁻¹ times the stencil's combination of estimates.
    fn apply(&self, stencil: Stencil, near: Neighborhood, rho: f64, out: &mut [f64]) {
        out.fill(0.0);
        near.add_by_color(out, rho * stencil.own, [rho * stencil.lower, rho * stencil.higher]);
        if let Some(divisors) = &self.rho_divisors {
            divide(divisors, out);
        }
    }

    /// Sets u_p and the anchor to γ_p − R·e_p.
    fn set_anchor(&self, node: &mut Node, near: Neighborhood, rho: f64) {
        let Reflection { point: u, anchor } = &mut node.reflection;
        anchor.resize(node.gamma.len(), 0.0);
        let minus_e = Stencil { own: near.lower_degree(), lower: 0.0, higher: -1.0 };
        self.apply(minus_e, near, rho, anchor);
        axpy(1.0, &node.gamma, anchor);
        u.clone_from(anchor);
    }

    /// The first equation of a step, which writes the new x_p to `x`.
    fn update_estimate(&self, node: &mut Node, near: Neighborhood, rho: f64, x: &mut [f64]) {
        self.apply(Stencil { own: 0.0, lower: -2.0, higher: 0.0 }, near, rho, x);
        axpy(1.0, &node.reflection.point, x);
        node.local.minimize(x, near.degree() * rho);
    }

    /// The second equation of a step, which reflects u_p and draws it towards the anchor.
    fn update_u(&self, node: &mut Node, near: Neighborhood, rho: f64) {
        let k = self.steps_since_restart;
        let share = k as f64 / (k + 1) as f64;
        let Reflection { point: u, anchor } = &mut node.reflection;
        let mut next = Scratch::new(u.len());
        let disagreement = Stencil { own: near.degree(), lower: -1.0, higher: -1.0 };
        self.apply(disagreement, near, 2.0 * share * rho, &mut next);
        combine([(share, &u[..]), (1.0 - share, &anchor[..])].into_iter(), &mut next);
        u.copy_from_slice(&next);
    }
}

impl Step for Accelerated {
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        if self.steps_since_restart == 0 {
            exchange.locally(nodes, |node, near| self.set_anchor(node, near, rho));
        }
        self.steps_since_restart += 1;
        exchange.in_color_order(nodes, |node, near, x| self.update_estimate(node, near, rho, x));
        exchange.locally(nodes, |node, near| self.update_u(node, near, rho));
    }

    /// γ_p is R·e_p plus the plain step from the u_p before the last step. Undoing that last step
    /// gives
    ///
    /// ```text
    /// γ_p = (1 + 1/k)·u_p − anchor_p/k + R·(e_p − Σ_j (x_p − x_j)).
    /// ```
    fn recover_multipliers(&self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
        if self.steps_since_restart == 0 {
            return;
        }
        let inverse_k = (self.steps_since_restart as f64).recip();
        exchange.locally(nodes, |Node { gamma, reflection, .. }, near| {
            let Reflection { point: u, anchor } = reflection;
            let e_less_disagreement =
                Stencil { own: -near.degree() - near.lower_degree(), lower: 1.0, higher: 2.0 };
            self.apply(e_less_disagreement, near, rho, gamma);
            combine([(1.0 + inverse_k, &u[..]), (-inverse_k, &anchor[..])].into_iter(), gamma);
        });
    }

    fn restart(&mut self, rho_divisors: RhoDivisors) {
        *self = Self { steps_since_restart: 0, rho_divisors };
    }

    fn counters(&mut self) -> Vec<(&'static str, &mut usize)> {
        vec![("epoch", &mut self.steps_since_restart)]
    }
}
