//! `dbp-mpi convert`: a problem in any format, written once as HDF5 that ranks can read in parts,
//! or as a file for each node.

use std::path::PathBuf;

use serde_json::json;

use super::console::plural;
use super::from_one_to;
use super::graph_choice::{self, DEFAULT_SEED};
use super::inputs;
use super::terminal::say;
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::io::text::word;
use crate::io::{
    Output, ProblemFile, check_hdf5_name, notes, part_path, split_problem, write_parts,
    write_problem,
};
use crate::network::World;
use crate::problem::Partition;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    inputs: inputs::Flags,

    /// A network to store with it, as for a solve [default: the input's, if it has one]
    #[arg(long, value_name = "FILE|MODEL")]
    graph: Option<String>,

    /// The HDF5 file to write. With {node} in its name, there is one for each node
    #[arg(long, value_name = "FILE.h5")]
    output: PathBuf,

    /// How A is split into those files [default: row]
    #[arg(long)]
    partition: Option<Partition>,

    /// How many of them there are [default: the nodes of the graph]
    #[arg(long, value_name = "P", value_parser = from_one_to(MAX_NODES))]
    nodes: Option<usize>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    super::require_one_process("convert", world)?;
    let file = ProblemFile::open(&flags.inputs.to_inputs(), None, world)?;
    let graph = match &flags.graph {
        Some(text) => Some(graph_choice::load(text, DEFAULT_SEED, &file)?),
        None => file.graph()?,
    };
    let mut summary = format!("{}: A is {}×{}", flags.output.display(), file.m, file.n);
    if part_path(&flags.output, 0).is_some() {
        let nodes = flags.nodes(graph.as_ref())?;
        let partition = flags.partition.unwrap_or_default();
        let tiling = split_problem(&file, partition, nodes)?;
        let paths = Vec::from_iter((0..nodes).filter_map(|node| part_path(&flags.output, node)));
        let graph = graph.filter(|graph| graph.nodes() == nodes);
        write_parts(&flags.outputs(&paths)?, &file, &tiling, graph.as_ref())?;
        summary += &format!(", split by {}s into {}", word(&partition), plural(nodes, "file"));
    } else if flags.partition.is_some() || flags.nodes.is_some() {
        refuse!("--partition and --nodes split a problem into files; put {{node}} in --output");
    } else {
        let output = &flags.outputs(std::slice::from_ref(&flags.output))?[0];
        write_problem(output, graph.as_ref(), &json!({}), |writer| writer.copy(&file))?;
    }
    notes().into_iter().chain([summary]).for_each(say);
    Ok(0)
}

impl Flags {
    /// How many files to write. `--nodes` overrules the input's graph, which is then left out.
    fn nodes(&self, graph: Option<&Graph>) -> Result<usize> {
        match (self.nodes, graph.map(Graph::nodes)) {
            (Some(nodes), Some(other)) if nodes != other && self.graph.is_some() => {
                refuse!("--nodes is {nodes} but --graph has {other}; give only one of them")
            }
            (Some(nodes), _) | (None, Some(nodes)) => Ok(nodes),
            (None, None) => refuse!("say how many files to write, with --nodes or --graph"),
        }
    }

    /// The outputs at these paths, once it is known that they can be written.
    fn outputs(&self, paths: &[PathBuf]) -> Result<Vec<Output>> {
        let inputs = graph_choice::with_inputs(self.graph.as_deref(), &self.inputs.to_inputs());
        let outputs = Vec::from_iter(paths.iter().map(|path| Output::new(path)));
        outputs.iter().try_for_each(|output| output.check(&inputs))?;
        check_hdf5_name(&self.output, "a problem")?;
        Output::announce(paths);
        Ok(outputs)
    }
}
