//! A graph as rows of labels: an edge on each line, two rows of ends, each node with its
//! neighbours, or an adjacency matrix.

use std::collections::HashSet;

use super::Remarks;
use super::array::{AS_ADJACENCY, TWO_ROWS, adjacency_graph, edge_rows_doubt, is_adjacency};
use super::ends::{WIDEST, choose_ends};
use super::labels::{Label, are_plausible, graph_of, sorted};
use super::rows::{Row, Rows, has_colons};
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::table::{Told, counts_from, value};
use crate::io::text::{Line, bare, excerpt, is_missing};

type Pairs<'a> = Vec<[Label<'a>; 2]>;

/// `comments` are the lines of the file that are not among `lines`.
pub fn parse_edge_list(
    lines: &[Line],
    comments: &[Line],
    told: Told,
    remarks: &mut Remarks,
) -> Result<Graph> {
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
    if let Some(values) = as_adjacency(&rows[usize::from(is_numbered)..]) {
        remarks
            .notes
            .extend(is_numbered.then(|| format!("skipped the header in line {}", rows[0].line)));
        let n = first.len();
        remarks.doubts.extend(edge_rows_doubt(&values, n, AS_ADJACENCY));
        let places = (0..n * n).filter(|&k| values[k] != 0.0);
        return adjacency_graph(n, places.map(|k| [k / n, k % n]).collect(), remarks);
    }
    let pairs = if let Some(pairs) = as_two_rows(rows).filter(|pairs| pairs.len() > 3) {
        remarks.notes.push(TWO_ROWS.into());
        pairs
    } else if let Some(pairs) = as_neighbor_lists(rows) {
        remarks.notes.push("read each line as a node and its neighbours".into());
        pairs
    } else {
        as_edges(&table, remarks)?
    };
    let labels = sorted(&pairs);
    remarks.doubts.extend(label_doubt(&labels));
    remarks.doubts.extend(comment_doubt(comments, &labels));
    graph_of(&labels, &pairs)
}

/// Reads an edge from each line.
fn as_edges<'a>(table: &Rows<'a>, remarks: &mut Remarks) -> Result<Pairs<'a>> {
    let rows = &table.rows[..];
    let first_two = rows.iter().map(edge).collect::<Result<Vec<_>>>()?;
    let has_more = rows.iter().any(|row| row.cells.len() > 2);
    remarks.notes.extend(has_more.then(|| "skipped all but the two ends of an edge".into()));
    remarks.doubts.extend(header_doubt(table, &first_two));
    remarks.doubts.extend(unlinked_doubt(rows, &first_two));
    if table.has_titled_ends {
        return Ok(first_two);
    }
    let is_filled = |&j: &usize| rows.iter().all(|row| row.cells.get(j).is_some_and(is_label));
    let column = |j: usize| Vec::from_iter(rows.iter().map(|row| Label::new(row.cells[j])));
    let columns = Vec::from_iter((0..WIDEST).take_while(is_filled).map(column));
    let pairs = choose_ends(&columns, "to be sure, title the ends source and target", remarks);
    if pairs == first_two {
        remarks.doubts.extend(layout_doubt(table, &pairs));
    }
    Ok(pairs)
}

/// A warning, if a comment may be an edge whose first node has a name such as `#rust`.
fn comment_doubt(comments: &[Line], labels: &[Label]) -> Option<String> {
    let is_node = |word: &str| labels.binary_search(&Label::Name(word)).is_ok();
    let is_edge = |(_, text): &&Line| {
        let mut words = text.split([' ', '\t', ',', ';']).map(bare);
        let first = words.next().filter(|first| first.contains(char::is_alphanumeric));
        first.is_some_and(|first| is_node(first) || words.next().is_some_and(is_node))
    };
    let (line, text) = comments.iter().find(is_edge)?;
    Some(format!(
        "line {line} was skipped as a comment, but `{}` may be an edge; if so, save the graph as GraphML",
        excerpt(text)
    ))
}

/// A warning, if the lines list all pairs of nodes, and a zero after a pair may say that it is no edge.
fn unlinked_doubt(rows: &[Row], pairs: &[[Label; 2]]) -> Option<String> {
    let weight = |row: &Row| row.cells.get(2).and_then(|cell| value(cell));
    let mut links = rows.iter().zip(pairs).filter(|(_, [u, v])| u != v);
    let (unlinked, _) = links.find(|(row, _)| weight(row) == Some(0.0))?;
    let graph = graph_of(&sorted(pairs), pairs).ok().filter(|graph| graph.nodes() > 2)?;
    let is_complete = 2 * graph.edge_count() == graph.nodes() * (graph.nodes() - 1);
    (is_complete && rows.iter().any(|row| weight(row) != Some(0.0))).then(|| format!(
        "it lists all pairs of nodes, and each was read as an edge, though line {} has the weight 0; leave out any pair that is no edge",
        unlinked.line
    ))
}

/// A warning, if the sorted labels may not be the nodes that were meant, or if names sort in a
/// surprising order.
fn label_doubt(labels: &[Label]) -> Option<String> {
    if let Some(label) = labels.iter().find(|label| label.is_inexact()) {
        return Some(format!(
            "`{label}` was read as a node, but may be a weight or a rounded number; label the nodes with names or whole numbers"
        ));
    }
    labels.iter().zip(&labels[1..]).find_map(|(early, late)| {
        if let (Label::Number { value, .. }, Label::Number { value: next, .. }) = (early, late) {
            (value == next).then(|| format!(
                "`{early}` and `{late}` were read as two nodes; if they are one, write it in one way"
            ))
        } else if early.is_number() && !late.is_number() {
            let name = excerpt(&late.to_string());
            Some(format!("`{name}` was read as a node, though others are numbers; if it is one, give all nodes numbers or all names"))
        } else {
            (early.natural() > late.natural()).then(|| format!(
                "its names get their blocks in alphabetical order, so {early} comes before {late}; for the other order, pad the numbers with zeros or use numbers alone"
            ))
        }
    })
}

fn is_label(cell: &&str) -> bool {
    !cell.is_empty() && !is_missing(cell)
}

fn edge<'a>(Row { line, cells, .. }: &Row<'a>) -> Result<[Label<'a>; 2]> {
    match cells[..] {
        [u, v, ..] if [u, v].iter().all(is_label) => Ok([u, v].map(Label::new)),
        _ => refuse!(
            "line {line} is `{}`; write one edge a line, as `u v`",
            excerpt(&cells.join(" "))
        ),
    }
}

/// The entries, row by row, if the lines are an adjacency matrix.
fn as_adjacency(rows: &[Row]) -> Option<Vec<f64>> {
    let n = rows.len();
    let cells = rows
        .iter()
        .all(|row| row.cells.len() == n)
        .then(|| rows.iter().flat_map(|row| &row.cells))?;
    let values: Vec<_> =
        cells.map(|cell| value(cell).filter(|x| x.is_finite())).collect::<Option<_>>()?;
    is_adjacency(n, &values).then_some(values)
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
    let ((&[u, v], rest), Row { line, cells, .. }) = (pairs.split_first()?, &table.rows[0]);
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
    } else if table.is_index_settled && table.is_header_settled && as_two_rows(rows).is_none() {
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
