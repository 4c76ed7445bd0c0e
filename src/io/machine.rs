//! The cores and memory that a rank may use, given the other ranks on its machine.

use crate::error::{Result, refuse};
use crate::io::text::byte_size;
use crate::network::World;

/// The value on the line of a `/proc` file that starts with `key`.
fn field(file: &str, key: &str) -> Option<String> {
    Some(
        std::fs::read_to_string(file)
            .ok()?
            .lines()
            .find_map(|line| line.strip_prefix(key))?
            .trim()
            .into(),
    )
}

fn host() -> Option<String> {
    field("/proc/sys/kernel/hostname", "")
}

/// The threads that this rank may use: the cores that it is bound to, shared fairly with the
/// ranks that are bound to the same ones. Collective.
pub fn cores(world: &World) -> usize {
    let place = (host(), field("/proc/self/status", "Cpus_allowed_list:"));
    let sharing = world.share(&place).iter().filter(|&other| *other == place).count();
    let fair = std::thread::available_parallelism().map_or(1, usize::from) / sharing;
    // Slurm does not always bind a task to the cores that it was given.
    let limits = ["SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"]
        .map(|name| std::env::var(name).ok()?.parse().ok());
    limits.into_iter().flatten().fold(fair, usize::min).max(1)
}

/// Refuses if the ranks of some machine together need more memory than it has. Collective.
pub fn reserve(world: &World, bytes: f64) -> Result<()> {
    let host = host();
    let needs = world.share(&(host.clone(), bytes));
    let needed: f64 =
        needs.iter().filter(|(other, _)| *other == host).map(|(_, bytes)| bytes).sum();
    let check = || match memory() {
        Some(available) if needed > available => refuse!(
            "it needs {} on one machine, which has {}; spread the ranks over more machines, or store A as sparse",
            byte_size(needed),
            byte_size(available)
        ),
        _ => Ok(()),
    };
    world.agree(check())
}

/// The machine's memory, or its container's limit if that is lower.
fn memory() -> Option<f64> {
    let installed =
        field("/proc/meminfo", "MemTotal:")?.trim_end_matches(" kB").parse::<f64>().ok()? * 1024.0;
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    Some(limits.iter().filter_map(|file| field(file, "")?.parse().ok()).fold(installed, f64::min))
}
