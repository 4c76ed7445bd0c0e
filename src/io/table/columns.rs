//! Choosing a table's columns by their titles.

use super::Table;
use super::comments::unmarked;
use super::doubts::is_whole;
use crate::error::{Result, refuse};
use crate::io::text::listed;

/// The places of the titles that a name stands for. Failing an exact match, a mark such as `#` at the
/// start of either is ignored.
fn places_of(name: &str, titles: &[String]) -> Vec<usize> {
    let name = name.trim();
    if name.is_empty() {
        return Vec::new();
    }
    let exact = Vec::from_iter((0..titles.len()).filter(|&j| titles[j] == name));
    if !exact.is_empty() || unmarked(name).is_empty() {
        return exact;
    }
    (0..titles.len()).filter(|&j| unmarked(&titles[j]) == unmarked(name)).collect()
}

/// Splits a list of names at its commas, except where a comma is part of a title.
fn split_names<'a>(mut list: &'a str, titles: &[String]) -> Vec<&'a str> {
    let longest_title = titles.iter().map(String::len).max().unwrap_or(0);
    let mut names = Vec::new();
    loop {
        let mut ends = list.match_indices(',').map(|(end, _)| end).chain([list.len()]);
        let first_end = ends.next().expect("the list has an end");
        let title_ends = ends
            .take_while(|&end| list[..end].trim().len() <= longest_title)
            .filter(|&end| !places_of(&list[..end], titles).is_empty());
        let end = title_ends.last().unwrap_or(first_end);
        names.push(&list[..end]);
        match list.get(end + 1..) {
            Some(rest) => list = rest,
            None => return names,
        }
    }
}

impl Table {
    /// The places in a line of the columns with this title, or with these titles between commas.
    /// `sought` says in an error what a name should have been, such as `column`.
    fn places(&self, list: &str, sought: &str) -> Result<Vec<usize>> {
        let Some(titles) = &self.layout.titles else {
            refuse!("there is no {sought} `{list}`, as {}", self.why_there_are_no_titles(list));
        };
        let place = |name: &str| match places_of(name, titles)[..] {
            [j] => Ok(j),
            [] => {
                let is_near = |title: &&String| title.eq_ignore_ascii_case(name.trim());
                let hint = match titles.iter().find(is_near) {
                    Some(title) => format!("the title is written `{title}`"),
                    None => format!(
                        "the columns are {}",
                        listed(&titles[self.layout.skipped_columns..])
                    ),
                };
                refuse!("there is no {sought} `{name}`; {hint}")
            }
            _ => refuse!("several columns have the title `{name}`; rename all but one"),
        };
        split_names(list, titles).into_iter().map(place).collect()
    }

    /// The reason, and a remedy that would make `list` name some columns.
    fn why_there_are_no_titles(&self, list: &str) -> String {
        let Table { layout, which, .. } = self;
        let first_row = layout.first_row();
        let is_in_first_row = list.split(',').all(|name| first_row.contains(&name.trim()));
        if let Some(which) = which.as_ref().filter(|_| is_in_first_row) {
            let line = layout.first_line();
            format!("the table has no header; if line {line} is one, pass --header {which}")
        } else if let Some(line) = layout.skipped_lines.last() {
            format!("line {line} does not have a title for each of the {} columns", layout.width)
        } else if list.split(',').all(is_whole) {
            "the table has no header; columns are chosen by their titles, not their numbers".into()
        } else {
            "the table has no header; add a row of titles".into()
        }
    }

    /// A table of the columns with these titles, in the order of the list.
    pub fn choose_columns(&self, list: &str) -> Result<Self> {
        let columns = self.places(list, "file or column")?;
        Ok(Self { columns, settled: [true; 2], are_columns_certain: true, ..self.clone() })
    }

    /// Leaves out the columns with these titles. It is no error if they were left out already.
    pub fn drop_columns(&mut self, list: &str) -> Result<()> {
        let dropped = self.places(list, "column")?;
        self.columns.retain(|j| !dropped.contains(j));
        Ok(())
    }

    /// Leaves out the columns that were chosen for another array, and returns the titles of those that
    /// this table had.
    pub fn cede_columns(&mut self, other: &Self) -> Vec<String> {
        let ceded = self.columns.extract_if(.., |j| other.columns.contains(j));
        ceded.filter_map(|j| Some(other.layout.titles.as_ref()?[j].clone())).collect()
    }
}
