//! A dense or sparse matrix as a [`Map`], so that it can stand among transforms.

use super::{Direction, Map};
use crate::operator::{Operator, Widening};

pub struct Stored {
    /// The matrix, widened to act on complex vectors if the map is built for those.
    matrix: Box<dyn Operator>,
}

impl Stored {
    /// If `is_complex`, then `matrix` has two real rows for each complex one.
    pub fn new(matrix: Box<dyn Operator>, is_complex: bool, parts: usize) -> Self {
        Self { matrix: Widening { width: parts, is_complex }.of(matrix) }
    }
}

impl Map for Stored {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let result = match direction {
            Direction::Forward => self.matrix.apply(x, out),
            Direction::Adjoint => self.matrix.adjoint(x, out),
        };
        result.expect("a stored matrix cannot fail");
    }
}
