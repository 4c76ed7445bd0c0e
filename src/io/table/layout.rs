//! Where a table's numbers start, as its first lines show: below any titles and header, and to the
//! right of any index. A header or an index that is made of numbers may leave a doubt.

use std::collections::HashSet;
use std::ops::ControlFlow;

use super::notation::{Decimal, is_datum, row, separator, value};
use crate::error::{Result, refuse};
use crate::io::text::{Text, cells, excerpt, is_blank, is_comment};

/// Doubts are judged on a corner of this many rows and columns.
const CORNER: usize = 48;
/// The sample of first lines ends once it exceeds this many bytes, provided that it has three
/// lines.
const SAMPLE_BYTES: usize = 1 << 24;
/// A sorted row or column raises a doubt only if it has at least this many numbers. Six random
/// numbers are sorted, up or down, only once in 360 times.
const LONG_RUN: usize = 6;

/// Why a first row or column of numbers may be a header or an index, and not data.
#[derive(Clone, Copy, PartialEq)]
pub enum Doubt {
    /// It is 0, 1, 2, … or, for a column, also 1, 2, 3, …
    Counts,
    /// It only rises or only falls, unlike the others.
    Sorted,
    /// It holds distinct whole numbers, unlike the others.
    Whole,
}

#[derive(Clone)]
pub struct Layout {
    pub separator: Option<char>,
    /// The lines above the data that hold anything but a comment.
    pub skipped_lines: Vec<usize>,
    /// A title for each column, skipped ones included.
    pub titles: Option<Vec<String>>,
    /// The number of columns at the left that are skipped.
    pub skipped_columns: usize,
    /// How many of the skipped columns, from the left, are empty.
    pub margin: usize,
    /// The first lines of data, each with its line number and its first [`CORNER`] cells. The very
    /// first line has all its cells.
    corner: Vec<(usize, Vec<String>)>,
    /// Whether each of those lines starts with a row's name, as R quotes it.
    has_row_names: bool,
}

fn is_word(cell: &str) -> bool {
    !cell.is_empty() && !is_datum(cell)
}

fn is_whole(cell: &str) -> bool {
    cell.parse::<i64>().is_ok()
}

fn are_distinct(cells: &[&str]) -> bool {
    HashSet::<&&str>::from_iter(cells).len() == cells.len()
}

/// True if the cells are the numbers `first`, `first + 1`, and so on.
pub fn counts_from(first: usize, cells: &[&str]) -> bool {
    cells.iter().zip(first..).all(|(cell, count)| value(cell) == Some(count as f64))
}

fn is_sorted(cells: &[&str]) -> bool {
    let values: Option<Vec<_>> = cells.iter().map(|cell| value(cell)).collect();
    values.is_some_and(|values| {
        values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
    })
}

/// How the first of these rows or columns differs from the others as a header or an index would, if
/// it does.
fn stands_out(lines: &[Vec<&str>]) -> Option<Doubt> {
    let (first, others) = lines.split_first()?;
    let fractions =
        others.iter().flatten().filter(|cell| value(cell).is_some_and(|x| x.fract() != 0.0));
    if first.len() >= LONG_RUN && is_sorted(first) && !others.iter().all(|line| is_sorted(line)) {
        Some(Doubt::Sorted)
    } else if first.iter().all(|cell| is_whole(cell))
        && are_distinct(first)
        && 2 * fractions.count() > first.len() * others.len()
    {
        Some(Doubt::Whole)
    } else {
        None
    }
}

/// Whether these could be a header's numbers: channels, years or wavelengths.
fn are_titles(numbers: &[&str]) -> bool {
    is_sorted(numbers) && (numbers.len() >= LONG_RUN || numbers.iter().all(|cell| is_whole(cell)))
}

/// Whether a line starts with a whole number that alone is quoted, as R writes a row's name.
pub fn has_row_name(line: &str) -> bool {
    let parts = line.trim_start().strip_prefix('"').and_then(|rest| rest.split_once('"'));
    parts.is_some_and(|(name, rest)| name.parse::<u64>().is_ok() && !rest.contains('"'))
}

/// Whether a title is that which pandas and R give to an index.
pub fn is_index_title(title: &str) -> bool {
    title.is_empty() || title.starts_with("Unnamed: 0")
}

/// Whether a cell is a name, a date or a time, and not a number with a unit or a complex one.
fn is_label(cell: &str) -> bool {
    let marks = cell.chars().skip(1).filter(|c| "-/.".contains(*c)).count();
    let is_date = cell.contains(':') || (marks == 2 && !cell.contains(['i', 'j', '(']));
    is_word(cell) && (cell.starts_with(char::is_alphabetic) || is_date)
}

/// True if, after any empty cells, the row starts with a number or at least half its cells are
/// numbers.
fn has_numbers(row: &[&str]) -> bool {
    let filled = &row[row.iter().take_while(|cell| cell.is_empty()).count()..];
    let numbers = filled.iter().filter(|cell| is_datum(cell)).count();
    numbers > 0 && (is_datum(filled[0]) || 2 * numbers >= filled.len())
}

/// Whether a row with numbers in it is a title or a header, given the rows below it.
fn heads(row: &[&str], below: &[Vec<&str>]) -> bool {
    let numeric: Vec<_> = below.iter().filter(|row| has_numbers(row)).collect();
    let Some(&data) = numeric.get(numeric.len() / 2) else { return false };
    let is_odd = |(cell, under): (&&str, &&str)| {
        !is_datum(cell) && (is_datum(under) || (cell.is_empty() && !under.is_empty()))
    };
    let numbers: Vec<_> = row.iter().copied().filter(|cell| is_datum(cell)).collect();
    if row.len() == data.len() && !row.iter().zip(data).any(is_odd) {
        false
    } else if row.iter().any(|cell| is_word(cell)) {
        let is_above_header = below[0].len() == data.len() && !has_numbers(&below[0]);
        row.len() != data.len() || is_above_header || are_titles(&numbers)
    } else {
        // The row has only numbers and empty cells. In a header, only the cells above an index may
        // be empty.
        let index: Vec<_> = below
            .iter()
            .filter_map(|row| row.get(data.len().checked_sub(numbers.len() + 1)?).copied())
            .collect();
        let is_beside_index =
            row.len() + 1 >= data.len() && row.ends_with(&numbers) && !index.is_empty();
        let has_levels = row.len() > numbers.len() + 1 && counts_from(0, &numbers);
        is_beside_index
            && (are_distinct(&index) || has_levels)
            && are_titles(&numbers)
            && (row.len() == data.len() || counts_from(0, &numbers) || counts_from(0, &index))
    }
}

/// Whether a row above the data gives the units of the header above it.
fn is_units(row: &[&str], header: &[&str]) -> bool {
    let has_brackets = row.iter().any(|cell| cell.starts_with(['(', '[']));
    header.len() >= row.len() && (has_brackets || (are_distinct(header) && !are_distinct(row)))
}

/// The first lines that hold anything, down to some way into the numbers.
fn sample(text: &dyn Text, decimal: Option<Decimal>) -> Result<Vec<(usize, String)>> {
    let mut lines = Vec::new();
    let mut numeric = 0;
    let mut bytes = 0;
    text.each_line(&mut |number, line| {
        if !is_comment(line) && !is_blank(line) {
            numeric += usize::from(has_numbers(&row(line, separator(line, decimal))));
            bytes += line.len() + size_of::<(usize, String)>();
            lines.push((number, line.to_owned()));
        }
        let is_enough = numeric > CORNER || (bytes > SAMPLE_BYTES && lines.len() > 2);
        Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(lines)
}

impl Layout {
    pub fn find(text: &dyn Text, decimal: Option<Decimal>) -> Result<Self> {
        let lines = sample(text, decimal)?;
        let rows: Vec<_> =
            lines.iter().map(|(_, line)| row(line, separator(line, decimal))).collect();
        let is_data = |k: &usize| has_numbers(&rows[*k]) && !heads(&rows[*k], &rows[k + 1..]);
        let Some(start) = (0..rows.len()).find(is_data) else {
            refuse!("it holds no table of numbers, and is in no other format that dbp-mpi reads");
        };
        let ((above, data), separator) =
            (lines.split_at(start), separator(&lines[start].1, decimal));
        if rows[start][0].starts_with('[') {
            refuse!(
                "line {} is a printed array; save it with numpy.savetxt or numpy.save",
                data[0].0
            );
        }
        let first_cells = |(k, (number, line)): (usize, &(usize, String))| {
            let cells =
                row(line, separator).into_iter().take(if k == 0 { usize::MAX } else { CORNER });
            (*number, cells.map(String::from).collect())
        };
        let mut layout = Self {
            separator,
            skipped_lines: above.iter().map(|(number, _)| *number).collect(),
            titles: None,
            skipped_columns: 0,
            margin: 0,
            corner: data.iter().enumerate().map(first_cells).collect(),
            has_row_names: data.iter().all(|(_, line)| has_row_name(line)),
        };
        let width = rows[start].len();
        let mut headers = above.iter().rev().map(|(_, line)| row(line, separator));
        if let Some(last) = headers.next() {
            let header = headers.next().filter(|other| is_units(&last, other)).unwrap_or(last);
            layout.titles = layout.fit_titles(header, width, &data[0].1)?;
        }
        layout.skip_labels(width);
        Ok(layout)
    }

    /// A title for each column, if these cells are a header and not a caption. `line` is the first
    /// line of data.
    fn fit_titles(
        &self,
        mut titles: Vec<&str>,
        width: usize,
        line: &str,
    ) -> Result<Option<Vec<String>>> {
        while titles.len() > width && titles[0].is_empty() && !self.corner[0].1[0].is_empty() {
            titles.remove(0);
        }
        if titles.len() > width
            && self.separator.is_some()
            && cells(line, self.separator).count() >= titles.len()
        {
            refuse!(
                "column {}, `{}`, has no value in line {}; fill the column, or delete it with its title",
                width + 1,
                excerpt(titles[width]),
                self.first_line()
            );
        }
        // R gives no title to the names of the rows, and a tab before the first title is lost.
        let first = self.column(0);
        let is_index = self.has_row_names
            || self.counts(0)
            || first.iter().all(|cell| is_word(cell))
            || (first.iter().all(|cell| is_whole(cell)) && self.index_doubt(width).is_some());
        if titles.len() + 1 == width && is_index {
            titles.insert(0, "");
        }
        Ok((titles.len() == width)
            .then(|| titles.iter().map(|title| title.replace("\"\"", "\"")).collect()))
    }

    /// Skips the columns at the left that are surely not data. The table's last column is never
    /// skipped.
    fn skip_labels(&mut self, width: usize) {
        while self.skipped_columns + 1 < width.min(CORNER) {
            let j = self.skipped_columns;
            let cells = self.column(j);
            let title = self.titles.as_ref().map(|titles| &titles[j][..]);
            let is_empty =
                cells.iter().all(|cell| cell.is_empty()) && title.is_none_or(str::is_empty);
            let has_labels =
                cells.len() > 1 && cells.iter().all(|cell| is_label(cell)) && are_distinct(&cells);
            // pandas leaves each level of an index without a title.
            let is_level = || cells.iter().all(|cell| is_whole(cell) || !is_datum(cell));
            let is_titled_so = title.is_some_and(is_index_title)
                && (j == self.margin || title != Some("") || is_level());
            if !(is_empty || has_labels || is_titled_so || (j == 0 && self.has_row_names)) {
                break;
            }
            self.margin += usize::from(is_empty && j == self.margin);
            self.skipped_columns += 1;
        }
    }

    fn column(&self, j: usize) -> Vec<&str> {
        self.corner.iter().map(|(_, row)| row.get(j).map_or("", String::as_str)).collect()
    }

    /// True if column j counts up from 0 or from 1.
    fn counts(&self, j: usize) -> bool {
        let cells = self.column(j);
        cells.len() > 1 && (counts_from(0, &cells) || counts_from(1, &cells))
    }

    pub fn first_line(&self) -> usize {
        self.corner[0].0
    }

    /// The cells of the first row of data, without the skipped columns.
    pub fn first_row(&self) -> Vec<&str> {
        self.corner[0].1.iter().skip(self.skipped_columns).map(String::as_str).collect()
    }

    pub fn first_column(&self) -> Vec<&str> {
        self.column(self.skipped_columns)
    }

    /// Whether the first row could be a header at all.
    pub fn has_room_for_header(&self) -> bool {
        self.titles.is_none() && self.corner.len() > 1
    }

    pub fn header_doubt(&self) -> Option<Doubt> {
        let rows = self.corner.iter().map(|(_, row)| {
            row.iter().take(CORNER).skip(self.skipped_columns).map(String::as_str).collect()
        });
        let first = self.first_row();
        if !self.has_room_for_header() {
            None
        } else if first.iter().all(|cell| is_whole(cell)) && counts_from(0, &first) {
            Some(Doubt::Counts)
        } else {
            stands_out(&rows.collect::<Vec<_>>())
        }
    }

    pub fn index_doubt(&self, width: usize) -> Option<Doubt> {
        let columns: Vec<_> =
            (self.skipped_columns..width.min(CORNER)).map(|j| self.column(j)).collect();
        let is_long = self.corner.len() > 2;
        if columns.len() < 2 {
            None
        } else if self.counts(self.skipped_columns) && (is_long || self.titles.is_some()) {
            Some(Doubt::Counts)
        } else {
            stands_out(&columns).filter(|_| is_long)
        }
    }

    /// Makes titles of the first row.
    pub fn take_header(&mut self) {
        let (line, titles) = self.corner.remove(0);
        let width = titles.len();
        self.skipped_lines.push(line);
        self.titles = Some(titles);
        self.skip_labels(width);
    }
}
