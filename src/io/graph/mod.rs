//! Graph files. Their contents tell edge lists, METIS, DIMACS, GraphML and arrays apart.

mod array;
mod edge_list;
mod ends;
mod graphml;
mod labels;
mod rows;
mod standard;

pub use array::stored_graph;
pub use edge_list::format_edges;

use std::ops::ControlFlow;
use std::path::Path;

use super::catalog::Catalog;
use super::formats::Format;
use super::formats::excel::Workbook;
use super::remarks::{note, warn};
use super::source::Source;
use super::table::Told;
use super::text::{Line, Text, cells, is_comment};
use crate::error::{Error, Result, refuse};
use crate::graph::Graph;
use crate::machine::require;
use crate::network::World;
use array::array_graph;
use edge_list::parse_edge_list;
use graphml::parse_graphml;
use standard::{parse_dimacs, parse_metis};

/// A graph's cells, labels and edges take about this many bytes for each byte of its text.
const TEXT_BYTES: f64 = 64.0;

/// What the user is told of a graph file. Notes say how it was read, and doubts are warnings that
/// its author may have meant another graph.
#[derive(Default)]
struct Remarks {
    notes: Vec<String>,
    doubts: Vec<String>,
}

/// Reads a graph file of any format. `name` chooses an array or a sheet in it.
pub fn read_graph(path: &Path, name: Option<&str>, told: Told) -> Result<Graph> {
    let file = path.display();
    let mut remarks = Remarks::default();
    let graph = match Format::of(path).map_err(|error| error.about(&file))?.0 {
        format @ (Format::Text | Format::Libsvm | Format::GraphMl | Format::Excel) => {
            read_text(path, format, name, told, &mut remarks).map_err(|error| error.about(&file))
        }
        _ => read_array(&Source::open(path, None, &World::alone())?, name, &mut remarks),
    };
    // What was in doubt is the likeliest cause of a refusal.
    let graph = graph.map_err(|error| match &remarks.doubts[..] {
        [] => error,
        doubts => Error::Input(format!("{error}. Note that {}", doubts.join(". Also, "))),
    })?;
    if !remarks.notes.is_empty() {
        note(format!("{file}: {}", remarks.notes.join("; ")));
    }
    remarks.doubts.iter().for_each(|doubt| warn(format!("{file}: {doubt}")));
    Ok(graph)
}

fn read_array(source: &Source, name: Option<&str>, remarks: &mut Remarks) -> Result<Graph> {
    match name {
        Some(name) => array_graph(source.required(name, "--graph")?, remarks),
        None => stored_graph(source)?
            .map_or_else(|| array_graph(source.only_or("edges", "--graph")?, remarks), Ok),
    }
}

fn read_text(
    path: &Path,
    format: Format,
    name: Option<&str>,
    told: Told,
    remarks: &mut Remarks,
) -> Result<Graph> {
    let lines = match (format, name) {
        (Format::Excel, _) => {
            let workbook = Workbook::open(path)?;
            let name = name.map(String::from).or_else(|| workbook.foremost()).unwrap_or_default();
            let Some(sheet) = workbook.sheet(&name) else { refuse!("there is no sheet `{name}`") };
            all_lines(&sheet)?
        }
        (_, Some(name)) => {
            refuse!("this is text, which has no array `{name}`; name the file alone")
        }
        (_, None) => all_lines(&path.to_owned())?,
    };
    let lines = lines.iter().map(|(number, line)| (*number, &line[..]));
    if format == Format::GraphMl {
        return parse_graphml(&Vec::from_iter(lines.map(|(_, line)| line)).join("\n"));
    }
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let named_metis = ["graph", "mgraph", "metis"].iter().any(|known| extension == *known);
    parse(&Vec::from_iter(lines), named_metis, told, remarks)
}

fn all_lines(text: &dyn Text) -> Result<Vec<(usize, String)>> {
    let mut lines = Vec::new();
    let mut bytes = 0;
    let mut allowed = 0;
    text.each_line(&mut |number, line| {
        bytes += line.len() + 1;
        if bytes > allowed {
            allowed = bytes + bytes / 4;
            require(TEXT_BYTES * bytes as f64)?;
        }
        lines.push((number, line.to_owned()));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(lines)
}

fn parse(lines: &[Line], named_metis: bool, told: Told, remarks: &mut Remarks) -> Result<Graph> {
    let (comments, lines): (Vec<Line>, Vec<Line>) =
        lines.iter().partition(|(_, line)| is_comment(line));
    let lines = &lines[..];
    if let Some(graph) = parse_dimacs(lines)? {
        return Ok(graph);
    }
    // The file's extension matters only if the file is not valid METIS and its lines differ in
    // length. A METIS extension then gives the error for METIS, in place of a reading as an edge
    // list.
    let mut widths =
        lines.iter().map(|(_, line)| cells(line, None).count()).filter(|&width| width > 0);
    let is_even = widths.next().is_none_or(|first| widths.all(|width| width == first));
    match parse_metis(lines) {
        Ok((nodes, edges)) => Graph::with_labels(nodes, &edges, |node| (node + 1).to_string()),
        Err(error) if named_metis && !is_even => Err(error.about("read as METIS")),
        Err(_) => parse_edge_list(lines, &comments, told, remarks),
    }
}

#[cfg(test)]
mod tests;
