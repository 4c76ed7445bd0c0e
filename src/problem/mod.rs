//! A Basis Pursuit problem as one rank holds it, and generators of test problems.

mod partition;
mod scenario;

pub use partition::{Partition, Region, Split, Tiling};
pub use scenario::{Instance, SCENARIOS, paper_nodes};

use std::ops::Range;

use faer::MatRef;

use crate::linalg::Block;

/// One node's block of A, and where it lies within its rank's [`Region`].
#[derive(Clone, Debug)]
pub struct Tile {
    pub block: Block,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// The part of min ‖x‖₁ subject to Ax = b that belongs to the nodes of one rank.
///
/// Throughout the crate, a rank holds the entries of x that match its columns and the entries of
/// y and b that match its rows. So by rows x is whole on every rank and y is spread over them,
/// and by columns it is the other way round.
#[derive(Clone, Debug)]
pub struct Problem {
    pub tiling: Tiling,
    pub region: Region,
    /// One for each hosted node, in node order.
    pub tiles: Vec<Tile>,
    pub b: Vec<f64>,
    /// The known answer. It is only ever measured against.
    pub reference: Option<Vec<f64>>,
}

impl Problem {
    /// A = 0 and b = 0, ready to be filled.
    pub fn zeros(tiling: Tiling, hosted: Range<usize>) -> Self {
        let region = tiling.region(hosted.clone());
        let within = |part: Range<usize>, whole: &Range<usize>| {
            part.start - whole.start..part.end - whole.start
        };
        let tiles = hosted.map(|node| {
            let Region { rows, columns } = tiling.region(node..node + 1);
            Tile {
                block: Block::zeros(rows.len(), columns.len()),
                rows: within(rows, &region.rows),
                columns: within(columns, &region.columns),
            }
        });
        let tiles = tiles.collect();
        Self { tiling, b: vec![0.0; region.rows.len()], region, tiles, reference: None }
    }

    /// A hosted node's place in the rank's part of the spread vector: y by rows, x by columns.
    pub fn spread_range(&self, index: usize) -> Range<usize> {
        match self.tiling.partition {
            Partition::Row => self.tiles[index].rows.clone(),
            Partition::Column => self.tiles[index].columns.clone(),
        }
    }

    /// The length of the rank's part of the spread vector.
    pub fn spread_length(&self) -> usize {
        self.spread_range(self.tiles.len() - 1).end
    }

    /// Copies in some rows of the rank's region, the first of which is its row `first`.
    pub fn fill_rows(&mut self, first: usize, slab: MatRef<f64>) {
        for Tile { block, rows, columns } in &mut self.tiles {
            let common = rows.start.max(first)..rows.end.min(first + slab.nrows());
            if !common.is_empty() {
                let source = slab.submatrix(
                    common.start - first,
                    columns.start,
                    common.len(),
                    columns.len(),
                );
                block
                    .view_mut()
                    .subrows_mut(common.start - rows.start, common.len())
                    .copy_from(source);
            }
        }
    }
}

#[cfg(test)]
mod tests;
