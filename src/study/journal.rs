//! Finished runs, one small file each, so that a study can be interrupted and continued.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::Output;
use crate::network::{Traffic, World};
use crate::solver::{Outcome, Status, Summary};

/// The looser of the paper's two accuracies.
pub const COARSE_ERROR: f64 = 1e-2;

/// What the tables and plots need of one run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub status: Status,
    pub steps: usize,
    /// The first step with an error of at most [`COARSE_ERROR`].
    pub coarse_steps: Option<usize>,
    /// Steps and their errors, evenly spaced on a logarithmic axis.
    pub trace: Vec<(usize, f64)>,
    pub traffic: Traffic,
}

impl Record {
    fn new(outcome: &Outcome) -> Self {
        let Summary { status, steps, .. } = outcome.summary();
        let errors = outcome.answers[0].history.iter().filter_map(|progress| {
            Some((progress.step, progress.error.filter(|error| error.is_finite())?))
        });
        let mut next = 0;
        let trace = errors.clone().filter(|&(step, _)| {
            let kept = step >= next || step == steps;
            next = if kept { step + step / 40 } else { next };
            kept
        });
        Self {
            status,
            steps,
            trace: trace.collect(),
            coarse_steps: errors
                .filter(|&(_, error)| error <= COARSE_ERROR)
                .map(|(step, _)| step)
                .next(),
            traffic: outcome.cost.traffic,
        }
    }

    /// The steps that it took to succeed, if they are within the limit.
    pub fn success_within(&self, max_steps: usize) -> Option<usize> {
        (self.status.exit_code() == 0 && self.steps <= max_steps).then_some(self.steps)
    }

    /// True if running again with this step limit would tell nothing new.
    fn settles(&self, max_steps: usize) -> bool {
        self.status != Status::StepLimit || self.steps >= max_steps
    }
}

pub struct Journal {
    folder: PathBuf,
}

impl Journal {
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(|cause| {
            Error::Input(format!("{}: cannot create the folder: {cause}", folder.display()))
        })?;
        let journal = Self { folder: folder.into() };
        Output::new(&journal.path("any")).check(&[])?;
        Ok(journal)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("{name}.json"))
    }

    /// Returns the saved record of this name, unless that stopped at a step limit below `max_steps`
    /// or is missing. In those cases it calls `run`, and saves the new record. A damaged record
    /// counts as missing. Collective.
    pub fn recall_or(
        &self,
        name: &str,
        max_steps: usize,
        world: &World,
        run: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Record> {
        let read = || serde_json::from_slice::<Record>(&std::fs::read(self.path(name)).ok()?).ok();
        let known = world.share(&world.is_first().then(read).flatten()).swap_remove(0);
        if let Some(record) = known.filter(|record| record.settles(max_steps)) {
            return Ok(record);
        }
        let record = Record::new(&run()?);
        world.on_first(|| {
            Output::new(&self.path(name))
                .write(serde_json::to_vec(&record).expect("plain data serialises"))
        })?;
        Ok(record)
    }
}
