//! The network's graph: colouring, spanning tree and random models.

mod coloring;
mod model;
mod tree;

pub use model::{Model, PAPER_NETWORKS};
pub use tree::SpanningTree;

use std::collections::VecDeque;

use crate::error::{Result, refuse};

/// The most nodes that a graph may have. Every rank holds the whole graph, and every node needs a
/// message tag of its own.
pub const MAX_NODES: usize = 30_000;

/// A connected graph on the nodes `0..nodes()`, without self-loops or repeated edges. Each node has
/// a colour that differs from those of its neighbours.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Graph {
    /// The neighbours of each node, in increasing order.
    neighbors: Vec<Vec<usize>>,
    /// The colour of each node, counted from 0.
    colors: Vec<usize>,
}

impl Graph {
    /// Builds a graph from a model that is named as for the command's `--graph`, such as `ring:4`,
    /// `lattice:8x8` or `erdos-renyi:50:0.25`. The seed decides what a random model draws.
    pub fn from_model(model: &str, seed: u64) -> Result<Self> {
        match Model::parse(model) {
            Some(model) => model.build(seed),
            None => refuse!("{model} is not a graph model ({})", Model::SYNTAX),
        }
    }

    /// Builds and colours a graph. Self-loops and repeated edges are dropped.
    pub fn new(nodes: usize, edges: &[[usize; 2]]) -> Result<Self> {
        Self::with_labels(nodes, edges, |node| node.to_string())
    }

    /// Builds a graph as [`Graph::new`] does. Error messages name each node by its `label`.
    pub(crate) fn with_labels(
        nodes: usize,
        edges: &[[usize; 2]],
        label: impl Fn(usize) -> String,
    ) -> Result<Self> {
        check_size(nodes)?;
        let mut neighbors = vec![Vec::new(); nodes];
        for &[u, v] in edges {
            if u.max(v) >= nodes {
                refuse!("edge {u}–{v} is outside the nodes 0 to {}", nodes - 1);
            }
            if u != v {
                neighbors[u].push(v);
                neighbors[v].push(u);
            }
        }
        for list in &mut neighbors {
            list.sort_unstable();
            list.dedup();
        }
        if let Some(unreached) = distances(&neighbors, 0).iter().position(Option::is_none) {
            refuse!(
                "the graph is not connected: no path joins node {} to node {}; add edges between its parts",
                label(0),
                label(unreached)
            );
        }
        let colors = coloring::compute(&neighbors);
        Ok(Self { neighbors, colors })
    }

    /// Estimates the peak memory for building a graph with this many edges. It covers the list of
    /// edges, the lists of neighbours, and the sets of colours that the colouring keeps.
    #[cfg(feature = "cli")]
    pub(crate) fn bytes(edges: f64) -> f64 {
        const BYTES_PER_EDGE: f64 = 96.0;
        BYTES_PER_EDGE * edges
    }

    /// Replaces the computed colouring by the user's, in which the lowest colour works first.
    pub(crate) fn with_colors(mut self, colors: &[i64]) -> Result<Self> {
        self.colors = coloring::validate(&self.neighbors, colors)?;
        Ok(self)
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.neighbors.len()
    }

    /// The neighbours of `node`, in increasing order.
    pub(crate) fn neighbors(&self, node: usize) -> &[usize] {
        &self.neighbors[node]
    }

    /// Lists each edge once, with its lower node first.
    pub(crate) fn edges(&self) -> impl Iterator<Item = [usize; 2]> {
        (0..self.nodes()).flat_map(|u| {
            let higher = self.neighbors(u).iter().filter(move |&&v| u < v);
            higher.map(move |&v| [u, v])
        })
    }

    pub(crate) fn edge_count(&self) -> usize {
        self.neighbors.iter().map(Vec::len).sum::<usize>() / 2
    }

    /// The largest eigenvalue of the graph's Laplacian, by power iteration.
    pub(crate) fn laplacian_norm(&self) -> f64 {
        const ITERATIONS: usize = 1000;
        // An irregular start is used because one that shares a symmetry with the graph could be
        // orthogonal to the leading eigenvector.
        let mut x: Vec<_> =
            (0..self.nodes()).map(|node| ((node * node + 1) as f64).sin()).collect();
        let mut norm = 0.0;
        for _ in 0..ITERATIONS {
            x = self.laplacian_times(&x);
            norm = x.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            for entry in &mut x {
                *entry /= norm.max(f64::MIN_POSITIVE);
            }
        }
        norm
    }

    /// Entry u of the product is the sum of x_u − x_v over the neighbours v of u.
    fn laplacian_times(&self, x: &[f64]) -> Vec<f64> {
        let entry = |u: usize| self.neighbors(u).iter().map(|&v| x[u] - x[v]).sum();
        (0..self.nodes()).map(entry).collect()
    }

    pub(crate) fn color(&self, node: usize) -> usize {
        self.colors[node]
    }

    pub(crate) fn color_count(&self) -> usize {
        self.colors.iter().max().map_or(0, |highest| highest + 1)
    }
}

fn check_size(nodes: usize) -> Result<()> {
    if !(1..=MAX_NODES).contains(&nodes) {
        refuse!("a graph needs 1 to {MAX_NODES} nodes, and this one has {nodes}");
    }
    Ok(())
}

/// The number of edges on a shortest path from `source` to each node, or `None` if it has no path.
fn distances(neighbors: &[Vec<usize>], source: usize) -> Vec<Option<usize>> {
    let mut distance = vec![None; neighbors.len()];
    distance[source] = Some(0);
    let mut queue = VecDeque::from([(source, 0)]);
    while let Some((node, hops)) = queue.pop_front() {
        for &next in &neighbors[node] {
            if distance[next].is_none() {
                distance[next] = Some(hops + 1);
                queue.push_back((next, hops + 1));
            }
        }
    }
    distance
}

#[cfg(test)]
mod tests;
