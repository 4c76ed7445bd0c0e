use super::{Graph, Model, PAPER_NETWORKS, SpanningTree};

fn build(model: &str) -> Graph {
    Model::parse(model).unwrap().build(1).unwrap()
}

#[test]
fn every_paper_network_is_properly_coloured_and_spanned() {
    for (number, nodes) in
        (1..=PAPER_NETWORKS).flat_map(|number| [1, 2, 8, 50, 64].map(|nodes| (number, nodes)))
    {
        let model = Model::paper(number, nodes);
        let graph = model.build(nodes as u64).unwrap();
        assert_eq!(Model::parse(&model.to_string()), Some(model));
        assert_eq!(graph.nodes(), nodes);
        assert!(graph.edges().all(|[u, v]| graph.color(u) != graph.color(v)));

        let tree = SpanningTree::new(&graph);
        let turn = |node| tree.leaves_first.iter().position(|&other| other == node).unwrap();
        for node in (0..nodes).filter(|&node| node != tree.root) {
            let parent = tree.parent[node].unwrap();
            assert!(graph.neighbors(node).contains(&parent) && turn(node) < turn(parent));
        }
    }
}

#[test]
fn bipartite_graphs_get_two_colours_with_node_zero_first() {
    for model in ["lattice:5x10", "ring:12", "barabasi-albert:200", "complete:2"] {
        let graph = build(model);
        assert_eq!((graph.color_count(), graph.color(0)), (2, 0), "{model}");
    }
    assert_eq!(build("ring:7").color_count(), 3);
}

#[test]
fn lattices_are_near_square_and_numbered_row_by_row() {
    assert_eq!(Model::square_lattice(50), Model::Lattice { rows: 5, columns: 10 });
    assert_eq!(build("lattice:5x10").neighbors(10), [0, 11, 20]);
    assert_eq!(build("lattice:5x10").edge_count(), 85);
}

#[test]
fn random_models_follow_their_seed() {
    let model = Model::paper(1, 50);
    assert_eq!(model.build(3), model.build(3));
    assert_ne!(model.build(3), model.build(4));
    // The number of edges is a quarter of the 1225 pairs, within four standard deviations.
    assert!((246..367).contains(&model.build(3).unwrap().edge_count()));
}

#[test]
fn the_laplacian_norm_matches_closed_forms() {
    assert!((build("complete:9").laplacian_norm() - 9.0).abs() < 1e-9);
    assert!((build("ring:10").laplacian_norm() - 4.0).abs() < 1e-6);
}

#[cfg(feature = "cli")]
#[test]
fn models_have_about_the_edges_that_they_expect() {
    let models = "lattice:20x30 ring:600 complete:90 erdos-renyi:600:0.1 watts-strogatz:600 \
        barabasi-albert:600 geometric:600:0.2 geometric:600 geometric:200:5";
    for model in models.split(' ').map(|text| Model::parse(text).unwrap()) {
        let ratio = model.build(1).unwrap().edge_count() as f64 / model.expected_edges();
        assert!((0.9..1.1).contains(&ratio), "{model}: {ratio}");
    }
}
