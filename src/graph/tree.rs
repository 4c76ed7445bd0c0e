//! The spanning tree that reductions and broadcasts follow.

use std::cmp::Reverse;

use super::{Graph, distances};

/// The most nodes that are tried as the root. Each costs a search of the whole graph.
const MAX_CANDIDATE_ROOTS: usize = 128;

/// A tree that joins all nodes of a graph.
#[derive(Clone, Debug)]
pub struct SpanningTree {
    pub root: usize,
    /// The parent of each node, which is `None` only for the root.
    pub parent: Vec<Option<usize>>,
    /// The children of each node, in increasing order.
    pub children: Vec<Vec<usize>>,
    /// All nodes, in an order that puts each directly after its descendants.
    pub leaves_first: Vec<usize>,
}

impl SpanningTree {
    /// Builds a breadth-first tree from a central node, so that data reaches the root in few hops.
    pub fn new(graph: &Graph) -> Self {
        let root = central_node(graph);
        let depth = distances(&graph.neighbors, root);
        let mut parent = vec![None; graph.nodes()];
        let mut child_counts = vec![0; graph.nodes()];
        for node in 0..graph.nodes() {
            // Among the neighbours closer to the root, the one with the fewest children is chosen.
            let neighbors = graph.neighbors(node).iter().copied();
            let closer = neighbors.filter(|&neighbor| depth[neighbor] < depth[node]);
            if let Some(chosen) = closer.min_by_key(|&neighbor| child_counts[neighbor]) {
                parent[node] = Some(chosen);
                child_counts[chosen] += 1;
            }
        }
        Self::from_parents(root, parent)
    }

    /// Builds the tree that MPI's own reductions use, for nodes that can all reach each other. Its
    /// depth and its degrees grow only as log₂ of the number of nodes.
    pub fn binomial(nodes: usize) -> Self {
        // The parent of a node is its number with the lowest set bit cleared.
        let parent_of = |node: usize| if node == 0 { None } else { Some(node & (node - 1)) };
        Self::from_parents(0, (0..nodes).map(parent_of).collect())
    }

    /// The number of hops from the root to the furthest node.
    pub fn depth(&self) -> usize {
        self.depths().into_iter().max().unwrap_or(0)
    }

    /// The number of hops from the root to each node.
    pub fn depths(&self) -> Vec<usize> {
        let mut depths = vec![0; self.parent.len()];
        for &node in self.leaves_first.iter().rev() {
            depths[node] = self.parent[node].map_or(0, |parent| depths[parent] + 1);
        }
        depths
    }

    fn from_parents(root: usize, parent: Vec<Option<usize>>) -> Self {
        let mut children = vec![Vec::new(); parent.len()];
        for (node, parent) in parent.iter().enumerate() {
            if let Some(parent) = *parent {
                children[parent].push(node);
            }
        }
        // A depth-first walk lists each node directly before its descendants, and is then reversed.
        let mut leaves_first = Vec::with_capacity(parent.len());
        let mut stack = vec![root];
        while let Some(node) = stack.pop() {
            leaves_first.push(node);
            stack.extend(&children[node]);
        }
        leaves_first.reverse();
        Self { root, parent, children, leaves_first }
    }
}

/// Returns the candidate with the least total distance to all nodes. In a large graph, the
/// candidates are an even sample of the nodes in order of falling degree.
fn central_node(graph: &Graph) -> usize {
    let mut by_degree = Vec::from_iter(0..graph.nodes());
    by_degree.sort_by_key(|&node| Reverse(graph.neighbors(node).len()));
    let candidates = by_degree.into_iter().step_by(graph.nodes().div_ceil(MAX_CANDIDATE_ROOTS));
    let total_distance =
        |&node: &usize| distances(&graph.neighbors, node).iter().flatten().sum::<usize>();
    candidates.min_by_key(total_distance).expect("a graph has a node")
}
