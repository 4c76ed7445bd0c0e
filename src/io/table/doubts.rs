//! Patterns by which numbers may be titles or labels, and not data.

use std::collections::{BTreeSet, HashSet};

use super::notation::value;

/// A sorted row or column raises a doubt only if it has at least this many numbers. Six random
/// numbers are sorted, up or down, only once in 360 times.
const LONG_RUN: usize = 6;
/// An index of several columns is sought among this many.
const MOST_LEVELS: usize = 4;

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

impl Doubt {
    /// The words that follow the name of the row or column in a message.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Counts => "counts up",
            Self::Sorted => "is sorted",
            Self::Whole => "alone has whole numbers",
        }
    }
}

pub fn is_whole(cell: &str) -> bool {
    cell.parse::<i64>().is_ok()
}

pub fn are_distinct(cells: &[&str]) -> bool {
    HashSet::<&&str>::from_iter(cells).len() == cells.len()
}

/// True if the cells are the numbers `first`, `first + 1`, and so on.
pub fn counts_from(first: usize, cells: &[&str]) -> bool {
    cells.iter().zip(first..).all(|(cell, count)| value(cell) == Some(count as f64))
}

pub fn is_sorted(cells: &[&str]) -> bool {
    let values: Option<Vec<_>> = cells.iter().map(|cell| value(cell)).collect();
    values.is_some_and(|values| {
        values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
    })
}

/// How the first of these rows or columns differs from the others as a header or an index would, if
/// it does.
pub fn stands_out(lines: &[Vec<&str>]) -> Option<Doubt> {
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
pub fn are_titles(numbers: &[&str]) -> bool {
    is_sorted(numbers) && (numbers.len() >= LONG_RUN || numbers.iter().all(|cell| is_whole(cell)))
}

/// True if a column with this title seems to number the rows. Its cells must be distinct whole numbers
/// that leave no gap, or that have a title such as `id` or `sample_id`.
pub fn numbers_rows(title: &str, cells: &[&str]) -> bool {
    let numbers: Option<BTreeSet<i64>> = cells.iter().map(|cell| cell.parse().ok()).collect();
    let Some(numbers) = numbers.filter(|numbers| numbers.len() == cells.len()) else {
        return false;
    };
    let span = numbers.first().zip(numbers.last()).map_or(0, |(first, last)| last.abs_diff(*first));
    let is_id =
        title.rsplit([' ', '_', '.']).next().is_some_and(|word| word.eq_ignore_ascii_case("id"));
    !title.is_empty() && cells.len() >= LONG_RUN && (is_id || span < cells.len() as u64)
}

/// How many of these columns, from the left, look like the levels of one index, such as a site and a
/// trial at that site. The rows then come in runs that agree in all levels but the last, and within each
/// run the last level rises.
pub fn count_levels(columns: &[Vec<&str>]) -> Option<usize> {
    let rows = columns.first()?.len();
    let is_level =
        |cells: &&Vec<&str>| cells.iter().all(|cell| is_whole(cell) || value(cell).is_none());
    let candidates =
        columns[..columns.len() - 1].iter().take(MOST_LEVELS).take_while(is_level).count();
    (2..=candidates).find(|&levels| {
        let (last, outer) = columns[..levels].split_last().expect("there are two or more");
        // A spreadsheet shows an outer level only at the start of its run.
        let goes_on =
            |&i: &usize| outer.iter().all(|cells| cells[i] == cells[i - 1] || cells[i].is_empty());
        let within_runs = Vec::from_iter((1..rows).filter(goes_on));
        within_runs.len() >= LONG_RUN.max(rows / 2)
            && within_runs.iter().all(|&i| rises(last[i - 1], last[i]))
    })
}

/// Compares two numbers by value, and anything else by the alphabet.
fn rises(earlier: &str, later: &str) -> bool {
    value(earlier).zip(value(later)).map_or(earlier < later, |(earlier, later)| earlier < later)
}
