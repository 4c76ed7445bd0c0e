//! The main command: read, solve, write, report.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use serde::Serialize;
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::console::{self, Console};
use super::graph_choice::{self, DEFAULT_SEED};
use crate::algorithm::Algorithm;
use crate::certify::Figures;
use crate::error::{Result, refuse};
use crate::graph::Model;
use crate::io::{Inputs, Output, ProblemFile, solution_outputs, write_solution};
use crate::linalg::threads;
use crate::network::{Network, Traffic, World};
use crate::problem::Partition;
use crate::solve::{Observer, Settings, Status, Work, solve};

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,

    /// Where to write the solution: .h5, or .npy or .csv with y beside it [default: <input stem>.solution.h5]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[arg(long, value_name = "FILE|MODEL", help = format!(
        "The network: an edge list, or {} [default: the input's graph, else a lattice with a node for each rank]",
        Model::SYNTAX
    ))]
    graph: Option<String>,

    /// The seed of a random --graph model
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED)]
    seed: u64,

    /// How A is split over the nodes
    #[arg(long, default_value = "row")]
    partition: Partition,

    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    settings: Settings,
}

/// The result, as `--json` prints it and the solution file's attributes hold it.
#[derive(Serialize)]
pub struct Report {
    pub status: Status,
    pub steps: usize,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
    pub partition: Partition,
    pub nodes: usize,
    pub ranks: usize,
    pub edges: usize,
    pub colors: usize,
    #[serde(flatten)]
    pub traffic: Traffic,
    #[serde(flatten)]
    pub work: Work,
    /// On the first rank.
    pub threads: usize,
    pub read_seconds: f64,
    pub solve_seconds: f64,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let start = Instant::now();
    let (input, settings) = (flags.inputs.main_file(), &flags.settings);
    let file = ProblemFile::open(&flags.inputs, world)?;
    if settings.stop_at_error.is_some() && !file.has_reference() {
        refuse!(
            "{}: --stop-at-error needs the known answer in /x_ref; add it, or stop by --tol",
            input.display()
        );
    }
    let collective = settings.algorithm == Algorithm::WorkingSet;
    if collective && flags.graph.is_some() && world.is_speaker() {
        log::warn!("working-set has one block for each rank, and does not use --graph");
    }
    let graph = match collective {
        true => Model::Ring { nodes: world.size() }.build(flags.seed)?,
        false => graph_choice::choose(flags.graph.as_deref(), flags.seed, &file, world)?,
    };
    let destination = flags.output.clone().unwrap_or_else(|| default_output(input));
    let inputs = [flags.inputs.files(), flags.graph.iter().map(Path::new).collect()].concat();
    world.on_speaker(|| {
        solution_outputs(&destination)?.iter().try_for_each(|path| Output::new(path).check(&inputs))
    })?;
    let network = Network::new(world, &graph);
    let network = if collective { network.with_collectives() } else { network };
    let problem = file.read(file.tiling(flags.partition, graph.nodes()), network.hosted())?;
    drop(file);
    let read_seconds = start.elapsed().as_secs_f64();
    log::info!("read {} in {read_seconds:.3} s", input.display());

    let console = Console::new(world.is_speaker() && !flags.json);
    console.introduce(input, &problem, &network, settings);
    let (tiling, interrupt) = (problem.tiling, catch_interrupts());
    let observer = Observer {
        watch: Some(&|progress| console.progress(progress)),
        interrupt: Some(&interrupt),
    };
    let outcome = solve(problem, &network, settings, &observer);
    let report = Report {
        status: outcome.status,
        steps: outcome.steps,
        figures: outcome.figures,
        error: outcome.error,
        partition: flags.partition,
        nodes: graph.nodes(),
        ranks: world.size(),
        edges: graph.edge_count(),
        colors: graph.color_count(),
        traffic: outcome.traffic,
        work: outcome.work,
        threads: threads::count_for(usize::MAX),
        read_seconds,
        solve_seconds: outcome.seconds,
    };

    let whole = outcome.pair.assemble(tiling, &network);
    world.on_speaker(|| {
        write_solution(
            &destination,
            &whole,
            &json!(outcome.history),
            &json!(Attributes { report: &report, settings }),
        )
    })?;
    console.conclude(&report, &destination);
    if flags.json && world.is_speaker() {
        console::print_json(&report);
    }
    Ok(report.status.exit_code())
}

#[derive(Serialize)]
struct Attributes<'a> {
    #[serde(flatten)]
    report: &'a Report,
    #[serde(flatten)]
    settings: &'a Settings,
}

pub fn default_output(input: &Path) -> PathBuf {
    let mut name = input.file_stem().unwrap_or_default().to_owned();
    name.push(".solution.h5");
    name.into()
}

/// A flag that SIGINT or SIGTERM raises. A second Ctrl-C ends the process at once.
fn catch_interrupts() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register_conditional_default(SIGINT, flag.clone()).ok();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, flag.clone()).ok();
    }
    flag
}
