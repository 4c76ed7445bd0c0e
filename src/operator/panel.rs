//! Columns that lie in memory one after another: what inner products of columns need.

use std::cell::Cell;

use faer::{MatMut, MatRef};
use serde::{Deserialize, Serialize};

use super::{Dense, Operator, Sparse};
use crate::linalg::add_product;
use crate::network::Vector;

/// The entries of shorter columns are too few to repay summing a register for each product.
const LONG: usize = 64;

thread_local! {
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
    /// Pairs of a row and a value, by increasing row.
    Sparse(Vec<(usize, f64)>),
}

impl Column {
    /// Pairs of a row and a stored value.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let (dense, sparse) = match self {
            Self::Dense(Vector(values)) => (&values[..], &[][..]),
            Self::Sparse(entries) => (&[][..], &entries[..]),
        };
        dense.iter().copied().enumerate().chain(sparse.iter().copied())
    }
}

impl Panel<'_> {
    /// A panel of these columns, sparse or dense as asked.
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

    pub fn column(&self, j: usize) -> Column {
        match self {
            Self::Dense(dense) => Column::Dense(Vector(dense.column(j).into())),
            Self::Sparse(sparse) => Column::Sparse(sparse.column(j).collect()),
        }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`, for a panel of the same kind and height.
    pub fn add_products(&self, left: &[usize], other: &Panel, right: &[usize], out: MatMut<f64>) {
        match (self, other) {
            (Self::Sparse(own), Panel::Sparse(other)) => own.add_products(left, other, right, out),
            (Self::Dense(own), Panel::Dense(other)) if own.shape().0 >= LONG => {
                own.add_products(Some(left), other, Some(right), out);
            }
            _ => {
                let [mut first, mut second] = BUFFERS.take();
                let left = self.gather(left, &mut first).transpose();
                add_product(out, 1.0, left, other.gather(right, &mut second));
                BUFFERS.set([first, second]);
            }
        }
    }

    /// The chosen columns as a dense matrix in `buffer`.
    pub fn gather<'b>(&self, chosen: &[usize], buffer: &'b mut Vec<f64>) -> MatRef<'b, f64> {
        let rows = self.operator().shape().0;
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

    /// Adds the product of these columns with their transpose.
    pub fn add_row_gram(&self, columns: std::ops::Range<usize>, mut gram: MatMut<f64>) {
        match self {
            Self::Dense(dense) => {
                let part = dense.view().subcols(columns.start, columns.len());
                add_product(gram, 1.0, part, part.transpose());
            }
            Self::Sparse(sparse) => columns.for_each(|j| {
                for (k, b) in sparse.column(j) {
                    sparse.column(j).for_each(|(i, a)| gram[(i, k)] += a * b);
                }
            }),
        }
    }

    /// For a panel that is a copy.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        match self {
            Self::Dense(dense) => (0..dense.shape().1).for_each(|j| {
                dense.column_mut(j).iter_mut().zip(factors).for_each(|(a, factor)| *a *= factor);
            }),
            Self::Sparse(sparse) => sparse.scale_rows(factors),
        }
    }
}
