//! Sharing independent pieces of work among the threads of one rank.

use std::cell::Cell;
use std::sync::Mutex;

/// Below this many entries read, waking a thread costs more than it saves.
const WORTHWHILE: usize = 1 << 18;

thread_local! {
    /// Threads that work started here may use. It is 1 inside shared work, so sharing never nests.
    static AVAILABLE: Cell<usize> = const { Cell::new(1) };
}

/// Lets the calling thread share its work among `count` threads, itself included.
pub fn start(count: usize) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count);
    if count > 1 && pool.use_current_thread().build_global().is_ok() {
        AVAILABLE.set(count);
    }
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
    let drain = || std::iter::from_fn(next).for_each(&task);
    AVAILABLE.set(1);
    drain_on(threads, &drain);
    AVAILABLE.set(threads);
}

/// Unlike a scope, `join` keeps its jobs on the stack, so this does not allocate.
fn drain_on(threads: usize, drain: &(dyn Fn() + Sync)) {
    if threads == 1 {
        return drain();
    }
    let half = threads / 2;
    rayon::join(|| drain_on(half, drain), || drain_on(threads - half, drain));
}
