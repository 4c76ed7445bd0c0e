//! When the inner loop of a method with two loops ends. The paper leaves this open.
//!
//! The inner loop minimises the augmented Lagrangian, and the outer loop updates the multipliers.
//! The multipliers move in proportion to the disagreement between neighbours, so the inner loop
//! need be no more accurate than that disagreement. It ends once the nodes' moves are small beside
//! their disagreement. The reduction for this test counts as traffic, but not as a step.

use crate::linalg::vector::squared_distance;
use crate::network::Exchange;

#[derive(Default)]
pub struct InnerLoop {
    /// The number of inner iterations since the multipliers last moved.
    pub iterations: usize,
}

impl InnerLoop {
    /// Counts the iteration that has just been made. Returns true if it ends the loop, because the
    /// nodes moved by at most `ratio` times their disagreement. Collective.
    pub fn ends(&mut self, exchange: &Exchange, ratio: f64) -> bool {
        let [squared_move, squared_disagreement] = exchange.network.sums(|index| {
            let near = exchange.view(index);
            // A move counts once for each neighbour, as the disagreement does.
            let squared_move = near.degree() * squared_distance(near.own, exchange.previous(index));
            [squared_move, near.squared_disagreement()]
        });
        let has_ended = squared_move.sqrt() <= ratio * squared_disagreement.sqrt();
        self.iterations = if has_ended { 0 } else { self.iterations + 1 };
        has_ended
    }
}
