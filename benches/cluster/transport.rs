//! The simulated cluster as a `Communicator`.
//!
//! The clock stands still while a collective moves and adds data here, because the model already
//! includes that. The copy that a send makes does count, since the MPI transport makes one too.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use dbp_mpi::Communicator;

use crate::clock;
use crate::cluster::{self, Envelope, Group, Rank};
use crate::model::{Collective, Model};

/// The bytes that each rank puts into the first round of a gather in the MPI transport.
const RECORD_BYTES: usize = 64;
/// The longest message that fits there beside its length, and so needs no second round.
const RECORD_ROOM: usize = RECORD_BYTES - size_of::<usize>();

/// What the solver passes to `Communicator::all_merge`.
type Slot = [u8; 256];

/// The lowest number that no group has yet. The group of all ranks has the number 0.
static NEXT_GROUP_ID: AtomicUsize = AtomicUsize::new(1);

/// Runs `task` on this many simulated ranks, and returns their results in rank order.
pub fn simulate<T: Send>(
    size: usize,
    model: Model,
    task: impl Fn(&dyn Communicator) -> T + Sync,
) -> Vec<T> {
    cluster::run(size, model, |rank| {
        let group = Group { id: 0, members: (0..size).collect(), position: rank.number() };
        task(&Transport { rank: &RefCell::new(rank), group })
    })
}

struct Transport<'a, 'cluster> {
    rank: &'a RefCell<Rank<'cluster>>,
    group: Group,
}

/// What one rank brings to an exchange between all pairs.
struct Parts {
    bytes: Vec<u8>,
    /// Where the part for each rank starts in `bytes`.
    starts: Vec<usize>,
}

impl Transport<'_, '_> {
    /// Runs a collective. Each rank makes a contribution, one rank combines them all, and each
    /// takes what it needs from the result.
    fn collective<C: Any + Send, R: Any + Send + Sync, T>(
        &self,
        collective: Collective,
        contribute: impl FnOnce() -> C,
        combine: impl FnOnce(Vec<C>) -> R,
        take: impl FnOnce(&R) -> T,
    ) -> T {
        let now = clock::pause();
        let (result, end) =
            self.rank.borrow_mut().meet(now, &self.group, collective, contribute(), combine);
        let taken = take(&result);
        drop(result);
        clock::resume_at(end);
        taken
    }

    /// Replaces `values` by what `combine` makes of every rank's.
    fn in_place<T: Copy + Send + Sync + 'static>(
        &self,
        collective: Collective,
        values: &mut [T],
        combine: impl FnOnce(Vec<Vec<T>>) -> Vec<T>,
    ) {
        let values = RefCell::new(values);
        let replace = |result: &Vec<T>| values.borrow_mut().copy_from_slice(result);
        self.collective(collective, || values.borrow().to_vec(), combine, replace);
    }

    fn envelope(&self, sender: usize, tag: usize) -> Envelope {
        Envelope { group: self.group.id, sender, tag }
    }
}

/// Adds the ranks' terms in rank order.
fn add_up(terms_by_rank: Vec<Vec<f64>>) -> Vec<f64> {
    let mut terms_by_rank = terms_by_rank.into_iter();
    let mut sums = terms_by_rank.next().expect("a group has a rank");
    for terms in terms_by_rank {
        assert_eq!(terms.len(), sums.len(), "the ranks sum vectors of different lengths");
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum += term;
        }
    }
    sums
}

/// Where each part starts in a buffer whose parts have these lengths.
fn starts(counts: &[usize]) -> Vec<usize> {
    let mut end = 0;
    let start_of = |count: &usize| {
        end += count;
        end - count
    };
    counts.iter().map(start_of).collect()
}

impl Communicator for Transport<'_, '_> {
    fn rank(&self) -> usize {
        self.group.position
    }

    fn size(&self) -> usize {
        self.group.members.len()
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        let envelope = self.envelope(self.rank(), tag);
        self.rank.borrow_mut().send(self.group.members[rank], envelope, bytes.to_vec());
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        self.rank.borrow_mut().receive(self.envelope(rank, tag), bytes);
    }

    /// This takes the one or two rounds that the MPI transport does.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let records = Collective::of_parts(RECORD_BYTES * self.size());
        let gathered = self.collective(records, || bytes.to_vec(), Arc::new, Arc::clone);
        if gathered.iter().any(|bytes| bytes.len() > RECORD_ROOM) {
            let messages = Collective::of_parts(gathered.iter().map(Vec::len).sum());
            self.collective(messages, || (), drop, |()| ());
        }
        gathered.to_vec()
    }

    fn all_sum(&self, values: &mut [f64]) {
        self.in_place(Collective::all_sum(size_of_val(values)), values, add_up);
    }

    fn sum_at_first(&self, values: &mut [f64]) {
        self.in_place(Collective::rooted(size_of_val(values)), values, add_up);
    }

    fn broadcast_from_first(&self, bytes: &mut [u8]) {
        self.in_place(Collective::rooted(bytes.len()), bytes, |mut all| all.swap_remove(0));
    }

    fn all_gather_into(&self, own: &[u8], _: &[usize], out: &mut [u8]) {
        let collective = Collective::of_parts(out.len());
        let take = |joined: &Vec<u8>| out.copy_from_slice(joined);
        self.collective(collective, || own.to_vec(), |parts| parts.concat(), take);
    }

    fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        let start: usize = counts[..self.rank()].iter().sum();
        let take = |sums: &Vec<f64>| out.copy_from_slice(&sums[start..][..out.len()]);
        self.collective(Collective::of_parts(size_of_val(terms)), || terms.to_vec(), add_up, take);
    }

    fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let collective = Collective::all_to_all(parts.len(), out.len());
        let contribute = || Parts { bytes: parts.to_vec(), starts: starts(send_counts) };
        let take = |parts_by_rank: &Vec<Parts>| {
            let places = starts(receive_counts).into_iter().zip(receive_counts);
            for (parts, (start, &count)) in parts_by_rank.iter().zip(places) {
                let part = &parts.bytes[parts.starts[self.rank()]..][..count];
                out[start..][..count].copy_from_slice(part);
            }
        };
        self.collective(collective, contribute, |parts_by_rank| parts_by_rank, take);
    }

    fn all_merge(&self, own: &Slot, merge: &dyn Fn(&Slot, &Slot) -> Slot) -> Option<Slot> {
        let combine =
            |slots: Vec<Slot>| slots.into_iter().reduce(|lower, next| merge(&lower, &next));
        self.collective(Collective::all_sum(own.len()), || *own, combine, |&merged| merged)
    }

    fn split(&self, members: &[usize]) -> Option<Box<dyn Communicator + '_>> {
        // One number is set aside for each rank, and a group takes that of its first member.
        let set_aside = |_| NEXT_GROUP_ID.fetch_add(self.size(), Ordering::Relaxed);
        let first_id = self.collective(Collective::SPLIT, || (), set_aside, |&id| id);
        let group = Group {
            id: first_id + members[0],
            members: members.iter().map(|&member| self.group.members[member]).collect(),
            position: members.binary_search(&self.rank()).expect("a rank is in its own group"),
        };
        Some(Box::new(Transport { rank: self.rank, group }))
    }
}
