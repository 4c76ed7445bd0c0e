//! A *panel* is a set of columns that are each contiguous in memory, whether dense or sparse.
//!
//! Inner products of columns with one another need that form. A block that is stored by columns is
//! a panel already, and any other block makes one by copying the columns that are asked for.

use std::cell::Cell;

use faer::{MatMut, MatRef};
use serde::{Deserialize, Serialize};

use super::{Dense, Operator, Sparse};
use crate::linalg::add_product;
use crate::linalg::vector::multiply;
use crate::network::Vector;

/// Dense columns of at least this length are multiplied in place. Each inner product then ends by
/// adding up the lanes of a SIMD register. For shorter columns that costs too much, so they are
/// copied for a general matrix product.
const LONG: usize = 32;

thread_local! {
    /// The copies of the left and right columns in [`Panel::add_products`], kept so as to be
    /// reused.
    static BUFFERS: Cell<[Vec<f64>; 2]> = Cell::default();
}

pub enum Panel<'a> {
    Dense(Dense<'a>),
    Sparse(Sparse<'a>),
}

/// One column on its own, as it travels between nodes.
#[derive(Clone, Serialize, Deserialize)]
pub enum Column {
    Dense(Vector),
    /// The stored entries, as pairs of a row and a value, by increasing row.
    Sparse(Vec<(usize, f64)>),
}

impl Column {
    /// The stored entries, as pairs of a row and a value.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        // One of the two slices is empty, so that both kinds of column give one type of iterator.
        let (dense, sparse) = match self {
            Self::Dense(Vector(values)) => (&values[..], &[][..]),
            Self::Sparse(entries) => (&[][..], &entries[..]),
        };
        dense.iter().copied().enumerate().chain(sparse.iter().copied())
    }

    /// Multiplies each entry by the factor of its row.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        match self {
            Self::Dense(Vector(values)) => multiply(factors, values),
            Self::Sparse(entries) => {
                for (i, value) in entries {
                    *value *= factors[*i];
                }
            }
        }
    }
}

impl Panel<'_> {
    /// A panel that holds copies of these columns, in sparse or dense form as asked.
    pub fn of<'c>(
        rows: usize,
        sparse: bool,
        columns: impl ExactSizeIterator<Item = &'c Column>,
    ) -> Self {
        if sparse {
            return Self::Sparse(Sparse::from_columns(rows, columns.map(Column::entries)));
        }
        let mut dense = Dense::zeros(rows, columns.len());
        for (j, column) in columns.enumerate() {
            let out = dense.column_mut(j);
            match column {
                Column::Dense(Vector(values)) => out.copy_from_slice(values),
                Column::Sparse(entries) => entries.iter().for_each(|&(i, value)| out[i] = value),
            }
        }
        Self::Dense(dense)
    }

    pub fn operator(&self) -> &dyn Operator {
        match self {
            Self::Dense(dense) => dense,
            Self::Sparse(sparse) => sparse,
        }
    }

    /// A copy of column `j`.
    pub fn column(&self, j: usize) -> Column {
        match self {
            Self::Dense(dense) => Column::Dense(Vector(dense.column(j).into())),
            Self::Sparse(sparse) => Column::Sparse(sparse.column(j).collect()),
        }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`, for two panels with equally many rows.
    pub fn add_products(&self, left: &[usize], other: &Panel, right: &[usize], out: MatMut<f64>) {
        match (self, other) {
            (Self::Sparse(own), Panel::Sparse(other)) => own.add_products(left, other, right, out),
            (Self::Dense(own), Panel::Dense(other)) if self.rows() >= LONG => {
                own.add_products(Some(left), other, Some(right), out);
            }
            _ => {
                let [mut left_buffer, mut right_buffer] = BUFFERS.take();
                let left = self.gather(left, &mut left_buffer);
                let right = other.gather(right, &mut right_buffer);
                add_product(out, 1.0, left.transpose(), right);
                BUFFERS.set([left_buffer, right_buffer]);
            }
        }
    }

    fn rows(&self) -> usize {
        let (rows, _) = self.operator().shape();
        rows
    }

    /// Copies the chosen columns into `buffer`, and returns them as a dense matrix.
    pub fn gather<'b>(&self, chosen: &[usize], buffer: &'b mut Vec<f64>) -> MatRef<'b, f64> {
        let rows = self.rows();
        buffer.clear();
        for &j in chosen {
            match self {
                Self::Dense(dense) => buffer.extend_from_slice(dense.column(j)),
                Self::Sparse(sparse) => {
                    let start = buffer.len();
                    buffer.resize(start + rows, 0.0);
                    sparse.column(j).for_each(|(i, value)| buffer[start + i] = value);
                }
            }
        }
        MatRef::from_column_major_slice(buffer, rows, chosen.len())
    }

    /// `gram += B·Bᵀ`, where B is these columns of the panel.
    pub fn add_row_gram(&self, columns: std::ops::Range<usize>, mut gram: MatMut<f64>) {
        match self {
            Self::Dense(dense) => {
                let part = dense.view().subcols(columns.start, columns.len());
                add_product(gram, 1.0, part, part.transpose());
            }
            Self::Sparse(sparse) => {
                for j in columns {
                    for (k, b) in sparse.column(j) {
                        sparse.column(j).for_each(|(i, a)| gram[(i, k)] += a * b);
                    }
                }
            }
        }
    }

    /// Multiplies each row by its factor. The panel must be a copy, and not a view of a block.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        match self {
            Self::Dense(dense) => {
                let (_, columns) = dense.shape();
                for j in 0..columns {
                    multiply(factors, dense.column_mut(j));
                }
            }
            Self::Sparse(sparse) => sparse.scale_rows(factors),
        }
    }
}
