//! Sharing independent pieces of work among the threads of one rank.
//!
//! [`with`] says how many threads a task may use, and [`for_each`] shares a loop among them. The
//! *work* of a loop is roughly the number of entries that it reads, and decides whether sharing
//! pays.
//!
//! The calling thread always takes part and keeps control, since only it may call MPI. The other
//! threads are its *helpers*.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Mutex;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{CACHE_LINE, scratch};

/// With less work than this, waking a thread costs more than it saves.
const WORTHWHILE: usize = 1 << 18;

/// The work in one run of [`for_each_run`]. It is enough to repay taking the run, and little enough
/// that the threads finish together.
const PIECE: usize = 1 << 17;

/// The pool of helpers. It is started on first use, so a small solve never starts it. It holds
/// `None` if the system would not start the threads.
type Helpers = OnceCell<Option<ThreadPool>>;

thread_local! {
    /// The number of threads that a loop started on this thread may use. It is 1 inside a shared
    /// loop, so sharing never nests.
    static AVAILABLE: Cell<usize> = const { Cell::new(1) };
    static HELPERS: RefCell<Rc<Helpers>> = RefCell::default();
}

/// The settings that [`with`] found. Dropping this puts them back, even if the task panics.
struct Restore {
    available: usize,
    helpers: Rc<Helpers>,
}

impl Drop for Restore {
    fn drop(&mut self) {
        AVAILABLE.set(self.available);
        HELPERS.set(self.helpers.clone());
        scratch::release();
    }
}

/// Lets `task` share its work among `count` threads, the calling one included. They are those of
/// the caller's rayon pool if it is in one, and otherwise new ones that end with the task.
pub fn with<T>(count: usize, task: impl FnOnce() -> T) -> T {
    let _restore = Restore { available: AVAILABLE.replace(count), helpers: HELPERS.take() };
    task()
}

/// How many threads would share work that reads about `work` entries.
pub fn count_for(work: usize) -> usize {
    if work < WORTHWHILE { 1 } else { AVAILABLE.get() }
}

/// Runs `task` on every piece, in any order. `work` is about how many entries they read in all.
pub fn for_each<I>(work: usize, pieces: I, task: impl Fn(I::Item) + Sync)
where
    I: Iterator + Send,
{
    let threads = count_for(work);
    let (_, most_pieces) = pieces.size_hint();
    if threads == 1 || most_pieces.is_some_and(|most| most < 2) {
        return pieces.for_each(task);
    }
    let pieces = Mutex::new(pieces);
    let next = || pieces.lock().expect("no piece panics").next();
    AVAILABLE.set(1);
    run_on_threads(threads, &|| {
        while let Some(piece) = next() {
            task(piece);
        }
    });
    AVAILABLE.set(threads);
}

/// Cuts `out` into runs, and calls `task` with the index at which each starts and with the run.
pub fn for_each_run(work: usize, out: &mut [f64], task: impl Fn(usize, &mut [f64]) + Sync) {
    let length = out.len() * PIECE / work.max(1) + 1;
    // Threads that wrote to the same cache line would slow each other down.
    let length = length.next_multiple_of(CACHE_LINE);
    for_each(work, out.chunks_mut(length).enumerate(), |(index, run)| task(index * length, run));
}

/// Calls `worker` on up to `threads` threads at once, of which this thread is one.
fn run_on_threads(threads: usize, worker: &(dyn Fn() + Sync)) {
    let is_in_pool = rayon::current_thread_index().is_some();
    if is_in_pool {
        return run_in_current_pool(threads, worker);
    }
    let helpers = HELPERS.with_borrow(Rc::clone);
    let start_pool = || ThreadPoolBuilder::new().num_threads(threads - 1).build().ok();
    match helpers.get_or_init(start_pool) {
        Some(pool) => pool.in_place_scope(|scope| {
            scope.spawn(|_| run_in_current_pool(threads - 1, worker));
            worker();
        }),
        None => worker(),
    }
}

/// Calls `worker` `threads` times, on the rayon pool that this thread belongs to. Unlike a scope,
/// `join` keeps its jobs on the stack, so this does not allocate.
fn run_in_current_pool(threads: usize, worker: &(dyn Fn() + Sync)) {
    if threads == 1 {
        return worker();
    }
    let half = threads / 2;
    rayon::join(
        || run_in_current_pool(half, worker),
        || run_in_current_pool(threads - half, worker),
    );
}
