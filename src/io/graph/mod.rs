//! Graph files. Their contents tell edge lists, METIS and DIMACS apart.

mod edge_list;
mod standard;

pub use edge_list::format_edges;

use std::path::Path;

use super::text::{Lines, is_comment};
use crate::error::Result;
use crate::graph::Graph;
use edge_list::parse_edge_list;
use standard::{parse_dimacs, parse_metis};

pub fn read_graph(path: &Path) -> Result<Graph> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let named_metis = ["graph", "mgraph", "metis"].iter().any(|known| extension == *known);
    Lines::open(path)
        .and_then(|lines| parse(lines, named_metis))
        .map_err(|error| error.about(path.display()))
}

fn parse(lines: Lines, named_metis: bool) -> Result<Graph> {
    let lines = lines.collect::<Result<Vec<_>>>()?;
    let lines: Vec<_> = lines
        .iter()
        .filter(|(_, line)| !is_comment(line))
        .map(|(number, line)| (*number, &line[..]))
        .collect();
    if let Some(graph) = parse_dimacs(&lines)? {
        return Ok(graph);
    }
    match parse_metis(&lines) {
        Ok((nodes, edges)) => Graph::with_labels(nodes, &edges, |node| (node + 1).to_string()),
        Err(error) if named_metis => Err(error.about("read as METIS, by its name")),
        Err(_) => parse_edge_list(&lines),
    }
}

#[cfg(test)]
mod tests;
