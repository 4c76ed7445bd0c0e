//! Where and when a run is saved, and whether it continues from an earlier one.

use std::path::Path;
use std::sync::atomic::AtomicBool;

use super::records::is_checkpoint;
use crate::error::{Result, refuse};
use crate::machine::Destination;
use crate::network::World;

/// The seconds between checkpoints, unless the user chooses.
pub const DEFAULT_INTERVAL: f64 = 600.0;

#[derive(Clone, Copy)]
pub struct Schedule<'a> {
    pub path: &'a Path,
    /// The seconds between checkpoints.
    pub interval: f64,
    /// Whether to continue from the file, if it exists.
    pub resume: bool,
    /// A flag that asks, on any rank, for a checkpoint at the next chance.
    pub request: Option<&'a AtomicBool>,
}

impl<'a> Schedule<'a> {
    /// Refuses a file that could not be written or is no checkpoint, and clears away the drafts of
    /// killed runs. Collective.
    pub fn prepare(&self, world: &World) -> Result<()> {
        world.on_first(|| {
            if self.path.exists() && !is_checkpoint(self.path) {
                refuse!(
                    "{}: this file exists and is no checkpoint; name another, or remove it",
                    self.path.display()
                );
            }
            let destination = Destination::new(self.path);
            destination.remove_stale_drafts();
            destination.require_writable()
        })
    }

    /// Whether the first rank, which writes the file, can see one already. Collective.
    pub fn has_file(&self, world: &World) -> bool {
        world.share(&self.path.exists())[0]
    }

    /// The file to continue from, if there is one and that was asked for. Collective.
    pub fn file_to_resume(&self, world: &World) -> Option<&'a Path> {
        (self.resume && self.has_file(world)).then_some(self.path)
    }
}
