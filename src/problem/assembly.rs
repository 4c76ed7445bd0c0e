//! Dealing pieces of A to the blocks of a rank's nodes.

use std::ops::Range;

use faer::MatRef;

use super::Tiling;
use crate::linalg::copy;
use crate::operator::{Dense, Operator, Region, SparseBuilder};

/// Part of a matrix, at this row and column of the whole.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Slab(usize, usize, MatRef<'a, f64>),
    /// Entries at one place add up.
    Entry(usize, usize, f64),
}

impl Piece<'_> {
    pub fn transposed(self) -> Self {
        match self {
            Self::Slab(i, j, slab) => Self::Slab(j, i, slab.transpose()),
            Self::Entry(i, j, value) => Self::Entry(j, i, value),
        }
    }

    /// Gives `sink` those of its columns that have a new place.
    pub fn reorder(self, place: impl Fn(usize) -> Option<usize>, sink: &mut dyn FnMut(Piece)) {
        match self {
            Self::Entry(i, j, value) => {
                place(j).into_iter().for_each(|j| sink(Self::Entry(i, j, value)))
            }
            Self::Slab(i, j, slab) => {
                let placed = (0..slab.ncols()).filter_map(|k| Some((k, place(j + k)?)));
                placed.for_each(|(k, j)| sink(Self::Slab(i, j, slab.subcols(k, 1))));
            }
        }
    }

    /// Puts what lies in `region` into `out`, where each of its rows is this one of several.
    pub fn place(self, region: &Region, (part, parts): (usize, usize), mut out: faer::MatMut<f64>) {
        let (top, left) = (region.rows.start, region.columns.start);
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

/// The blocks of the nodes `hosted`, with a real row for each of the `parts` of an entry. `supply` must
/// give every piece of their region with its part, and no entry outside it. If `sparse`, it is called
/// twice and must give only entries.
pub fn assemble<E>(
    tiling: &Tiling,
    hosted: Range<usize>,
    (sparse, parts): (bool, usize),
    mut supply: impl FnMut(&mut dyn FnMut(usize, Piece)) -> Result<(), E>,
) -> Result<Vec<Box<dyn Operator>>, E> {
    let regions: Vec<_> = hosted.clone().map(|node| tiling.region(node..node + 1)).collect();
    let shapes = regions.iter().map(|own| (parts * own.rows.len(), own.columns.len()));
    // The block of an entry, and its row and column there.
    let locate = |part: usize, i: usize, j: usize| {
        let index = if regions.len() == 1 { 0 } else { tiling.owner(i, j) - hosted.start };
        (index, parts * (i - regions[index].rows.start) + part, j - regions[index].columns.start)
    };
    Ok(if sparse {
        let mut builders: Vec<_> =
            shapes.map(|(rows, columns)| SparseBuilder::new(rows, columns)).collect();
        for counting in [true, false] {
            supply(&mut |part, piece| {
                let Piece::Entry(i, j, value) = piece else {
                    unreachable!("a sparse matrix comes in entries")
                };
                let (index, i, j) = locate(part, i, j);
                builders[index].add(i, j, value);
            })?;
            if counting {
                builders.iter_mut().for_each(SparseBuilder::allocate);
            }
        }
        builders.into_iter().map(|builder| Box::new(builder.finish()) as _).collect()
    } else {
        let mut blocks: Vec<_> =
            shapes.map(|(rows, columns)| Dense::zeros(rows, columns)).collect();
        supply(&mut |part, piece| match piece {
            Piece::Entry(i, j, value) => {
                let (index, i, j) = locate(part, i, j);
                blocks[index].column_mut(j)[i] += value;
            }
            Piece::Slab(..) => {
                regions.iter().zip(&mut blocks).for_each(|(region, block)| {
                    piece.place(region, (part, parts), block.view_mut())
                });
            }
        })?;
        blocks.into_iter().map(|block| Box::new(block) as _).collect()
    })
}
