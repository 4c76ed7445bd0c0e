//! Sparse matrices stored as arrays of values and indices, in any container.

use std::ops::Range;

use super::contents::{Contents, Readers};
use super::matrix::Matrix;
use super::tiles::{Access, Store};
use crate::error::{Result, refuse};
use crate::linalg::Split;
use crate::machine::require;
use crate::operator::Region;
use crate::problem::{Piece, Position, is_sampled};

/// Arrays are read this many entries at a time, or more if their chunks are long.
const STRETCH: usize = 1 << 16;

/// How an entry's row is given.
pub enum Rows {
    /// The entries of row i are those at `starts[i]..starts[i + 1]`, as in the CSR format.
    Starts(Box<dyn Store>),
    /// The array lists the row of each entry, as in the coordinate (COO) format.
    Listed(Box<dyn Store>),
}

/// A sparse matrix in CSR or COO format. One in CSC format is read as the CSR form of its
/// transpose.
pub struct Compressed {
    shape: [usize; 2],
    rows: Rows,
    columns: Box<dyn Store>,
    values: Box<dyn Store>,
    /// What indices and pointers count from: 0 or 1.
    base: usize,
}

fn length(store: &dyn Store) -> usize {
    store.shape().into_iter().fold(1, usize::saturating_mul)
}

fn read(store: &dyn Store, entries: Range<usize>, values: &mut Vec<f64>) -> Result<()> {
    let region = match store.shape()[..] {
        [1, _] => Region { rows: 0..1, columns: entries },
        _ => Region { rows: entries, columns: 0..1 },
    };
    store.read(&region, false, values)
}

/// A reader of single entries of an array at rising indices. It reads `stretch` entries at a time.
struct Cursor<'a> {
    store: &'a dyn Store,
    stretch: usize,
    /// The index at which reading stops.
    end: usize,
    /// The index of the first of `values`.
    first: usize,
    values: Vec<f64>,
}

impl Cursor<'_> {
    fn get(&mut self, index: usize) -> Result<f64> {
        if index >= self.first + self.values.len() {
            self.first = index;
            read(self.store, index..self.end.min(index + self.stretch), &mut self.values)?;
        }
        Ok(self.values[index - self.first])
    }
}

impl Compressed {
    pub fn matrix(
        shape: [usize; 2],
        rows: Rows,
        columns: Box<dyn Store>,
        values: Box<dyn Store>,
        base: usize,
    ) -> Result<Matrix> {
        let (Rows::Starts(row_array) | Rows::Listed(row_array)) = &rows;
        let expected = if matches!(rows, Rows::Starts(_)) {
            shape[0].saturating_add(1)
        } else {
            length(&*values)
        };
        let is_vector = |shape: Vec<usize>| matches!(shape[..], [_] | [_, 1] | [1, _]);
        if length(&**row_array) != expected
            || ![row_array, &columns, &values].iter().all(|store| is_vector(store.shape()))
        {
            refuse!(
                "its index array has {} entries where its shape needs {expected}; is it CSR or CSC?",
                length(&**row_array)
            );
        }
        Ok(Matrix::new(shape.into(), Self { shape, rows, columns, values, base }))
    }

    /// Converts a stored index to one that counts from 0, and refuses it unless that is below
    /// `limit`.
    fn index(&self, value: f64, limit: usize) -> Result<usize> {
        let base = self.base;
        let index = value - self.base as f64;
        if !(index >= 0.0 && index < limit as f64 && index.fract() == 0.0) {
            refuse!(
                "it holds the index {value}, which is outside {base} to {}; indices count from {base}",
                limit.saturating_sub(1) + base
            );
        }
        Ok(index as usize)
    }

    /// The number of entries to read from each array at once.
    fn stretch(&self) -> usize {
        let (Rows::Starts(row_array) | Rows::Listed(row_array)) = &self.rows;
        let stores = [row_array, &self.columns, &self.values];
        stores.iter().map(|store| store.access().least_read()).fold(STRETCH, usize::max)
    }

    fn stored(&self) -> usize {
        length(&*self.columns).min(length(&*self.values))
    }

    fn cursor<'a>(&self, store: &'a dyn Store, end: usize) -> Cursor<'a> {
        Cursor { store, stretch: self.stretch(), end, first: 0, values: Vec::new() }
    }

    /// The positions of the sampled entries among the stored entries `entries`. No value is read.
    fn sampled_positions(&self, entries: Range<usize>) -> Result<Vec<Position>> {
        let [m, n] = self.shape;
        let stored = length(&*self.values);
        let sampled = entries.clone().filter(|&entry| is_sampled(entry, stored));
        let mut columns = self.cursor(&*self.columns, entries.end);
        let mut positions = Vec::new();
        match &self.rows {
            Rows::Listed(rows) => {
                let mut rows = self.cursor(&**rows, entries.end);
                for entry in sampled {
                    let row = self.index(rows.get(entry)?, m)?;
                    positions.push(Position { row, column: self.index(columns.get(entry)?, n)? });
                }
            }
            Rows::Starts(starts) => {
                let mut row = self.row_at_or_before(&**starts, entries.start)?;
                let mut starts = self.cursor(&**starts, m + 1);
                for entry in sampled {
                    while row < m && starts.get(row + 1)? <= (entry + self.base) as f64 {
                        row += 1;
                    }
                    // The arrays may have room to spare after the last row.
                    if row == m {
                        break;
                    }
                    positions.push(Position { row, column: self.index(columns.get(entry)?, n)? });
                }
            }
        }
        Ok(positions)
    }

    /// A row that starts no later than this entry. If `starts` can be read in any order, bisection
    /// brings that row near to the entry's own. Otherwise it is row 0.
    fn row_at_or_before(&self, starts: &dyn Store, entry: usize) -> Result<usize> {
        let mut rows = 0..self.shape[0];
        let mut start = Vec::new();
        while rows.len() > self.stretch() && starts.access() != Access::Forward {
            let middle = rows.start.midpoint(rows.end);
            read(starts, middle..middle + 1, &mut start)?;
            if start[0] <= (entry + self.base) as f64 {
                rows.start = middle;
            } else {
                rows.end = middle;
            }
        }
        Ok(rows.start)
    }

    /// Gives `sink` those of the stored `entries` that lie in `region`. `row_of` gives an entry's
    /// row.
    fn scan(
        &self,
        entries: Range<usize>,
        region: &Region,
        mut row_of: impl FnMut(usize) -> Result<usize>,
        sink: &mut dyn FnMut(Piece),
    ) -> Result<()> {
        let mut columns = Vec::new();
        let mut values = Vec::new();
        let step = self.stretch();
        for first in entries.clone().step_by(step) {
            let stretch = first..entries.end.min(first + step);
            read(&*self.columns, stretch.clone(), &mut columns)?;
            read(&*self.values, stretch, &mut values)?;
            for (position, (&column, &value)) in (first..).zip(columns.iter().zip(&values)) {
                let (i, j) = (row_of(position)?, self.index(column, self.shape[1])?);
                if region.rows.contains(&i) && region.columns.contains(&j) {
                    sink(Piece::Entry(i, j, value));
                }
            }
        }
        Ok(())
    }
}

impl Contents for Compressed {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let stored = self.stored();
        let mut row_array = Vec::new();
        match &self.rows {
            Rows::Listed(rows) => {
                let step = self.stretch();
                let row_of = |position: usize| {
                    if position.is_multiple_of(step) {
                        read(&**rows, position..stored.min(position + step), &mut row_array)?;
                    }
                    self.index(row_array[position % step], self.shape[0])
                };
                self.scan(0..stored, region, row_of, sink)
            }
            Rows::Starts(starts) => {
                require(16.0 * region.rows.len() as f64)?;
                read(&**starts, region.rows.start..region.rows.end + 1, &mut row_array)?;
                let starts = row_array
                    .into_iter()
                    .map(|start| self.index(start, stored + 1))
                    .collect::<Result<Vec<_>>>()?;
                if !starts.is_sorted() || (region.rows.start == 0 && starts[0] != 0) {
                    refuse!("its index pointers must start at {} and never fall", self.base);
                }
                let mut row = 0;
                let row_of = |position| {
                    row += starts[row + 1..].iter().take_while(|&&start| start <= position).count();
                    Ok(region.rows.start + row)
                };
                self.scan(starts[0]..starts[starts.len() - 1], region, row_of, sink)
            }
        }
    }

    fn nonzeros(&self) -> Option<usize> {
        Some(length(&*self.values))
    }

    fn sample(&self, part: usize, parts: usize) -> Option<Vec<Position>> {
        self.sampled_positions(Split { size: self.stored(), parts }.part(part)).ok()
    }

    fn is_seekable(&self) -> bool {
        self.values.access() != Access::Forward
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::rc::Rc;

    use super::*;

    /// An array of zeros in one compressed chunk. It counts the times that it is unpacked.
    struct Chunk(usize, Rc<Cell<usize>>);

    impl Store for Chunk {
        fn shape(&self) -> Vec<usize> {
            vec![self.0]
        }

        fn read(&self, region: &Region, _: bool, values: &mut Vec<f64>) -> Result<()> {
            *values = self.read_layers(region.rows.clone())?;
            Ok(())
        }

        fn read_layers(&self, layers: Range<usize>) -> Result<Vec<f64>> {
            self.1.set(self.1.get() + 1);
            Ok(vec![0.0; layers.len()])
        }

        fn access(&self) -> Access {
            Access::Chunked { rows: self.0, entries: self.0 }
        }
    }

    #[test]
    fn a_longer_chunk_is_not_unpacked_more_often() {
        for stored in [4 * STRETCH, 20 * STRETCH + 1] {
            let unpacked = Rc::default();
            let mut seen = 0;
            let chunk = || Box::new(Chunk(stored, Rc::clone(&unpacked)));
            let a = Compressed::matrix([1, 1], Rows::Listed(chunk()), chunk(), chunk(), 0).unwrap();
            a.supply(&a.whole(), Readers::Independent, &mut |_, _| seen += 1).unwrap();
            assert_eq!((seen, unpacked.get()), (stored, 3 * 4));
        }
    }
}
