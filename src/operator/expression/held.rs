//! The arrays of an expression, copied into memory so that its map can be built at any later time.

use std::collections::BTreeMap;
use std::ops::Range;

use super::term::{Arrays, DivisibleArrays, Term};
use crate::error::Result;
use crate::linalg::Numbers;
use crate::machine::require;
use crate::operator::{Block, Operator, Panel, Region};

#[derive(Default)]
pub struct HeldArrays {
    values: BTreeMap<String, Numbers>,
    matrices: BTreeMap<String, HeldMatrix>,
}

struct HeldMatrix {
    /// It has a real row for each part of a row.
    matrix: Box<dyn Operator>,
    parts: usize,
}

impl HeldArrays {
    /// Reads every array that the term names, and refuses any with which it could not be built.
    pub fn read(term: &Term, arrays: &dyn Arrays) -> Result<Self> {
        let mut held = Self::default();
        for name in term.value_names() {
            held.values.insert(name.into(), arrays.values(name)?);
        }
        for name in term.matrix_names() {
            let parts = if term.has_complex_matrix(name) { 2 } else { 1 };
            held.matrices.insert(name.into(), HeldMatrix { matrix: arrays.matrix(name)?, parts });
        }
        if !held.values.is_empty() {
            require(term.memory(2, 1).plans)?;
            term.build(&held, 2)?;
        }
        Ok(held)
    }
}

/// A copy of a stored matrix that borrows nothing.
pub fn owned_copy(matrix: &dyn Operator) -> Box<dyn Operator> {
    let (_, columns) = matrix.shape();
    match Block::new(matrix).copy(&Vec::from_iter(0..columns)) {
        Panel::Dense(dense) => Box::new(dense),
        Panel::Sparse(sparse) => Box::new(sparse),
    }
}

impl Arrays for HeldArrays {
    fn values(&self, name: &str) -> Result<Numbers> {
        Ok(self.values[name].clone())
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        Ok(owned_copy(&*self.matrices[name].matrix))
    }
}

impl DivisibleArrays for HeldArrays {
    fn some_rows(&self, name: &str, rows: Range<usize>) -> Result<Box<dyn Operator>> {
        let HeldMatrix { matrix, parts } = &self.matrices[name];
        let (_, columns) = matrix.shape();
        let region = Region { rows: parts * rows.start..parts * rows.end, columns: 0..columns };
        let part = matrix.columns().and_then(|matrix| matrix.part(&region));
        Ok(owned_copy(&*part.expect("a stored matrix can be cut anywhere")))
    }
}
