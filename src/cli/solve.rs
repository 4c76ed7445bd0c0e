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
    CheckpointFile, DEFAULT_SUFFIX, Inputs, Output, ProblemFile, Schedule, SolutionFile,
    solution_outputs, spare_problem, write_solution,
};
use crate::network::{Network, Route, World};
use crate::problem::{Embedding, HostedProblem, Partition};
use crate::solver::{self, Choice, Observer, Outline, Settings};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    pub inputs: Inputs,

    #[command(flatten)]
    pub form: form::Flags,

    /// Begin from an earlier solution, or from an x alone
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    pub start: Option<String>,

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
    pub settings: settings::Flags,

    #[command(flatten)]
    resume: resume::Flags,

    /// The solution: .h5, or .npy or .csv with y beside it [default: ./<input stem>.solution.h5]
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,

    /// Draw the convergence and x
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    pub plot: Option<PathBuf>,

    /// Print one JSON object and nothing else
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

/// A problem that has been read, once all that can be refused sooner has been tried.
pub struct Loaded<'a> {
    pub problem: HostedProblem<'static>,
    pub graph: Graph,
    pub destination: PathBuf,
    /// All the files that may be written.
    pub outputs: Vec<PathBuf>,
    pub schedule: Option<Schedule<'a>>,
    pub read_seconds: f64,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    let (input, settings) = (flags.inputs.main_file(), &flags.settings.settings());
    let Loaded { problem, graph, destination, outputs, schedule, read_seconds } =
        flags.load(world, |_, outline| solver::check(outline, settings))?;
    let (network, embedding) =
        (Network::new(world, &graph, solver::route(settings.algorithm)), &problem.embedding);
    let checkpoints =
        schedule.map(|schedule| CheckpointFile::new(schedule, &problem, &network, settings, None));
    let (console, interrupt) =
        (Console::new(world.is_first() && !flags.json, &problem), signals::catch_interrupts());
    let resumed = checkpoints.as_ref().and_then(CheckpointFile::to_resume);
    console.introduce(input, resumed, &problem, &network, settings);
    let observer = Observer {
        watch: Some(&|progress| console.progress(progress)),
        interrupt: Some(&interrupt),
        checkpoints: checkpoints.as_ref().map(|file| file as _),
    };
    let (mut outcome, partition) =
        (solver::solve(&problem, &network, settings, &observer)?, problem.tiling.partition);
    let (report, answers) =
        (Report::new(&outcome, partition, &network, read_seconds), &mut outcome.answers);

    answers.iter_mut().for_each(|answer| answer.pair.assemble(partition, world));
    world.on_first(|| {
        let pairs: Vec<_> = answers.iter().map(|answer| &answer.pair).collect();
        let history: Vec<_> = answers.iter().flat_map(|answer| &answer.history).collect();
        let settings = Settings { max_steps: settings.step_limit(), ..settings.clone() };
        let attributes = [
            json!(report),
            json!(settings),
            form::attributes(embedding.form),
            json!({ "history": history }),
        ];
        write_solution(&destination, embedding, &pairs, &attributes)?;
        flags.plot.iter().try_for_each(|path| {
            Output::new(path).write(chart::figure(input, embedding, answers).svg())
        })
    })?;
    console.conclude(&report, &outputs);
    if flags.json && world.is_first() {
        console::print_json(&report);
    }
    Ok(report.summary.status.exit_code())
}

impl Flags {
    /// `check` may refuse the problem before its numbers are read. Collective.
    pub fn load(
        &self,
        world: &World,
        check: impl FnOnce(&ProblemFile, Outline) -> Result<()>,
    ) -> Result<Loaded<'_>> {
        let (clock, input, settings) =
            (Instant::now(), self.inputs.main_file(), &self.settings.settings());
        let save_request = signals::catch_save_requests();
        settings.validate()?;
        let file = ProblemFile::open(&self.inputs, world)?;
        let (embedding, mut partition) = (file.embedding(self.form.form(|_| None)), self.partition);
        let (fit, is_separable) = (embedding.form.fit, embedding.is_separable());
        check(
            &file,
            Outline { partition, fit, is_separable, has_reference: file.reference.is_some() },
        )?;
        let graph = self.graph(settings, &file, world)?;
        if partition == Partition::Column && embedding.is_one_group() && graph.nodes() > 1 {
            log::warn!(
                "all columns are one group, which one node would hold whole; splitting by rows instead"
            );
            partition = Partition::Row;
        }
        let destination = self.output.clone().unwrap_or_else(|| default_output(input));
        let outputs = self.outputs(&destination, &embedding)?;
        world.on_first(|| self.check_outputs(&outputs))?;
        let schedule = self.resume.schedule(save_request, world)?;
        let start = self.start.as_deref().map(|text| self.inputs.place(text));
        let start = start.map(|(path, name)| SolutionFile::open(path, name, world)).transpose()?;
        if start.as_ref().is_some_and(|start| start.lambdas.is_some()) {
            refuse!("--start names a path, which has many answers; give one x");
        }

        let mut problem = file.read(partition, graph.nodes(), embedding.form)?;
        for index in 0..problem.sides.len() {
            problem.sides[index].start =
                start.as_ref().map(|start| start.read(&problem, index, false)).transpose()?;
        }
        let read_seconds = clock.elapsed().as_secs_f64();
        log::info!("read {} in {read_seconds:.3} s", input.display());
        Ok(Loaded { problem, graph, destination, outputs, schedule, read_seconds })
    }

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

    /// The solution's own come first.
    fn outputs(&self, destination: &Path, embedding: &Embedding) -> Result<Vec<PathBuf>> {
        let mut outputs = solution_outputs(destination, embedding)?;
        outputs.extend(self.plot.iter().chain(&self.resume.checkpoint).cloned());
        Ok(outputs)
    }

    fn check_outputs(&self, outputs: &[PathBuf]) -> Result<()> {
        if let Some(plot) = self
            .plot
            .as_ref()
            .filter(|plot| !plot.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("svg")))
        {
            refuse!("{}: a plot is written as SVG; name it .svg", plot.display());
        }
        let inputs = [self.inputs.files(), self.graph.iter().map(Path::new).collect()].concat();

        for (index, path) in outputs.iter().enumerate() {
            Output::new(path).check(&inputs)?;
            if outputs[..index]
                .iter()
                .any(|other| Output::new(other).is_same_as(&Output::new(path)))
            {
                refuse!("{}: two outputs have this name; choose another for one", path.display());
            }
        }
        spare_problem(&outputs[0])
    }
}

pub fn default_output(input: &Path) -> PathBuf {
    let mut name = input.file_stem().unwrap_or_default().to_owned();
    name.push(DEFAULT_SUFFIX);
    name.into()
}
