//! A communicator over some of the ranks of a transport that cannot make one itself.

use super::{Communicator, tag, wire};
use crate::linalg::vector::axpy;

/// Some ranks of a `parent` communicator, whose collectives are made of the parent's messages.
///
/// A message of the subgroup is never mistaken for one of the parent's own operations. Any two ranks
/// run the operations that they share in one order, and each operation receives all that it sends.
pub struct Subgroup<'a> {
    parent: &'a dyn Communicator,
    /// The parent's number for each rank of the group, in increasing order.
    members: Vec<usize>,
    /// This rank's place in `members`.
    position: usize,
}

impl<'a> Subgroup<'a> {
    pub fn new(parent: &'a dyn Communicator, members: Vec<usize>) -> Self {
        let position = members.binary_search(&parent.rank()).expect("a rank is in its own group");
        Self { parent, members, position }
    }
}

impl Communicator for Subgroup<'_> {
    fn rank(&self) -> usize {
        self.position
    }

    fn size(&self) -> usize {
        self.members.len()
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        self.parent.send(self.members[rank], tag, bytes);
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        self.parent.receive(self.members[rank], tag, bytes);
    }

    fn flush(&self) {
        self.parent.flush();
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let others = (0..self.size()).filter(|&rank| rank != self.position);
        for rank in others.clone() {
            self.send(rank, tag::COLLECTIVE, bytes);
        }
        let mut gathered = vec![Vec::new(); self.size()];
        gathered[self.position] = bytes.to_vec();
        for rank in others {
            self.receive(rank, tag::COLLECTIVE, &mut gathered[rank]);
        }
        self.flush();
        gathered
    }

    /// The first rank adds the terms in rank order, and sends the sums back.
    fn all_sum(&self, values: &mut [f64]) {
        let mut bytes = Vec::new();
        let mut received = Vec::new();
        if self.position == 0 {
            for rank in 1..self.size() {
                self.receive(rank, tag::COLLECTIVE, &mut bytes);
                wire::decode(&bytes, &mut received);
                axpy(1.0, &received, values);
            }
            wire::encode(values, &mut bytes);
            for rank in 1..self.size() {
                self.send(rank, tag::COLLECTIVE, &bytes);
            }
        } else {
            wire::encode(values, &mut bytes);
            self.send(0, tag::COLLECTIVE, &bytes);
            self.receive(0, tag::COLLECTIVE, &mut bytes);
            wire::decode(&bytes, &mut received);
            values.copy_from_slice(&received);
        }
        self.flush();
    }
}
