//! Reductions and broadcasts on [`Route::Collectives`](super::Route::Collectives), where each rank
//! is one node and the first is the root.
//!
//! A rank's work here grows at most as the logarithm of the number of ranks, except in a gather.
//!
//! The real messages of a communicator's collective are unknown, so they are counted as dense
//! messages along a binomial tree. The communicator also chooses the order of a sum, so the last
//! bits may change with the number of ranks.

use std::ops::DerefMut;

use super::portions::Portioned;
use super::wire::{self, Message, from_bytes, message_size, to_bytes};
use super::{Network, slot, tag};

/// The size of the first round of a broadcast, which holds the message's length and its start.
/// Most messages fit, and so need no second round.
const HEAD_BYTES: usize = 1024;
const LENGTH_BYTES: usize = size_of::<usize>();

impl Network<'_> {
    /// Sums in place on every rank.
    pub(super) fn sum_over_ranks(&self, sum: &mut [f64]) {
        self.world.communicator().all_sum(sum);
        self.count_global_round(|hops| hops.collective(2 * self.depth));
        if !self.hosts_root() {
            // One message goes up the edge to this node's parent, and one comes down it.
            self.count_messages(2, wire::dense_size(sum.len()));
        }
    }

    /// Returns the sum of every rank's `terms` on the first rank. This counts only the bytes.
    pub(super) fn sum_at_first_rank<V: DerefMut<Target = [f64]>>(&self, mut terms: V) -> Option<V> {
        Portioned::new(self.world.communicator()).sum_at_first(&mut terms);
        if !self.hosts_root() {
            self.count_bytes(wire::dense_size(terms.len()));
        }
        self.hosts_root().then_some(terms)
    }

    /// Hands the first rank's `bytes` to every other rank. This counts nothing.
    pub(super) fn broadcast_over_ranks(&self, bytes: &mut Vec<u8>) {
        let communicator = Portioned::new(self.world.communicator());
        let in_head = |length: usize| length.min(HEAD_BYTES - LENGTH_BYTES);
        let mut head = [0; HEAD_BYTES];
        let start = &bytes[..in_head(bytes.len())];
        head[..LENGTH_BYTES].copy_from_slice(&bytes.len().to_ne_bytes());
        head[LENGTH_BYTES..][..start.len()].copy_from_slice(start);
        communicator.broadcast_from_first(&mut head);

        let (length, start) = head.split_first_chunk().expect("the head starts with a length");
        let length = usize::from_ne_bytes(*length);
        bytes.resize(length, 0);
        let (own_start, rest) = bytes.split_at_mut(in_head(length));
        own_start.copy_from_slice(&start[..in_head(length)]);
        communicator.broadcast_from_first(rest);
    }

    /// Gives every rank the items of all ranks, in rank order.
    pub(super) fn gather_over_ranks<T: Message>(&self, items: &[T]) -> Vec<T> {
        let own = to_bytes(&items);
        self.count_global_round(|hops| hops.collective(self.depth));
        self.count_messages(self.world.size() - 1, own.len());
        let by_rank = self.world.communicator().all_gather(&own);
        by_rank.iter().flat_map(|bytes| from_bytes::<Vec<T>>(bytes)).collect()
    }

    /// Merges every rank's value, and returns the result on the first rank. This counts the
    /// messages, and leaves the round to the caller.
    pub(super) fn merge_at_first_rank<T: Message>(
        &self,
        value: T,
        merge: impl Fn(&mut T, T),
    ) -> Option<T> {
        if let Some(merged) = self.merge_in_slots(&value, &merge) {
            if !self.hosts_root() {
                self.count_messages(1, message_size(&value));
            }
            return self.hosts_root().then_some(merged);
        }
        let mut value = Some(value);
        let merged = self.merge_up(|_| value.take().expect("a rank is one node"), merge);
        self.link().flush();
        merged
    }

    /// Merges every rank's value in rank order, and returns the same bits on each.
    pub(super) fn merge_over_ranks<T: Message>(&self, value: T, merge: impl Fn(&mut T, T)) -> T {
        let Some(merged) = self.merge_in_slots(&value, &merge) else {
            return self.merge_by_doubling(value, merge);
        };
        self.count_global_round(|hops| hops.collective(self.depth));
        self.count_messages(self.depth, message_size(&value));
        merged
    }

    /// Merges every rank's value in one collective of the communicator. Returns `None` on every
    /// rank if it has no such collective, or if any value on the way is too long for a slot.
    fn merge_in_slots<T: Message>(&self, value: &T, merge: impl Fn(&mut T, T)) -> Option<T> {
        if self.world.size() == 1 {
            return None;
        }
        let merge_slots = |lower: &_, higher: &_| match (slot::unpack(lower), slot::unpack(higher))
        {
            (Some(mut value), Some(other)) => {
                merge(&mut value, other);
                slot::pack(&value)
            }
            _ => slot::OVERFLOW,
        };
        slot::unpack(&self.world.communicator().all_merge(&slot::pack(value), &merge_slots)?)
    }

    /// Merges every rank's value by recursive doubling, in half the hops of a reduction and a
    /// broadcast. A lower rank's value is always the one merged into, so all get the same bits.
    ///
    /// Doubling needs a number of *seats* that is a power of two. As many of the first ranks as
    /// necessary share seats in pairs, in which the odd rank leaves the work to the even one.
    fn merge_by_doubling<T: Message>(&self, mut value: T, merge: impl Fn(&mut T, T)) -> T {
        let rank = self.world.rank();
        let doublings = self.world.size().ilog2() as usize;
        let pairs = self.world.size() - (1 << doublings);
        let is_paired = rank < 2 * pairs;
        let hops_within_pairs = if pairs > 0 { 2 } else { 0 };
        self.count_global_round(|hops| hops.collective(doublings + hops_within_pairs));

        if is_paired && rank % 2 == 1 {
            self.send_value(rank - 1, &value);
            value = self.receive_value(rank - 1);
        } else {
            if is_paired {
                merge(&mut value, self.receive_value(rank + 1));
            }
            let seat = if is_paired { rank / 2 } else { rank - pairs };
            for doubling in 0..doublings {
                let partner_seat = seat ^ (1 << doubling);
                let partner = partner_seat + partner_seat.min(pairs);
                self.send_value(partner, &value);
                let mut other = self.receive_value(partner);
                if partner < rank {
                    std::mem::swap(&mut value, &mut other);
                }
                merge(&mut value, other);
            }
            if is_paired {
                self.send_value(rank + 1, &value);
            }
        }
        self.link().flush();
        value
    }

    fn send_value(&self, rank: usize, value: &impl Message) {
        let bytes = to_bytes(value);
        self.count_messages(1, bytes.len());
        self.link().send(rank, tag::COLLECTIVE, &bytes);
    }

    fn receive_value<T: Message>(&self, rank: usize) -> T {
        let mut bytes = Vec::new();
        self.link().receive(rank, tag::COLLECTIVE, &mut bytes);
        from_bytes(&bytes)
    }
}
