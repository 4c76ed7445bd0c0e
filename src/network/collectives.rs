//! Reductions and broadcasts on [`Route::Collectives`](super::Route::Collectives), where each rank
//! is one node and the first is the root.
//!
//! A rank's work here grows at most as the logarithm of the number of ranks, except in a gather.
//!
//! The real messages of a communicator's collective are unknown, so they are counted as dense
//! messages along a binomial tree. The communicator also chooses the order of a sum, so the last
//! bits may change with the number of ranks.

use super::portions::Portioned;
use super::wire::{self, Message, from_bytes, to_bytes};
use super::{Network, tag};

/// The longest message that goes along the binomial tree. The root has an edge for each doubling
/// of the ranks, so a longer one is faster in the communicator's own collective.
pub const MAX_SHORT_BYTES: usize = 8 << 10;

/// What a broadcast sends down the binomial tree.
#[derive(serde::Serialize, serde::Deserialize)]
enum Announcement<'a> {
    /// The message itself.
    Short(#[serde(serialize_with = "serialize_bytes")] &'a [u8]),
    /// The size of a message that follows in the communicator's collective.
    Long { size: usize },
}

/// Writes the bytes at once, where serde would write a slice one item at a time.
fn serialize_bytes<S: serde::Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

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
    pub(super) fn sum_at_first_rank(&self, mut terms: Vec<f64>) -> Option<Vec<f64>> {
        Portioned::new(self.world.communicator()).sum_at_first(&mut terms);
        if !self.hosts_root() {
            self.count_bytes(wire::dense_size(terms.len()));
        }
        self.hosts_root().then_some(terms)
    }

    /// Hands the first rank's `bytes` to every other rank. This counts nothing.
    pub(super) fn broadcast_over_ranks(&self, bytes: &mut Vec<u8>) {
        let mut announcement = match bytes.len() {
            _ if !self.hosts_root() => Vec::new(),
            ..=MAX_SHORT_BYTES => to_bytes(&Announcement::Short(bytes)),
            size => to_bytes(&Announcement::Long { size }),
        };
        self.pass_down(&mut announcement);
        match postcard::from_bytes(&announcement).expect("all ranks run the same program") {
            Announcement::Short(message) => message.clone_into(bytes),
            Announcement::Long { size } => {
                bytes.resize(size, 0);
                Portioned::new(self.world.communicator()).broadcast_from_first(bytes);
            }
        }
    }

    /// Gives every rank the items of all ranks, in rank order.
    pub(super) fn gather_over_ranks<T: Message>(&self, items: &[T]) -> Vec<T> {
        let own = to_bytes(&items);
        self.count_global_round(|hops| hops.collective(self.depth));
        self.count_messages(self.world.size() - 1, own.len());
        let by_rank = self.world.communicator().all_gather(&own);
        by_rank.iter().flat_map(|bytes| from_bytes::<Vec<T>>(bytes)).collect()
    }

    /// Merges every rank's value by recursive doubling, in half the hops of a reduction and a
    /// broadcast. A lower rank's value is always the one merged into, so all get the same bits.
    ///
    /// Doubling needs a number of *seats* that is a power of two. As many of the first ranks as
    /// necessary share seats in pairs, in which the odd rank leaves the work to the even one.
    pub(super) fn merge_over_ranks<T: Message>(
        &self,
        mut value: T,
        merge: impl Fn(&mut T, T),
    ) -> T {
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
