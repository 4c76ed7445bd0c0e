//! MPI as a transport. MPI ends the job on any error, so return codes need no check.
//!
//! MPI counts in 32 bits, so a message travels as a series of pieces. The first piece that is not
//! full, even an empty one, is the last. Nearly every message is a single piece.

mod in_place;
mod merging;
mod request;

use std::cell::{OnceCell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::ffi::c_void;
use std::mem::MaybeUninit;

use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::ffi;
use mpi::raw::{AsRaw, FromRaw};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{Communicator as _, CommunicatorCollectives, Equivalence, Root, Source};

use super::Communicator;
use super::communicator::{Merge, Slot};
use super::parts::ranges;
use super::portions::{MAX_BUFFER_BYTES, Portioned};
use in_place::in_place_marker;
use merging::Merging;
use request::{Envelope, PendingReceive, PendingSend};

/// The most memory that a communicator keeps in the buffers of completed sends.
const MAX_SPARE_SEND_BYTES: usize = 4 << 20;
/// The room that each rank has in the first round of a gather, for its length and then its bytes.
const RECORD_BYTES: usize = 64;
const LENGTH_BYTES: usize = size_of::<usize>();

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
    /// Buffers of completed sends, so that later ones need not allocate.
    spare_send_buffers: RefCell<Vec<Vec<u8>>>,
    /// The size of a full piece of a message, a gather or a sum.
    piece_bytes: usize,
    /// The address that `MPI_IN_PLACE` stands for, if it is known.
    in_place: Option<usize>,
    /// This is made on first use.
    merging: OnceCell<Merging>,
    rank: usize,
    size: usize,
    /// This field is the last, so that it is dropped after the requests that use it.
    communicator: SimpleCommunicator,
}

fn to_int(number: usize) -> i32 {
    i32::try_from(number).expect("ranks, tags and pieces are counted in 32 bits")
}

/// Rust may give an empty slice of bytes the address 1, which Open MPI takes for `MPI_IN_PLACE`.
/// This returns an equal slice that points at real memory.
fn with_real_address(bytes: &[u8]) -> &[u8] {
    static SPARE: [u8; 1] = [0];
    if bytes.is_empty() { &SPARE[..0] } else { bytes }
}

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
    /// Copies the communicator. All of its ranks call this together.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Self {
        Self::owning(communicator.duplicate(), MAX_BUFFER_BYTES)
    }

    pub(crate) fn owning(communicator: SimpleCommunicator, piece_bytes: usize) -> Self {
        Self {
            sends: RefCell::default(),
            receives: RefCell::default(),
            spare_receive_buffers: RefCell::default(),
            spare_send_buffers: RefCell::default(),
            piece_bytes,
            in_place: in_place_marker(),
            merging: OnceCell::new(),
            rank: communicator.rank() as usize,
            size: communicator.size() as usize,
            communicator,
        }
    }

    /// Returns a spare buffer, or that of the oldest send if it has completed, or else a new one.
    fn send_buffer(&self) -> Vec<u8> {
        if let Some(spare) = self.spare_send_buffers.borrow_mut().pop() {
            return spare;
        }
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

    /// Returns what MPI should read when it replaces `values` by sums. That is `MPI_IN_PLACE` if
    /// possible, and otherwise the address of `copy`, to which the values are copied.
    fn terms_for(&self, values: &[f64], copy: &mut Vec<f64>) -> *const c_void {
        if let Some(marker) = self.in_place {
            return std::ptr::without_provenance(marker);
        }
        values.clone_into(copy);
        copy.as_ptr().cast()
    }

    /// Waits for a piece that has no posted receive, puts it in place of `bytes[start..]`, and
    /// returns its size.
    fn receive_piece(&self, from: Envelope, bytes: &mut Vec<u8>, start: usize) -> usize {
        let sender = self.communicator.process_at_rank(to_int(from.rank));
        let (message, status) = sender.matched_probe_with_tag(to_int(from.tag));
        let size = status.count(u8::equivalent_datatype()) as usize;
        bytes.resize(start + size, 0);
        message.matched_receive_into(&mut bytes[start..]);
        size
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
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
            None => self.receive_piece(from, bytes, 0),
        };
        while piece_size == self.piece_bytes {
            piece_size = self.receive_piece(from, bytes, bytes.len());
        }
    }

    fn flush(&self) {
        let mut spares = self.spare_send_buffers.borrow_mut();
        let mut spare_bytes: usize = spares.iter().map(Vec::capacity).sum();
        for send in self.sends.borrow_mut().drain(..) {
            let buffer = send.wait();
            if spare_bytes + buffer.capacity() <= MAX_SPARE_SEND_BYTES {
                spare_bytes += buffer.capacity();
                spares.push(buffer);
            }
        }
    }

    /// Short messages travel with their lengths, so that most gathers are one call of MPI.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let room = RECORD_BYTES - LENGTH_BYTES;
        let mut own_record = [0; RECORD_BYTES];
        own_record[..LENGTH_BYTES].copy_from_slice(&bytes.len().to_ne_bytes());
        if bytes.len() <= room {
            own_record[LENGTH_BYTES..][..bytes.len()].copy_from_slice(bytes);
        }
        let mut records = vec![[0; RECORD_BYTES]; self.size];
        self.communicator.all_gather_into(&own_record[..], records.as_flattened_mut());

        let length_in = |record: &[u8; RECORD_BYTES]| {
            usize::from_ne_bytes(*record.first_chunk().expect("a record starts with a length"))
        };
        let lengths = Vec::from_iter(records.iter().map(length_in));
        if lengths.iter().all(|&length| length <= room) {
            let bytes_in =
                |record: &[u8; RECORD_BYTES]| record[LENGTH_BYTES..][..length_in(record)].to_vec();
            return records.iter().map(bytes_in).collect();
        }
        let mut joined = vec![0; lengths.iter().sum()];
        Portioned::with_limit(self, self.piece_bytes).all_gather_into(bytes, &lengths, &mut joined);
        ranges(&lengths).map(|range| joined[range].to_vec()).collect()
    }

    fn all_sum(&self, values: &mut [f64]) {
        let mut copy = Vec::new();
        for piece in values.chunks_mut(self.piece_bytes / size_of::<f64>()) {
            // SAFETY: rsmpi cannot sum in place. The count is the length of the piece, and of its
            // copy if there is one.
            unsafe {
                ffi::MPI_Allreduce(
                    self.terms_for(piece, &mut copy),
                    piece.as_mut_ptr().cast(),
                    to_int(piece.len()),
                    ffi::RSMPI_DOUBLE,
                    ffi::RSMPI_SUM,
                    self.communicator.as_raw(),
                );
            }
        }
    }

    fn sum_at_first(&self, values: &mut [f64]) {
        if self.rank > 0 {
            let root = self.communicator.process_at_rank(0);
            return root.reduce_into(&*values, SystemOperation::sum());
        }
        let mut copy = Vec::new();
        // SAFETY: rsmpi cannot sum in place. The count is the length of the values, and of their
        // copy if there is one.
        unsafe {
            ffi::MPI_Reduce(
                self.terms_for(values, &mut copy),
                values.as_mut_ptr().cast(),
                to_int(values.len()),
                ffi::RSMPI_DOUBLE,
                ffi::RSMPI_SUM,
                0,
                self.communicator.as_raw(),
            );
        }
    }

    fn broadcast_from_first(&self, bytes: &mut [u8]) {
        self.communicator.process_at_rank(0).broadcast_into(bytes);
    }

    fn all_gather_into(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        let Layout { counts, offsets } = Layout::new(counts);
        let mut out = PartitionMut::new(out, counts, offsets);
        self.communicator.all_gather_varcount_into(with_real_address(own), &mut out);
    }

    fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        assert_eq!(counts.len(), self.size);
        assert_eq!(counts.iter().sum::<usize>(), terms.len());
        assert_eq!(counts[self.rank], out.len());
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

    fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let sent = Layout::new(send_counts);
        let received = Layout::new(receive_counts);
        let parts = Partition::new(with_real_address(parts), sent.counts, sent.offsets);
        // An empty buffer for the result needs a real address too.
        let mut spare = [0];
        let out = if out.is_empty() { &mut spare[..0] } else { out };
        let mut out = PartitionMut::new(out, received.counts, received.offsets);
        self.communicator.all_to_all_varcount_into(&parts, &mut out);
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

    fn all_merge(&self, own: &Slot, merge: &Merge) -> Option<Slot> {
        Some(self.merging.get_or_init(Merging::new).all_merge(&self.communicator, own, merge))
    }

    fn raw(&self) -> Option<ffi::MPI_Comm> {
        Some(self.communicator.as_raw())
    }
}
