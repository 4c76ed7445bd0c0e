//! Reductions and broadcasts over all nodes, by either route.
//!
//! [`super::tree`] and [`super::pipeline`] carry them along the edges of a spanning tree, and
//! [`super::collectives`] carries them between ranks directly.
//!
//! Throughout, `contribute` is called with the index of each hosted node, and returns its value.

use std::ops::DerefMut;

use super::pipeline::Pipeline;
use super::wire::{self, Message, from_bytes, message_size, to_bytes};
use super::{Network, Route};
use crate::linalg::vector::count_stored;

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
        self.count_reduction();
        if self.route == Route::Collectives {
            return self.merge_at_first_rank(contribute(0), merge);
        }
        let merged = self.merge_up(contribute, merge);
        self.link().flush();
        merged
    }

    /// Reduces a value as [`Network::reduce`] does, and sums a vector in the same round. The vector
    /// follows directly behind the value, and the two are counted as one message.
    pub fn reduce_with_sum<T: Message>(
        &self,
        mut contribute: impl FnMut(usize) -> (T, Vec<f64>),
        merge: impl Fn(&mut T, T),
    ) -> Option<(T, Vec<f64>)> {
        self.count_reduction();
        if self.route == Route::Collectives {
            let (value, term) = contribute(0);
            return self.merge_at_first_rank(value, merge).zip(self.sum_at_first_rank(term));
        }
        let mut values = Vec::from_iter(self.hosted().map(|_| None));
        let pipeline = Pipeline::new(self, |index| {
            let (value, term) = contribute(index);
            values[index] = Some(value);
            term
        });
        let value_of = |index: usize| values[index].take().expect("each node has one value");
        let merged = self.merge_up(value_of, merge);
        merged.zip(pipeline.sum_at_root())
    }

    /// Sums one vector from each node. Only the rank that hosts the root gets the result. The vectors
    /// may be borrowed, and are then overwritten.
    pub fn sum<V: DerefMut<Target = [f64]>>(
        &self,
        mut contribute: impl FnMut(usize) -> V,
    ) -> Option<V> {
        self.count_reduction();
        self.count_along_every_edge(|| 0);
        match self.route {
            Route::Edges => Pipeline::new(self, contribute).sum_at_root(),
            Route::Collectives => self.sum_at_first_rank(contribute(0)),
        }
    }

    /// Hands the root's value to every node. Ranks that do not host the root pass `None`.
    pub fn broadcast<T: Message>(&self, value: Option<T>) -> T {
        assert_eq!(value.is_some(), self.hosts_root());
        self.count_broadcast();
        if self.world.size() == 1 {
            let value = value.expect("the only rank hosts the root");
            self.count_along_every_edge(|| message_size(&value));
            return value;
        }
        let mut bytes = value.as_ref().map(to_bytes).unwrap_or_default();
        self.count_along_every_edge(|| bytes.len());
        match self.route {
            Route::Edges => self.pass_down(&mut bytes),
            Route::Collectives => self.broadcast_over_ranks(&mut bytes),
        }
        value.unwrap_or_else(|| from_bytes(&bytes))
    }

    /// Merges one value from each node, and gives every rank the result.
    pub fn all_reduce<T: Message>(
        &self,
        mut contribute: impl FnMut(usize) -> T,
        merge: impl Fn(&mut T, T),
    ) -> T {
        match self.route {
            Route::Edges => self.broadcast(self.reduce(contribute, merge)),
            Route::Collectives => self.merge_over_ranks(contribute(0), merge),
        }
    }

    /// Sums one vector from each node, and gives every rank the result.
    pub fn all_sum(&self, mut contribute: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        if self.route == Route::Edges {
            return self.all_sum_along_edges(contribute);
        }
        let mut sum = contribute(0);
        self.sum_over_ranks(&mut sum);
        sum
    }

    /// Sums one vector from each node into `sum`, on every rank. `write` fills in the vector of the
    /// hosted node with the given index. A rank that hosts one node works in place.
    pub fn all_sum_into(&self, sum: &mut [f64], mut write: impl FnMut(usize, &mut [f64])) {
        if self.hosted().len() > 1 {
            let total = self.all_sum_along_edges(|index| {
                write(index, sum);
                sum.to_vec()
            });
            return sum.copy_from_slice(&total);
        }
        write(0, sum);
        if self.route == Route::Edges && self.graph.nodes() > 1 {
            let mut term = Some(sum);
            self.all_sum_along_edges(|_| term.take().expect("the rank hosts one node"));
        } else {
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
        match self.route {
            Route::Edges => self.broadcast(self.gather(contribute)),
            Route::Collectives => self.gather_over_ranks(&contribute(0)),
        }
    }

    /// Sums along the spanning tree, which counts as a reduction and then a broadcast.
    fn all_sum_along_edges<V: DerefMut<Target = [f64]>>(
        &self,
        contribute: impl FnMut(usize) -> V,
    ) -> V {
        let total = Pipeline::new(self, contribute).sum_everywhere();
        self.count_reduction();
        self.count_along_every_edge(|| 0);
        self.count_broadcast();
        self.count_along_every_edge(|| wire::size_in_message(total.len(), count_stored(&total)));
        total
    }

    /// Counts one message along each edge of the spanning tree. The root's rank counts them all,
    /// so it alone has to find their `size`.
    fn count_along_every_edge(&self, size: impl FnOnce() -> usize) {
        let edges = self.graph.nodes() - 1;
        if self.hosts_root() && edges > 0 {
            self.count_messages(edges, size());
        }
    }
}
