//! The cells of a graph's lines, without titles, header or index.

use std::collections::HashSet;

use super::Remarks;
use super::ends::Likeness;
use super::labels::Label;
use crate::error::{Result, refuse};
use crate::io::table::{Told, counts_from, has_row_name, is_index_title};
use crate::io::text::{self, Line, bare, cells, numbered};

/// Titles that tell which columns hold the ends of an edge.
const ENDS: [[&str; 2]; 3] = [["source", "target"], ["from", "to"], ["src", "dst"]];
/// Titles that only tell that their line is a header.
const TITLES: [&str; 8] = ["u", "v", "i", "j", "node", "vertex", "start", "end"];
/// Titles of columns that describe an edge, and so hold neither of its ends.
const ATTRIBUTES: [&str; 11] = [
    "weight",
    "cost",
    "length",
    "distance",
    "capacity",
    "score",
    "value",
    "type",
    "relation",
    "interaction",
    "predicate",
];
/// A header is sought in this many lines.
const TOP: usize = 64;

pub struct Row<'a> {
    pub line: usize,
    /// The cells, without any empty ones at the end.
    pub cells: Vec<&'a str>,
    /// The number of cells, with those empty ones.
    width: usize,
}

pub struct Rows<'a> {
    pub rows: Vec<Row<'a>>,
    /// True once it is known that the first of `rows` is data, and not a header.
    pub is_header_settled: bool,
    /// True once it is known that the first column is data, and not an index.
    pub is_index_settled: bool,
    /// True if the header says which columns hold the ends of the edges.
    pub has_titled_ends: bool,
    pub is_csv: bool,
}

/// Splits a line with brackets. The cells of `(0, 1) (1, 1)` are its two tuples, and those of `(0,
/// 1),` are its two numbers.
fn bracketed(line: &str) -> Vec<&str> {
    fn split(line: &str) -> Vec<&str> {
        let mut depth = 0;
        let pieces = line.split(move |c: char| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            depth == 0 && (c.is_whitespace() || ",;[]".contains(c))
        });
        pieces.map(bare).filter(|cell| !cell.is_empty()).collect()
    }
    match split(line)[..] {
        [only] if only.starts_with('(') && only.ends_with(')') => split(&only[1..only.len() - 1]),
        ref cells => cells.into(),
    }
}

/// The items of a line that is a list of lists or tuples, such as `[(0, 1), (1, 2)]`. Any other line is
/// one item.
fn list_items(line: &str) -> Vec<&str> {
    let inner = line.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let Some(inner) = inner.filter(|inner| inner.starts_with(['(', '['])) else {
        return vec![line];
    };
    let mut depth = 0;
    let items = inner.split(move |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        depth == 0 && c == ','
    });
    items.map(str::trim).collect()
}

/// A line without NetworkX's `{…}` attributes, and without a comment at its end. In a line with
/// separators, the `#` of a name such as `Room #1` starts no comment.
fn without_remarks(line: &str) -> &str {
    let line = match line.split_once('{') {
        Some((edge, rest)) if rest.starts_with('}') || rest.contains(':') => edge,
        _ => line,
    };
    let starts_comment = |&place: &usize| {
        let before = &line[..place];
        let last_word = before.trim_end().rsplit([' ', ',', ';', '\t']).next().unwrap_or_default();
        let is_in_name = line.contains([',', ';', '\t'])
            && text::number(last_word).is_none()
            && line[place + 1..].starts_with(char::is_alphanumeric);
        before.ends_with([' ', '\t']) && !is_in_name
    };
    let comment = line.match_indices('#').map(|(place, _)| place).find(starts_comment);
    &line[..comment.unwrap_or(line.len())]
}

/// Whether each line starts as `u:` does in a list of neighbours.
pub fn has_colons(rows: &[Row]) -> bool {
    rows.iter().all(|row| row.cells.first().is_some_and(|cell| cell.ends_with(':')))
}

fn first_word(cell: &str) -> String {
    cell.chars().take_while(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect()
}

/// The columns that a header gives to the ends of an edge.
fn end_columns(header: &[&str]) -> Option<[usize; 2]> {
    // Several titles may start with the same word, as `source_type`, `source_id` and `source` do. The
    // column with the shortest title is the likeliest to hold the nodes.
    let place = |title: &str| {
        let fitting = (0..header.len()).filter(|&j| first_word(header[j]) == title);
        fitting.min_by_key(|&j| header[j].len())
    };
    ENDS.iter().find_map(|[from, to]| Some([place(from)?, place(to)?]))
}

/// The two columns that are left, if a header has titles of attributes and of an index for all others.
fn remaining_columns(header: &[&str]) -> Option<[usize; 2]> {
    let is_attribute = |title: &str| ATTRIBUTES.contains(&&title.to_lowercase()[..]);
    let is_end = |j: &usize| !is_attribute(header[*j]) && !is_index_title(header[*j]);
    let ends = Vec::from_iter((0..header.len()).filter(is_end));
    ends.try_into().ok().filter(|_| header.iter().any(|title| is_attribute(title)))
}

/// True if the first cells of these rows, which have three cells or more, only number them. The first
/// ends of a path count up too, so the next two columns must also look more like edges.
fn are_numbered(rows: &[Row]) -> bool {
    let firsts = Vec::from_iter(rows.iter().map(|row| row.cells[0]));
    let likeness = |ends: [usize; 2]| {
        let pairs = rows.iter().map(|row| ends.map(|j| Label::new(row.cells[j])));
        Likeness::of(&Vec::from_iter(pairs))
    };
    (counts_from(0, &firsts) || counts_from(1, &firsts)) && likeness([1, 2]) > likeness([0, 1])
}

impl<'a> Rows<'a> {
    /// Splits the lines into cells. It drops trailing comments, and NetworkX's `{…}` attributes.
    pub fn split(lines: &[Line<'a>]) -> Self {
        let lines = match lines {
            &[(number, line)] => list_items(line).into_iter().map(|item| (number, item)).collect(),
            _ => lines.to_vec(),
        };
        let lines = lines.iter().map(|&(number, line)| (number, without_remarks(line)));
        let lines: Vec<_> =
            lines.filter(|(_, line)| line.chars().any(char::is_alphanumeric)).collect();
        // The last line with two cells is sure to be data. In `1 2 0,5` the comma is a decimal one.
        let mut last = lines.iter().rev().map(|(_, line)| line.trim());
        let last = last.find(|line| line.contains([' ', '\t', ';', ','])).unwrap_or_default();
        let is_edge = |cell: &str| {
            cell.contains(' ') && cell.split_whitespace().all(|word| text::number(word).is_some())
        };
        let separates = |&mark: &char| {
            last.contains(mark) && !cells(last, Some(mark)).next().is_some_and(is_edge)
        };
        let separator = ['\t', ';', ','].into_iter().find(separates);
        let first = cells(last, separator).next().unwrap_or_default();
        let has_brackets =
            last.starts_with(['(', '[']) && (!first.contains([')', ']']) || separator.is_none());
        let row = |&(line, text): &(usize, &'a str)| {
            let mut cells = match has_brackets {
                true => bracketed(text),
                false => cells(text, separator.filter(|&mark| text.contains(mark))).collect(),
            };
            let width = cells.len();
            while cells.pop_if(|cell| cell.is_empty()).is_some() {}
            Row { line, cells, width }
        };
        let has_row_names =
            lines.len() > 2 && lines[1..].iter().all(|(_, line)| has_row_name(line));
        let mut rows: Vec<_> = lines.iter().map(row).filter(|row| !row.cells.is_empty()).collect();
        // R gives no title to its column of row names, nor does pandas when it prints. An empty
        // title is put in.
        if let [header, data @ ..] = &mut rows[..]
            && header.cells.iter().all(|cell| text::number(cell).is_none())
            && data
                .iter()
                .all(|row| row.cells.len() == header.cells.len() + 1 && row.cells.len() > 2)
            && (has_row_names || (end_columns(&header.cells).is_some() && are_numbered(data)))
            && !data.is_empty()
        {
            header.cells.insert(0, "");
            header.width += 1;
        }
        let is_csv = separator == Some(',') && !has_brackets;
        Self {
            rows,
            is_header_settled: false,
            is_index_settled: false,
            has_titled_ends: false,
            is_csv,
        }
    }

    /// Returns `None` if the first row is taken for an edge, `Some(false)` if it is surely a header
    /// or a caption, and `Some(true)` if it is only likely to be one.
    fn starts_with_heading(&self, told: Told) -> Result<Option<bool>> {
        let Some((Row { line, cells: first, .. }, rest)) = self.rows.split_first() else {
            return Ok(None);
        };
        if has_colons(&self.rows) {
            return Ok(None);
        }
        let ends =
            |row: &Row<'a>| Vec::from_iter(row.cells.iter().take(2).map(|cell| Label::new(cell)));
        let own = ends(&self.rows[0]);
        let labels = HashSet::<_>::from_iter(rest.iter().flat_map(ends));
        let counts = [labels.len(), rest.len()].map(|count| Label::of_number(count as i128));
        if told.header.is_none() && first.len() == 2 && own == counts && !rest.is_empty() {
            refuse!(
                "line {line} may be an edge, or the numbers of nodes and edges; pass --header graph to skip it, or --header none if it is an edge"
            );
        }
        let is_new =
            |cells: &[&str]| cells.iter().take(2).all(|cell| !labels.contains(&Label::new(cell)));
        let is_title = |cell: &&str| TITLES.contains(&&first_word(cell)[..]);
        let is_header = |cells: &[&str]| match end_columns(cells) {
            Some(columns) => columns
                .iter()
                .all(|&j| rest.iter().skip(1).all(|row| !row.cells.contains(&cells[j]))),
            None => cells.len() > 2 && is_index_title(cells[0]) && !cells[2].is_empty(),
        };
        let is_numbered =
            rest.last().is_some_and(|row| ends(row).iter().all(|label| label.is_number()));
        let is_caption = || {
            rest.first()
                .is_some_and(|next| end_columns(&next.cells).is_some() && is_header(&next.cells))
        };
        Ok(if is_header(first) && (first[0].is_empty() || is_new(first)) {
            Some(false)
        } else if own.iter().all(|label| label.is_number()) {
            None
        } else if is_caption()
            || (is_new(first)
                && (is_numbered
                    || first.len() == 1
                    || first.iter().take(2).all(is_title)
                    || remaining_columns(first).is_some()))
        {
            Some(false)
        } else {
            // If no other line has its labels, then as an edge it would be cut off from the graph.
            (is_new(first)
                && !rest.is_empty()
                && !self.is_header_settled
                && told.header != Some(false))
            .then_some(true)
        })
    }

    /// Removes any captions, header and index, so that each row starts with the ends of its edge.
    pub fn trim(&mut self, told: Told, remarks: &mut Remarks) -> Result<()> {
        let mut skipped = Vec::new();
        let mut header = Vec::new();
        let mut header_width = 0;
        while skipped.len() < TOP && !self.rows.is_empty() {
            match self.starts_with_heading(told)? {
                Some(true) if told.header.is_none() => remarks.doubts.push(format!(
                    "line {} was taken for a header, as no other line has its names; pass --header graph if it is one",
                    self.rows[0].line
                )),
                Some(_) => {}
                None if told.header == Some(true) && !self.is_header_settled => {}
                None => break,
            }
            let Row { line, cells, width } = self.rows.remove(0);
            self.is_header_settled |= self
                .rows
                .first()
                .is_some_and(|next| cells.len() > 1 && cells.len() + 1 >= next.cells.len());
            skipped.push(line);
            header = cells;
            header_width = width;
        }
        self.is_header_settled |= told.header.is_some();
        remarks.notes.extend(
            numbered("line", &skipped).map(|lines| format!("skipped the header in {lines}")),
        );
        let ends = end_columns(&header)
            .or_else(|| remaining_columns(&header))
            .filter(|_| self.rows.iter().all(|row| row.cells.len() <= header_width));
        let index = header.iter().take_while(|title| is_index_title(title)).count();
        let index = index.max(usize::from(
            told.index == Some(true) && self.rows.iter().all(|row| row.cells.len() > 2),
        ));
        self.has_titled_ends = ends.is_some();
        self.is_index_settled = ends.is_some() || index > 0 || told.index.is_some();
        if let Some([from, to]) = ends.filter(|&[from, to]| from.max(to) > 1) {
            remarks
                .notes
                .push(format!("read only the columns {} and {}", header[from], header[to]));
            for row in &mut self.rows {
                row.cells =
                    [from, to].map(|j| row.cells.get(j).copied().unwrap_or_default()).into();
            }
        } else if index > 0 {
            // A row that has an entry in the index is data, and not a header.
            self.is_header_settled = true;
            remarks.notes.extend(
                numbered("column", &Vec::from_iter(1..=index))
                    .map(|columns| format!("skipped the index in {columns}")),
            );
            self.rows
                .iter_mut()
                .for_each(|row| drop(row.cells.drain(..index.min(row.cells.len()))));
        }
        Ok(())
    }
}
