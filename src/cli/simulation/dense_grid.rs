//! A dense problem for weak scaling, on a square grid with a large block for every simulated rank.
//!
//! A thousand such blocks would not fit in one process. So each is a window on one pool of random
//! numbers, and the windows overlap. They start far apart, so that no rank finds its block in the cache.

use crate::error::Result;
use crate::graph::Model;
use crate::linalg::threads;
use crate::linalg::vector::norm_max;
use crate::network::{Communicator, Network, Route, World};
use crate::operator::Dense;
use crate::problem::{
    BlockMemory, Blocks, Embedding, Form, Partition, RightHandSide, Share, Source, Storage, Tiling,
    build, mix,
};
use crate::solver::{self, Algorithm, Cost, Observer, Settings};

struct Windows<'a> {
    pool: &'a [f64],
    embedding: Embedding,
}

/// Runs `first-order` for this many iterations, and returns what that cost. Each rank's block has
/// `rows` × `columns` entries of `pool`, and the number of ranks must be a square. This is no part of the
/// stable interface.
#[doc(hidden)]
pub fn time_dense_products(
    communicator: &dyn Communicator,
    pool: &[f64],
    (rows, columns): (usize, usize),
    iterations: usize,
) -> Result<Cost> {
    let world = World(communicator);
    let side = world.size().isqrt();
    let embedding = Embedding::new((side * rows, side * columns), Form::default(), 1);
    let mut problem = build(&world, &Windows { pool, embedding }, world.size())?;
    // Nor would a rounded copy of every block fit.
    problem.storage.allowance.has_copy_of_blocks = false;

    let graph = Model::Ring { nodes: world.size() }.build(0)?;
    let network = Network::new(&world, &graph, Route::Collectives);
    let settings = Settings {
        algorithm: Algorithm::FirstOrder,
        max_steps: Some(iterations),
        ..Settings::default()
    };
    let solve = || solver::solve(&problem, &network, &settings, &Observer::default());
    Ok(threads::with(1, solve)?.cost)
}

impl<'a> Source<'a> for Windows<'a> {
    fn embedding(&self) -> &Embedding {
        &self.embedding
    }

    fn partition(&self) -> Partition {
        Partition::Row
    }

    fn has_reference(&self) -> bool {
        false
    }

    fn storage(&self) -> Storage {
        Storage::default()
    }

    fn tiling(&self, nodes: usize) -> Result<Tiling> {
        let along = |partition| self.embedding.tiling(partition, nodes.isqrt());
        Ok(Tiling::crossed(&along(Partition::Row), &along(Partition::Column)))
    }

    fn block_memory(&self, _: &Share) -> BlockMemory {
        BlockMemory::default()
    }

    fn weights(&self) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    fn sides(&self, share: &Share) -> Result<Vec<RightHandSide>> {
        let b = self.pool[share.region().rows].to_vec();
        Ok(vec![RightHandSide { b, reference: None, start: None }])
    }

    fn blocks(&self, share: &Share) -> Result<Blocks<'a>> {
        let region = share.region();
        let length = region.rows.len() * region.columns.len();
        let start = mix(share.nodes.start as u64) as usize % (self.pool.len() - length);
        let window = &self.pool[start..start + length];
        let block = Dense::borrowed(window, region.rows.len(), region.columns.len());
        let largest = norm_max(&window[..region.rows.len()]);
        Ok(Blocks { operators: vec![Box::new(block)], largest, ..Blocks::default() })
    }
}
