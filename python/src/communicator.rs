//! An mpi4py communicator as a transport, through its own methods, so that the wheel links no MPI.
//!
//! Those methods run no bytecode, so a signal cannot raise an exception in the middle of a message.
//!
//! Messages between two ranks travel as raw bytes and are not pickled, so that a receive can be
//! posted into a buffer. MPI counts in 32 bits, so a message is a series of pieces, and the first
//! piece that is not full is the last.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

use dbp_mpi::Communicator;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::attention::Attention;

/// The size of a full piece of a message.
const PIECE_BYTES: usize = 1 << 30;

type Buffer = Py<PyArray1<u8>>;

/// A receive that has been posted and not yet waited for.
struct PendingReceive {
    request: Py<PyAny>,
    buffer: Buffer,
}

pub struct Mpi4py<'a> {
    comm: &'a Py<PyAny>,
    rank: usize,
    size: usize,
    attention: &'a Attention<'a>,
    /// The datatype `MPI.BYTE`.
    byte: Py<PyAny>,
    /// An `MPI.Status`, which every receive fills in to tell the size of its piece.
    status: Py<PyAny>,
    /// The requests of the pieces that are being sent, oldest first. Each keeps its own buffer.
    sends: RefCell<VecDeque<Py<PyAny>>>,
    /// The posted receives, by the sender's rank and the tag.
    receives: RefCell<HashMap<(usize, usize), PendingReceive>>,
    /// Buffers of completed receives, which later ones use again.
    spare_buffers: RefCell<Vec<Buffer>>,
}

/// A call of MPI cannot fail on one rank and leave the others running, so an exception is a panic.
fn expect_success<T>(result: PyResult<T>) -> T {
    result.unwrap_or_else(|error| panic!("MPI failed: {error}"))
}

impl<'a> Mpi4py<'a> {
    pub fn new(comm: &'a Py<PyAny>, attention: &'a Attention) -> Self {
        expect_success(Python::attach(|py| {
            let mpi = py.import("mpi4py.MPI")?;
            Ok(Self {
                comm,
                rank: comm.bind(py).call_method0("Get_rank")?.extract()?,
                size: comm.bind(py).call_method0("Get_size")?.extract()?,
                attention,
                byte: mpi.getattr("BYTE")?.unbind(),
                status: mpi.call_method0("Status")?.unbind(),
                sends: RefCell::default(),
                receives: RefCell::default(),
                spare_buffers: RefCell::default(),
            })
        }))
    }

    /// Lets Python handle its signals, and then runs `task` on the mpi4py communicator.
    fn call<T>(&self, task: impl FnOnce(&Bound<PyAny>) -> PyResult<T>) -> T {
        Python::attach(|py| {
            self.attention.attend(py, None);
            expect_success(task(self.comm.bind(py)))
        })
    }

    /// Frees the buffers of the oldest sends, as far as those have completed.
    fn forget_completed_sends(&self, py: Python) -> PyResult<()> {
        let mut sends = self.sends.borrow_mut();
        while let Some(oldest) = sends.front()
            && oldest.call_method0(py, "Test")?.is_truthy(py)?
        {
            sends.pop_front();
        }
        Ok(())
    }

    /// Calls `Irecv` for a piece of at most `max_bytes`.
    fn post_piece(
        &self,
        comm: &Bound<PyAny>,
        rank: usize,
        tag: usize,
        max_bytes: usize,
    ) -> PyResult<PendingReceive> {
        let py = comm.py();
        let buffer = match self.spare_buffers.borrow_mut().pop() {
            Some(spare) if spare.bind(py).len()? >= max_bytes => spare,
            _ => PyArray1::zeros(py, max_bytes, false).unbind(),
        };
        let request = comm.call_method1("Irecv", ((&buffer, max_bytes, &self.byte), rank, tag))?;
        Ok(PendingReceive { request: request.unbind(), buffer })
    }

    /// Waits for the next piece from `rank`, appends it to `bytes`, and returns its size.
    fn append_piece(
        &self,
        comm: &Bound<PyAny>,
        rank: usize,
        tag: usize,
        bytes: &mut Vec<u8>,
    ) -> PyResult<usize> {
        let py = comm.py();
        let posted = self.receives.borrow_mut().remove(&(rank, tag));
        let PendingReceive { request, buffer } = match posted {
            Some(posted) => posted,
            None => {
                comm.call_method1("Probe", (rank, tag, &self.status))?;
                self.post_piece(comm, rank, tag, self.size_in_status(py)?)?
            }
        };
        request.call_method1(py, "Wait", (&self.status,))?;
        let size = self.size_in_status(py)?;
        bytes.extend_from_slice(&buffer.bind(py).readonly().as_slice()?[..size]);
        self.spare_buffers.borrow_mut().push(buffer);
        Ok(size)
    }

    /// The size of the piece that was last probed or received.
    fn size_in_status(&self, py: Python) -> PyResult<usize> {
        self.status.bind(py).call_method1("Get_count", (&self.byte,))?.extract()
    }
}

impl Communicator for Mpi4py<'_> {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        self.call(|comm| {
            self.forget_completed_sends(comm.py())?;
            let full_pieces = bytes.chunks_exact(PIECE_BYTES);
            let last_piece = full_pieces.remainder();
            for piece in full_pieces.chain([last_piece]) {
                let message = (PyBytes::new(comm.py(), piece), &self.byte);
                let request = comm.call_method1("Isend", (message, rank, tag))?;
                self.sends.borrow_mut().push_back(request.unbind());
            }
            Ok(())
        });
    }

    /// Posts the receive of the first piece. Only that piece can tell whether more will follow.
    fn post_receive(&self, rank: usize, tag: usize, max_bytes: usize) {
        let posted = self.call(|comm| self.post_piece(comm, rank, tag, max_bytes.min(PIECE_BYTES)));
        self.receives.borrow_mut().insert((rank, tag), posted);
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        bytes.clear();
        self.call(|comm| {
            loop {
                let piece_size = self.append_piece(comm, rank, tag, bytes)?;
                if piece_size < PIECE_BYTES {
                    return Ok(());
                }
            }
        });
    }

    fn flush(&self) {
        self.call(|comm| {
            for request in self.sends.take() {
                request.call_method0(comm.py(), "Wait")?;
            }
            Ok(())
        });
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.call(|comm| {
            let all = comm.call_method1("allgather", (PyBytes::new(comm.py(), bytes),))?;
            Ok(all.extract::<Vec<PyBackedBytes>>()?.iter().map(|bytes| bytes.to_vec()).collect())
        })
    }

    fn all_sum(&self, values: &mut [f64]) {
        self.call(|comm| {
            let sums = PyArray1::<f64>::zeros(comm.py(), values.len(), false);
            comm.call_method1("Allreduce", (PyArray1::from_slice(comm.py(), values), &sums))?;
            values.copy_from_slice(sums.readonly().as_slice()?);
            Ok(())
        });
    }
}

/// After a panic the other ranks would wait for ever, so it ends the job.
impl Drop for Mpi4py<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            Python::attach(|py| drop(self.comm.call_method1(py, "Abort", (1,))));
        } else {
            self.flush();
        }
    }
}
