//! Products, stacks and Kronecker products of maps.

use super::transposition::Transposition;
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

impl Chain {
    /// Applies all factors but the last, and then calls `finish` with that one and its input.
    fn run(&self, direction: Direction, x: &[f64], finish: impl FnOnce(&dyn Map, &[f64])) {
        let last = self.factors.len() - 1;
        // A forward product starts with the rightmost factor, and the adjoint with the leftmost.
        let factor_at_step = |step: usize| match direction {
            Direction::Forward => &*self.factors[last - step],
            Direction::Adjoint => &*self.factors[step],
        };
        let mut intermediate: Option<Scratch> = None;
        for factor in (0..last).map(factor_at_step) {
            let mut next = Scratch::new(factor.output_length(direction));
            factor.apply(direction, intermediate.as_deref().unwrap_or(x), &mut next);
            intermediate = Some(next);
        }
        finish(factor_at_step(last), intermediate.as_deref().unwrap_or(x));
    }
}

impl Map for Chain {
    fn shape(&self) -> (usize, usize) {
        let (rows, _) = self.factors[0].shape();
        let (_, columns) = self.factors[self.factors.len() - 1].shape();
        (rows, columns)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        self.run(direction, x, |last, input| last.apply(direction, input, out));
    }

    fn add(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        self.run(direction, x, |last, input| last.add(direction, input, out));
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
        let mut next_input = |member: &dyn Map| {
            x.split_off(..member.input_length(direction)).expect("the lengths agree")
        };
        out.fill(0.0);
        if sharing.at_once == 1 {
            for member in &self.members {
                member.add(direction, next_input(&**member), out);
            }
            return;
        }
        let mut terms = Scratch::new(sharing.at_once * out.len());
        // A slice cannot be cut into chunks of length 0.
        let length = out.len().max(1);
        for batch in self.members.chunks(sharing.at_once) {
            let pieces = batch
                .iter()
                .zip(terms.chunks_mut(length))
                .map(|(member, term)| (member, next_input(&**member), term));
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
pub fn kronecker(left: Box<dyn Map>, right: Box<dyn Map>, parts: usize) -> Chain {
    let height = left.input_length(Direction::Forward) / parts;
    let new_width = right.output_length(Direction::Forward) / parts;
    Chain { factors: vec![on_columns(left, new_width, parts), on_rows(right, height)] }
}

/// The map that applies `map` to each row of a row-major matrix that has `count` rows.
pub fn on_rows(map: Box<dyn Map>, count: usize) -> Box<dyn Map> {
    Box::new(OnRows { map, count })
}

/// The map that applies `map` to each column of a row-major matrix that has `count` columns.
pub fn on_columns(map: Box<dyn Map>, count: usize, parts: usize) -> Box<dyn Map> {
    let (new_height, height) = map.shape();
    let to_rows = Box::new(Transposition { rows: height / parts, columns: count, parts });
    let to_columns = Box::new(Transposition { rows: count, columns: new_height / parts, parts });
    Box::new(Chain { factors: vec![to_columns, on_rows(map, count), to_rows] })
}

struct OnRows {
    map: Box<dyn Map>,
    count: usize,
}

impl Map for OnRows {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.map.shape();
        (self.count * rows, self.count * columns)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let work = COST * (x.len() + out.len());
        let inputs = x.chunks(self.map.input_length(direction));
        let pieces = inputs.zip(out.chunks_mut(self.map.output_length(direction)));
        threads::for_each(work, pieces, |(row, out)| self.map.apply(direction, row, out));
    }
}
