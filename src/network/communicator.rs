//! What the network needs of a transport between ranks.

use super::parts::ranges;
use super::tag;

/// The size of a [`Slot`].
pub const SLOT_BYTES: usize = 256;

/// A short message in a buffer of fixed size.
pub type Slot = [u8; SLOT_BYTES];

/// Merges the slot of some ranks with that of the ranks which directly follow them.
pub type Merge<'a> = dyn Fn(&Slot, &Slot) -> Slot + 'a;

/// The ranks of one solve, and messages between them.
///
/// [`Mpi`](crate::Mpi) implements this trait. Implement it yourself to solve over another transport.
/// All calls come from the thread that started the solve. No call can fail: as in MPI, a broken
/// transport should end the job.
///
/// Only six methods are required. The other collectives have defaults that are built on those, and
/// are worth overriding where the transport has faster ones of its own. The solver gives none of
/// those a buffer of more than a gibibyte, so their counts fit in 32 bits.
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

    /// Replaces the first rank's values by their sums over the ranks, as `MPI_Reduce` does. The
    /// other ranks' values may be overwritten too. All ranks call it together.
    fn sum_at_first(&self, values: &mut [f64]) {
        self.all_sum(values);
    }

    /// Replaces every rank's bytes by the first rank's, as `MPI_Bcast` does. All ranks call it
    /// together, with buffers of one length.
    fn broadcast_from_first(&self, bytes: &mut [u8]) {
        // In each round, the ranks that have the bytes send them to as many that do not.
        let rank = self.rank();
        let mut informed = 1;
        while informed < self.size() {
            if rank < informed && rank + informed < self.size() {
                self.send(rank + informed, tag::COLLECTIVE, bytes);
            } else if (informed..2 * informed).contains(&rank) {
                let mut received = Vec::new();
                self.receive(rank - informed, tag::COLLECTIVE, &mut received);
                bytes.copy_from_slice(&received);
            }
            informed *= 2;
        }
        self.flush();
    }

    /// Joins every rank's bytes in `out`, in rank order, as `MPI_Allgatherv` does. Rank p passes
    /// `counts[p]` bytes. All ranks call it together.
    fn all_gather_into(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        for (range, bytes) in ranges(counts).zip(self.all_gather(own)) {
            out[range].copy_from_slice(&bytes);
        }
    }

    /// Sums `terms` over the ranks, and leaves the next `counts[p]` sums in `out` on each rank p in
    /// turn, as `MPI_Reduce_scatter` does. All ranks call it together.
    fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        let mut sums = terms.to_vec();
        self.all_sum(&mut sums);
        let start: usize = counts[..self.rank()].iter().sum();
        out.copy_from_slice(&sums[start..][..out.len()]);
    }

    /// Sends the next `send_counts[p]` bytes of `parts` to each rank p in turn, and joins the
    /// `receive_counts[p]` bytes from each in `out`, as `MPI_Alltoallv` does. All ranks call it
    /// together.
    fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let mut own_part: &[u8] = &[];
        for (rank, range) in ranges(send_counts).enumerate() {
            if rank == self.rank() {
                own_part = &parts[range];
            } else if !range.is_empty() {
                self.send(rank, tag::COLLECTIVE, &parts[range]);
            }
        }
        let mut bytes = Vec::new();
        for (rank, range) in ranges(receive_counts).enumerate() {
            if rank == self.rank() {
                out[range].copy_from_slice(own_part);
            } else if !range.is_empty() {
                self.receive(rank, tag::COLLECTIVE, &mut bytes);
                out[range].copy_from_slice(&bytes);
            }
        }
        self.flush();
    }

    /// Returns a new communicator over `members`, as `MPI_Comm_split` does. All ranks call it
    /// together, each with the increasing list of the ranks in its own group. The default is
    /// `None`, and the solver then builds a group's collectives from messages.
    fn split(&self, members: &[usize]) -> Option<Box<dyn Communicator + '_>> {
        let _ = members;
        None
    }

    /// Returns a new communicator over the same ranks, on which this rank will exchange messages
    /// only with `neighbors`. The default is `None`, for a transport that has no use for that
    /// knowledge. All ranks call it together.
    fn with_neighbors(&self, neighbors: &[usize]) -> Option<Box<dyn Communicator>> {
        let _ = neighbors;
        None
    }

    /// Merges every rank's slot in rank order, as `MPI_Allreduce` does with a user's operation, and
    /// returns the same bytes on each. The default is `None`, for a transport that cannot do this
    /// faster than messages would. All ranks call it together.
    #[doc(hidden)]
    fn all_merge(&self, own: &Slot, merge: &Merge) -> Option<Slot> {
        let _ = (own, merge);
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

    fn all_gather_into(&self, own: &[u8], _: &[usize], out: &mut [u8]) {
        out.copy_from_slice(own);
    }

    fn sum_scatter(&self, terms: &[f64], _: &[usize], out: &mut [f64]) {
        out.copy_from_slice(terms);
    }
}
