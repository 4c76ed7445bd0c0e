//! Giving Python its signals and its callbacks while a solver runs without the GIL.

use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use dbp_mpi::Progress;
use pyo3::prelude::*;
use pythonize::pythonize;

use crate::exit;

/// The longest wait between two looks for a signal.
const PAUSE: Duration = Duration::from_millis(50);

/// Shows progress to Python, and says whether the solve should go on.
pub type OnProgress<'a> = &'a dyn Fn(&Progress) -> ControlFlow<()>;

/// Python's say in a run: its callback, and any exception that has been raised meanwhile.
pub struct Attention<'a> {
    callback: Option<&'a Py<PyAny>>,
    /// The solver watches this flag, and gives up once it is raised.
    pub stop: AtomicBool,
    /// The first exception from a signal handler, the callback or the interpreter's exit.
    raised: OnceLock<PyErr>,
}

impl<'a> Attention<'a> {
    pub fn new(callback: Option<&'a Py<PyAny>>) -> Self {
        Self { callback, stop: AtomicBool::new(false), raised: OnceLock::new() }
    }

    /// The exception to raise now that the run has ended, if there is one.
    pub fn into_exception(self) -> Option<PyErr> {
        self.raised.into_inner()
    }

    /// Runs signal handlers, and shows any progress to the callback. Returns whether the callback
    /// asked to stop. An exception in either abandons the run, and is kept until that has ended.
    pub fn attend(&self, py: Python, progress: Option<&Progress>) -> bool {
        self.call_python(py, progress).unwrap_or_else(|error| {
            self.raised.set(error).ok();
            self.stop.store(true, Ordering::Relaxed);
            false
        })
    }

    fn call_python(&self, py: Python, progress: Option<&Progress>) -> PyResult<bool> {
        exit::check()?;
        py.check_signals()?;
        match (self.callback, progress) {
            (Some(callback), Some(progress)) if !self.stop.load(Ordering::Relaxed) => {
                callback.call1(py, (pythonize(py, progress)?,))?.is_truthy(py)
            }
            _ => Ok(false),
        }
    }

    /// Runs `task` on this thread. Signals are seen only when it reports progress or calls Python.
    pub fn run_here<R>(&self, task: impl FnOnce(OnProgress) -> R) -> R {
        task(&|progress| break_if(Python::attach(|py| self.attend(py, Some(progress)))))
    }

    /// Runs `task` on a thread of its own, so that this one is free for signals. The task waits while
    /// its progress is shown here.
    pub fn run_on_worker<R: Send>(&self, task: impl FnOnce(OnProgress) -> R + Send) -> R {
        let (progress_sender, progress_receiver) = mpsc::channel();
        let (answer_sender, answer_receiver) = mpsc::channel();
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                task(&|progress| {
                    let is_shown =
                        self.callback.is_some() && progress_sender.send(*progress).is_ok();
                    break_if(is_shown && answer_receiver.recv() == Ok(true))
                })
            });
            loop {
                let progress = match progress_receiver.recv_timeout(PAUSE) {
                    Ok(progress) => Some(progress),
                    Err(RecvTimeoutError::Timeout) => None,
                    // The worker has ended, and dropped its end of the channel.
                    Err(RecvTimeoutError::Disconnected) => break,
                };
                let asks_to_stop = Python::attach(|py| self.attend(py, progress.as_ref()));
                if progress.is_some() {
                    answer_sender.send(asks_to_stop).ok();
                }
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

fn break_if(asks_to_stop: bool) -> ControlFlow<()> {
    if asks_to_stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
