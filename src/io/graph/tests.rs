use super::format_edges;
use crate::graph::{Graph, Model, PAPER_NETWORKS};

fn parse_edges(text: impl AsRef<[u8]>) -> crate::error::Result<Graph> {
    super::parse(crate::io::text::Lines::new(std::io::Cursor::new(text.as_ref().to_vec()))?, false)
}

fn build(model: &str) -> Graph {
    Model::parse(model).unwrap().build(1).unwrap()
}

#[test]
fn a_written_graph_reads_back() {
    for (number, nodes) in
        (1..=PAPER_NETWORKS).flat_map(|number| [1, 2, 8, 50, 64].map(|nodes| (number, nodes)))
    {
        let graph = Model::paper(number, nodes).build(nodes as u64).unwrap();
        assert_eq!(parse_edges(format_edges(&graph, "a title")).unwrap(), graph);
    }
}

#[test]
fn labels_map_to_nodes_in_numeric_order() {
    let graph = parse_edges("# a path\n10 9\n\n100 10 # the end\n").unwrap();
    assert_eq!(graph.edges().collect::<Vec<_>>(), [[0, 1], [1, 2]]);
}

#[test]
fn bad_graphs_are_refused_with_the_place() {
    let message = |text: &str| parse_edges(text).unwrap_err().to_string();
    assert!(message("1 2\n7 8\n").contains("no path joins node 1 to node 7"));
    assert!(message("1 2\n3\n").contains("line 2"));
    let clash = build("ring:4").with_colors(&[5, 7, 7, 9]).unwrap_err().to_string();
    assert!(clash.contains("neighbours 1 and 2 both have colour 7"));
    assert_eq!(build("ring:4").with_colors(&[9, 5, 9, 5]).unwrap().color(0), 1);
}

#[test]
fn a_graph_is_the_same_however_it_was_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let texts = [
        "\u{feff}source,target\r\n1,2\r\n2,3\r\n3,4\r\n2,4\r\n,\r\n",
        "My network\nfrom;to;weight\n1;2;0,5\n2;3;1\n3;4;2\n2;4;0,25",
        "% comment\n1\t2\t9\n2\t1\t9\n2\t3\t9\n3\t3\t9\n4\t3\t9\n4\t2\t9\n",
        "1 2 {'weight': 1, 'a': 2}\r2 3 {}\r3 4 {}\r2 4 {'a': 2, 'b': 3}\r",
        ",source,target\n0,10,20\n1,20,30\n2,30,40\n3,20,40\n",
        "Source,Target\n\"Bonn, DE\",Cork\nCork,New York\nNew York,Oslo\nCork,Oslo\n",
        "0.0e+00 1.0e+00\n1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n1.0e+00 3.0e+00\n",
        "% METIS\n4 4\n2\n1 3 4\n2 4\n2 3\n",
        "4 4 011\n7 2 5\n7 1 5 3 5 4 5\n7 2 5 4 5\n7 2 5 3 5\n",
        "c DIMACS\np edge 4 4\ne 1 2\ne 2 3\ne 3 4\ne 2 4\n",
    ];
    let encoded = [
        utf16(texts[0], u16::to_le_bytes),
        utf16(texts[1], u16::to_be_bytes),
        b"a b\nb \xe8\n\xe8 \xe9\nb \xe9\n".into(),
    ];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        let edges = parse_edges(&bytes).map(|graph| graph.edges().collect::<Vec<_>>());
        assert_eq!(
            edges,
            Ok(vec![[0, 1], [1, 2], [1, 3], [2, 3]]),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn files_that_could_mean_another_graph_are_refused() {
    let cases = [
        ("3 2\n0 1\n1 2\n", "numbers of nodes and edges"),
        ("0,1,1\n1,0,0\n1,0,0\n", "adjacency matrix"),
        ("source,target\n", "no edge"),
        ("1,2\n#N/A,2\n", "line 2"),
        ("p edge 3 5\ne 1 2\ne 2 3\n", "cut short"),
    ];
    for (text, words) in cases {
        assert!(parse_edges(text).unwrap_err().to_string().contains(words), "{text}");
    }
}

#[test]
fn damaged_graph_files_give_a_proper_graph_or_an_error() {
    let samples = [
        "u,v\n1,2\n2,3\n3,1\n",
        "4 4 011\n7 2 5\n7 1 5 3 5 4 5\n7 2 5 4 5\n7 2 5 3 5\n",
        "p edge 3 2\ne 1 2\ne 2 3\n",
    ];
    let (rng, mut refused) = (&mut crate::testing::seeded(1), 0);
    for sample in samples.iter().cycle().take(6000) {
        match parse_edges(crate::testing::damage(rng, sample.as_bytes())) {
            Ok(graph) => assert!(graph.edges().all(|[u, v]| graph.color(u) != graph.color(v))),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 1000);
}
