//! Ending the solves of daemon threads before the interpreter shuts down.
//!
//! Once it shuts down, Python kills any other thread that asks for the GIL. If that thread is in a
//! callback, a product or a call of mpi4py, the kill passes through Rust's frames and aborts the
//! process. So at exit, such solves are first made to raise `SystemExit`, which ends a thread quietly.

use std::process;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;

/// The longest that the exit waits for solves, since a callback or a product may never return.
const PATIENCE: Duration = Duration::from_secs(5);

/// The time between two looks at whether the solves have ended.
const PAUSE: Duration = Duration::from_millis(5);

/// The thread that runs the interpreter's exit functions, once it has begun to.
static EXITING_THREAD: OnceLock<ThreadId> = OnceLock::new();

/// The process of each solve in progress. A forked child inherits the entries, but not their threads.
static SOLVES: Mutex<Vec<u32>> = Mutex::new(Vec::new());

/// Locks the list of solves. Only a holder of the GIL may, so that no fork finds it locked.
fn solves(_: Python) -> MutexGuard<'static, Vec<u32>> {
    SOLVES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While this lives, the interpreter's exit waits for the solve that made it.
pub struct SolveInProgress<'py> {
    py: Python<'py>,
    process: u32,
}

impl<'py> SolveInProgress<'py> {
    pub fn begin(py: Python<'py>) -> PyResult<Self> {
        check()?;
        let process = process::id();
        solves(py).push(process);
        Ok(Self { py, process })
    }
}

impl Drop for SolveInProgress<'_> {
    fn drop(&mut self) {
        let mut solves = solves(self.py);
        if let Some(place) = solves.iter().position(|&process| process == self.process) {
            solves.swap_remove(place);
        }
    }
}

/// Raises `SystemExit` if another thread is shutting the interpreter down.
pub fn check() -> PyResult<()> {
    match EXITING_THREAD.get() {
        Some(&exiting) if exiting != thread::current().id() => Err(PySystemExit::new_err(())),
        _ => Ok(()),
    }
}

/// Abandons the solves of all other threads, and waits for them. The package runs this at exit.
#[pyfunction]
pub fn end_other_solves(py: Python) {
    EXITING_THREAD.get_or_init(|| thread::current().id());
    let deadline = Instant::now() + PATIENCE;
    while solves(py).contains(&process::id()) && Instant::now() < deadline {
        py.detach(|| thread::sleep(PAUSE));
    }
}
