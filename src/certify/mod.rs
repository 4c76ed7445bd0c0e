//! Proof: how far a pair (x, y) is from optimal, measured on the data.

mod finish;
mod free;
mod survey;

pub use finish::{Finish, Verdict};
pub use free::scale_free_columns;
pub use survey::{Figures, Survey};

use crate::network::World;
use crate::problem::Partition;

/// An estimate of the solution and of its dual, as one rank holds them.
#[derive(Clone, Debug, Default)]
pub struct Pair {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Pair {
    /// The vector that every rank has whole, and the one that is spread over the ranks.
    pub fn sides(&mut self, partition: Partition) -> (&mut Vec<f64>, &mut Vec<f64>) {
        match partition {
            Partition::Row => (&mut self.x, &mut self.y),
            Partition::Column => (&mut self.y, &mut self.x),
        }
    }

    /// Completes x and y on the speaker. Collective.
    pub fn assemble(&mut self, partition: Partition, world: &World) {
        let spread = self.sides(partition).1;
        let collected = world.funnel([std::mem::take(spread)].into_iter(), |parts| {
            spread.extend(parts.flatten());
            Ok(())
        });
        collected.expect("collecting cannot fail");
    }
}
