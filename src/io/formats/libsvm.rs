//! LIBSVM and SVMlight: each line is an entry of b, and then `column:value` for its row of A.

use std::ops::ControlFlow;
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
    /// The numbers of the first and the last column. The first is 1, unless some line has a 0.
    first: usize,
    last: usize,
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

impl Libsvm {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = Self {
            path: path.into(),
            b: Vec::new(),
            first: 1,
            last: 0,
            stored: 0,
            sample: Vec::new(),
        };
        each_row(&path.to_owned(), |label, entries| {
            for &(column, _) in entries {
                (file.first, file.last) = (file.first.min(column), file.last.max(column));
                file.count(Position { row: file.b.len(), column });
            }
            file.b.push(label);
        })?;
        file.thin_sample();
        note(format!("{}: LIBSVM, with columns {} to {}", path.display(), file.first, file.last));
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
            "A" => Some(Matrix::new(vec![self.b.len(), self.last + 1 - self.first], self.clone())),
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
