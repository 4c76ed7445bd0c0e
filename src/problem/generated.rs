//! A source for a test problem with a known answer, whose vectors every rank has whole.

use super::{
    BlockMemory, Blocks, Embedding, Partition, RightHandSide, Share, Source, Storage, Tiling,
};
use crate::error::Result;

/// A real problem with one right-hand side, which is cut evenly along one side.
pub struct GeneratedSource<'a> {
    pub embedding: Embedding,
    pub partition: Partition,
    pub storage: Storage,
    /// The memory that a rank's blocks will take.
    pub block_bytes: f64,
    pub weights: Option<&'a [f64]>,
    pub b: &'a [f64],
    /// The known answer.
    pub x: &'a [f64],
    /// Makes the blocks of a rank's nodes.
    pub make_blocks: &'a dyn Fn(&Share) -> Result<Blocks<'static>>,
}

impl Source<'static> for GeneratedSource<'_> {
    fn embedding(&self) -> &Embedding {
        &self.embedding
    }

    fn partition(&self) -> Partition {
        self.partition
    }

    fn has_reference(&self) -> bool {
        true
    }

    fn storage(&self) -> Storage {
        self.storage
    }

    fn tiling(&self, nodes: usize) -> Result<Tiling> {
        Ok(self.embedding.tiling(self.partition, nodes))
    }

    fn block_memory(&self, _: &Share) -> BlockMemory {
        BlockMemory { bytes: self.block_bytes, is_held: false }
    }

    fn weights(&self) -> Result<Option<Vec<f64>>> {
        Ok(self.weights.map(Vec::from))
    }

    fn sides(&self, share: &Share) -> Result<Vec<RightHandSide>> {
        let own = share.region();
        let reference = Some(self.x[own.columns].into());
        Ok(vec![RightHandSide { b: self.b[own.rows].into(), reference, start: None }])
    }

    fn blocks(&self, share: &Share) -> Result<Blocks<'static>> {
        (self.make_blocks)(share)
    }
}
