//! Where a table's numbers start, as its first lines show: below any titles and header, and to the
//! right of any index. A header or an index that is made of numbers may leave a doubt.

use super::comments::{LineKind, RowShape, row_after_mark, unmarked};
use super::doubts::{Doubt, are_distinct, counts_from, is_whole, stands_out};
use super::notation::{Decimal, is_datum, is_wrapped_number, row, separator};
use super::sample::{CORNER, Sampled, find_start, is_word, no_table, sample, typical_row};
use super::totals::is_named_totals;
use crate::error::{Result, refuse};
use crate::io::text::{Text, cells, is_comment};

#[derive(Clone)]
pub struct Layout {
    pub separator: Option<char>,
    pub row_shape: RowShape,
    /// The number of cells in a row.
    pub width: usize,
    /// The lines above the data that hold anything but a comment.
    pub skipped_lines: Vec<usize>,
    /// The lines in `skipped_lines` that are as wide as the data and hold numbers, but gave no titles.
    pub skipped_numbers: Vec<usize>,
    /// A title for each column, skipped ones included.
    pub titles: Option<Vec<String>>,
    /// True if the titles come from a marked line, which may be only a comment.
    is_header_marked: bool,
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
    let is_name = unmarked(cell).starts_with(char::is_alphabetic) || cell.starts_with('#');
    is_word(cell) && !is_wrapped_number(cell) && (is_name || is_date)
}

/// Whether a row above the data gives the units of the header above it.
fn is_units(row: &[&str], header: &[&str]) -> bool {
    let has_brackets = row.iter().any(|cell| cell.starts_with(['(', '[']));
    header.len() >= row.len() && (has_brackets || (are_distinct(header) && !are_distinct(row)))
}

/// The line numbers and the first cells of these lines of data, without totals and text below them.
fn corner_of(data: &[&Sampled], separator: Option<char>) -> Vec<(usize, Vec<String>)> {
    let mut corner = Vec::new();
    for line in data.iter().take(CORNER + 1) {
        let mut cells = row(&line.text, separator);
        if !corner.is_empty() {
            if is_named_totals(&cells) || !cells.iter().any(|cell| is_datum(cell)) {
                continue;
            }
            cells.truncate(CORNER);
        }
        corner.push((line.number, cells.into_iter().map(String::from).collect()));
    }
    corner
}

/// A title as the user means it. NumPy puts `# ` before the first title of a header.
fn plain_title(cell: &str) -> String {
    cell.strip_prefix("# ").unwrap_or(cell).replace("\"\"", "\"")
}

impl Layout {
    pub fn find(text: &dyn Text, decimal: Option<Decimal>) -> Result<Self> {
        let sample = sample(text, decimal)?;
        let typical = typical_row(&sample, decimal)?;
        let row_shape = RowShape::of(typical, decimal);
        let is_in_table = |line: &&Sampled| row_shape.kind_of(&line.text) == LineKind::Row;
        let lines = Vec::from_iter(sample.iter().filter(is_in_table));
        let start = find_start(&lines, typical, decimal).ok_or_else(|| no_table(&sample))?;
        let (above, data) = lines.split_at(start);
        let separator = separator(&data[0].text, decimal);
        let first_row = row(&data[0].text, separator);
        if first_row[0].starts_with('[') {
            refuse!(
                "line {} is a printed array; save it with numpy.savetxt or numpy.save",
                data[0].number
            );
        }
        let mut layout = Self {
            separator,
            row_shape,
            width: first_row.len(),
            skipped_lines: above.iter().map(|line| line.number).collect(),
            skipped_numbers: Vec::new(),
            titles: None,
            is_header_marked: false,
            skipped_columns: 0,
            margin: 0,
            corner: corner_of(data, separator),
            has_row_names: data.iter().all(|line| has_row_name(&line.text)),
        };
        let sample_above = &sample[..sample.partition_point(|line| line.number < data[0].number)];
        let header = layout.find_header(sample_above, &data[0].text);
        let could_be_data = |line: &&&Sampled| {
            let row = row(&line.text, separator);
            Some(line.number) != header
                && row.len() >= layout.width
                && row.iter().any(|cell| is_datum(cell))
                && (separator.is_some() || line.has_numbers)
        };
        layout.skipped_numbers =
            above.iter().filter(could_be_data).map(|line| line.number).collect();
        layout.skip_labels();
        Ok(layout)
    }

    /// Takes the titles from the lowest of these lines that has one for each column, or from the line
    /// above it if it only gives their units. A marked line comes second to one without a mark. This
    /// returns the number of the header's line. `data` is the first line of data.
    fn find_header(&mut self, above: &[Sampled], data: &str) -> Option<usize> {
        let fitted = |line: &Sampled| {
            let cells = row_after_mark(&line.text, self.separator);
            let is_row = self.row_shape.kind_of(&line.text) == LineKind::CommentedRow;
            self.fit_titles(cells, data).filter(|_| !is_row)
        };
        let is_plain = |k: &usize| !is_comment(&above[*k].text);
        let fitting = (0..above.len()).rev().filter(|&k| fitted(&above[k]).is_some());
        // Any sentence may have as many words as there are columns, so it must adjoin the data.
        let may_be_header = |k: &usize| self.separator.is_some() || k + 1 == above.len();
        let mut place =
            fitting.clone().find(is_plain).or_else(|| fitting.clone().find(may_be_header))?;
        let cells_at = |k: usize| {
            Vec::from_iter(row_after_mark(&above[k].text, self.separator).into_iter().map(unmarked))
        };
        if place > 0
            && fitted(&above[place - 1]).is_some()
            && is_units(&cells_at(place), &cells_at(place - 1))
        {
            place -= 1;
        }
        let header = &above[place];
        let titles = fitted(header)?;
        self.width = titles.len();
        self.titles = Some(titles);
        self.is_header_marked = is_comment(&header.text);
        if let Err(k) = self.skipped_lines.binary_search(&header.number) {
            self.skipped_lines.insert(k, header.number);
        }
        Some(header.number)
    }

    /// A title for each column, if these cells are a header and not a caption. `data` is the first
    /// line of data.
    fn fit_titles(&self, mut titles: Vec<&str>, data: &str) -> Option<Vec<String>> {
        let width = self.width;
        // The last columns may have titles and be empty in the first row.
        let has_empty_columns = titles.len() > width
            && !titles[width - 1].is_empty()
            && cells(data.trim_start(), self.separator).count() >= titles.len();
        if !has_empty_columns {
            while titles.len() > width && titles[0].is_empty() && !self.column(0)[0].is_empty() {
                titles.remove(0);
            }
        }
        // R gives no title to the names of the rows, and a tab before the first title is lost.
        if titles.len() + 1 == width && self.may_start_with_index() {
            titles.insert(0, "");
        }
        (titles.len() == width || has_empty_columns)
            .then(|| titles.into_iter().map(plain_title).collect())
    }

    fn may_start_with_index(&self) -> bool {
        let first = self.column(0);
        self.has_row_names
            || self.counts(0)
            || first.iter().all(|cell| is_word(cell))
            || (first.iter().all(|cell| is_whole(cell)) && self.index_doubt().is_some())
    }

    /// Skips the columns at the left that are surely not data. The table's last column is never
    /// skipped.
    fn skip_labels(&mut self) {
        while self.skipped_columns + 1 < self.width.min(CORNER) {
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

    /// The cells of column j in the corner.
    pub fn column(&self, j: usize) -> Vec<&str> {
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
        (self.titles.is_none() || self.is_header_marked) && self.corner.len() > 1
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

    pub fn index_doubt(&self) -> Option<Doubt> {
        let columns: Vec<_> =
            (self.skipped_columns..self.width.min(CORNER)).map(|j| self.column(j)).collect();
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
        let (line, mut titles) = self.corner.remove(0);
        titles.resize(self.width, String::new());
        self.skipped_lines.push(line);
        self.titles = Some(titles);
        self.is_header_marked = false;
        self.skip_labels();
    }
}
