mod collectives;
#[cfg(feature = "mpi")]
mod mpi;
mod pipeline;
mod posting;
mod released;

use rand::Rng;

use super::{Exchange, Network, Route, Traffic, World, wire};
use crate::graph::Model;
use crate::testing::seeded;

#[test]
fn the_wire_keeps_every_bit_in_the_shorter_form() {
    let rng = &mut seeded(1);
    let specials = [-0.0, f64::NAN, f64::INFINITY, 5e-324, 1.5];
    for length in 0..200 {
        let density = rng.random();
        let vector: Vec<_> = (0..length)
            .map(|k| if rng.random_bool(density) { specials[k % 5] } else { 0.0 })
            .collect();
        let mut bytes = Vec::new();
        let mut back = vec![1.0];
        wire::encode(&vector, &mut bytes);
        wire::decode(&bytes, &mut back);
        let bits = |vector: &[f64]| vector.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        let stored = bits(&vector).iter().filter(|&&bits| bits != 0).count();
        assert_eq!(bits(&back), bits(&vector));
        assert_eq!([bytes.len(), wire::size(&vector)], [(8 * length).min(5 + 12 * stored); 2]);
    }
}

#[test]
fn traffic_counts_every_edge_and_no_measurement() {
    let graph = Model::Ring { nodes: 5 }.build(1).unwrap();
    let network = Network::new(&World::alone(), &graph, Route::Edges);
    Exchange::new(&network, 3).in_color_order(&mut [(); 5], |(), _, x| x.fill(1.0));
    assert_eq!(network.traffic(), Traffic { messages: 10, bytes: 240, global_rounds: 0, hops: 3 });
    let contribute = |index| vec![1.0 + index as f64; 2];
    assert_eq!(network.all_sum(contribute), [15.0, 15.0]);
    network.unmetered(|| network.all_sum(contribute));
    // The sum goes up and down four edges, in messages of one byte for the length and two numbers.
    assert_eq!(
        network.traffic(),
        Traffic { messages: 18, bytes: 240 + 8 * 17, global_rounds: 2, hops: 7 }
    );
}

#[test]
fn hops_follow_the_longest_chain_of_waiting() {
    for (model, colors, depth) in [("lattice:1x5", 2, 2), ("complete:6", 6, 1)] {
        let graph = Model::parse(model).unwrap().build(1).unwrap();
        let hops = |communicate: &dyn Fn(&Network, &mut Exchange, &mut [()])| {
            let network = Network::new(&World::alone(), &graph, Route::Edges);
            let mut exchange = Exchange::new(&network, 1);
            for _ in 0..10 {
                communicate(&network, &mut exchange, &mut vec![(); graph.nodes()]);
            }
            network.traffic().hops
        };
        assert_eq!(
            hops(&|_, exchange, nodes| exchange.in_color_order(nodes, |_, _, _| ())),
            10 * colors
        );
        assert_eq!(hops(&|_, exchange, nodes| exchange.all_at_once(nodes, |_, _, _| ())), 10);
        assert_eq!(hops(&|network, _, _| drop(network.all_sum(|_| vec![1.0]))), 20 * depth);
    }
}

#[test]
fn only_colour_order_shows_a_node_new_vectors() {
    let graph = Model::square_lattice(3).build(1).unwrap();
    let network = Network::new(&World::alone(), &graph, Route::Edges);
    let one_more_than_the_neighbors = |(): &mut (), near: super::Neighborhood, x: &mut [f64]| {
        x[0] = 1.0;
        near.add_to(x, 0.0, 1.0);
    };
    let values = |exchange: &Exchange| [0, 1, 2].map(|index| exchange.view(index).own[0]);
    let mut exchange = Exchange::new(&network, 1);
    exchange.in_color_order(&mut [(); 3], one_more_than_the_neighbors);
    assert_eq!(values(&exchange), [1.0, 3.0, 1.0]);
    exchange.all_at_once(&mut [(); 3], one_more_than_the_neighbors);
    assert_eq!(values(&exchange), [4.0, 3.0, 4.0]);
}
