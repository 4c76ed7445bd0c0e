//! What the network needs of a transport between ranks.

/// The ranks of one solve, and messages between them.
///
/// [`Mpi`](crate::Mpi) is one; implement it to solve over anything else. All calls come from the
/// thread that started the solve. None can fail: as in MPI, a broken transport should end the job.
pub trait Communicator {
    /// This rank's number, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn size(&self) -> usize;

    /// Starts a message to another rank, and returns without waiting for it to be received.
    /// Messages to one rank with one tag arrive in order. Tags are below 32,767.
    fn send(&self, rank: usize, tag: usize, bytes: &[u8]);

    /// Waits for the next message from this rank with this tag, and puts it in place of `bytes`.
    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>);

    /// Waits until the messages started so far need no more of this rank's attention.
    fn flush(&self) {}

    /// Every rank's bytes, in rank order. All ranks call it together.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Replaces the values by their sums over the ranks, with the same bits on each. All ranks
    /// call it together.
    fn all_sum(&self, values: &mut [f64]);

    /// The same ranks again, if the transport can profit from knowing that this one will send
    /// only to `neighbors`. All ranks call it together.
    fn with_neighbors(&self, neighbors: &[usize]) -> Option<Box<dyn Communicator>> {
        let _ = neighbors;
        None
    }

    /// The MPI communicator behind this one, for parallel HDF5.
    #[cfg(feature = "mpi")]
    #[doc(hidden)]
    fn raw(&self) -> Option<mpi::ffi::MPI_Comm> {
        None
    }
}

/// One process.
pub struct Serial;

impl Communicator for Serial {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn send(&self, _: usize, _: usize, _: &[u8]) {
        unreachable!("there is no other rank")
    }

    fn receive(&self, _: usize, _: usize, _: &mut Vec<u8>) {
        unreachable!("there is no other rank")
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        vec![bytes.into()]
    }

    fn all_sum(&self, _: &mut [f64]) {}
}
