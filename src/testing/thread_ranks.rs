//! Ranks that are threads of the test's own process, so that a test of several ranks needs no MPI.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use crate::Communicator;

/// A receive that has waited this long is taken for a deadlock.
const DEADLOCK_TIMEOUT: Duration = Duration::from_secs(120);
/// The tag of the messages that make up a collective. The solver's own tags are all lower.
const COLLECTIVE_TAG: usize = usize::MAX;

/// Runs `task` on this many ranks at once, and returns their results in rank order. If one rank
/// panics, so does every rank that waits for it, and then the caller.
pub fn on_thread_ranks<T: Send>(size: usize, task: impl Fn(&ThreadRank) -> T + Sync) -> Vec<T> {
    let unconnected = |rank| ThreadRank { rank, outboxes: Vec::new(), inboxes: Vec::new() };
    let mut ranks: Vec<_> = (0..size).map(unconnected).collect();
    for from in 0..size {
        for to in 0..size {
            let (sender, channel) = mpsc::channel();
            ranks[from].outboxes.push(sender);
            ranks[to].inboxes.push(Inbox { channel, set_aside: RefCell::default() });
        }
    }
    let task = &task;
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            ranks.into_iter().map(|rank| scope.spawn(move || task(&rank))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a rank has failed")).collect()
    })
}

/// One thread's communicator.
///
/// It implements only the methods that the first release of [`Communicator`] required, and must
/// gain no others: tests rely on it to show that a caller's existing transport still works.
pub struct ThreadRank {
    rank: usize,
    /// A channel to each rank.
    outboxes: Vec<Sender<Message>>,
    /// The messages from each rank.
    inboxes: Vec<Inbox>,
}

struct Message {
    tag: usize,
    bytes: Vec<u8>,
}

struct Inbox {
    channel: Receiver<Message>,
    /// Messages that arrived during a wait for another tag, oldest first.
    set_aside: RefCell<VecDeque<Message>>,
}

impl Inbox {
    /// Waits for the oldest message with this tag.
    fn take(&self, tag: usize) -> Message {
        let mut set_aside = self.set_aside.borrow_mut();
        loop {
            if let Some(position) = set_aside.iter().position(|message| message.tag == tag) {
                return set_aside.remove(position).unwrap();
            }
            let next = self.channel.recv_timeout(DEADLOCK_TIMEOUT);
            set_aside.push_back(next.expect("the sender has ended, or the ranks are deadlocked"));
        }
    }
}

impl Communicator for ThreadRank {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.outboxes.len()
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        let message = Message { tag, bytes: bytes.into() };
        self.outboxes[rank].send(message).expect("the receiver has ended");
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        *bytes = self.inboxes[rank].take(tag).bytes;
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        for rank in 0..self.size() {
            self.send(rank, COLLECTIVE_TAG, bytes);
        }
        self.inboxes.iter().map(|inbox| inbox.take(COLLECTIVE_TAG).bytes).collect()
    }

    /// Every rank adds the terms in rank order, so all get the same bits.
    fn all_sum(&self, values: &mut [f64]) {
        let own: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        values.fill(0.0);
        for bytes in self.all_gather(&own) {
            assert_eq!(bytes.len(), own.len(), "the ranks sum vectors of different lengths");
            let (terms, _) = bytes.as_chunks();
            for (sum, &term) in values.iter_mut().zip(terms) {
                *sum += f64::from_le_bytes(term);
            }
        }
    }
}
