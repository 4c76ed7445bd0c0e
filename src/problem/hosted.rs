//! The data that a rank brings to a solve, and the vectors that it takes away.

use std::ops::Range;
use std::sync::Arc;

use super::analysis::AnalysisForm;
use super::{Allowance, Embedding, GramMap, Partition, Tiling, Weighting};
use crate::linalg::Split;
use crate::network::World;
use crate::operator::expression::Term;
use crate::operator::spread::SpreadMap;
use crate::operator::{Operator, Region};
use crate::penalty::Penalty;

/// The part of a problem that belongs to the nodes of one rank. Only [`build`](super::build) makes
/// one, so its numbers have been validated.
pub struct HostedProblem<'a> {
    /// The blocks of all nodes, in the rows and columns of the real problem.
    pub tiling: Tiling,
    /// The nodes that this rank hosts.
    pub nodes: Range<usize>,
    /// The block of A of each hosted node. There are none if A is spread.
    pub blocks: Vec<Box<dyn Operator + 'a>>,
    /// The rank's part of A, if that is spread.
    pub spread: Option<SpreadMap>,
    /// The quick products with AᴴA, if A has them.
    pub gram: Option<GramMap>,
    pub storage: Storage,
    /// The row weights and the excluded columns. The blocks and b include them already.
    pub weighting: Weighting,
    /// If the entries of A are not stored, a hash of each thing that these blocks were made from.
    pub sources: Vec<u64>,
    pub sides: Vec<RightHandSide>,
    pub penalty: Box<dyn Penalty>,
    pub embedding: Embedding,
    /// If the problem is in the analysis form, this takes the place of `penalty`.
    pub analysis: Option<Arc<AnalysisForm>>,
}

/// What all ranks know of how the blocks are held.
#[derive(Clone, Copy, Default)]
pub struct Storage {
    /// True if any rank's block is sparse.
    pub is_sparse: bool,
    /// True if any rank's block is known only by its products.
    pub is_matrix_free: bool,
    /// True if those products need not be tested for errors beyond the rounding of doubles.
    pub is_known_to_be_exact: bool,
    /// What there is memory for, beside the blocks.
    pub allowance: Allowance,
}

impl Storage {
    pub fn of_expression(term: &Term) -> Self {
        Self { is_matrix_free: true, is_known_to_be_exact: term.cannot_cancel(), ..Self::default() }
    }
}

/// A rank's entries of the vectors that belong to one of the problems which share A.
#[derive(Default)]
pub struct RightHandSide {
    pub b: Vec<f64>,
    /// The known answer. It serves only to measure the error of x.
    pub reference: Option<Vec<f64>>,
    /// The point at which the solve begins. Its y is empty if only x is known.
    pub start: Option<Pair>,
}

impl HostedProblem<'_> {
    pub fn region(&self) -> Region {
        self.tiling.region(self.nodes.clone())
    }

    /// The rank's rows and columns that no earlier rank has.
    pub fn first_copies(&self) -> Region {
        self.tiling.first_copies(self.nodes.clone())
    }

    /// The rank's even share of the columns that it has in common with other ranks. Every column is in
    /// one rank's share, together with the other real columns for the same entry of the user's x.
    pub fn owned_columns(&self, world: &World) -> Range<usize> {
        let grid = self.tiling.grid();
        let columns = self.region().columns;
        if self.tiling.is_spread {
            return columns;
        }
        let width = self.embedding.width();
        let size = columns.len() / width;
        let places = match grid.columns {
            1 => Split { size, parts: world.size() }.part(world.rank()),
            _ => Split { size, parts: grid.rows }.part(grid.row_of(self.nodes.start)),
        };
        columns.start + places.start * width..columns.start + places.end * width
    }

    /// The doubles of z that this rank has in answers and checkpoints.
    pub fn z_share(&self, world: &World) -> Range<usize> {
        self.analysis.as_ref().map_or(0..0, |form| form.real_share(&self.embedding, world))
    }

    pub fn has_reference(&self) -> bool {
        self.sides.iter().all(|side| side.reference.is_some())
    }
}

/// An estimate of the solution and of its dual, as one rank holds them.
#[derive(Clone, Debug, Default)]
pub struct Pair {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// The rank's share of the dual vector of D. It is empty unless the problem is in the analysis form.
    pub z: Vec<f64>,
}

impl Pair {
    pub fn new(x: Vec<f64>, y: Vec<f64>) -> Self {
        Self { x, y, z: Vec::new() }
    }

    pub fn zeros(Region { rows, columns }: &Region) -> Self {
        Self::new(vec![0.0; columns.len()], vec![0.0; rows.len()])
    }

    /// Makes a pair from the rank's part of the vector that is `spread` over the ranks, and the
    /// vector that every rank has whole.
    pub fn from_sides(partition: Partition, spread: Vec<f64>, shared: Vec<f64>) -> Self {
        let (y, x) = partition.cut_first(spread, shared);
        Self::new(x, y)
    }
}
