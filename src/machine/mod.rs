//! What a rank asks of the computer that it runs on: cores, memory, and files that are replaced whole.

mod draft;
mod memory;

pub use draft::{Destination, Draft};
pub use memory::{Room, byte_size, is_negligible, keep_freed_memory, require, reserve, room_after};

use std::path::Path;

use crate::network::World;

/// The value on the line of a `/proc` file that starts with `key`.
pub fn field(file: impl AsRef<Path>, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(key))?;
    Some(value.trim().into())
}

fn host_name() -> Option<String> {
    field("/proc/sys/kernel/hostname", "")
}

/// The threads that this rank may use: the cores that it is bound to, shared fairly with the
/// ranks that are bound to the same ones. Collective.
pub fn cores(world: &World) -> usize {
    let binding = (host_name(), field("/proc/self/status", "Cpus_allowed_list:"));
    let sharing = world.share(&binding).iter().filter(|&other| *other == binding).count();
    let fair = std::thread::available_parallelism().map_or(1, usize::from) / sharing;
    // Slurm does not always bind a task to the cores that it was given.
    let limits = ["SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"]
        .map(|name| std::env::var(name).ok()?.parse().ok());
    limits.into_iter().flatten().fold(fair, usize::min).max(1)
}
