//! The main command: read, solve, write, report.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;

use super::console::{self, Console};
use super::graph_choice::{self, DEFAULT_SEED};
use super::report::Report;
use super::{chart, form, resume, settings, signals};
use crate::error::{Result, refuse};
use crate::graph::{Graph, Model};
use crate::io::{
    CheckpointFile, DEFAULT_SUFFIX, Inputs, Output, ProblemFile, solution_outputs, spare_problem,
    write_solution,
};
use crate::network::{Network, Route, World};
use crate::problem::{Fit, Partition};
use crate::solver::{self, Choice, Observer, Outline, Settings};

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
    settings: settings::Flags,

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
    let (start, input, settings) =
        (Instant::now(), flags.inputs.main_file(), &flags.settings.settings());
    let (nonnegative, fit) = (flags.form.nonnegative, Fit::Noise(flags.form.sigma.unwrap_or(0.0)));
    let save_request = signals::catch_save_requests();
    settings.validate()?;
    let file = ProblemFile::open(&flags.inputs, world)?;
    let outline =
        Outline { partition: flags.partition, fit, has_reference: file.reference.is_some() };
    solver::check(outline, settings)?;
    let graph = flags.graph(settings, &file, world)?;
    let destination = flags.output.clone().unwrap_or_else(|| default_output(input));
    world.on_first(|| flags.check_outputs(&destination))?;
    let schedule = flags.resume.schedule(save_request, world)?;

    let network = Network::new(world, &graph, solver::route(settings.algorithm));
    let problem = file.read(flags.partition, graph.nodes(), nonnegative, fit)?;
    drop(file);
    let read_seconds = start.elapsed().as_secs_f64();
    log::info!("read {} in {read_seconds:.3} s", input.display());

    let checkpoints =
        schedule.map(|schedule| CheckpointFile::new(schedule, &problem, &network, settings));
    let (console, interrupt) =
        (Console::new(world.is_first() && !flags.json, &problem), signals::catch_interrupts());
    let resumed = checkpoints.as_ref().and_then(CheckpointFile::to_resume);
    console.introduce(input, resumed, &problem, &network, settings);
    let observer = Observer {
        watch: Some(&|progress| console.progress(progress)),
        interrupt: Some(&interrupt),
        checkpoints: checkpoints.as_ref().map(|file| file as _),
    };
    let mut outcome = solver::solve(&problem, &network, settings, &observer)?;
    let (report, answers) =
        (Report::new(&outcome, flags.partition, &network, read_seconds), &mut outcome.answers);

    answers.iter_mut().for_each(|answer| answer.pair.assemble(flags.partition, world));
    world.on_first(|| {
        let pairs: Vec<_> = answers.iter().map(|answer| &answer.pair).collect();
        let history =
            answers.iter().flat_map(|answer| &answer.history).map(|progress| json!(progress));
        let form = json!({ "sigma": fit.sigma(), "nonnegative": u8::from(nonnegative) });
        write_solution(
            &destination,
            &pairs,
            &history.collect(),
            &[
                json!(report),
                json!(Settings { max_steps: settings.step_limit(), ..settings.clone() }),
                form,
            ],
        )?;
        flags
            .plot
            .iter()
            .try_for_each(|path| Output::new(path).write(chart::figure(input, answers).svg()))
    })?;
    console.conclude(&report, &flags.outputs(&destination)?);
    if flags.json && world.is_first() {
        console::print_json(&report);
    }
    Ok(report.summary.status.exit_code())
}

impl Flags {
    fn graph(&self, settings: &Settings, file: &ProblemFile, world: &World) -> Result<Graph> {
        if solver::route(settings.algorithm) == Route::Edges {
            return graph_choice::choose(self.graph.as_deref(), self.seed, file, world);
        }
        if self.graph.is_some() || [settings.rho, settings.delta] != [Choice::Auto; 2] {
            let name = settings.algorithm;
            log::warn!(
                "{name} has one block for each rank, and does not use --graph, --rho or --delta"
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
    name.push(DEFAULT_SUFFIX);
    name.into()
}
