//! A dense or sparse matrix as a term among transforms.

use super::{Direction, Map};
use crate::operator::{Operator, Widening};

pub struct Stored(Box<dyn Operator>);

impl Stored {
    /// A complex matrix has two real rows for each of its own.
    pub fn new(matrix: Box<dyn Operator>, is_complex: bool, parts: usize) -> Self {
        Self(Widening { width: parts, is_complex }.of(matrix))
    }
}

impl Map for Stored {
    fn lengths(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let product = if direction == Direction::Forward {
            self.0.apply(x, out)
        } else {
            self.0.adjoint(x, out)
        };
        product.expect("a stored matrix cannot fail");
    }
}
