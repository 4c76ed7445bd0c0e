//! All ranks of a job, for agreement on errors and for collecting results. None of this is part of
//! a method, so none of it counts as traffic.

use super::communicator::{Communicator, Serial};
use super::wire::{Message, from_bytes, to_bytes};
use crate::error::Result;
use crate::linalg::Split;

/// Above the tags of steps and of tree edges.
const COLLECTING: usize = crate::graph::MAX_NODES + 1;

#[derive(Clone, Copy)]
pub struct World<'a>(pub &'a dyn Communicator);

impl World<'_> {
    /// One process.
    pub fn alone() -> Self {
        Self(&Serial)
    }

    pub fn rank(&self) -> usize {
        self.0.rank()
    }

    pub fn size(&self) -> usize {
        self.0.size()
    }

    /// How this many nodes are dealt to the ranks.
    pub fn hosting(&self, nodes: usize) -> Split {
        Split { size: nodes, parts: self.size() }
    }

    /// The first rank is the one that prints and writes files.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// Every rank's value, in rank order, on every rank. Collective.
    pub fn share<T: Message>(&self, value: &T) -> Vec<T> {
        self.0.all_gather(&to_bytes(value)).iter().map(|bytes| from_bytes(bytes)).collect()
    }

    /// Fails on every rank, with the lowest rank's error, if it failed on any. Collective.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let errors = self.share(&result.as_ref().err().cloned()).into_iter().enumerate();
        match errors.filter_map(|(rank, error)| Some((rank, error?))).next() {
            Some((rank, error)) if rank != self.rank() => Err(error),
            _ => result,
        }
    }

    /// Runs `task` on the first rank alone, and lets every rank know if it failed. Collective.
    pub fn on_first(&self, task: impl FnOnce() -> Result<()>) -> Result<()> {
        self.agree(if self.is_first() { task() } else { Ok(()) })
    }

    /// Lets `consume`, on the first rank, go through every rank's items in order. That rank asks
    /// for each in turn, so they do not pile up there. Every rank learns if it failed. Collective.
    pub fn collect<T: Message>(
        &self,
        own: impl ExactSizeIterator<Item = T>,
        consume: impl FnOnce(&mut dyn Iterator<Item = T>) -> Result<()>,
    ) -> Result<()> {
        let (counts, mut bytes) = (self.share(&own.len()), Vec::new());
        if !self.is_first() {
            for item in own {
                self.0.receive(0, COLLECTING, &mut bytes);
                self.0.send(0, COLLECTING, &to_bytes(&item));
                self.0.flush();
            }
            return self.agree(Ok(()));
        }
        let senders = (1..self.size()).flat_map(|rank| std::iter::repeat_n(rank, counts[rank]));
        let mut items = own.chain(senders.map(|rank| {
            self.0.send(rank, COLLECTING, &[]);
            self.0.receive(rank, COLLECTING, &mut bytes);
            from_bytes(&bytes)
        }));
        let result = consume(&mut items);
        items.for_each(drop);
        self.agree(result)
    }
}
