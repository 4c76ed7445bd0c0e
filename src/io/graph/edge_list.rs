//! Edge lists, as programs and spreadsheets save them.

use std::collections::{BTreeSet, HashMap};

use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::text::{self, Line, cells, excerpt, is_missing};

const COLUMN_TITLES: [&str; 14] = [
    "source", "target", "src", "dst", "from", "to", "u", "v", "i", "j", "node", "vertex", "start",
    "end",
];

pub fn parse_edge_list(lines: &[Line]) -> Result<Graph> {
    let mut rows = split_rows(lines);
    drop_header(&mut rows)?;
    let mut pairs = Vec::new();
    for (number, cells) in &rows {
        match cells[..] {
            [u, v, ..] if [u, v].iter().all(|label| !label.is_empty() && !is_missing(label)) => {
                pairs.push([Label::new(u), Label::new(v)])
            }
            _ => refuse!(
                "line {number} is `{}`; write one edge a line, as `u v`",
                excerpt(&cells.join(" "))
            ),
        }
    }
    if pairs.is_empty() {
        refuse!("the file holds no edge; write one edge a line, as `u v`");
    }
    let square = rows.len() > 2 && rows.iter().all(|(_, cells)| cells.len() == rows.len());
    if square
        && rows.iter().enumerate().all(|(i, (_, cells))| (0..i).all(|j| cells[j] == rows[j].1[i]))
    {
        refuse!("this looks like an adjacency matrix; write one edge a line, as `u v`");
    }
    let labels = Vec::from_iter(BTreeSet::from_iter(pairs.iter().flatten()));
    let nodes: HashMap<_, _> = labels.iter().copied().zip(0..).collect();
    let edges: Vec<_> = pairs.iter().map(|[u, v]| [nodes[u], nodes[v]]).collect();
    Graph::with_labels(labels.len(), &edges, |node| match labels[node] {
        Label::Number(number) => number.to_string(),
        Label::Name(name) => name.to_string(),
    })
}

/// The cells of each line that has any, without trailing comments or NetworkX's `{…}` attributes.
fn split_rows<'a>(lines: &[Line<'a>]) -> Vec<(usize, Vec<&'a str>)> {
    let content = |line: &'a str| {
        [" #", "\t#", "{"].iter().fold(line, |line, mark| line.split(mark).next().unwrap_or(line))
    };
    let is_filled = |line: &str| line.chars().any(char::is_alphanumeric);
    let lines: Vec<_> = lines
        .iter()
        .map(|&(number, line)| (number, content(line)))
        .filter(|(_, line)| is_filled(line))
        .collect();
    // The last line is sure to be data. In `1 2 0,5` the comma is a decimal one.
    let last = lines.last().map_or("", |(_, line)| line.trim());
    let is_edge = |cell: &str| {
        cell.contains(' ') && cell.split_whitespace().all(|word| text::number(word).is_some())
    };
    let separates =
        |&mark: &char| last.contains(mark) && !cells(last, Some(mark)).next().is_some_and(is_edge);
    let separator = ['\t', ';', ','].into_iter().find(separates);
    let split =
        |line: &'a str| cells(line, separator.filter(|&mark| line.contains(mark))).collect();
    lines.into_iter().map(|(number, line)| (number, split(line))).collect()
}

/// Drops titles, a header row, and the index column that pandas and R put under an empty title.
fn drop_header(rows: &mut Vec<(usize, Vec<&str>)>) -> Result<()> {
    let is_number = |cell: &&str| matches!(Label::new(cell), Label::Number(_));
    let numbered = rows.last().is_some_and(|(_, cells)| cells.iter().take(2).all(is_number));
    while let Some(((line, first), rest)) = rows.split_first() {
        let labels = BTreeSet::from_iter(
            rest.iter().flat_map(|(_, cells)| cells.iter().take(2).map(|cell| Label::new(cell))),
        );
        if !rest.is_empty()
            && first.len() == 2
            && first
                .iter()
                .map(|cell| Label::new(cell))
                .eq([labels.len(), rest.len()].map(|count| Label::Number(count as i64)))
        {
            refuse!(
                "line {line} may be an edge, or the numbers of nodes and edges; put # before it, or move it down if it is an edge"
            );
        }
        let is_title = |cell: &&str| {
            COLUMN_TITLES
                .contains(&cell.to_lowercase().trim_end_matches(|c: char| !c.is_alphabetic()))
        };
        let recurs = first.iter().take(2).any(|cell| labels.contains(&Label::new(cell)));
        let has_index = first.len() > 2 && first[0].is_empty() && !first[2].is_empty();
        let wordy = if numbered {
            !first.iter().take(2).any(is_number)
        } else {
            first.iter().take(2).all(is_title)
        };
        if !has_index && (recurs || !wordy) {
            break;
        }
        rows.remove(0);
        rows.iter_mut()
            .filter(|(_, cells)| has_index && !cells.is_empty())
            .for_each(|(_, cells)| _ = cells.remove(0));
    }
    Ok(())
}

/// Numbers sort by value, before names.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Label<'a> {
    Number(i64),
    Name(&'a str),
}

impl<'a> Label<'a> {
    fn new(word: &'a str) -> Self {
        // NumPy's `savetxt` writes whole numbers as 1.000000000000000000e+00.
        let whole = || word.parse::<f64>().ok().filter(|x| x.fract() == 0.0 && x.abs() < 1e15);
        word.parse()
            .ok()
            .or_else(|| whole().map(|x| x as i64))
            .map_or(Self::Name(word), Self::Number)
    }
}

/// The text of a graph file. A lone node is written as a self-loop, since it has no edge.
pub fn format_edges(graph: &Graph, title: &str) -> String {
    let lone = (graph.nodes() == 1).then_some([0, 0]);
    let lines = graph.edges().chain(lone).map(|[u, v]| format!("{u} {v}\n"));
    format!("# {title}\n{}", lines.collect::<String>())
}
