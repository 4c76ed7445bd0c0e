//! Products, stacks and Kronecker products of maps.

use super::axes::transpose;
use super::{Direction, Map};
use crate::linalg::vector::axpy;
use crate::linalg::{Scratch, threads};

/// A map is taken to cost as much as reading its input and its output this many times.
const COST: usize = 4;

/// A product of maps.
pub struct Chain {
    /// The factors, from left to right. There is at least one.
    pub factors: Vec<Box<dyn Map>>,
}

impl Map for Chain {
    fn shape(&self) -> (usize, usize) {
        let (rows, _) = self.factors[0].shape();
        let (_, columns) = self.factors[self.factors.len() - 1].shape();
        (rows, columns)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let last = self.factors.len() - 1;
        // A forward product starts with the rightmost factor, and the adjoint with the leftmost.
        let factor_at_step = |step: usize| match direction {
            Direction::Forward => &self.factors[last - step],
            Direction::Adjoint => &self.factors[step],
        };
        let mut intermediate: Option<Scratch> = None;
        for factor in (0..last).map(factor_at_step) {
            let mut next = Scratch::new(factor.output_length(direction));
            factor.apply(direction, intermediate.as_deref().unwrap_or(x), &mut next);
            intermediate = Some(next);
        }
        factor_at_step(last).apply(direction, intermediate.as_deref().unwrap_or(x), out);
    }
}

/// How the members of a block matrix are placed.
#[derive(Clone, Copy, PartialEq)]
pub enum Stacking {
    /// They stand side by side, as in `hstack`.
    Horizontal,
    /// They stand one above another, as in `vstack`.
    Vertical,
    /// They stand along the diagonal, as in `blockdiag`.
    Diagonal,
}

impl Stacking {
    pub fn transposed(self) -> Self {
        match self {
            Self::Horizontal => Self::Vertical,
            Self::Vertical => Self::Horizontal,
            Self::Diagonal => Self::Diagonal,
        }
    }

    /// The shape of a stack whose members have these shapes.
    pub fn shape(self, members: impl Iterator<Item = (usize, usize)>) -> (usize, usize) {
        let mut rows = 0;
        let mut columns = 0;
        for (m, n) in members {
            rows = if self == Self::Horizontal { m } else { rows + m };
            columns = if self == Self::Vertical { n } else { columns + n };
        }
        (rows, columns)
    }
}

/// A block matrix of maps.
pub struct Stack {
    pub stacking: Stacking,
    pub members: Vec<Box<dyn Map>>,
}

/// How a product with a [`Stack`] uses threads.
#[derive(Clone, Copy)]
struct Sharing {
    /// The number of members that are applied at the same time.
    at_once: usize,
    /// The estimate of work to give to [`threads::for_each`].
    work: usize,
}

impl Stack {
    /// Threads take whole members if there are at least two for each. Otherwise the members are
    /// applied in turn, and each may use all the threads.
    fn sharing(&self, inputs: usize, outputs: usize) -> Sharing {
        let members = self.members.len();
        let work = COST * (inputs + outputs).max(members * inputs.min(outputs));
        let threads = threads::count_for(work);
        if threads > 1 && members >= 2 * threads {
            Sharing { at_once: threads, work }
        } else {
            Sharing { at_once: 1, work: 0 }
        }
    }

    /// The product in which each member writes its own part of `out`. Each reads all of x if
    /// `shares_input`, and otherwise its own part.
    fn concatenate(
        &self,
        direction: Direction,
        shares_input: bool,
        mut x: &[f64],
        mut out: &mut [f64],
    ) {
        let sharing = self.sharing(x.len(), out.len());
        let pieces = self.members.iter().map(|member| {
            let input = if shares_input {
                x
            } else {
                x.split_off(..member.input_length(direction)).expect("the lengths agree")
            };
            let output = out.split_off_mut(..member.output_length(direction));
            (member, input, output.expect("the lengths agree"))
        });
        threads::for_each(sharing.work, pieces, |(member, input, output)| {
            member.apply(direction, input, output)
        });
    }

    /// The product in which each member reads its own part of x, and their results are added. They
    /// are added in order, so that the sum does not depend on the number of threads.
    fn sum(&self, direction: Direction, mut x: &[f64], out: &mut [f64]) {
        let sharing = self.sharing(x.len(), out.len());
        let mut terms = Scratch::new(sharing.at_once * out.len());
        // A slice cannot be cut into chunks of length 0.
        let length = out.len().max(1);
        out.fill(0.0);
        for batch in self.members.chunks(sharing.at_once) {
            let pieces = batch.iter().zip(terms.chunks_mut(length)).map(|(member, term)| {
                let input = x.split_off(..member.input_length(direction));
                (member, input.expect("the lengths agree"), term)
            });
            threads::for_each(sharing.work, pieces, |(member, input, term)| {
                member.apply(direction, input, term)
            });
            for term in terms.chunks(length).take(batch.len()) {
                axpy(1.0, term, out);
            }
        }
    }
}

impl Map for Stack {
    fn shape(&self) -> (usize, usize) {
        self.stacking.shape(self.members.iter().map(|member| member.shape()))
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let stacking = match direction {
            Direction::Forward => self.stacking,
            Direction::Adjoint => self.stacking.transposed(),
        };
        if stacking == Stacking::Horizontal {
            self.sum(direction, x, out);
        } else {
            let shares_input = stacking == Stacking::Vertical;
            self.concatenate(direction, shares_input, x, out);
        }
    }
}

/// The Kronecker product of two maps. If x is seen as a row-major matrix, then `left` acts on each
/// of its columns and `right` on each of its rows.
pub struct Kronecker {
    pub left: Box<dyn Map>,
    pub right: Box<dyn Map>,
    pub parts: usize,
}

impl Map for Kronecker {
    fn shape(&self) -> (usize, usize) {
        let (left_rows, left_columns) = self.left.shape();
        let (right_rows, right_columns) = self.right.shape();
        // Both shapes count the parts of an entry, which the product must count only once.
        (left_rows * right_rows / self.parts, left_columns * right_columns / self.parts)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let rows = x.len() / self.right.input_length(direction);
        let rows_mapped = apply_to_rows(&*self.right, direction, rows, x);
        let mut transposed = Scratch::new(rows_mapped.len());
        transpose(rows, self.parts, &rows_mapped, &mut transposed);

        let columns = transposed.len() / self.left.input_length(direction);
        let both_mapped = apply_to_rows(&*self.left, direction, columns, &transposed);
        transpose(columns, self.parts, &both_mapped, out);
    }
}

/// Applies `map` to each of the `rows` rows of the row-major matrix x.
fn apply_to_rows(map: &dyn Map, direction: Direction, rows: usize, x: &[f64]) -> Scratch {
    let output_length = map.output_length(direction);
    let mut result = Scratch::new(rows * output_length);
    let work = COST * (x.len() + result.len());
    let pieces = x.chunks(map.input_length(direction)).zip(result.chunks_mut(output_length));
    threads::for_each(work, pieces, |(row, out)| map.apply(direction, row, out));
    result
}
