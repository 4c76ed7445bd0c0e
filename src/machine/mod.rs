//! What a rank asks of the computer that it runs on: cores, memory, and files that are replaced whole.

mod draft;
mod memory;

pub use draft::{Destination, Draft};
pub use memory::{Room, byte_size, is_negligible, require, reserve, room_after};

use std::path::Path;

use crate::network::World;

/// The value on the line of a `/proc` file that starts with `key`.
pub fn field(file: impl AsRef<Path>, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(key))?;
    Some(value.trim().into())
}

/// Makes the allocator keep the memory of long vectors that are freed, for the next ones. Otherwise the system
/// takes it back, and each page of a new vector costs a fault, which takes longer than several passes over it.
///
/// As `mallopt(3)` says, glibc keeps blocks up to the size of the largest that has been freed, with a limit of
/// 32 MiB. This block is never touched, so it costs nothing. Other allocators are not affected.
pub fn keep_freed_memory() {
    let mut block = Vec::<u8>::new();
    block.try_reserve_exact(31 << 20).ok();
    std::hint::black_box(block);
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
