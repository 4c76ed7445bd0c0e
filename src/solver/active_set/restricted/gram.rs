//! The Gram matrix G of the working set, indexed by slot.
//!
//! Only its lower triangle is stored, row by row. So new slots add rows, and move nothing.

use pulp::bytemuck::cast_slice;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::linalg::lines::GROUP;
use crate::linalg::real::Real;
use crate::network::Vector;
use crate::problem::InnerProducts;

/// Reading a column of G on its own takes as long as this many columns take in a product with all of G.
const PICKING_COST: usize = 32;

pub struct Gram<T> {
    /// Row i has the entries in the columns 0 to i.
    rows: Vec<Vec<T>>,
    /// A copy of the diagonal, which is read often and would otherwise be scattered over memory.
    diagonal: Vec<T>,
    /// The square roots of the diagonal.
    norms: Vec<f64>,
}

impl<T: Real> Gram<T> {
    pub fn new() -> Self {
        Self { rows: Vec::new(), diagonal: Vec::new(), norms: Vec::new() }
    }

    /// Adds slots until there are `size`. Their entries are zero.
    pub fn grow_to(&mut self, size: usize) {
        self.rows.extend((self.rows.len()..size).map(|slot| vec![T::NAUGHT; slot + 1]));
        self.diagonal.resize(size, T::NAUGHT);
        self.norms.resize(size, 0.0);
    }

    /// Stores the inner products of new columns with the known ones.
    pub fn set(&mut self, InnerProducts { known, new, values }: &InnerProducts<T>) {
        for (&slot, products) in new.iter().zip(values.col_iter()) {
            for (&other, &product) in known.iter().zip(products.iter()) {
                self.rows[slot.max(other)][slot.min(other)] = product;
            }
        }
        for &slot in *new {
            self.copy_diagonal(slot);
        }
    }

    pub fn add_to_diagonal(&mut self, slot: usize, amount: T) {
        self.rows[slot][slot] += amount;
        self.copy_diagonal(slot);
    }

    fn copy_diagonal(&mut self, slot: usize) {
        self.diagonal[slot] = self.rows[slot][slot];
        self.norms[slot] = self.diagonal[slot].to_f64().sqrt();
    }

    pub fn entry(&self, i: usize, j: usize) -> T {
        self.rows[i.max(j)][i.min(j)]
    }

    pub fn diagonal(&self, slot: usize) -> T {
        self.diagonal[slot]
    }

    /// The norm of the column of A in this slot.
    pub fn column_norm(&self, slot: usize) -> f64 {
        self.norms[slot]
    }

    /// `out −= G·v`, where v and `out` have an entry for each slot. Returns the number of
    /// multiply-adds, which is small if v has few nonzeros.
    pub fn subtract_product(&self, v: &[T], out: &mut [T]) -> usize {
        let size = v.len();
        let nonzeros = Vec::from_iter((0..size).filter(|&slot| v[slot] != T::NAUGHT));
        if PICKING_COST * nonzeros.len() < size {
            for &j in &nonzeros {
                out.iter_mut().enumerate().for_each(|(i, out)| *out -= self.entry(i, j) * v[j]);
            }
            return size * nonzeros.len();
        }
        // Each entry below the diagonal serves twice: as a part of its row, and of its mirror image.
        for start in (0..size).step_by(GROUP) {
            let end = size.min(start + GROUP);
            // A short last group is filled up with copies of its last row, whose weights are zero.
            let rows = std::array::from_fn(|k| &self.rows[(start + k).min(end - 1)][..]);
            let weights = std::array::from_fn(|k| v.get(start + k).map_or(T::NAUGHT, |&v| -v));
            let sums = T::dots_and_combine(rows, &v[..start], weights, &mut out[..start]);
            for (i, sum) in (start..end).zip(sums) {
                out[i] -= sum;
                (start..end).for_each(|j| out[i] -= self.entry(i, j) * v[j]);
            }
        }
        size * size
    }
}

/// A snapshot holds whole columns, as vectors that may leave out their zeros, because sparse columns
/// of A are mostly orthogonal to each other.
impl<T: Real> Serialize for Gram<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let slots = 0..self.rows.len();
        let column = |j| Vec::from_iter(slots.clone().map(|i| self.entry(i, j)));
        serializer.collect_seq(slots.clone().map(|j| Vector(cast_slice(&column(j)).to_vec())))
    }
}

impl<'de, T: Real> Deserialize<'de> for Gram<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let columns = Vec::<Vector>::deserialize(deserializer)?;
        let mut gram = Self::new();
        gram.grow_to(columns.len());
        for (slot, Vector(column)) in columns.into_iter().enumerate() {
            gram.rows[slot].copy_from_slice(&cast_slice(&column)[..=slot]);
            gram.copy_diagonal(slot);
        }
        Ok(gram)
    }
}

#[cfg(test)]
mod tests {
    use faer::MatRef;
    use nalgebra::DVector;

    use super::*;
    use crate::network::to_bytes;
    use crate::testing::{gaussian, seeded};

    #[test]
    fn products_are_those_of_the_whole_matrix_also_after_saving() {
        const SLOTS: usize = 70;
        let a = gaussian(&mut seeded(1), 30, SLOTS);
        let whole = a.transpose() * a;
        let slots = Vec::from_iter(0..SLOTS);
        let mut gram = Gram::new();
        gram.grow_to(SLOTS);
        let values = MatRef::from_column_major_slice(whole.as_slice(), SLOTS, SLOTS);
        gram.set(&InnerProducts { known: &slots, new: &slots, values });
        let restored: Gram<f64> = postcard::from_bytes(&to_bytes(&gram)).unwrap();

        for spacing in [1, 3, 40] {
            let entry =
                |slot: usize, _| if slot.is_multiple_of(spacing) { 1.0 + slot as f64 } else { 0.0 };
            let v = DVector::from_fn(SLOTS, entry);
            let mut difference = &whole * &v;
            restored.subtract_product(v.as_slice(), difference.as_mut_slice());
            assert!(difference.norm() < 1e-12 * (&whole * &v).norm());
        }
        assert_eq!(restored.column_norm(5), whole[(5, 5)].sqrt());
    }
}
