//! What the user is told of a table: what was skipped, what is in doubt, and why a cell is refused.
//! Advice names only a flag that mends the fault, and that drops nothing else.

use super::Table;
use super::doubts::{Doubt, count_levels, is_sorted, numbers_rows};
use super::layout::{Layout, is_index_title};
use super::notation::{is_complex, is_datum, is_wrapped_number, value};
use super::sample::{CORNER, is_word};
use super::totals::is_name_of_totals;
use crate::error::{Error, Result, refuse};
use crate::io::remarks::{note, warn};
use crate::io::text::{NEVER_COMPUTED, excerpt, listed, numbered};

/// The first few cells of a row or a column.
fn start_of(cells: &[&str]) -> String {
    const SHOWN: usize = 3;
    listed(&cells[..cells.len().min(SHOWN)]) + if cells.len() > SHOWN { ", …" } else { "" }
}

/// A flag's value as it must be typed in a shell.
fn quoted_for_shell(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "_.,:/+".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// True if a cell has a number with a fraction in it, as `EUR 1.50` has and the date `1.5.2024` has not.
fn has_fraction(cell: &str) -> bool {
    let mut numbers = cell.split(|c: char| !c.is_ascii_digit() && !".,".contains(c));
    let is_fraction = |digits: &str| value(digits).is_some_and(|number| number.fract() != 0.0);
    !cell.contains(':')
        && numbers
            .any(|digits| digits.starts_with(|c: char| c.is_ascii_digit()) && is_fraction(digits))
}

impl Table {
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
            numbered("line", &self.body.comments).map(|lines| format!("the comment in {lines}")),
            numbered("line", &self.body.totals).map(|lines| format!("the totals in {lines}")),
            numbered("line", &self.body.footer).map(|lines| format!("the text in {lines}")),
        ];
        let skipped = Vec::from_iter(skipped.into_iter().flatten()).join(" and ");
        let read =
            self.titles().map_or(String::new(), |titles| format!("; read {}", listed(&titles)));
        (!skipped.is_empty()).then(|| format!("skipped {skipped}{read}"))
    }

    /// Says what was skipped, and what is still in doubt. `subject` names the table in messages.
    pub fn announce(&self, subject: &str) -> Result<()> {
        self.summary().inspect(|summary| note(format!("{subject}: {summary}")));
        let about_subject = |error: Error| error.about(subject);
        let mut warnings = self.body.warnings.clone();
        warnings.extend(self.doubt_of_header().map_err(about_subject)?);
        warnings.extend(self.doubt_of_index().map_err(about_subject)?);
        warnings.extend(self.doubt_of_skipped_lines());
        warnings.extend(self.doubt_of_skipped_columns());
        warnings.extend(self.doubt_of_other_columns());
        warnings.extend(self.doubt_of_hidden_rows());
        warnings.extend(self.doubt_of_hidden_columns());
        warnings.iter().for_each(|warning| warn(format!("{subject}: {warning}")));
        Ok(())
    }

    fn title(&self, j: usize) -> Option<&str> {
        self.layout.titles.as_ref().map(|titles| &titles[j][..]).filter(|title| !title.is_empty())
    }

    /// Column j as the subject of a sentence.
    fn column_name(&self, j: usize) -> String {
        let title = self.title(j).map_or(String::new(), |title| format!(", `{}`,", excerpt(title)));
        format!("column {}{title}", j + 1)
    }

    fn doubt_of_header(&self) -> Result<Option<String>> {
        let Some(doubt) = self.doubt(0) else { return Ok(None) };
        let line = self.layout.first_line();
        let start = start_of(&self.layout.first_row());
        let finding = format!("line {line} {} ({start}), and may be a header", doubt.cause());
        self.warning_or_refusal(
            finding,
            "--header",
            doubt == Doubt::Counts && self.columns.len() > 2,
        )
    }

    fn doubt_of_index(&self) -> Result<Option<String>> {
        let Some(doubt) = self.doubt(1) else { return Ok(None) };
        let column = self.column_name(self.layout.skipped_columns);
        let start = start_of(&self.layout.first_column());
        let finding = format!("{column} {} ({start}), and may be an index", doubt.cause());
        self.warning_or_refusal(
            finding,
            "--index",
            doubt == Doubt::Counts && self.layout.titles.is_some(),
        )
    }

    /// Refuses the table if what was found is likely not to be data, and otherwise returns a warning.
    /// `flag` would skip it.
    fn warning_or_refusal(
        &self,
        finding: String,
        flag: &str,
        is_likely: bool,
    ) -> Result<Option<String>> {
        let advice = match &self.which {
            Some(which) => format!("pass {flag} {which} to skip it, or {flag} none if it is data"),
            None => "delete it if it is not data".into(),
        };
        if is_likely && self.which.is_some() {
            refuse!("{finding}; {advice}");
        }
        Ok(Some(format!("{finding}, but was read as data; {advice}")))
    }

    fn doubt_of_skipped_lines(&self) -> Option<String> {
        let lines = numbered("line", &self.layout.skipped_numbers)?;
        Some(format!(
            "skipped {lines} as part of the header, though there are numbers there; delete what is not data, and make every cell of the data a number"
        ))
    }

    /// A column that was taken for an index may hold measurements with a unit, or lack only its title.
    fn doubt_of_skipped_columns(&self) -> Option<String> {
        let Layout { margin, skipped_columns, .. } = self.layout;
        let looks_measured = |&j: &usize| {
            let cells = self.layout.column(j);
            let is_titled_index = self.title(j).is_some_and(is_index_title);
            2 * cells.iter().filter(|cell| has_fraction(cell)).count() > cells.len()
                && !is_sorted(&cells)
                && !is_titled_index
        };
        let j =
            (margin..skipped_columns).find(looks_measured).filter(|_| !self.is_index_certain)?;
        let confirmation = self
            .which
            .as_ref()
            .map_or(String::new(), |which| format!(", and otherwise pass --index {which}"));
        Some(format!(
            "{} was skipped as an index, but looks like measurements ({}); if it is data, give it a title and plain numbers{confirmation}",
            self.column_name(j),
            start_of(&self.layout.column(j))
        ))
    }

    /// Columns other than the first may also label the rows, or hold totals.
    fn doubt_of_other_columns(&self) -> Option<String> {
        let Layout { margin, skipped_columns, width, .. } = self.layout;
        let corner = Vec::from_iter((0..width.min(CORNER)).map(|j| self.layout.column(j)));
        // An index of several columns may take in the columns that were skipped, or follow them.
        let is_level = |j: usize| {
            [margin, skipped_columns].into_iter().any(|first| {
                let levels = corner.get(first..).and_then(count_levels);
                levels.is_some_and(|levels| j < first + levels)
            })
        };
        let is_suspect = |j: usize| {
            let title = self.title(j).unwrap_or_default();
            let is_numbering = corner.get(j).is_some_and(|cells| numbers_rows(title, cells));
            let holds_totals = title.eq_ignore_ascii_case("total")
                || (!self.body.totals.is_empty() && is_name_of_totals(title));
            if j == skipped_columns && self.doubt(1).is_some() {
                return false;
            }
            holds_totals || (j > skipped_columns && is_numbering) || (j < CORNER && is_level(j))
        };
        self.doubt_of_columns(is_suspect, "there may be an index or totals there")
    }

    fn doubt_of_hidden_columns(&self) -> Option<String> {
        let is_hidden = |j: usize| self.hidden.columns.iter().any(|span| span.contains(&(j + 1)));
        self.doubt_of_columns(is_hidden, "the sheet does not show that")
    }

    /// A warning about those of the array's columns that are suspect, unless the user chose them.
    fn doubt_of_columns(&self, is_suspect: impl Fn(usize) -> bool, cause: &str) -> Option<String> {
        if self.are_columns_certain || self.columns.len() < 2 {
            return None;
        }
        let suspects = Vec::from_iter(self.columns.iter().copied().filter(|&j| is_suspect(j)));
        let columns = numbered("column", &Vec::from_iter(suspects.iter().map(|j| j + 1)))?;
        Some(format!(
            "read {columns} as data, but {cause}; {}, or pass --index none if all is data",
            self.how_to_leave_out(&suspects)
        ))
    }

    fn doubt_of_hidden_rows(&self) -> Option<String> {
        let data = self.layout.first_line()..=self.body.last_line;
        let hidden = self.hidden.lines.iter().copied().filter(|line| data.contains(line));
        let lines = numbered("line", &Vec::from_iter(hidden))?;
        Some(format!(
            "read {lines} as data, but the sheet does not show that; delete the hidden rows, or show them if they are data"
        ))
    }

    fn how_to_leave_out(&self, columns: &[usize]) -> String {
        let titles: Option<Vec<_>> = columns.iter().map(|&j| self.title(j)).collect();
        match (titles, self.which.as_deref()) {
            (Some(titles), Some("matrix")) => {
                format!("pass --drop {}", quoted_for_shell(&titles.join(",")))
            }
            (Some(_), Some(which)) => format!("choose the right column with --{which} FILE:TITLE"),
            _ => {
                format!("save the table without {}", if columns.len() == 1 { "it" } else { "them" })
            }
        }
    }

    /// The error for a cell of column j that is not a number.
    pub(super) fn bad_cell(&self, line: usize, j: usize, cell: &str) -> Error {
        let title = self.title(j).map_or(String::new(), |title| format!(" (`{}`)", excerpt(title)));
        let place = format!("line {line}, column {}{title}", j + 1);
        let shown = excerpt(cell);
        Error::Input(if cell == NEVER_COMPUTED {
            format!(
                "{place} is a formula that was never computed; recalculate the workbook in a spreadsheet program and save it, or write values in place of formulas"
            )
        } else if value(cell).is_some_and(f64::is_nan) {
            format!("{place} is NaN, a missing value{}", self.advice_for_cell(line, j, cell))
        } else if is_complex(cell) {
            format!(
                "{place} is `{shown}`, but a table cannot hold complex numbers; save the array as .npy, .mat or HDF5"
            )
        } else if is_wrapped_number(cell) {
            format!("{place} is `{shown}`; save plain numbers, as after astype(float)")
        } else if cell.is_empty() && !title.is_empty() {
            format!(
                "{} has no value in line {line}{}",
                self.column_name(j),
                self.advice_for_cell(line, j, cell)
            )
        } else if cell.is_empty() {
            format!("{place} is empty{}", self.advice_for_cell(line, j, cell))
        } else {
            format!(
                "{place} is `{shown}`, which is not a number{}",
                self.advice_for_cell(line, j, cell)
            )
        })
    }

    /// A flag is advised only if most of the cell's column, or else its row, does not look like data.
    fn advice_for_cell(&self, line: usize, j: usize, cell: &str) -> String {
        let layout = &self.layout;
        let column = layout.column(j);
        let is_text_column =
            j < CORNER && 2 * column.iter().filter(|cell| is_datum(cell)).count() < column.len();
        let has_quantities = column.iter().any(|cell| has_fraction(cell));
        let mut numbers = layout.first_row();
        numbers.retain(|cell| is_datum(cell));
        let may_be_header = line == layout.first_line()
            && layout.titles.is_none()
            && is_word(cell)
            && is_sorted(&numbers);
        match &self.which {
            _ if is_text_column && has_quantities => {
                "; save plain numbers, without units or separators of thousands".into()
            }
            Some(which) if is_text_column && self.columns.len() > 1 => {
                let is_first = j == layout.margin && !cell.is_empty();
                if is_first && (self.title(j).is_none() || which != "matrix") {
                    format!("; if that column labels the rows, pass --index {which}")
                } else {
                    format!("; if that column is not data, {}", self.how_to_leave_out(&[j]))
                }
            }
            Some(which) if may_be_header => {
                format!("; if that line is a header, pass --header {which}")
            }
            _ => "; mend the cell, or delete its row".into(),
        }
    }
}
