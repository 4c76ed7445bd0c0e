//! Counts of what passes between nodes.

use std::cell::{Cell, RefCell};

use serde::{Deserialize, Serialize};

use super::hops::HopCounter;
use super::{Network, Route};
use crate::graph::Graph;

/// What has passed between nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The number of messages between two nodes, whether or not one rank hosts both.
    pub messages: u64,
    /// The total size of those messages.
    pub bytes: u64,
    /// The number of reductions and broadcasts, each of which involves every node.
    pub global_rounds: u64,
    /// The length of the longest chain of messages in which each waited for the one before.
    #[serde(default)]
    pub hops: u64,
}

/// One rank's running counts.
pub(super) struct Meter {
    /// The messages and bytes that this rank's nodes have sent, and the global rounds of all nodes.
    sent: Cell<Traffic>,
    hops: RefCell<HopCounter>,
    /// False within [`Network::unmetered`].
    is_on: Cell<bool>,
}

impl Meter {
    pub(super) fn new(graph: &Graph) -> Self {
        let hops = RefCell::new(HopCounter::new(graph));
        Self { sent: Cell::default(), hops, is_on: Cell::new(true) }
    }
}

impl Network<'_> {
    /// The traffic of all nodes so far. Collective.
    pub fn traffic(&self) -> Traffic {
        let own = Traffic { hops: self.meter.hops.borrow().longest(), ..self.meter.sent.get() };
        let by_rank = self.world.share(&own);
        Traffic {
            messages: by_rank.iter().map(|sent| sent.messages).sum(),
            bytes: by_rank.iter().map(|sent| sent.bytes).sum(),
            // Teams work side by side, so the one that has taken longest counts.
            global_rounds: by_rank.iter().map(|sent| sent.global_rounds).max().unwrap_or(0),
            hops: by_rank.iter().map(|sent| sent.hops).max().unwrap_or(0),
        }
    }

    /// Continues counting from the `total` of an earlier run.
    pub fn restart_count(&self, total: Traffic) {
        self.meter.hops.borrow_mut().restart(total.hops, &self.tree);
        // Messages and bytes are summed over the ranks, so only one rank may start with them.
        let own =
            if self.world.is_first() { total } else { Traffic { messages: 0, bytes: 0, ..total } };
        self.meter.sent.set(own);
    }

    /// Runs `communicate` without counting its traffic. This is for communication that is no part
    /// of the method, such as measuring or collecting x.
    pub fn unmetered<T>(&self, communicate: impl FnOnce() -> T) -> T {
        let was_on = self.meter.is_on.replace(false);
        let result = communicate();
        self.meter.is_on.set(was_on);
        result
    }

    /// Counts messages of one size that this rank's nodes send.
    pub(super) fn count_messages(&self, messages: usize, bytes_each: usize) {
        self.count(|sent| sent.messages += messages as u64);
        self.count_bytes(messages * bytes_each);
    }

    /// Counts bytes that travel within a message that is counted elsewhere.
    pub(super) fn count_bytes(&self, bytes: usize) {
        self.count(|sent| sent.bytes += bytes as u64);
    }

    /// Counts one round that goes up the spanning tree.
    pub(super) fn count_reduction(&self) {
        self.count_global_round(|hops| match self.route {
            Route::Edges => hops.reduce(&self.tree),
            Route::Collectives => hops.collective(self.depth),
        });
    }

    /// Counts one round that goes down the spanning tree.
    pub(super) fn count_broadcast(&self) {
        self.count_global_round(|hops| match self.route {
            Route::Edges => hops.broadcast(&self.tree),
            Route::Collectives => hops.collective(self.depth),
        });
    }

    /// Counts one reduction or broadcast, whose hops `lengthen` adds.
    pub(super) fn count_global_round(&self, lengthen: impl FnOnce(&mut HopCounter)) {
        self.count(|sent| sent.global_rounds += 1);
        self.count_hops(lengthen);
    }

    /// Counts the hops that `lengthen` adds.
    pub(super) fn count_hops(&self, lengthen: impl FnOnce(&mut HopCounter)) {
        if self.meter.is_on.get() {
            lengthen(&mut self.meter.hops.borrow_mut());
        }
    }

    fn count(&self, add: impl FnOnce(&mut Traffic)) {
        if self.meter.is_on.get() {
            let mut sent = self.meter.sent.get();
            add(&mut sent);
            self.meter.sent.set(sent);
        }
    }
}
