//! The flags for checkpoints.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::settings::seconds;
use crate::error::{Result, refuse};
use crate::io::{Output, Schedule, is_checkpoint};
use crate::network::World;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Save the run here: periodically, on SIGUSR1, and when a limit or a signal ends it
    #[arg(long, value_name = "FILE", help_heading = "Checkpoints")]
    pub checkpoint: Option<PathBuf>,

    /// The time between checkpoints
    #[arg(long, value_name = "T", default_value = "10m", value_parser = seconds, requires = "checkpoint", help_heading = "Checkpoints")]
    checkpoint_every: f64,

    /// Continue from --checkpoint if that file exists
    #[arg(long, requires = "checkpoint", help_heading = "Checkpoints")]
    resume: bool,
}

impl Flags {
    /// Collective.
    pub fn schedule(
        &self,
        request: Arc<AtomicBool>,
        world: &World,
    ) -> Result<Option<Schedule<'_>>> {
        let Some(path) = &self.checkpoint else { return Ok(None) };
        world.on_first(|| {
            if path.exists() && !is_checkpoint(path) {
                refuse!(
                    "{}: this file exists and is no checkpoint; name another, or remove it",
                    path.display()
                );
            } else if path.exists() && !self.resume {
                log::warn!("{} will be replaced; --resume would continue from it", path.display());
            }
            Output::new(path).remove_drafts();
            Ok(())
        })?;
        Ok(Some(Schedule { path, interval: self.checkpoint_every, resume: self.resume, request }))
    }
}
