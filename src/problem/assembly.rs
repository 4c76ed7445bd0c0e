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

    /// Puts into `out`, which stands for `region`, what lies there.
    pub fn place(self, region: &Region, mut out: faer::MatMut<f64>) {
        let (top, left) = (region.rows.start, region.columns.start);
        match self {
            Self::Entry(i, j, value) => out[(i - top, j - left)] += value,
            Self::Slab(i, j, slab) => {
                let rows = top.max(i)..region.rows.end.min(i + slab.nrows());
                let columns = left.max(j)..region.columns.end.min(j + slab.ncols());
                if !rows.is_empty() && !columns.is_empty() {
                    let source = slab.submatrix(
                        rows.start - i,
                        columns.start - j,
                        rows.len(),
                        columns.len(),
                    );
                    copy(
                        source,
                        out.submatrix_mut(
                            rows.start - top,
                            columns.start - left,
                            rows.len(),
                            columns.len(),
                        ),
                    );
                }
            }
        }
    }
}

/// The blocks of the nodes `hosted`. `supply` must give every piece of their region, and no entry
/// outside it. If `sparse`, it is called twice and must give only entries.
pub fn assemble<E>(
    tiling: &Tiling,
    hosted: Range<usize>,
    sparse: bool,
    mut supply: impl FnMut(&mut dyn FnMut(Piece)) -> Result<(), E>,
) -> Result<Vec<Box<dyn Operator>>, E> {
    let regions: Vec<_> = hosted.clone().map(|node| tiling.region(node..node + 1)).collect();
    let owner = |i, j| match regions.len() {
        1 => 0,
        _ => tiling.owner(i, j) - hosted.start,
    };
    Ok(if sparse {
        let mut builders: Vec<_> = regions
            .iter()
            .map(|own| SparseBuilder::new(own.rows.len(), own.columns.len()))
            .collect();
        for counting in [true, false] {
            supply(&mut |piece| {
                let Piece::Entry(i, j, value) = piece else {
                    unreachable!("a sparse matrix comes in entries")
                };
                let index = owner(i, j);
                builders[index].add(
                    i - regions[index].rows.start,
                    j - regions[index].columns.start,
                    value,
                );
            })?;
            if counting {
                builders.iter_mut().for_each(SparseBuilder::allocate);
            }
        }
        builders.into_iter().map(|builder| Box::new(builder.finish()) as _).collect()
    } else {
        let mut blocks: Vec<_> =
            regions.iter().map(|own| Dense::zeros(own.rows.len(), own.columns.len())).collect();
        supply(&mut |piece| {
            let owners = match piece {
                Piece::Entry(i, j, _) => owner(i, j)..owner(i, j) + 1,
                Piece::Slab(..) => 0..blocks.len(),
            };
            owners.for_each(|index| piece.place(&regions[index], blocks[index].view_mut()));
        })?;
        blocks.into_iter().map(|block| Box::new(block) as _).collect()
    })
}
