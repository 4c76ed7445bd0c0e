//! The projected subgradient method: average with the neighbours,
//! then descend by 1/(k + 1) at step k. It has no ρ.

use super::{Node, Step};
use crate::network::Exchange;

pub struct Subgradient {
    steps: usize,
    mean_degree: f64,
}

impl Subgradient {
    pub fn new(exchange: &Exchange) -> Self {
        let graph = exchange.network.graph;
        Self {
            steps: 0,
            mean_degree: (2 * graph.edge_count()).max(1) as f64 / graph.nodes() as f64,
        }
    }
}

impl Step for Subgradient {
    fn counters(&mut self) -> Vec<(&'static str, &mut usize)> {
        vec![("steps", &mut self.steps)]
    }

    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], _rho: f64) {
        self.steps += 1;
        let length = 1.0 / (self.steps + 1) as f64;
        exchange.all_at_once(nodes, |node, near, x| {
            let weight = 1.0 / (near.degree() + 1.0);
            x.fill(0.0);
            near.add_to(x, weight, weight);
            // These weights leave each node a say in proportion to D_p + 1.
            let influence = (near.degree() + 1.0) / (self.mean_degree + 1.0);
            node.local.descend(x, length, influence);
        });
    }
}
