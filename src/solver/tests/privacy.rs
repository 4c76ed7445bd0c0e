//! What leaves a node, read from the bytes that pass between ranks.

use std::cell::RefCell;

use crate::graph::Model;
use crate::network::{Communicator, Network, Route, World};
use crate::problem::{Fit, Partition, Tiling};
use crate::solver::{Finish, Observer, Settings, Status, solve};
use crate::testing::{PARTITIONS, System, ThreadRank, on_thread_ranks};

const NODES: usize = 4;

/// A rank that keeps a copy of every message that it sends.
struct Recorder<'a> {
    transport: &'a ThreadRank,
    copies: RefCell<Vec<Vec<u8>>>,
}

impl Communicator for Recorder<'_> {
    fn rank(&self) -> usize {
        self.transport.rank()
    }

    fn size(&self) -> usize {
        self.transport.size()
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        assert!((rank + self.rank()) % 2 == 1, "that is no edge of the ring");
        self.copies.borrow_mut().push(bytes.into());
        self.transport.send(rank, tag, bytes);
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        self.transport.receive(rank, tag, bytes);
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.copies.borrow_mut().push(bytes.into());
        self.transport.all_gather(bytes)
    }

    /// The only sum that may leave the edges is the count of the ranks that have failed.
    fn all_sum(&self, values: &mut [f64]) {
        assert_eq!(values, [0.0], "sums must follow the edges");
        self.transport.all_sum(values);
    }
}

/// Without sign and exponent, since rows and columns may be scaled by powers of two.
fn digits(value: f64) -> u64 {
    value.to_bits() & ((1 << 52) - 1)
}

/// The digits of every eight bytes in a row, of every message of a solve, in order of size.
fn overheard(system: &System, partition: Partition, finish: Finish) -> Vec<u64> {
    let graph = Model::Ring { nodes: NODES }.build(1).unwrap();
    let copies_by_rank = on_thread_ranks(NODES, |transport| {
        let rank = transport.rank();
        let problem =
            system.hosted(Tiling::even(system.a.shape(), partition, NODES), rank..rank + 1);
        let recorder = Recorder { transport, copies: RefCell::default() };
        let settings = Settings { finish, ..Settings::default() };
        let network = Network::new(&World(&recorder), &graph, Route::Edges);
        let outcome = solve(&problem, &network, &settings, &Observer::default()).unwrap();
        assert_eq!(outcome.summary().status, Status::Optimal);
        recorder.copies.take()
    });
    let numbers = copies_by_rank.iter().flatten().flat_map(|bytes| bytes.windows(8));
    let mut heard =
        Vec::from_iter(numbers.map(|bytes| digits(f64::from_le_bytes(bytes.try_into().unwrap()))));
    heard.sort_unstable();
    heard
}

/// The entries of A, and the inner products of two columns over the rows of any set of nodes.
fn secrets(System { a, .. }: &System, partition: Partition) -> Vec<f64> {
    let tiling = Tiling::even(a.shape(), partition, NODES);
    let gram = |node: usize| {
        let rows = a.view_range(tiling.region(node..node + 1).rows, ..);
        rows.tr_mul(&rows)
    };
    let sets = if partition == Partition::Row { 1..1 << NODES } else { 1..2 };
    let mut secrets = a.as_slice().to_vec();
    for set in sets {
        let members = (0..NODES).filter(|node| set >> node & 1 == 1);
        let sum = members.map(gram).reduce(|sum, term| sum + term).unwrap();
        secrets.extend((0..a.ncols()).flat_map(|j| (0..j).map(move |i| (i, j))).map(|at| sum[at]));
    }
    secrets
}

#[test]
fn only_the_full_finish_sends_columns_or_their_inner_products() {
    const ROUNDING: u64 = 16;
    let exact = System::easy(2);
    let forms = [
        System { sigma: 0.3, ..exact.clone() },
        System { fit: Some(Fit::Lambda(0.5)), ..exact.clone() },
    ];
    for (system, partition) in
        [&exact, &forms[0], &forms[1]].into_iter().flat_map(|s| PARTITIONS.map(|p| (s, p)))
    {
        let secrets = secrets(system, partition);
        let leaks = [Finish::On, Finish::Private, Finish::Off].map(|finish| {
            let heard = overheard(system, partition, finish);
            let is_heard = |digits: &u64| {
                let next = heard.get(heard.partition_point(|heard| heard + ROUNDING < *digits));
                next.is_some_and(|next| *next <= digits + ROUNDING)
            };
            secrets.iter().copied().map(digits).filter(is_heard).count()
        });
        assert!(leaks[0] >= 3 && leaks[1..] == [0, 0], "{partition:?}: {leaks:?}");
    }
}
