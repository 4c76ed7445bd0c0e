//! `dbp-mpi study`: the paper's comparison of methods, on its problems or on the user's.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::console::say;
use super::graph_choice::{self, DEFAULT_SEED};
use crate::error::{Result, refuse};
use crate::io::ProblemFile;
use crate::network::{Network, World};
use crate::problem::Partition;
use crate::study::{Experiment, Plan, Subject, conduct};

#[derive(clap::Args)]
pub struct Flags {
    /// The folder for tables, plots and finished runs. Naming it again continues the study
    #[arg(long, value_name = "FOLDER", default_value = "study")]
    output: PathBuf,

    /// The experiments to run, with commas between them [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    experiment: Vec<Experiment>,

    /// Two small scenarios, two networks, and at most 1000 steps a run
    #[arg(long)]
    quick: bool,

    /// The seed of the problems and networks
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED)]
    seed: u64,

    /// Compare the methods on this problem instead
    #[arg(long, value_name = "FILE", help_heading = "Your own problem")]
    input: Option<PathBuf>,

    /// Its network, as for a solve
    #[arg(long, value_name = "FILE|MODEL", requires = "input", help_heading = "Your own problem")]
    graph: Option<String>,

    /// How its A is split [default: row]
    #[arg(long, requires = "input", help_heading = "Your own problem")]
    partition: Option<Partition>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    if flags.input.is_some() && flags.experiment.contains(&Experiment::Size) {
        refuse!("--experiment size uses the paper's problem and networks; leave out --input");
    }
    let chosen = |experiment: &&Experiment| {
        flags.experiment.is_empty() || flags.experiment.contains(experiment)
    };
    let plan = Plan {
        experiments: Experiment::value_variants().iter().filter(chosen).copied().collect(),
        quick: flags.quick,
        seed: flags.seed,
        subject: flags
            .input
            .as_deref()
            .map(|input| read_subject(input, flags, world))
            .transpose()?,
    };
    conduct(&plan, &flags.output, world, &|line| say(line))?;
    if world.is_speaker() {
        say(format!("Tables and plots are in {}", flags.output.display()));
    }
    Ok(0)
}

fn read_subject(input: &Path, flags: &Flags, world: &World) -> Result<Subject> {
    let file = ProblemFile::open(input, world)?;
    let graph = graph_choice::choose(flags.graph.as_deref(), flags.seed, &file, world)?;
    if graph.nodes() == 1 {
        refuse!(
            "a study compares communication, and the graph has one node; pass --graph, such as lattice:4x4"
        );
    }
    let hosted = Network::new(world, &graph).hosted();
    let problem = file.read(flags.partition.unwrap_or(Partition::Row), graph.nodes(), hosted)?;
    if problem.reference.is_none() {
        refuse!("{}: a study needs the known answer in /x_ref", input.display());
    }
    let mut hasher = DefaultHasher::new();
    let stamp = std::fs::metadata(input).ok().map(|file| (file.len(), file.modified().ok()));
    (input.canonicalize().ok(), stamp, &graph).hash(&mut hasher);
    Ok(Subject { problem, graph, fingerprint: hasher.finish() })
}
