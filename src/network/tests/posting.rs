//! A step must post all its receives before it computes, and wait for each only when it needs it.
//!
//! Each rank writes what it does to a log, and the tests compare that with the expected order.

use std::sync::Mutex;

use crate::graph::Graph;
use crate::network::{Communicator, Exchange, Neighborhood, Network, Route, World};
use crate::testing::{PARTITIONS, Storage, System, ThreadRank, on_thread_ranks, operator};
use crate::{
    Algorithm, Finish, Matrix, Operator, OperatorError, Partition, Problem, Settings, Solver,
};
use Event::{Compute, Post, Send, Wait};

/// Something that a rank does. The number is the message's tag, which in a step is its node.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Event {
    Post(usize),
    Wait(usize),
    Compute,
    Send(usize),
}

#[derive(Default)]
struct Log {
    events: Mutex<Vec<Event>>,
}

impl Log {
    /// Adds an event. Computations with no communication between them count as one.
    fn record(&self, event: Event) {
        let mut events = self.events.lock().unwrap();
        if event != Compute || events.last() != Some(&Compute) {
            events.push(event);
        }
    }

    fn take(&self) -> Vec<Event> {
        std::mem::take(&mut self.events.lock().unwrap())
    }
}

/// A communicator that logs its messages.
struct LoggedRank<'a> {
    transport: &'a ThreadRank,
    log: &'a Log,
}

impl Communicator for LoggedRank<'_> {
    fn rank(&self) -> usize {
        self.transport.rank()
    }

    fn size(&self) -> usize {
        self.transport.size()
    }

    fn send(&self, rank: usize, tag: usize, bytes: &[u8]) {
        self.log.record(Send(tag));
        self.transport.send(rank, tag, bytes);
    }

    fn post_receive(&self, _rank: usize, tag: usize, _max_bytes: usize) {
        self.log.record(Post(tag));
    }

    fn receive(&self, rank: usize, tag: usize, bytes: &mut Vec<u8>) {
        self.log.record(Wait(tag));
        self.transport.receive(rank, tag, bytes);
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.transport.all_gather(bytes)
    }

    fn all_sum(&self, values: &mut [f64]) {
        self.transport.all_sum(values);
    }
}

/// A block of A that logs its products, which shows when a method solves its local problem.
struct LoggedBlock<'a> {
    block: Box<dyn Operator>,
    log: &'a Log,
}

impl Operator for LoggedBlock<'_> {
    fn shape(&self) -> (usize, usize) {
        self.block.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.log.record(Compute);
        self.block.apply(x, out)
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        self.log.record(Compute);
        self.block.adjoint(y, out)
    }
}

#[test]
fn a_rank_with_several_nodes_waits_for_each_vector_only_when_a_node_needs_it() {
    // The first rank hosts nodes 0, 1 and 2, and the second hosts nodes 3, 4 and 5. Node 3 sends
    // before node 4, but the first rank needs the vector of node 4 sooner.
    let edges = [[0, 4], [0, 5], [1, 3], [1, 4], [2, 5]];
    let graph = Graph::new(6, &edges).unwrap().with_colors(&[2, 3, 0, 0, 1, 4]).unwrap();
    let logs = on_thread_ranks(2, |transport| {
        let log = Log::default();
        let communicator = LoggedRank { transport, log: &log };
        let network = Network::new(&World(&communicator), &graph, Route::Edges);
        let mut exchange = Exchange::new(&network, 2);
        let update = |(): &mut (), _: Neighborhood, _: &mut [f64]| log.record(Compute);
        exchange.in_color_order(&mut [(); 3], update);
        let in_color_order = log.take();
        exchange.all_at_once(&mut [(); 3], update);
        [in_color_order, log.take()]
    });

    let [in_color_order, all_at_once] = &logs[0];
    let posts = [Post(3), Post(4), Post(5)];
    let colors: [&[Event]; 3] =
        [&[Compute, Send(2)], &[Wait(4), Compute, Send(0)], &[Wait(3), Compute, Send(1)]];
    assert_eq!(*in_color_order, [&posts[..], &colors.concat(), &[Wait(5)]].concat());
    let sends = [Send(2), Send(0), Send(1)];
    let waits = [Wait(3), Wait(4), Wait(5)];
    assert_eq!(*all_at_once, [&posts[..], &[Compute], &sends, &waits].concat());
}

#[test]
fn every_step_of_every_decentralised_method_posts_before_it_computes() {
    // On a triangle, node 1 has one neighbour of a lower colour and one of a higher colour.
    let in_color_order = [Post(0), Post(2), Wait(0), Compute, Send(1), Send(1), Wait(2)];
    let all_at_once = [Post(0), Post(2), Compute, Send(1), Send(1), Wait(0), Wait(2)];
    let methods = [
        (Algorithm::DAdmm, in_color_order),
        (Algorithm::MmNgs, in_color_order),
        (Algorithm::DLasso, all_at_once),
        (Algorithm::Subgradient, all_at_once),
        (Algorithm::MmDqa, all_at_once),
        (Algorithm::DoubleNesterov, all_at_once),
    ];
    for (algorithm, step) in methods {
        for partition in PARTITIONS {
            let settings = Settings {
                algorithm,
                finish: Finish::Off,
                max_steps: Some(12),
                ..Settings::default()
            };
            let Run { events, steps } = &solve_on_a_triangle(&settings, partition)[1];
            let proper_steps = events.windows(step.len()).filter(|&run| run == step).count();
            assert!(*steps > 0);
            assert_eq!(proper_steps, *steps, "{algorithm}, {partition:?}: {events:?}");
        }
    }
}

/// What one rank did in a solve, and the number of steps that the solve reported.
struct Run {
    events: Vec<Event>,
    steps: usize,
}

/// Solves on three ranks, where node p has colour p, and returns the run of each rank.
fn solve_on_a_triangle(settings: &Settings, partition: Partition) -> Vec<Run> {
    let System { a, b, .. } = System::easy(1);
    let triangle = Graph::from_model("ring:3", 0).unwrap().with_colors(&[0, 1, 2]).unwrap();
    on_thread_ranks(3, |transport| {
        let rank = transport.rank();
        let third = |length: usize| length * rank / 3..length * (rank + 1) / 3;
        let by_rows = partition == Partition::Row;
        let rows = if by_rows { third(a.nrows()) } else { 0..a.nrows() };
        let columns = if by_rows { 0..a.ncols() } else { third(a.ncols()) };
        let entries = a.view_range(rows.clone(), columns).into_owned();

        let log = Log::default();
        let communicator = LoggedRank { transport, log: &log };
        let block = LoggedBlock { block: operator(&entries, Storage::Products), log: &log };
        let problem = Problem::new(Matrix::operator(&block), &b.as_slice()[rows]);
        let solver =
            Solver::new().settings(settings.clone()).partition(partition).graph(triangle.clone());
        let solution = solver.over(&communicator).solve(&problem).unwrap();
        Run { events: log.take(), steps: solution.results[0].steps }
    })
}
