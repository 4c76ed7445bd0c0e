//! `dbp-mpi generate`: the paper's problems and networks.

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use serde_json::json;

use super::console::{plural, say};
use super::graph_choice::DEFAULT_SEED;
use crate::error::{Result, refuse};
use crate::graph::{MAX_NODES, Model, PAPER_NETWORKS, format_edges};
use crate::io::{Output, write_problem};
use crate::network::World;
use crate::problem::{Instance, Partition, SCENARIOS, paper_nodes};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true).args(["scenario", "network"]))]
pub struct Flags {
    /// The paper's problem, 1 to 5. Without it, only the network is written, as an edge list
    #[arg(long, value_name = "1..5", value_parser = from_one_to(SCENARIOS))]
    scenario: Option<usize>,

    /// The paper's network: 1, 2 Erdős-Rényi; 3, 4 Watts-Strogatz; 5 Barabási-Albert; 6 geometric;
    /// 7 lattice [default: 7]
    #[arg(long, value_name = "1..7", value_parser = from_one_to(PAPER_NETWORKS))]
    network: Option<usize>,

    /// The size of the network [default: the paper's for the scenario by rows, 50 or 64]
    #[arg(long, value_name = "P", value_parser = from_one_to(MAX_NODES))]
    nodes: Option<usize>,

    /// The seed of everything random
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED)]
    seed: u64,

    /// The file to write
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn from_one_to(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    if world.size() > 1 {
        refuse!("generate is one process's job; run it without mpirun or srun");
    }
    let (output, name) = (Output::new(&flags.output), flags.output.display());
    output.check(&[])?;
    let nodes = flags.nodes.unwrap_or(paper_nodes(flags.scenario.unwrap_or(1), Partition::Row));
    let model = Model::paper(flags.network.unwrap_or(PAPER_NETWORKS), nodes);
    let graph = model.build(flags.seed)?;
    let network = format!("{model}, seed {}, {}", flags.seed, plural(graph.edge_count(), "edge"));
    match flags.scenario {
        Some(scenario) => {
            let instance = Instance::scenario(scenario, flags.seed);
            let origin =
                json!({ "scenario": scenario, "network": model.to_string(), "seed": flags.seed });
            write_problem(&output, &instance, &graph, &origin)?;
            say(format!(
                "{name}: scenario {scenario}, {}×{}, on {network}",
                instance.m,
                instance.n()
            ));
        }
        None if flags.output.extension().is_some_and(|extension| extension == "h5") => {
            refuse!(
                "{name}: a network alone is written as an edge list; add --scenario, or name it .edges"
            )
        }
        None => {
            output.write(format_edges(&graph, &network))?;
            say(format!("{name}: {network}"));
        }
    }
    Ok(0)
}
