//! The first lines of a table, and which of them is the first row of data.

use std::ops::ControlFlow;

use super::doubts::{are_distinct, are_titles, counts_from};
use super::notation::{Decimal, is_datum, row, separator};
use crate::error::{Error, Result};
use crate::io::text::{Text, excerpt, is_blank, is_comment};

/// Doubts are judged on a corner of this many rows and columns.
pub const CORNER: usize = 48;
/// The sample of first lines ends once it exceeds this many bytes, provided that it has three
/// lines.
const SAMPLE_BYTES: usize = 1 << 24;

pub fn is_word(cell: &str) -> bool {
    !cell.is_empty() && !is_datum(cell)
}

/// True if, after any empty cells, the row starts with a number or at least half its cells are
/// numbers.
fn has_numbers(row: &[&str]) -> bool {
    let filled = &row[row.iter().take_while(|cell| cell.is_empty()).count()..];
    let numbers = filled.iter().filter(|cell| is_datum(cell)).count();
    // A header may start with a title that reads as a missing or infinite number, such as sodium's `Na`.
    let has_digit = |cell: &str| cell.contains(char::is_numeric);
    numbers > 0 && ((is_datum(filled[0]) && has_digit(filled[0])) || 2 * numbers >= filled.len())
}

/// Whether a row with numbers in it is a title or a header, given the row above it and those below.
fn heads(above: &[&str], row: &[&str], below: &[Vec<&str>]) -> bool {
    let numeric: Vec<_> = below.iter().filter(|row| has_numbers(row)).collect();
    let Some(&data) = numeric.get(numeric.len() / 2) else { return false };
    let is_odd = |(cell, under): (&&str, &&str)| {
        !is_datum(cell) && (is_datum(under) || (cell.is_empty() && !under.is_empty()))
    };
    let numbers: Vec<_> = row.iter().copied().filter(|cell| is_datum(cell)).collect();
    // Under a header, some rows may have a remark at their end.
    let mut surplus = row.iter().skip(data.len()).chain(data.iter().skip(row.len()));
    let is_under_header = above.len() >= row.len().min(data.len()).max(2) && !has_numbers(above);
    let differs_by_remarks = is_under_header && !surplus.any(|cell| is_datum(cell));
    if (row.len() == data.len() || differs_by_remarks) && !row.iter().zip(data).any(is_odd) {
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

/// One of the first lines of a table.
pub struct Sampled {
    pub number: usize,
    pub text: String,
    pub has_numbers: bool,
}

/// The first lines that hold anything, down to some way into the numbers.
pub fn sample(text: &dyn Text, decimal: Option<Decimal>) -> Result<Vec<Sampled>> {
    let mut lines = Vec::new();
    let mut plain_rows = 0;
    let mut possible_rows = 0;
    let mut bytes = 0;
    text.each_line(&mut |number, line| {
        if !is_blank(line) {
            let has_numbers = has_numbers(&row(line, separator(line, decimal)));
            plain_rows += usize::from(has_numbers && !is_comment(line));
            possible_rows += usize::from(has_numbers || !is_comment(line));
            if bytes <= SAMPLE_BYTES || has_numbers || !is_comment(line) {
                bytes += line.len() + size_of::<Sampled>();
                lines.push(Sampled { number, text: line.to_owned(), has_numbers });
            }
        }
        let is_enough = plain_rows > CORNER || (bytes > SAMPLE_BYTES && possible_rows > 2);
        Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(lines)
}

/// A line that is very likely a row of data: the middle one of those that look most like it.
pub fn typical_row(lines: &[Sampled], decimal: Option<Decimal>) -> Result<&str> {
    let middle = |is_likely: &dyn Fn(&Sampled) -> bool| {
        let likely = Vec::from_iter(lines.iter().filter(|line| is_likely(line)));
        likely.get(likely.len() / 2).copied()
    };
    let is_wordy_row = |line: &Sampled| {
        let separator = separator(&line.text, decimal);
        separator.is_some() && row(&line.text, separator).iter().any(|cell| is_datum(cell))
    };
    let typical = middle(&|line| line.has_numbers && !is_comment(&line.text))
        .or_else(|| middle(&|line| line.has_numbers))
        .or_else(|| middle(&|line| !is_comment(&line.text) && is_wordy_row(line)));
    typical.map(|line| &line.text[..]).ok_or_else(|| no_table(lines))
}

/// The error for a text with these first lines, of which none is a row of data.
pub fn no_table(lines: &[Sampled]) -> Error {
    let example = lines.last().map_or(String::new(), |line| {
        format!("; line {} is `{}`", line.number, excerpt(&line.text))
    });
    Error::Input(format!(
        "it holds no table of numbers, and is in no other format that dbp-mpi reads{example}"
    ))
}

/// The place of the first row of data among these lines, none of which is a comment.
pub fn find_start(lines: &[&Sampled], typical: &str, decimal: Option<Decimal>) -> Option<usize> {
    let rows =
        Vec::from_iter(lines.iter().map(|line| row(&line.text, separator(&line.text, decimal))));
    let typical = row(typical, separator(typical, decimal));
    // A row with more words than numbers is data if it has numbers just where the typical row has.
    let is_like_typical = |row: &[&str]| {
        row.len() == typical.len()
            && row.iter().zip(&typical).all(|(cell, other)| is_datum(cell) == is_datum(other))
    };
    (0..rows.len()).find(|&k| {
        let above = k.checked_sub(1).map_or(&[][..], |k| &rows[k]);
        (lines[k].has_numbers || is_like_typical(&rows[k]))
            && !heads(above, &rows[k], &rows[k + 1..])
    })
}
