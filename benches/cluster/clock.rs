//! The simulated time of the rank that this thread runs.
//!
//! A rank's clock advances by its thread's CPU time while it works, and as the model says while it
//! communicates. This program defines `clock_gettime` itself, so that `Instant::now` reads that
//! clock and the solver needs no change.

use std::cell::Cell;
use std::time::Duration;

use libc::{CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID, c_int, clockid_t, timespec};

thread_local! {
    /// The simulated seconds minus the thread's CPU seconds, or `None` if the clock is not running.
    static OFFSET: Cell<Option<f64>> = const { Cell::new(None) };
}

/// Lets this thread's clock run from this many seconds.
pub fn resume_at(seconds: f64) {
    OFFSET.set(Some(seconds - cpu_seconds()));
}

/// The seconds on this thread's clock, which must be running.
pub fn now() -> f64 {
    OFFSET.get().expect("the thread is a rank at work") + cpu_seconds()
}

/// Stops this thread's clock, and returns its seconds.
pub fn pause() -> f64 {
    let seconds = now();
    OFFSET.set(None);
    seconds
}

fn cpu_seconds() -> f64 {
    let mut time = timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a `timespec`.
    unsafe { read_system_clock(CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

/// Asks the kernel, since the C library's function is hidden by the one below.
///
/// # Safety
/// `time` must be valid for a write.
unsafe fn read_system_clock(clock: clockid_t, time: *mut timespec) -> c_int {
    // SAFETY: this system call writes only to `time`.
    unsafe { libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int }
}

/// Takes the place of the C library's function. Only the monotonic clock of a rank differs.
///
/// # Safety
/// `time` must be valid for a write.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    if clock != CLOCK_MONOTONIC || OFFSET.get().is_none() {
        // SAFETY: the caller vouches for `time`.
        return unsafe { read_system_clock(clock, time) };
    }
    let simulated = Duration::from_secs_f64(now());
    let seconds = simulated.as_secs() as libc::time_t;
    // SAFETY: the caller vouches for `time`.
    unsafe { time.write(timespec { tv_sec: seconds, tv_nsec: simulated.subsec_nanos().into() }) };
    0
}
