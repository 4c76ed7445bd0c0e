//! All ranks of a job, for agreement on errors and for collecting results. None of this is part of
//! a method, so none of it counts as traffic.

use std::cell::RefCell;

use super::communicator::{Communicator, Serial};
use super::tag::COLLECTING;
use super::wire::{Message, from_bytes, to_bytes};
use crate::error::Result;
use crate::linalg::Split;

/// The ranks of a communicator, without any graph.
#[derive(Clone, Copy)]
pub struct World<'a>(pub &'a dyn Communicator);

impl<'a> World<'a> {
    /// The world of a process that works alone.
    pub fn alone() -> Self {
        Self(&Serial)
    }

    pub fn communicator(&self) -> &'a dyn Communicator {
        let Self(communicator) = *self;
        communicator
    }

    pub fn rank(&self) -> usize {
        self.communicator().rank()
    }

    pub fn size(&self) -> usize {
        self.communicator().size()
    }

    /// Deals this many nodes to the ranks, in contiguous runs of nearly equal length.
    pub fn hosting(&self, nodes: usize) -> Split {
        Split { size: nodes, parts: self.size() }
    }

    /// The first rank is the one that prints and writes files.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// Gives every rank the values of all ranks, in rank order. Collective.
    pub fn share<T: Message>(&self, value: &T) -> Vec<T> {
        let by_rank = self.communicator().all_gather(&to_bytes(value));
        by_rank.iter().map(|bytes| from_bytes(bytes)).collect()
    }

    /// True on every rank if `is_so` is true on any. Collective.
    pub fn any(&self, is_so: bool) -> bool {
        let mut count = [f64::from(is_so)];
        self.communicator().all_sum(&mut count);
        count != [0.0]
    }

    /// Fails on every rank, with the lowest rank's error, if `result` is an error on any. Collective.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        if !self.any(result.is_err()) {
            return result;
        }
        let errors = self.share(&result.as_ref().err().cloned());
        let first = errors.into_iter().enumerate().find_map(|(rank, error)| Some((rank, error?)));
        match first {
            Some((rank, error)) if rank != self.rank() => Err(error),
            // The rank that failed first keeps its own error, of which the others have only a copy.
            _ => result,
        }
    }

    /// Runs `task` on the first rank alone, and lets every rank know if it failed. Collective.
    pub fn on_first(&self, task: impl FnOnce() -> Result<()>) -> Result<()> {
        self.agree(if self.is_first() { task() } else { Ok(()) })
    }

    /// Lets `consume`, on the first rank, go through every rank's items in order. The first rank
    /// asks for one item at a time, so that they do not pile up in its memory. Every rank learns if
    /// `consume` failed. Collective.
    pub fn collect<T: Message>(
        &self,
        mut own: impl ExactSizeIterator<Item = T>,
        consume: impl FnOnce(&mut dyn Iterator<Item = T>) -> Result<()>,
    ) -> Result<()> {
        let counts = self.share(&own.len());
        let next_item = |()| own.next().expect("the items have been counted");
        self.consult(next_item, |ask| {
            let senders = (0..self.size()).flat_map(|rank| std::iter::repeat_n(rank, counts[rank]));
            consume(&mut senders.map(|rank| ask(rank, ())))
        })
    }

    /// Runs `task` on the first rank, which can put a question to any rank, itself included, and wait
    /// for that rank's `answer`. Only one question is under way at a time, so messages do not pile up.
    /// Every rank learns if `task` failed. Collective.
    pub fn consult<Q: Message, A: Message>(
        &self,
        mut answer: impl FnMut(Q) -> A,
        task: impl FnOnce(&dyn Fn(usize, Q) -> A) -> Result<()>,
    ) -> Result<()> {
        if !self.is_first() {
            while let Some(question) = self.receive_from(0) {
                self.send_to(0, &answer(question));
            }
            return self.agree(Ok(()));
        }
        let own_answer = RefCell::new(answer);
        let result = task(&|rank, question| {
            if rank == 0 {
                return own_answer.borrow_mut()(question);
            }
            self.send_to(rank, &Some(question));
            self.receive_from(rank)
        });
        for rank in 1..self.size() {
            self.send_to(rank, &None::<Q>);
        }
        self.agree(result)
    }

    fn send_to(&self, rank: usize, message: &impl Message) {
        self.communicator().send(rank, COLLECTING, &to_bytes(message));
        self.communicator().flush();
    }

    fn receive_from<T: Message>(&self, rank: usize) -> T {
        let mut bytes = Vec::new();
        self.communicator().receive(rank, COLLECTING, &mut bytes);
        from_bytes(&bytes)
    }
}
