//! A graph as an array in any format: an adjacency matrix, or the ends of its edges.

use super::Remarks;
use super::ends::{are_simple, choose_ends};
use super::labels::{Label, graph_of, sorted};
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::io::contents::Readers;
use crate::io::matrix::Matrix;
use crate::io::source::Source;
use crate::operator::Region;
use crate::problem::{Partition, Piece};

pub const AS_ADJACENCY: &str = "an adjacency matrix";
pub const TWO_ROWS: &str = "read each column as an edge";
/// While its labels are sorted and compared, an edge takes about this many bytes.
const EDGE_BYTES: usize = 8 * size_of::<Label>();
const KEEP_TWO_COLUMNS: &str = "save only the two columns of ends";

/// True if an n×n table looks like an adjacency matrix, and not like n edges with their attributes.
pub fn is_adjacency(n: usize, values: &[f64]) -> bool {
    let is_symmetric = || (0..n).all(|i| (0..i).all(|j| values[i * n + j] == values[j * n + i]));
    let has_no_loops = values.iter().step_by(n + 1).all(|&x| x == 0.0);
    n > 2 && (has_no_loops || values.iter().all(|&x| x == 0.0 || x == 1.0) || is_symmetric())
}

/// A warning, if a small table that was read `as_what` would also do with an edge in each row.
/// `values` has its rows in turn, each of `width` entries.
pub fn edge_rows_doubt(values: &[f64], width: usize, as_what: &str) -> Option<String> {
    let label = |x: f64| (x.fract() == 0.0).then(|| Label::of_number(x as i128));
    let pairs = values.chunks(width).map(|row| Some([label(row[0])?, label(row[1])?]));
    are_simple(&pairs.collect::<Option<Vec<_>>>()?).then(|| {
        format!(
            "it was read as {as_what}, but each row may be an edge with its weight; if so, {KEEP_TWO_COLUMNS}"
        )
    })
}

/// The graph of an n×n adjacency matrix that has its nonzeros at these places.
pub fn adjacency_graph(
    n: usize,
    mut places: Vec<[usize; 2]>,
    remarks: &mut Remarks,
) -> Result<Graph> {
    remarks.notes.push(format!("read as {AS_ADJACENCY}"));
    places.sort_unstable();
    let is_symmetric = places.iter().all(|&[i, j]| places.binary_search(&[j, i]).is_ok());
    let has_loops = places.iter().any(|[i, j]| i == j);
    // An incidence matrix has two entries for each edge, and here it would have n edges.
    if !is_symmetric && (has_loops || places.len() == 2 * n) {
        remarks.doubts.push(format!(
            "it was read as {AS_ADJACENCY}, but is not symmetric, and may be an incidence matrix or have an edge in each row; save a symmetric matrix, or only the two ends of each edge"
        ));
    }
    Graph::new(n, &places)
}

pub fn array_graph(array: Matrix, remarks: &mut Remarks) -> Result<Graph> {
    let is_square = match array.shape[..] {
        [m, n] if m != n => false,
        [3, 3] if array.contents.nonzeros().is_none() => {
            is_adjacency(3, &array.read(array.whole())?)
        }
        [2, 2] => array.contents.nonzeros().is_some(),
        [_, _] => true,
        _ => false,
    };
    let origin = format!("{}: {}", array.file.display(), array.name);
    let has_three_columns = matches!(array.shape[..], [2, 3]) || (is_square && array.shape[0] == 3);
    if has_three_columns && array.contents.nonzeros().is_none() {
        let as_what = if is_square { AS_ADJACENCY } else { "an edge in each column" };
        remarks.doubts.extend(edge_rows_doubt(&array.read_real()?, 3, as_what));
    }
    let built = if is_square {
        adjacency_graph(array.shape[0], nonzero_places(&array)?, remarks)
    } else {
        match array.shape[..] {
            [2, 1 | 3..] => remarks.notes.push(TWO_ROWS.into()),
            [_, 3] => remarks.notes.push("skipped column 3, as the weights of the edges".into()),
            _ => {}
        }
        let array = with_edges_in_rows(array, 3)?;
        let mut columns = Vec::from(edge_ends(&array)?);
        // A third column can hold nodes only if it has whole numbers.
        if let [count, 3] = array.shape[..] {
            columns.extend(array.read_whole_numbers(Region { rows: 0..count, columns: 2..3 }).ok());
        }
        let labels = |column: Vec<i128>| column.into_iter().map(Label::of_number).collect();
        let columns = Vec::from_iter(columns.into_iter().map(labels));
        let pairs = choose_ends(&columns, KEEP_TWO_COLUMNS, remarks);
        graph_of(&sorted(&pairs), &pairs)
    };
    built.map_err(|error| error.about(origin))
}

fn nonzero_places(array: &Matrix) -> Result<Vec<[usize; 2]>> {
    let mut places = Vec::new();
    let mut room = Ok(());
    // A graph of too many nodes is refused without its edges.
    if array.shape[0] > MAX_NODES {
        return Ok(places);
    }
    let mut add = |i, j, value: f64| {
        if value != 0.0 && room.is_ok() {
            if places.len() == places.capacity() {
                room = array.require(Graph::bytes(2.0 * places.len() as f64));
            }
            places.push([i, j]);
        }
    };
    array.supply(
        &array.whole(),
        Readers::Together(1, Partition::Row),
        &mut |_, piece| match piece {
            Piece::Entry(i, j, value) => add(i, j, value),
            Piece::Slab(top, left, slab) => (0..slab.nrows())
                .for_each(|i| (0..slab.ncols()).for_each(|j| add(top + i, left + j, slab[(i, j)]))),
        },
    )?;
    room.map(|()| places)
}

/// Turns an array so that it has a row for each edge, and checks that it then has at most `widest`
/// columns.
fn with_edges_in_rows(array: Matrix, widest: usize) -> Result<Matrix> {
    // An array of two rows has an edge in each column, as when a column-major program saves two
    // columns. A 2×2 array is still read as a row for each edge.
    let array =
        if matches!(array.shape[..], [2, 0 | 1 | 3..]) { array.transposed() } else { array };
    let file = array.file.display();
    let name = &array.name;
    let count = match array.shape[..] {
        [0] => 0,
        [count, width] if (2..=widest).contains(&width) => count,
        _ => refuse!(
            "{file}: {name} is {} but must have two columns, and a row for each edge",
            array.size()
        ),
    };
    if count > MAX_NODES * MAX_NODES {
        refuse!("{file}: {name} is {}, more edges than {MAX_NODES} nodes can have", array.size());
    }
    array.require(Graph::bytes(count as f64) + (count * EDGE_BYTES) as f64)?;
    Ok(array)
}

/// The first two columns of an array with a row for each edge.
fn edge_ends(array: &Matrix) -> Result<[Vec<i128>; 2]> {
    let count = array.shape[0];
    if count == 0 {
        return Ok(Default::default());
    }
    let mut firsts = array.read_whole_numbers(Region { rows: 0..count, columns: 0..2 })?;
    let seconds = firsts.split_off(count);
    Ok([firsts, seconds])
}

/// The graph stored with a problem, if there is one.
pub fn stored_graph(source: &Source) -> Result<Option<Graph>> {
    let file = source.path.display();
    let colors =
        source.optional("graph/colors")?.map(|colors| colors.read_integers()).transpose()?;
    let [firsts, seconds] = match (source.optional("graph/edges")?, &colors) {
        (Some(edges), _) => edge_ends(&with_edges_in_rows(edges, 2)?)?,
        (None, None) => return Ok(None),
        (None, Some(_)) => {
            refuse!("{file}: /graph/colors is given without /graph/edges; add the edges")
        }
    };
    if firsts.iter().chain(&seconds).any(|&end| end < 0) {
        refuse!("{file}: /graph/edges holds a negative number; nodes are numbered from 0");
    }
    let edges =
        Vec::from_iter(firsts.iter().zip(&seconds).map(|(&u, &v)| [u as usize, v as usize]));
    let nodes = edges.iter().flatten().max().map_or(1, |highest| highest.saturating_add(1));
    let graph = Graph::new(nodes, &edges)
        .map_err(|error| error.about(format!("{file}: /graph/edges, numbered from 0")))?;
    let Some(colors) = colors else { return Ok(Some(graph)) };
    graph
        .with_colors(&colors)
        .map(Some)
        .map_err(|error| error.about(format!("{file}: /graph/colors")))
}
