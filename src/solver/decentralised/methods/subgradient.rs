//! The projected subgradient method, which has neither multipliers nor ρ.
//!
//! At step k, each node averages its estimate with its neighbours'. From that average it then
//! descends on f_p, with the step length 1/(k + 1).

use super::{Node, Step};
use crate::network::Exchange;

pub struct Subgradient {
    steps: usize,
    mean_degree: f64,
}

impl Subgradient {
    pub fn new(exchange: &Exchange) -> Self {
        let graph = exchange.network.graph;
        // A lone node counts as its own neighbour.
        let total_degree = (2 * graph.edge_count()).max(1);
        Self { steps: 0, mean_degree: total_degree as f64 / graph.nodes() as f64 }
    }
}

impl Step for Subgradient {
    fn counters(&mut self) -> Vec<(&'static str, &mut usize)> {
        vec![("steps", &mut self.steps)]
    }

    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], _rho: f64) {
        self.steps += 1;
        let step_length = 1.0 / (self.steps + 1) as f64;
        exchange.all_at_once(nodes, |node, near, x| {
            let weight = 1.0 / (near.degree() + 1.0);
            x.fill(0.0);
            near.add_to(x, weight, weight);
            // Repeated averaging with these weights tends to a mean in which node p counts in
            // proportion to D_p + 1.
            let influence = (near.degree() + 1.0) / (self.mean_degree + 1.0);
            node.local.descend(x, step_length, influence);
        });
    }
}
