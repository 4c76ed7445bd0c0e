//! The files of a solve or a path: tried before it starts, and written when it ends.

use std::path::{Path, PathBuf};

use crate::api::session::Session;
use crate::error::{Error, Result, refuse};
use crate::io::{DEFAULT_SUFFIX, Output, check_solution_outputs, stem};
use crate::solver::Status;
use crate::study::plot::Figure;

/// The files that a run will write.
pub struct Outputs {
    /// The files of the solution. The one that the user named comes first.
    solution: Vec<PathBuf>,
    plot: Option<PathBuf>,
    checkpoint: Option<PathBuf>,
}

impl Outputs {
    pub fn new(
        solution: Vec<PathBuf>,
        plot: Option<PathBuf>,
        checkpoint: Option<PathBuf>,
    ) -> Result<Self> {
        let is_svg =
            |plot: &Path| plot.extension().is_some_and(|is| is.eq_ignore_ascii_case("svg"));
        if let Some(plot) = plot.as_deref().filter(|plot| !is_svg(plot)) {
            refuse!("{}: a plot is written as SVG; name it .svg", plot.display());
        }
        Ok(Self { solution, plot, checkpoint })
    }

    /// Refuses a file that cannot be written, is one of the `inputs`, or is named twice.
    pub fn check(&self, inputs: &[PathBuf]) -> Result<()> {
        let paths = self.solution.iter().chain(&self.plot).chain(&self.checkpoint);
        let mut earlier: Vec<Output> = Vec::new();
        for path in paths {
            let output = Output::new(path);
            output.check(inputs)?;
            if earlier.iter().any(|other| other.is_same_as(&output)) {
                refuse!("{}: two outputs have this name; choose another for one", path.display());
            }
            earlier.push(output);
        }
        match &self.solution[..] {
            [table] if is_csv(table) => Ok(()),
            files => check_solution_outputs(files),
        }
    }

    /// Says which files will be replaced.
    pub fn announce(&self) {
        Output::announce(&Vec::from_iter(self.solution.iter().chain(&self.plot).cloned()));
    }

    /// Writes the solution and the plot of a run that has ended with this status. A failure of one
    /// does not keep the other from being written. Collective, and so are both closures. Only the first
    /// rank's figure is drawn.
    pub fn write(
        &self,
        session: &Session,
        status: Status,
        write_solution: impl FnOnce(&Path) -> Result<()>,
        draw: impl FnOnce() -> Figure,
    ) -> Written {
        let world = session.world();
        let mut written = Written { files: Vec::new(), exit_code: Ok(status.exit_code()) };
        match write_solution(&self.solution[0]) {
            Ok(()) => written.files.extend_from_slice(&self.solution),
            Err(error) => written.fail(error),
        }
        if let Some(plot) = &self.plot {
            let figure = draw();
            match world.on_first(|| Output::new(plot).write(figure.svg())) {
                Ok(()) => written.files.push(plot.clone()),
                Err(error) => written.fail(error),
            }
        }
        // A lost checkpoint matters only to a run that was meant to go on from it.
        let is_paused =
            matches!(status, Status::StepLimit | Status::TimeLimit | Status::Interrupted);
        match session.last_checkpoint() {
            Some(Ok(path)) => written.files.push(path.into()),
            Some(Err(error)) if is_paused => written.fail(error),
            _ => {}
        }
        written
    }
}

/// What came of writing a run's files.
pub struct Written {
    pub files: Vec<PathBuf>,
    /// The exit code for the run's status, or else the first failure to write.
    pub exit_code: Result<u8>,
}

impl Written {
    fn fail(&mut self, error: Error) {
        if self.exit_code.is_ok() {
            self.exit_code = Err(error);
        }
    }
}

/// Where the solution of this input goes, unless `--output` says otherwise.
pub fn default_output(input: &Path) -> PathBuf {
    let mut name = stem(input);
    name.push(DEFAULT_SUFFIX);
    name.into()
}

pub fn is_csv(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"))
}
