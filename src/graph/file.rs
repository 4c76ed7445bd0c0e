//! Edge-list files: `u v` on each line, and `#` before a comment.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::Graph;
use crate::error::{Error, Result, refuse};

pub fn read_edges(path: &Path) -> Result<Graph> {
    std::fs::read_to_string(path)
        .map_err(|cause| Error::Input(format!("cannot read the graph file: {cause}")))
        .and_then(|text| parse_edges(&text))
        .map_err(|error| error.about(path.display()))
}

pub(super) fn parse_edges(text: &str) -> Result<Graph> {
    let mut pairs = Vec::new();
    for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
        let content = line.split('#').next().unwrap_or_default();
        match content.split_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            [u, v] => pairs.push([Label::new(u), Label::new(v)]),
            _ => {
                refuse!("line {} is `{}`; write one edge a line, as `u v`", index + 1, line.trim())
            }
        }
    }
    if pairs.is_empty() {
        refuse!("the file holds no edge; write one edge a line, as `u v`");
    }
    let labels = Vec::from_iter(BTreeSet::from_iter(pairs.iter().flatten()));
    let nodes: HashMap<_, _> = labels.iter().copied().zip(0..).collect();
    let edges: Vec<_> = pairs.iter().map(|[u, v]| [nodes[u], nodes[v]]).collect();
    Graph::with_labels(labels.len(), &edges, |node| match labels[node] {
        Label::Number(number) => number.to_string(),
        Label::Name(name) => name.to_string(),
    })
}

/// Numbers sort by value, before names.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Label<'a> {
    Number(i64),
    Name(&'a str),
}

impl<'a> Label<'a> {
    fn new(word: &'a str) -> Self {
        // NumPy's `savetxt` writes whole numbers as 1.000000000000000000e+00.
        let whole = || word.parse::<f64>().ok().filter(|x| x.fract() == 0.0 && x.abs() < 1e15);
        word.parse()
            .ok()
            .or_else(|| whole().map(|x| x as i64))
            .map_or(Self::Name(word), Self::Number)
    }
}

/// The text of a graph file. A lone node is written as a self-loop, since it has no edge.
pub fn format_edges(graph: &Graph, title: &str) -> String {
    let lone = (graph.nodes() == 1).then_some([0, 0]);
    let lines = graph.edges().chain(lone).map(|[u, v]| format!("{u} {v}\n"));
    format!("# {title}\n{}", lines.collect::<String>())
}
