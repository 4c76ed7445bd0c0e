//! The [`Scheme`] by which all ranks share the products with a term.
//!
//! This file has products, stacks, diagonals, `take` and stored matrices. [`transposes`] has the terms
//! that act on one axis after another, and [`halos`] those that act on neighbouring entries. A term that
//! cannot be divided is *repeated*: every rank applies all of it, and keeps its own rows. [`gram`] has the
//! scheme of AᴴA.

mod gram;
mod halos;
mod transposes;

use std::collections::BTreeSet;
use std::ops::Range;

use super::build::read_indices;
use super::split::Submatrix;
use super::term::{DivisibleArrays, Kind, Leaf, Term, long_axes};
use crate::error::Result;
use crate::linalg::Split;
use crate::network::Team;
use crate::operator::spread::{Label, Run, Scheme, Step};
use crate::operator::transform::{Direction, Pick, Stacking, Stored};

/// Each rank takes whole members of a stack if none then has more than this multiple of an even share.
const MOST_IMBALANCE: f64 = 1.25;

/// One rank's scheme for a whole expression.
pub struct Spreading {
    pub scheme: Scheme,
    /// The labels of the rank's entries of x and of y.
    pub x: Run,
    pub y: Run,
    /// The terms that are repeated, as the user would write them.
    pub repeated: BTreeSet<String>,
}

/// The first labels of the vectors that a term reads and writes.
#[derive(Clone, Copy)]
struct Ends {
    input: Label,
    output: Label,
}

impl Ends {
    fn swapped(self) -> Self {
        Self { input: self.output, output: self.input }
    }
}

/// Makes one rank's schemes. All ranks go through the terms in the same order, so they give out the
/// same labels.
struct Planner<'a> {
    arrays: &'a dyn DivisibleArrays,
    parts: usize,
    rank: usize,
    ranks: usize,
    next_label: Label,
    repeated: BTreeSet<String>,
}

impl Term {
    /// Reads the rank's parts of the arrays, and makes its scheme. The rank holds these `rows` of y and
    /// `columns` of x, whose entries have `parts` doubles. This does not communicate.
    pub fn spread(
        &self,
        arrays: &dyn DivisibleArrays,
        team: &Team,
        rows: Range<usize>,
        columns: Range<usize>,
        parts: usize,
    ) -> Result<Spreading> {
        let mut planner = Planner::new(arrays, team, parts);
        let ends = Ends {
            input: planner.new_vector(self.columns()),
            output: planner.new_vector(self.rows()),
        };
        let x = Run::of(ends.input, &columns);
        let y = Run::of(ends.output, &rows);
        let scheme = planner.scheme(self, ends, rows)?;
        Ok(Spreading { scheme, x, y, repeated: planner.repeated })
    }
}

impl<'a> Planner<'a> {
    fn new(arrays: &'a dyn DivisibleArrays, team: &Team, parts: usize) -> Self {
        let rank = team.position();
        Self { arrays, parts, rank, ranks: team.size(), next_label: 0, repeated: BTreeSet::new() }
    }

    /// Gives out labels for a vector of this length, and returns the first.
    fn new_vector(&mut self, length: usize) -> Label {
        self.next_label += length;
        self.next_label - length
    }

    /// The rank's even share of `0..length`.
    fn share_of(&self, length: usize) -> Range<usize> {
        Split { size: length, parts: self.ranks }.part(self.rank)
    }

    /// True if a deal of `total` is about even, when the rank that gets most of it gets `largest`.
    fn is_even(&self, largest: usize, total: usize) -> bool {
        (largest * self.ranks) as f64 <= MOST_IMBALANCE * total as f64
    }

    /// The scheme of any term. If the term is free to choose, the rank computes its `rows`, which
    /// saves moving them afterwards. The ranks' `rows` must cover the term's once.
    fn scheme(&mut self, term: &Term, ends: Ends, rows: Range<usize>) -> Result<Scheme> {
        match &term.kind {
            Kind::Product(factors) => self.product(factors, ends, rows),
            Kind::Stack(Stacking::Horizontal, _) => self.through_adjoint(term, ends),
            Kind::Stack(stacking, members) => self.stack(term, *stacking, members, ends, rows),
            Kind::Kronecker { left, right } => self.kronecker(left, right, ends),
            Kind::Leaf(leaf, direction) => match direction {
                Direction::Adjoint if !is_repeated(leaf) => self.through_adjoint(term, ends),
                _ => self.leaf(term, leaf, ends, rows),
            },
        }
    }

    /// The scheme of a term, as that of its adjoint read backwards.
    fn through_adjoint(&mut self, term: &Term, ends: Ends) -> Result<Scheme> {
        let rows = self.share_of(term.columns());
        Ok(self.scheme(&term.clone().adjoint(), ends.swapped(), rows)?.adjoint())
    }

    fn product(&mut self, factors: &[Term], ends: Ends, rows: Range<usize>) -> Result<Scheme> {
        let (leftmost, others) = factors.split_first().expect("a product has factors");
        let mut input = self.new_vector(leftmost.columns());
        let mut scheme = self.scheme(leftmost, Ends { input, ..ends }, rows)?;
        for (index, factor) in others.iter().enumerate() {
            let is_rightmost = index + 1 == others.len();
            // Without a step in between, every rank would send all of the vector to every other.
            if scheme.reads_all && may_write_all(factor) {
                let output = std::mem::replace(&mut input, self.new_vector(factor.rows()));
                let own = self.share_of(factor.rows());
                let identity = Pick::multiple(1.0, own.len(), self.parts);
                scheme = diagonal(identity, Ends { input, output }, &own).then(scheme);
            }
            let output = input;
            input = if is_rightmost { ends.input } else { self.new_vector(factor.columns()) };
            let rows = self.share_of(factor.rows());
            scheme = self.scheme(factor, Ends { input, output }, rows)?.then(scheme);
        }
        Ok(scheme)
    }

    /// A vertical or diagonal stack. If it has enough members, each rank takes some of them whole.
    /// Otherwise all ranks share every member.
    fn stack(
        &mut self,
        term: &Term,
        stacking: Stacking,
        members: &[Term],
        mut ends: Ends,
        rows: Range<usize>,
    ) -> Result<Scheme> {
        let sizes = term.rows_per_node(self.ranks).expect("a stack can be split by its members");
        let largest = sizes.iter().copied().max().unwrap_or(0);
        if self.is_even(largest, term.rows()) {
            let top: usize = sizes[..self.rank].iter().sum();
            return self.own_rows(term, ends, top..top + sizes[self.rank]);
        }
        let mut schemes = Vec::new();
        let mut top = 0;
        for member in members {
            let within = |row: usize| row.clamp(top, top + member.rows()) - top;
            schemes.push(self.scheme(member, ends, within(rows.start)..within(rows.end))?);
            top += member.rows();
            ends.output += member.rows();
            if stacking == Stacking::Diagonal {
                ends.input += member.columns();
            }
        }
        Ok(Scheme::side_by_side(schemes, self.parts))
    }

    /// The rank computes these rows of the term on its own, from all the columns that they need.
    fn own_rows(&mut self, term: &Term, ends: Ends, rows: Range<usize>) -> Result<Scheme> {
        let Submatrix { term, columns } = term.submatrix(rows.clone());
        let map = term.build(self.arrays, self.parts)?;
        let step = Step {
            inputs: vec![Run::of(ends.input, &columns)],
            map,
            outputs: vec![Run::of(ends.output, &rows)],
        };
        Ok(Scheme { reads_all: true, ..Scheme::new(vec![step]) })
    }

    /// The scheme of a term that is this leaf. It is not an adjoint unless the leaf is repeated.
    fn leaf(&mut self, term: &Term, leaf: &Leaf, ends: Ends, rows: Range<usize>) -> Result<Scheme> {
        let parts = self.parts;
        Ok(match leaf {
            Leaf::Fourier { dims } | Leaf::Cosine { dims } if is_repeated(leaf) => {
                let name = if matches!(leaf, Leaf::Fourier { .. }) { "fft" } else { "dct" };
                let sizes = Vec::from_iter(dims.iter().map(usize::to_string));
                self.repeated.insert(format!("{name}({})", sizes.join(", ")));
                self.own_rows(term, ends, rows)?
            }
            Leaf::Fourier { dims } => self.fourier(dims, ends),
            Leaf::Cosine { dims } => self.cosine(dims, ends),
            Leaf::Hadamard => self.hadamard(term.rows(), ends),
            Leaf::Wavelet { low_pass, levels, dims } => self.wavelet(low_pass, *levels, dims, ends),
            Leaf::Convolve { name, kernel_shape, dims } => {
                self.convolution(&self.arrays.values(name)?, kernel_shape, dims, ends)
            }
            Leaf::Multiple(multiple) => {
                diagonal(Pick::multiple(*multiple, rows.len(), parts), ends, &rows)
            }
            Leaf::Diagonal { name, .. } => {
                let factors = self.arrays.some_values(name, rows.clone())?;
                diagonal(Pick::diagonal(factors, parts), ends, &rows)
            }
            Leaf::Take { name, .. } => self.take(term, name, ends, rows)?,
            Leaf::Matrix(name) => self.matrix(term, name, ends, rows)?,
            Leaf::Slice(entries) => {
                let identity = Pick::multiple(1.0, rows.len(), parts);
                diagonal(identity, Ends { input: ends.input + entries.start, ..ends }, &rows)
            }
            Leaf::Gradient { dims } => self.gradient(dims, ends),
            Leaf::Stationary { levels, dims } => self.stationary(*levels, dims, ends),
        })
    }

    /// The round before the step does all the work of a `take`.
    fn take(&mut self, term: &Term, name: &str, ends: Ends, rows: Range<usize>) -> Result<Scheme> {
        let indices = read_indices(name, self.arrays, rows.clone(), term.columns())?;
        let mut inputs = Vec::new();
        for (offset, index) in indices.into_iter().enumerate() {
            Run { offset, label: ends.input + index, length: 1 }.append_to(&mut inputs);
        }
        let map = Box::new(Pick::multiple(1.0, rows.len(), self.parts));
        Ok(Scheme::new(vec![Step { inputs, map, outputs: vec![Run::of(ends.output, &rows)] }]))
    }

    /// Each rank reads and multiplies its rows of a stored matrix.
    fn matrix(
        &mut self,
        term: &Term,
        name: &str,
        ends: Ends,
        rows: Range<usize>,
    ) -> Result<Scheme> {
        let step = if rows.is_empty() {
            Step::idle()
        } else {
            let matrix = self.arrays.some_rows(name, rows.clone())?;
            Step {
                inputs: vec![Run::of(ends.input, &(0..term.columns()))],
                map: Box::new(Stored::new(matrix, term.is_complex, self.parts)),
                outputs: vec![Run::of(ends.output, &rows)],
            }
        };
        Ok(Scheme { reads_all: true, ..Scheme::new(vec![step]) })
    }
}

/// The scheme of a diagonal map, of which the rank has these entries.
fn diagonal(map: Pick, ends: Ends, entries: &Range<usize>) -> Scheme {
    let inputs = vec![Run::of(ends.input, entries)];
    let outputs = vec![Run::of(ends.output, entries)];
    Scheme::new(vec![Step { inputs, map: Box::new(map), outputs }])
}

/// True for a transform along one axis that has no division into shorter ones.
pub(super) fn is_repeated(leaf: &Leaf) -> bool {
    match leaf {
        Leaf::Fourier { dims } => match long_axes(dims)[..] {
            [] => true,
            [length] => transposes::nearest_factor(length) == 1,
            _ => false,
        },
        Leaf::Cosine { dims } => long_axes(dims).len() <= 1,
        _ => false,
    }
}

/// True if every rank may add to all of the term's output.
fn may_write_all(term: &Term) -> bool {
    match &term.kind {
        Kind::Product(factors) => may_write_all(&factors[0]),
        Kind::Stack(Stacking::Horizontal, _) | Kind::Leaf(Leaf::Matrix(_), Direction::Adjoint) => {
            true
        }
        Kind::Stack(_, members) => members.iter().any(may_write_all),
        Kind::Kronecker { .. } | Kind::Leaf(..) => false,
    }
}
