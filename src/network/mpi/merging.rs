//! `MPI_Allreduce` with an operation of the solver's own.

use std::cell::Cell;
use std::ffi::{c_int, c_void};

use mpi::collective::UnsafeUserOperation;
use mpi::datatype::UserDatatype;
use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Equivalence;

use super::to_int;
use crate::network::communicator::{Merge, SLOT_BYTES, Slot};

thread_local! {
    /// The address of the `&Merge` that the running reduction uses. MPI passes an operation no
    /// context, but calls it on the thread that waits in the reduction.
    static MERGE: Cell<*const c_void> = const { Cell::new(std::ptr::null()) };
}

/// What MPI needs to merge slots.
pub struct Merging {
    /// A whole slot is one item, so that MPI never divides it.
    datatype: UserDatatype,
    operation: UnsafeUserOperation,
}

impl Merging {
    pub fn new() -> Self {
        Self {
            datatype: UserDatatype::contiguous(to_int(SLOT_BYTES), &u8::equivalent_datatype()),
            // SAFETY: only `all_merge` uses the operation, and meets the function's conditions.
            operation: unsafe { UnsafeUserOperation::associative(merge_slots) },
        }
    }

    pub fn all_merge(&self, communicator: &SimpleCommunicator, own: &Slot, merge: &Merge) -> Slot {
        let mut merged = [0; SLOT_BYTES];
        MERGE.set((&raw const merge).cast());
        // SAFETY: each buffer is one item of the datatype, and `merge` outlives the call.
        unsafe {
            ffi::MPI_Allreduce(
                own.as_ptr().cast(),
                merged.as_mut_ptr().cast(),
                1,
                self.datatype.as_raw(),
                self.operation.as_raw(),
                communicator.as_raw(),
            );
        }
        MERGE.set(std::ptr::null());
        merged
    }
}

/// Replaces each of the `higher` ranks' slots by its merger with the slot of the `lower` ranks.
///
/// # Safety
/// Both buffers must hold `count` slots, and `MERGE` must be null or point at a live `&Merge`.
unsafe extern "C" fn merge_slots(
    lower: *mut c_void,
    higher: *mut c_void,
    count: *mut c_int,
    _: *mut ffi::MPI_Datatype,
) {
    // SAFETY: these are the function's conditions.
    unsafe {
        let merge =
            MERGE.get().cast::<&Merge>().as_ref().expect("MPI merges on the calling thread");
        for index in 0..*count as usize {
            let higher = higher.cast::<Slot>().add(index);
            *higher = merge(&*lower.cast::<Slot>().add(index), &*higher);
        }
    }
}
