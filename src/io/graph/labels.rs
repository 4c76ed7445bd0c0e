//! The user's labels for nodes, and the numbers that they get.

use std::collections::{BTreeSet, HashMap};

use crate::error::Result;
use crate::graph::Graph;

/// Spreadsheets keep 15 digits, so a number with a decimal point may be rounded from this size on.
const LEAST_ROUNDED: f64 = 1e15;

/// The user's label for a node. Numbers sort by value, and come before names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Label<'a> {
    /// A whole number. Its count of leading `zeros` tells `01` from `1`.
    Number {
        value: i128,
        zeros: usize,
    },
    Name(&'a str),
}

impl<'a> Label<'a> {
    pub fn new(word: &'a str) -> Self {
        if let Ok(value) = word.parse() {
            let digits = word.trim_start_matches(['+', '-']);
            let zeros = digits.len() - digits.trim_start_matches('0').len().max(1);
            return Self::Number { value, zeros };
        }
        // NumPy's `savetxt` writes a whole number as 1.000000000000000000e+00, and R as 1e+05. A word
        // with neither a point nor a plus, such as 1e3, is a name.
        match word.parse::<f64>() {
            Ok(x) if word.contains(['.', '+']) && x.fract() == 0.0 && x.abs() < LEAST_ROUNDED => {
                Self::of_number(x as i128)
            }
            _ => Self::Name(word),
        }
    }

    pub fn of_number(value: i128) -> Self {
        Self::Number { value, zeros: 0 }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Number { .. })
    }

    /// True for a fraction, or for a number so large that a decimal point shows it may be rounded.
    pub fn is_inexact(self) -> bool {
        let is_decimal = |name: &str| name.replacen(',', ".", 1).parse::<f64>().is_ok();
        matches!(self, Self::Name(name) if name.contains(['.', ',']) && is_decimal(name))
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
            Self::Number { value, zeros } => {
                let sign = if *value < 0 { "-" } else { "" };
                write!(f, "{sign}{}{}", "0".repeat(*zeros), value.unsigned_abs())
            }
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
