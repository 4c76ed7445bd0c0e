use super::{format_edges, read_graph};
use crate::error::Result;
use crate::graph::{Graph, Model, PAPER_NETWORKS};
use crate::io::formats::numpy::write_npy;
use crate::io::table::Told;
use crate::io::tests::{GRAPHS, encodings, heard};

/// The graph, and the warnings.
fn read(bytes: impl AsRef<[u8]>, told: Told) -> (Result<Graph>, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let path = file.path().to_owned();
    let (graph, _, warnings) = heard(move || read_graph(&path, None, told));
    (graph, warnings)
}

fn parse_edges(bytes: impl AsRef<[u8]>) -> Result<Graph> {
    read(bytes, Told::default()).0
}

/// The graph that each of `GRAPHS` is.
fn kite() -> Result<Graph> {
    Graph::new(4, &[[0, 1], [1, 2], [1, 3], [2, 3]])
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
    let array = |shape: [usize; 2], values: &[u8]| {
        let mut bytes = Vec::new();
        let values = values.iter().map(|&x| x.into()).collect();
        write_npy(&mut bytes, &shape, 1, [values].into_iter()).unwrap();
        bytes
    };
    let binary = [
        b"a b\nb \xe8\n\xe8 \xe9\nb \xe9\n".into(),
        array([4, 2], &[1, 2, 3, 2, 2, 3, 4, 4]),
        array([4, 3], &[1, 2, 3, 2, 2, 3, 4, 4, 9, 9, 9, 9]),
        array([2, 4], &[0, 1, 1, 2, 2, 3, 1, 3]),
        array([4, 4], &[0, 5, 0, 0, 0, 0, 5, 5, 0, 0, 0, 5, 0, 0, 0, 0]),
    ];
    for bytes in GRAPHS.into_iter().flat_map(encodings).chain(binary) {
        assert_eq!(
            read(&bytes, Told::default()),
            (kite(), String::new()),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn a_doubt_is_a_warning_that_a_flag_settles() {
    let (header, index) =
        (|is| Told { header: Some(is), index: None }, |is| Told { header: None, index: Some(is) });
    let cases: [(_, _, &dyn Fn(bool) -> Told); 4] = [
        ("0,1\n1,2\n2,3\n3,4\n2,4\n", "--header graph", &header),
        ("Network 1\n1 2\n2 3\n3 4\n2 4\n", "--header graph", &header),
        ("0,0,1\n1,1,2\n2,2,3\n3,1,3\n", "--index graph", &index),
        ("edge,a,b\n1,1,2\n2,2,3\n3,3,4\n4,2,4\n", "--index graph", &index),
    ];
    for (text, flag, told) in cases {
        let (graph, warnings) = read(text, Told::default());
        assert!(
            graph != kite() && format!("{graph:?}{warnings}").contains(flag),
            "{text}{warnings}"
        );
        assert_eq!(read(text, told(true)), (kite(), String::new()), "{text}");
        assert!(!read(text, told(false)).1.contains(flag), "{text}");
    }
}

#[test]
fn a_reading_that_may_surprise_is_a_warning() {
    let cases = [
        ("left,right\na,b\nb,c\nc,d\nb,d\n", "taken for a header", 4),
        ("1 2\n2 3\n3 l\n", "`l` was read as a node", 3),
        ("9,0,1,1\n1,0,1,0\n0,1,0,1\n0,0,1,0\n1,1,0,0\n", "may be a matrix", 2),
        ("n1 n2\nn2 n10\n", "n10 comes before n2", 2),
        ("0 1 2\n1 2 3\n2 3\n", "lists of neighbours", 3),
        ("0 1 2\n1 2 3\n", "down the columns", 2),
    ];
    for (text, words, edges) in cases {
        let (graph, warnings) = read(text, Told::default());
        assert!(
            graph.unwrap().edge_count() == edges && warnings.contains(words),
            "{text}{warnings}"
        );
    }
}

#[test]
fn files_that_could_mean_another_graph_are_refused() {
    let cases = [
        ("3 2\n0 1\n1 2\n", "numbers of nodes and edges"),
        ("source,target\n", "no edge"),
        ("1,2\n#N/A,2\n", "line 2"),
        ("p edge 3 5\ne 1 2\ne 2 3\n", "cut short"),
        ("graph [\n  node [\n    id 0\n  ]\n]\n", "GML"),
        ("<graphml><graph><edge source='a' target='b'/>", "cut short"),
        (
            "<graphml><graph><node id='c'/><edge source='a' target='b'/></graph></graphml>",
            "node a to node c",
        ),
    ];
    for (text, words) in cases {
        assert!(parse_edges(text).unwrap_err().to_string().contains(words), "{text}");
    }
}
