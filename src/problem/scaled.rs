//! A with its rows and columns scaled and only some of its columns in play, for a solver that
//! multiplies by it many times. Nothing here allocates, unless it sums along the graph's edges.

use std::ops::Range;

use super::{Distributed, Instance};
use crate::linalg::vector::multiply;
use crate::operator::{Factors, Restriction};
use crate::penalty::{L1, Penalty};

/// Equilibration ends once no row's squared norm is further than this factor from their mean, or
/// after this many sweeps.
const EVEN: f64 = 2.0;
const MAX_SWEEPS: usize = 10;

/// Factors for the rank's rows and columns.
#[derive(Clone, Default)]
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Scaling {
    /// Keeps the rows as the user weighted them, and gives the columns unit norm. Collective.
    pub fn of_columns(a: &Distributed) -> Self {
        let rows = (0..a.region.rows.len()).map(|i| a.row_factor(i).recip()).collect();
        let mut scaling = Self { rows, columns: Vec::new() };
        scaling.normalise_columns(a);
        scaling
    }

    /// Normalises rows and columns in turn, as Sinkhorn and Knopp do. Collective.
    pub fn equilibrating(a: &Distributed) -> Self {
        let mut scaling = Self { rows: vec![1.0; a.region.rows.len()], columns: Vec::new() };
        scaling.normalise_columns(a);
        for _ in 0..MAX_SWEEPS {
            let mut squares = a.sum_into_rows(|index| {
                let tile = &a.tiles[index];
                tile.block.squared_row_norms(1, |j| scaling.columns[tile.columns.start + j])
            });
            multiply(&scaling.rows, &mut squares);
            multiply(&scaling.rows, &mut squares);
            let mean = a.tiling.n as f64 / a.tiling.m as f64;
            let spread = |rows: Range<usize>| {
                let filled = squares[rows].iter().filter(|square| square.is_normal());
                filled.map(|square| (square / mean).max(mean / square)).fold(0.0, f64::max)
            };
            if a.over_rows(spread, |own, other| *own = own.max(other)) <= EVEN {
                break;
            }
            let rows = scaling.rows.iter_mut().zip(squares);
            // A row that is only rounding error has been left small on purpose.
            for (factor, square) in rows.filter(|(_, square)| *square > f64::EPSILON * mean) {
                *factor *= (mean / square).sqrt();
            }
            scaling.normalise_columns(a);
        }
        scaling
    }

    fn normalise_columns(&mut self, a: &Distributed) {
        self.columns = a.sum_into_columns(|index| {
            let tile = &a.tiles[index];
            tile.block.squared_column_norms(Some(&self.rows[tile.rows.clone()]))
        });
        self.columns.iter_mut().for_each(|square| {
            *square = if square.is_normal() { square.sqrt().recip() } else { 1.0 }
        });
    }
}

/// The problem in the variables x/c and y/r, for column factors c and row factors r. Functions that
/// multiply or sum are collective.
pub struct Scaled<'a> {
    pub instance: Instance<'a>,
    pub scaling: Scaling,
    /// The rank's columns that are in play, in order. Vectors over the columns have one entry each.
    pub columns: Vec<usize>,
    pub penalty: Box<dyn Penalty>,
    pub b: Vec<f64>,
    pub b_length: f64,
    /// What takes a residual to the user's own rows, and ‖b‖₂ there.
    pub to_user: Vec<f64>,
    pub b_norm: f64,
    /// For each hosted node, its columns in play and their place among the rank's.
    parts: Vec<(Restriction<'a>, Range<usize>)>,
    /// Where a sum over the network is made.
    buffer: Vec<f64>,
    /// Over all nodes: the columns in play, the cost of a product, and whether any block is rounded.
    pub count: usize,
    pub cost: f64,
    pub is_rounded: bool,
}

impl<'a> Scaled<'a> {
    /// [`Scaled::choose`] must follow.
    pub fn new(instance: Instance<'a>, scaling: Scaling) -> Self {
        let mut b = instance.b.to_vec();
        multiply(&scaling.rows, &mut b);
        let a = instance.a;
        let to_user: Vec<_> = scaling
            .rows
            .iter()
            .enumerate()
            .map(|(i, factor)| (factor * a.row_factor(i)).recip())
            .collect();
        let mut given = instance.b.to_vec();
        a.remove_row_factors(&mut given);
        Self {
            instance,
            scaling,
            to_user,
            b_norm: a.row_dot(&given, &given).sqrt(),
            columns: Vec::new(),
            penalty: instance.penalty.select(&[], &[]),
            b_length: a.row_dot(&b, &b).sqrt(),
            b,
            parts: Vec::new(),
            buffer: Vec::new(),
            count: 0,
            cost: 0.0,
            is_rounded: false,
        }
    }

    /// Puts these of the rank's columns in play.
    pub fn choose(&mut self, columns: Vec<usize>, may_round: bool) {
        let (a, factors) =
            (self.instance.a, Factors { rows: &self.scaling.rows, columns: &self.scaling.columns });
        if self.parts.is_empty() {
            self.parts.extend(a.tiles.iter().map(|tile| (Restriction::new(&tile.block), 0..0)));
        }
        for (tile, (part, range)) in a.tiles.iter().zip(&mut self.parts) {
            let [start, end] =
                [tile.columns.start, tile.columns.end].map(|j| columns.partition_point(|&k| k < j));
            let chosen = (end - start < tile.columns.len())
                .then(|| columns[start..end].iter().map(|j| j - tile.columns.start).collect());
            part.choose(
                chosen,
                factors.within(tile.rows.clone(), tile.columns.clone()),
                may_round && !a.storage.is_tight,
            );
            *range = start..end;
        }
        let (names, factors): (Vec<_>, Vec<_>) =
            columns.iter().map(|&j| (a.region.columns.start + j, factors.columns[j])).unzip();
        (self.penalty, self.columns) = (self.instance.penalty.select(&names, &factors), columns);
        let [cost, rounded, count] = a.network.sums(|index| {
            let (part, range) = &self.parts[index];
            let is_counted = !a.by_rows() || a.network.hosted().start + index == 0;
            [
                part.cost(),
                part.is_rounded().into(),
                if is_counted { range.len() as f64 } else { 0.0 },
            ]
        });
        (self.count, self.cost, self.is_rounded) = (count as usize, cost, rounded > 0.0);
    }

    /// Frees the copies of A. [`Scaled::reclaim`] must come before the next product.
    pub fn release(&mut self) {
        self.parts.clear();
    }

    pub fn reclaim(&mut self, may_round: bool) {
        if self.parts.is_empty() {
            let network = self.instance.a.network;
            network.unmetered(|| self.choose(self.columns.clone(), may_round));
        }
    }

    /// The penalty, for a method that takes no other than a weighted ℓ1 norm.
    pub fn l1(&self) -> &L1 {
        self.penalty.l1().expect("the method has checked the penalty")
    }

    /// `out = A·x`. Returns the sum of `rider` over the columns, which takes no message of its own.
    pub fn apply(
        &mut self,
        x: &[f64],
        out: &mut [f64],
        rider: impl Fn(Range<usize>) -> f64,
    ) -> f64 {
        let Self { instance: Instance { a, .. }, scaling, parts, buffer, .. } = self;
        let term = |index: usize, out: &mut [f64]| {
            let (part, columns) = &mut parts[index];
            part.apply(&scaling.rows[a.tiles[index].rows.clone()], &x[columns.clone()], out);
            rider(columns.clone())
        };
        match a.by_rows() {
            true => side_by_side(a.tiles.iter().map(|tile| tile.rows.clone()), out, term),
            false => summed(a, buffer, out, term),
        }
    }

    /// `out = Aᵀ·y`. Returns the sum of `rider` over the rows.
    pub fn adjoint(
        &mut self,
        y: &[f64],
        out: &mut [f64],
        rider: impl Fn(Range<usize>) -> f64,
    ) -> f64 {
        let Self { instance: Instance { a, .. }, scaling, parts, buffer, columns, .. } = self;
        let term = |index: usize, out: &mut [f64]| {
            let rows = a.tiles[index].rows.clone();
            parts[index].0.adjoint(&scaling.rows[rows.clone()], &y[rows.clone()], out);
            rider(rows)
        };
        let place = |j: usize| columns.partition_point(|&k| k < j);
        match a.by_rows() {
            true => summed(a, buffer, out, term),
            false => side_by_side(
                a.tiles.iter().map(|tile| place(tile.columns.start)..place(tile.columns.end)),
                out,
                term,
            ),
        }
    }

    /// Adds up what `of` finds in ranges of the rank's rows, so that each row of A counts once.
    pub fn over_rows<const N: usize>(
        &self,
        mut of: impl FnMut(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let a = self.instance.a;
        if a.by_rows() {
            a.network.sums(|index| of(a.tiles[index].rows.clone()))
        } else {
            of(0..self.b.len())
        }
    }

    /// [`Scaled::over_rows`], for the columns in play. Only one of the two sends messages.
    pub fn over_columns<const N: usize>(
        &self,
        mut of: impl FnMut(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let a = self.instance.a;
        if a.by_rows() {
            of(0..self.columns.len())
        } else {
            a.network.sums(|index| of(self.parts[index].1.clone()))
        }
    }

    /// A vector over the columns in play, with zeros for the rank's other columns.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.scaling.columns.len()];
        self.columns.iter().zip(values).for_each(|(&j, &value)| all[j] = value);
        all
    }

    pub fn gather(&self, all: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|&j| all[j]).collect()
    }
}

/// Each node's term is its own part of the product, and its rider is already the whole sum.
fn side_by_side(
    ranges: impl Iterator<Item = Range<usize>>,
    out: &mut [f64],
    mut term: impl FnMut(usize, &mut [f64]) -> f64,
) -> f64 {
    ranges.enumerate().fold(0.0, |_, (index, range)| term(index, &mut out[range]))
}

fn summed(
    a: &Distributed,
    buffer: &mut Vec<f64>,
    out: &mut [f64],
    mut term: impl FnMut(usize, &mut [f64]) -> f64,
) -> f64 {
    if a.tiling.nodes() == 1 {
        return term(0, out);
    }
    let length = out.len();
    buffer.resize(length + 1, 0.0);
    a.network
        .all_sum_into(buffer, |index, terms| terms[length] = term(index, &mut terms[..length]));
    out.copy_from_slice(&buffer[..length]);
    buffer[length]
}
