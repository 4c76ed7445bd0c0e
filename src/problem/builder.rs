//! The one way to make a rank's problem, whether its numbers come from files, from a caller's
//! arrays or from a generator.
//!
//! A [`Source`] hands out the numbers, and [`build`] decides the order in which they are asked for,
//! guards memory, validates them, and makes the ranks agree on any error.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::analysis::AnalysisForm;
use super::{
    Embedding, HostedProblem, Partition, RightHandSide, Storage, Tiling, Weighting, validate,
};
use crate::error::{Error, Result};
use crate::linalg::vector::norm_max;
use crate::machine::reserve;
use crate::network::World;
use crate::operator::spread::SpreadMap;
use crate::operator::{Operator, Region};
use crate::problem::GramMap;

/// The least memory that any use of a problem takes for each of a rank's entries of x and of b, in bytes.
const VECTOR_BYTES: f64 = 32.0;
/// The least memory that any use of the analysis form takes for each of a rank's entries of z, in bytes.
const ANALYSIS_BYTES: f64 = 32.0;

/// Where a problem's numbers come from. The blocks that it makes may borrow from `'a`.
///
/// All ranks call these methods in the same order, so a method may communicate. An error may be one
/// rank's alone. A source passes each entry that it hands out through [`validate::entry`], because
/// only it knows that entry's place in the user's array. All other validation is the builder's.
pub trait Source<'a> {
    /// The embedding of the whole problem.
    fn embedding(&self) -> &Embedding;

    /// Whether A is split by rows or by columns, if it is not on a two-dimensional grid.
    fn partition(&self) -> Partition;

    /// How many problems share A. The vectors of a joint problem count as one.
    fn problem_count(&self) -> usize {
        1
    }

    /// True if the source has a known answer to measure x against.
    fn has_reference(&self) -> bool;

    /// True if the user gave weights. Only the count of memory asks before they are read.
    fn has_weights(&self) -> bool {
        false
    }

    /// How messages refer to the arrays.
    fn origins(&self) -> Origins<'_> {
        Origins::default()
    }

    /// How this rank's blocks will be held.
    fn storage(&self) -> Storage;

    /// Cuts A into a block for each of this many nodes. The tiling counts the user's rows and columns.
    fn tiling(&self, nodes: usize) -> Result<Tiling>;

    /// An estimate of the memory that this rank's blocks will take.
    fn block_memory(&self, share: &Share) -> BlockMemory;

    /// The weight of each group in the whole problem, if the user gave weights.
    fn weights(&self) -> Result<Option<Vec<f64>>>;

    /// The weight of each of this rank's rows, if the user gave row weights.
    fn row_weights(&self, _: &Share) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// The analysis form, if the problem is in it. The embedding then has no groups, and there are no
    /// [`Source::weights`].
    fn analysis(&self) -> Option<&Arc<AnalysisForm>> {
        None
    }

    /// This rank's entries of b, and of any reference and start, for each of the problems.
    fn sides(&self, share: &Share) -> Result<Vec<RightHandSide>>;

    /// The blocks of this rank's nodes.
    fn blocks(&self, share: &Share) -> Result<Blocks<'a>>;
}

/// The part of A that one rank is to hold.
pub struct Share {
    /// The blocks of all nodes, in the user's rows and columns.
    pub tiling: Tiling,
    /// The same blocks, in the rows and columns of the real problem that the solvers see.
    pub real_tiling: Tiling,
    /// The nodes that the rank hosts.
    pub nodes: Range<usize>,
}

impl Share {
    /// The part of the source's A that belongs to these `nodes` of a tiling.
    pub fn new(source: &dyn Source, tiling: Tiling, nodes: Range<usize>) -> Self {
        let embedding = source.embedding();
        let real_tiling = tiling.widened(embedding.height(), embedding.width());
        Self { tiling, real_tiling, nodes }
    }

    /// Refuses a problem of which some rank's vectors are too long to count. Collective.
    pub fn check_size(&self, world: &World, source: &dyn Source) -> Result<()> {
        let b = source.origins().b;
        let Tiling { m, n, .. } = self.real_tiling;
        validate::shape("the real form of this problem", (m, n), world.size())
            .map_err(|error| b.locate(error))?;
        let Region { rows, columns } = self.real_region();
        let fits = validate::size("a rank's part of the real form", (rows.len(), columns.len()));
        world.agree(fits.map_err(|error| b.locate(error)))
    }

    /// The rank's rows and columns, as the user counts them.
    pub fn region(&self) -> Region {
        self.tiling.region(self.nodes.clone())
    }

    /// The rank's rows and columns of the real problem.
    pub fn real_region(&self) -> Region {
        self.real_tiling.region(self.nodes.clone())
    }
}

/// An estimate of the memory that a rank's blocks take.
#[derive(Default)]
pub struct BlockMemory {
    pub bytes: f64,
    /// True if the process holds those bytes already, as when the blocks borrow a caller's array.
    pub is_held: bool,
}

/// The blocks of a rank's nodes, in node order.
#[derive(Default)]
pub struct Blocks<'a> {
    pub operators: Vec<Box<dyn Operator + 'a>>,
    /// If A is spread, this takes the place of the operators.
    pub spread: Option<SpreadMap>,
    /// The quick products with AᴴA, if A has them.
    pub gram: Option<GramMap>,
    /// The largest magnitude among their stored entries, or 0 if none are stored.
    pub largest: f64,
    /// If their entries are not stored, a hash of each thing that they were made from.
    pub hashes: Vec<u64>,
}

/// How messages refer to an array.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub name: &'a str,
    pub file: Option<&'a Path>,
}

/// How messages refer to each of a problem's arrays.
pub struct Origins<'a> {
    pub a: Origin<'a>,
    pub b: Origin<'a>,
    pub weights: Origin<'a>,
    pub row_weights: Origin<'a>,
}

impl Default for Origins<'_> {
    fn default() -> Self {
        let named = |name| Origin { name, file: None };
        Self {
            a: named("A"),
            b: named("b"),
            weights: named("weights"),
            row_weights: named("row_weights"),
        }
    }
}

impl Origin<'_> {
    /// Puts the array's file, if it has one, before an error's message.
    fn locate(self, error: Error) -> Error {
        match self.file {
            Some(file) => error.about(file.display()),
            None => error,
        }
    }

    /// Refuses the array if the ranks cannot each have this many more bytes. Collective.
    fn reserve(self, world: &World, bytes: f64) -> Result<()> {
        reserve(world, bytes).map_err(|error| match self.file {
            Some(file) => error.about(file.display()),
            None => error.about(self.name),
        })
    }

    /// Refuses the array if its entries are tiny on every rank. Collective.
    fn check_scale(self, world: &World, own_largest: f64) -> Result<()> {
        validate::scale(self.name, own_largest, world).map_err(|error| self.locate(error))
    }

    /// Refuses the array if any row weights would make it huge or tiny. Collective.
    fn check_weighted_scale(
        self,
        world: &World,
        own_largest: f64,
        weighting: &Weighting,
    ) -> Result<()> {
        let Some(roots) = &weighting.root_weights else { return Ok(()) };
        validate::weighted_scale(self.name, own_largest * norm_max(roots), world)
            .map_err(|error| self.locate(error))
    }
}

/// Makes this rank's part of a problem that is spread over a graph of `nodes` nodes. Collective.
pub fn build<'a>(
    world: &World,
    source: &dyn Source<'a>,
    nodes: usize,
) -> Result<HostedProblem<'a>> {
    let tiling = world.agree(source.tiling(nodes))?;
    build_nodes(world, source, tiling, world.hosting(nodes).part(world.rank()))
}

/// Makes the part of a problem that belongs to these `nodes` of a given tiling. Collective.
pub fn build_nodes<'a>(
    world: &World,
    source: &dyn Source<'a>,
    tiling: Tiling,
    nodes: Range<usize>,
) -> Result<HostedProblem<'a>> {
    let embedding = source.embedding().clone();
    let share = Share::new(source, tiling, nodes);
    share.check_size(world, source)?;
    reserve_vectors(world, source, &share)?;

    check_analysis(world, source)?;
    let mut weights = read_weights(world, source)?;
    let row_weights = read_row_weights(world, source, &share)?;
    let weighting = Weighting::new(&embedding, row_weights.as_deref(), weights.as_deref_mut());
    let penalty = embedding.penalty(weights);
    let sides = read_sides(world, source, &share, &weighting)?;
    let blocks = read_blocks(world, source, &share, &weighting)?;
    let storage = agree_on_storage(world, source);
    Ok(HostedProblem {
        tiling: share.real_tiling,
        nodes: share.nodes,
        blocks: blocks.operators,
        spread: blocks.spread,
        gram: blocks.gram,
        storage,
        weighting,
        sources: blocks.hashes,
        sides,
        penalty,
        embedding,
        analysis: source.analysis().cloned(),
    })
}

/// Refuses a problem of which some rank could not hold x and b, even just to verify or convert it.
fn reserve_vectors(world: &World, source: &dyn Source, share: &Share) -> Result<()> {
    let Region { rows, columns } = share.real_region();
    let entries = (rows.len() + columns.len()) as f64;
    let further_problems = source.problem_count().saturating_sub(1) as f64;
    let bytes_per_entry = VECTOR_BYTES + further_problems * size_of::<f64>() as f64;
    source.origins().b.reserve(world, bytes_per_entry * entries)
}

/// Refuses an analysis form that does not suit the problem, or whose vectors would not fit in memory.
fn check_analysis(world: &World, source: &dyn Source) -> Result<()> {
    let Some(form) = source.analysis() else { return Ok(()) };
    form.check(source.embedding())?;
    let doubles = form.real_share(source.embedding(), world).len();
    reserve(world, ANALYSIS_BYTES * doubles as f64)
        .map_err(|error| error.about("the analysis form"))
}

fn read_weights(world: &World, source: &dyn Source) -> Result<Option<Vec<f64>>> {
    let weights = world.agree(source.weights())?;
    if let Some(weights) = &weights {
        let origin = source.origins().weights;
        world
            .agree(validate::weights(origin.name, weights).map_err(|error| origin.locate(error)))?;
    }
    Ok(weights)
}

fn read_row_weights(world: &World, source: &dyn Source, share: &Share) -> Result<Option<Vec<f64>>> {
    let weights = world.agree(source.row_weights(share))?;
    if let Some(weights) = &weights {
        let origin = source.origins().row_weights;
        validate::row_weights(origin.name, share.region().rows.start, weights, world)
            .map_err(|error| origin.locate(error))?;
    }
    Ok(weights)
}

fn read_sides(
    world: &World,
    source: &dyn Source,
    share: &Share,
    weighting: &Weighting,
) -> Result<Vec<RightHandSide>> {
    let origin = source.origins().b;
    let mut sides = world.agree(source.sides(share))?;
    for side in &mut sides {
        origin.check_scale(world, norm_max(&side.b))?;
        origin.check_weighted_scale(world, norm_max(&side.b), weighting)?;
        weighting.weigh_rows(&mut side.b);
        if let Some(start) = &mut side.start {
            weighting.clear_excluded(share.real_region().columns, &mut start.x);
        }
    }
    Ok(sides)
}

fn read_blocks<'a>(
    world: &World,
    source: &dyn Source<'a>,
    share: &Share,
    weighting: &Weighting,
) -> Result<Blocks<'a>> {
    let origin = source.origins().a;
    let memory = source.block_memory(share);
    origin.reserve(world, if memory.is_held { 0.0 } else { memory.bytes })?;
    let blocks = world.agree(source.blocks(share))?;
    let largest = match source.storage().is_matrix_free {
        true => check_products(&blocks, share),
        false => Ok(blocks.largest),
    };
    let largest = world.agree(largest)?;
    origin.check_scale(world, largest)?;
    origin.check_weighted_scale(world, largest, weighting)?;
    Ok(Blocks { operators: weigh_blocks(blocks.operators, share, weighting), ..blocks })
}

/// Gives each of the rank's blocks the factors of its rows and columns.
fn weigh_blocks<'a>(
    blocks: Vec<Box<dyn Operator + 'a>>,
    share: &Share,
    weighting: &Weighting,
) -> Vec<Box<dyn Operator + 'a>> {
    let top = share.real_region().rows.start;
    let weigh = |(node, block)| {
        let Region { rows, columns } = share.real_tiling.region(node..node + 1);
        weighting.factors(Region { rows: rows.start - top..rows.end - top, columns }).of(block)
    };
    share.nodes.clone().zip(blocks).map(weigh).collect()
}

/// Checks the products of matrix-free blocks, and returns about the largest magnitude in them.
fn check_products(blocks: &Blocks, share: &Share) -> Result<f64> {
    let mut largest = 0.0_f64;
    for (node, block) in share.nodes.clone().zip(&blocks.operators) {
        let first_row = share.tiling.region(node..node + 1).rows.start;
        largest = largest.max(validate::block(&**block, first_row)?);
    }
    Ok(largest)
}

/// Combines how the ranks hold their blocks, once those have been read. Each flag is set if it
/// holds on any rank. Collective.
fn agree_on_storage(world: &World, source: &dyn Source) -> Storage {
    let own = source.storage();
    Storage {
        is_sparse: world.any(own.is_sparse),
        is_matrix_free: world.any(own.is_matrix_free),
        is_known_to_be_exact: !world.any(!own.is_known_to_be_exact),
        ..Storage::default()
    }
}
