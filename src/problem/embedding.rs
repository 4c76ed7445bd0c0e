//! The *embedding* of the user's problem in the real one that the solvers see.
//!
//! The user's problem may be complex, may solve for several vectors jointly, and may have groups
//! and an intercept. The solvers know only real numbers, and groups that are runs of columns within
//! one block. Three changes lead from the one to the other:
//!
//! 1. The columns are sorted by the labels of their groups. A column's index in that order is its
//!    *place*.
//! 2. An intercept adds *constant columns*, which have no penalty, at the places after the user's.
//!    There is one column of ones. If x ≥ 0, a column of minus ones follows, so that the intercept
//!    can still have either sign.
//! 3. Each entry of x or b becomes a run of real numbers: its real part in each of the vectors, and
//!    then its imaginary part in each, if it is complex. The number of *parts* of an entry is 1 if
//!    it is real and 2 if it is complex.
//!
//! For example, with two complex vectors u and v, the entry at place p becomes the real entries 4p
//! to 4p + 3, which are Re uₚ, Re vₚ, Im uₚ and Im vₚ.
//!
//! This file has the shapes, the groups and the penalty. `vectors` translates vectors both ways,
//! and `arranged` and `expression` translate operators.

mod arranged;
mod expression;
mod nonzeros;
mod vectors;

pub use nonzeros::Nonzero;

use std::ops::Range;

use super::validate::LARGEST;
use super::{Fit, Partition, Tiling};
use crate::error::{Result, refuse};
use crate::linalg::Split;
use crate::operator::Widening;
use crate::penalty::{Groups, L1, Penalty, Ridge, Sign, Weights};

/// Which problem the data poses.
#[derive(Clone, Copy, Debug)]
pub struct Form {
    /// How closely Ax must match b.
    pub fit: Fit,
    /// True if x ≥ 0 is required.
    pub nonnegative: bool,
    /// True if x is real even where the data is complex.
    pub real: bool,
    /// True if the right-hand sides make one problem, in which each row of X is a group.
    pub joint: bool,
    /// True if a constant that has no penalty is added to Ax.
    pub intercept: bool,
    /// True if each weight is multiplied by the standard deviation of its column.
    pub standardize: bool,
    /// With λ, this η adds (η/2)‖x‖₂² to the objective.
    pub ridge: Option<f64>,
    /// This R gives each λ the ridge λ(1 − R)/R.
    pub l1_ratio: Option<f64>,
}

impl Form {
    /// The ridge over λ, if there is a ridge.
    pub fn ridge_coefficient(&self) -> Option<f64> {
        let of_ridge = self.ridge.zip(self.fit.lambda()).map(|(ridge, lambda)| ridge / lambda);
        let of_ratio = self.l1_ratio.map(|ratio| (1.0 - ratio) / ratio);
        of_ridge.or(of_ratio).filter(|&coefficient| coefficient > 0.0)
    }

    /// Refuses a ridge that is out of range, or that does not suit a path or the fit.
    pub fn check_ridge(&self, is_path: bool) -> Result<()> {
        let has_lambda = is_path || self.fit.lambda().is_some();
        let least = LARGEST.recip();
        match (self.ridge, self.l1_ratio) {
            (Some(_), Some(_)) => {
                refuse!(Setting: "`ridge` and `l1_ratio` both set the ridge; give only one")
            }
            (Some(_), _) if is_path => {
                refuse!(Setting: "the ridge of a path falls with λ, so it cannot take `ridge`; give `l1_ratio`")
            }
            (Some(_), _) if !has_lambda => refuse!(Setting: "`ridge` needs `lambda`"),
            (_, Some(_)) if !has_lambda => refuse!(Setting: "`l1_ratio` needs `lambda`, or a path"),
            (Some(ridge), _) if ridge != 0.0 && !(least..=LARGEST).contains(&ridge) => {
                refuse!(Setting:
                    "`ridge` is {ridge:e} but must be a positive number, between {least:.0e} and {LARGEST:e}, or 0"
                )
            }
            (_, Some(ratio)) if !(least..=1.0).contains(&ratio) => {
                refuse!(Setting: "`l1_ratio` is {ratio:e} but must be above 0, and at most 1")
            }
            _ => Ok(()),
        }
    }
}

impl Default for Form {
    fn default() -> Self {
        Self {
            fit: Fit::Noise(0.0),
            nonnegative: false,
            real: false,
            joint: false,
            intercept: false,
            standardize: false,
            ridge: None,
            l1_ratio: None,
        }
    }
}

/// How the user's rows and columns correspond to the real ones that the solvers see.
#[derive(Clone)]
pub struct Embedding {
    /// The number of rows of the user's A.
    pub m: usize,
    /// The number of columns of the user's A.
    pub n: usize,
    pub form: Form,
    /// The number of right-hand sides in one problem. It is 1 unless the problem is joint.
    pub vectors: usize,
    /// The number of parts in an entry of A as it is stored. Each row is stored as that many real
    /// rows.
    pub a_parts: usize,
    /// The number of parts in an entry of b or y.
    pub b_parts: usize,
    /// The number of parts in an entry of x.
    pub x_parts: usize,
    /// The user's column at each place. It is `None` if the columns are in order already.
    order: Option<Vec<usize>>,
    /// The place where each of the user's groups starts, and then n. It is `None` if no groups were
    /// given.
    group_starts: Option<Vec<usize>>,
}

impl Embedding {
    /// The embedding of a problem with real data and no groups.
    pub fn new((m, n): (usize, usize), form: Form, right_hand_sides: usize) -> Self {
        let vectors = if form.joint { right_hand_sides } else { 1 };
        Self {
            m,
            n,
            form,
            vectors,
            a_parts: 1,
            b_parts: 1,
            x_parts: 1,
            order: None,
            group_starts: None,
        }
    }

    /// The same embedding, for data of which A or b may be complex.
    pub fn with_complex(mut self, a_is_complex: bool, b_is_complex: bool) -> Self {
        let parts = |is_complex: bool| if is_complex { 2 } else { 1 };
        let data_is_complex = a_is_complex || b_is_complex;
        let x_is_complex = data_is_complex && !self.form.real && !self.form.nonnegative;
        // If only b is complex and x is real, A still needs rows, of zeros, for b's imaginary
        // parts.
        self.a_parts = parts(a_is_complex || (b_is_complex && !x_is_complex));
        self.b_parts = parts(data_is_complex);
        self.x_parts = parts(x_is_complex);
        self
    }

    /// The same embedding with groups. There is a label for each column, and columns with equal
    /// labels form a group.
    pub fn with_groups(mut self, labels: &[impl Ord + Copy]) -> Self {
        let mut order = Vec::from_iter(0..self.n);
        order.sort_by_key(|&j| labels[j]);
        let starts_group =
            |&place: &usize| place == 0 || labels[order[place - 1]] != labels[order[place]];
        self.group_starts = Some((0..self.n).filter(starts_group).chain([self.n]).collect());
        self.order = if order.is_sorted() { None } else { Some(order) };
        self
    }

    /// The same embedding with the groups of `other`, which saves sorting the labels again.
    pub fn with_groups_of(self, other: &Self) -> Self {
        Self { order: other.order.clone(), group_starts: other.group_starts.clone(), ..self }
    }

    /// The number of the user's groups, each of which has one weight. If no groups were given, each
    /// column is one.
    pub fn groups(&self) -> usize {
        self.group_starts.as_ref().map_or(self.n, |starts| starts.len() - 1)
    }

    /// The place where each of the user's groups starts, and then n, if groups were given.
    pub fn group_starts(&self) -> Option<&[usize]> {
        self.group_starts.as_deref()
    }

    /// The first real column, from this one on, at which a group starts or all columns end.
    pub fn next_group_start(&self, column: usize) -> usize {
        let place = column.div_ceil(self.width());
        let start = match &self.group_starts {
            Some(starts) if place < self.n => {
                starts[starts.partition_point(|&start| start < place)]
            }
            _ => place,
        };
        start * self.width()
    }

    /// The most real columns in one group.
    pub fn largest_group(&self) -> usize {
        let sizes = self.group_starts.iter().flat_map(|starts| starts.windows(2));
        self.width() * sizes.map(|group| group[1] - group[0]).max().unwrap_or(1)
    }

    /// True if every group is a single real number, so that the penalty is a weighted ℓ1 norm.
    pub fn is_separable(&self) -> bool {
        self.width() == 1 && self.groups() == self.n
    }

    /// True if every group is two real numbers, as a complex entry is, and no column is constant.
    pub fn has_only_pairs(&self) -> bool {
        self.width() == 2 && self.groups() == self.n && !self.form.intercept
    }

    /// The number of real entries that stand for one entry of x.
    pub fn width(&self) -> usize {
        self.vectors * self.x_parts
    }

    /// The number of real entries that stand for one entry of b.
    pub fn height(&self) -> usize {
        self.vectors * self.b_parts
    }

    /// How a stored block of A acts on those real entries.
    pub fn widening(&self) -> Widening {
        Widening { width: self.width(), is_complex: self.a_parts == 2 && self.x_parts == 2 }
    }

    /// The value in each constant column.
    pub fn constant_columns(&self) -> &'static [f64] {
        if !self.form.intercept {
            &[]
        } else if self.form.nonnegative {
            &[1.0, -1.0]
        } else {
            &[1.0]
        }
    }

    /// The number of places: the user's columns and the constant ones.
    pub fn places(&self) -> usize {
        self.n + self.constant_columns().len()
    }

    /// The number of the user's rows, or of places.
    pub fn length_along(&self, side: Partition) -> usize {
        match side {
            Partition::Row => self.m,
            Partition::Column => self.places(),
        }
    }

    /// The value in each constant column that is among these places.
    pub fn constants_at(&self, places: Range<usize>) -> &'static [f64] {
        let first = places.start.saturating_sub(self.n);
        let end = places.end.saturating_sub(self.n);
        &self.constant_columns()[first..end]
    }

    /// The user's column at this place.
    pub fn column_at(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order[place])
    }

    /// The shortest range of the user's columns that has all those at these places.
    pub fn span_of(&self, places: Range<usize>) -> Range<usize> {
        let places = places.start.min(self.n)..places.end.min(self.n);
        let Some(order) = &self.order else { return places };
        let columns = &order[places];
        match (columns.iter().min(), columns.iter().max()) {
            (Some(&first), Some(&last)) => first..last + 1,
            _ => 0..0,
        }
    }

    /// The places of the user's columns among these real ones. The constant columns are left out.
    pub fn users_places(&self, real: Range<usize>) -> Range<usize> {
        let place = |column: usize| (column / self.width()).min(self.n);
        place(real.start)..place(real.end)
    }

    /// Says which of the user's columns must be read to fill these places.
    ///
    /// The first result is the shortest range of columns that has them all. The second is `None` if
    /// the columns are in order. Otherwise it gives, for each column of that range, its place if
    /// that is among `places`.
    pub fn columns_at(&self, places: Range<usize>) -> (Range<usize>, Option<Vec<Option<usize>>>) {
        let places = places.start.min(self.n)..places.end.min(self.n);
        let Some(order) = &self.order else { return (places, None) };
        let span = self.span_of(places.clone());
        let mut place_of_column = vec![None; span.len()];
        for place in places {
            place_of_column[order[place] - span.start] = Some(place);
        }
        (span, Some(place_of_column))
    }

    /// The real columns that stand for the user's columns. The constant ones follow them.
    pub fn own_columns(&self) -> Range<usize> {
        0..self.n * self.width()
    }

    /// The place where each group starts, and then the number of places. Each constant column
    /// counts as a group of its own.
    fn all_group_starts(&self) -> impl Iterator<Item = usize> {
        let start = |group| self.group_starts.as_ref().map_or(group, |starts| starts[group]);
        (0..self.groups()).map(start).chain(self.n..=self.places())
    }

    /// True if sorting by group keeps the user's `columns` within that same range of places, and a
    /// group ends where the range does.
    fn holds_whole_groups(&self, columns: Range<usize>) -> bool {
        let stay_within = columns.clone().all(|place| columns.contains(&self.column_at(place)));
        let ends_with_group = match &self.group_starts {
            Some(starts) => starts.binary_search(&columns.end).is_ok(),
            None => true,
        };
        stay_within && ends_with_group
    }

    /// True if several columns all form one group. A split by columns would leave them all to one
    /// node.
    pub fn is_one_group(&self) -> bool {
        self.groups() == 1 && self.n > 1
    }

    /// Splits the user's rows, or the places, into one block for each node. The blocks are as even
    /// as they can be without cutting a group in two.
    pub fn tiling(&self, partition: Partition, nodes: usize) -> Tiling {
        let even = Split { size: self.length_along(partition), parts: nodes };
        let ends = (0..nodes).map(|node| even.part(node).end);
        self.tiling_near(partition, &Vec::from_iter(std::iter::once(0).chain(ends)))
    }

    /// The tiling that has these `cuts`, or the nearest that leave every group whole. The cuts say
    /// where each block starts, and where the last ends.
    pub fn tiling_near(&self, partition: Partition, cuts: &[usize]) -> Tiling {
        let blocks = cuts.windows(2);
        if partition == Partition::Row {
            return Tiling::new(partition, blocks.map(|ends| ends[1] - ends[0]), self.places());
        }
        let sizes = blocks.map(|ends| self.between_groups(ends[1]) - self.between_groups(ends[0]));
        Tiling::new(partition, sizes, self.m)
    }

    /// Moves a cut forward to the start of a group. A cut within the last group moves back instead,
    /// or else the first node might get every group.
    fn between_groups(&self, place: usize) -> usize {
        match &self.group_starts {
            Some(starts) if place < self.n => {
                let last_start = starts[starts.len().saturating_sub(2)];
                starts[starts.partition_point(|&start| start < place)].min(last_start)
            }
            _ => place,
        }
    }

    /// The tiling whose blocks have these numbers of the user's rows or columns, or `None` if a
    /// group would span two blocks. In a split by columns, the last block also gets the constant
    /// columns.
    pub fn tiling_of(&self, partition: Partition, mut sizes: Vec<usize>) -> Option<Tiling> {
        if partition == Partition::Row {
            return Some(Tiling::new(partition, sizes.into_iter(), self.places()));
        }
        let mut first = 0;
        for &size in &sizes {
            if !self.holds_whole_groups(first..first + size) {
                return None;
            }
            first += size;
        }
        *sizes.last_mut()? += self.constant_columns().len();
        Some(Tiling::new(partition, sizes.into_iter(), self.m))
    }

    /// The penalty on the real entries of x. `weights` has one weight for each of the user's
    /// groups, in order of label. Without it, every weight is 1.
    pub fn penalty(&self, weights: Option<Vec<f64>>) -> Box<dyn Penalty> {
        let norm = self.norm(weights);
        match self.form.ridge_coefficient() {
            Some(coefficient) => Box::new(Ridge::new(norm, coefficient, self.own_columns().end)),
            None => norm,
        }
    }

    /// The penalty without any ridge.
    fn norm(&self, weights: Option<Vec<f64>>) -> Box<dyn Penalty> {
        let sign = if self.form.nonnegative { Sign::Nonnegative } else { Sign::Any };
        if self.is_separable() && !self.form.intercept {
            return Box::new(L1::new(Weights::new(weights, sign)));
        }
        if weights.is_none() && self.has_only_pairs() {
            return Box::new(Groups::of_pairs(sign));
        }
        let starts: Vec<_> = self.all_group_starts().map(|place| place * self.width()).collect();
        // Each real entry gets the weight of its group. Those of the constant columns keep the
        // weight 0.
        let mut entry_weights = vec![0.0; self.places() * self.width()];
        for group in 0..self.groups() {
            let weight = weights.as_ref().map_or(1.0, |weights| weights[group]);
            entry_weights[starts[group]..starts[group + 1]].fill(weight);
        }
        let weights = Weights::new(Some(entry_weights), sign);
        if self.is_separable() {
            Box::new(L1::new(weights))
        } else {
            Box::new(Groups::new(weights, starts))
        }
    }
}
