//! Nodes hosted by ranks: neighbour exchange, reductions and traffic counts. The only user of MPI.
//!
//! A rank hosts a contiguous run of nodes. Messages between two of them pass in memory, but are
//! counted, and added in the same order, as if they had crossed the wire. Every rank must make the
//! same calls on a [`Network`] or an [`Exchange`] in the same order.

mod collective;
mod exchange;
mod link;
mod machine;
mod reduce;
mod wire;
mod world;

pub use exchange::{Exchange, Neighborhood};
pub use reduce::Combine;
pub use world::World;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ops::Range;

use mpi::topology::SimpleCommunicator;
use serde::{Deserialize, Serialize};

use crate::graph::{Graph, SpanningTree};
use crate::problem::Split;
use link::Link;

/// What has passed between nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
    /// Reductions and broadcasts, each of which involves every node.
    pub global_rounds: u64,
}

pub struct Network<'a> {
    pub world: &'a World,
    pub graph: &'a Graph,
    tree: SpanningTree,
    hosting: Split,
    /// Absent when there is no other rank to talk to.
    link: Option<Link>,
    /// Present when reductions may leave the graph's edges.
    collectives: Option<SimpleCommunicator>,
    /// What this rank's nodes have sent.
    sent: Cell<Traffic>,
}

impl<'a> Network<'a> {
    /// The graph needs at least as many nodes as there are ranks.
    pub fn new(world: &'a World, graph: &'a Graph) -> Self {
        let hosting = Split { size: graph.nodes(), parts: world.size() };
        let neighbors = hosting.part(world.rank()).flat_map(|node| graph.neighbors(node));
        let mut peers: BTreeSet<_> = neighbors.map(|&node| hosting.owner(node)).collect();
        peers.remove(&world.rank());
        let link = (world.size() > 1).then(|| Link::new(world, peers));
        Self {
            world,
            graph,
            tree: SpanningTree::new(graph),
            hosting,
            link,
            collectives: None,
            sent: Cell::default(),
        }
    }

    /// Uses MPI's collectives in place of the spanning tree. Each rank must be one node.
    pub fn with_collectives(self) -> Self {
        assert_eq!(self.graph.nodes(), self.world.size());
        Self { collectives: self.world.communicator(), ..self }
    }

    /// Whether every message travels along an edge of the graph.
    pub fn follows_edges(&self) -> bool {
        self.collectives.is_none()
    }

    pub fn hosted(&self) -> Range<usize> {
        self.hosting.part(self.world.rank())
    }

    fn hosts(&self, node: usize) -> bool {
        self.hosted().contains(&node)
    }

    fn link(&self) -> &Link {
        self.link.as_ref().expect("a node is remote only if there are several ranks")
    }

    fn count(&self, messages: usize, bytes_each: usize) {
        let mut sent = self.sent.get();
        sent.messages += messages as u64;
        sent.bytes += (messages * bytes_each) as u64;
        self.sent.set(sent);
    }

    /// Runs communication that is no part of the method, such as measuring or collecting x.
    pub fn unmetered<T>(&self, communicate: impl FnOnce() -> T) -> T {
        let before = self.sent.get();
        let result = communicate();
        self.sent.set(before);
        result
    }

    /// What this rank's nodes have sent so far.
    pub fn sent(&self) -> Traffic {
        self.sent.get()
    }

    /// The traffic of all nodes, given this rank's.
    pub fn total(&self, own: Traffic) -> Traffic {
        let all = self.world.share(&own);
        Traffic {
            messages: all.iter().map(|sent| sent.messages).sum(),
            bytes: all.iter().map(|sent| sent.bytes).sum(),
            ..own
        }
    }

    /// The traffic of all nodes so far.
    pub fn traffic(&self) -> Traffic {
        self.total(self.sent())
    }

    /// Counts on from an earlier total.
    pub fn restart_count(&self, total: Traffic) {
        self.sent.set(if self.world.is_speaker() {
            total
        } else {
            Traffic { messages: 0, bytes: 0, ..total }
        });
    }
}

#[cfg(test)]
mod tests;
