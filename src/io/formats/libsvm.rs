//! LIBSVM and SVMlight: each line is an entry of b, and then `column:value` for its row of A.

use std::ops::{ControlFlow, RangeInclusive};
use std::path::{Path, PathBuf};

use crate::error::{Result, refuse};
use crate::io::catalog::Catalog;
use crate::io::contents::{Contents, Readers};
use crate::io::matrix::Matrix;
use crate::io::remarks::note;
use crate::io::text::{Text, bare, excerpt, number};
use crate::io::tiles::in_memory;
use crate::linalg::Split;
use crate::operator::Region;
use crate::problem::{Piece, Position, SAMPLE_SIZE, is_sampled};

#[derive(Clone)]
pub struct Libsvm {
    path: PathBuf,
    b: Vec<f64>,
    /// The lowest and the highest number of a column that has an entry.
    lowest: usize,
    highest: usize,
    /// The number of the first column. It is 1 unless some line has a 0, or other parts decide.
    first: usize,
    stored: usize,
    /// The sampled entries, which are noted while the file is measured.
    sample: Vec<Sampled>,
}

/// A sampled entry, with its column as the file numbers it.
#[derive(Clone)]
struct Sampled {
    /// The number of entries before it in the file.
    index: usize,
    position: Position,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let content = bare(line).split('#').next().unwrap_or_default();
    content.split_whitespace().filter(|word| !word.starts_with("qid:"))
}

fn entry(word: &str) -> Option<(usize, f64)> {
    let (column, value) = word.split_once(':')?;
    Some((column.parse::<u32>().ok()? as usize, number(value)?))
}

/// True if a line starts with a label and then `column:value`, as lines do in no other format.
pub fn is_row(line: &str) -> bool {
    let mut words = words(line);
    words.next().is_some_and(|label| label.split(',').all(|label| number(label).is_some()))
        && words.next().and_then(entry).is_some()
}

/// Gives `visit` each row's entry of b, and its entries of A.
fn each_row(text: &dyn Text, mut visit: impl FnMut(f64, &[(usize, f64)])) -> Result<()> {
    let mut entries = Vec::new();
    text.each_line(&mut |line, text| {
        let mut words = words(text);
        if let Some(first) = words.next() {
            let Some(label) = number(first) else {
                refuse!(
                    "line {line} starts with `{}`, but a LIBSVM row starts with one number",
                    excerpt(first)
                );
            };
            entries.clear();
            for word in words {
                let Some(entry) = entry(word) else {
                    refuse!(
                        "line {line} holds `{}`, but a LIBSVM entry is column:value",
                        excerpt(word)
                    );
                };
                entries.push(entry);
            }
            visit(label, &entries);
        }
        Ok(ControlFlow::Continue(()))
    })
}

/// The numbers of the columns of each part of one matrix, given the numbers that each part uses. A
/// part alone cannot tell them, since its first or last columns may be empty. `share_columns` is
/// true if the parts are blocks of rows, and false if they stand side by side.
pub fn columns_of_parts(
    used: &[RangeInclusive<usize>],
    share_columns: bool,
) -> Vec<RangeInclusive<usize>> {
    let first = used.iter().map(|part| *part.start()).fold(1, usize::min);
    let last = used.iter().map(|part| *part.end()).fold(0, usize::max);
    // Parts side by side may each count afresh, or go on from where the part before them ended.
    let count_on = used.windows(2).all(|pair| pair[0].end() < pair[1].start());
    let columns = |(index, part): (usize, &RangeInclusive<usize>)| match index {
        _ if share_columns => first..=last,
        1.. if count_on => used[index - 1].end() + 1..=*part.end(),
        _ => first..=*part.end(),
    };
    used.iter().enumerate().map(columns).collect()
}

impl Libsvm {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = Self {
            path: path.into(),
            b: Vec::new(),
            lowest: usize::MAX,
            highest: 0,
            first: 1,
            stored: 0,
            sample: Vec::new(),
        };
        each_row(&path.to_owned(), |label, entries| {
            for &(column, _) in entries {
                file.lowest = file.lowest.min(column);
                file.highest = file.highest.max(column);
                file.count(Position { row: file.b.len(), column });
            }
            file.b.push(label);
        })?;
        file.thin_sample();
        file.first = file.lowest.min(1);
        let name = path.display();
        note(format!("{name}: LIBSVM, with columns {} to {}", file.first, file.highest));
        Ok(file)
    }

    /// Counts the next entry, and notes it if the sample may have it.
    fn count(&mut self, position: Position) {
        let index = self.stored;
        self.stored += 1;
        if is_sampled(index, self.stored) {
            self.sample.push(Sampled { index, position });
        }
        if self.sample.len() > 2 * SAMPLE_SIZE {
            self.thin_sample();
        }
    }

    /// The chance of being sampled falls as more entries are counted. This drops the noted entries
    /// that are not sampled at the present count.
    fn thin_sample(&mut self) {
        self.sample.retain(|entry| is_sampled(entry.index, self.stored));
    }
}

impl Catalog for Libsvm {
    fn names(&self) -> Vec<String> {
        vec!["A".into(), "b".into()]
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        Ok(match name {
            "A" => {
                Some(Matrix::new(vec![self.b.len(), self.highest + 1 - self.first], self.clone()))
            }
            "b" => Some(in_memory(vec![self.b.len()], vec![self.b.clone()])?),
            _ => None,
        })
    }
}

impl Contents for Libsvm {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let mut i = 0;
        each_row(&self.path, |_, entries| {
            for &(column, value) in entries.iter().filter(|_| region.rows.contains(&i)) {
                let j = column.wrapping_sub(self.first);
                if region.columns.contains(&j) {
                    sink(Piece::Entry(i, j, value));
                }
            }
            i += 1;
        })
    }

    fn used_columns(&self) -> Option<RangeInclusive<usize>> {
        Some(self.lowest..=self.highest)
    }

    fn set_columns(&mut self, numbers: RangeInclusive<usize>) {
        self.first = *numbers.start();
    }

    fn nonzeros(&self) -> Option<usize> {
        Some(self.stored)
    }

    fn sample(&self, part: usize, parts: usize) -> Option<Vec<Position>> {
        let own = &self.sample[Split { size: self.sample.len(), parts }.part(part)];
        let from_zero = |Sampled { position, .. }: &Sampled| Position {
            column: position.column - self.first,
            ..*position
        };
        Some(own.iter().map(from_zero).collect())
    }

    fn is_seekable(&self) -> bool {
        false
    }
}
