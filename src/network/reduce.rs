//! Reductions and broadcasts along the spanning tree, so that they too use only graph edges.
//!
//! All ranks visit their nodes in one global order and never block on a send, so none can deadlock.

use std::collections::HashMap;

use super::link::Parcel;
use super::world::all_gather;
use super::{Network, wire};
use crate::linalg::vector::{axpy, worst};

/// How a node folds a child's vector into its own.
#[derive(Clone, Copy)]
pub enum Combine<'a> {
    /// Entry by entry: the maximum for the first `maxima` entries, and the sum for the rest.
    Sum { maxima: usize },
    /// For lists, whose lengths differ from node to node.
    Merge(&'a dyn Fn(&mut Vec<f64>, &[f64])),
}

impl Combine<'_> {
    pub const SUM: Self = Self::Sum { maxima: 0 };
    pub const JOIN: Self = Self::Merge(&|list, more| list.extend(more));

    pub(super) fn fold(self, own: &mut Vec<f64>, other: &[f64]) {
        match self {
            Self::Sum { maxima } => {
                own[..maxima]
                    .iter_mut()
                    .zip(other)
                    .for_each(|(own, other)| *own = worst(*own, *other));
                axpy(1.0, &other[maxima..], &mut own[maxima..]);
            }
            Self::Merge(merge) => merge(own, other),
        }
    }
}

impl Network<'_> {
    /// The node at which reductions end and broadcasts start.
    pub fn root(&self) -> usize {
        self.tree.root
    }

    pub fn hosts_root(&self) -> bool {
        self.hosts(self.root())
    }

    /// Combines one vector from each node, for the rank that hosts the root. `contribute` gets the
    /// index of a hosted node.
    pub fn reduce(
        &self,
        combine: Combine,
        mut contribute: impl FnMut(usize) -> Vec<f64>,
    ) -> Option<Vec<f64>> {
        self.count_round();
        if let Some(all) = &self.collectives {
            return self.reduce_among(all, combine, contribute(0));
        }
        let mut waiting = HashMap::new();
        let mut parcels = Vec::new();
        for &node in self.tree.leaves_first.iter().filter(|&&node| self.hosts(node)) {
            let mut vector = contribute(node - self.hosted().start);
            for &child in &self.tree.children[node] {
                let theirs = waiting.remove(&child).unwrap_or_else(|| self.receive(child, child));
                combine.fold(&mut vector, &theirs);
            }
            let parent = self.tree.parent[node];
            self.count(usize::from(parent.is_some()), wire::size(&vector));
            match parent.filter(|&parent| !self.hosts(parent)) {
                Some(parent) => parcels.push(self.send(&vector, parent, node)),
                None => drop(waiting.insert(node, vector)),
            }
        }
        waiting.remove(&self.root())
    }

    /// Hands the root's vector to every node. Other ranks pass `None`.
    pub fn broadcast(&self, mut vector: Option<Vec<f64>>) -> Vec<f64> {
        assert_eq!(vector.is_some(), self.hosts_root());
        self.count_round();
        if let Some(all) = &self.collectives {
            return self.broadcast_among(all, vector);
        }
        let mut parcels = Vec::new();
        let mut size = None;
        for &node in self.tree.leaves_first.iter().rev().filter(|&&node| self.hosts(node)) {
            if let Some(parent) = self.tree.parent[node].filter(|&parent| !self.hosts(parent)) {
                vector = Some(self.receive(parent, node));
            }
            let vector = vector.as_ref().expect("parents come before their children");
            let children = &self.tree.children[node];
            self.count(children.len(), *size.get_or_insert_with(|| wire::size(vector)));
            let remote = children.iter().filter(|&&child| !self.hosts(child));
            parcels.extend(remote.map(|&child| self.send(vector, child, child)));
        }
        vector.expect("every rank hosts a node")
    }

    /// [`Network::reduce`], with the result on every rank.
    pub fn all_reduce(
        &self,
        combine: Combine,
        contribute: impl FnMut(usize) -> Vec<f64>,
    ) -> Vec<f64> {
        self.broadcast(self.reduce(combine, contribute))
    }

    /// Every node's list, end to end, on every rank.
    pub fn all_join(&self, mut contribute: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        let Some(all) = &self.collectives else {
            return self.all_reduce(Combine::JOIN, contribute);
        };
        self.count_round();
        let own = contribute(0);
        self.count(self.world.size() - 1, wire::dense_size(own.len()));
        all_gather(all, &own).0
    }

    /// Sums of a few numbers over all nodes, on every rank.
    pub fn sums<const N: usize>(&self, mut contribute: impl FnMut(usize) -> [f64; N]) -> [f64; N] {
        let sums = self.all_reduce(Combine::SUM, |index| contribute(index).to_vec());
        sums.try_into().expect("a sum keeps its length")
    }

    fn count_round(&self) {
        let mut sent = self.sent.get();
        sent.global_rounds += 1;
        self.sent.set(sent);
    }

    /// A tree edge is named by its `child` end. MPI guarantees enough tags for the largest graph.
    fn send(&self, vector: &[f64], to: usize, child: usize) -> Parcel {
        let mut parcel = Parcel::default();
        wire::encode(vector, parcel.bytes());
        self.link().send(&mut parcel, self.hosting.owner(to), 1 + child);
        parcel
    }

    fn receive(&self, from: usize, child: usize) -> Vec<f64> {
        let mut vector = Vec::new();
        wire::decode(&self.link().receive(self.hosting.owner(from), 1 + child), &mut vector);
        vector
    }
}
