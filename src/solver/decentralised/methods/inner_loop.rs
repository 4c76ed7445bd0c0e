//! When the inner loop of a double-looped method ends. The paper leaves this open.
//!
//! The multipliers move by the disagreement between neighbours, so the inner loop need be no more
//! accurate than that. It ends once the nodes' moves are small beside their disagreement. The
//! test's reduction counts as traffic, but not as a step.

use crate::linalg::vector::squared_distance;
use crate::network::Exchange;

#[derive(Default)]
pub struct InnerLoop {
    /// Inner iterations since the multipliers last moved.
    pub iterations: usize,
}

impl InnerLoop {
    /// Counts an iteration, and tells whether its move was at most `ratio` times the disagreement.
    pub fn ends(&mut self, exchange: &Exchange, ratio: f64) -> bool {
        let [moves, disagreement] = exchange.network.sums(|index| {
            let near = exchange.view(index);
            [
                near.degree() * squared_distance(near.own, exchange.previous(index)),
                near.squared_disagreement(),
            ]
        });
        let ends = moves.sqrt() <= ratio * disagreement.sqrt();
        self.iterations = if ends { 0 } else { self.iterations + 1 };
        ends
    }
}
