//! Reductions and broadcasts along a spanning tree.
//!
//! All ranks visit their nodes in one global order and never block on a send, so none can deadlock.
//!
//! On [`Route::Collectives`], sums of vectors and gathers use the communicator's own collectives
//! instead. Their real messages are unknown, so they are counted as dense messages along the tree.
//! The communicator also chooses the order of a sum, so the last bits may change with the number of
//! ranks.
//!
//! Throughout, `contribute` is called with the index of each hosted node, and returns its value.

use std::collections::HashMap;

use super::wire::{self, Message, Vector, from_bytes, to_bytes};
use super::{Network, Route, tag};
use crate::linalg::vector::axpy;

impl Network<'_> {
    /// True if this rank hosts the root, the node at which reductions end and broadcasts start.
    pub fn hosts_root(&self) -> bool {
        self.hosts(self.tree.root)
    }

    /// The index of the root among the hosted nodes, if it is one of them.
    pub fn hosted_root(&self) -> Option<usize> {
        self.hosts_root().then(|| self.tree.root - self.hosted().start)
    }

    /// Merges one value from each node. Only the rank that hosts the root gets the result. `merge`
    /// adds a child's value to its parent's.
    pub fn reduce<T: Message>(
        &self,
        mut contribute: impl FnMut(usize) -> T,
        merge: impl Fn(&mut T, T),
    ) -> Option<T> {
        self.count_global_round(|hops| hops.reduce(&self.tree));
        // This holds the value of each finished subtree until the parent, on this rank, takes it.
        let mut subtree_values = HashMap::new();
        for node in self.hosted_leaves_first() {
            let mut value = contribute(node - self.hosted().start);
            for &child in &self.tree.children[node] {
                let child_value =
                    subtree_values.remove(&child).unwrap_or_else(|| self.receive_from_child(child));
                merge(&mut value, child_value);
            }
            if let Some(parent) = self.tree.parent[node] {
                let bytes = to_bytes(&value);
                self.count_messages(1, bytes.len());
                if !self.hosts(parent) {
                    self.link().send(self.rank_of(parent), tag::of_node(node), &bytes);
                    continue;
                }
            }
            subtree_values.insert(node, value);
        }
        self.link().flush();
        subtree_values.remove(&self.tree.root)
    }

    /// Reduces a value as [`Network::reduce`] does, and sums a vector in the same round.
    pub fn reduce_with_sum<T: Message>(
        &self,
        mut contribute: impl FnMut(usize) -> (T, Vec<f64>),
        merge: impl Fn(&mut T, T),
    ) -> Option<(T, Vec<f64>)> {
        if self.route == Route::Collectives {
            let (value, mut sum) = contribute(0);
            self.world.communicator().all_sum(&mut sum);
            if !self.hosts_root() {
                self.count_bytes(wire::dense_size(sum.len()));
            }
            let mut value = Some(value);
            let merged = self.reduce(|_| value.take().expect("a rank is one node"), merge)?;
            return Some((merged, sum));
        }
        let contribute_message = |index| {
            let (value, vector) = contribute(index);
            (value, Vector(vector))
        };
        let merge_both = |(value, Vector(sum)): &mut (T, Vector), (other, Vector(terms))| {
            merge(value, other);
            axpy(1.0, &terms, sum);
        };
        let (merged, Vector(sum)) = self.reduce(contribute_message, merge_both)?;
        Some((merged, sum))
    }

    /// Sums one vector from each node. Only the rank that hosts the root gets the result.
    pub fn sum(&self, mut contribute: impl FnMut(usize) -> Vec<f64>) -> Option<Vec<f64>> {
        let ((), sum) = self.reduce_with_sum(|index| ((), contribute(index)), |(), ()| {})?;
        Some(sum)
    }

    /// Hands the root's value to every node. Ranks that do not host the root pass `None`.
    pub fn broadcast<T: Message>(&self, value: Option<T>) -> T {
        assert_eq!(value.is_some(), self.hosts_root());
        self.count_global_round(|hops| hops.broadcast(&self.tree));
        let mut bytes = match &value {
            Some(value) if self.graph.nodes() > 1 => to_bytes(value),
            _ => Vec::new(),
        };
        for node in self.hosted_leaves_first().rev() {
            if let Some(parent) = self.tree.parent[node]
                && !self.hosts(parent)
            {
                self.link().receive(self.rank_of(parent), tag::of_node(node), &mut bytes);
            }
            let children = &self.tree.children[node];
            self.count_messages(children.len(), bytes.len());
            for &child in children.iter().filter(|&&child| !self.hosts(child)) {
                self.link().send(self.rank_of(child), tag::of_node(child), &bytes);
            }
        }
        self.link().flush();
        value.unwrap_or_else(|| from_bytes(&bytes))
    }

    /// Merges one value from each node, and gives every rank the result.
    pub fn all_reduce<T: Message>(
        &self,
        contribute: impl FnMut(usize) -> T,
        merge: impl Fn(&mut T, T),
    ) -> T {
        self.broadcast(self.reduce(contribute, merge))
    }

    /// Sums one vector from each node, and gives every rank the result.
    pub fn all_sum(&self, mut contribute: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        if self.route == Route::Edges {
            let Vector(sum) = self.broadcast(self.sum(contribute).map(Vector));
            return sum;
        }
        let mut sum = contribute(0);
        self.sum_over_ranks(&mut sum);
        sum
    }

    /// Sums one vector from each node into `sum`, on every rank. `write` fills in the vector of the
    /// hosted node with the given index. This allocates only when the sum follows the edges.
    pub fn all_sum_into(&self, sum: &mut [f64], mut write: impl FnMut(usize, &mut [f64])) {
        if self.route == Route::Edges && self.graph.nodes() > 1 {
            let total = self.all_sum(|index| {
                write(index, sum);
                sum.to_vec()
            });
            sum.copy_from_slice(&total);
        } else {
            write(0, sum);
            self.sum_over_ranks(sum);
        }
    }

    /// Sums a few numbers over all nodes, and gives every rank the result.
    pub fn sums<const N: usize>(&self, mut contribute: impl FnMut(usize) -> [f64; N]) -> [f64; N] {
        let mut sums = [0.0; N];
        self.all_sum_into(&mut sums, |index, terms| terms.copy_from_slice(&contribute(index)));
        sums
    }

    /// Joins the items of all nodes. Only the rank that hosts the root gets the result.
    pub fn gather<T: Message>(&self, contribute: impl FnMut(usize) -> Vec<T>) -> Option<Vec<T>> {
        self.reduce(contribute, Extend::extend)
    }

    /// Joins the items of all nodes, and gives every rank the result.
    pub fn all_gather<T: Message>(&self, mut contribute: impl FnMut(usize) -> Vec<T>) -> Vec<T> {
        if self.route == Route::Edges {
            return self.broadcast(self.gather(contribute));
        }
        let own = to_bytes(&contribute(0));
        self.count_collective();
        self.count_messages(self.world.size() - 1, own.len());
        let by_rank = self.world.communicator().all_gather(&own);
        by_rank.iter().flat_map(|bytes| from_bytes::<Vec<T>>(bytes)).collect()
    }

    /// Sums in place with the communicator's collective. Each rank must host exactly one node.
    fn sum_over_ranks(&self, sum: &mut [f64]) {
        self.world.communicator().all_sum(sum);
        self.count_collective();
        if !self.hosts_root() {
            // One message goes up the edge to this node's parent, and one comes down it.
            self.count_messages(2, wire::dense_size(sum.len()));
        }
    }

    /// Counts a collective as one round, which takes as long as going up the tree and down again.
    fn count_collective(&self) {
        self.count_global_round(|hops| {
            hops.reduce(&self.tree);
            hops.broadcast(&self.tree);
        });
    }

    /// The hosted nodes, in an order that has every child before its parent.
    fn hosted_leaves_first(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.tree.leaves_first.iter().copied().filter(|&node| self.hosts(node))
    }

    /// Waits for the value of a child that another rank hosts.
    fn receive_from_child<T: Message>(&self, child: usize) -> T {
        let mut bytes = Vec::new();
        self.link().receive(self.rank_of(child), tag::of_node(child), &mut bytes);
        from_bytes(&bytes)
    }
}
