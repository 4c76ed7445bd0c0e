//! Dense arrays, read a slab at a time so that the buffer stays a small share of the blocks.

use faer::MatRef;
use std::ops::Range;

use super::contents::{Contents, Readers};
use super::matrix::Matrix;
use crate::error::Result;
use crate::linalg::{Numbers, Split};
use crate::operator::Region;
use crate::problem::{Partition, Piece};

/// The most entries in a slab, unless chunks are larger, or one row is longer and cannot be cut.
const LARGEST_SLAB: usize = 1 << 20;

/// Ranks that split the columns read together only if each has fewer than this many entries of a row.
/// MPI-IO then joins their short pieces into long reads, but it passes all the data through a few
/// ranks, which may be just the first.
const LONG_RUN: usize = 1024;

/// An array of numbers in row-major order, of which any region can be read.
pub trait Store {
    fn shape(&self) -> Vec<usize>;

    /// Reads a region of the array, taking a vector to be one column. If `collective`, every rank
    /// must call it, with an empty region if it wants nothing.
    fn read(&self, region: &Region, collective: bool, values: &mut Vec<f64>) -> Result<()>;

    /// Reads all that lies at these indices of the first axis, however many dimensions the array has.
    fn read_layers(&self, layers: Range<usize>) -> Result<Vec<f64>>;

    /// Does what [`Contents::long_integers`] does.
    fn long_integers(&self) -> Result<Option<Vec<i128>>> {
        Ok(None)
    }

    fn access(&self) -> Access;
}

/// What it costs to read a region of a [`Store`].
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Any region is cheap, and ranks can read together.
    Collective,
    /// Any region is cheap.
    Random,
    /// The numbers lie in compressed chunks of this size. A chunk is unpacked again for every read
    /// that crosses it.
    Chunked { rows: usize, entries: usize },
    /// The numbers can be read only in order, so going back means starting again.
    Forward,
}

impl Access {
    /// The number of entries to read at once so that no chunk is unpacked more than a few times.
    pub fn least_read(self) -> usize {
        if let Self::Chunked { entries, .. } = self { entries.div_ceil(4) } else { 0 }
    }
}

/// Keeps only the real parts (0) or the imaginary ones (1) among values in which the two alternate.
pub fn keep_part(part: usize, values: &mut Vec<f64>) {
    (0..values.len() / 2).for_each(|k| values[k] = values[2 * k + part]);
    values.truncate(values.len() / 2);
}

/// A dense array as the [`Contents`] of a matrix. It hands out a region in slabs of bounded size.
pub struct Tiles(Box<dyn Store>);

impl Tiles {
    pub fn matrix(store: impl Store + 'static) -> Matrix {
        Matrix::new(store.shape(), Self(Box::new(store)))
    }
}

impl Contents for Tiles {
    fn supply(&self, region: &Region, readers: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let rows = region.rows.len();
        let access = self.0.access();
        // All ranks must make equally many collective reads, so the slabs' sizes must not depend on
        // the rank. MPI-IO may have one rank buffer the slabs of all the others, so those together
        // are kept near the size of one block.
        let (collective, width, tallest) = match readers {
            Readers::Together(ranks @ 2.., Partition::Column)
                if access == Access::Collective && self.0.shape()[1] < ranks * LONG_RUN =>
            {
                (true, self.0.shape()[1].div_ceil(ranks), rows / ranks.max(8))
            }
            Readers::Together(..) => (false, region.columns.len(), rows / 8),
            Readers::Independent => (false, region.columns.len(), rows),
        };
        // Tall slabs fill whole cache lines of the column-major blocks.
        let least = if access == Access::Forward { 1 } else { 128 };
        let mut height = tallest.min((LARGEST_SLAB / width.max(1)).max(least)).max(1);
        if let Access::Chunked { rows: chunk, .. } = access {
            height = height.next_multiple_of(chunk.min(rows / 4).max(1));
        }
        let parts = if access == Access::Forward {
            1
        } else {
            (height * width).div_ceil(LARGEST_SLAB.max(access.least_read())).max(1)
        };
        let across = Split { size: region.columns.len(), parts };

        let mut values = Vec::new();
        let mut result = Ok(());
        for top in region.rows.clone().step_by(height) {
            for part in (0..parts).map(|part| across.part(part)) {
                let left = region.columns.start + part.start;
                let slab = Region {
                    rows: top..region.rows.end.min(top + height),
                    columns: left..left + part.len(),
                };
                match self.0.read(&slab, collective, &mut values) {
                    Ok(()) => sink(Piece::Slab(
                        top,
                        left,
                        MatRef::from_row_major_slice(&values, slab.rows.len(), part.len()),
                    )),
                    Err(error) if collective => result = Err(error),
                    Err(error) => return Err(error),
                }
            }
        }
        result
    }

    fn layers(&self, layers: Range<usize>) -> Option<Result<Vec<f64>>> {
        Some(self.0.read_layers(layers))
    }

    fn long_integers(&self) -> Result<Option<Vec<i128>>> {
        self.0.long_integers()
    }

    fn is_seekable(&self) -> bool {
        self.0.access() != Access::Forward
    }
}

/// An array of at most two dimensions in memory.
struct Held {
    shape: Vec<usize>,
    values: Vec<f64>,
}

/// Makes a matrix in memory from its real parts and any imaginary ones, each in row-major order.
pub fn in_memory(shape: Vec<usize>, mut parts: Numbers) -> Result<Matrix> {
    Matrix::of_parts(parts.len() > 1, |part| {
        Ok(Tiles::matrix(Held { shape: shape.clone(), values: std::mem::take(&mut parts[part]) }))
    })
}

impl Store for Held {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn read(&self, region: &Region, _: bool, values: &mut Vec<f64>) -> Result<()> {
        let width = self.shape.get(1).copied().unwrap_or(1);
        values.clear();
        values.extend(
            region.rows.clone().flat_map(|i| &self.values[i * width..][region.columns.clone()]),
        );
        Ok(())
    }

    fn read_layers(&self, layers: Range<usize>) -> Result<Vec<f64>> {
        let width = self.shape.get(1).copied().unwrap_or(1);
        Ok(self.values[layers.start * width..layers.end * width].to_vec())
    }

    fn access(&self) -> Access {
        Access::Random
    }
}
