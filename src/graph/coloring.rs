//! Colourings in which neighbours differ. Nodes of one colour compute together, so fewer colours
//! mean less waiting.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use crate::error::{Result, refuse};

/// A node that waits for its colour. Candidates compare by their fields in this order, and the
/// greatest is coloured next.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The number of different colours among its neighbours.
    saturation: usize,
    degree: usize,
    node: Reverse<usize>,
}

/// Colours a connected graph by Brélaz's DSatur. The next node is the one whose neighbours have the
/// most different colours, and it takes the lowest colour that none of them has.
///
/// Node 0 goes first, and so gets colour 0. A bipartite graph gets no more than two colours.
pub fn compute(neighbors: &[Vec<usize>]) -> Vec<usize> {
    let mut colors = vec![None; neighbors.len()];
    let mut neighbor_colors = vec![BTreeSet::new(); neighbors.len()];
    let first = Candidate { saturation: 0, degree: neighbors[0].len(), node: Reverse(0) };
    let mut queue = BinaryHeap::from([first]);
    while let Some(Candidate { node: Reverse(node), .. }) = queue.pop() {
        // A node enters the queue again whenever its saturation grows.
        if colors[node].is_some() {
            continue;
        }
        let is_free = |color: &usize| !neighbor_colors[node].contains(color);
        let color = (0..).find(is_free).expect("colours never run out");
        colors[node] = Some(color);
        for &neighbor in &neighbors[node] {
            if colors[neighbor].is_some() {
                continue;
            }
            let is_new_color = neighbor_colors[neighbor].insert(color);
            if is_new_color {
                queue.push(Candidate {
                    saturation: neighbor_colors[neighbor].len(),
                    degree: neighbors[neighbor].len(),
                    node: Reverse(neighbor),
                });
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
