//! Finding the columns whose correlations come nearest to their bounds, or furthest beyond them.

use serde::{Deserialize, Serialize};

use crate::linalg::vector::squared_norm;
use crate::penalty::Weights;
use crate::problem::{Instance, Summary};

/// A node cuts its list back to a batch once it has grown to this many.
const BATCHES_LISTED: usize = 4;

/// Entries of Aᵀy, as the root sees them.
pub struct Correlations<T = f64> {
    /// By slot.
    pub members: Vec<T>,
    /// The columns outside the set whose ratios to their bounds are largest.
    pub outsiders: Vec<(usize, f64)>,
    pub y_norm: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct Shortlist {
    /// A slot and a value.
    members: Vec<(usize, f64)>,
    /// A column and a value.
    outsiders: Vec<(usize, f64)>,
}

/// Which outsiders to list: the `batch` with the largest ratios among those above `floor`.
#[derive(Clone, Copy)]
pub struct Quota {
    pub floor: f64,
    pub batch: usize,
}

impl Shortlist {
    /// From the values of the columns from `first` on.
    fn of(
        weights: &Weights,
        members: &[usize],
        first: usize,
        values: &[f64],
        quota: Quota,
    ) -> Self {
        let (mut list, mut outside) = (Self::default(), vec![true; values.len()]);
        for (slot, &column) in members.iter().enumerate() {
            if let Some(j) = column.checked_sub(first).filter(|&j| j < values.len()) {
                outside[j] = false;
                list.members.push((slot, values[j]));
            }
        }
        // Pruning as the list grows raises the floor, so that most columns are never listed.
        let mut floor = quota.floor;
        for ((column, &value), outside) in (first..).zip(values).zip(outside) {
            if (weights.bound(column).ratio(value) > floor || value.is_nan()) && outside {
                list.outsiders.push((column, value));
                if list.outsiders.len() > BATCHES_LISTED * quota.batch {
                    floor = list.prune(weights, quota.batch).unwrap_or(floor);
                }
            }
        }
        list.prune(weights, quota.batch);
        list
    }

    fn merge(&mut self, other: Self, weights: &Weights, batch: usize) {
        self.members.extend(other.members);
        self.outsiders.extend(other.outsiders);
        self.prune(weights, batch);
    }

    /// Keeps the `batch` outsiders with the largest ratios. Returns the largest that it dropped.
    fn prune(&mut self, weights: &Weights, batch: usize) -> Option<f64> {
        let ratio = |&(column, value): &(usize, f64)| weights.bound(column).ratio(value);
        let order = |a: &_, b: &_| ratio(b).total_cmp(&ratio(a)).then(a.0.cmp(&b.0));
        let dropped = (batch < self.outsiders.len())
            .then(|| ratio(self.outsiders.select_nth_unstable_by(batch, order).1));
        self.outsiders.truncate(batch);
        dropped
    }
}

/// Gives the root the members' entries of Aᵀy, and a quota of others. `term` is a hosted node's
/// block, transposed, times y. Collective.
pub fn price(
    instance: Instance,
    members: &[usize],
    y: &[f64],
    term: &dyn Fn(usize) -> Vec<f64>,
    quota: Quota,
) -> Option<Correlations> {
    let (weights, first) = (instance.penalty.weights(), instance.a.region.columns.start);
    let rows = Summary {
        term: &|_| Vec::new(),
        of: &|rows, _| squared_norm(&y[rows]),
        merge: &|sum, term| *sum += term,
    };
    let columns = Summary {
        term,
        of: &|columns, z| Shortlist::of(weights, members, first + columns.start, z, quota),
        merge: &|list, other| list.merge(other, weights, quota.batch),
    };
    let (y_square, list) = instance.a.summarise(rows, columns)?;
    let mut by_slot = vec![0.0; members.len()];
    list.members.into_iter().for_each(|(slot, z)| by_slot[slot] = z);
    Some(Correlations { members: by_slot, outsiders: list.outsiders, y_norm: y_square.sqrt() })
}

/// The columns of the largest entries of x, at most `batch` of them, that are at least this share
/// of the largest. Collective.
pub fn leading_columns(instance: Instance, x: &[f64], batch: usize, share: f64) -> Vec<usize> {
    let (weights, first, quota) =
        (instance.penalty.weights(), instance.a.region.columns.start, Quota { floor: 0.0, batch });
    let Shortlist { outsiders, .. } = instance.a.over_columns(
        |columns| Shortlist::of(weights, &[], first + columns.start, &x[columns], quota),
        |list, other| list.merge(other, weights, batch),
    );
    let largest = outsiders.iter().map(|(_, x)| x.abs()).fold(0.0, f64::max);
    let leading = outsiders.into_iter().filter(|(_, x)| x.abs() >= share * largest);
    leading.map(|(column, _)| column).collect()
}
