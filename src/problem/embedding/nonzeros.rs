//! A sparse x of the real problem, in the user's terms. No dense x is made on the way.

use std::collections::BTreeMap;

use super::Embedding;
use crate::linalg::Numbers;

/// An entry of the user's x that is not zero.
pub struct Nonzero {
    /// The column of A that it multiplies.
    pub column: usize,
    /// The vector of a joint problem that it belongs to, or else 0.
    pub vector: usize,
    /// Its real part and its imaginary part.
    pub parts: [f64; 2],
}

impl Embedding {
    /// The user's entries among these real ones, in order of column and then of vector. Each real
    /// entry comes as its index and its value. Those of an intercept are left out.
    pub fn unpack_nonzeros(&self, real: impl Iterator<Item = (usize, f64)>) -> Vec<Nonzero> {
        let mut entries = BTreeMap::new();
        for (index, value) in real.filter(|(index, _)| self.own_columns().contains(index)) {
            let column = self.column_at(index / self.width());
            let within = index % self.width();
            let vector = within % self.vectors;
            let blank = Nonzero { column, vector, parts: [0.0; 2] };
            entries.entry((column, vector)).or_insert(blank).parts[within / self.vectors] = value;
        }
        entries.into_values().collect()
    }

    /// Each vector's intercept, as [`Embedding::unpack_columns`] gives it, from the nonzeros of all
    /// of the real x.
    pub fn unpack_intercepts(&self, real: &[(usize, f64)]) -> Vec<Numbers> {
        let length = usize::from(self.form.intercept);
        let mut intercepts = vec![vec![vec![0.0; length]; self.x_parts]; self.vectors];
        for &(index, value) in real {
            let Some(offset) = index.checked_sub(self.own_columns().end) else { continue };
            let sign = self.constant_columns()[offset / self.width()];
            let within = offset % self.width();
            intercepts[within % self.vectors][within / self.vectors][0] += sign * value;
        }
        intercepts
    }
}
