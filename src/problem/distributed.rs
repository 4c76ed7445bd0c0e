//! A as one matrix over the network: blocks on a grid of nodes, and a [`Layout`] for each side.
//!
//! A product gathers its input to the blocks that touch it, multiplies, and sums the terms to the ranks
//! that hold the result. There are two views of the same blocks:
//!
//! - In the *block view*, a rank holds every entry that its blocks touch. The paper's methods need that,
//!   and problems, answers and checkpoints come and go in it.
//! - In the *split view*, every entry of x and of y is held by one rank, so no work on vectors is
//!   repeated. It exists where messages need not follow a graph, and `auto` works in it.
//!
//! A [spread](crate::operator::spread) expression has only a split view. Each rank then has one block, which
//! takes the rank's entries of x to its entries of A·x, by a collective product.
//!
//! Functions that take a term for each hosted node, by its index, are collective.

use std::ops::Range;
use std::rc::Rc;

use super::{Embedding, Gram, HostedProblem, Layout, Partition, Storage, Tiling};
use crate::error::Error;
use crate::linalg::Split;
use crate::linalg::vector::{divide, multiply};
use crate::network::{Message, Network};
use crate::operator::{Block, Dense, Region, Shift};

/// One node's block of A, and where it lies within its rank's reach.
#[derive(Clone)]
pub struct Tile<'a> {
    pub block: Block<'a>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

pub struct Distributed<'a> {
    pub network: &'a Network<'a>,
    pub tiling: &'a Tiling,
    /// The rows and columns whose entries of vectors this rank holds.
    pub region: Region,
    /// The layout of vectors with an entry for each row, such as y.
    pub rows: Layout<'a>,
    /// The layout of vectors with an entry for each column, such as x.
    pub columns: Layout<'a>,
    /// One for each hosted node, in node order.
    pub tiles: Vec<Tile<'a>>,
    pub storage: Storage,
    /// The square root of the weight of each row of the rank's reach, if the user gave row weights.
    root_weights: Option<&'a [f64]>,
    /// The powers of two by which the held rows are multiplied, if they are.
    row_factors: Option<Vec<f64>>,
    gram: Option<Gram<'a>>,
    split_view: Option<Box<Distributed<'a>>>,
}

/// How to summarise a vector along one side of A, which is a sum of one term from each block.
pub struct Summary<'f, T> {
    /// Gives a hosted node's term.
    pub term: &'f dyn Fn(usize) -> Vec<f64>,
    /// Summarises the sum, on a range of the held rows or columns.
    pub of: &'f dyn Fn(Range<usize>, &[f64]) -> T,
    /// Joins the summaries of two ranges.
    pub merge: &'f dyn Fn(&mut T, T),
}

impl Summary<'_, ()> {
    pub const NONE: Self = Self { term: &|_| Vec::new(), of: &|_, _| (), merge: &|(), ()| () };
}

/// The layouts of the two sides of A.
struct Layouts<'a> {
    rows: Layout<'a>,
    columns: Layout<'a>,
}

impl<'a> Layouts<'a> {
    /// For a split by rows or by columns, in which every rank holds all of the other side.
    fn replicating(network: &'a Network, tiling: &Tiling, tiles: &[Tile]) -> Self {
        let Region { rows, columns } = tiling.region(network.hosted());
        match tiling.partition {
            Partition::Row => Self {
                rows: Layout::disjoint(
                    network,
                    rows,
                    tiles.iter().map(|t| t.rows.clone()).collect(),
                ),
                columns: Layout::replicated(network, tiling.n),
            },
            Partition::Column => {
                let parts = tiles.iter().map(|tile| tile.columns.clone()).collect();
                Self {
                    rows: Layout::replicated(network, tiling.m),
                    columns: Layout::disjoint(network, columns, parts),
                }
            }
        }
    }

    /// For a spread A, of which each rank has rows and columns of its own.
    fn of_spread(network: &'a Network, tiling: &Tiling) -> Self {
        let Region { rows, columns } = tiling.region(network.hosted());
        Self { rows: Layout::own(network, rows), columns: Layout::own(network, columns) }
    }

    /// For one node on each rank. The ranks in a row of the grid share their rows of A, and those in a
    /// column share their columns. Collective.
    fn of_teams(network: &'a Network, tiling: &Tiling, embedding: &Embedding) -> Self {
        let grid = tiling.grid();
        let node = network.hosted().start;
        let Region { rows, columns } = tiling.region(node..node + 1);
        let same_row = (0..grid.columns).map(|k| grid.row_of(node) * grid.columns + k);
        let same_column = (0..grid.rows).map(|k| k * grid.columns + grid.column_of(node));
        Self {
            rows: team_layout(network, same_row.collect(), rows, |row| row),
            columns: team_layout(network, same_column.collect(), columns, |column| {
                embedding.next_group_start(column)
            }),
        }
    }
}

/// Deals a reach evenly to the members of a team, with each cut moved on to the next `boundary`.
fn team_layout<'a>(
    network: &'a Network,
    members: Vec<usize>,
    reach: Range<usize>,
    boundary: impl Fn(usize) -> usize,
) -> Layout<'a> {
    if members.len() == 1 {
        return Layout::own(network, reach);
    }
    let even = Split { size: reach.len(), parts: members.len() };
    let cut = |offset: usize| boundary(reach.start + offset);
    let pieces = (0..members.len()).map(|member| even.part(member));
    let counts = pieces.map(|piece| cut(piece.end) - cut(piece.start)).collect();
    Layout::shared(network, Rc::new(network.team(members)), reach, counts)
}

impl<'a> Distributed<'a> {
    /// The block view of a problem's A. Collective.
    pub fn new(problem: &'a HostedProblem, network: &'a Network<'a>) -> Self {
        assert_eq!(problem.nodes, network.hosted());
        let tiling = &problem.tiling;
        let blocks = match &problem.spread {
            Some(map) => {
                let Region { rows, columns } = problem.region();
                let factors = problem.weighting.factors(Region { rows: 0..rows.len(), columns });
                vec![problem.embedding.spread_block(map, factors, network)]
            }
            None => problem.blocks.iter().map(|operator| Block::new(&**operator)).collect(),
        };
        let parts = tiling.parts(network.hosted()).zip(blocks);
        let tiles = Vec::from_iter(parts.map(|(Region { rows, columns }, block)| Tile {
            block,
            rows,
            columns,
        }));
        let view = |network, Layouts { rows, columns }| Self {
            network,
            tiling,
            region: Region { rows: rows.held.clone(), columns: columns.held.clone() },
            rows,
            columns,
            tiles: tiles.clone(),
            storage: problem.storage,
            root_weights: problem.weighting.root_weights.as_deref(),
            row_factors: None,
            gram: Gram::new(problem, network),
            split_view: None,
        };
        if tiling.is_spread {
            return view(network, Layouts::of_spread(network, tiling));
        }
        let Some(direct) = network.direct().filter(|_| tiling.nodes() > 1) else {
            return view(network, Layouts::replicating(network, tiling, &tiles));
        };
        let teams = Layouts::of_teams(direct, tiling, &problem.embedding);
        let split =
            Layouts { rows: teams.rows.clone().split(), columns: teams.columns.clone().split() };
        let whole = match tiling.grid().is_two_dimensional() {
            true => teams,
            false => Layouts::replicating(network, tiling, &tiles),
        };
        Self { split_view: Some(Box::new(view(direct, split))), ..view(network, whole) }
    }

    /// A dense matrix that is the only block of a network with one node.
    pub fn of_one_block(block: &'a Dense, tiling: &'a Tiling, network: &'a Network<'a>) -> Self {
        let region = tiling.region(0..1);
        let Region { rows, columns } = region.clone();
        let tiles = vec![Tile { block: Block::new(block), rows, columns }];
        let Layouts { rows, columns } = Layouts::replicating(network, tiling, &tiles);
        Self {
            network,
            tiling,
            region,
            rows,
            columns,
            tiles,
            storage: Storage::default(),
            root_weights: None,
            row_factors: None,
            gram: None,
            split_view: None,
        }
    }

    /// The view in which every entry has one holder, if there is one, and otherwise this one.
    pub fn split(&self) -> &Self {
        self.split_view.as_deref().unwrap_or(self)
    }

    /// The same A without row factors, and with a count of work of its own.
    pub fn unscaled(&self) -> Self {
        let mut copy = self.copy();
        copy.row_factors = None;
        copy.change_blocks(|tile| tile.block = tile.block.unscaled());
        copy
    }

    fn copy(&self) -> Self {
        Self {
            region: self.region.clone(),
            rows: self.rows.clone(),
            columns: self.columns.clone(),
            tiles: self.tiles.clone(),
            row_factors: self.row_factors.clone(),
            gram: self.gram.clone(),
            split_view: self.split_view.as_ref().map(|view| Box::new(view.copy())),
            ..*self
        }
    }

    /// Changes the blocks of this view, and brings the split view up to date.
    fn change_blocks(&mut self, change: impl FnMut(&mut Tile<'a>)) {
        self.tiles.iter_mut().for_each(change);
        if let Some(view) = &mut self.split_view {
            view.tiles.clone_from(&self.tiles);
            let factors = self.row_factors.as_ref();
            view.row_factors = factors.map(|factors| view.rows.held_part(factors).to_vec());
        }
    }

    pub(super) fn set_row_factors(&mut self, factors: Option<Vec<f64>>) {
        self.row_factors.clone_from(&factors);
        self.change_blocks(|tile| {
            tile.block.set_row_factors(factors.as_ref().map(|all| &all[tile.rows.clone()]));
        });
    }

    /// Multiplies the rank's rows by a mask of zeros and ones, as if the user had.
    pub fn mask_rows(&mut self, mask: &[f64]) {
        self.change_blocks(|tile| tile.block.set_row_factors(Some(&mask[tile.rows.clone()])));
    }

    /// Subtracts from each block, as it was given, the shift that `of` makes for it.
    pub(super) fn set_shifts(&mut self, of: impl Fn(&Tile) -> Shift) {
        self.change_blocks(|tile| tile.block.set_shift(of(tile)));
    }

    /// The square root of the user's weight for one of the held rows, which A and b include. It is also the
    /// row's entry in the intercept's column.
    pub fn root_weight(&self, i: usize) -> f64 {
        self.root_weights.map_or(1.0, |roots| self.rows.held_part(roots)[i])
    }

    /// The sum of the weights of the user's rows, each of which is `height` real rows. Without row weights
    /// it is their number. Collective.
    pub fn total_row_weight(&self, height: usize) -> f64 {
        let real_total = match self.root_weights {
            Some(roots) => self.rows.dot(self.rows.held_part(roots), self.rows.held_part(roots)),
            None => self.tiling.m as f64,
        };
        real_total / height as f64
    }

    /// The factor by which one of the held rows has been multiplied.
    pub fn row_factor(&self, i: usize) -> f64 {
        self.row_factors.as_ref().map_or(1.0, |factors| factors[i])
    }

    /// Takes b to the rescaled rows, or y back from them. The two scale in opposite ways, so that bᵀy stays
    /// the same.
    pub fn apply_row_factors(&self, vector: &mut [f64]) {
        if let Some(factors) = &self.row_factors {
            multiply(factors, vector);
        }
    }

    /// Takes y to the rescaled rows, or b back from them.
    pub fn remove_row_factors(&self, vector: &mut [f64]) {
        if let Some(factors) = &self.row_factors {
            divide(factors, vector);
        }
    }

    /// The factor that the blocks apply to each row of the rank's reach, if they apply any. It includes the
    /// mask of [`Distributed::mask_rows`].
    pub(super) fn block_row_factors(&self) -> Option<Vec<f64>> {
        let mut factors = Vec::new();
        for tile in &self.tiles {
            let own = tile.block.row_factors()?;
            factors.resize(self.rows.reach.len(), 1.0);
            factors[tile.rows.clone()].copy_from_slice(own);
        }
        Some(factors)
    }

    pub fn is_rescaled(&self) -> bool {
        self.row_factors.is_some()
    }

    /// The error of a product that failed on this rank.
    pub fn failure(&self) -> Option<&Error> {
        self.tiles.iter().find_map(|tile| tile.block.failure())
    }

    /// The columns of A that are in a hosted node's block.
    pub fn column_range(&self, index: usize) -> Range<usize> {
        let first = self.columns.reach.start;
        let own = &self.tiles[index].columns;
        first + own.start..first + own.end
    }

    /// A hosted node's place in the vector of which each node of the paper's methods has its own part: y by rows,
    /// and x by columns.
    pub fn private_range(&self, index: usize) -> Range<usize> {
        let Tile { rows, columns, .. } = &self.tiles[index];
        self.tiling.partition.cut_first(rows, columns).0.clone()
    }

    /// A hosted node's term of Aᵀy. Collective in the split view.
    pub fn correlations(&self, index: usize, y: &[f64]) -> Vec<f64> {
        let Tile { block, rows, columns } = &self.tiles[index];
        let mut out = vec![0.0; columns.len()];
        self.rows.with_gathered(y, |y| block.transposed_times(&y[rows.clone()], &mut out));
        out
    }

    /// Each hosted node's terms of Aᵀy for several y, as the columns of a matrix. They share one pass
    /// over a dense A. Collective in the split view.
    pub fn correlations_of_each(&self, vectors: &[&[f64]]) -> Vec<Dense<'static>> {
        let vectors = Vec::from_iter(vectors.iter().map(|y| self.rows.gather(y)));
        let terms = |tile: &Tile| {
            tile.block.transposed_times_each(vectors.iter().map(|y| &y[tile.rows.clone()]))
        };
        self.tiles.iter().map(terms).collect()
    }

    /// A hosted node's term of A·x. Collective in the split view.
    pub fn image(&self, index: usize, x: &[f64]) -> Vec<f64> {
        let Tile { block, rows, columns } = &self.tiles[index];
        let mut out = vec![0.0; rows.len()];
        self.columns.with_gathered(x, |x| block.times(&x[columns.clone()], &mut out));
        out
    }

    /// The held rows of A·x. Collective.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        self.rows.sum_terms(|index| self.image(index, x))
    }

    /// The held columns of Aᵀy. Collective.
    pub fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        self.columns.sum_terms(|index| self.correlations(index, y))
    }

    /// True if A has quick products with AᵀA, and has not been changed since they were planned.
    pub fn has_quick_gram(&self) -> bool {
        self.gram.is_some() && self.tiles.iter().all(|tile| tile.block.is_as_given())
    }

    /// `out = AᵀA·x` on the held columns, to about seven digits. A must have [quick products](Gram) of this
    /// kind. Collective.
    pub fn quick_gram_times(&self, x: &[f64], out: &mut [f64]) {
        self.tiles[0].block.count_product(x.len(), 2);
        self.quick_gram().apply(x, out);
    }

    /// ‖AᵀAx‖₂/‖x‖₂ for a random x. A must have quick products of this kind.
    pub fn gram_gain(&self) -> f64 {
        self.quick_gram().gain
    }

    fn quick_gram(&self) -> &Gram<'a> {
        self.gram.as_ref().expect("only a method that has found quick products uses them")
    }

    /// Both summaries, for the rank that hosts the root. If one side is replicated, this takes a single
    /// round: its vector is summed along the tree, and only the root summarises it.
    pub fn summarise<R: Message, C: Message>(
        &self,
        rows: Summary<R>,
        columns: Summary<C>,
    ) -> Option<(R, C)> {
        if self.columns.is_replicated() {
            return self.summarise_at_root(&self.rows, rows, self.tiling.n, columns);
        }
        if self.rows.is_replicated() {
            let (columns, rows) =
                self.summarise_at_root(&self.columns, columns, self.tiling.m, rows)?;
            return Some((rows, columns));
        }
        let own = (summarise_part(&self.rows, &rows), summarise_part(&self.columns, &columns));
        let mut own = Some(own);
        self.network.reduce(
            |_| own.take().expect("a rank is one node"),
            |(own_rows, own_columns), (other_rows, other_columns)| {
                (rows.merge)(own_rows, other_rows);
                (columns.merge)(own_columns, other_columns);
            },
        )
    }

    fn summarise_at_root<T: Message, U>(
        &self,
        cut_layout: &Layout,
        cut: Summary<T>,
        length: usize,
        whole: Summary<U>,
    ) -> Option<(T, U)> {
        let contribute = |index| {
            let summary = (cut.of)(cut_layout.part(index), &(cut.term)(index));
            (summary, (whole.term)(index))
        };
        let (summary, sum) = self.network.reduce_with_sum(contribute, cut.merge)?;
        Some((summary, (whole.of)(0..length, &sum)))
    }

    /// A sum of one term from each block, with every column of A on every rank.
    pub fn sum_into_all_columns(&self, mut term: impl FnMut(usize) -> Vec<f64>) -> Vec<f64> {
        self.network.all_sum(|index| {
            let mut all = vec![0.0; self.tiling.n];
            all[self.column_range(index)].copy_from_slice(&term(index));
            all
        })
    }

    /// A vector with an entry for every column of A, from each rank's held entries. Collective.
    pub fn with_all_columns(&self, held: Vec<f64>) -> Vec<f64> {
        if self.columns.is_replicated() {
            return held;
        }
        self.network.all_sum(|index| {
            let part = self.columns.part(index);
            let mut all = vec![0.0; self.tiling.n];
            all[self.columns.held.start..][part.clone()].copy_from_slice(&held[part]);
            all
        })
    }

    /// The squared norm of every column of A, on every rank. Collective.
    pub fn squared_column_norms(&self) -> Vec<f64> {
        self.sum_into_all_columns(|index| self.tiles[index].block.squared_column_norms(None))
    }
}

/// The summary of the entries that a rank with one node owns. Collective.
fn summarise_part<T>(layout: &Layout, summary: &Summary<T>) -> T {
    let sum = layout.sum_terms(summary.term);
    let part = layout.part(0);
    // The sum is empty if no product was asked for.
    (summary.of)(part.clone(), sum.get(part).unwrap_or_default())
}
