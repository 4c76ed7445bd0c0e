//! Taking charge of the process: MPI, panics and threads.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::network::{Communicator, World};

/// The variable that overrules the search for a launcher. Set to `on`, it starts MPI even if none of
/// the variables below is set. Set to `off`, it keeps MPI from starting.
const SWITCH: &str = "DBP_MPI";

/// Variables by which launchers tell a process its rank.
const RANK_VARIABLES: [&str; 7] = [
    "OMPI_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_RANK",
    "PMI_ID",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
];

/// Variables with the number of copies that a launcher has started, and with this one's index.
const COPY_VARIABLES: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

/// Whether MPI has forbidden threads, even ones that never call it.
static FORBIDS_THREADS: AtomicBool = AtomicBool::new(false);

pub fn may_start_threads() -> bool {
    !FORBIDS_THREADS.load(Ordering::Relaxed)
}

/// The ranks that were started together with this process.
#[derive(Default)]
pub struct Job {
    communicator: Option<Box<dyn Communicator>>,
    /// Dropping it finalises MPI, so it comes after the communicator.
    #[cfg(feature = "mpi")]
    _universe: Option<mpi::environment::Universe>,
}

impl Job {
    /// Joins the job if a launcher started this process. Otherwise MPI is left alone, since
    /// starting it is slow and some login nodes forbid it.
    pub fn join() -> Self {
        let is_launched =
            !is_independent() && RANK_VARIABLES.into_iter().chain([SWITCH]).any(is_set);
        let job = is_launched.then(Self::start_mpi).flatten().unwrap_or_default();
        // A rank that unwinds would leave the others waiting for it for ever.
        let report = std::panic::take_hook();
        #[cfg(feature = "mpi")]
        let mpi_thread = job.communicator.as_ref().map(|_| std::thread::current().id());
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            #[cfg(feature = "mpi")]
            if mpi_thread == Some(std::thread::current().id()) {
                mpi::traits::Communicator::abort(&mpi::topology::SimpleCommunicator::world(), 1);
            }
            // No other thread may call MPI, as HDF5 would in the handlers of a normal exit. The
            // launcher ends a job that has lost a rank.
            signal_hook::low_level::exit(1);
        }));
        job
    }

    #[cfg(feature = "mpi")]
    fn start_mpi() -> Option<Self> {
        let (universe, granted) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
        FORBIDS_THREADS.store(granted == mpi::Threading::Single, Ordering::Relaxed);
        Some(Self {
            communicator: Some(Box::new(crate::network::Mpi::new(&universe.world()))),
            _universe: Some(universe),
        })
    }

    #[cfg(not(feature = "mpi"))]
    fn start_mpi() -> Option<Self> {
        None
    }

    pub fn world(&self) -> World<'_> {
        self.communicator.as_deref().map_or_else(World::alone, World)
    }

    /// What to tell the user, if this process is one of several copies that a launcher started but
    /// MPI did not connect.
    pub fn connection_fault(&self) -> Option<String> {
        let copies = launched_copy()?.count;
        if copies < 2 || self.world().size() > 1 {
            return None;
        }
        let advice = match cfg!(feature = "mpi") {
            true => format!("use `srun --mpi=pmix`, or the mpirun of {}", library()),
            false => "this program was built without its mpi feature".into(),
        };
        Some(format!(
            "{copies} copies were started but MPI did not connect them; {advice}. \
             If they are meant to be independent, set {SWITCH}=off"
        ))
    }

    /// Runs `task` on `count` threads, if MPI allows. The calling thread joins their pool, which
    /// makes sharing work cheapest.
    pub fn with_threads<T>(&self, mut count: usize, task: impl FnOnce() -> T) -> T {
        if count > 1 && !may_start_threads() {
            log::warn!("{} grants only MPI_THREAD_SINGLE, so each rank has one thread", library());
            count = 1;
        }
        if count > 1 {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(count).use_current_thread();
            pool.build_global().ok();
        }
        crate::linalg::threads::with(count, task)
    }
}

fn is_set(name: &str) -> bool {
    std::env::var_os(name).is_some()
}

/// This process among the copies of the program that a launcher has started.
struct LaunchedCopy {
    index: usize,
    count: usize,
}

fn launched_copy() -> Option<LaunchedCopy> {
    if is_independent() {
        return None;
    }
    let number = |name: &str| std::env::var(name).ok()?.parse().ok();
    COPY_VARIABLES.iter().find_map(|[count, index]| {
        Some(LaunchedCopy { count: number(count)?, index: number(index)? })
    })
}

/// Whether this is the copy that prints, as far as can be told without MPI.
pub fn is_first_copy() -> bool {
    launched_copy().is_none_or(|copy| copy.index == 0)
}

/// Whether this process should ignore a launcher's variables. The variables of `srun --pty bash`
/// are meant for that shell, but every command typed there inherits them. An `mpirun` typed there
/// sets its own.
fn is_independent() -> bool {
    match std::env::var_os(SWITCH) {
        Some(value) => value == "off",
        None => is_set("SLURM_PROCID") && !is_set("OMPI_COMM_WORLD_RANK") && is_typed_command(),
    }
}

/// Whether the process has a terminal, and a process group other than its session's: that is how
/// an interactive shell starts a command, and no launcher but Open MPI's starts a rank.
fn is_typed_command() -> bool {
    let status = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let fields = status.rsplit(')').next().unwrap_or_default().split_whitespace();
    matches!(Vec::from_iter(fields)[..], [_, _, group, session, terminal, ..] if terminal != "0" && group != session)
}

/// The name and version of the MPI in use.
pub fn library() -> String {
    #[cfg(feature = "mpi")]
    let description = mpi::environment::library_version().unwrap_or_default();
    #[cfg(not(feature = "mpi"))]
    let description = "no MPI";
    let name = description.split([',', '\n']).next().unwrap_or_default().replace("Version:", "");
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}
