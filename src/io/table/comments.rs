//! A line that starts with `#`, `%` or `//` is *marked*. It is a comment unless it is shaped like the
//! data, since a row's name, a spreadsheet's error or a title may start with a mark too.

use super::notation::{Decimal, is_datum, row, separator};
use crate::io::text::{cells, is_comment};

/// The characters of which the marks are made.
const MARKS: [char; 3] = ['#', '%', '/'];

#[derive(Clone, Copy, PartialEq)]
pub enum LineKind {
    /// The line is part of the table, though it may be marked.
    Row,
    Comment,
    /// The line would be a row of data without its mark.
    CommentedRow,
}

/// The shape of a typical row of data.
#[derive(Clone, Copy)]
pub struct RowShape {
    separator: Option<char>,
    width: usize,
    starts_with_number: bool,
    /// How many of the cells after the first are numbers.
    later_numbers: usize,
}

/// A title or a row's name without any mark at its start.
pub fn unmarked(cell: &str) -> &str {
    cell.trim_start_matches(MARKS).trim_start()
}

/// The cells of a line. Where spaces separate the cells, a mark that stands alone is not one of them.
pub fn row_after_mark(line: &str, separator: Option<char>) -> Vec<&str> {
    let mut row = row(line, separator);
    if separator.is_none() && row.first().is_some_and(|cell| unmarked(cell).is_empty()) {
        row.remove(0);
    }
    row
}

fn count_later_numbers(row: &[&str]) -> usize {
    row.iter().skip(1).filter(|cell| is_datum(cell)).count()
}

impl RowShape {
    pub fn of(line: &str, decimal: Option<Decimal>) -> Self {
        let separator = separator(line, decimal);
        let row = row(line, separator);
        Self {
            separator,
            width: row.len(),
            starts_with_number: row.first().is_some_and(|cell| is_datum(cell)),
            later_numbers: count_later_numbers(&row),
        }
    }

    pub fn kind_of(&self, line: &str) -> LineKind {
        if !is_comment(line) {
            return LineKind::Row;
        }
        let marked_row = row_after_mark(line, self.separator);
        let Some(first) = marked_row.first() else { return LineKind::Comment };
        let later_numbers = count_later_numbers(&marked_row);
        let has_width = match self.separator {
            Some(_) => cells(line, self.separator).count() >= self.width,
            None => marked_row.len() == self.width,
        };
        let has_numbers =
            (self.later_numbers.div_ceil(2)..=self.later_numbers).contains(&later_numbers);
        if !has_width || !has_numbers {
            return LineKind::Comment;
        }
        let starts_with_number = is_datum(unmarked(first));
        let is_mark_apart = marked_row.len() < row(line, self.separator).len();
        if self.starts_with_number && starts_with_number {
            LineKind::CommentedRow
        } else if later_numbers == 0 || (is_mark_apart && self.starts_with_number) {
            LineKind::Comment
        } else if is_mark_apart {
            LineKind::CommentedRow
        } else {
            LineKind::Row
        }
    }
}
