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
    let printed = [
        "[(0, 1), (1, 2), (2, 3), (1, 3)]",
        "[[0, 1], [1, 2], [2, 3], [1, 3]]\n",
        "   source  target\n0  0  1\n1  1  2\n2  2  3\n3  1  3\n",
        "Hall,Room #1\nRoom #1,Room #2 # a door\nRoom #2,Room #3\nRoom #1,Room #3\n",
        "weight,target,source,\n5,1,0,0\n5,2,1,1\n5,3,2,2\n5,3,1,3\n",
        "x{0} x{1}\nx{1} x{2}\nx{2} x{3}\nx{1} x{3}\n",
    ];
    for bytes in GRAPHS.into_iter().chain(printed).flat_map(encodings).chain(binary) {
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
        ("0 1 2\n1 2 3\n2 3 1\n", "each row may be an edge", 3),
        ("from to\n1 2 9\n2 3 9\n3 4 9\n", "may be an index", 3),
        ("1 01\n01 2\n", "`1` and `01` were read as two nodes", 2),
        ("1.5E+18 1.6E+18\n1.6E+18 1.7E+18\n", "a rounded number", 2),
        ("2 0 1\n2 1 2\n2 2 3\n2 1 3\n2 3 0\n", "columns 2 and 3 look more like", 3),
        ("1 1 0 0\n1 0 1 0\n0 0 1 1\n0 1 0 1\n", "is not symmetric", 4),
        ("1 0 0\n1 1 0\n0 1 1\n0 0 1\n", "an incidence matrix", 1),
        (",0,1,2\nsource,0,1,2\ntarget,1,2,3\n", "down the columns", 2),
        ("a b\n#c b\nb d\n", "line 2 was skipped as a comment", 2),
        ("a b 1\na c 0\nb c 1\n", "line 2 has the weight 0", 3),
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
fn a_column_of_weights_or_relations_is_not_a_node() {
    let cases = [
        ("weight,node1,node2\n2,0,1\n1,1,2\n2,2,3\n1,1,3\n", ""),
        ("u,Type,v\na,x,b\nb,x,c\nc,y,d\nb,y,d\n", ""),
        ("source_kind,source,target\n7,0,1\n7,1,2\n8,2,3\n7,1,3\n", ""),
        ("a pp b\nb pp c\nc pd d\nb pp d\n", "only columns 1 and 3"),
        ("0.5 1 0\n0.25 1 2\n1 2 3\n0.75 3 1\n", "only columns 2 and 3"),
    ];
    for (text, words) in cases {
        let (graph, warnings) = read(text, Told::default());
        assert_eq!(graph, kite(), "{text}");
        assert!(warnings.contains(words) && warnings.is_empty() == words.is_empty(), "{warnings}");
    }
}

#[test]
fn labels_that_differ_are_different_nodes() {
    let edges = [[0, 1], [1, 2], [1, 3], [2, 3]];
    let large = edges.map(|ends| ends.map(|end| (1_u64 << 63) - 2 + end));
    let text = large.map(|[u, v]| format!("{u} {v}\n")).concat();
    let header = "{'descr': '>u8', 'fortran_order': False, 'shape': (4, 2), }";
    let mut array = [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes()].concat();
    array.extend(large.as_flattened().iter().flat_map(|end| end.to_be_bytes()));
    let ids = edges.map(|ends| ends.map(|end| ["1", "1.0", "01", "2"][end as usize]));
    let elements = ids.map(|[u, v]| format!("<edge source='{u}' target='{v}'/>")).concat();
    let graphml = format!("<graphml><graph>{elements}</graph></graphml>");
    for bytes in [text.into_bytes(), array, graphml.into_bytes()] {
        assert_eq!(read(&bytes, Told::default()), (kite(), String::new()));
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
