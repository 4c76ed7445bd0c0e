//! MPI as a transport. MPI ends the job on any error, so return codes need no check.
//!
//! MPI counts in 32 bits, so a message travels as a series of pieces. The first piece that is not
//! full, even an empty one, is the last. Nearly every message is a single piece.

mod collectives;
mod request;

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::mem::MaybeUninit;

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::ffi;
use mpi::raw::{AsRaw, FromRaw};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{Communicator as _, CommunicatorCollectives, Equivalence, Source};

use super::Communicator;
use request::{Envelope, PendingReceive, PendingSend};

/// The size of a full piece of a message, a gather or a sum.
const PIECE_BYTES: usize = 1 << 30;

/// A [`Communicator`] on a copy of an MPI communicator, so that its messages never meet the
/// caller's. The caller starts MPI, with at least `Threading::Funneled` unless the solve has one
/// thread, and drops this before MPI ends.
pub struct Mpi {
    /// The pieces that are being sent, oldest first.
    sends: RefCell<VecDeque<PendingSend>>,
    /// The receives that have been posted and not yet waited for.
    receives: RefCell<HashMap<Envelope, PendingReceive>>,
    /// Buffers for later posted receives, so that a step need not allocate.
    spare_receive_buffers: RefCell<Vec<Vec<u8>>>,
    /// A copy of what this rank adds to a sum, because rsmpi cannot sum in place.
    terms: RefCell<Vec<f64>>,
    piece_bytes: usize,
    /// This field is the last, so that it is dropped after the requests that use it.
    communicator: SimpleCommunicator,
}

fn to_int(number: usize) -> i32 {
    i32::try_from(number).expect("ranks, tags and pieces are counted in 32 bits")
}

impl Mpi {
    /// Copies the communicator. All of its ranks call this together.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Self {
        Self::owning(communicator.duplicate(), PIECE_BYTES)
    }

    pub(crate) fn owning(communicator: SimpleCommunicator, piece_bytes: usize) -> Self {
        Self {
            sends: RefCell::default(),
            receives: RefCell::default(),
            spare_receive_buffers: RefCell::default(),
            terms: RefCell::default(),
            piece_bytes,
            communicator,
        }
    }

    /// Returns the buffer of the oldest send if that has completed, and otherwise a new buffer.
    fn send_buffer(&self) -> Vec<u8> {
        let mut sends = self.sends.borrow_mut();
        let Some(buffer) = sends.front_mut().and_then(PendingSend::take_buffer_if_complete) else {
            return Vec::new();
        };
        sends.pop_front();
        buffer
    }

    fn send_piece(&self, to: Envelope, piece: &[u8]) {
        let mut buffer = self.send_buffer();
        piece.clone_into(&mut buffer);
        self.sends.borrow_mut().push_back(PendingSend::start(&self.communicator, to, buffer));
    }

    /// Waits for a piece that has no posted receive, appends it to `bytes`, and returns its size.
    fn append_piece(&self, from: Envelope, bytes: &mut Vec<u8>) -> usize {
        let sender = self.communicator.process_at_rank(to_int(from.rank));
        let (message, status) = sender.matched_probe_with_tag(to_int(from.tag));
        let size = status.count(u8::equivalent_datatype()) as usize;
        let start = bytes.len();
        bytes.resize(start + size, 0);
        message.matched_receive_into(&mut bytes[start..]);
        size
    }

    /// Appends every rank's `piece` to that rank's entry of `gathered`. All ranks know the `sizes`
    /// of all the pieces.
    fn gather_pieces(&self, piece: &[u8], sizes: &[usize], gathered: &mut [Vec<u8>]) {
        let counts: Vec<_> = sizes.iter().copied().map(to_int).collect();
        let mut offsets = Vec::with_capacity(sizes.len());
        let mut total = 0;
        for size in sizes {
            offsets.push(to_int(total));
            total += size;
        }
        let mut joined = vec![0_u8; total];
        let mut partition = PartitionMut::new(&mut joined[..], &counts[..], &offsets[..]);
        self.communicator.all_gather_varcount_into(piece, &mut partition);
        for (rank, bytes) in gathered.iter_mut().enumerate() {
            bytes.extend_from_slice(&joined[offsets[rank] as usize..][..sizes[rank]]);
        }
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.communicator.rank() as usize
    }

    fn size(&self) -> usize {
        self.communicator.size() as usize
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        let full_pieces = bytes.chunks_exact(self.piece_bytes);
        let last_piece = full_pieces.remainder();
        for piece in full_pieces.chain([last_piece]) {
            self.send_piece(Envelope { rank, tag }, piece);
        }
    }

    /// Calls `MPI_Irecv` for the first gibibyte of the message, which is nearly always all of it.
    /// Only that piece can tell whether more will follow.
    fn post_receive(&self, rank: usize, tag: usize, max_bytes: usize) {
        let from = Envelope { rank, tag };
        let mut receives = self.receives.borrow_mut();
        assert!(!receives.contains_key(&from), "a receive with this rank and tag is still posted");
        let buffer = self.spare_receive_buffers.borrow_mut().pop().unwrap_or_default();
        let max_bytes = max_bytes.min(self.piece_bytes);
        receives.insert(from, PendingReceive::post(&self.communicator, from, buffer, max_bytes));
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        let from = Envelope { rank, tag };
        let posted = self.receives.borrow_mut().remove(&from);
        let mut piece_size = match posted {
            Some(posted) => {
                // Trading buffers with the caller saves a copy of the message.
                let spare = std::mem::replace(bytes, posted.wait());
                self.spare_receive_buffers.borrow_mut().push(spare);
                bytes.len()
            }
            None => {
                bytes.clear();
                self.append_piece(from, bytes)
            }
        };
        while piece_size == self.piece_bytes {
            piece_size = self.append_piece(from, bytes);
        }
    }

    fn flush(&self) {
        // Dropping a send waits for it to complete.
        self.sends.borrow_mut().clear();
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut lengths = vec![0_u64; self.size()];
        self.communicator.all_gather_into(&(bytes.len() as u64), &mut lengths[..]);
        let longest = lengths.iter().copied().max().unwrap_or(0) as usize;

        // The pieces of all ranks arrive in one buffer, so they share the size of a full piece.
        let bytes_per_rank = self.piece_bytes.div_ceil(self.size());
        let mut gathered = vec![Vec::new(); self.size()];
        for start in (0..longest).step_by(bytes_per_rank) {
            let piece_of = |length: usize| length.min(start)..length.min(start + bytes_per_rank);
            let sizes: Vec<_> =
                lengths.iter().map(|&length| piece_of(length as usize).len()).collect();
            self.gather_pieces(&bytes[piece_of(bytes.len())], &sizes, &mut gathered);
        }
        gathered
    }

    fn all_sum(&self, values: &mut [f64]) {
        let mut terms = self.terms.borrow_mut();
        for piece in values.chunks_mut(self.piece_bytes / size_of::<f64>()) {
            (*piece).clone_into(&mut terms);
            self.communicator.all_reduce_into(&terms[..], piece, SystemOperation::sum());
        }
    }

    fn all_gather_into(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        if out.len() <= self.piece_bytes {
            self.gather_at_once(own, counts, out);
        } else {
            self.gather_in_pieces(own, counts, out);
        }
    }

    fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        if size_of_val(terms) <= self.piece_bytes {
            self.sum_scatter_at_once(terms, counts, out);
        } else {
            self.sum_scatter_in_pieces(terms, counts, out);
        }
    }

    fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        if send_counts.iter().chain(receive_counts).any(|&count| self.is_long_part(count)) {
            self.all_to_all_with_long_parts(parts, send_counts, receive_counts, out);
        } else {
            self.all_to_all_at_once(parts, send_counts, receive_counts, out);
        }
    }

    fn split(&self, members: &[usize]) -> Option<Box<dyn Communicator + '_>> {
        let group = self.communicator.split_by_color(Color::with_value(to_int(members[0])))?;
        Some(Box::new(Self::owning(group, self.piece_bytes)))
    }

    /// Makes a distributed-graph communicator.
    fn with_neighbors(&self, neighbors: &[usize]) -> Option<Box<dyn Communicator>> {
        let neighbors: Vec<_> = neighbors.iter().copied().map(to_int).collect();
        let degree = to_int(neighbors.len());
        // Ranks keep their numbers, which have already decided the blocks that they hold.
        let reorder = 0;
        let mut handle = MaybeUninit::uninit();
        // SAFETY: rsmpi has no wrapper for this call. `neighbors` holds `degree` ranks, which are
        // both the sources and the destinations, and the relation is symmetric as MPI requires.
        // The call fills `handle` with a new intra-communicator, which nothing else owns.
        let graph = unsafe {
            ffi::MPI_Dist_graph_create_adjacent(
                self.communicator.as_raw(),
                degree,
                neighbors.as_ptr(),
                ffi::RSMPI_UNWEIGHTED(),
                degree,
                neighbors.as_ptr(),
                ffi::RSMPI_UNWEIGHTED(),
                ffi::RSMPI_INFO_NULL,
                reorder,
                handle.as_mut_ptr(),
            );
            SimpleCommunicator::from_raw(handle.assume_init())
        };
        Some(Box::new(Self::owning(graph, self.piece_bytes)))
    }

    fn raw(&self) -> Option<ffi::MPI_Comm> {
        Some(self.communicator.as_raw())
    }
}
