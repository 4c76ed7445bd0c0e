//! A table of numbers in text or in a spreadsheet.
//!
//! A *header* is a row of titles above the numbers, and an *index* is a column of labels to their
//! left. What is surely one of those is skipped at once. A first row or column that only may be one
//! is a *doubt*. A flag or the shapes of the other arrays can settle a doubt. Failing both, the
//! user is warned and it is read as data, or the table is refused if a header or an index is very
//! likely.
//!
//! `sample` finds the first row of data, `layout` the titles and the index, and `body` goes through
//! the rest. `columns` chooses columns by title, and `report` words all that the user is told.

mod body;
mod columns;
mod comments;
mod doubts;
mod layout;
mod notation;
mod records;
mod report;
mod sample;
mod totals;

pub use comments::unmarked;
pub use doubts::counts_from;
pub use layout::{has_row_name, is_index_title};
pub use notation::{Decimal, value};

use std::ops::{ControlFlow, Range, RangeInclusive};
use std::rc::Rc;

use faer::MatRef;

use super::contents::{Contents, Readers};
use super::text::{Text, cells};
use crate::error::{Result, refuse};
use crate::machine::require;
use crate::operator::Region;
use crate::problem::Piece;
use body::Body;
use doubts::Doubt;
use layout::Layout;
use notation::row;
use records::Records;

/// The name of a row takes about this many bytes while names are compared.
const NAME_BYTES: f64 = 128.0;

/// What `--header` and `--index` say of one table. A field is `None` if its flag says nothing.
#[derive(Clone, Copy, Default)]
pub struct Told {
    pub header: Option<bool>,
    pub index: Option<bool>,
}

/// The rows and the columns that a spreadsheet does not show. Both are counted from 1.
#[derive(Clone, Default)]
pub struct Hidden {
    pub lines: Vec<usize>,
    pub columns: Vec<RangeInclusive<usize>>,
}

#[derive(Clone)]
pub struct Table {
    text: Rc<dyn Text>,
    layout: Layout,
    body: Body,
    hidden: Hidden,
    /// The places in a line of the cells that make the array.
    columns: Vec<usize>,
    /// For the first row and then the first column, true once it is known to be data.
    settled: [bool; 2],
    /// True if the user has said that all of `columns` are data.
    are_columns_certain: bool,
    /// True if the user has said that the table has an index.
    is_index_certain: bool,
    /// The name by which `--header` and `--index` know this table, if they apply to it.
    which: Option<String>,
}

impl Table {
    pub fn open(text: Rc<dyn Text>, decimal: Option<Decimal>) -> Result<Self> {
        let text = Rc::new(Records(text));
        let layout = Layout::find(&*text, decimal)?;
        let body = Body::read(&*text, &layout, decimal)?;
        Ok(Self {
            columns: (layout.skipped_columns..layout.width).collect(),
            text,
            layout,
            body,
            hidden: Hidden::default(),
            settled: [false; 2],
            are_columns_certain: false,
            is_index_certain: false,
            which: None,
        })
    }

    /// Hidden rows and columns are read like any others, but with a warning.
    pub fn with_hidden(self, hidden: Hidden) -> Self {
        Self { hidden, ..self }
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.body.rows, self.columns.len()]
    }

    /// The name of each row, if the table has an index. The cells of an index of several columns are
    /// joined by spaces. This reads the file once more.
    pub fn row_names(&self) -> Result<Option<Vec<String>>> {
        if !self.has_index() {
            return Ok(None);
        }
        require(NAME_BYTES * self.body.rows as f64)?;
        let Layout { separator, margin, skipped_columns, .. } = self.layout;
        let mut names = Vec::new();
        self.each_row(0..self.body.rows, |_, _, line| {
            let index = cells(line.trim_start(), separator).take(skipped_columns).skip(margin);
            names.push(Vec::from_iter(index).join(" "));
            Ok(())
        })?;
        Ok(Some(names))
    }

    pub fn has_index(&self) -> bool {
        self.layout.skipped_columns > self.layout.margin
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
            _ => self.layout.index_doubt(),
        }
    }

    /// Takes the first row for a header, or the first column for an index.
    fn skip(&mut self, axis: usize) {
        if axis == 0 {
            self.layout.take_header();
            self.body.rows -= 1;
        } else {
            self.layout.skipped_columns += 1;
            self.settled[1] = true;
        }
        self.columns.retain(|&j| j >= self.layout.skipped_columns);
    }

    /// Applies `--header` and `--index`, which know this table as `which`. A header or an index that
    /// has been found is not skipped a second time.
    pub fn obey(&mut self, Told { header, index }: Told, which: &str) {
        let lacks_header = self.layout.titles.is_none() || self.doubt(0).is_some();
        if header == Some(true) && self.layout.has_room_for_header() && lacks_header {
            self.skip(0);
        }
        let lacks_index = !self.has_index() || self.doubt(1).is_some();
        if index == Some(true) && self.columns.len() > 1 && lacks_index {
            self.skip(1);
        }
        self.settled = [header.is_some(), index.is_some()];
        self.are_columns_certain = index == Some(false);
        self.is_index_certain = index == Some(true);
        self.which = Some(which.into());
    }

    /// True if the first row could still be a header, because it is in doubt or holds only whole
    /// numbers.
    pub fn may_start_with_header(&self) -> bool {
        let is_whole = |cell: &&str| cell.parse::<i64>().is_ok();
        let is_open =
            !self.settled[0] && self.layout.titles.is_none() && self.layout.has_room_for_header();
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

    /// Gives `visit` the index, the line number and the text of each of these rows.
    fn each_row(
        &self,
        rows: Range<usize>,
        mut visit: impl FnMut(usize, usize, &str) -> Result<()>,
    ) -> Result<()> {
        let mut i = 0;
        self.text.each_line(&mut |number, line| {
            if number >= self.layout.first_line() && self.body.is_row(&self.layout, number, line) {
                if rows.contains(&i) {
                    visit(i, number, line)?;
                }
                i += 1;
            }
            Ok(if i < rows.end { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        if i < rows.end {
            refuse!("the file lost rows while it was being read; let its writer finish first");
        }
        Ok(())
    }
}

impl Contents for Table {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let mut values = Vec::new();
        self.each_row(region.rows.clone(), |i, number, line| {
            let row = row(line, self.layout.separator);
            values.clear();
            for &j in &self.columns[region.columns.clone()] {
                let cell = row.get(j).copied().unwrap_or_default();
                let entry = value(cell).filter(|entry| !entry.is_nan());
                values.push(entry.ok_or_else(|| self.bad_cell(number, j, cell))?);
            }
            let slab = MatRef::from_row_major_slice(&values, 1, values.len());
            sink(Piece::Slab(i, region.columns.start, slab));
            Ok(())
        })
    }

    fn is_seekable(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests;
