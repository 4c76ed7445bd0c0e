//! Proper colourings. Nodes of one colour compute together, so fewer colours mean less waiting.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use crate::error::{Result, refuse};

/// Brélaz's DSatur: next comes the node that sees the most colours, and it takes the lowest one
/// free. That is exact on a bipartite graph, where starting at node 0 makes its colour the first.
pub fn compute(neighbors: &[Vec<usize>]) -> Vec<usize> {
    let mut colors = vec![None; neighbors.len()];
    let mut seen = vec![BTreeSet::new(); neighbors.len()];
    let mut queue = BinaryHeap::from([(0, 0, Reverse(0))]);
    while let Some((_, _, Reverse(node))) = queue.pop() {
        if colors[node].is_some() {
            continue;
        }
        let color = (0..).find(|color| !seen[node].contains(color)).expect("colours never run out");
        colors[node] = Some(color);
        for &next in &neighbors[node] {
            if colors[next].is_none() && seen[next].insert(color) {
                queue.push((seen[next].len(), neighbors[next].len(), Reverse(next)));
            }
        }
    }
    colors.into_iter().map(|color| color.expect("the graph is connected")).collect()
}

/// Checks a supplied colouring, and renumbers its colours from 0 in the same order.
pub fn validate(neighbors: &[Vec<usize>], colors: &[i64]) -> Result<Vec<usize>> {
    if colors.len() != neighbors.len() {
        refuse!(
            "{} colours are given for {} nodes; give one for each",
            colors.len(),
            neighbors.len()
        );
    }
    for (u, list) in neighbors.iter().enumerate() {
        if let Some(v) = list.iter().find(|&&v| colors[v] == colors[u]) {
            refuse!(
                "neighbours {u} and {v} both have colour {}; change one, or leave the colours out to have them computed",
                colors[u]
            );
        }
    }
    let palette = Vec::from_iter(BTreeSet::from_iter(colors));
    Ok(colors.iter().map(|color| palette.partition_point(|&other| other < color)).collect())
}
