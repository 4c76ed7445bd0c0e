//! One pass over a table from its first row of data down. It counts the rows, checks their widths, and
//! finds the comments among them and the totals and the text below them.

use std::ops::ControlFlow;

use super::comments::LineKind;
use super::layout::Layout;
use super::notation::{Decimal, Evidence, is_datum, row, value};
use super::totals::{Sums, is_named_totals};
use crate::error::{Result, refuse};
use crate::io::text::{Text, cells, excerpt, is_blank, is_comment, numbered};

/// At most this many lines of totals and text may follow the data.
const LONGEST_FOOTER: usize = 64;

/// What a table holds from its first row of data down. Lines are given by their numbers.
#[derive(Clone, Default)]
pub struct Body {
    pub rows: usize,
    /// The line of the last row of data.
    pub last_line: usize,
    pub comments: Vec<usize>,
    /// The rows of totals below the data, which are skipped.
    pub totals: Vec<usize>,
    /// The lines of text below the data, which are skipped.
    pub footer: Vec<usize>,
    /// What the user should know about lines whose meaning is not certain.
    pub warnings: Vec<String>,
}

impl Body {
    pub fn read(text: &dyn Text, layout: &Layout, decimal: Option<Decimal>) -> Result<Self> {
        let mut scan = Scan::new(layout);
        text.each_line(&mut |number, line| scan.see(number, line).map(ControlFlow::Continue))?;
        scan.judge_ending()?;
        scan.evidence.judge(layout.separator, decimal)?;
        scan.warn_of_marks();
        scan.warn_of_totals();
        Ok(scan.body)
    }

    /// True if this line, which is not above the data, is one of the rows.
    pub fn is_row(&self, layout: &Layout, number: usize, line: &str) -> bool {
        !is_blank(line)
            && layout.row_shape.kind_of(line) == LineKind::Row
            && !self.totals.contains(&number)
            && !self.footer.contains(&number)
    }
}

/// The state of the pass. Lines are given by their numbers.
struct Scan<'a> {
    layout: &'a Layout,
    body: Body,
    evidence: Evidence,
    sums: Sums,
    /// The lines since the last row that hold only text or are named as totals. They prove to be rows
    /// if another row follows.
    ending: Vec<(usize, String)>,
    /// A line of `""`, which pandas writes for a missing value that is alone in its line.
    missing: Option<usize>,
    commented_rows: Vec<usize>,
    /// The rows that start as a comment would.
    marked_rows: Vec<usize>,
    /// The rows that may hold totals.
    suspected_totals: Vec<usize>,
}

fn is_text(row: &[&str]) -> bool {
    !row.iter().any(|cell| is_datum(cell))
}

impl<'a> Scan<'a> {
    fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            body: Body::default(),
            evidence: Evidence::default(),
            sums: Sums::new(layout.skipped_columns..layout.width),
            ending: Vec::new(),
            missing: None,
            commented_rows: Vec::new(),
            marked_rows: Vec::new(),
            suspected_totals: Vec::new(),
        }
    }

    fn see(&mut self, number: usize, line: &str) -> Result<()> {
        let layout = self.layout;
        if is_blank(line) {
            if self.body.rows > 0 && layout.width == 1 && line == "\"\"" {
                self.missing.get_or_insert(number);
            }
            return Ok(());
        }
        match layout.row_shape.kind_of(line) {
            LineKind::CommentedRow if !layout.skipped_lines.contains(&number) => {
                self.commented_rows.push(number);
            }
            _ if number < layout.first_line() => {}
            LineKind::Row => self.see_row(number, line)?,
            _ => self.body.comments.push(number),
        }
        Ok(())
    }

    /// Counts a line as a row, or puts it aside if it may lie below the data.
    fn see_row(&mut self, number: usize, line: &str) -> Result<()> {
        let cells = row(line, self.layout.separator);
        let may_end =
            is_named_totals(&cells) || (cells.len() != self.layout.width && is_text(&cells));
        if may_end && self.body.rows > 0 && self.ending.len() < LONGEST_FOOTER {
            self.ending.push((number, line.to_owned()));
            return Ok(());
        }
        for (number, line) in std::mem::take(&mut self.ending) {
            self.count(number, &line, &row(&line, self.layout.separator))?;
        }
        self.count(number, line, &cells)
    }

    fn count(&mut self, number: usize, line: &str, row: &[&str]) -> Result<()> {
        self.check_width(number, line, row)?;
        self.sums.add(row);
        if is_named_totals(row) || self.sums.end_with_exact_totals() {
            self.suspected_totals.push(number);
        }
        if is_comment(line) {
            self.marked_rows.push(number);
        }
        self.evidence.see(row.get(self.layout.skipped_columns..).unwrap_or_default());
        self.body.rows += 1;
        self.body.last_line = number;
        Ok(())
    }

    fn check_width(&self, number: usize, line: &str, row: &[&str]) -> Result<()> {
        let Layout { separator, width, margin, .. } = *self.layout;
        let first_line = self.layout.first_line();
        // An empty cell is refused only when it is read, since its column may be left out.
        let ends_with_empty_cells = || {
            row.len() < width
                && self.layout.titles.is_some()
                && cells(line.trim_start(), separator).count() >= width
        };
        if let Some(line) = self.missing {
            refuse!("line {line} is \"\", a missing value; every entry must be a number");
        } else if row.len() != width && !ends_with_empty_cells() {
            let advice = if is_text(row) || is_named_totals(row) || 2 * row.len() < width {
                format!("if `{}` is not a row of data, delete it", excerpt(&row.join(" ")))
            } else {
                "fill every cell, and use one separator and decimal mark".into()
            };
            refuse!(
                "line {number} has {} cells but line {first_line} has {width}; {advice}",
                row.len()
            );
        } else if let Some(j) = row.iter().take(margin).position(|cell| !cell.is_empty()) {
            refuse!(
                "column {} is empty in line {first_line} but not in line {number}; fill every cell",
                j + 1
            );
        }
        Ok(())
    }

    /// Decides what the lines after the last plain row are.
    fn judge_ending(&mut self) -> Result<()> {
        let Layout { separator, skipped_columns, width, .. } = *self.layout;
        let ending = std::mem::take(&mut self.ending);
        let are_totals_confirmed = ending.iter().any(|(_, line)| {
            let row = row(line, separator);
            is_named_totals(&row) && self.sums.confirm(&row)
        });
        // Text that is set off by a blank line cannot be a row whose numbers are missing.
        let first_adjoining = self.body.last_line + 1;
        for (adjoining, (number, line)) in (first_adjoining..).zip(ending) {
            let is_set_off = number > adjoining;
            let row = row(&line, separator);
            let is_complete = row.len() == width
                && row[skipped_columns..].iter().all(|cell| value(cell).is_some());
            let start = excerpt(row.iter().find(|cell| !cell.is_empty()).unwrap_or(&""));
            if !is_named_totals(&row) {
                self.body.footer.push(number);
                if !is_set_off {
                    self.body.warnings.push(format!(
                        "line {number}, `{start}`, has no numbers and was skipped; delete it, or fill it if it is a row"
                    ));
                }
            } else if are_totals_confirmed {
                self.body.totals.push(number);
            } else if is_complete {
                self.count(number, &line, &row)?;
            } else {
                self.body.totals.push(number);
                self.body.warnings.push(format!(
                    "line {number}, `{start}`, was skipped as a row of totals; delete it, or rename it if it is data"
                ));
            }
        }
        Ok(())
    }

    fn warn_of_marks(&mut self) {
        if let Some(lines) = numbered("line", &self.commented_rows) {
            self.body.warnings.push(format!(
                "skipped the comment in {lines}, though it is shaped like the data; delete it, or only its mark if it is data"
            ));
        }
        if let Some(lines) = numbered("line", &self.marked_rows)
            && self.marked_rows.len() < self.body.rows
        {
            self.body.warnings.push(format!(
                "read {lines} as data, despite the mark of a comment; delete what is a comment, and rename what is a row"
            ));
        }
    }

    fn warn_of_totals(&mut self) {
        if self.sums.start_with_totals() {
            self.suspected_totals.insert(0, self.layout.first_line());
        }
        if self.sums.end_with_totals() {
            self.suspected_totals.push(self.body.last_line);
        }
        self.suspected_totals.dedup();
        if let Some(lines) = numbered("line", &self.suspected_totals) {
            self.body.warnings.push(format!(
                "read {lines} as data, but there seem to be totals or means of other rows there; if so, delete them"
            ));
        }
    }
}
