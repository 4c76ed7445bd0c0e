//! A graph as an array in any format: an adjacency matrix, or the ends of its edges.

use super::Remarks;
use super::labels::{Label, graph_of, sorted};
use crate::error::{Result, refuse};
use crate::graph::{Graph, MAX_NODES};
use crate::io::contents::Readers;
use crate::io::matrix::Matrix;
use crate::io::source::Source;
use crate::operator::Region;
use crate::problem::{Partition, Piece};

pub const ADJACENCY: &str = "read as an adjacency matrix";
pub const TWO_ROWS: &str = "read each column as an edge";

/// True if an n×n table looks like an adjacency matrix, and not like n edges with their attributes.
pub fn is_adjacency(n: usize, values: &[f64]) -> bool {
    let is_symmetric = || (0..n).all(|i| (0..i).all(|j| values[i * n + j] == values[j * n + i]));
    let has_no_loops = values.iter().step_by(n + 1).all(|&x| x == 0.0);
    n > 2 && (has_no_loops || values.iter().all(|&x| x == 0.0 || x == 1.0) || is_symmetric())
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
    let built = if is_square {
        remarks.notes.push(ADJACENCY.into());
        Graph::new(array.shape[0], &nonzero_places(&array)?)
    } else {
        match array.shape[..] {
            [2, 1 | 3..] => remarks.notes.push(TWO_ROWS.into()),
            [_, 3] => remarks.notes.push("skipped column 3, as the weights of the edges".into()),
            _ => {}
        }
        let pairs: Vec<_> =
            edge_ends(array, 3)?.into_iter().map(|ends| ends.map(Label::Number)).collect();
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

/// Reads the ends of the edges from an array with a row for each edge, and at most `widest`
/// columns.
fn edge_ends(array: Matrix, widest: usize) -> Result<Vec<[i64; 2]>> {
    // An array of two rows has an edge in each column, as when a column-major program saves two
    // columns. A 2×2 array is still read as a row for each edge.
    let array =
        if matches!(array.shape[..], [2, 0 | 1 | 3..]) { array.transposed() } else { array };
    let file = array.file.display();
    let name = &array.name;
    let count = match array.shape[..] {
        [0] => return Ok(Vec::new()),
        [count, width] if (2..=widest).contains(&width) => count,
        _ => refuse!(
            "{file}: {name} is {} but must have two columns, and a row for each edge",
            array.size()
        ),
    };
    if count > MAX_NODES * MAX_NODES {
        refuse!("{file}: {name} is {}, more edges than {MAX_NODES} nodes can have", array.size());
    }
    array.require(Graph::bytes(count as f64) + (count * size_of::<[Label; 2]>()) as f64)?;
    let ends = array.read_whole_numbers(Region { rows: 0..count, columns: 0..2 })?;
    Ok((0..count).map(|k| [ends[k], ends[count + k]]).collect())
}

/// The graph stored with a problem, if there is one.
pub fn stored_graph(source: &Source) -> Result<Option<Graph>> {
    let file = source.path.display();
    let colors =
        source.optional("graph/colors")?.map(|colors| colors.read_integers()).transpose()?;
    let edges = match (source.optional("graph/edges")?, &colors) {
        (Some(edges), _) => edge_ends(edges, 2)?,
        (None, None) => return Ok(None),
        (None, Some(_)) => {
            refuse!("{file}: /graph/colors is given without /graph/edges; add the edges")
        }
    };
    if edges.iter().flatten().any(|&end| end < 0) {
        refuse!("{file}: /graph/edges holds a negative number; nodes are numbered from 0");
    }
    let edges: Vec<_> = edges.into_iter().map(|ends| ends.map(|end| end as usize)).collect();
    let nodes = edges.iter().flatten().max().map_or(1, |highest| highest + 1);
    let graph = Graph::new(nodes, &edges)
        .map_err(|error| error.about(format!("{file}: /graph/edges, numbered from 0")))?;
    let Some(colors) = colors else { return Ok(Some(graph)) };
    graph
        .with_colors(&colors)
        .map(Some)
        .map_err(|error| error.about(format!("{file}: /graph/colors")))
}
