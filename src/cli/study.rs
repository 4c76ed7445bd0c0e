//! `dbp-mpi study`: the paper's comparison of methods, on its problems or on the user's.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use clap::ValueEnum;

use super::graph_choice::{self, DEFAULT_SEED};
use super::terminal::say;
use super::{inputs, settings};
use crate::api::session::{Controls, Session, Setup};
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::text::word;
use crate::io::{FileSource, Inputs, ProblemFile};
use crate::network::World;
use crate::problem::{Form, Partition, Source};
use crate::solver::{Settings, Status};
use crate::study::{Experiment, Plan, Subject, conduct};

#[derive(clap::Args)]
#[command(mut_arg("rhs", |rhs| rhs.help("b, if it is in another file, has another name, or is a table's column with this title")))]
#[command(mut_arg("input", |input| {
    input.required_unless_present(clap::builder::Resettable::Reset).help("Compare the methods on this problem, not the paper's. Without /x_ref, it is first solved for one")
}))]
pub struct Flags {
    /// The folder for tables, plots and finished runs. Naming it again continues the study
    #[arg(long, value_name = "FOLDER", default_value = "study")]
    output: PathBuf,

    /// The experiments to run, with commas between them [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    experiment: Vec<Experiment>,

    /// At most 1000 steps a run and, without --input, two small scenarios on two networks
    #[arg(long)]
    quick: bool,

    /// The seed of the problems and networks
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED)]
    seed: u64,

    #[command(flatten)]
    inputs: inputs::Flags,

    /// Its network, as for a solve
    #[arg(long, value_name = "FILE|MODEL", help_heading = "Problem")]
    graph: Option<String>,

    /// How its A is split [default: row]
    #[arg(long, help_heading = "Problem")]
    partition: Option<Partition>,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let inputs = flags.inputs.to_inputs();
    let has_input = inputs.input.is_some() || inputs.matrix.is_some();
    if !has_input && (flags.graph.is_some() || flags.partition.is_some()) {
        refuse!("--graph and --partition describe your own problem; add --input");
    }
    if has_input && let Some(name) = flags.experiment.iter().find(|one| one.varies_the_nodes()) {
        refuse!(
            "--experiment {} uses the paper's problem and networks; leave out --input",
            word(name)
        );
    }
    let chosen = |experiment: &&Experiment| {
        flags.experiment.is_empty() || flags.experiment.contains(experiment)
    };
    let plan = Plan {
        experiments: Experiment::value_variants().iter().filter(chosen).copied().collect(),
        quick: flags.quick,
        seed: flags.seed,
        subject: has_input.then(|| read_subject(flags, &inputs, world)).transpose()?,
    };
    conduct(&plan, &flags.output, world, &|text| text.lines().for_each(say))?;
    if world.is_first() {
        say(format!("Tables and plots are in {}", flags.output.display()));
    }
    Ok(0)
}

/// Reads the user's own problem, and finds its answer if the input has none. Collective.
fn read_subject(flags: &Flags, inputs: &Inputs, world: &World) -> Result<Subject> {
    let input = inputs.main_file().display();
    let file = ProblemFile::open(inputs, flags.partition, world)?;
    let graph = graph_choice::choose(flags.graph.as_deref(), flags.seed, &file, world)?;
    let source = FileSource::new(&file, Form::default(), file.partition(flags.partition), None);
    if graph.nodes() == 1 {
        refuse!(
            "a study compares communication, and the graph has one node; pass --graph, such as lattice:4x4"
        );
    } else if file.right_hand_sides > 1 {
        refuse!(
            "{input}: a study takes one right-hand side, and this has {}",
            file.right_hand_sides
        );
    } else if !source.embedding().is_separable() {
        refuse!("{input}: a study takes a real problem without groups");
    }

    let setup = Setup {
        has_own_nodes: true,
        has_analysis_form: false,
        world: *world,
        settings: &Settings::default(),
        names_graph: true,
        checkpoints: None,
        on_warning: &settings::warn_with_flags,
    };
    let session = Session::open(setup, || Ok(Cow::Borrowed(&graph)))?;
    let mut problem = session.load(&source, None)?;
    if !problem.has_reference() {
        let answer = session.solve(&problem, &Controls::default())?.outcome.answers.remove(0);
        if answer.summary.status != Status::Optimal {
            refuse!(
                "{input}: a study measures error against /x_ref; there is none, and solving for one ended {}",
                answer.summary.status
            );
        }
        problem.sides[0].reference = Some(answer.pair.x);
    }
    let fingerprint = fingerprint(inputs, &graph);
    Ok(Subject { problem, graph, fingerprint })
}

/// A hash that changes with the files, the flags or the graph, so that a study which is continued
/// does not take the runs on another problem for its own.
fn fingerprint(inputs: &Inputs, graph: &Graph) -> u64 {
    let mut hasher = DefaultHasher::new();
    for path in inputs.files() {
        path.canonicalize().ok().hash(&mut hasher);
        let size_and_time = path.metadata().ok().map(|file| (file.len(), file.modified().ok()));
        size_and_time.hash(&mut hasher);
    }
    inputs.hash(&mut hasher);
    graph.hash(&mut hasher);
    hasher.finish()
}
