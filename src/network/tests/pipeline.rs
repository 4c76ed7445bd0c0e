//! Long sums and broadcasts along the edges, against whole vectors that are added on one rank.

use rand::Rng;

use crate::graph::{Graph, SpanningTree};
use crate::network::pipeline::PIECE_BYTES;
use crate::network::{Communicator, Network, Route, Vector, World, to_bytes};
use crate::testing::{on_thread_ranks, seeded};

const PIECE_LENGTH: usize = PIECE_BYTES / size_of::<f64>();

/// A node's term, whose pieces are by turns dense, sparse, and nothing but zeros of either sign.
fn term(node: usize, length: usize) -> Vec<f64> {
    let rng = &mut seeded(node as u64);
    let entry = |position: usize| match position / PIECE_LENGTH % 3 {
        0 => rng.random::<f64>() - 0.5,
        1 if rng.random_bool(0.02) => rng.random(),
        2 if rng.random_bool(0.5) => -0.0,
        _ => 0.0,
    };
    (0..length).map(entry).collect()
}

/// Returns the sum over a node and its descendants, and adds the size of each message up to `bytes`.
fn subtree_sum(tree: &SpanningTree, node: usize, length: usize, bytes: &mut usize) -> Vec<f64> {
    let mut sum = term(node, length);
    for &child in &tree.children[node] {
        let terms = subtree_sum(tree, child, length, bytes);
        for (sum, term) in sum.iter_mut().zip(&terms) {
            *sum += term;
        }
        *bytes += to_bytes(&Vector(terms)).len();
    }
    sum
}

fn bits(vector: &[f64]) -> Vec<u64> {
    vector.iter().map(|value| value.to_bits()).collect()
}

/// Checks the bits and the traffic of each kind of sum, and of a broadcast.
pub fn check_sums(communicator: &dyn Communicator, model: &str, length: usize) {
    let graph = Graph::from_model(model, 1).unwrap();
    let tree = SpanningTree::new(&graph);
    let mut bytes_up = 0;
    let total = subtree_sum(&tree, tree.root, length, &mut bytes_up);
    let edges = graph.nodes() - 1;
    let bytes_down = edges * to_bytes(&Vector(total.clone())).len();

    let network = Network::new(&World(communicator), &graph, Route::Edges);
    let own = |index: usize| term(network.hosted().start + index, length);
    let is_total = |sum: &[f64]| bits(sum) == bits(&total);
    assert!(is_total(&network.all_sum(own)));
    let mut sum = vec![f64::NAN; length];
    network.all_sum_into(&mut sum, |index, out| out.copy_from_slice(&own(index)));
    assert!(is_total(&sum));
    let Vector(sum) = network.broadcast(network.sum(own).map(Vector));
    assert!(is_total(&sum));
    let counted = network.reduce_with_sum(|index| (1_u8, own(index)), |count, more| *count += more);
    assert_eq!(counted.is_some(), network.hosts_root());
    assert!(counted.is_none_or(|(count, sum)| usize::from(count) == edges + 1 && is_total(&sum)));

    let traffic = network.traffic();
    assert_eq!(traffic.messages as usize, 7 * edges);
    assert_eq!(traffic.bytes as usize, 4 * bytes_up + 3 * bytes_down + edges);
    assert_eq!(traffic.global_rounds, 7);
}

#[test]
fn a_sum_has_the_same_bits_and_traffic_on_any_number_of_ranks() {
    for model in ["lattice:3x4", "ring:12", "complete:12"] {
        for length in [0, 5, PIECE_LENGTH, 7 * PIECE_LENGTH + 1] {
            for ranks in [1, 2, 5, 7, 12] {
                on_thread_ranks(ranks, |communicator| check_sums(communicator, model, length));
            }
        }
    }
}

#[test]
fn a_broadcast_may_end_anywhere_in_a_piece() {
    on_thread_ranks(5, |communicator| {
        let graph = Graph::from_model("lattice:3x4", 0).unwrap();
        let network = Network::new(&World(communicator), &graph, Route::Edges);
        // The message also holds its length, in three bytes.
        for length in 2 * PIECE_BYTES - 5..2 * PIECE_BYTES {
            let text = String::from_iter(('a'..='w').cycle().take(length));
            assert!(network.broadcast(network.hosts_root().then(|| text.clone())) == text);
        }
    });
}
