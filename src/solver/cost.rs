//! A model of the time that the methods take on the busiest rank. It counts work and never reads the
//! clock, so that every run of one problem makes the same choices.
//!
//! The unit is the time in which a node reads one entry of a dense block, about a third of a
//! nanosecond. Work that the nodes share is divided by their number. Work that each of them repeats, or
//! that the root does alone, is not.

use serde::{Deserialize, Serialize};

use super::active_set::MAX_ACTIVE;
use crate::linalg::Cholesky;
use crate::network::Route;
use crate::operator::{Restriction, Sparse};
use crate::problem::{Distributed, Grid};

/// The unit of cost, in seconds.
pub const SECONDS_PER_UNIT: f64 = 3.3e-10;
/// The most work between two looks at the clock and the signals, beyond a pass over A.
pub const SLICE: f64 = 4e8;
/// The most entries of an operator's active columns that are made and kept.
const MOST_COPIED: f64 = 1e8;
/// An operator counts as large if a product with it costs more than this.
const LARGE_PRODUCT: f64 = 2e5;

/// The cost of one hop of a message within MPI's collectives.
const COLLECTIVE_HOP_COST: f64 = 5e3;
/// What a collective costs beside its hops: the ranks wait for the slowest, and then refill their caches.
const SYNCHRONISATION_COST: f64 = 3e4;
/// The cost of one hop along an edge of a graph, which stands for a slower link.
const EDGE_HOP_COST: f64 = 4e4;
/// The cost of moving one number through a rank, which is that of a link of 5 GB/s.
const TRANSFER_COST: f64 = 5.0;
/// In a sum along a spanning tree and back, the busiest node moves the vector about this many times.
const TRANSFERS_ALONG_TREE: f64 = 4.0;

/// A product of matrices does this many multiplications in one unit.
const MULTIPLICATIONS: f64 = 10.0;
/// The cost of one inner product of sparse columns, which is mostly that of storing it twice.
const SPARSE_INNER_PRODUCT_COST: f64 = 10.0;
/// The cost of summing one inner product over several ranks, and storing it on the root.
const SENT_INNER_PRODUCT_COST: f64 = 20.0;
/// What pricing costs for each column.
const PRICING_COST: f64 = 10.0;
/// What a first-order iteration costs for each row and each column in play, beside its products.
const VECTOR_COST: f64 = 25.0;
/// What a product costs for each column of a block, beside its entries.
const COLUMN_OVERHEAD: f64 = 8.0;

/// The reductions and broadcasts in a round of the active-set method.
const SUMS_PER_ROUND: f64 = 7.0;
/// The reductions and broadcasts in a first-order iteration.
const SUMS_PER_ITERATION: f64 = 4.0;
/// If A is spread or is cut on both sides, each product takes more collectives, so that an iteration has
/// about this many times as many.
const MORE_SUMS_ON_GRID: f64 = 1.5;

/// A node of a decentralised method takes about this many iterations for its local problem.
const LOCAL_ITERATIONS: f64 = 5.0;
/// A step's messages to neighbours cost about as much as this many sums of the vector.
const EXCHANGES_PER_STEP: f64 = 4.0;

/// The active-set method takes about this many passes over A.
const ACTIVE_SET_PASSES: f64 = 10.0;
/// Its working set has about this many columns for each nonzero of x.
const ACTIVE_SET_COLUMNS: f64 = 1.5;
/// Its changes to the factor cost about as much as this many factorisations.
const ACTIVE_SET_FACTORISATIONS: f64 = 6.0;

/// The first-order method does at least the work of this many passes over all of A.
const FIRST_ORDER_PASSES: f64 = 30.0;
/// It keeps about this many columns in play for each nonzero of x.
const FIRST_ORDER_COLUMNS: f64 = 1.3;
/// It takes at least this many iterations for Ax = b.
const ITERATIONS_IF_EXACT: f64 = 500.0;
/// It takes at least this many iterations for any other fit.
const ITERATIONS_OTHERWISE: f64 = 100.0;
/// For the next λ of a path, it takes about this many passes.
const PASSES_FOR_NEXT_LAMBDA: f64 = 3.0;
/// For the next λ of a path, it takes about this many iterations.
const ITERATIONS_FOR_NEXT_LAMBDA: f64 = 40.0;
/// With a ridge it takes only about this many, since the gap is then the square of the error.
const ITERATIONS_FOR_NEXT_LAMBDA_WITH_RIDGE: f64 = 10.0;

/// The shape of A and how it is stored, which is all that the choice of a layout needs to know.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
    /// The number of entries that a pass over A reads. If the blocks are uneven, each may be counted
    /// as the largest.
    pub stored: f64,
    pub is_sparse: bool,
    pub is_matrix_free: bool,
    /// True if the nodes take every product together.
    pub is_spread: bool,
}

/// What the busiest rank does for each entry of a vector along one side of A.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Side {
    length: f64,
    /// The share of the entries that it works on.
    held_share: f64,
    /// The cost, for each entry of the whole vector, of gathering it for a product or of summing it
    /// after one.
    exchange_cost: f64,
}

impl Side {
    /// For a side that is cut into `blocks` parts, each of which is shared by `sharers` nodes.
    fn new(length: usize, blocks: usize, sharers: usize, route: Route) -> Self {
        let (blocks, sharers) = (blocks as f64, sharers as f64);
        let (held_share, transfers) = match route {
            Route::Collectives => (1.0 / (blocks * sharers), (1.0 - 1.0 / sharers) / blocks),
            // Each node holds the whole vector, which is summed once for each two products.
            Route::Edges if sharers > 1.0 => (1.0, TRANSFERS_ALONG_TREE.min(sharers) / 2.0),
            Route::Edges => (1.0 / blocks, 0.0),
        };
        Self { length: length as f64, held_share, exchange_cost: TRANSFER_COST * transfers }
    }

    /// What one entry costs in an iteration, which has a product in each direction.
    fn iteration_cost(self) -> f64 {
        VECTOR_COST * self.held_share + 2.0 * self.exchange_cost
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Costs {
    /// A node's share of a pass over A.
    pub pass: f64,
    /// A node's share of a pass over the quickest copy of A that the first-order method would make.
    quick_pass: f64,
    rows: Side,
    columns: Side,
    nodes: f64,
    /// The number of nodes that share the inner products of columns.
    multiplying_nodes: f64,
    /// The cost of moving one new column to where it is multiplied.
    column_transfer: f64,
    /// The cost of one reduction or broadcast of a few numbers.
    latency: f64,
    is_sparse: bool,
    is_matrix_free: bool,
}

impl Costs {
    /// The costs of `auto` on this A. Collective.
    pub fn measure(a: &Distributed) -> Self {
        let a = a.split();
        let [pass, quick_pass, stored] = a.network.sums(|index| {
            let block = &a.tiles[index].block;
            // A dense block is read as a rounded one, or else as a sparse one.
            let quick_share = match block.is_dense() {
                true => (Sparse::ENTRY_COST * block.nonzero_share()).min(Restriction::ROUNDED_COST),
                false => 1.0,
            };
            [block.cost(), quick_share * block.cost(), block.stored() as f64]
        });
        let shape = Shape {
            rows: a.tiling.m,
            columns: a.tiling.n,
            stored,
            is_sparse: a.storage.is_sparse,
            is_matrix_free: a.storage.is_matrix_free,
            is_spread: a.tiling.is_spread,
        };
        let nodes = a.tiling.nodes() as f64;
        let model = Self::predict(shape, a.tiling.grid(), a.network.route, a.network.depth());
        Self { pass: pass / nodes, quick_pass: quick_pass / nodes, ..model }
    }

    /// The costs that an A of this shape would have on a grid. A reduction takes `depth` hops.
    pub fn predict(shape: Shape, grid: Grid, route: Route, depth: usize) -> Self {
        let nodes = grid.nodes() as f64;
        let entry_cost = if shape.is_sparse { Sparse::ENTRY_COST } else { 1.0 };
        let pass = entry_cost * shape.stored / nodes;
        let is_dense = !shape.is_sparse && !shape.is_matrix_free;
        let hop_cost = if route == Route::Edges { EDGE_HOP_COST } else { COLLECTIVE_HOP_COST };

        let waiting = if grid.nodes() > 1 { SYNCHRONISATION_COST } else { 0.0 };
        let more_sums =
            if grid.is_two_dimensional() || shape.is_spread { MORE_SUMS_ON_GRID } else { 1.0 };
        let latency = hop_cost * depth as f64 + more_sums * waiting;

        let column_entries = shape.stored / shape.columns.max(1) as f64;
        let goes_to_root = route == Route::Edges && grid.columns > 2;
        let moved_share = match route {
            _ if grid.columns == 1 => 0.0,
            Route::Edges => 1.0,
            Route::Collectives => 1.0 / nodes,
        };
        Self {
            pass,
            quick_pass: if is_dense { Restriction::ROUNDED_COST * pass } else { pass },
            rows: Side::new(shape.rows, grid.rows, grid.columns, route),
            columns: match shape.is_spread {
                true => Side::new(shape.columns, grid.nodes(), 1, route),
                false => Side::new(shape.columns, grid.columns, grid.rows, route),
            },
            nodes,
            multiplying_nodes: if goes_to_root { 1.0 } else { nodes },
            column_transfer: TRANSFER_COST * moved_share * column_entries,
            latency,
            is_sparse: shape.is_sparse,
            is_matrix_free: shape.is_matrix_free,
        }
    }

    /// The grid of this many ranks on which a first-order iteration is cheapest. Such a grid also suits
    /// the passes of the active-set method. `shape_on` describes A as it would lie on a grid, or rules
    /// that grid out. Among equals, the grid with the most rows wins.
    pub fn best_grid(ranks: usize, shape_on: impl Fn(Grid) -> Option<Shape>) -> Option<Grid> {
        let divisors = (1..=ranks).filter(|&columns| ranks.is_multiple_of(columns));
        let grids = divisors.map(|columns| Grid { rows: ranks / columns, columns });
        let with_cost = |grid: Grid| {
            let shape = shape_on(grid)?;
            let costs = Self::predict(shape, grid, Route::Collectives, 0);
            // Short columns slow a product down.
            let overhead = 2.0 * COLUMN_OVERHEAD * shape.columns as f64 / grid.columns as f64;
            Some((grid, costs.full_iteration() + overhead))
        };
        let (best, _) = grids.filter_map(with_cost).min_by(|(_, a), (_, b)| a.total_cmp(b))?;
        Some(best)
    }

    /// One step of a decentralised method, if these are the costs along a graph's edges.
    pub fn decentralised_step(&self) -> f64 {
        let sides = [self.rows, self.columns];
        let held: f64 = sides.iter().map(|side| side.length * side.held_share).sum();
        let exchange: f64 = sides.iter().map(|side| side.length * side.exchange_cost).sum();
        let local_solve = LOCAL_ITERATIONS * (2.0 * self.pass + VECTOR_COST * held);
        local_solve + EXCHANGES_PER_STEP * (exchange + EDGE_HOP_COST)
    }

    /// The start of a round of the active-set method, if this many solvers share its pass.
    pub fn round(&self, sharers: usize) -> f64 {
        // Only a dense pass is shared, and it is then limited by arithmetic.
        let is_shared = !self.is_sparse && !self.is_matrix_free;
        let least_share = if is_shared { MULTIPLICATIONS.recip() } else { 1.0 };
        let pass = self.pass * (sharers as f64).recip().max(least_share);
        let pricing = PRICING_COST * self.columns.length * self.columns.held_share;
        let exchange = |side: Side| side.length * side.exchange_cost;
        pass + pricing
            + exchange(self.rows)
            + exchange(self.columns)
            + SUMS_PER_ROUND * self.latency
    }

    /// Whether the active-set method has room for an x with this many nonzeros.
    pub fn has_room_for(&self, nonzeros: usize) -> bool {
        let copied_entries = self.rows.length * nonzeros as f64;
        2 * nonzeros <= MAX_ACTIVE && (!self.is_matrix_free || copied_entries <= MOST_COPIED)
    }

    /// True if A is an operator so large that the columns of the active-set method's first round, at a
    /// product each, would cost more than they are likely to save.
    pub fn has_costly_columns(&self) -> bool {
        self.is_matrix_free && self.pass > LARGE_PRODUCT
    }

    /// Making one column, and its inner products with this many others.
    pub fn inner_products(&self, count: f64) -> f64 {
        let each = match self.is_sparse {
            true => SPARSE_INNER_PRODUCT_COST,
            false => 1.0 + self.rows.length / (MULTIPLICATIONS * self.multiplying_nodes),
        };
        let making = if self.is_matrix_free { self.pass } else { 0.0 };
        let sending = if self.nodes > 1.0 { SENT_INNER_PRODUCT_COST } else { 0.0 };
        making + self.column_transfer + count * (each + sending)
    }

    /// A first-order iteration on this many columns, if a product with them costs all nodes together
    /// this much.
    pub fn iteration(&self, columns: f64, product: f64) -> f64 {
        let on_rows = self.rows.length * self.rows.iteration_cost();
        let on_columns = columns * self.columns.iteration_cost();
        2.0 * product / self.nodes + on_rows + on_columns + SUMS_PER_ITERATION * self.latency
    }

    /// A first-order iteration with all columns in play.
    pub fn full_iteration(&self) -> f64 {
        self.iteration(self.columns.length, self.nodes * self.quick_pass)
    }

    /// A guess at all the work of the active-set method, for an x with this many nonzeros.
    pub fn active_set(&self, nonzeros: f64) -> f64 {
        let columns = ACTIVE_SET_COLUMNS * nonzeros;
        ACTIVE_SET_PASSES * self.round(1)
            + 0.5 * columns * self.inner_products(columns)
            + ACTIVE_SET_FACTORISATIONS * Cholesky::<f64>::cost_of_extending(0, nonzeros as usize)
    }

    /// About the least work of the first-order method, for an x with this many nonzeros.
    pub fn first_order(&self, nonzeros: f64, is_exact: bool) -> f64 {
        let iterations = if is_exact { ITERATIONS_IF_EXACT } else { ITERATIONS_OTHERWISE };
        FIRST_ORDER_PASSES * self.round(1) + iterations * self.iteration_for(nonzeros)
    }

    /// About the work of the first-order method for the next λ of a path.
    pub fn first_order_again(&self, nonzeros: f64, has_ridge: bool) -> f64 {
        // A dense A keeps the higher count. The active-set method skips most of its columns along a path,
        // which this model does not count, so a lower one would end that method's turn too soon.
        let iterations = if has_ridge && self.is_sparse {
            ITERATIONS_FOR_NEXT_LAMBDA_WITH_RIDGE
        } else {
            ITERATIONS_FOR_NEXT_LAMBDA
        };
        PASSES_FOR_NEXT_LAMBDA * self.round(1) + iterations * self.iteration_for(nonzeros)
    }

    /// An iteration on the columns that are in play once x has settled at this many nonzeros.
    fn iteration_for(&self, nonzeros: f64) -> f64 {
        let columns = (FIRST_ORDER_COLUMNS * nonzeros).min(self.columns.length);
        self.iteration(columns, self.nodes * self.quick_pass * columns / self.columns.length)
    }
}
