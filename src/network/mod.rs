//! The nodes of a graph, hosted by ranks, and the communication between them.
//!
//! A rank hosts a contiguous run of nodes. Messages between two nodes of one rank pass in memory,
//! but are counted, and added in the same order, as if they had passed between ranks. Every rank
//! must make the same calls on a [`Network`] or an [`Exchange`] in the same order.
//!
//! | type | its job |
//! |---|---|
//! | [`Communicator`] | moves bytes between ranks, for example with MPI |
//! | [`World`] | lets all ranks agree on errors and collect results |
//! | [`Network`] | reduces and broadcasts over the nodes, and counts their [`Traffic`] |
//! | [`Exchange`] | runs the steps in which every node sends a vector to its neighbours |
//! | [`Team`] | runs collectives among some of the ranks, such as a row of a grid |

mod collectives;
mod communicator;
mod exchange;
mod hops;
#[cfg(feature = "mpi")]
mod mpi;
mod neighborhood;
mod parts;
mod pipeline;
mod portions;
mod reduce;
mod schedule;
mod slot;
mod subgroup;
mod tag;
mod team;
mod traffic;
mod tree;
mod wire;
mod world;

#[cfg(feature = "mpi")]
pub use self::mpi::Mpi;
pub use communicator::Communicator;
pub use exchange::Exchange;
pub use neighborhood::Neighborhood;
pub use team::Team;
pub use traffic::Traffic;
pub use wire::{Message, Vector, to_bytes};
pub use world::World;

use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

use crate::graph::{Graph, SpanningTree};
use crate::linalg::Split;
use traffic::Meter;
use tree::TreeNode;

/// The way that reductions and broadcasts take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// Messages pass only along the edges of the graph.
    Edges,
    /// The communicator's own collectives choose the quickest way. Each rank is one node, and the
    /// edges of the graph are ignored.
    Collectives,
}

/// One rank's view of a graph whose nodes are dealt to the ranks.
pub struct Network<'a> {
    pub world: World<'a>,
    pub graph: &'a Graph,
    pub route: Route,
    /// The tree that reductions and broadcasts follow.
    tree: SpanningTree,
    /// The number of hops from the tree's root to the furthest node.
    depth: usize,
    /// This rank's nodes in the tree, in an order that has every child before its parent.
    leaves_first: Vec<TreeNode>,
    /// Says which rank hosts which nodes.
    hosting: Split,
    /// A communicator that knows this rank's neighbours, if the transport offers one.
    graph_communicator: Option<Box<dyn Communicator>>,
    /// A second network over the same ranks, which ignores the edges.
    direct: Option<Box<Network<'a>>>,
    /// The counts of traffic, which the second network shares.
    meter: Rc<Meter>,
}

impl<'a> Network<'a> {
    /// The graph needs at least as many nodes as there are ranks. Collective.
    pub fn new(world: &World<'a>, graph: &'a Graph, route: Route) -> Self {
        let tree = match route {
            Route::Edges => SpanningTree::new(graph),
            Route::Collectives => {
                assert_eq!(graph.nodes(), world.size());
                SpanningTree::binomial(graph.nodes())
            }
        };
        let hosting = world.hosting(graph.nodes());
        let mut network = Self {
            world: *world,
            graph,
            route,
            depth: tree.depth(),
            leaves_first: TreeNode::list(&tree, hosting.part(world.rank())),
            tree,
            hosting,
            graph_communicator: None,
            direct: None,
            meter: Rc::new(Meter::new(graph)),
        };
        if route == Route::Edges {
            let ranks = network.neighboring_ranks();
            network.graph_communicator = world.communicator().with_neighbors(&ranks);
        }
        network
    }

    /// Adds a second network on [`Route::Collectives`], whose traffic counts as this one's. This
    /// does nothing unless the route is [`Route::Edges`] and each rank hosts exactly one node.
    pub fn with_direct_route(mut self) -> Self {
        if self.route == Route::Edges && self.graph.nodes() == self.world.size() {
            let mut direct = Self::new(&self.world, self.graph, Route::Collectives);
            direct.meter = Rc::clone(&self.meter);
            self.direct = Some(Box::new(direct));
        }
        self
    }

    /// A network over the same ranks on [`Route::Collectives`], if this one is or has one. Its root
    /// is on the first rank, wherever this network's is.
    pub fn direct(&self) -> Option<&Self> {
        match self.route {
            Route::Collectives => Some(self),
            Route::Edges => self.direct.as_deref(),
        }
    }

    /// The number of hops from the root of the spanning tree to the furthest node.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The nodes of this rank. The *index* of a hosted node is its position in this range.
    pub fn hosted(&self) -> Range<usize> {
        self.hosting.part(self.world.rank())
    }

    fn hosts(&self, node: usize) -> bool {
        self.hosted().contains(&node)
    }

    fn rank_of(&self, node: usize) -> usize {
        self.hosting.owner(node)
    }

    /// The neighbours of `node` that other ranks host.
    fn remote_neighbors(&self, node: usize) -> impl Iterator<Item = usize> {
        self.graph.neighbors(node).iter().copied().filter(|&neighbor| !self.hosts(neighbor))
    }

    /// The other ranks that host a neighbour of one of this rank's nodes, in increasing order.
    fn neighboring_ranks(&self) -> Vec<usize> {
        let neighbors = self.hosted().flat_map(|node| self.remote_neighbors(node));
        let ranks: BTreeSet<_> = neighbors.map(|node| self.rank_of(node)).collect();
        Vec::from_iter(ranks)
    }

    /// The communicator that carries messages between nodes.
    fn link(&self) -> &dyn Communicator {
        self.graph_communicator.as_deref().unwrap_or(self.world.communicator())
    }
}

#[cfg(test)]
mod tests;
