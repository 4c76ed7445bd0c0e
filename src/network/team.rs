//! Collectives among some of the ranks, such as one row or one column of a grid.
//!
//! The real messages of a collective are unknown. Each is counted as if every part went straight to
//! the member that needs it, in as many hops as a binomial tree over the members is deep.

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::communicator::Serial;
use super::parts::ranges;
use super::portions::Portioned;
use super::subgroup::Subgroup;
use super::wire::{self, Message, from_bytes, to_bytes};
use super::{Communicator, Network, Route};

/// Some ranks of a network on [`Route::Collectives`], which are its *members*. All members must
/// make the same calls in the same order, but different teams need not.
pub struct Team<'a> {
    network: &'a Network<'a>,
    /// The members' own communicator, or `None` if they are all the ranks.
    group: Option<Box<dyn Communicator + 'a>>,
}

impl Network<'_> {
    /// The team of all ranks. Unlike [`Network::team`], this does not communicate.
    pub fn everyone(&self) -> Team<'_> {
        assert_eq!(self.route, Route::Collectives);
        Team { network: self, group: None }
    }

    /// Divides the ranks into teams, and returns this rank's. Each rank passes the increasing list
    /// of the ranks in its own team. Collective.
    pub fn team(&self, members: Vec<usize>) -> Team<'_> {
        assert_eq!(self.route, Route::Collectives);
        assert!(members.is_sorted() && members.contains(&self.world.rank()));
        if members.len() == self.world.size() {
            return self.everyone();
        }
        // A rank that is alone in its team takes part too, because the other teams may be larger.
        let everyone = self.world.communicator();
        let group: Box<dyn Communicator> = match everyone.split(&members) {
            _ if members.len() == 1 => Box::new(Serial),
            Some(group) => group,
            None => Box::new(Subgroup::new(everyone, members)),
        };
        Team { network: self, group: Some(group) }
    }
}

impl Team<'_> {
    /// The number of members.
    pub fn size(&self) -> usize {
        self.communicator().size()
    }

    /// This rank's place among the members, from 0.
    pub fn position(&self) -> usize {
        self.communicator().rank()
    }

    /// Joins the members' vectors in `out`, on every member. Member p passes `counts[p]` entries.
    pub fn gather(&self, own: &[f64], counts: &[usize], out: &mut [f64]) {
        self.check_parts(counts, out.len());
        assert_eq!(own.len(), counts[self.position()]);
        self.count_round((0..self.size()).map(|_| size_of_val(own)));
        self.portioned().all_gather_into(cast_slice(own), &in_bytes(counts), cast_slice_mut(out));
    }

    /// Sums `terms` over the members, and leaves the next `counts[p]` sums in `out` on each member
    /// p in turn.
    pub fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        self.check_parts(counts, terms.len());
        assert_eq!(out.len(), counts[self.position()]);
        self.count_round(counts.iter().copied().map(wire::dense_size));
        self.portioned().sum_scatter(terms, counts, out);
    }

    /// Replaces the values by their sums over the members, with the same bits on each.
    pub fn all_sum(&self, values: &mut [f64]) {
        if self.size() == 1 {
            return;
        }
        self.network.count_global_round(|hops| hops.collective(2 * self.depth()));
        if self.position() > 0 {
            // One message goes up a tree from this member, and one comes down to it.
            self.network.count_messages(2, size_of_val(values));
        }
        self.communicator().all_sum(values);
    }

    /// Gives every member the values of all members, in order.
    pub fn share<T: Message>(&self, own: &T) -> Vec<T> {
        let own = to_bytes(own);
        self.count_round((0..self.size()).map(|_| own.len()));
        self.communicator().all_gather(&own).iter().map(|bytes| from_bytes(bytes)).collect()
    }

    /// Sends the next `send_counts[p]` entries of `parts` to each member p in turn, and joins the
    /// `receive_counts[p]` entries from each in `out`.
    pub fn all_to_all(
        &self,
        parts: &[f64],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [f64],
    ) {
        self.check_parts(send_counts, parts.len());
        self.check_parts(receive_counts, out.len());
        let send_sizes = in_bytes(send_counts);
        self.count_round(send_sizes.iter().copied());
        self.portioned().all_to_all(
            cast_slice(parts),
            &send_sizes,
            &in_bytes(receive_counts),
            cast_slice_mut(out),
        );
    }

    /// Sends `parts[p]` to each member p, and returns the part that came from each.
    pub fn exchange<T: Message>(&self, mut parts: Vec<T>) -> Vec<T> {
        assert_eq!(parts.len(), self.size());
        if self.size() == 1 {
            return parts;
        }
        let own_part = parts.remove(self.position());
        let mut outgoing = Vec::new();
        let mut send_sizes = Vec::with_capacity(self.size());
        for part in parts {
            let start = outgoing.len();
            wire::append(&part, &mut outgoing);
            send_sizes.push(outgoing.len() - start);
        }
        send_sizes.insert(self.position(), 0);
        self.count_round(send_sizes.iter().copied());

        let receive_sizes = self.exchange_sizes(&send_sizes);
        let mut incoming = vec![0; receive_sizes.iter().sum()];
        self.portioned().all_to_all(&outgoing, &send_sizes, &receive_sizes, &mut incoming);
        drop(outgoing);

        let others =
            ranges(&receive_sizes).enumerate().filter(|(from, _)| *from != self.position());
        let mut received = Vec::from_iter(others.map(|(_, range)| from_bytes(&incoming[range])));
        received.insert(self.position(), own_part);
        received
    }

    /// Tells each member how much this one will send it, and returns how much each will send here.
    fn exchange_sizes(&self, send_sizes: &[usize]) -> Vec<usize> {
        let one_each = vec![size_of::<usize>(); self.size()];
        let mut receive_sizes = vec![0; self.size()];
        let out = cast_slice_mut(&mut receive_sizes);
        self.portioned().all_to_all(cast_slice(send_sizes), &one_each, &one_each, out);
        receive_sizes
    }

    fn communicator(&self) -> &dyn Communicator {
        match &self.group {
            Some(group) => group.as_ref(),
            None if self.network.world.size() == 1 => &Serial,
            None => self.network.world.communicator(),
        }
    }

    fn portioned(&self) -> Portioned<'_> {
        Portioned::new(self.communicator())
    }

    /// Panics unless `counts` has one part for each member, and they fill a vector of this length.
    fn check_parts(&self, counts: &[usize], length: usize) {
        assert_eq!(counts.len(), self.size());
        assert_eq!(counts.iter().sum::<usize>(), length);
    }

    /// The depth of a binomial tree over the members.
    fn depth(&self) -> usize {
        self.size().ilog2() as usize
    }

    /// Counts a collective in which this member has this many bytes for each member in turn.
    fn count_round(&self, sizes: impl Iterator<Item = usize>) {
        if self.size() == 1 {
            return;
        }
        self.network.count_global_round(|hops| hops.collective(self.depth()));
        let position = self.position();
        let mut messages = 0;
        let mut bytes = 0;
        for (member, size) in sizes.enumerate() {
            if member != position && size > 0 {
                messages += 1;
                bytes += size;
            }
        }
        self.network.count_messages(messages, 0);
        self.network.count_bytes(bytes);
    }
}

/// The sizes in bytes of vectors with these numbers of entries.
fn in_bytes(counts: &[usize]) -> Vec<usize> {
    counts.iter().copied().map(wire::dense_size).collect()
}
