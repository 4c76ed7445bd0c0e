//! An mpi4py communicator as a transport, through its own methods, so that the wheel links no MPI.
//!
//! Only the methods that take buffers are called. They run no bytecode, so a signal cannot raise an
//! exception in the middle of a message. Those that pickle also differ in subclasses, such as `pkl5`'s.
//!
//! Messages between two ranks travel as raw bytes and are not pickled, so that a receive can be
//! posted into a buffer. MPI counts in 32 bits, so a message is a series of pieces, and the first
//! piece that is not full is the last.
//!
//! Collectives work on the solver's own memory, which mpi4py sees only for the length of one call.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

use dbp_mpi::Communicator;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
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
    comm: Py<PyAny>,
    /// True if `comm` was split from another here, and so must be freed here.
    is_split: bool,
    rank: usize,
    size: usize,
    attention: &'a Attention<'a>,
    /// The datatype `MPI.BYTE`.
    byte: Py<PyAny>,
    /// The datatype `MPI.DOUBLE`.
    double: Py<PyAny>,
    /// The constant `MPI.IN_PLACE`.
    in_place: Py<PyAny>,
    /// The function that makes a buffer from an address, a size and whether it is read-only.
    buffer_at: Py<PyAny>,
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
    pub fn new(comm: &Py<PyAny>, attention: &'a Attention) -> Self {
        expect_success(Python::attach(|py| {
            let mpi = py.import("mpi4py.MPI")?;
            // Before version 4, mpi4py called a buffer `memory`.
            let buffer = mpi.getattr("buffer").or_else(|_| mpi.getattr("memory"))?;
            Ok(Self {
                comm: comm.clone_ref(py),
                is_split: false,
                rank: comm.bind(py).call_method0("Get_rank")?.extract()?,
                size: comm.bind(py).call_method0("Get_size")?.extract()?,
                attention,
                byte: mpi.getattr("BYTE")?.unbind(),
                double: mpi.getattr("DOUBLE")?.unbind(),
                in_place: mpi.getattr("IN_PLACE")?.unbind(),
                buffer_at: buffer.getattr("fromaddress")?.unbind(),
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

    /// A buffer through which MPI reads `items`. It must be used before their borrow ends.
    fn to_read<T>(&self, py: Python, items: &[T]) -> PyResult<Py<PyAny>> {
        self.buffer(py, items.as_ptr().expose_provenance(), size_of_val(items), true)
    }

    /// A buffer through which MPI writes `items`. It must be used before their borrow ends.
    fn to_write<T>(&self, py: Python, items: &mut [T]) -> PyResult<Py<PyAny>> {
        self.buffer(py, items.as_mut_ptr().expose_provenance(), size_of_val(items), false)
    }

    fn buffer(
        &self,
        py: Python,
        address: usize,
        size: usize,
        is_read_only: bool,
    ) -> PyResult<Py<PyAny>> {
        if size == 0 {
            // An empty slice may have the address 1, which Open MPI takes for `MPI.IN_PLACE`.
            return Ok(PyArray1::<u8>::zeros(py, 0, false).into_any().unbind());
        }
        self.buffer_at.call1(py, (address, size, is_read_only))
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

    /// Every rank's `length`, in rank order. Collective.
    fn all_lengths(&self, length: usize) -> Vec<usize> {
        let mut lengths = vec![0_u64; self.size];
        self.call(|comm| {
            let own = [length as u64];
            let own = (self.to_read(comm.py(), &own)?, &self.byte);
            let all = (self.to_write(comm.py(), &mut lengths)?, &self.byte);
            comm.call_method1("Allgather", (own, all)).map(drop)
        });
        lengths.into_iter().map(|length| length as usize).collect()
    }

    /// Replaces every rank's bytes by those of the rank `root`. Collective.
    fn broadcast(&self, root: usize, bytes: &mut [u8]) {
        self.call(|comm| {
            for piece in bytes.chunks_mut(PIECE_BYTES) {
                comm.call_method1("Bcast", ((self.to_write(comm.py(), piece)?, &self.byte), root))?;
            }
            Ok(())
        });
    }

    /// Gathers messages of these lengths, when they are too long for one call of MPI. Collective.
    fn broadcast_in_turn(&self, own: &[u8], lengths: &[usize]) -> Vec<Vec<u8>> {
        let message_from = |(rank, &length): (usize, &usize)| {
            let mut bytes = if rank == self.rank { own.to_vec() } else { vec![0; length] };
            self.broadcast(rank, &mut bytes);
            bytes
        };
        lengths.iter().enumerate().map(message_from).collect()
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
        let lengths = self.all_lengths(bytes.len());
        let total = lengths.iter().sum();
        if total > PIECE_BYTES {
            return self.broadcast_in_turn(bytes, &lengths);
        }
        let mut joined = vec![0; total];
        self.all_gather_into(bytes, &lengths, &mut joined);
        let mut rest = joined.into_iter();
        lengths.iter().map(|&length| rest.by_ref().take(length).collect()).collect()
    }

    fn all_sum(&self, values: &mut [f64]) {
        self.call(|comm| {
            for piece in values.chunks_mut(PIECE_BYTES / size_of::<f64>()) {
                let sums = (self.to_write(comm.py(), piece)?, &self.double);
                comm.call_method1("Allreduce", (&self.in_place, sums))?;
            }
            Ok(())
        });
    }

    fn sum_at_first(&self, values: &mut [f64]) {
        self.call(|comm| {
            let values = (self.to_write(comm.py(), values)?, &self.double);
            if self.rank == 0 {
                comm.call_method1("Reduce", (&self.in_place, values))?;
            } else {
                comm.call_method1("Reduce", (values, comm.py().None()))?;
            }
            Ok(())
        });
    }

    fn broadcast_from_first(&self, bytes: &mut [u8]) {
        self.broadcast(0, bytes);
    }

    fn all_gather_into(&self, own: &[u8], counts: &[usize], out: &mut [u8]) {
        self.call(|comm| {
            let own = (self.to_read(comm.py(), own)?, &self.byte);
            let out = (self.to_write(comm.py(), out)?, counts, &self.byte);
            comm.call_method1("Allgatherv", (own, out))?;
            Ok(())
        });
    }

    fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        self.call(|comm| {
            let terms = (self.to_read(comm.py(), terms)?, &self.double);
            let out = (self.to_write(comm.py(), out)?, &self.double);
            comm.call_method1("Reduce_scatter", (terms, out, counts))?;
            Ok(())
        });
    }

    fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        self.call(|comm| {
            let parts = (self.to_read(comm.py(), parts)?, send_counts, &self.byte);
            let out = (self.to_write(comm.py(), out)?, receive_counts, &self.byte);
            comm.call_method1("Alltoallv", (parts, out))?;
            Ok(())
        });
    }

    fn split(&self, members: &[usize]) -> Option<Box<dyn Communicator + '_>> {
        let color = members[0];
        let comm = self.call(|comm| Ok(comm.call_method1("Split", (color, self.rank))?.unbind()));
        let mut group = Mpi4py::new(&comm, self.attention);
        group.is_split = true;
        Some(Box::new(group))
    }
}

/// After a panic the other ranks would wait for ever, so it ends the job.
impl Drop for Mpi4py<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            Python::attach(|py| drop(self.comm.call_method1(py, "Abort", (1,))));
        } else {
            self.flush();
            if self.is_split {
                self.call(|comm| comm.call_method0("Free").map(drop));
            }
        }
    }
}
