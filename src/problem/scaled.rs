//! A with its rows and columns scaled and only some of its columns in play, for a solver that
//! multiplies by it many times. Nothing here allocates, unless it sums along the graph's edges.

use std::ops::Range;

use super::{Distributed, Instance, Pair};
use crate::linalg::vector::{axpy, divide, multiply};
use crate::operator::{Factors, Restriction};
use crate::penalty::Penalty;

/// Equilibration ends once no row's squared norm is further than this factor from their mean, or
/// after this many sweeps.
const EVEN: f64 = 2.0;
const MAX_SWEEPS: usize = 10;
/// Rows count as orthogonal if AAᵀ is this close to a multiple of I.
const ORTHOGONAL: f64 = 1e-6;

/// Factors for the rank's rows and columns.
#[derive(Clone, Default)]
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    /// Whether the scaled A is known to have AAᵀ = cI.
    pub has_orthogonal_rows: bool,
}

impl Scaling {
    /// Keeps the rows as the user weighted them, and gives the columns unit norm. Collective.
    pub fn of_columns(instance: Instance) -> Self {
        let a = instance.a;
        let rows = (0..a.region.rows.len()).map(|i| a.row_factor(i).recip()).collect();
        let mut scaling = Self { rows, ..Self::default() };
        scaling.normalise_columns(instance);
        scaling
    }

    /// If A is an operator with AAᵀ = cI, one factor for all columns, which keeps that so. Every step
    /// is then as long as can be, and a primal-dual one is an exact projection. Collective.
    pub fn keeping_orthogonal_rows(a: &Distributed) -> Option<Self> {
        // Any vector will do that has no structure, and is the same however A is split.
        let probe = a.region.rows.clone().map(|i| (i as f64).powi(2).sin());
        let y: Vec<_> = a.storage.is_matrix_free.then(|| probe.collect())?;
        let mut image = a.times(&a.transposed_times(&y));
        let square = a.row_dot(&y, &y);
        let c = a.row_dot(&y, &image) / square;
        axpy(-c, &y, &mut image);
        let factor = (a.tiling.n as f64 / (c * a.tiling.m as f64)).sqrt();
        (a.row_dot(&image, &image) < (ORTHOGONAL * c).powi(2) * square && !a.is_rescaled()).then(
            || Self {
                rows: vec![1.0; y.len()],
                columns: vec![factor; a.region.columns.len()],
                has_orthogonal_rows: true,
            },
        )
    }

    /// Normalises rows and columns in turn, as Sinkhorn and Knopp do. Collective.
    pub fn equilibrating(instance: Instance) -> Self {
        let a = instance.a;
        let mut scaling = Self { rows: vec![1.0; a.region.rows.len()], ..Self::default() };
        scaling.normalise_columns(instance);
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
            scaling.normalise_columns(instance);
        }
        scaling
    }

    /// The columns of a group share one factor.
    fn normalise_columns(&mut self, Instance { a, penalty, .. }: Instance) {
        self.columns = a.sum_into_columns(|index| {
            let tile = &a.tiles[index];
            tile.block.squared_column_norms(Some(&self.rows[tile.rows.clone()]))
        });
        penalty.pool(a.region.columns.start, &mut self.columns);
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
    /// The least positive weight of a scaled column, in play or not.
    pub lightest: f64,
    /// For each hosted node, its columns in play and their place among the rank's.
    parts: Vec<(Restriction<'a>, Range<usize>)>,
    /// Where a sum over the network is made.
    buffer: Vec<f64>,
    /// Over all nodes: the columns in play, the cost of a product, and whether any block is rounded.
    pub count: usize,
    pub cost: f64,
    pub is_rounded: bool,
    /// Once one has been checked, what was last seen to be missing from A·x and from Aᵀy. With these added, rounding
    /// affects only the moves since then.
    pub defects: [Vec<f64>; 2],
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
        let weights = instance.penalty.weights();
        let weight =
            |j: usize| weights.bound(a.region.columns.start + j).weight * scaling.columns[j];
        let lightest = a.over_columns(
            |at| at.map(weight).filter(|&weight| weight > 0.0).fold(f64::INFINITY, f64::min),
            |own, other| *own = own.min(other),
        );
        Self {
            instance,
            scaling,
            to_user,
            lightest,
            b_norm: instance.yardstick(a.row_dot(&given, &given).sqrt()),
            columns: Vec::new(),
            penalty: instance.penalty.select(&[], &[]),
            b_length: a.row_dot(&b, &b).sqrt(),
            b,
            parts: Vec::new(),
            buffer: Vec::new(),
            count: 0,
            cost: 0.0,
            is_rounded: false,
            defects: Default::default(),
        }
    }

    /// Puts these of the rank's columns in play.
    pub fn choose(&mut self, columns: Vec<usize>) {
        let (a, factors) =
            (self.instance.a, Factors { rows: &self.scaling.rows, columns: &self.scaling.columns });
        if self.parts.is_empty() {
            self.parts.extend(a.tiles.iter().map(|tile| (Restriction::new(&tile.block), 0..0)));
        }
        for (tile, (part, range)) in a.tiles.iter().zip(&mut self.parts) {
            let [start, end] =
                [tile.columns.start, tile.columns.end].map(|j| columns.partition_point(|&k| k < j));
            let chosen: Option<Vec<_>> = (end - start < tile.columns.len())
                .then(|| columns[start..end].iter().map(|j| j - tile.columns.start).collect());
            part.choose(
                chosen.as_deref(),
                factors.within(tile.rows.clone(), tile.columns.clone()),
                !a.storage.is_tight,
            );
            *range = start..end;
        }
        let earlier = (!self.defects[1].is_empty()).then(|| self.scatter(&self.defects[1]));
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
        earlier.into_iter().for_each(|defects| self.defects[1] = self.gather(&defects));
    }

    /// Frees the copies of A. [`Scaled::reclaim`] must come before the next product.
    pub fn release(&mut self) {
        self.parts.clear();
    }

    pub fn reclaim(&mut self) {
        if self.parts.is_empty() {
            let network = self.instance.a.network;
            network.unmetered(|| self.choose(self.columns.clone()));
        }
    }

    /// `out = A·step`. Returns the sums of `rider` over the columns, which take no message of their own.
    pub fn apply_to_step<const N: usize>(
        &mut self,
        step: &[f64],
        out: &mut [f64],
        rider: impl Fn(&dyn Penalty, Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let Self { instance: Instance { a, .. }, parts, buffer, penalty, .. } = self;
        let term = |index: usize, out: &mut [f64]| {
            let (part, columns) = &parts[index];
            part.apply(&step[columns.clone()], out);
            rider(&**penalty, columns.clone())
        };
        match a.by_rows() {
            true => side_by_side(a.tiles.iter().map(|tile| tile.rows.clone()), out, term),
            false => summed(a, buffer, out, term),
        }
    }

    /// `out = A·x`.
    pub fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.apply_to_step(x, out, |_, _| []);
        if !self.defects[0].is_empty() {
            axpy(1.0, &self.defects[0], out);
        }
    }

    /// `out = Aᵀ·step`. Returns the sums of `rider` over the rows.
    pub fn adjoint_of_step<const N: usize>(
        &mut self,
        step: &[f64],
        out: &mut [f64],
        rider: impl Fn(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let Self { instance: Instance { a, .. }, parts, buffer, .. } = self;
        let term = |index: usize, out: &mut [f64]| {
            let rows = a.tiles[index].rows.clone();
            parts[index].0.adjoint(&step[rows.clone()], out);
            rider(rows)
        };
        match a.by_rows() {
            true => summed(a, buffer, out, term),
            false => side_by_side(parts.iter().map(|(_, columns)| columns.clone()), out, term),
        }
    }

    /// `out = Aᵀ·y`, likewise.
    pub fn adjoint<const N: usize>(
        &mut self,
        y: &[f64],
        out: &mut [f64],
        rider: impl Fn(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let sums = self.adjoint_of_step(y, out, rider);
        if !self.defects[1].is_empty() {
            axpy(1.0, &self.defects[1], out);
        }
        sums
    }

    /// Takes the rank's exact A·x and Aᵀy, in the variables of the instance, and the same products as
    /// they were made here. Returns what those lacked, which from now on is added.
    pub fn correct(&mut self, exact: [&[f64]; 2], made: [&[f64]; 2]) -> [Vec<f64>; 2] {
        let mut lacks = [exact[0].to_vec(), self.gather(exact[1])];
        multiply(&self.scaling.rows, &mut lacks[0]);
        multiply(&self.gather(&self.scaling.columns), &mut lacks[1]);
        for ((lack, made), defect) in lacks.iter_mut().zip(made).zip(&mut self.defects) {
            axpy(-1.0, made, lack);
            defect.resize(lack.len(), 0.0);
            axpy(1.0, lack, defect);
        }
        lacks
    }

    /// Counts this many multiply-adds for each of a node's rows, and for each of its columns in play.
    pub fn count_arithmetic(&self, [each_row, each_column]: [usize; 2]) {
        for (tile, (_, columns)) in self.instance.a.tiles.iter().zip(&self.parts) {
            tile.block.count_arithmetic(each_row * tile.rows.len() + each_column * columns.len());
        }
    }

    /// Ω of a vector of ones, for each column in play.
    pub fn mean_weight(&self) -> f64 {
        let ones = vec![1.0; self.columns.len()];
        self.over_columns(|at| [self.penalty.value(at.start, &ones[at])])[0] / self.count as f64
    }

    /// Takes a pair of the instance to these variables, with all columns in play.
    pub fn scale(&self, x: &mut [f64], y: &mut [f64]) {
        divide(&self.scaling.columns, x);
        divide(&self.scaling.rows, y);
    }

    /// Takes a pair on the columns in play back to the variables of the instance.
    pub fn unscale(&self, x: &[f64], y: &[f64]) -> Pair {
        let mut pair = Pair { x: self.scatter(x), y: y.to_vec() };
        multiply(&self.scaling.columns, &mut pair.x);
        multiply(&self.scaling.rows, &mut pair.y);
        pair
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
fn side_by_side<const N: usize>(
    ranges: impl Iterator<Item = Range<usize>>,
    out: &mut [f64],
    mut term: impl FnMut(usize, &mut [f64]) -> [f64; N],
) -> [f64; N] {
    ranges.enumerate().fold([0.0; N], |_, (index, range)| term(index, &mut out[range]))
}

fn summed<const N: usize>(
    a: &Distributed,
    buffer: &mut Vec<f64>,
    out: &mut [f64],
    mut term: impl FnMut(usize, &mut [f64]) -> [f64; N],
) -> [f64; N] {
    if a.tiling.nodes() == 1 {
        return term(0, out);
    }
    let length = out.len();
    buffer.resize(length + N, 0.0);
    a.network.all_sum_into(buffer, |index, terms| {
        let (terms, riders) = terms.split_at_mut(length);
        riders.copy_from_slice(&term(index, terms));
    });
    out.copy_from_slice(&buffer[..length]);
    std::array::from_fn(|k| buffer[length + k])
}
