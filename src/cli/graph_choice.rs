//! The value of `--graph`: a file or a model.

use std::path::PathBuf;

use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::io::{Inputs, ProblemFile, part_path, read_graph, split_name};
use crate::machine::{require, reserve};
use crate::network::World;

/// The seed of everything random, unless `--seed` gives another.
pub const DEFAULT_SEED: u64 = 1;

/// The graph named, else the one in the input, else a lattice with a node for each of the input's
/// files, or for each rank.
pub fn find(named: Option<&str>, seed: u64, file: &ProblemFile, ranks: usize) -> Result<Graph> {
    let parts = file.a.parts().map(|parts| parts.nodes());
    let graph = match named {
        Some(text) => load(text, seed, file)?,
        None => match file.graph()? {
            Some(stored) => stored,
            None => Model::square_lattice(parts.unwrap_or(ranks)).build(seed)?,
        },
    };
    if let Some(parts) = parts {
        require_node_for_each_part(file, graph.nodes(), parts)?;
    }
    Ok(graph)
}

/// Refuses a graph that has more or fewer nodes than the problem has files.
fn require_node_for_each_part(file: &ProblemFile, nodes: usize, parts: usize) -> Result<()> {
    let (pattern, _) = file.a.origin();
    let first_unmatched = nodes.min(parts);
    match part_path(pattern, first_unmatched) {
        Some(part) if nodes != parts => refuse!(
            "node {first_unmatched}: {} is {}: the graph has {nodes} nodes, and there are {parts} parts",
            part.display(),
            if nodes > parts { "missing" } else { "left over" }
        ),
        _ => Ok(()),
    }
}

/// Calls [`find`] for a run on these ranks, and refuses a graph that they cannot host. Collective.
pub fn choose(named: Option<&str>, seed: u64, file: &ProblemFile, world: &World) -> Result<Graph> {
    if let Some(model) = named.and_then(Model::parse) {
        reserve(world, model.bytes()).map_err(|error| error.about(format!("--graph {model}")))?;
    }
    let graph = world.agree(find(named, seed, file, world.size()))?;
    let ranks = world.size();
    let nodes = graph.nodes();
    if ranks > nodes {
        refuse!(
            "{ranks} ranks were started but the graph has only {nodes} nodes; start at most {nodes}, or pass --graph lattice:{ranks}"
        );
    }
    Ok(graph)
}

/// The files that a run reads, and so must not replace.
pub fn with_inputs(named: Option<&str>, inputs: &Inputs) -> Vec<PathBuf> {
    inputs.files().into_iter().chain(named.map(|text| split_name(text).0.into())).collect()
}

/// Builds the model, or reads the file, that the value of `--graph` names.
pub fn load(text: &str, seed: u64, file: &ProblemFile) -> Result<Graph> {
    let (path, name) = split_name(text);
    match Model::parse(text) {
        Some(model) => require(model.bytes())
            .and_then(|()| model.build(seed))
            .map_err(|error| error.about(format!("--graph {text}"))),
        None if path.exists() => read_graph(path, name, file.told_of_graph),
        None => refuse!(
            "--graph {text}: there is no such file, and it is not a model ({})",
            Model::SYNTAX
        ),
    }
}
