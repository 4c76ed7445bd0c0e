//! `dbp-mpi generate`: the paper's problems and networks, and random problems of any size.

use std::path::PathBuf;

use clap::ArgGroup;
use serde_json::json;

use super::console::plural;
use super::from_one_to;
use super::graph_choice::DEFAULT_SEED;
use super::terminal::say;
use crate::error::{Result, refuse};
use crate::graph::{MAX_NODES, Model, PAPER_NETWORKS};
use crate::io::{Output, ProblemWriter, check_hdf5_name, format_edges, write_problem};
use crate::machine::require;
use crate::network::World;
use crate::operator::LONGEST_SIDE;
use crate::problem::{Partition, Planted, SCENARIOS, SparsePlanted, paper_nodes};

/// The heading of some flags in the help.
const RANDOM: &str = "A random problem";
/// The memory needed for each row and each column: for x or b, for a line of A or its pointers,
/// and for the copies that are written.
const VECTOR_BYTES: f64 = 32.0;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("what").required(true).multiple(true).args(["scenario", "network", "rows"]))]
pub struct Flags {
    /// The paper's problem, 1 to 5
    #[arg(long, value_name = "1..5", value_parser = from_one_to(SCENARIOS))]
    scenario: Option<usize>,

    /// The paper's network: 1, 2 Erdős-Rényi; 3, 4 Watts-Strogatz; 5 Barabási-Albert; 6 geometric;
    /// 7 lattice. Without a problem, it is written as an edge list [default: 7]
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

    /// The rows of a Gaussian A. It gets a graph only with --network or --nodes
    #[arg(long, value_name = "M", value_parser = from_one_to(LONGEST_SIDE), conflicts_with = "scenario", requires_all = ["columns", "nonzeros"], help_heading = RANDOM)]
    rows: Option<usize>,

    /// Its columns
    #[arg(long, value_name = "N", value_parser = from_one_to(LONGEST_SIDE), requires = "rows", help_heading = RANDOM)]
    columns: Option<usize>,

    /// The nonzeros of the planted x
    #[arg(long, value_name = "K", requires = "rows", help_heading = RANDOM)]
    nonzeros: Option<usize>,

    /// Make A sparse, with this many entries in each column
    #[arg(long, value_name = "D", value_parser = from_one_to(LONGEST_SIDE), requires = "rows", help_heading = RANDOM)]
    per_column: Option<usize>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    super::require_one_process("generate", world)?;
    let output = Output::new(&flags.output);
    let name = flags.output.display();
    let seed = flags.seed;
    flags.check()?;
    output.check(&[])?;
    let nodes = flags.nodes.unwrap_or(paper_nodes(flags.scenario.unwrap_or(1), Partition::Row));
    let model = Model::paper(flags.network.unwrap_or(PAPER_NETWORKS), nodes);
    require(model.bytes()).map_err(|error| error.about(model))?;
    let graph = model.build(seed)?;
    Output::announce(std::slice::from_ref(&flags.output));
    let network = format!("{model}, seed {seed}, {}", plural(graph.edge_count(), "edge"));

    if let Some(scenario) = flags.scenario {
        let planted = Planted::scenario(scenario, seed);
        let origin = json!({ "scenario": scenario, "network": model.to_string(), "seed": seed });
        write_problem(&output, Some(&graph), &origin, |writer| write_dense(writer, &planted))?;
        say(format!("{name}: scenario {scenario}, {}×{}, on {network}", planted.m, planted.n()));
    } else if let (Some(m), Some(n), Some(nonzeros)) = (flags.rows, flags.columns, flags.nonzeros) {
        let wants_graph = flags.network.is_some() || flags.nodes.is_some();
        let graph = wants_graph.then_some(&graph);
        write_problem(&output, graph, &json!({ "seed": seed }), |writer| match flags.per_column {
            None => write_dense(
                writer,
                &Planted::gaussian(m, n, nonzeros, (m as f64).sqrt().recip(), seed),
            ),
            Some(depth) => write_sparse(writer, &SparsePlanted::new(m, n, nonzeros, depth, seed)),
        })?;
        say(format!("{name}: {m}×{n}, with {} in x", plural(nonzeros, "nonzero")));
    } else {
        output.write(format_edges(&graph, &network))?;
        say(format!("{name}: {network}"));
    }
    Ok(0)
}

impl Flags {
    fn check(&self) -> Result<()> {
        if let (Some(m), Some(n), Some(nonzeros)) = (self.rows, self.columns, self.nonzeros) {
            if nonzeros > n || self.per_column.is_some_and(|depth| depth > m) {
                refuse!("--nonzeros cannot exceed --columns, nor --per-column exceed --rows");
            }
            require(VECTOR_BYTES * (m + n) as f64)
                .map_err(|error| error.about(format!("a problem of {m}×{n}")))?;
        }
        if self.scenario.or(self.rows).is_some() {
            return check_hdf5_name(&self.output, "a problem");
        } else if self.output.extension().is_some_and(|extension| extension == "h5") {
            refuse!(
                "{}: a network alone is written as an edge list; add --scenario, or name it .edges",
                self.output.display()
            );
        }
        Ok(())
    }
}

fn write_dense(writer: &ProblemWriter, planted: &Planted) -> Result<()> {
    let mut b = Vec::new();
    writer.dense([planted.m, planted.n()], |i, row| {
        b.push(planted.row(i, row));
        Ok(())
    })?;
    writer.vector("b", &b)?;
    writer.vector("x_ref", &planted.x)
}

fn write_sparse(writer: &ProblemWriter, planted: &SparsePlanted) -> Result<()> {
    let n = planted.x.len();
    let mut b = vec![0.0; planted.m];
    writer.sparse([planted.m, n], n * planted.depth, |j| {
        let column = planted.column(j);
        column.iter().for_each(|&(i, a)| b[i] += a * planted.x[j]);
        column
    })?;
    writer.vector("b", &b)?;
    writer.vector("x_ref", &planted.x)
}
