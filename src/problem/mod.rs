//! A Basis Pursuit problem as one rank holds it, and generators of test problems.

mod assembly;
mod form;
mod partition;
mod scenario;

pub use assembly::{Piece, assemble};
pub use form::{Bound, Form, FreeColumns};
pub use partition::{Partition, Region, Split, Tiling};
pub use scenario::{Instance, SCENARIOS, SparseInstance, paper_nodes};

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::Block;

/// One node's block of A, and where it lies within its rank's [`Region`].
#[derive(Clone)]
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
#[derive(Clone)]
pub struct Problem {
    pub tiling: Tiling,
    pub region: Region,
    /// One for each hosted node, in node order. Clones of a problem share them.
    pub tiles: Arc<Vec<Tile>>,
    pub b: Vec<f64>,
    pub form: Form,
    /// The known answer. It is only ever measured against.
    pub reference: Option<Vec<f64>>,
    /// The powers of two by which the rows of A and b have been multiplied, if they have.
    pub row_factors: Option<Vec<f64>>,
}

impl Problem {
    pub fn new(tiling: Tiling, hosted: Range<usize>, tiles: Vec<Tile>, b: Vec<f64>) -> Self {
        Self {
            tiling,
            region: tiling.region(hosted),
            tiles: Arc::new(tiles),
            b,
            form: Form::default(),
            reference: None,
            row_factors: None,
        }
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.tiles[0].block.storage(), crate::linalg::Storage::Sparse(_))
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

    /// The columns of A that a hosted node holds.
    pub fn column_range(&self, index: usize) -> Range<usize> {
        let (first, own) = (self.region.columns.start, &self.tiles[index].columns);
        first + own.start..first + own.end
    }

    /// A hosted node's block, transposed, times its entries of the rank's y.
    pub fn correlations(&self, index: usize, y: &[f64]) -> Vec<f64> {
        let Tile { block, rows, columns } = &self.tiles[index];
        let mut out = vec![0.0; columns.len()];
        block.transposed_times(&y[rows.clone()], &mut out);
        out
    }

    /// Multiplies the rank's rows by powers of two, which rounds nothing, in problems that share A.
    pub fn rescale_rows(problems: &mut [Self], factors: &[f64]) {
        // With all their handles let go, the blocks are scaled in place.
        let mut tiles = problems
            .iter_mut()
            .map(|problem| std::mem::take(&mut problem.tiles))
            .reduce(|first, _| first)
            .unwrap_or_default();
        Arc::make_mut(&mut tiles)
            .iter_mut()
            .for_each(|tile| tile.block.scale_rows(&factors[tile.rows.clone()]));
        for problem in problems {
            problem.b.iter_mut().zip(factors).for_each(|(b, factor)| *b *= factor);
            (problem.tiles, problem.row_factors) = (tiles.clone(), Some(factors.to_vec()));
        }
    }

    /// Undoes [`Problem::rescale_rows`].
    pub fn restore_rows(problems: &mut [Self]) {
        if let Some(factors) = &problems[0].row_factors {
            Self::rescale_rows(
                problems,
                &factors.iter().map(|factor| factor.recip()).collect::<Vec<_>>(),
            );
            problems.iter_mut().for_each(|problem| problem.row_factors = None);
        }
    }
}

#[cfg(test)]
mod tests;
