//! What the network needs of a transport between ranks.

/// The ranks of one solve, and messages between them.
///
/// [`Mpi`](crate::Mpi) implements this trait. Implement it yourself to solve over another transport.
/// All calls come from the thread that started the solve. No call can fail: as in MPI, a broken
/// transport should end the job.
pub trait Communicator {
    /// This rank's number, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn size(&self) -> usize;

    /// Starts a message to another rank, and returns without waiting for it to be received.
    /// Messages to one rank with one tag arrive in order. Tags are below 32,767.
    fn send(&self, rank: usize, tag: usize, bytes: &[u8]);

    /// Announces a later call of [`receive`](Self::receive) with this `rank` and `tag`, whose
    /// message will have at most `max_bytes`, and returns at once.
    ///
    /// The transport can then take the message in while the solver computes, as `MPI_Irecv` does.
    /// The solver never posts a second receive for one rank and tag before it has completed the
    /// first. The default does nothing, which leaves all the work to `receive`.
    fn post_receive(&self, rank: usize, tag: usize, max_bytes: usize) {
        let _ = (rank, tag, max_bytes);
    }

    /// Waits for the next message from `rank` with this tag, and puts it in place of `bytes`. If a
    /// receive was posted for that message, this completes it.
    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>);

    /// Waits until the messages started so far need no more of this rank's attention.
    fn flush(&self) {}

    /// Returns every rank's bytes, in rank order. All ranks call it together.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Replaces the values by their sums over the ranks, with the same bits on each. All ranks
    /// call it together.
    fn all_sum(&self, values: &mut [f64]);

    /// Returns a new communicator over the same ranks, on which this rank will exchange messages
    /// only with `neighbors`. The default is `None`, for a transport that has no use for that
    /// knowledge. All ranks call it together.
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

/// The communicator of a process that works alone.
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
