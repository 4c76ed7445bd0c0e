//! A table of numbers in text or in a spreadsheet.
//!
//! A *header* is a row of titles above the numbers, and an *index* is a column of labels to their
//! left. What is surely one of those is skipped at once. A first row or column that only may be one
//! is a *doubt*. A flag or the shapes of the other arrays can settle a doubt. Failing both, the
//! user is warned and it is read as data, or the table is refused if a header or an index is very
//! likely.

mod layout;
mod notation;

pub use layout::{counts_from, has_row_name, is_index_title};
pub use notation::{Decimal, value};

use std::ops::ControlFlow;
use std::rc::Rc;

use faer::MatRef;

use super::contents::{Contents, Readers};
use super::remarks::{note, warn};
use super::text::{Text, excerpt, is_blank, is_comment, listed, numbered};
use crate::error::{Result, refuse};
use crate::operator::Region;
use crate::problem::Piece;
use layout::{Doubt, Layout};
use notation::{Evidence, row};

/// What `--header` and `--index` say of one table. A field is `None` if its flag says nothing.
#[derive(Clone, Copy, Default)]
pub struct Told {
    pub header: Option<bool>,
    pub index: Option<bool>,
}

#[derive(Clone)]
pub struct Table {
    text: Rc<dyn Text>,
    layout: Layout,
    rows: usize,
    /// The number of cells in a line.
    width: usize,
    /// The places in a line of the cells that make the array.
    columns: Vec<usize>,
    /// The numbers of the comment lines among the data.
    comments: Vec<usize>,
    /// For the first row and then the first column, true once it is known to be data.
    settled: [bool; 2],
}

impl Table {
    pub fn open(text: Rc<dyn Text>, decimal: Option<Decimal>) -> Result<Self> {
        let layout = Layout::find(&*text, decimal)?;
        let first_line = layout.first_line();
        let first_column = layout.skipped_columns;
        let width = first_column + layout.first_row().len();
        let mut rows = 0;
        let mut comments = Vec::new();
        let mut evidence = Evidence::default();
        // pandas writes a missing value that is alone in its line as "".
        let mut missing = None;
        text.each_line(&mut |number, line| {
            if number < first_line || is_blank(line) {
                missing = missing.or((rows > 0 && width == 1 && line == "\"\"").then_some(number));
            } else if is_comment(line) {
                comments.push(number);
            } else {
                let row = row(line, layout.separator);
                if let Some(line) = missing {
                    refuse!("line {line} is \"\", a missing value; every entry must be a number");
                } else if row.len() != width {
                    refuse!("line {number} has {} cells but line {first_line} has {width}; fill every cell, and use one separator and decimal mark", row.len());
                } else if let Some(j) = row[..layout.margin].iter().position(|cell| !cell.is_empty()) {
                    refuse!("column {} is empty in line {first_line} but not in line {number}; fill every cell", j + 1);
                }
                evidence.see(&row[first_column..]);
                rows += 1;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        evidence.judge(layout.separator, decimal)?;
        let columns = (first_column..width).collect();
        Ok(Self { text, layout, rows, width, columns, comments, settled: [false; 2] })
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.rows, self.columns.len()]
    }

    pub fn titles(&self) -> Option<Vec<String>> {
        let titles = self.layout.titles.as_ref()?;
        Some(self.columns.iter().map(|&j| titles[j].clone()).collect())
    }

    /// Why the first row (axis 0) or the first column (axis 1) may not be data.
    fn doubt(&self, axis: usize) -> Option<Doubt> {
        match axis {
            _ if self.settled[axis] => None,
            0 => self.layout.header_doubt(),
            _ if self.columns.len() < 2 || self.columns[0] != self.layout.skipped_columns => None,
            _ => self.layout.index_doubt(self.width),
        }
    }

    /// Takes the first row for a header, or the first column for an index.
    fn skip(&mut self, axis: usize) {
        if axis == 0 {
            self.layout.take_header();
            self.rows -= 1;
        } else {
            self.layout.skipped_columns += 1;
            self.settled[1] = true;
        }
        self.columns.retain(|&j| j >= self.layout.skipped_columns);
    }

    /// Applies `--header` and `--index`. A header or an index that has been found is not skipped a
    /// second time.
    pub fn obey(&mut self, Told { header, index }: Told) {
        if header == Some(true) && self.layout.has_room_for_header() {
            self.skip(0);
        }
        let has_index = self.layout.skipped_columns > self.layout.margin;
        if index == Some(true) && self.columns.len() > 1 && (!has_index || self.doubt(1).is_some())
        {
            self.skip(1);
        }
        self.settled = [header.is_some(), index.is_some()];
    }

    /// True if the first row could still be a header, because it is in doubt or holds only whole
    /// numbers.
    pub fn may_start_with_header(&self) -> bool {
        let is_whole = |cell: &&str| cell.parse::<i64>().is_ok();
        let is_open = !self.settled[0] && self.layout.has_room_for_header();
        self.doubt(0).is_some() || (is_open && self.layout.first_row().iter().all(is_whole))
    }

    /// Tries each doubtful first row and column both as data and skipped. It settles a doubt if all
    /// the readings whose shape `fits` agree on it.
    pub fn fit(&mut self, fits: impl Fn([usize; 2]) -> bool) {
        let (doubted, [rows, columns]) =
            ([0, 1].map(|axis| self.doubt(axis).is_some()), self.shape());
        let possible = |&[header, index]: &[usize; 2]| {
            (header == 0 || doubted[0])
                && (index == 0 || doubted[1])
                && fits([rows - header, columns - index])
        };
        let readings: Vec<_> =
            [[0, 0], [1, 0], [0, 1], [1, 1]].into_iter().filter(possible).collect();
        for axis in [1, 0] {
            if let Some(first) = readings
                .first()
                .filter(|first| readings.iter().all(|other| other[axis] == first[axis]))
            {
                if first[axis] == 1 {
                    self.skip(axis);
                }
                self.settled[axis] = true;
            }
        }
    }

    /// Moves the columns with this title, or with these titles between commas, to a table of their own.
    pub fn take_columns(&mut self, names: &str) -> Result<Self> {
        let Some(titles) = self.titles() else {
            refuse!(
                "there is no file or column `{names}`, as the table has no header; if line {} is one, pass --header",
                self.layout.first_line()
            );
        };
        let names = if titles.iter().any(|title| title == names) {
            vec![names]
        } else {
            names.split(',').collect()
        };
        let place = |name: &&str| match Vec::from_iter(
            (0..titles.len()).filter(|&k| titles[k] == **name),
        )[..]
        {
            [k] => Ok(self.columns[k]),
            [] => {
                refuse!("there is no file or column `{name}`; the columns are {}", listed(&titles))
            }
            _ => refuse!("several columns have the title `{name}`; rename all but one"),
        };
        let columns = names.iter().map(place).collect::<Result<Vec<_>>>()?;
        self.columns.retain(|j| !columns.contains(j));
        Ok(Self { columns, settled: [true; 2], ..self.clone() })
    }

    /// What is skipped, and the titles of the rest.
    pub fn summary(&self) -> Option<String> {
        let Layout { skipped_lines, skipped_columns, margin, titles, .. } = &self.layout;
        let top = if titles.is_some() { "the header" } else { "the text" };
        let skipped = [
            numbered("line", skipped_lines).map(|lines| format!("{top} in {lines}")),
            numbered("column", &Vec::from_iter(1..=*margin))
                .map(|columns| format!("the empty {columns}")),
            numbered("column", &Vec::from_iter(margin + 1..=*skipped_columns))
                .map(|columns| format!("the index in {columns}")),
            numbered("line", &self.comments).map(|lines| format!("the comment in {lines}")),
        ];
        let skipped = Vec::from_iter(skipped.into_iter().flatten()).join(" and ");
        let read =
            self.titles().map_or(String::new(), |titles| format!("; read {}", listed(&titles)));
        (!skipped.is_empty()).then(|| format!("skipped {skipped}{read}"))
    }

    /// Says what was skipped, and what is still in doubt. `subject` names the table in messages,
    /// and `which` is its name for `--header` and `--index`.
    pub fn announce(&self, subject: &str, which: &str) -> Result<()> {
        self.summary().inspect(|summary| note(format!("{subject}: {summary}")));
        let layout = &self.layout;
        let first = self.layout.skipped_columns;
        let title = layout
            .titles
            .as_ref()
            .map_or(String::new(), |titles| format!(", `{}`,", excerpt(&titles[first])));
        let sides = [
            (
                format!("line {}", layout.first_line()),
                layout.first_row(),
                "a header",
                "--header",
                self.columns.len() > 2,
            ),
            (
                format!("column {}{title}", first + 1),
                layout.first_column(),
                "an index",
                "--index",
                layout.titles.is_some(),
            ),
        ];
        for (axis, (place, cells, kind, flag, is_likely)) in sides.into_iter().enumerate() {
            let Some(doubt) = self.doubt(axis) else { continue };
            let cause = match doubt {
                Doubt::Counts => "counts up",
                Doubt::Sorted => "is sorted",
                Doubt::Whole => "alone has whole numbers",
            };
            let start =
                listed(&cells[..cells.len().min(3)]) + if cells.len() > 3 { ", …" } else { "" };
            let text = format!("{subject}: {place} {cause} ({start}), and may be {kind}");
            let advice = format!("pass {flag} {which} to skip it, or {flag} none if it is data");
            if doubt == Doubt::Counts && is_likely {
                refuse!("{text}; {advice}");
            }
            warn(format!("{text}, but was read as data; {advice}"));
        }
        Ok(())
    }

    fn number(&self, line: usize, row: &[&str], j: usize) -> Result<f64> {
        let cell = row.get(j).copied().unwrap_or_default();
        let Some(value) = value(cell) else {
            let title = self
                .layout
                .titles
                .as_ref()
                .map_or(String::new(), |titles| format!(" (`{}`)", excerpt(&titles[j])));
            let advice = match (
                j == self.layout.skipped_columns && self.columns.len() > 1,
                line == self.layout.first_line(),
            ) {
                (true, _) => "; if that column labels the rows, pass --index",
                (_, true) if self.layout.titles.is_none() => {
                    "; if that line is a header, pass --header"
                }
                _ => "",
            };
            let cause = if cell.is_empty() {
                "empty".into()
            } else {
                format!("`{}`, which is not a number", excerpt(cell))
            };
            refuse!("line {line}, column {}{title} is {cause}{advice}", j + 1);
        };
        Ok(value)
    }
}

impl Contents for Table {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let mut i = 0;
        let mut values = Vec::new();
        self.text.each_line(&mut |number, line| {
            if number >= self.layout.first_line() && !is_comment(line) && !is_blank(line) {
                if region.rows.contains(&i) {
                    let row = row(line, self.layout.separator);
                    values.clear();
                    for &j in &self.columns[region.columns.clone()] {
                        values.push(self.number(number, &row, j)?);
                    }
                    let slab = MatRef::from_row_major_slice(&values, 1, values.len());
                    sink(Piece::Slab(i, region.columns.start, slab));
                }
                i += 1;
            }
            Ok(if i < region.rows.end { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        if i < region.rows.end {
            refuse!("the file lost rows while it was being read; let its writer finish first");
        }
        Ok(())
    }

    fn is_seekable(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests;
