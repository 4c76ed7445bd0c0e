//! The memory that the nodes of a decentralised method take beside A.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::error::Result;
use crate::graph::Graph;
use crate::machine::reserve;
use crate::network::World;
use crate::problem::{Partition, Source};
use crate::solver::GROUP;

/// D-ADMM keeps about this many vectors for each node, and as many again for each rank.
const VECTORS: usize = 10;

/// The bytes of vectors on a rank that hosts these nodes. It also keeps the vector of each
/// neighbour that it does not host.
pub fn vector_bytes(graph: &Graph, hosted: Range<usize>, source: &dyn Source) -> f64 {
    let neighbors = hosted.clone().flat_map(|node| graph.neighbors(node));
    let remote = BTreeSet::from_iter(neighbors.filter(|node| !hosted.contains(node))).len();
    let problems_at_once = source.problem_count().min(GROUP);
    let vectors = (VECTORS * (hosted.len() + 1) + remote) * problems_at_once;
    let embedding = source.embedding();
    let length = match source.partition() {
        Partition::Row => embedding.n * embedding.width(),
        Partition::Column => embedding.m * embedding.height(),
    };
    size_of::<f64>() as f64 * vectors as f64 * length as f64
}

/// Refuses a graph whose nodes would not fit. The builder counts the vectors of a lone node.
/// Collective.
pub fn reserve_vectors(world: &World, graph: &Graph, source: &dyn Source) -> Result<()> {
    let nodes = graph.nodes();
    if nodes == 1 {
        return Ok(());
    }
    let hosted = world.hosting(nodes).part(world.rank());
    reserve(world, vector_bytes(graph, hosted, source))
        .map_err(|error| error.about(format!("a graph of {nodes} nodes, with vectors for each")))
}
