//! MPI as a transport. MPI ends the job on any error, so return codes need no check.
//!
//! rsmpi has no graph communicator, and ties each request to a lexical scope. Here a request is
//! owned together with its buffer instead, so that the buffer can serve again at the next step.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem::MaybeUninit;

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::ffi;
use mpi::raw::{AsRaw, FromRaw};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Source};

use super::Communicator;

/// MPI counts in 32 bits, so longer messages and sums go in pieces of this many bytes.
const PIECE: usize = 1 << 30;

/// A [`Communicator`] on a copy of an MPI communicator, so that its messages never meet the
/// caller's. The caller starts MPI, with at least `Threading::Funneled` unless the solve has one
/// thread, and drops this before MPI ends.
pub struct Mpi {
    all: SimpleCommunicator,
    piece: usize,
    /// Messages on their way, oldest first.
    sending: RefCell<VecDeque<(ffi::MPI_Request, Vec<u8>)>>,
    /// What this rank adds to a sum, which rsmpi cannot take in place.
    terms: RefCell<Vec<f64>>,
}

fn count(number: usize) -> i32 {
    i32::try_from(number).expect("ranks, tags and pieces are counted in 32 bits")
}

impl Mpi {
    /// All ranks of the communicator call it together.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Self {
        Self::owning(communicator.duplicate(), PIECE)
    }

    pub(crate) fn owning(all: SimpleCommunicator, piece: usize) -> Self {
        Self { all, piece, sending: RefCell::default(), terms: RefCell::default() }
    }

    /// The buffer of the oldest message, if that has left.
    fn spare_buffer(&self) -> Option<Vec<u8>> {
        let (mut sending, mut has_left) = (self.sending.borrow_mut(), 0);
        // SAFETY: the request is live, and is dropped below if this completes it.
        unsafe {
            ffi::MPI_Test(&mut sending.front_mut()?.0, &mut has_left, ffi::RSMPI_STATUS_IGNORE)
        };
        (has_left != 0).then(|| sending.pop_front()).flatten().map(|(_, buffer)| buffer)
    }

    fn send_piece(&self, rank: usize, tag: usize, bytes: &[u8]) {
        let (mut buffer, mut request) =
            (self.spare_buffer().unwrap_or_default(), MaybeUninit::uninit());
        bytes.clone_into(&mut buffer);
        // SAFETY: the buffer is kept, unchanged, beside the request until that has completed.
        let request = unsafe {
            ffi::MPI_Isend(
                buffer.as_ptr().cast(),
                count(buffer.len()),
                ffi::RSMPI_UINT8_T,
                count(rank),
                count(tag),
                self.all.as_raw(),
                request.as_mut_ptr(),
            );
            request.assume_init()
        };
        self.sending.borrow_mut().push_back((request, buffer));
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.all.rank() as usize
    }

    fn size(&self) -> usize {
        self.all.size() as usize
    }

    /// A piece that is not full, even an empty one, is the last.
    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        let pieces = bytes.chunks_exact(self.piece);
        let last = pieces.remainder();
        pieces.chain([last]).for_each(|piece| self.send_piece(rank, tag, piece));
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        let (sender, mut filled) = (self.all.process_at_rank(count(rank)), 0);
        loop {
            let (message, status) = sender.matched_probe_with_tag(count(tag));
            let length = status.count(<u8 as mpi::traits::Equivalence>::equivalent_datatype());
            bytes.resize(filled + length as usize, 0);
            message.matched_receive_into(&mut bytes[filled..]);
            filled = bytes.len();
            if (length as usize) < self.piece {
                return;
            }
        }
    }

    fn flush(&self) {
        for (mut request, _buffer) in self.sending.take() {
            // SAFETY: the request is live, and its buffer is freed only after this returns.
            unsafe { ffi::MPI_Wait(&mut request, ffi::RSMPI_STATUS_IGNORE) };
        }
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut lengths = vec![0_u64; self.size()];
        self.all.all_gather_into(&(bytes.len() as u64), &mut lengths[..]);
        let (mut gathered, share) =
            (vec![Vec::new(); self.size()], self.piece.div_ceil(self.size()));
        for start in (0..lengths.iter().copied().max().unwrap_or(0) as usize).step_by(share) {
            let part = |length: usize| start.min(length)..length.min(start + share);
            let counts: Vec<_> =
                lengths.iter().map(|&length| count(part(length as usize).len())).collect();
            let places: Vec<_> = (counts.iter())
                .scan(0, |next, count| Some(std::mem::replace(next, *next + count)))
                .collect();
            let mut joined = vec![0_u8; counts.iter().sum::<i32>() as usize];
            self.all.all_gather_varcount_into(
                &bytes[part(bytes.len())],
                &mut PartitionMut::new(&mut joined[..], &counts[..], &places[..]),
            );
            for ((own, place), count) in gathered.iter_mut().zip(places).zip(counts) {
                own.extend_from_slice(&joined[place as usize..][..count as usize]);
            }
        }
        gathered
    }

    fn all_sum(&self, values: &mut [f64]) {
        let mut terms = self.terms.borrow_mut();
        for values in values.chunks_mut(self.piece / size_of::<f64>()) {
            (*values).clone_into(&mut terms);
            self.all.all_reduce_into(&terms[..], values, SystemOperation::sum());
        }
    }

    /// A distributed-graph communicator.
    fn with_neighbors(&self, neighbors: &[usize]) -> Option<Box<dyn Communicator>> {
        let neighbors: Vec<_> = neighbors.iter().copied().map(count).collect();
        let (degree, list) = (count(neighbors.len()), neighbors.as_ptr());
        let mut handle = MaybeUninit::uninit();
        // SAFETY: `list` holds `degree` ranks, and the relation is symmetric as MPI requires.
        // The call fills `handle` with a new intra-communicator, which nothing else owns.
        let graph = unsafe {
            let (unweighted, info) = (ffi::RSMPI_UNWEIGHTED(), ffi::RSMPI_INFO_NULL);
            // Ranks keep their numbers, which have already decided the blocks that they hold.
            let reorder = 0;
            ffi::MPI_Dist_graph_create_adjacent(
                self.all.as_raw(),
                degree,
                list,
                unweighted,
                degree,
                list,
                unweighted,
                info,
                reorder,
                handle.as_mut_ptr(),
            );
            SimpleCommunicator::from_raw(handle.assume_init())
        };
        Some(Box::new(Self::owning(graph, self.piece)))
    }

    fn raw(&self) -> Option<ffi::MPI_Comm> {
        Some(self.all.as_raw())
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        self.flush();
    }
}
