//! A graph as rows of labels: an edge on each line, two rows of ends, each node with its
//! neighbours, or an adjacency matrix.

use std::collections::HashSet;

use super::Remarks;
use super::array::{ADJACENCY, TWO_ROWS, is_adjacency};
use super::labels::{Label, are_plausible, graph_of, sorted};
use super::rows::{Row, Rows, has_colons};
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::table::{Told, counts_from, value};
use crate::io::text::{Line, excerpt, is_missing};

type Pairs<'a> = Vec<[Label<'a>; 2]>;

pub fn parse_edge_list(lines: &[Line], told: Told, remarks: &mut Remarks) -> Result<Graph> {
    let mut table = Rows::split(lines);
    table.trim(told, remarks)?;
    let rows = &table.rows[..];
    if rows.is_empty() {
        refuse!("the file holds no edge; write one edge a line, as `u v`");
    }
    // If pandas saves an adjacency matrix without its index, the first line is a header that only
    // numbers the nodes.
    let first = &rows[0].cells;
    let is_numbered =
        first.len() + 1 == rows.len() && [0, 1].iter().any(|&k| counts_from(k, first));
    if let Some(edges) = as_adjacency(&rows[usize::from(is_numbered)..]) {
        remarks
            .notes
            .extend(is_numbered.then(|| format!("skipped the header in line {}", rows[0].line)));
        remarks.notes.push(ADJACENCY.into());
        return Graph::new(first.len(), &edges);
    }
    let pairs = if let Some(pairs) = as_two_rows(rows).filter(|pairs| pairs.len() > 3) {
        remarks.notes.push(TWO_ROWS.into());
        pairs
    } else if let Some(pairs) = as_neighbor_lists(rows) {
        remarks.notes.push("read each line as a node and its neighbours".into());
        pairs
    } else {
        let pairs = rows.iter().map(edge).collect::<Result<Vec<_>>>()?;
        let has_more = rows.iter().any(|row| row.cells.len() > 2);
        remarks
            .notes
            .extend(has_more.then(|| "skipped what follows the two ends of an edge".into()));
        remarks.doubts.extend(
            [header_doubt(&table, &pairs), layout_doubt(&table, &pairs)].into_iter().flatten(),
        );
        pairs
    };
    let labels = sorted(&pairs);
    remarks.doubts.extend(label_doubt(&labels));
    graph_of(&labels, &pairs)
}

/// A warning, if the sorted labels mix numbers with names, or if names sort in a surprising order.
fn label_doubt(labels: &[Label]) -> Option<String> {
    labels.iter().zip(&labels[1..]).find_map(|(early, late)| {
        if early.is_number() && !late.is_number() {
            let name = excerpt(&late.to_string());
            Some(format!("`{name}` was read as a node, though others are numbers; if it is one, give all nodes numbers or all names"))
        } else {
            (early.natural() > late.natural()).then(|| format!(
                "its names get their blocks in alphabetical order, so {early} comes before {late}; for the other order, pad the numbers with zeros or use numbers alone"
            ))
        }
    })
}

fn edge<'a>(Row { line, cells }: &Row<'a>) -> Result<[Label<'a>; 2]> {
    match cells[..] {
        [u, v, ..] if [u, v].iter().all(|label| !label.is_empty() && !is_missing(label)) => {
            Ok([u, v].map(Label::new))
        }
        _ => refuse!(
            "line {line} is `{}`; write one edge a line, as `u v`",
            excerpt(&cells.join(" "))
        ),
    }
}

fn as_adjacency(rows: &[Row]) -> Option<Vec<[usize; 2]>> {
    let n = rows.len();
    let cells = rows
        .iter()
        .all(|row| row.cells.len() == n)
        .then(|| rows.iter().flat_map(|row| &row.cells))?;
    let values: Vec<_> =
        cells.map(|cell| value(cell).filter(|x| x.is_finite())).collect::<Option<_>>()?;
    let places = (0..n * n).filter(|&k| values[k] != 0.0);
    is_adjacency(n, &values).then(|| places.map(|k| [k / n, k % n]).collect())
}

fn as_two_rows<'a>(rows: &[Row<'a>]) -> Option<Pairs<'a>> {
    let [from, to] = rows else { return None };
    let pairs: Vec<_> =
        from.cells.iter().zip(&to.cells).map(|(&u, &v)| [u, v].map(Label::new)).collect();
    (from.cells.len() == to.cells.len() && pairs.len() > 2 && are_plausible(&pairs))
        .then_some(pairs)
}

/// Pairs the first node of each line with the rest. Returns `None` if two lines start with the same
/// node, or if a line repeats a node. A node alone on its line is paired with itself.
fn neighbor_pairs<'a>(rows: &[Row<'a>]) -> Option<Pairs<'a>> {
    let mut heads = HashSet::new();
    let mut pairs = Vec::new();
    for row in rows {
        let head = Label::new(row.cells.first()?.trim_end_matches(':'));
        let own: Vec<_> = row.cells[1..].iter().map(|cell| Label::new(cell)).collect();
        if !heads.insert(head)
            || own.contains(&head)
            || HashSet::<&Label>::from_iter(&own).len() < own.len()
        {
            return None;
        }
        pairs.extend(
            own.is_empty().then_some(head).into_iter().chain(own).map(|other| [head, other]),
        );
    }
    Some(pairs)
}

/// The edges, if the lines are surely lists of neighbours. An edge list shows none of the three
/// signs of that: a colon after each first label, a node alone on its line, or every edge listed
/// from both ends with more edges than lines.
fn as_neighbor_lists<'a>(rows: &[Row<'a>]) -> Option<Pairs<'a>> {
    let pairs = neighbor_pairs(rows)?;
    let all = HashSet::<_>::from_iter(pairs.iter().copied());
    let has_lone_node = pairs.iter().any(|[u, v]| u == v) && sorted(&pairs).len() == rows.len();
    let is_mirrored = pairs.len() > rows.len() && pairs.iter().all(|&[u, v]| all.contains(&[v, u]));
    (has_colons(rows) || has_lone_node || is_mirrored).then_some(pairs)
}

/// A warning, if the first line may be a header and skipping it would give another valid graph.
fn header_doubt(table: &Rows, pairs: &[[Label; 2]]) -> Option<String> {
    let ((&[u, v], rest), Row { line, cells }) = (pairs.split_first()?, &table.rows[0]);
    let is_numbering =
        table.is_csv && cells.iter().zip(0..).all(|(cell, k)| *cell == k.to_string());
    let is_only_name =
        !(u.is_number() && v.is_number()) && rest.iter().flatten().all(|label| label.is_number());
    let matters = || {
        !rest.contains(&[u, v])
            && !rest.contains(&[v, u])
            && rest.len() > 1
            && graph_of(&sorted(rest), rest).is_ok()
    };
    (!table.is_header_settled && (is_numbering || is_only_name) && matters()).then(|| format!(
        "line {line} was read as the edge {u}–{v}, but may be a header; pass --header graph to skip it, or --header none if it is an edge"
    ))
}

/// A warning, if the cells after the first two may be something other than an edge's attributes.
fn layout_doubt(table: &Rows, pairs: &[[Label; 2]]) -> Option<String> {
    const MEND: &str =
        "only the first two cells of each line were read; write one edge a line, as `u v`";
    let rows = &table.rows[..];
    let widths = || table.rows.iter().map(|row| row.cells.len());
    let narrowest = widths().min()?;
    let widest = widths().max().filter(|&widest| widest > 2)?;
    let firsts = HashSet::<_>::from_iter(pairs.iter().map(|[u, _]| u));
    let shifted =
        || Vec::from_iter(rows.iter().map(|row| [1, 2].map(|j| Label::new(row.cells[j]))));
    let adds_no_node = |more: Pairs| sorted(&more).len() == sorted(pairs).len();
    if !table.is_index_settled
        && narrowest > 2
        && rows.len() > 2
        && firsts.len() == rows.len()
        && are_plausible(&shifted())
    {
        Some("column 1 was read as an end of each edge, but never repeats and may be an index; pass --index graph to skip it, or --index none if it is data".into())
    } else if table.is_index_settled && table.is_header_settled {
        None
    } else if narrowest < widest || neighbor_pairs(rows).is_some_and(adds_no_node) {
        Some(format!("its lines may be lists of neighbours, or hold names with spaces, but {MEND}"))
    } else {
        ((widest > 3 && widest + 1 >= rows.len()) || as_two_rows(rows).is_some()).then(|| {
            format!("it may be a matrix, or its edges may run down the columns, but {MEND}")
        })
    }
}

/// The text of a graph file. A lone node is written as a self-loop, since it has no edge.
pub fn format_edges(graph: &Graph, title: &str) -> String {
    let lone = (graph.nodes() == 1).then_some([0, 0]);
    let lines = graph.edges().chain(lone).map(|[u, v]| format!("{u} {v}\n"));
    format!("# {title}\n{}", lines.collect::<String>())
}
