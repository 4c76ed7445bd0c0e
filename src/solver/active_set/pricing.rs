//! Pricing: finding the columns whose correlations come nearest to their bounds, or go furthest
//! beyond them. The columns that one round admits to the working set are its *batch*.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::squared_norm;
use crate::network::Route;
use crate::penalty::Weights;
use crate::problem::{Instance, Summary};

/// Outsiders with at least this ratio are *fillers* of a batch. They are not violators yet, but would
/// often cost another round if they were left out. So a round admits as many as cost no more than that.
pub const NEARLY_VIOLATING: f64 = 0.9;
/// A node prunes its shortlist to one batch once the list is longer than this many batches.
const BATCHES_BEFORE_PRUNING: usize = 4;

/// Every batch has this many columns, in addition to those that depend on the size of A.
const BASE_BATCH: usize = 4;
/// Along the edges of a graph, the least batch has at most one column for this many rows of A.
const ROWS_PER_COLUMN_ALONG_EDGES: usize = 32;
/// On any other route, the least batch has at most one column for this many rows of A.
const ROWS_PER_COLUMN: usize = 8;
/// More nodes make a pass cheaper, but not the root's work on the columns that turn out useless, which
/// grows as the cube of the batch. So the batch falls as this power of the number of nodes. A power of
/// 1/3 would keep the two in proportion. Far less is enough, as the root's share is small on one node.
const BATCH_DECAY: f64 = 0.1;
/// The batch does not fall below this, since so few columns cost the root next to nothing.
const CHEAP_BATCH: usize = 32;
/// With more vectors than this, a pass over A is limited by arithmetic and not by memory.
const MAX_USEFUL_SHARERS: usize = 6;

/// A pass over A, which multiplies Aᵀ by the y of one solver or of several at once.
#[derive(Clone, Copy)]
pub struct Pass<'p> {
    /// The number of solvers that share the pass, and so its cost.
    pub sharers: usize,
    /// Gives a hosted node's term of Aᵀy, which is its block, transposed, times this solver's y.
    pub term: &'p dyn Fn(usize) -> Vec<f64>,
}

/// The entries of Aᵀy that the root gets to see.
pub struct Correlations<T = f64> {
    /// The correlation of each member of the working set, by slot.
    pub members: Vec<T>,
    /// The outsiders with the largest ratios, and their correlations.
    pub outsiders: Vec<Outsider>,
    pub y_norm: f64,
}

impl<T> Correlations<T> {
    pub fn outsider_columns(&self) -> Vec<usize> {
        self.outsiders.iter().map(|outsider| outsider.column).collect()
    }

    /// The columns of at most `count` outsiders, which are those with the largest ratios.
    pub fn leading_outsiders(&self, weights: &Weights, count: usize) -> Vec<usize> {
        let mut list = Shortlist { members: Vec::new(), outsiders: self.outsiders.clone() };
        list.prune(weights, Quota { floor: 0.0, batch: count, puts_free_first: true });
        list.outsiders.iter().map(|outsider| outsider.column).collect()
    }
}

/// A column outside the working set, and its entry of the vector that is being searched.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Outsider {
    pub column: usize,
    pub value: f64,
}

impl Outsider {
    fn ratio(&self, weights: &Weights, quota: Quota) -> f64 {
        let bound = weights.bound(self.column);
        match quota.puts_free_first {
            true => bound.ratio(self.value),
            false => bound.magnitude(self.value) / bound.scale,
        }
    }
}

/// A member of the working set, and its entry of the vector that is being searched.
#[derive(Serialize, Deserialize)]
struct Member {
    slot: usize,
    value: f64,
}

/// Says which outsiders to list: of those whose ratios exceed `floor`, the `batch` with the
/// largest.
#[derive(Clone, Copy)]
pub struct Quota {
    pub floor: f64,
    pub batch: usize,
    /// If this is true, a free column with any correlation counts as beyond its bound.
    pub puts_free_first: bool,
}

/// The entries of a vector that a node, or a subtree of nodes, sends towards the root.
#[derive(Default, Serialize, Deserialize)]
struct Shortlist {
    members: Vec<Member>,
    outsiders: Vec<Outsider>,
}

impl Shortlist {
    /// Lists the members and a quota of outsiders. `values` belong to the columns from `first` on,
    /// and `members` has the column in each slot.
    fn new(
        weights: &Weights,
        members: &[usize],
        first: usize,
        values: &[f64],
        quota: Quota,
    ) -> Self {
        let columns = first..first + values.len();
        let mut list = Self::default();
        let mut is_outside = vec![true; values.len()];
        for (slot, column) in members.iter().enumerate() {
            if columns.contains(column) {
                is_outside[column - first] = false;
                list.members.push(Member { slot, value: values[column - first] });
            }
        }

        // Pruning as the list grows raises the floor, so that most columns are never listed.
        let mut floor = quota.floor;
        for ((column, &value), is_outside) in columns.zip(values).zip(is_outside) {
            let outsider = Outsider { column, value };
            // A NaN is listed so that the root learns of it.
            if (outsider.ratio(weights, quota) > floor || value.is_nan()) && is_outside {
                list.outsiders.push(outsider);
                if list.outsiders.len() > BATCHES_BEFORE_PRUNING * quota.batch {
                    floor = list.prune(weights, quota).unwrap_or(floor);
                }
            }
        }
        list.prune(weights, quota);
        list
    }

    fn merge(&mut self, other: Self, weights: &Weights, quota: Quota) {
        self.members.extend(other.members);
        self.outsiders.extend(other.outsiders);
        self.prune(weights, quota);
    }

    /// Keeps one batch of the outsiders with the largest ratios. Returns the largest ratio among those
    /// that it dropped, if it dropped any.
    fn prune(&mut self, weights: &Weights, quota: Quota) -> Option<f64> {
        let batch = quota.batch;
        if self.outsiders.len() <= batch {
            return None;
        }
        let largest_first = |a: &Outsider, b: &Outsider| {
            b.ratio(weights, quota)
                .total_cmp(&a.ratio(weights, quota))
                .then(a.column.cmp(&b.column))
        };
        self.outsiders.select_nth_unstable_by(batch, largest_first);
        let largest_dropped = self.outsiders[batch].ratio(weights, quota);
        self.outsiders.truncate(batch);
        Some(largest_dropped)
    }
}

/// Gives the root the correlations of the members, and those of a quota of outsiders. `members` has
/// the column in each slot. Collective.
pub fn price(
    instance: Instance,
    members: &[usize],
    y: &[f64],
    pass: Pass,
    quota: Quota,
) -> Option<Correlations> {
    let weights = instance.penalty.weights();
    let first = instance.a.region.columns.start;
    let rows = Summary {
        term: &|_| Vec::new(),
        of: &|rows, _| squared_norm(&y[rows]),
        merge: &|sum, term| *sum += term,
    };
    let columns = Summary {
        term: pass.term,
        of: &|columns, z| Shortlist::new(weights, members, first + columns.start, z, quota),
        merge: &|list, other| list.merge(other, weights, quota),
    };
    let (y_square, list) = instance.a.summarise(rows, columns)?;

    let mut by_slot = vec![0.0; members.len()];
    for Member { slot, value } in list.members {
        by_slot[slot] = value;
    }
    Some(Correlations { members: by_slot, outsiders: list.outsiders, y_norm: y_square.sqrt() })
}

/// The columns of the largest entries of x, which make a good first working set. There are at most
/// `batch` of them. Collective.
pub fn leading_columns(instance: Instance, x: &[f64], batch: usize) -> Vec<usize> {
    let weights = instance.penalty.weights();
    let first = instance.a.region.columns.start;
    let quota = Quota { floor: 0.0, batch, puts_free_first: true };
    let list = instance.a.columns.reduce(
        |columns| Shortlist::new(weights, &[], first + columns.start, &x[columns], quota),
        |list, other| list.merge(other, weights, quota),
    );
    list.outsiders.iter().map(|entry| entry.column).collect()
}

/// The fewest columns that a round should admit, if `sharers` solvers share its pass over A.
pub fn least_batch(instance: Instance, sharers: usize) -> usize {
    let tiling = instance.a.tiling;
    // The inner products among this many columns cost about one solver's share of the pass.
    let affordable = (tiling.n / sharers.min(MAX_USEFUL_SHARERS)).isqrt();
    let alone = affordable.min(tiling.m / ROWS_PER_COLUMN);
    let decayed = alone as f64 / (tiling.nodes() as f64).powf(BATCH_DECAY);
    let shared = (decayed.round() as usize).max(alone.min(CHEAP_BATCH));
    let extra = if instance.a.storage.is_matrix_free {
        // Each column of an operator costs a whole pass.
        0
    } else if instance.a.network.route == Route::Edges && tiling.nodes() > 2 {
        // Each column costs traffic on slow links, so few are risked.
        shared.min(tiling.m / ROWS_PER_COLUMN_ALONG_EDGES)
    } else {
        shared
    };
    BASE_BATCH + extra
}
