//! The working set, and products with it and with A across the network.
//!
//! Every node knows which column is in which slot. The columns stay where they are.

use std::ops::Range;

use super::gram::Products;
use super::restricted::Restricted;
use crate::linalg::vector::{squared_norm, worst};
use crate::network::{Combine, Network};
use crate::problem::{Form, Partition, Problem};

/// Entries of Aᵀy, as the root sees them.
pub struct Prices {
    /// By slot.
    pub members: Vec<f64>,
    /// The columns outside the set whose prices press hardest.
    pub outsiders: Vec<(usize, f64)>,
    /// ‖y‖₂
    pub length: f64,
}

pub struct WorkingSet<'a> {
    problem: &'a Problem,
    network: &'a Network<'a>,
    /// The column in each slot.
    members: Vec<usize>,
    products: Products<'a>,
}

/// The members among one node's columns.
pub struct Share {
    /// Positions in the list that was asked about.
    pub positions: Vec<usize>,
    /// The matching columns of the node's block.
    pub columns: Vec<usize>,
}

impl Share {
    pub fn of(problem: &Problem, index: usize, columns: &[usize]) -> Self {
        let held = problem.column_range(index);
        let own = columns.iter().copied().enumerate().filter(|(_, column)| held.contains(column));
        let (positions, columns) =
            own.map(|(position, column)| (position, column - held.start)).unzip();
        Self { positions, columns }
    }
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a Problem, network: &'a Network<'a>) -> Self {
        Self { problem, network, members: Vec::new(), products: Products::new(problem, network) }
    }

    fn by_rows(&self) -> bool {
        self.problem.tiling.partition == Partition::Row
    }

    /// The sum of `term` over all rows of A. It gets ranges of the rank's rows.
    pub fn sum_over_rows(&self, term: impl Fn(Range<usize>) -> f64) -> f64 {
        match self.by_rows() {
            true => self.network.sums(|index| [term(self.problem.tiles[index].rows.clone())])[0],
            false => term(0..self.problem.b.len()),
        }
    }

    /// Places columns in slots, and gives the root their inner products with the set and with y.
    pub fn admit(&mut self, placements: &[f64], y: &[f64], restricted: Option<&mut Restricted>) {
        let slots: Vec<_> = placements.chunks(2).map(|placement| placement[0] as usize).collect();
        for (&slot, placement) in slots.iter().zip(placements.chunks(2)) {
            self.members.resize(self.members.len().max(slot + 1), 0);
            self.members[slot] = placement[1] as usize;
        }
        self.products.deliver(&self.members, &slots, y, restricted);
    }

    /// The rank's rows of A_W·weights.
    pub fn times(&self, weights: &[f64]) -> Vec<f64> {
        let product = |index: usize| {
            let share = Share::of(self.problem, index, &self.members);
            let (block, weights): (_, Vec<_>) = (
                &self.problem.tiles[index].block,
                share.positions.iter().map(|&slot| weights[slot]).collect(),
            );
            let mut out = vec![0.0; block.rows()];
            block.add_columns(Some(&share.columns), &weights, &mut out);
            out
        };
        match self.by_rows() {
            true => (0..self.problem.tiles.len()).flat_map(product).collect(),
            false => self.network.all_reduce(Combine::SUM, product),
        }
    }

    /// The rank's entries of the x that has these values in the set and zeros outside it.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        let held = &self.problem.region.columns;
        let mut x = vec![0.0; held.len()];
        for (column, &value) in
            self.members.iter().zip(values).filter(|(column, _)| held.contains(column))
        {
            x[column - held.start] = value;
        }
        x
    }

    /// Gives the root the members' entries of Aᵀy, and the `ration` others that press hardest among
    /// those above `bar`. `correlations` is a hosted node's block, transposed, times y.
    pub fn price(
        &self,
        y: &[f64],
        correlations: impl Fn(usize) -> Vec<f64>,
        bar: f64,
        ration: usize,
    ) -> Option<Prices> {
        let (list, energy) = if self.by_rows() {
            let mut z = self.network.reduce(Combine::SUM, |index| {
                let mut z = correlations(index);
                z.push(squared_norm(&y[self.problem.tiles[index].rows.clone()]));
                z
            })?;
            let energy = z.pop()?;
            (self.list(0, &z, bar, ration), energy)
        } else {
            let list = |index| self.list(index, &correlations(index), bar, ration);
            (self.collect(ration, list)?, squared_norm(y))
        };
        let members = vec![0.0; self.members.len()];
        let mut prices = Prices { members, outsiders: Vec::new(), length: energy.sqrt() };
        for &[name, price] in list.as_chunks().0 {
            match name < 0.0 {
                true => prices.members[(-name - 1.0) as usize] = price,
                false => prices.outsiders.push((name as usize, price)),
            }
        }
        Some(prices)
    }

    /// The columns of the largest entries of x, on the root's rank.
    pub fn leaders(&self, x: &[f64], ration: usize) -> Vec<usize> {
        let list = |index: usize| {
            self.list(index, &x[self.problem.tiles[index].columns.clone()], 0.0, ration)
        };
        let list = if self.by_rows() { Some(list(0)) } else { self.collect(ration, list) }
            .unwrap_or_default();
        let largest = list.chunks(2).map(|entry| entry[1].abs()).fold(0.0, f64::max);
        list.chunks(2)
            .filter(|entry| entry[1].abs() >= 0.3 * largest)
            .map(|entry| entry[0] as usize)
            .collect()
    }

    /// Pairs of a name and a value, from one value for each of a node's columns. An outsider's
    /// name is its column, and a member's is −1 − slot.
    fn list(&self, index: usize, values: &[f64], bar: f64, ration: usize) -> Vec<f64> {
        let (share, first) =
            (Share::of(self.problem, index, &self.members), self.problem.column_range(index).start);
        let mut outside = vec![true; values.len()];
        let mut list = Vec::new();
        for (slot, column) in share.positions.into_iter().zip(share.columns) {
            outside[column] = false;
            list.extend([-1.0 - slot as f64, values[column]]);
        }
        // Pruning as the list grows raises the bar, so that most columns are never listed.
        let (form, members, mut bar) = (&self.problem.form, list.len(), bar);
        for (column, &value) in values.iter().enumerate() {
            if (form.bound(first + column).pressure(value) > bar || value.is_nan())
                && outside[column]
            {
                list.extend([(first + column) as f64, value]);
                if list.len() > 2 * members + 8 * ration {
                    bar = prune(form, &mut list, ration).unwrap_or(bar);
                }
            }
        }
        prune(form, &mut list, ration);
        list
    }

    fn collect(&self, ration: usize, list: impl FnMut(usize) -> Vec<f64>) -> Option<Vec<f64>> {
        let merge = |list: &mut Vec<f64>, more: &[f64]| {
            list.extend(more);
            prune(&self.problem.form, list, ration);
        };
        self.network.reduce(Combine::Merge(&merge), list)
    }

    /// The largest |aᵀr|/‖a‖₂ over the nonzero columns a of A. If x ≥ 0, only a positive aᵀr
    /// counts.
    pub fn largest_projection(&self, r: &[f64]) -> f64 {
        let measure = |index: usize| {
            [
                self.problem.correlations(index, r),
                self.problem.tiles[index].block.squared_column_norms(),
            ]
            .concat()
        };
        let largest = |both: Vec<f64>| {
            let (products, energies) = both.split_at(both.len() / 2);
            let nonzero = products.iter().zip(energies).filter(|(product, _)| **product != 0.0);
            vec![
                nonzero
                    .map(|(product, energy)| {
                        self.problem.form.bound(0).pull(*product) / energy.sqrt()
                    })
                    .fold(0.0, worst),
            ]
        };
        let at_root = match self.by_rows() {
            true => self.network.reduce(Combine::SUM, measure).map(largest),
            false => {
                self.network.reduce(Combine::Sum { maxima: 1 }, |index| largest(measure(index)))
            }
        };
        self.network.broadcast(at_root)[0]
    }
}

/// Keeps the members, and the `ration` outsiders whose values press hardest. Returns the hardest
/// pressure that it dropped.
fn prune(form: &Form, list: &mut Vec<f64>, ration: usize) -> Option<f64> {
    let entries = list.as_chunks_mut::<2>().0;
    let kept = ration + entries.iter().filter(|[name, _]| *name < 0.0).count();
    (kept < entries.len())
        .then(|| {
            let rank = |&[name, value]: &[f64; 2]| {
                if name < 0.0 { 0.0 } else { form.bound(name as usize).pressure(value) }
            };
            entries.select_nth_unstable_by(kept, |a, b| {
                (b[0] < 0.0)
                    .cmp(&(a[0] < 0.0))
                    .then(rank(b).total_cmp(&rank(a)))
                    .then(a[0].total_cmp(&b[0]))
            });
            rank(&entries[kept])
        })
        .inspect(|_| list.truncate(2 * kept))
}
