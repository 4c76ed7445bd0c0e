//! The ranks of a job, for start-up, agreement on errors, and collecting results.

use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Source};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::link::count;
use crate::error::Result;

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

pub struct World {
    /// Dropping it finalises MPI.
    universe: Option<Universe>,
    rank: usize,
    size: usize,
}

impl World {
    /// One process, with no MPI.
    pub fn alone() -> Self {
        Self { universe: None, rank: 0, size: 1 }
    }

    /// Joins the job if a launcher started this process. Otherwise MPI is left alone, since
    /// starting it is slow and some login nodes forbid it.
    pub fn join() -> Self {
        let launched = !is_switched_off()
            && LAUNCHER_VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
        let universe = launched.then(|| mpi::initialize_with_threading(mpi::Threading::Funneled));
        let world = match universe.flatten() {
            None => Self::alone(),
            Some((universe, _)) => {
                let (rank, size) =
                    (universe.world().rank() as usize, universe.world().size() as usize);
                Self { universe: Some(universe), rank, size }
            }
        };
        world.end_job_on_panic();
        world
    }

    /// A rank that unwinds would leave the others waiting for it for ever.
    fn end_job_on_panic(&self) {
        let (report, launched) = (std::panic::take_hook(), self.universe.is_some());
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            if launched {
                SimpleCommunicator::world().abort(1);
            }
            std::process::exit(1);
        }));
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The one rank that prints and writes files.
    pub fn is_speaker(&self) -> bool {
        self.rank == 0
    }

    /// All ranks, if there are several.
    pub(super) fn communicator(&self) -> Option<SimpleCommunicator> {
        self.universe.as_ref().filter(|_| self.size > 1).map(Universe::world)
    }

    /// The handle that parallel HDF5 needs, if there are several ranks.
    pub fn raw_communicator(&self) -> Option<ffi::MPI_Comm> {
        self.communicator().map(|all| all.as_raw())
    }

    /// Every rank's value, in rank order, on every rank. Collective.
    pub fn share<T: Serialize + DeserializeOwned>(&self, value: &T) -> Vec<T> {
        let own = serde_json::to_vec(value).expect("plain data serialises");
        let parse =
            |bytes: &[u8]| serde_json::from_slice(bytes).expect("ranks run the same program");
        let Some(all) = self.communicator() else {
            return vec![parse(&own)];
        };
        let (bytes, parts) = all_gather(&all, &own);
        parts.into_iter().map(|part| parse(&bytes[part])).collect()
    }

    /// Fails on every rank, with the lowest rank's error, if it failed on any. Collective.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let errors = self.share(&result.as_ref().err().cloned());
        errors.into_iter().flatten().next().map_or(result, Err)
    }

    /// Runs `task` on the speaker alone, and lets every rank know if it failed. Collective.
    pub fn on_speaker(&self, task: impl FnOnce() -> Result<()>) -> Result<()> {
        self.agree(if self.is_speaker() { task() } else { Ok(()) })
    }

    /// Lets `consume`, on the speaker, go through every rank's vectors in order, one at a time.
    /// Every rank learns if it failed. Collective.
    pub fn funnel(
        &self,
        own: impl ExactSizeIterator<Item = Vec<f64>>,
        consume: impl FnOnce(&mut dyn Iterator<Item = Vec<f64>>) -> Result<()>,
    ) -> Result<()> {
        let (counts, all) = (self.share(&own.len()), self.communicator());
        let process =
            |rank| all.as_ref().expect("there are several ranks").process_at_rank(count(rank));
        if !self.is_speaker() {
            // A synchronous send waits its turn, so vectors do not pile up at the speaker.
            own.for_each(|vector| process(0).synchronous_send(&vector[..]));
            return self.agree(Ok(()));
        }
        let senders = (1..self.size).flat_map(|rank| std::iter::repeat_n(rank, counts[rank]));
        let mut vectors = own.chain(senders.map(|rank| process(rank).receive_vec().0));
        let result = consume(&mut vectors);
        vectors.for_each(drop);
        self.agree(result)
    }

    /// Refuses to go on as one of several copies that a launcher started but MPI did not connect.
    /// Only the first copy has a message.
    pub fn require_connection(&self) -> std::result::Result<(), Option<String>> {
        let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
        let launchers = [
            ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
            ("PMI_SIZE", "PMI_RANK"),
            ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
        ];
        match launchers.iter().find_map(|(size, rank)| number(size).zip(number(rank))) {
            Some((copies @ 2.., index)) if self.size == 1 && !is_switched_off() => Err((index == 0).then(|| {
                format!(
                    "{copies} copies were started but MPI did not connect them; use `srun --mpi=pmix`, or the mpirun of {}. \
                     If they are meant to be independent, set DBP_MPI=off",
                    Self::library()
                )
            })),
            _ => Ok(()),
        }
    }

    /// The name and version of the MPI in use.
    pub fn library() -> String {
        let description = mpi::environment::library_version().unwrap_or_default();
        description
            .split([',', '\n'])
            .next()
            .unwrap_or_default()
            .replace("Version:", "")
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    }
}

fn is_switched_off() -> bool {
    std::env::var_os("DBP_MPI").is_some_and(|value| value == "off")
}

/// Every rank's values end to end, and where each rank's are.
pub(super) fn all_gather<T: Equivalence + Default + Clone>(
    all: &SimpleCommunicator,
    own: &[T],
) -> (Vec<T>, Vec<std::ops::Range<usize>>) {
    let mut lengths = vec![0; all.size() as usize];
    all.all_gather_into(&count(own.len()), &mut lengths[..]);
    let (starts, total) = offsets(&lengths);
    let mut values = vec![T::default(); total];
    all.all_gather_varcount_into(
        own,
        &mut PartitionMut::new(&mut values[..], &lengths[..], &starts[..]),
    );
    (
        values,
        starts
            .iter()
            .zip(lengths)
            .map(|(&start, length)| start as usize..(start + length) as usize)
            .collect(),
    )
}

/// Where pieces of these lengths start when laid end to end, and their total length.
pub(super) fn offsets(lengths: &[i32]) -> (Vec<i32>, usize) {
    let mut total = 0;
    let starts = lengths.iter().map(|&length| {
        total += length as usize;
        count(total) - length
    });
    (starts.collect(), total)
}
