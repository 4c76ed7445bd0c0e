//! Hashes of a problem's data. Checkpoints store them, so they must be the same in every version.

use std::cell::RefCell;

use crate::error::Result;
use crate::linalg::Numbers;
use crate::operator::expression::Arrays;
use crate::operator::{Block, Operator};

/// A hash of these words, which depends on their order.
pub fn hash(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(1, |hash, word| mix(hash) ^ mix(word))
}

/// Every bit of the result depends on every bit of the word. The multiplier is 2⁶⁴ over the golden
/// ratio.
pub fn mix(word: u64) -> u64 {
    let round = |word: u64| (word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    round(round(word))
}

/// The arrays of an expression, with a hash of its text and of each array that has been read.
pub struct HashedArrays<'a> {
    arrays: &'a dyn Arrays,
    hashes: RefCell<Vec<u64>>,
}

impl<'a> HashedArrays<'a> {
    pub fn new(text: &str, arrays: &'a dyn Arrays) -> Self {
        let text = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).map(u64::from);
        Self { arrays, hashes: RefCell::new(vec![hash(text)]) }
    }

    pub fn into_hashes(self) -> Vec<u64> {
        self.hashes.into_inner()
    }

    /// Records a stored matrix, given its [`column_hashes`].
    pub fn record_matrix(&self, name: &str, column_hashes: Vec<u64>) {
        self.record(name, column_hashes.into_iter());
    }

    fn record(&self, name: &str, entries: impl Iterator<Item = u64>) {
        self.hashes.borrow_mut().push(hash(name.bytes().map(u64::from).chain(entries)));
    }
}

impl Arrays for HashedArrays<'_> {
    fn values(&self, name: &str) -> Result<Numbers> {
        let values = self.arrays.values(name)?;
        self.record(name, values.iter().flatten().map(|value| value.to_bits()));
        Ok(values)
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        let matrix = self.arrays.matrix(name)?;
        self.record_matrix(name, column_hashes(&*matrix));
        Ok(matrix)
    }
}

/// A hash of each column of a stored matrix.
pub fn column_hashes(matrix: &dyn Operator) -> Vec<u64> {
    let block = Block::new(matrix);
    let hash_column = |j: usize| {
        hash(block.column(j).entries().flat_map(|(i, value)| [i as u64, value.to_bits()]))
    };
    (0..block.columns()).map(hash_column).collect()
}
