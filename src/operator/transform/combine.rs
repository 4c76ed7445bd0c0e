//! Products, stacks and Kronecker products of maps.

use super::axes::transpose;
use super::{Direction, Map};
use crate::linalg::vector::axpy;
use crate::linalg::{Scratch, threads};

/// A map is taken to cost as much as reading its two vectors this many times.
const COST: usize = 4;

/// A product, from its left factor to its right one. It has at least one.
pub struct Chain(pub Vec<Box<dyn Map>>);

impl Map for Chain {
    fn lengths(&self) -> (usize, usize) {
        (self.0[0].lengths().0, self.0[self.0.len() - 1].lengths().1)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let last = self.0.len() - 1;
        let factor = |turn: usize| &self.0[direction.out_first(last - turn, turn).0];
        let mut between: Option<Scratch> = None;
        for map in (0..last).map(factor) {
            let (rows, columns) = map.lengths();
            let mut next = Scratch::new(direction.out_first(rows, columns).0);
            map.apply(direction, between.as_deref().unwrap_or(x), &mut next);
            between = Some(next);
        }
        factor(last).apply(direction, between.as_deref().unwrap_or(x), out);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Horizontal,
    Vertical,
    Diagonal,
}

impl Layout {
    pub fn transposed(self) -> Self {
        match self {
            Self::Horizontal => Self::Vertical,
            Self::Vertical => Self::Horizontal,
            Self::Diagonal => Self::Diagonal,
        }
    }

    /// The shape of a stack of members with these shapes.
    pub fn shape(self, members: impl Iterator<Item = (usize, usize)>) -> (usize, usize) {
        members.fold((0, 0), |(rows, columns), (m, n)| {
            (
                if self == Self::Horizontal { m } else { rows + m },
                if self == Self::Vertical { n } else { columns + n },
            )
        })
    }
}

pub struct Stack(pub Layout, pub Vec<Box<dyn Map>>);

impl Map for Stack {
    fn lengths(&self) -> (usize, usize) {
        self.0.shape(self.1.iter().map(|member| member.lengths()))
    }

    /// Threads take whole members, if there are enough to share evenly.
    fn apply(&self, direction: Direction, mut x: &[f64], mut out: &mut [f64]) {
        let layout = direction.out_first(self.0, self.0.transposed()).0;
        let work = COST * (x.len() + out.len()).max(self.1.len() * x.len().min(out.len()));
        let batch =
            Some(threads::count_for(work)).filter(|count| self.1.len() >= 2 * count).unwrap_or(1);
        let work = if batch > 1 { work } else { 0 };
        let mut members = self.1.iter().map(|member| {
            let (rows, columns) = member.lengths();
            let (outputs, inputs) = direction.out_first(rows, columns);
            let input = if layout == Layout::Vertical {
                x
            } else {
                x.split_off(..inputs).expect("the lengths agree")
            };
            (member, input, outputs)
        });
        if layout != Layout::Horizontal {
            let pieces = members.map(|(member, x, outputs)| {
                (member, x, out.split_off_mut(..outputs).expect("the lengths agree"))
            });
            return threads::for_each(work, pieces, |(member, x, out)| {
                member.apply(direction, x, out)
            });
        }
        // The terms are added in order, so that the sum does not depend on the threads.
        let (length, mut terms) = (out.len().max(1), Scratch::new(batch * out.len()));
        out.fill(0.0);
        for batch in self.1.chunks(batch) {
            let pieces = terms.chunks_mut(length).take(batch.len()).zip(members.by_ref());
            threads::for_each(work, pieces, |(term, (member, x, _))| {
                member.apply(direction, x, term)
            });
            terms.chunks(length).take(batch.len()).for_each(|term| axpy(1.0, term, out));
        }
    }
}

/// With x as a matrix in C order, the left map acts on its columns and the right one on its rows.
pub struct Kronecker {
    pub maps: [Box<dyn Map>; 2],
    pub parts: usize,
}

impl Map for Kronecker {
    fn lengths(&self) -> (usize, usize) {
        let [left, right] = self.maps.each_ref().map(|map| map.lengths());
        (left.0 * right.0 / self.parts, left.1 * right.1 / self.parts)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let on_rows = |map: &dyn Map, x: &[f64]| {
            let (rows, columns) = map.lengths();
            let (outputs, inputs) = direction.out_first(rows, columns);
            let mut result = Scratch::new(x.len() / inputs * outputs);
            let (work, rows) =
                (COST * (x.len() + result.len()), x.chunks(inputs).zip(result.chunks_mut(outputs)));
            threads::for_each(work, rows, |(x, out)| map.apply(direction, x, out));
            (result, x.len() / inputs)
        };
        let (half, rows) = on_rows(&*self.maps[1], x);
        let mut turned = Scratch::new(half.len());
        transpose(rows, self.parts, &half, &mut turned);
        let (whole, rows) = on_rows(&*self.maps[0], &turned);
        transpose(rows, self.parts, &whole, out);
    }
}
