//! Arrays are matched with the rows and columns of A by position. If two files also name those rows or
//! columns, the names show whether the positions agree.

use std::collections::HashSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::matrix::Matrix;
use super::remarks::warn;
use super::table::{counts_from, unmarked, value};
use super::text::excerpt;
use crate::error::{Result, refuse};

/// The names that one file gives to the rows or the columns of A, or to their groups.
#[derive(Clone, Serialize, Deserialize)]
pub struct Names {
    /// The file, as messages show it.
    source: String,
    items: Vec<String>,
    /// True if the names count from 0 or 1, as pandas and R make them where the user gave none.
    are_automatic: bool,
}

/// A name without what saving it may change: its case, a mark at its start, or how a number is written.
fn normal_form(name: &str) -> String {
    let name = unmarked(name);
    let is_whole = name.parse::<i128>().is_ok();
    match value(name) {
        Some(number) if !is_whole => number.to_string(),
        _ => name.to_lowercase(),
    }
}

/// True if two names are the same, or would be if one index did not have more columns than the other.
fn are_alike(one: &str, other: &str) -> bool {
    let (shorter, longer) = if one.len() < other.len() { (one, other) } else { (other, one) };
    one == other
        || longer.strip_prefix(shorter).is_some_and(|rest| rest.starts_with(' '))
        || longer.strip_suffix(shorter).is_some_and(|rest| rest.ends_with(' '))
}

impl Names {
    pub fn new(source: impl ToString, items: Vec<String>) -> Self {
        let cells = Vec::from_iter(items.iter().map(String::as_str));
        let are_automatic = counts_from(0, &cells) || counts_from(1, &cells);
        Self { source: source.to_string(), items, are_automatic }
    }

    /// The names of the `length` entries or rows of an array, if it is a table that has them.
    pub fn of_entries(array: &Matrix, length: usize) -> Result<Option<Self>> {
        let items = match &array.table {
            Some(table) if table.shape()[0] == length => table.row_names()?,
            Some(table) if table.shape() == [1, length] => table.titles(),
            _ => None,
        };
        Ok(items.map(|items| Self::new(array.file.display(), items)))
    }

    /// The titles of the columns of b, if it is a table of this many rows and of several columns.
    pub fn of_right_hand_sides(b: &Matrix, rows: usize) -> Option<Self> {
        let table = b.table.as_ref().filter(|table| table.shape()[0] == rows)?;
        let titles = table.titles().filter(|titles| titles.len() > 1)?;
        Some(Self::new(b.file.display(), titles))
    }

    /// Refuses names that are the same as these but in another order, and warns of names that differ.
    /// `noun` says what is named, such as `row`.
    pub fn compare(&self, other: &Self, noun: &str) -> Result<()> {
        self.compare_with_part(other, 0..other.items.len(), noun)
    }

    /// Does what [`Self::compare`] does, where these names should be this span of the others.
    pub fn compare_with_part(&self, other: &Self, span: Range<usize>, noun: &str) -> Result<()> {
        if self.items.len() != span.len() || (self.are_automatic && other.are_automatic) {
            return Ok(());
        }
        let [own_names, other_names] = [self, other]
            .map(|names| Vec::from_iter(names.items.iter().map(|name| normal_form(name))));
        let differs = |&k: &usize| !are_alike(&own_names[k], &other_names[span.start + k]);
        let Some(k) = (0..own_names.len()).find(differs) else { return Ok(()) };
        let difference = format!(
            "{noun} {} is `{}` in {} but `{}` in {}",
            span.start + k + 1,
            excerpt(&self.items[k]),
            self.source,
            excerpt(&other.items[span.start + k]),
            other.source
        );
        let own_set = HashSet::<&String>::from_iter(&own_names);
        let other_set = HashSet::from_iter(&other_names);
        if own_set.is_subset(&other_set) {
            refuse!(
                "{difference}, which has the same names in another order; sort both alike, or save one without its names to match them by position"
            );
        }
        // Automatic numbers say nothing about names of another kind.
        if !(self.are_automatic || other.are_automatic) || !own_set.is_disjoint(&other_set) {
            warn(format!(
                "{difference}; they were matched by position, so make sure that both have the same {noun}s in the same order"
            ));
        }
        Ok(())
    }
}
