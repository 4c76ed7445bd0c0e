//! The user's labels for nodes, and the numbers that they get.

use std::collections::{BTreeSet, HashMap};

use crate::error::Result;
use crate::graph::Graph;

/// The user's label for a node. Numbers sort by value, and come before names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Label<'a> {
    Number(i64),
    Name(&'a str),
}

impl<'a> Label<'a> {
    pub fn new(word: &'a str) -> Self {
        // NumPy's `savetxt` writes whole numbers as 1.000000000000000000e+00.
        let whole = || word.parse::<f64>().ok().filter(|x| x.fract() == 0.0 && x.abs() < 1e15);
        word.parse()
            .ok()
            .or_else(|| whole().map(|x| x as i64))
            .map_or(Self::Name(word), Self::Number)
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Number(_))
    }

    /// A key by which `node2` comes before `node10`.
    pub fn natural(self) -> impl Ord {
        let Self::Name(name) = self else { return (None, self) };
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        let digits = |run: &[u8]| if run[0].is_ascii_digit() { run.len() } else { 0 };
        (Some(Vec::from_iter(runs.map(|run| (digits(run), run)))), self)
    }
}

impl std::fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// Lists each label once, in order.
pub fn sorted<'a>(pairs: &[[Label<'a>; 2]]) -> Vec<Label<'a>> {
    Vec::from_iter(BTreeSet::from_iter(pairs.iter().flatten().copied()))
}

/// Builds the graph with these edges, in which node p is the one with `labels[p]`.
pub fn graph_of(labels: &[Label], pairs: &[[Label; 2]]) -> Result<Graph> {
    let nodes: HashMap<_, _> = labels.iter().zip(0..).collect();
    let edges: Vec<_> = pairs.iter().map(|[u, v]| [nodes[u], nodes[v]]).collect();
    Graph::with_labels(labels.len(), &edges, |node| labels[node].to_string())
}

/// Whether these pairs would make sense as a network: connected, and without loops.
pub fn are_plausible(pairs: &[[Label; 2]]) -> bool {
    pairs.iter().all(|[u, v]| u != v) && graph_of(&sorted(pairs), pairs).is_ok()
}
