//! Sharing independent pieces of work among the threads of one rank.
//!
//! The calling thread always takes part and keeps control, since only it may call MPI.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Mutex;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Below this many entries read, waking a thread costs more than it saves.
const WORTHWHILE: usize = 1 << 18;

/// The entries that one piece of a pass reads: enough to repay taking it, and few enough to share
/// the work evenly.
const PIECE: usize = 1 << 17;
/// The numbers in a cache line. Threads that write to one would slow each other down.
pub const LINE: usize = 8;

/// Started on first use, which a small solve never makes. `None` if the system gave no threads.
type Helpers = OnceCell<Option<ThreadPool>>;

thread_local! {
    /// Threads that work started here may use. It is 1 inside shared work, so sharing never nests.
    static AVAILABLE: Cell<usize> = const { Cell::new(1) };
    static HELPERS: RefCell<Rc<Helpers>> = RefCell::default();
}

/// Puts back what [`with`] found, even if its task panics.
struct Restore(usize, Rc<Helpers>);

impl Drop for Restore {
    fn drop(&mut self) {
        AVAILABLE.set(self.0);
        HELPERS.set(self.1.clone());
        super::scratch::release();
    }
}

/// Lets `task` share its work among `count` threads, the calling one included. They are those of
/// the caller's rayon pool if it is in one, and otherwise new ones that end with the task.
pub fn with<T>(count: usize, task: impl FnOnce() -> T) -> T {
    let _restore = Restore(AVAILABLE.replace(count), HELPERS.take());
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
    if threads == 1 || pieces.size_hint().1.is_some_and(|most| most < 2) {
        return pieces.for_each(task);
    }
    let pieces = Mutex::new(pieces);
    let next = || pieces.lock().expect("no piece panics").next();
    AVAILABLE.set(1);
    share(threads, &|| std::iter::from_fn(next).for_each(&task));
    AVAILABLE.set(threads);
}

/// Runs `task` on runs of `out`, and tells it where each starts.
pub fn for_each_run(work: usize, out: &mut [f64], task: impl Fn(usize, &mut [f64]) + Sync) {
    let length = (out.len() * PIECE / work.max(1) + 1).next_multiple_of(LINE);
    for_each(work, out.chunks_mut(length).enumerate(), |(index, run)| task(index * length, run));
}

fn share(threads: usize, drain: &(dyn Fn() + Sync)) {
    if rayon::current_thread_index().is_some() {
        return drain_on(threads, drain);
    }
    let helpers = HELPERS.with_borrow(Rc::clone);
    match helpers.get_or_init(|| ThreadPoolBuilder::new().num_threads(threads - 1).build().ok()) {
        Some(pool) => pool.in_place_scope(|scope| {
            scope.spawn(|_| drain_on(threads - 1, drain));
            drain();
        }),
        None => drain(),
    }
}

/// Unlike a scope, `join` keeps its jobs on the stack, so this does not allocate.
fn drain_on(threads: usize, drain: &(dyn Fn() + Sync)) {
    if threads == 1 {
        return drain();
    }
    let half = threads / 2;
    rayon::join(|| drain_on(half, drain), || drain_on(threads - half, drain));
}
