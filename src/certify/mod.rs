//! Proof: how far a pair (x, y) is from optimal, measured on the data.

mod survey;

pub use survey::{Figures, Survey};

use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// An estimate of the solution and of its dual, as one rank holds them.
#[derive(Clone, Debug)]
pub struct Pair {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Pair {
    /// The whole of x and y, on every rank. Collective, and not counted as traffic.
    pub fn assemble(&self, problem: &Problem, network: &Network) -> Self {
        let collect = |spread: &[f64]| {
            let pieces = network.unmetered(|| {
                network.all_reduce(Combine::JOIN, |index| {
                    let node = (network.hosted().start + index) as f64;
                    [&[node], &spread[problem.spread_range(index)]].concat()
                })
            });
            let split = problem.tiling.split();
            let (mut whole, mut rest) = (vec![0.0; split.size], &pieces[..]);
            while let Some((&node, tail)) = rest.split_first() {
                let part = &mut whole[split.part(node as usize)];
                part.copy_from_slice(&tail[..part.len()]);
                rest = &tail[part.len()..];
            }
            whole
        };
        match problem.tiling.partition {
            Partition::Row => Self { x: self.x.clone(), y: collect(&self.y) },
            Partition::Column => Self { x: collect(&self.x), y: self.y.clone() },
        }
    }
}
