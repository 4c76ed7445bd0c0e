//! MPI's collectives over parts of different lengths.
//!
//! Each is one call of MPI if its buffers fit in a piece. Longer ones are beyond MPI's counts and
//! offsets of 32 bits, and take several calls.

use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Root};

use super::{Mpi, to_int};
use crate::network::parts::ranges;
use crate::network::{Communicator, tag};

/// The lengths and the starts of the parts of a buffer, as MPI takes them.
struct Layout {
    counts: Vec<i32>,
    offsets: Vec<i32>,
}

impl Layout {
    fn new(counts: &[usize]) -> Self {
        Self {
            counts: counts.iter().copied().map(to_int).collect(),
            offsets: ranges(counts).map(|range| to_int(range.start)).collect(),
        }
    }
}

impl Mpi {
    /// Calls `MPI_Allgatherv`.
    pub(super) fn gather_at_once(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        let Layout { counts, offsets } = Layout::new(counts);
        let mut out = PartitionMut::new(out, counts, offsets);
        self.communicator.all_gather_varcount_into(own, &mut out);
    }

    /// Lets each rank in turn broadcast its part.
    pub(super) fn gather_in_pieces(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        for (rank, range) in ranges(counts).enumerate() {
            let part = &mut out[range];
            if rank == Communicator::rank(self) {
                part.copy_from_slice(own);
            }
            for piece in part.chunks_mut(self.piece_bytes) {
                self.communicator.process_at_rank(to_int(rank)).broadcast_into(piece);
            }
        }
    }

    /// Calls `MPI_Reduce_scatter`.
    pub(super) fn sum_scatter_at_once(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        assert_eq!(counts.len(), Communicator::size(self));
        assert_eq!(counts.iter().sum::<usize>(), terms.len());
        assert_eq!(counts[Communicator::rank(self)], out.len());
        if terms.is_empty() {
            return;
        }
        let counts = Vec::from_iter(counts.iter().copied().map(to_int));
        // SAFETY: rsmpi has no wrapper for this call. The assertions above show that there is a
        // count for each rank, and that both buffers are as long as the counts say.
        unsafe {
            ffi::MPI_Reduce_scatter(
                terms.as_ptr().cast(),
                out.as_mut_ptr().cast(),
                counts.as_ptr(),
                ffi::RSMPI_DOUBLE,
                ffi::RSMPI_SUM,
                self.communicator.as_raw(),
            );
        }
    }

    /// Sums the part of each rank in turn at that rank.
    pub(super) fn sum_scatter_in_pieces(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        let piece_length = self.piece_bytes / size_of::<f64>();
        for (rank, range) in ranges(counts).enumerate() {
            let root = self.communicator.process_at_rank(to_int(rank));
            let pieces = terms[range].chunks(piece_length);
            if rank == Communicator::rank(self) {
                for (piece, sums) in pieces.zip(out.chunks_mut(piece_length)) {
                    root.reduce_into_root(piece, sums, SystemOperation::sum());
                }
            } else {
                for piece in pieces {
                    root.reduce_into(piece, SystemOperation::sum());
                }
            }
        }
    }

    /// True if one part of this size for each rank would not fit in a piece.
    pub(super) fn is_long_part(&self, size: usize) -> bool {
        size > self.piece_bytes / Communicator::size(self)
    }

    /// Calls `MPI_Alltoallv`.
    pub(super) fn all_to_all_at_once(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let sent = Layout::new(send_counts);
        let received = Layout::new(receive_counts);
        let parts = Partition::new(parts, sent.counts, sent.offsets);
        // Two empty slices may have one address, which MPICH takes for overlapping buffers.
        let mut spare = [0];
        let out = if out.is_empty() { &mut spare[..] } else { out };
        let mut out = PartitionMut::new(out, received.counts, received.offsets);
        self.communicator.all_to_all_varcount_into(&parts, &mut out);
    }

    /// Sends the long parts as messages, and leaves only the short ones to `MPI_Alltoallv`. Both
    /// ends of a part know its length, so the ranks need not agree on whether any part is long.
    pub(super) fn all_to_all_with_long_parts(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let mut short_parts = Vec::new();
        for (rank, range) in ranges(send_counts).enumerate() {
            if self.is_long_part(range.len()) {
                self.send(rank, tag::COLLECTIVE, &parts[range]);
            } else {
                short_parts.extend_from_slice(&parts[range]);
            }
        }
        let short_counts = |counts: &[usize]| {
            let if_short = |&count: &usize| if self.is_long_part(count) { 0 } else { count };
            Vec::from_iter(counts.iter().map(if_short))
        };
        let short_sends = short_counts(send_counts);
        let short_receives = short_counts(receive_counts);
        let mut short_out = vec![0; short_receives.iter().sum()];
        self.all_to_all_at_once(&short_parts, &short_sends, &short_receives, &mut short_out);

        let mut message = Vec::new();
        let places = ranges(receive_counts).zip(ranges(&short_receives));
        for (rank, (range, short_range)) in places.enumerate() {
            if self.is_long_part(range.len()) {
                self.receive(rank, tag::COLLECTIVE, &mut message);
                out[range].copy_from_slice(&message);
            } else {
                out[range].copy_from_slice(&short_out[short_range]);
            }
        }
        self.flush();
    }
}
