//! The spanning tree that reductions and broadcasts follow.

use std::cmp::Reverse;

use super::{Graph, distances};

/// A breadth-first tree from a central node, so that data travels few hops to the root.
#[derive(Clone, Debug)]
pub struct SpanningTree {
    pub root: usize,
    pub parent: Vec<Option<usize>>,
    /// In increasing order.
    pub children: Vec<Vec<usize>>,
    /// Every node directly after its own subtree.
    pub leaves_first: Vec<usize>,
}

impl SpanningTree {
    pub fn new(graph: &Graph) -> Self {
        const CANDIDATE_ROOTS: usize = 128;
        let nodes = graph.nodes();
        let mut candidates = Vec::from_iter(0..nodes);
        candidates.sort_by_key(|&node| Reverse(graph.neighbors(node).len()));
        let stride = nodes.div_ceil(CANDIDATE_ROOTS);
        let (root, depth) = (candidates.into_iter().step_by(stride))
            .map(|root| (root, distances(&graph.neighbors, root)))
            .min_by_key(|(_, depth)| depth.iter().flatten().sum::<usize>())
            .expect("a graph has a node");

        let mut parent = vec![None; nodes];
        let mut load = vec![0; nodes];
        for node in 0..nodes {
            let closer =
                graph.neighbors(node).iter().copied().filter(|&next| depth[next] < depth[node]);
            parent[node] = closer.min_by_key(|&next| load[next]);
            parent[node].inspect(|&parent| load[parent] += 1);
        }
        Self::from_parents(root, parent)
    }

    /// The tree of MPI's own reductions, for nodes that can all reach each other: its depth and
    /// its degrees are at most log₂ of their number.
    pub fn binomial(nodes: usize) -> Self {
        Self::from_parents(0, (0..nodes).map(|node| Some(node & node.checked_sub(1)?)).collect())
    }

    pub fn depth(&self) -> usize {
        let mut depths = vec![0; self.parent.len()];
        for &node in self.leaves_first.iter().rev() {
            depths[node] = self.parent[node].map_or(0, |parent| depths[parent] + 1);
        }
        depths.into_iter().max().unwrap_or(0)
    }

    fn from_parents(root: usize, parent: Vec<Option<usize>>) -> Self {
        let mut children = vec![Vec::new(); parent.len()];
        for (node, parent) in parent.iter().enumerate() {
            parent.inspect(|&parent| children[parent].push(node));
        }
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
