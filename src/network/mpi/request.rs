//! Nonblocking sends and receives that own their buffers.
//!
//! rsmpi ties each request to a lexical scope, but these requests must outlive the call that starts
//! them. Each type here keeps its buffer until MPI has finished with it, even when it is dropped.

use std::mem::MaybeUninit;

use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;

use super::to_int;

/// The rank at the other end of a message, and the message's tag.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Envelope {
    pub rank: usize,
    pub tag: usize,
}

/// A send that has been started. Dropping it waits for it to complete.
pub struct PendingSend {
    request: ffi::MPI_Request,
    buffer: Vec<u8>,
    is_complete: bool,
}

impl PendingSend {
    /// Starts sending all of `buffer`, with `MPI_Isend`.
    pub fn start(communicator: &SimpleCommunicator, to: Envelope, buffer: Vec<u8>) -> Self {
        let mut request = MaybeUninit::uninit();
        // SAFETY: the call fills in the request. The buffer stays beside it, unchanged, until the
        // send has completed.
        let request = unsafe {
            ffi::MPI_Isend(
                buffer.as_ptr().cast(),
                to_int(buffer.len()),
                ffi::RSMPI_UINT8_T,
                to_int(to.rank),
                to_int(to.tag),
                communicator.as_raw(),
                request.as_mut_ptr(),
            );
            request.assume_init()
        };
        Self { request, buffer, is_complete: false }
    }

    /// Waits for the send to complete, and gives the buffer back.
    pub fn wait(mut self) -> Vec<u8> {
        self.complete();
        std::mem::take(&mut self.buffer)
    }

    fn complete(&mut self) {
        if !self.is_complete {
            // SAFETY: the request is active, and its buffer is still here.
            unsafe { ffi::MPI_Wait(&mut self.request, ffi::RSMPI_STATUS_IGNORE) };
            self.is_complete = true;
        }
    }

    /// Gives the buffer back if the send has completed. It never waits.
    pub fn take_buffer_if_complete(&mut self) -> Option<Vec<u8>> {
        let mut is_complete = 0;
        // SAFETY: the request is either active, or null after an earlier completion.
        unsafe { ffi::MPI_Test(&mut self.request, &mut is_complete, ffi::RSMPI_STATUS_IGNORE) };
        self.is_complete = is_complete != 0;
        self.is_complete.then(|| std::mem::take(&mut self.buffer))
    }
}

impl Drop for PendingSend {
    fn drop(&mut self) {
        self.complete();
    }
}

/// A receive that has been posted. Dropping it without a wait, as a panic does, cancels it.
pub struct PendingReceive {
    /// This is `None` once the receive has been waited for.
    request: Option<ffi::MPI_Request>,
    /// An empty vector, into whose spare capacity MPI writes.
    buffer: Vec<u8>,
}

impl PendingReceive {
    /// Posts a receive of at most `max_bytes` with `MPI_Irecv`, using the memory of `buffer`.
    pub fn post(
        communicator: &SimpleCommunicator,
        from: Envelope,
        mut buffer: Vec<u8>,
        max_bytes: usize,
    ) -> Self {
        buffer.clear();
        buffer.reserve_exact(max_bytes);
        let mut request = MaybeUninit::uninit();
        // SAFETY: the call fills in the request. The buffer has room for `max_bytes`, and nothing
        // else touches it until the receive has completed or been cancelled.
        let request = unsafe {
            ffi::MPI_Irecv(
                buffer.as_mut_ptr().cast(),
                to_int(max_bytes),
                ffi::RSMPI_UINT8_T,
                to_int(from.rank),
                to_int(from.tag),
                communicator.as_raw(),
                request.as_mut_ptr(),
            );
            request.assume_init()
        };
        Self { request: Some(request), buffer }
    }

    /// Waits for the message, and returns the buffer that now holds it.
    pub fn wait(mut self) -> Vec<u8> {
        let mut request = self.request.take().expect("only a wait takes the request");
        let mut status = MaybeUninit::uninit();
        let mut size = 0;
        // SAFETY: the request is active, and the wait fills in the status. By then MPI has written
        // `size` bytes to the buffer, which are no more than it was given room for.
        unsafe {
            ffi::MPI_Wait(&mut request, status.as_mut_ptr());
            ffi::MPI_Get_count(status.as_ptr(), ffi::RSMPI_UINT8_T, &mut size);
            self.buffer.set_len(size as usize);
        }
        std::mem::take(&mut self.buffer)
    }
}

impl Drop for PendingReceive {
    fn drop(&mut self) {
        if let Some(request) = &mut self.request {
            // SAFETY: the request is active. After the wait, MPI no longer writes to the buffer.
            unsafe {
                ffi::MPI_Cancel(request);
                ffi::MPI_Wait(request, ffi::RSMPI_STATUS_IGNORE);
            }
        }
    }
}
