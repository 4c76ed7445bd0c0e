//! Refusing work that would not fit in memory, before the kernel ends it with no word of why.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{field, host_name};
use crate::error::{Result, refuse};
use crate::network::World;

/// Fewer bytes than this are not worth a look at the limits.
const NEGLIGIBLE_BYTES: f64 = 16e6;

/// A bound on the memory of one process, or of several together.
#[derive(Serialize, Deserialize)]
struct Limit {
    name: String,
    /// The host, and a name there that is the same for all the processes that share the limit.
    scope: (Option<String>, String),
    bytes: f64,
    /// The bytes that this process already holds under the limit.
    held: f64,
    /// The number of this process on its host, if that is known.
    process: Option<String>,
}

/// Refuses if this process cannot have so many more bytes than it holds.
pub fn require(bytes: f64) -> Result<()> {
    reserve(&World::alone(), bytes)
}

/// The bytes that are left under the tightest limit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Room {
    /// What every rank may take at the same time.
    pub for_each_rank: f64,
    /// What any one rank may take, if the others take no more.
    pub for_one_rank: f64,
}

impl Room {
    const UNLIMITED: Self = Self { for_each_rank: f64::INFINITY, for_one_rank: f64::INFINITY };

    fn min(self, other: Self) -> Self {
        Self {
            for_each_rank: self.for_each_rank.min(other.for_each_rank),
            for_one_rank: self.for_one_rank.min(other.for_one_rank),
        }
    }

    /// The room that is sure to be left once every rank has taken this many bytes of its share.
    pub fn after(self, bytes: f64) -> Self {
        if bytes == 0.0 || self.for_each_rank.is_infinite() {
            return self;
        }
        let share = 1.0 - bytes / self.for_each_rank;
        Self { for_each_rank: share * self.for_each_rank, for_one_rank: share * self.for_one_rank }
    }
}

/// True if the ranks' `bytes` are together too few to be worth a look at the limits. Collective.
pub fn is_negligible(world: &World, bytes: f64) -> bool {
    world.share(&bytes).iter().sum::<f64>() < NEGLIGIBLE_BYTES
}

/// Refuses if the ranks that share some limit cannot each have their `bytes` more. Collective.
pub fn reserve(world: &World, bytes: f64) -> Result<()> {
    if !is_negligible(world, bytes) {
        room_after(world, bytes)?;
    }
    Ok(())
}

/// Refuses as [`reserve`] does, or else returns the room that is then left. Collective.
pub fn room_after(world: &World, bytes: f64) -> Result<Room> {
    let claims = world.share(&(bytes, limits(Path::new("/"), world.rank())));
    let (_, own_limits) = &claims[world.rank()];
    let own = world.agree(check(own_limits, &claims))?;
    Ok(world.share(&own).into_iter().fold(Room::UNLIMITED, Room::min))
}

/// Makes the allocator keep the memory of long vectors that are freed, if every rank has ample room. Otherwise
/// the system takes that memory back, and each page of the next vector costs a fault, which takes longer than
/// several passes over it. Collective.
///
/// As `mallopt(3)` says, glibc keeps blocks up to the size of the largest that has been freed, with a limit of
/// 32 MiB. So this frees such a block, which costs nothing because it is never touched.
pub fn keep_freed_memory(world: &World) {
    const BLOCK_BYTES: usize = 31 << 20;
    /// The allocator may then keep two such blocks unused, and they count against the limits.
    const AMPLE_BYTES: f64 = 5e8;
    if room_after(world, AMPLE_BYTES).is_ok() {
        std::hint::black_box(Vec::<u8>::with_capacity(BLOCK_BYTES));
    }
}

/// A number of bytes in words, such as `4.2 GB`.
pub fn byte_size(bytes: f64) -> String {
    let power = ((bytes.max(1.0).log10() / 3.0) as usize).min(5);
    let digits = usize::from(power > 0);
    format!(
        "{:.digits$} {}",
        bytes / 1e3_f64.powi(power as i32),
        ["B", "kB", "MB", "GB", "TB", "PB"][power]
    )
}

/// Compares each of a rank's limits with the claims of all ranks on it, and returns the room they leave.
fn check(own: &[Limit], claims: &[(f64, Vec<Limit>)]) -> Result<Room> {
    let mut room = Room::UNLIMITED;
    for limit in own {
        let mut ranks = 0;
        let mut needed = 0.0;
        let mut left = limit.bytes;
        let mut processes = HashSet::new();
        for (bytes, limits) in claims {
            let same = |other: &&Limit| (&other.scope, &other.name) == (&limit.scope, &limit.name);
            if let Some(shared) = limits.iter().find(same) {
                ranks += 1;
                needed += bytes;
                // Ranks that are threads of one process hold its memory only once.
                if shared.process.as_ref().is_none_or(|process| processes.insert(process)) {
                    left -= shared.held;
                }
            }
        }
        if needed > left.max(0.0) {
            let among = if ranks > 1 { format!(" for {ranks} ranks") } else { String::new() };
            refuse!(
                "it needs {} of memory{among}, and {} leaves {}; use more memory or more machines",
                byte_size(needed),
                limit.name,
                byte_size(left.max(0.0))
            );
        }
        let spare = (left - needed).max(0.0);
        room = room.min(Room { for_each_rank: spare / f64::from(ranks), for_one_rank: spare });
    }
    Ok(room)
}

/// The limits on this process, the tightest first, from the `/proc` and `/sys` under `root`.
fn limits(root: &Path, rank: usize) -> Vec<Limit> {
    let number = |file: PathBuf, key: &str| -> Option<f64> {
        field(file, key)?.split_whitespace().next()?.parse().ok()
    };
    let kilobytes = |file: &str, key: &str| Some(1024.0 * number(root.join(file), key)?);
    let own = |key: &str| number(root.join("proc/self/limits"), key);
    let mut limits = Vec::new();
    let mut add = |name: &str, scope: String, bytes: Option<f64>, held: &str| {
        limits.extend(bytes.map(|bytes| Limit {
            name: name.into(),
            scope: (host_name(), scope),
            bytes,
            held: kilobytes("proc/self/status", held).unwrap_or(0.0),
            process: field(root.join("proc/self/status"), "Pid:"),
        }));
    };
    let installed = kilobytes("proc/meminfo", "MemTotal:");
    add("the machine", String::new(), installed, "RssAnon:");
    add("ulimit -v", rank.to_string(), own("Max address space"), "VmSize:");
    add("ulimit -d", rank.to_string(), own("Max data size"), "VmData:");
    for file in cgroup_files(root) {
        let bytes =
            number(file.clone(), "").filter(|&bytes| installed.is_none_or(|all| bytes < all));
        add("the limit of the job or container", file.display().to_string(), bytes, "RssAnon:");
    }
    limits.sort_by(|a, b| (a.bytes - a.held).total_cmp(&(b.bytes - b.held)));
    limits
}

/// The files with the limits of this process's control group and of each above it, in versions 1
/// and 2. Slurm limits a job and a step, and puts a task in a group below them.
fn cgroup_files(root: &Path) -> Vec<PathBuf> {
    let [groups, mounts] = ["proc/self/cgroup", "proc/self/mountinfo"].map(|file| {
        String::from_utf8_lossy(&std::fs::read(root.join(file)).unwrap_or_default()).into_owned()
    });
    let has = |list: &str, controller: &str| list.split(',').any(|name| name == controller);
    let of_mount = |mount: &str| {
        let (controller, file) = match Vec::from_iter(mount.split_once(" - ")?.1.split(' '))[..] {
            ["cgroup2", ..] => ("", "memory.max"),
            ["cgroup", _, options] if has(options, "memory") => ("memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let memberships = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (_, group) = memberships.into_iter().find(|(list, _)| has(list, controller))?;
        // A container mounts its own group, and not the top of the tree.
        let [_, _, _, top, place, ..] = Vec::from_iter(mount.split(' '))[..] else { return None };
        let below = Path::new(group).strip_prefix(top).unwrap_or(Path::new(""));
        let place = root.join(place.trim_start_matches('/'));
        Some(Vec::from_iter(below.ancestors().map(|group| place.join(group).join(file))))
    };
    mounts.lines().filter_map(of_mount).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const GB: f64 = 1e9;

    /// The limits of a rank that holds about 1 GB, on a machine of 65 GB that has these files.
    fn limits_with(root: &Path, rank: usize, files: &[(&str, &str)]) -> Vec<Limit> {
        let usual = [
            ("proc/meminfo", "MemTotal:       64000000 kB\n"),
            ("proc/self/status", "VmSize:\t 2000000 kB\nRssAnon:\t 1000000 kB\n"),
            ("proc/self/limits", "Max address space   unlimited   unlimited   bytes\n"),
        ];
        for (name, text) in usual.iter().chain(files) {
            std::fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            std::fs::write(root.join(name), text).unwrap();
        }
        limits(root, rank)
    }

    /// The refusal if each of two ranks, with these lines in `/proc/self/cgroup`, needs so much.
    fn refusal(files: &[(&str, &str)], groups: [&str; 2], bytes: f64) -> Option<String> {
        let root = tempfile::tempdir().unwrap();
        let claims = [0, 1].map(|rank| {
            let files = [files, &[("proc/self/cgroup", groups[rank])]].concat();
            (bytes, limits_with(root.path(), rank, &files))
        });
        check(&claims[0].1, &claims).err().map(|error| error.to_string())
    }

    #[test]
    fn tasks_share_the_limit_of_a_job_above_them_in_version_2() {
        let files = [
            (
                "proc/self/mountinfo",
                "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
            ),
            ("sys/fs/cgroup/slurm/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "8000000000\n"),
            ("sys/fs/cgroup/slurm/job_7/step_0/task_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "8000000000\n"),
        ];
        let tasks = ["0::/slurm/job_7/step_0/task_0\n", "0::/slurm/job_7/step_0/task_1\n"];
        assert_eq!(refusal(&files, tasks, 2.9 * GB), None);
        let message = refusal(&files, tasks, 3.1 * GB).unwrap();
        assert!(message.contains("6.2 GB of memory for 2 ranks, and the limit of the job"));
        assert_eq!(refusal(&files, [tasks[0], "0::/slurm/job_8\n"], 6.9 * GB), None);
    }

    #[test]
    fn version_1_is_read_through_the_mount_of_a_container() {
        let mounts = "31 30 0:27 /box /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
            32 30 0:28 /box /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n";
        let files = [
            ("proc/self/mountinfo", mounts),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "4000000000\n"),
        ];
        let groups = ["5:cpu:/box\n4:memory:/box/job/step\n0::/\n"; 2];
        assert_eq!(refusal(&files, groups, 0.9 * GB), None);
        assert!(refusal(&files, groups, 1.1 * GB).unwrap().contains("leaves 2.0 GB"));
    }

    #[test]
    fn one_rank_may_take_the_room_that_all_would_otherwise_share() {
        let root = tempfile::tempdir().unwrap();
        let files = [("proc/meminfo", "MemTotal: 10 kB\n"), ("proc/self/status", "")];
        let claims = [0, 1].map(|rank| (1120.0, limits_with(root.path(), rank, &files)));
        let (_, limits) = &claims[0];
        let room = check(limits, &claims).unwrap();
        assert_eq!([room.for_each_rank, room.for_one_rank], [4000.0, 8000.0]);
        assert_eq!(room.after(1000.0).for_one_rank, 6000.0);
    }

    #[test]
    fn ranks_in_one_process_hold_its_memory_once() {
        let files = [("proc/self/status", "Pid:\t7\nRssAnon:\t 1000000 kB\n")];
        assert_eq!(refusal(&files, [""; 2], 32.0 * GB), None);
        assert!(refusal(&files, [""; 2], 32.5 * GB).unwrap().contains("leaves 64.5 GB"));
    }

    #[test]
    fn each_rank_has_its_own_address_space_and_all_share_the_machine() {
        let files = [("proc/self/limits", "Max address space   5000000000   unlimited   bytes\n")];
        assert_eq!(refusal(&files, [""; 2], 2.9 * GB), None);
        assert!(refusal(&files, [""; 2], 3.0 * GB).unwrap().contains("ulimit -v leaves"));
        assert_eq!(refusal(&[], [""; 2], 31.0 * GB), None);
        assert!(refusal(&[], [""; 2], 32.0 * GB).unwrap().contains("the machine leaves"));
    }
}
