//! What a solve and a path have in common: their flags, and the way from those to a loaded problem.

use std::borrow::Cow;
use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::faster::{self, Advice};
use super::graph_choice::{self, DEFAULT_SEED};
use super::outputs::{Outputs, default_output};
use super::reading::ReadingDisplay;
use super::{analysis, form, inputs, launch, layout_choice, resume, settings, signals};
use crate::api::session::{Session, Setup};
use crate::error::{Result, refuse};
use crate::graph::Model;
use crate::io::{FileSource, Inputs, ProblemFile, SolutionFile, solution_outputs};
use crate::network::World;
use crate::problem::analysis::AnalysisForm;
use crate::problem::{Embedding, HostedProblem, Partition};
use crate::solver::Settings;
use crate::solver::path::PathSettings;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    inputs: inputs::Flags,

    #[command(flatten)]
    pub form: form::Flags,

    #[command(flatten)]
    analysis: analysis::Flags,

    /// Begin from an earlier solution, or from an x alone
    #[arg(long, value_name = "FILE[:NAME]", help_heading = "Problem")]
    pub start: Option<String>,

    #[arg(long, value_name = "FILE[:NAME]|MODEL", help_heading = "Network", help = format!(
        "An edge list, an adjacency matrix, a GraphML, METIS or DIMACS file, or {} [default: the input's graph, else a lattice with a node for each rank or file]",
        Model::SYNTAX
    ))]
    graph: Option<String>,

    /// The seed of a random --graph model
    #[arg(long, value_name = "S", default_value_t = DEFAULT_SEED, help_heading = "Network")]
    seed: u64,

    #[command(flatten)]
    layout: layout_choice::Flags,

    #[command(flatten)]
    settings: settings::Flags,

    #[command(flatten)]
    resume: resume::Flags,

    /// The solution: .h5, or .npy or .csv with y beside it [default: ./<input stem>.solution.h5]
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,

    /// Draw the convergence and x
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    plot: Option<PathBuf>,

    /// Print one JSON object and nothing else
    #[arg(long, help_heading = "Output")]
    pub json: bool,
}

/// One run of the command on these flags. All its functions are collective.
pub struct Invocation<'a> {
    flags: &'a Flags,
    world: &'a World<'a>,
    pub inputs: Inputs,
    settings: Settings,
    /// SIGUSR1 raises this flag to ask for a checkpoint.
    save_request: Arc<AtomicBool>,
    started: Instant,
    /// It shows the progress of reading, until the problem is loaded.
    reading: Cell<Option<ReadingDisplay>>,
}

/// A problem that has been read, and is ready to be solved.
pub struct Loaded<'a> {
    pub session: Session<'a>,
    pub problem: HostedProblem<'static>,
    pub outputs: Outputs,
    /// The titles of the columns of A, if the input has them.
    pub titles: Option<Vec<String>>,
    /// Whether A and b were one table. Then the titles go into a CSV solution too.
    pub is_one_table: bool,
    pub read_seconds: f64,
    /// Flags that would be much faster, on the rank that shows them.
    pub advice: Option<Advice>,
}

impl<'a> Invocation<'a> {
    /// Refuses a setting that is out of range, before any file is touched.
    pub fn new(flags: &'a Flags, world: &'a World) -> Result<Self> {
        let inputs = Inputs { analysis: flags.analysis.to_inputs(), ..flags.inputs.to_inputs() };
        let settings = flags.settings.settings(inputs.analysis.has_matrix());
        settings.validate()?;
        let shows_reading = world.is_first() && !flags.json && launch::may_start_threads();
        let reading =
            shows_reading.then(|| ReadingDisplay::start(inputs.main_file().into(), inputs.files()));
        Ok(Self {
            flags,
            world,
            inputs,
            settings,
            save_request: signals::catch_save_requests(),
            started: Instant::now(),
            reading: Cell::new(reading),
        })
    }

    /// Finds the problem's arrays, but does not read A.
    pub fn open_problem(&self) -> Result<ProblemFile<'a>> {
        ProblemFile::open(&self.inputs, self.flags.layout.partition, self.world)
    }

    /// Reads the problem for a solve or, with `path_settings`, for a path. Reading may take long, so all
    /// that can be refused sooner is tried first.
    pub fn load(
        &self,
        file: ProblemFile,
        path_settings: Option<&PathSettings>,
    ) -> Result<Loaded<'_>> {
        let form = self.flags.form.form();
        let session = self.open_session(&file)?;
        let outputs = self.check_outputs(
            &file.embedding(form),
            file.analysis.as_deref(),
            path_settings.is_some(),
        )?;
        let start = self.open_start()?;
        let mut source = FileSource::new(&file, form, Partition::default(), start.as_ref());
        if self.world.size() > 1 || session.saved_cut().is_some_and(|saved| saved.is_balanced) {
            source.sample_entries();
        }
        source.hashes_arrays = self.flags.resume.checkpoint.is_some();
        source.division = self.flags.layout.choose(&session, &source)?;
        let problem = session.load(&source, path_settings)?;
        let advice = match self.world.is_first() && !self.flags.json && file.analysis.is_none() {
            true => faster::advise(
                &session,
                &source,
                path_settings,
                self.flags.layout.partition.is_some(),
            ),
            false => None,
        };

        self.reading.take();
        let read_seconds = self.started.elapsed().as_secs_f64();
        log::info!("read {} in {read_seconds:.3} s", self.inputs.main_file().display());
        outputs.announce();
        let ProblemFile { titles, is_one_table, .. } = file;
        Ok(Loaded { session, problem, outputs, titles, is_one_table, read_seconds, advice })
    }

    fn open_session(&self, file: &ProblemFile) -> Result<Session<'_>> {
        let named_graph = self.flags.graph.as_deref();
        let setup = Setup {
            world: *self.world,
            settings: &self.settings,
            names_graph: named_graph.is_some(),
            has_own_nodes: file.a.parts().is_some() || !matches!(file.graph(), Ok(None)),
            has_analysis_form: file.analysis.is_some(),
            checkpoints: self.flags.resume.schedule(&self.save_request),
            on_warning: &settings::warn_with_flags,
        };
        Session::open(setup, || {
            graph_choice::choose(named_graph, self.flags.seed, file, self.world).map(Cow::Owned)
        })
    }

    /// The files that the run will write, once it is known that they can be written.
    fn check_outputs(
        &self,
        embedding: &Embedding,
        analysis: Option<&AnalysisForm>,
        is_path: bool,
    ) -> Result<Outputs> {
        let Flags { output, plot, resume, graph, .. } = self.flags;
        let solution = output.clone().unwrap_or_else(|| default_output(self.inputs.main_file()));
        let mut files = solution_outputs(&solution, embedding, analysis)?;
        // A path is one file in any format.
        if is_path {
            files.truncate(1);
        }
        let outputs = Outputs::new(files, plot.clone(), resume.checkpoint.clone())?;
        let files_read = graph_choice::with_inputs(graph.as_deref(), &self.inputs);
        self.world.on_first(|| outputs.check(&files_read))?;
        Ok(outputs)
    }

    fn open_start(&self) -> Result<Option<SolutionFile<'a>>> {
        let Some(text) = &self.flags.start else { return Ok(None) };
        let (path, name) = self.inputs.place(text);
        let start = SolutionFile::open(path, name, self.world)?;
        if start.lambdas.is_some() {
            refuse!("--start names a path, which has many answers; give one x");
        }
        Ok(Some(start))
    }
}
