//! One array whose blocks are in the files of their nodes.

use std::ops::Range;
use std::rc::Rc;

use super::contents::{Contents, Readers};
use super::matrix::Matrix;
use crate::error::{Result, refuse};
use crate::operator::Region;
use crate::problem::{Piece, Tiling};

#[derive(Clone)]
pub struct Stacked {
    pub tiling: Tiling,
    /// This rank's nodes, and their blocks.
    pub nodes: Range<usize>,
    pub blocks: Rc<[Matrix]>,
    /// The number of entries that all blocks store together, if any block is sparse.
    pub nonzeros: Option<usize>,
    /// The real parts (0) or the imaginary ones (1).
    pub part: usize,
}

impl Stacked {
    /// Gives `sink` a piece of the block whose first entry is at (`top`, `left`) in the whole
    /// array. If that array is sparse, the piece goes as single entries, each times `scale`.
    fn forward(
        &self,
        piece: Piece,
        (top, left): (usize, usize),
        scale: f64,
        sink: &mut dyn FnMut(Piece),
    ) {
        match piece {
            Piece::Entry(i, j, value) => sink(Piece::Entry(top + i, left + j, scale * value)),
            Piece::Slab(i, j, slab) if self.nonzeros.is_none() => {
                sink(Piece::Slab(top + i, left + j, slab))
            }
            Piece::Slab(i, j, slab) => {
                for (k, l) in (0..slab.nrows()).flat_map(|k| (0..slab.ncols()).map(move |l| (k, l)))
                {
                    sink(Piece::Entry(top + i + k, left + j + l, scale * slab[(k, l)]));
                }
            }
        }
    }
}

impl Contents for Stacked {
    fn supply(&self, region: &Region, _: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()> {
        let within = |wanted: &Range<usize>, held: &Range<usize>| {
            let [start, end] = [wanted.start, wanted.end]
                .map(|place| place.clamp(held.start, held.end) - held.start);
            start..end
        };
        let share = |held: &Region| Region {
            rows: within(&region.rows, &held.rows),
            columns: within(&region.columns, &held.columns),
        };
        let size = |region: &Region| region.rows.len() * region.columns.len();
        if size(&share(&self.tiling.region(self.nodes.clone()))) < size(region) {
            refuse!(
                "this needs all of it, and a rank has only its own nodes' files; run one process"
            );
        }
        for (node, block) in self.nodes.clone().zip(self.blocks.iter()) {
            let held = self.tiling.region(node..node + 1);
            let own = share(&held);
            let corner = (held.rows.start, held.columns.start);
            // The real and imaginary parts of a sparse matrix must have the same pattern. So a real
            // block gives explicit zeros as its imaginary parts.
            let is_missing = self.part == 1 && !block.is_complex();
            if size(&own) > 0 && (!is_missing || self.nonzeros.is_some()) {
                let (part, scale) = if is_missing { (0, 0.0) } else { (self.part, 1.0) };
                let readers = Readers::Together(1, self.tiling.partition);
                let read = block.supply_part(part, &own, readers, &mut |piece| {
                    self.forward(piece, corner, scale, sink)
                });
                read.map_err(|error| error.about(format!("node {node}")))?;
            }
        }
        Ok(())
    }

    fn nonzeros(&self) -> Option<usize> {
        self.nonzeros
    }

    fn is_seekable(&self) -> bool {
        true
    }

    fn parts(&self) -> Option<&Tiling> {
        Some(&self.tiling)
    }
}
