//! Proof: how far a pair (x, y) is from optimal, measured on the data.

mod finish;
mod survey;

pub use finish::{Finish, Verdict};
pub use survey::{Figures, Survey};

use crate::network::{Combine, Network};
use crate::problem::{Partition, Tiling};

/// An estimate of the solution and of its dual, as one rank holds them.
#[derive(Clone, Debug)]
pub struct Pair {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Pair {
    /// The whole of x and y, on every rank. Collective, and not counted as traffic.
    pub fn assemble(&self, tiling: Tiling, network: &Network) -> Self {
        let (split, hosted) = (tiling.split(), network.hosted());
        let collect = |spread: &[f64]| {
            let pieces = network.unmetered(|| {
                network.all_reduce(Combine::JOIN, |index| {
                    let (node, first) = (hosted.start + index, split.part(hosted.start).start);
                    [
                        &[node as f64],
                        &spread[split.part(node).start - first..split.part(node).end - first],
                    ]
                    .concat()
                })
            });
            let (mut whole, mut rest) = (vec![0.0; split.size], &pieces[..]);
            while let Some((&node, tail)) = rest.split_first() {
                let part = &mut whole[split.part(node as usize)];
                part.copy_from_slice(&tail[..part.len()]);
                rest = &tail[part.len()..];
            }
            whole
        };
        match tiling.partition {
            Partition::Row => Self { x: self.x.clone(), y: collect(&self.y) },
            Partition::Column => Self { x: collect(&self.x), y: self.y.clone() },
        }
    }
}
