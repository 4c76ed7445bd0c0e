//! A sparse matrix as a plain list of its entries, for products with very short columns.
//!
//! A product by columns ends a loop for each column, and the CPU cannot predict where. With a few
//! entries in a column, or none, that costs more than the arithmetic. The blocks of a sparse A become
//! like that once it is cut across its columns. A product with the list is a single loop.

use super::{Operator, Products, Sparse};
use crate::linalg::threads;

/// The entries are sorted by column.
pub struct Triplets {
    entries: Vec<Triplet>,
}

struct Triplet {
    row: u32,
    column: u32,
    value: f64,
}

impl Triplets {
    /// The matrix that has the chosen columns of `matrix`. A choice of `None` is all of them.
    pub fn new(matrix: &Sparse, chosen: Option<&[usize]>) -> Self {
        let (_, all) = matrix.shape();
        let columns = 0..chosen.map_or(all, <[usize]>::len);
        let stored = columns.clone().map(|k| matrix.chosen_column(chosen, k).len()).sum();
        let mut entries = Vec::with_capacity(stored);
        for k in columns {
            let triplet = |(i, value)| Triplet { row: i as u32, column: k as u32, value };
            entries.extend(matrix.chosen_column(chosen, k).map(triplet));
        }
        Self { entries }
    }

    pub fn stored(&self) -> usize {
        self.entries.len()
    }

    /// The number of entries in the columns before this one.
    fn entries_before(&self, column: usize) -> usize {
        self.entries.partition_point(|entry| (entry.column as usize) < column)
    }
}

/// The list has only the columns that were chosen, so its products take no further choice.
impl Products for Triplets {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        assert!(chosen.is_none());
        threads::for_each_run(self.stored(), out, |first, out| {
            out.fill(0.0);
            let run = self.entries_before(first)..self.entries_before(first + out.len());
            for &Triplet { row, column, value } in &self.entries[run] {
                out[column as usize - first] += value * y[row as usize];
            }
        });
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        assert!(chosen.is_none());
        for &Triplet { row, column, value } in &self.entries {
            out[row as usize] += weights[column as usize] * value;
        }
    }
}
