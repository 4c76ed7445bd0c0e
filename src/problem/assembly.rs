//! Assembling the blocks of a rank's nodes from pieces of A.

use std::ops::Range;

use faer::MatRef;

use super::Tiling;
use crate::error::Result;
use crate::linalg::copy;
use crate::operator::{Dense, Operator, Region, SparseBuilder};

/// Some entries of a matrix. Each variant starts with the row and the column of its first entry.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    /// A dense rectangle of entries.
    Slab(usize, usize, MatRef<'a, f64>),
    /// A single entry. Entries with the same row and column are added up.
    Entry(usize, usize, f64),
}

impl Piece<'_> {
    pub fn transposed(self) -> Self {
        match self {
            Self::Slab(i, j, slab) => Self::Slab(j, i, slab.transpose()),
            Self::Entry(i, j, value) => Self::Entry(j, i, value),
        }
    }

    /// Moves each column j to `place(j)`, and gives it to `sink`. A column whose place is `None` is
    /// dropped.
    pub fn reorder(self, place: impl Fn(usize) -> Option<usize>, sink: &mut dyn FnMut(Piece)) {
        match self {
            Self::Entry(i, j, value) => {
                if let Some(j) = place(j) {
                    sink(Self::Entry(i, j, value));
                }
            }
            Self::Slab(i, j, slab) => {
                let placed = (0..slab.ncols()).filter_map(|k| Some((k, place(j + k)?)));
                placed.for_each(|(k, j)| sink(Self::Slab(i, j, slab.subcols(k, 1))));
            }
        }
    }

    /// Copies the entries that lie in `region` into `out`, which has `parts` rows for each row of
    /// the region. An entry goes to number `part` of the rows that stand for its own.
    pub fn place(self, region: &Region, (part, parts): (usize, usize), mut out: faer::MatMut<f64>) {
        let top = region.rows.start;
        let left = region.columns.start;
        let (i, j, slab) = match self {
            Self::Entry(i, j, value) => return out[(parts * (i - top) + part, j - left)] += value,
            Self::Slab(i, j, slab) => (i, j, slab),
        };
        let rows = top.max(i)..region.rows.end.min(i + slab.nrows());
        let columns = left.max(j)..region.columns.end.min(j + slab.ncols());
        if rows.is_empty() || columns.is_empty() {
            return;
        }
        let source = slab.submatrix(rows.start - i, columns.start - j, rows.len(), columns.len());
        let out = out.submatrix_mut(
            parts * (rows.start - top),
            columns.start - left,
            parts * rows.len(),
            columns.len(),
        );
        if parts == 1 {
            return copy(source, out);
        }
        for (source, out) in source.col_iter().zip(out.col_iter_mut()) {
            out.iter_mut()
                .skip(part)
                .step_by(parts)
                .zip(source.iter())
                .for_each(|(out, value)| *out = *value);
        }
    }
}

/// What kind of entries a matrix has.
#[derive(Clone, Copy)]
pub struct Entries {
    pub is_sparse: bool,
    /// The number of real numbers in an entry: 1, or 2 if it is complex.
    pub parts: usize,
}

impl Entries {
    pub const REAL_DENSE: Self = Self { is_sparse: false, parts: 1 };
}

/// A function that takes a piece of a matrix, with the part that it belongs to: 0 for real and 1
/// for imaginary.
type Sink<'a> = &'a mut dyn FnMut(usize, Piece);

/// Builds the blocks of the nodes `hosted`. A block has a real row for each part of a row of A.
///
/// `supply` must give its sink every piece of those nodes' region, and no single entry outside it.
/// For a sparse matrix it is called twice, and must give only single entries.
pub fn assemble(
    tiling: &Tiling,
    hosted: Range<usize>,
    entries: Entries,
    supply: impl FnMut(Sink) -> Result<()>,
) -> Result<Vec<Box<dyn Operator>>> {
    let regions = hosted.clone().map(|node| tiling.region(node..node + 1)).collect();
    let assembly = Assembly { tiling, first_node: hosted.start, regions, parts: entries.parts };
    if entries.is_sparse { assembly.sparse(supply) } else { assembly.dense(supply) }
}

/// The blocks that are being built.
struct Assembly<'a> {
    tiling: &'a Tiling,
    first_node: usize,
    /// The region of A that each block covers.
    regions: Vec<Region>,
    parts: usize,
}

/// Where a real number goes.
struct Place {
    block: usize,
    row: usize,
    column: usize,
}

impl Assembly<'_> {
    /// The place of one part of the entry in row i and column j of A.
    fn locate(&self, part: usize, i: usize, j: usize) -> Place {
        let block = match self.regions.len() {
            1 => 0,
            _ => self.tiling.owner(i, j) - self.first_node,
        };
        let Region { rows, columns } = &self.regions[block];
        Place { block, row: self.parts * (i - rows.start) + part, column: j - columns.start }
    }

    fn sparse(&self, mut supply: impl FnMut(Sink) -> Result<()>) -> Result<Vec<Box<dyn Operator>>> {
        let empty =
            |own: &Region| SparseBuilder::new(self.parts * own.rows.len(), own.columns.len());
        let mut builders = Vec::from_iter(self.regions.iter().map(empty));
        for is_counting in [true, false] {
            supply(&mut |part, piece| {
                let Piece::Entry(i, j, value) = piece else {
                    unreachable!("a sparse matrix comes in entries")
                };
                let Place { block, row, column } = self.locate(part, i, j);
                builders[block].add(row, column, value);
            })?;
            if is_counting {
                builders.iter_mut().for_each(SparseBuilder::allocate);
            }
        }
        Ok(builders.into_iter().map(|builder| Box::new(builder.finish()) as _).collect())
    }

    fn dense(&self, mut supply: impl FnMut(Sink) -> Result<()>) -> Result<Vec<Box<dyn Operator>>> {
        let zeros = |own: &Region| Dense::zeros(self.parts * own.rows.len(), own.columns.len());
        let mut blocks = Vec::from_iter(self.regions.iter().map(zeros));
        supply(&mut |part, piece| match piece {
            Piece::Entry(i, j, value) => {
                let Place { block, row, column } = self.locate(part, i, j);
                blocks[block].column_mut(column)[row] += value;
            }
            Piece::Slab(..) => {
                for (region, block) in self.regions.iter().zip(&mut blocks) {
                    piece.place(region, (part, self.parts), block.view_mut());
                }
            }
        })?;
        Ok(blocks.into_iter().map(|block| Box::new(block) as _).collect())
    }
}
