//! A sparse x of the real problem, in the user's terms. No dense x is made on the way.

use std::collections::BTreeMap;

use super::Embedding;
use crate::linalg::Numbers;
use crate::network::World;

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

    /// For each of several x, its entries in the constant columns. `own` yields this rank's entries
    /// of each x, in order, as pairs of an index and a value. No two ranks may give the same entry.
    /// Collective.
    pub fn gather_constants(
        &self,
        world: &World,
        own: impl ExactSizeIterator<Item = impl Iterator<Item = (usize, f64)>>,
    ) -> Vec<Vec<(usize, f64)>> {
        let mut constants = vec![Vec::new(); own.len()];
        let mut found = Vec::new();
        for (which, entries) in own.enumerate() {
            let in_constants = entries.filter(|&(index, _)| index >= self.own_columns().end);
            found.extend(in_constants.map(|entry| (which, entry)));
        }
        for (which, entry) in world.share(&found).into_iter().flatten() {
            constants[which].push(entry);
        }
        constants
    }

    /// The run of real numbers that stands for the intercept, from the entries of x in the constant
    /// columns. It is empty if the problem has no intercept.
    pub fn packed_intercept(&self, constants: &[(usize, f64)]) -> Vec<f64> {
        let mut intercept = vec![0.0; if self.form.intercept { self.width() } else { 0 }];
        for &(index, value) in constants {
            let offset = index - self.own_columns().end;
            intercept[offset % self.width()] +=
                self.constant_columns()[offset / self.width()] * value;
        }
        intercept
    }

    /// Each vector's intercept, as [`Embedding::unpack_columns`] gives it, from the entries of x in the
    /// constant columns.
    pub fn unpack_intercepts(&self, constants: &[(usize, f64)]) -> Vec<Numbers> {
        self.deinterleave(&self.packed_intercept(constants), self.x_parts, |i| i)
    }
}
