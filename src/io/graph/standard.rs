//! The METIS and DIMACS graph formats. Both number nodes from 1; weights are ignored.

use std::collections::BTreeSet;

use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::text::{Line, cells, excerpt};

fn node(word: &str, nodes: usize, line: usize) -> Result<usize> {
    match word.parse::<usize>() {
        Ok(number) if (1..=nodes).contains(&number) => Ok(number - 1),
        _ => refuse!("line {line} names node `{}`, but the nodes are 1 to {nodes}", excerpt(word)),
    }
}

/// Parses a DIMACS graph. It returns `None` unless the first line that is no comment is a problem
/// line, `p edge N M`.
pub fn parse_dimacs(lines: &[Line]) -> Result<Option<Graph>> {
    let rows = lines.iter().map(|&(number, line)| (number, cells(line, None).collect::<Vec<_>>()));
    let mut rows = rows.filter(|(_, words)| words.first().is_some_and(|&kind| kind != "c"));
    let header = rows.next().map(|(_, words)| words).unwrap_or_default();
    let ["p", _, nodes, promised] = header[..] else { return Ok(None) };
    let (Ok(nodes), Ok(promised)) = (nodes.parse(), promised.parse::<usize>()) else {
        return Ok(None);
    };
    let mut edges = Vec::new();
    for (line, words) in rows {
        match words[..] {
            ["e" | "a", u, v, ..] | [u, v] if u != "n" => {
                edges.push([node(u, nodes, line)?, node(v, nodes, line)?])
            }
            ["n" | "v" | "d" | "x", ..] => {}
            _ => refuse!(
                "line {line} is `{}`, but a DIMACS edge is `e u v`",
                excerpt(&words.join(" "))
            ),
        }
    }
    // Some files count each edge once and list it in both directions, and some do the reverse.
    if edges.len() < promised && 2 * edges.len() != promised {
        refuse!(
            "the file promises {promised} edges and holds {}; it may be cut short",
            edges.len()
        );
    }
    Graph::with_labels(nodes, &edges, |node| (node + 1).to_string()).map(Some)
}

/// Parses a METIS graph into its number of nodes and its edges. The checks are strict, so that an
/// edge list is not taken for METIS.
pub fn parse_metis(lines: &[Line]) -> Result<(usize, Vec<[usize; 2]>)> {
    let mut lines = lines.iter().skip_while(|(_, line)| line.trim().is_empty());
    let header: Option<Vec<usize>> = lines
        .next()
        .and_then(|(_, line)| cells(line, None).map(|word| word.parse().ok()).collect());
    let (nodes, promised, format, weights) = match header.as_deref() {
        Some(&[nodes, edges]) => (nodes, edges, 0, 1),
        Some(&[nodes, edges, format]) => (nodes, edges, format, 1),
        Some(&[nodes, edges, format, weights]) => (nodes, edges, format, weights),
        _ => refuse!("the first line must be `nodes edges [format [weights]]`"),
    };
    let [sized, weighted, weighted_edges] =
        [100, 10, 1].map(|place| usize::from(format / place % 10 != 0));
    let mut arcs = BTreeSet::new();
    for (u, &(line, text)) in lines.enumerate() {
        for word in cells(text, None)
            .skip(sized.saturating_add(weighted * weights))
            .step_by(1 + weighted_edges)
        {
            arcs.insert([u, node(word, nodes, line)?]);
        }
    }
    if let Some([u, v]) = arcs.iter().find(|&&[u, v]| u == v || !arcs.contains(&[v, u])) {
        refuse!("node {} lists {} as a neighbour, but not the other way round", u + 1, v + 1);
    }
    if arcs.len() / 2 != promised || (promised == 0 && nodes != 1) {
        refuse!("the file promises {promised} edges and holds {}", arcs.len() / 2);
    }
    Ok((nodes, arcs.into_iter().collect()))
}
