//! The flags for checkpoints.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use super::settings::seconds;
use crate::checkpoint::Schedule;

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
    /// `request` is the flag that asks for a checkpoint out of turn.
    pub fn schedule<'a>(&'a self, request: &'a AtomicBool) -> Option<Schedule<'a>> {
        self.checkpoint.as_deref().map(|path| Schedule {
            path,
            interval: self.checkpoint_every,
            resume: self.resume,
            request: Some(request),
        })
    }
}
