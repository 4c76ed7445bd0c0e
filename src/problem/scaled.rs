//! The problem as a first-order iteration sees it: with its rows and columns scaled, and with only some
//! of its columns *in play*. Its products allocate nothing, unless they follow the edges of a graph.
//!
//! For column factors c and row factors r, the variables are x/c and y/r. A vector over the columns has
//! an entry for each held column that is in play. Functions that multiply or sum are collective.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::ops::Range;

use super::{Instance, Layout, Scaling};
use crate::linalg::Scratch;
use crate::linalg::sweep::{product, scale_by};
use crate::linalg::vector::{axpy, divide, multiply, worst};
use crate::operator::Restriction;
use crate::penalty::Penalty;

/// A dense A of at least this many entries is too large for the cache that the ranks of a host share, so
/// that a rounded copy is quicker.
const LARGE: usize = 1 << 20;

pub struct Scaled<'a> {
    pub instance: Instance<'a>,
    pub scaling: Scaling,
    /// The held columns that are in play, in order.
    pub columns: Vec<usize>,
    pub penalty: Box<dyn Penalty>,
    pub b: Cow<'a, [f64]>,
    /// The norm of the scaled b.
    pub scaled_b_norm: f64,
    /// [`Scaled::to_user`], once it has been asked for.
    to_user: OnceCell<Vec<f64>>,
    /// What the violation is measured against, in the user's own rows.
    pub b_norm: f64,
    /// The least positive weight of a scaled column, in play or not.
    pub lightest: f64,
    /// The number of columns in play, over all nodes.
    pub count: usize,
    /// The cost of a product, over all nodes.
    pub cost: f64,
    /// True if any node multiplies by a rounded copy of its block.
    pub is_rounded: bool,
    /// The exact A·x and Aᵀy at the last check, in that order, less those of a rounded copy. With these
    /// added to its products, its rounding affects only the moves since then.
    pub corrections: [Vec<f64>; 2],
    /// The layout of vectors over the columns in play.
    layout: Layout<'a>,
    /// One for each hosted node, unless the copies of A have been released.
    parts: Vec<Part<'a>>,
    /// The factors of the held rows, times those that the blocks have themselves. `None` stands for ones.
    row_factors: Option<Vec<f64>>,
    /// The factors of the held columns in play.
    column_factors: Vec<f64>,
}

/// One node's columns in play.
struct Part<'a> {
    restriction: Restriction<'a>,
    /// Their place among the columns in play that the rank's blocks have.
    columns: Range<usize>,
}

impl<'a> Scaled<'a> {
    /// [`Scaled::choose`] must follow.
    pub fn new(instance: Instance<'a>, scaling: Scaling) -> Self {
        let a = instance.a;
        let mut b = Cow::from(instance.b);
        if let Some(factors) = &scaling.rows {
            multiply(factors, b.to_mut());
        }
        let mut given_b = Cow::from(instance.b);
        if a.is_rescaled() {
            a.remove_row_factors(given_b.to_mut());
        }
        let mut row_factors = scaling.rows.clone();
        if let Some(block_factors) = a.block_row_factors() {
            let factors = row_factors.get_or_insert_with(|| vec![1.0; b.len()]);
            multiply(a.rows.held_part(&block_factors), factors);
        }
        Self {
            instance,
            to_user: OnceCell::new(),
            lightest: lightest_weight(instance, &scaling),
            scaling,
            b_norm: instance.yardstick(a.rows.dot(&given_b, &given_b).sqrt()),
            columns: Vec::new(),
            penalty: instance.penalty.select(&[], &[]),
            scaled_b_norm: a.rows.dot(&b, &b).sqrt(),
            b,
            count: 0,
            cost: 0.0,
            is_rounded: false,
            corrections: Default::default(),
            layout: a.columns.clone(),
            parts: Vec::new(),
            row_factors,
            column_factors: Vec::new(),
        }
    }

    /// The factors that take a residual to the user's own rows.
    pub fn to_user(&self) -> &[f64] {
        let a = self.instance.a;
        let undone = |(i, factor): (usize, &f64)| (factor * a.row_factor(i)).recip();
        self.to_user
            .get_or_init(|| self.scaling.row_factors(a).iter().enumerate().map(undone).collect())
    }

    /// Puts these of the held columns in play.
    pub fn choose(&mut self, columns: Vec<usize>) {
        let a = self.instance.a;
        let (layout, reached) = a.columns.restricted_to(&columns);
        self.layout = layout;
        self.restrict_blocks(&reached);

        let of_columns =
            (!self.corrections[1].is_empty()).then(|| self.scatter(&self.corrections[1]));
        self.columns = columns;
        self.column_factors = self.gather(&self.scaling.columns);
        let in_all_of_a = Vec::from_iter(self.columns.iter().map(|j| a.region.columns.start + j));
        self.penalty = self.instance.penalty.select(&in_all_of_a, &self.column_factors);
        if let Some(corrections) = of_columns {
            self.corrections[1] = self.gather(&corrections);
        }

        let [cost, rounded, count] = a.network.sums(|index| {
            let restriction = &self.parts[index].restriction;
            let is_first_node = a.network.hosted().start + index == 0;
            let is_counted = is_first_node || !self.layout.is_replicated();
            let count = if is_counted { self.layout.part(index).len() } else { 0 };
            [restriction.cost(), restriction.is_rounded().into(), count as f64]
        });
        self.count = count as usize;
        self.cost = cost;
        self.is_rounded = rounded > 0.0;
    }

    /// Restricts each block to those of its columns that are among these of the rank's reach.
    fn restrict_blocks(&mut self, reached: &[usize]) {
        let a = self.instance.a;
        let is_tight = !a.storage.allowance.has_copy_of_blocks;
        if self.parts.is_empty() {
            let restrictions = a.tiles.iter().map(|tile| Restriction::new(&tile.block, is_tight));
            self.parts.extend(restrictions.map(|restriction| Part { restriction, columns: 0..0 }));
        }
        // A rounded copy is made most exact for the rows as they are scaled.
        let is_large = a.tiling.m * a.tiling.n
            >= LARGE * self.instance.embedding.height() * self.instance.embedding.width();
        let may_round = !is_tight && !a.storage.is_sparse && is_large;
        let row_factors =
            (may_round && !a.storage.is_matrix_free).then(|| match &self.row_factors {
                Some(factors) => a.rows.gather(factors),
                None => vec![1.0; a.rows.reach.len()].into(),
            });
        for (tile, part) in a.tiles.iter().zip(&mut self.parts) {
            let position = |column: usize| reached.partition_point(|&other| other < column);
            part.columns = position(tile.columns.start)..position(tile.columns.end);
            let has_all = part.columns.len() == tile.columns.len();
            let chosen = reached[part.columns.clone()].iter().map(|j| j - tile.columns.start);
            let chosen = (!has_all).then(|| Vec::from_iter(chosen));
            let row_factors = row_factors.as_ref().map(|all| &all[tile.rows.clone()]);
            part.restriction.choose(chosen.as_deref(), row_factors);
        }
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

    /// `out = A·step`. Also returns the sums of `scalars` over the columns, which share the product's
    /// messages where they can.
    pub fn apply_to_step<const N: usize>(
        &self,
        step: &[f64],
        out: &mut [f64],
        scalars: impl Fn(&dyn Penalty, Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let mut scaled = Scratch::new(step.len());
        product(&self.column_factors, step, &mut scaled);
        let sums = self.layout.with_gathered(&scaled, |scaled| {
            let multiply = |index: usize, out: &mut [f64]| {
                let Part { restriction, columns } = &self.parts[index];
                restriction.apply(&scaled[columns.clone()], out);
            };
            let scalars = |columns| scalars(&*self.penalty, columns);
            self.instance.a.rows.sum_terms_and_scalars(out, multiply, &self.layout, scalars)
        });
        if let Some(factors) = &self.row_factors {
            scale_by(factors, out);
        }
        sums
    }

    /// [`Scaled::apply_to_step`], and then the sums of `of_rows`, which gets `out`. All the sums together
    /// take at most one collective beyond those of the product.
    pub fn apply_to_step_and_sum<const N: usize, const M: usize>(
        &self,
        step: &[f64],
        out: &mut [f64],
        of_columns: impl Fn(Range<usize>) -> [f64; N],
        of_rows: impl Fn(Range<usize>, &[f64]) -> [f64; M],
    ) -> ([f64; N], [f64; M]) {
        if self.instance.a.rows.is_replicated() {
            let column_sums = self.apply_to_step(step, out, |_, columns| of_columns(columns));
            return (column_sums, self.over_rows(|rows| of_rows(rows, out)));
        }
        self.apply_to_step(step, out, |_, _| []);
        self.over_columns_and_rows(of_columns, |rows| of_rows(rows, out))
    }

    /// `out = A·x`, with the correction for a rounded copy.
    pub fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.apply_to_step(x, out, |_, _| []);
        if !self.corrections[0].is_empty() {
            axpy(1.0, &self.corrections[0], out);
        }
    }

    /// `out = Aᵀ·step`. Also returns the sums of `scalars` over the rows, which share the product's
    /// messages where they can.
    pub fn adjoint_of_step<const N: usize>(
        &self,
        step: &[f64],
        out: &mut [f64],
        scalars: impl Fn(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let a = self.instance.a;
        let scaled = self.row_factors.as_ref().map(|factors| {
            let mut scaled = Scratch::new(step.len());
            product(factors, step, &mut scaled);
            scaled
        });
        let sums = a.rows.with_gathered(scaled.as_deref().unwrap_or(step), |scaled| {
            let multiply = |index: usize, out: &mut [f64]| {
                self.parts[index].restriction.adjoint(&scaled[a.tiles[index].rows.clone()], out);
            };
            self.layout.sum_terms_and_scalars(out, multiply, &a.rows, scalars)
        });
        scale_by(&self.column_factors, out);
        sums
    }

    /// `out = Aᵀ·y`, with the correction for a rounded copy. Also returns the sums of `scalars`.
    pub fn adjoint<const N: usize>(
        &mut self,
        y: &[f64],
        out: &mut [f64],
        scalars: impl Fn(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        let sums = self.adjoint_of_step(y, out, scalars);
        if !self.corrections[1].is_empty() {
            axpy(1.0, &self.corrections[1], out);
        }
        sums
    }

    /// The scaled residual of an x whose image under the instance's A is given.
    pub fn residual_of(&self, image: &[f64]) -> Vec<f64> {
        let mut residual = Vec::from_iter(self.instance.b.iter().zip(image).map(|(b, a)| b - a));
        self.scaling.multiply_rows(&mut residual);
        residual
    }

    /// Takes the exact A·x and Aᵀy, in the variables of the instance, and the same products as they were
    /// made here. Returns what was missing from the latter, which from now on is added.
    pub fn correct(&mut self, exact: [&[f64]; 2], made: [&[f64]; 2]) -> [Vec<f64>; 2] {
        let mut errors = [exact[0].to_vec(), self.gather(exact[1])];
        self.scaling.multiply_rows(&mut errors[0]);
        multiply(&self.column_factors, &mut errors[1]);
        for ((error, made), correction) in errors.iter_mut().zip(made).zip(&mut self.corrections) {
            axpy(-1.0, made, error);
            correction.resize(error.len(), 0.0);
            axpy(1.0, error, correction);
        }
        errors
    }

    /// Counts this many multiply-adds for each row, and for each column in play, that a node works on.
    pub fn count_arithmetic(&self, [each_row, each_column]: [usize; 2]) {
        let a = self.instance.a;
        for (index, tile) in a.tiles.iter().enumerate() {
            let on_rows = each_row * a.rows.part(index).len();
            tile.block.count_arithmetic(on_rows + each_column * self.layout.part(index).len());
        }
    }

    /// The dual norm of z over the penalised columns in play, for the penalty without any ridge.
    pub fn dual_norm(&self, z: &[f64]) -> f64 {
        let own_norm = self.penalty.norm().dual_norm(0, z).penalised;
        self.instance.a.network.all_reduce(|_| own_norm, |own, other| *own = worst(*own, other))
    }

    /// Ω of a vector of ones, over the number of columns in play.
    pub fn mean_weight(&self) -> f64 {
        let ones = vec![1.0; self.columns.len()];
        let [total] = self.over_columns(|at| [self.penalty.value(at.start, &ones[at])]);
        total / self.count as f64
    }

    /// Takes a pair of the instance to these variables, with all columns in play.
    pub fn scale(&self, x: &mut [f64], y: &mut [f64]) {
        divide(&self.scaling.columns, x);
        self.scaling.divide_rows(y);
    }

    /// Takes an x on the columns in play back to the variables of the instance.
    pub fn unscale_x(&self, x: &[f64]) -> Vec<f64> {
        let mut x = self.scatter(x);
        multiply(&self.scaling.columns, &mut x);
        x
    }

    /// Takes a y back to the variables of the instance.
    pub fn unscale_y(&self, mut y: Vec<f64>) -> Vec<f64> {
        self.scaling.multiply_rows(&mut y);
        y
    }

    /// Adds up what `of` finds in ranges of the held rows, so that each row of A counts once.
    pub fn over_rows<const N: usize>(&self, of: impl FnMut(Range<usize>) -> [f64; N]) -> [f64; N] {
        self.instance.a.rows.sums(of)
    }

    /// Adds up what `of` finds in ranges of the columns in play, so that each counts once.
    pub fn over_columns<const N: usize>(
        &self,
        of: impl FnMut(Range<usize>) -> [f64; N],
    ) -> [f64; N] {
        self.layout.sums(of)
    }

    /// [`Scaled::over_columns`] and [`Scaled::over_rows`] in one collective.
    pub fn over_columns_and_rows<const N: usize, const M: usize>(
        &self,
        of_columns: impl Fn(Range<usize>) -> [f64; N],
        of_rows: impl Fn(Range<usize>) -> [f64; M],
    ) -> ([f64; N], [f64; M]) {
        self.layout.sums_with(of_columns, &self.instance.a.rows, of_rows)
    }

    /// A vector over all held columns, from its entries for those in play. The others are zero.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        if values.len() == self.scaling.columns.len() {
            return values.to_vec();
        }
        let mut all = vec![0.0; self.scaling.columns.len()];
        self.columns.iter().zip(values).for_each(|(&j, &value)| all[j] = value);
        all
    }

    /// The entries for the columns in play, out of a vector over all held columns.
    pub fn gather(&self, all: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|&j| all[j]).collect()
    }
}

/// The least positive weight of a scaled column. Collective.
fn lightest_weight(Instance { a, penalty, .. }: Instance, scaling: &Scaling) -> f64 {
    let first = a.region.columns.start;
    let weight = |j: usize| penalty.weights().bound(first + j).weight * scaling.columns[j];
    let lightest = |columns: Range<usize>| {
        columns.map(weight).filter(|&weight| weight > 0.0).fold(f64::INFINITY, f64::min)
    };
    a.columns.reduce(lightest, |own, other| *own = own.min(other))
}
