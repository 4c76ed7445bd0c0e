//! The main command: read, solve, write, report.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;

use super::console::{self, Console};
use super::graph_choice::{self, DEFAULT_SEED};
use super::report::Report;
use super::{chart, form, resume, signals};
use crate::algorithm::Algorithm;
use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::io::{Inputs, Output, ProblemFile, solution_outputs, spare_problem, write_solution};
use crate::network::{Network, World};
use crate::problem::Partition;
use crate::solve::{Choice, Observer, Settings, Switch, solve_all, word};

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,

    #[command(flatten)]
    form: form::Flags,

    #[arg(long, value_name = "FILE|MODEL", help_heading = "Network", help = format!(
        "An edge list, METIS or DIMACS file, or {} [default: the input's graph, else a lattice with a node for each rank]",
        Model::SYNTAX
    ))]
    graph: Option<String>,

    /// The seed of a random --graph model
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED, help_heading = "Network")]
    seed: u64,

    /// How A is split over the nodes
    #[arg(long, default_value = "row", help_heading = "Network")]
    partition: Partition,

    #[command(flatten)]
    settings: Settings,

    #[command(flatten)]
    resume: resume::Flags,

    /// The solution: .h5, or .npy or .csv with y beside it [default: ./<input stem>.solution.h5]
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    output: Option<PathBuf>,

    /// Draw the convergence and x
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    plot: Option<PathBuf>,

    /// Print one JSON object and nothing else
    #[arg(long, help_heading = "Output")]
    json: bool,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let (start, input, settings) = (Instant::now(), flags.inputs.main_file(), &flags.settings);
    let save_request = signals::catch_save_requests();
    let file = ProblemFile::open(&flags.inputs, world)?;
    flags.check_method(&file)?;
    let graph = flags.graph(&file, world)?;
    let destination = flags.output.clone().unwrap_or_else(|| default_output(input));
    world.on_speaker(|| flags.check_outputs(&destination))?;
    let checkpoints = flags.resume.checkpoints(save_request, world)?;

    let network = Network::new(world, &graph);
    let network = if settings.algorithm == Algorithm::WorkingSet {
        network.with_collectives()
    } else {
        network
    };
    let (nonnegative, sigma) = (flags.form.nonnegative, flags.form.sigma.unwrap_or(0.0));
    let problems = file.read(
        file.tiling(flags.partition, graph.nodes()),
        network.hosted(),
        nonnegative,
        sigma,
    )?;
    drop(file);
    let read_seconds = start.elapsed().as_secs_f64();
    log::info!("read {} in {read_seconds:.3} s", input.display());

    let (console, interrupt) =
        (Console::new(world.is_speaker() && !flags.json, &problems), signals::catch_interrupts());
    let resumed = checkpoints.as_ref().and_then(|checkpoints| checkpoints.to_resume(world));
    console.introduce(input, resumed, &problems[0], &network, settings);
    let observer = Observer {
        watch: Some(&|progress| console.progress(progress)),
        interrupt: Some(&interrupt),
        checkpoints: checkpoints.as_ref(),
    };
    let mut outcomes = solve_all(problems, &network, settings, &observer)?;
    let report = Report::new(&outcomes, flags.partition, &network, read_seconds);

    outcomes.iter_mut().for_each(|outcome| outcome.pair.assemble(flags.partition, world));
    world.on_speaker(|| {
        let pairs: Vec<_> = outcomes.iter().map(|outcome| &outcome.pair).collect();
        let form = json!({ "sigma": sigma, "nonnegative": u8::from(nonnegative) });
        write_solution(
            &destination,
            &pairs,
            &super::report::history(&outcomes),
            &[json!(report), json!(settings), form],
        )?;
        flags
            .plot
            .iter()
            .try_for_each(|path| Output::new(path).write(chart::figure(input, &outcomes).svg()))
    })?;
    console.conclude(&report, &flags.outputs(&destination)?);
    if flags.json && world.is_speaker() {
        console::print_json(&report);
    }
    Ok(report.summary.status.exit_code())
}

impl Flags {
    /// Refuses what the method cannot do, before any time is spent.
    fn check_method(&self, file: &ProblemFile) -> Result<()> {
        let (algorithm, name) = (self.settings.algorithm, word(&self.settings.algorithm));
        if self.settings.stop_at_error.is_some() && file.reference.is_none() {
            refuse!(
                "{}: --stop-at-error needs the known answer in /x_ref; add it, or stop by --tol",
                self.inputs.main_file().display()
            );
        }
        if self.form.sigma.is_some_and(|sigma| sigma > 0.0)
            && !matches!(algorithm, Algorithm::DAdmm | Algorithm::DLasso | Algorithm::WorkingSet)
        {
            refuse!("{name} cannot take --sigma; use d-admm, d-lasso or working-set");
        }
        if algorithm == Algorithm::WorkingSet && self.settings.finish == Switch::Off {
            refuse!("{name} is the finish alone, so it cannot take --finish off; use d-admm");
        }
        if self.resume.checkpoint.is_some() && algorithm == Algorithm::WorkingSet {
            refuse!(
                "{name} cannot resume from a checkpoint; leave out --checkpoint, or use d-admm"
            );
        }
        if self.resume.checkpoint.is_some() && file.right_hand_sides > 1 {
            refuse!(
                "a solve of several right-hand sides cannot resume; leave out --checkpoint, or solve them one by one"
            );
        }
        Ok(())
    }

    fn graph(&self, file: &ProblemFile, world: &World) -> Result<Graph> {
        if self.settings.algorithm != Algorithm::WorkingSet {
            return graph_choice::choose(self.graph.as_deref(), self.seed, file, world);
        }
        if self.graph.is_some() || [self.settings.rho, self.settings.delta] != [Choice::Auto; 2] {
            log::warn!(
                "working-set has one block for each rank, and does not use --graph, --rho or --delta"
            );
        }
        Model::Ring { nodes: world.size() }.build(self.seed)
    }

    fn outputs(&self, destination: &Path) -> Result<Vec<PathBuf>> {
        let mut outputs = solution_outputs(destination)?;
        outputs.extend(self.plot.iter().chain(&self.resume.checkpoint).cloned());
        Ok(outputs)
    }

    fn check_outputs(&self, destination: &Path) -> Result<()> {
        if let Some(plot) = self
            .plot
            .as_ref()
            .filter(|plot| !plot.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("svg")))
        {
            refuse!("{}: a plot is written as SVG; name it .svg", plot.display());
        }
        let inputs = [self.inputs.files(), self.graph.iter().map(Path::new).collect()].concat();
        let outputs = self.outputs(destination)?;
        for (index, path) in outputs.iter().enumerate() {
            Output::new(path).check(&inputs)?;
            if outputs[..index]
                .iter()
                .any(|other| Output::new(other).is_same_as(&Output::new(path)))
            {
                refuse!("{}: two outputs have this name; choose another for one", path.display());
            }
        }
        spare_problem(destination)
    }
}

pub fn default_output(input: &Path) -> PathBuf {
    let mut name = input.file_stem().unwrap_or_default().to_owned();
    name.push(".solution.h5");
    name.into()
}
