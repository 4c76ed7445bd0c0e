//! Taking charge of the process: MPI, panics and threads.

use crate::network::{Communicator, World};

/// Variables by which launchers tell a process its rank. `DBP_MPI=on` stands in for any other.
const LAUNCHER_VARIABLES: [&str; 8] = [
    "OMPI_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_RANK",
    "PMI_ID",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "DBP_MPI",
];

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
        let launched = !is_switched_off()
            && LAUNCHER_VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
        let job = launched.then(Self::start_mpi).flatten().unwrap_or_default();
        // A rank that unwinds would leave the others waiting for it for ever.
        let (report, _has_mpi) = (std::panic::take_hook(), job.communicator.is_some());
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            #[cfg(feature = "mpi")]
            if _has_mpi {
                mpi::traits::Communicator::abort(&mpi::topology::SimpleCommunicator::world(), 1);
            }
            std::process::exit(1);
        }));
        job
    }

    #[cfg(feature = "mpi")]
    fn start_mpi() -> Option<Self> {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
        let communicator = Box::new(crate::network::Mpi::new(&universe.world()));
        Some(Self { communicator: Some(communicator), _universe: Some(universe) })
    }

    #[cfg(not(feature = "mpi"))]
    fn start_mpi() -> Option<Self> {
        None
    }

    pub fn world(&self) -> World<'_> {
        self.communicator.as_deref().map_or_else(World::alone, World)
    }

    /// Refuses to go on as one of several copies that a launcher started but MPI did not connect.
    /// Only the first copy has a message.
    pub fn require_connection(&self) -> Result<(), Option<String>> {
        let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
        let launchers = [
            ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
            ("PMI_SIZE", "PMI_RANK"),
            ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
        ];
        let found = launchers.iter().find_map(|(size, rank)| number(size).zip(number(rank)));
        let Some((copies @ 2.., index)) =
            found.filter(|_| self.world().size() == 1 && !is_switched_off())
        else {
            return Ok(());
        };
        let mend = match cfg!(feature = "mpi") {
            true => format!("use `srun --mpi=pmix`, or the mpirun of {}", library()),
            false => "this program was built without its mpi feature".into(),
        };
        Err((index == 0).then(|| {
            format!(
                "{copies} copies were started but MPI did not connect them; {mend}. \
                 If they are meant to be independent, set DBP_MPI=off"
            )
        }))
    }
}

fn is_switched_off() -> bool {
    std::env::var_os("DBP_MPI").is_some_and(|value| value == "off")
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

/// Runs `task` on `count` threads. This one joins their pool, which makes sharing work cheapest.
pub fn with_threads<T>(count: usize, task: impl FnOnce() -> T) -> T {
    if count > 1 {
        rayon::ThreadPoolBuilder::new().num_threads(count).use_current_thread().build_global().ok();
    }
    crate::linalg::threads::with(count, task)
}
