//! Point-to-point messages on a distributed-graph communicator.
//!
//! rsmpi has no graph communicator, and ties each request to a lexical scope. Here a request is
//! owned together with its buffer instead, so that both can be reused at every step.

use std::collections::BTreeSet;
use std::mem::MaybeUninit;

use mpi::ffi;
use mpi::raw::{AsRaw, FromRaw};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Source};

use super::World;

/// MPI counts are 32-bit.
pub fn count(number: usize) -> i32 {
    i32::try_from(number).expect("a message is longer than MPI allows; use more nodes")
}

/// This rank's connections to the ranks that host neighbours of its nodes. MPI ends the job on
/// any error, so return codes need no check.
pub struct Link(SimpleCommunicator);

impl Link {
    /// Collective.
    pub fn new(world: &World, peers: BTreeSet<usize>) -> Self {
        let all = world.raw_communicator().expect("there are several ranks");
        let peers: Vec<_> = peers.into_iter().map(count).collect();
        let (degree, list) = (count(peers.len()), peers.as_ptr());
        let mut handle = MaybeUninit::uninit();
        // SAFETY: `list` holds `degree` ranks, and the relation is symmetric as MPI requires.
        // The call fills `handle` with a new intra-communicator, which nothing else owns.
        unsafe {
            let (unweighted, info) = (ffi::RSMPI_UNWEIGHTED(), ffi::RSMPI_INFO_NULL);
            // Ranks keep their numbers, which have already decided the blocks that they read.
            let reorder = 0;
            ffi::MPI_Dist_graph_create_adjacent(
                all,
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
            Self(SimpleCommunicator::from_raw(handle.assume_init()))
        }
    }

    /// Starts sending the parcel's bytes.
    pub fn send(&self, parcel: &mut Parcel, rank: usize, tag: usize) {
        assert!(!parcel.incoming);
        let mut request = MaybeUninit::uninit();
        let (bytes, length) = (parcel.bytes.as_ptr().cast(), count(parcel.bytes.len()));
        // SAFETY: the parcel neither changes nor frees its bytes before it has waited for
        // `request`.
        unsafe {
            let (kind, link) = (ffi::RSMPI_UINT8_T, self.0.as_raw());
            ffi::MPI_Isend(
                bytes,
                length,
                kind,
                count(rank),
                count(tag),
                link,
                request.as_mut_ptr(),
            );
            parcel.requests.push(request.assume_init());
        }
    }

    /// Starts receiving at most `longest` bytes into the parcel.
    pub fn expect(&self, parcel: &mut Parcel, longest: usize, rank: usize, tag: usize) {
        let bytes = parcel.bytes();
        bytes.clear();
        bytes.reserve(longest);
        let (bytes, mut request) = (bytes.as_mut_ptr().cast(), MaybeUninit::uninit());
        // SAFETY: the buffer has room for `longest` bytes, and the parcel gives no access to it
        // before it has waited for `request`.
        unsafe {
            let (kind, link) = (ffi::RSMPI_UINT8_T, self.0.as_raw());
            ffi::MPI_Irecv(
                bytes,
                count(longest),
                kind,
                count(rank),
                count(tag),
                link,
                request.as_mut_ptr(),
            );
            parcel.requests.push(request.assume_init());
        }
        parcel.incoming = true;
    }

    /// Waits for a message of any length.
    pub fn receive(&self, rank: usize, tag: usize) -> Vec<u8> {
        self.0.process_at_rank(count(rank)).receive_vec_with_tag(count(tag)).0
    }
}

/// A buffer, and the transfers that are using it.
#[derive(Default)]
pub struct Parcel {
    bytes: Vec<u8>,
    requests: Vec<ffi::MPI_Request>,
    incoming: bool,
}

impl Parcel {
    /// Whether a receive has been started and not yet waited for.
    pub fn is_expected(&self) -> bool {
        self.incoming
    }

    /// Waits for the transfers, and gives the buffer.
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        while let Some(mut request) = self.requests.pop() {
            let (mut status, mut length) = (MaybeUninit::uninit(), 0);
            // SAFETY: the request is live, and waiting fills `status`. A receive has written
            // `length` bytes, within the capacity that `expect` reserved.
            unsafe {
                ffi::MPI_Wait(&mut request, status.as_mut_ptr());
                if self.incoming {
                    ffi::MPI_Get_count(status.as_ptr(), ffi::RSMPI_UINT8_T, &mut length);
                    self.bytes.set_len(length as usize);
                }
            }
        }
        self.incoming = false;
        &mut self.bytes
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.bytes();
    }
}
