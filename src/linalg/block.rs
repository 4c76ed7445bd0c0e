//! A block of A, dense or sparse, and the products that the solvers need of it.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use faer::{MatMut, MatRef};

use super::dense::Dense;
use super::sparse::Sparse;
use super::vector::{count_stored, squared_norm};
use super::{add_product, matrix_in, threads};

#[derive(Clone)]
pub enum Storage {
    Dense(Dense),
    Sparse(Sparse),
}

pub struct Block {
    storage: Storage,
    /// Entries read by products with vectors, and multiply-adds in all products.
    work: [AtomicU64; 2],
}

thread_local! {
    static BUFFERS: Cell<[Vec<f64>; 2]> = Cell::default();
}

impl From<Storage> for Block {
    fn from(storage: Storage) -> Self {
        Self { storage, work: Default::default() }
    }
}

impl Clone for Block {
    fn clone(&self) -> Self {
        self.storage.clone().into()
    }
}

impl Block {
    pub fn storage(&self) -> &Storage {
        &self.storage
    }

    pub fn rows(&self) -> usize {
        match &self.storage {
            Storage::Dense(dense) => dense.rows(),
            Storage::Sparse(sparse) => sparse.rows(),
        }
    }

    pub fn columns(&self) -> usize {
        match &self.storage {
            Storage::Dense(dense) => dense.columns(),
            Storage::Sparse(sparse) => sparse.columns(),
        }
    }

    /// The number of entries that a pass over the block reads.
    pub fn stored(&self) -> usize {
        match &self.storage {
            Storage::Dense(dense) => dense.rows() * dense.columns(),
            Storage::Sparse(sparse) => sparse.stored(),
        }
    }

    /// The entries that products with vectors have read, and the multiply-adds in all products.
    pub fn work(&self) -> [u64; 2] {
        self.work.each_ref().map(|count| count.load(Ordering::Relaxed))
    }

    /// Counts a product of `columns` average columns with `vectors` vectors. Returns its entries.
    fn count(&self, columns: usize, vectors: usize) -> usize {
        let entries =
            (self.stored() as f64 / self.columns().max(1) as f64 * columns as f64) as usize;
        self.work[0].fetch_add(entries as u64, Ordering::Relaxed);
        self.work[1].fetch_add((entries * vectors) as u64, Ordering::Relaxed);
        entries
    }

    /// `out = A·x`.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        assert_eq!(x.len(), self.columns());
        out.fill(0.0);
        self.add_columns(None, x, out);
    }

    /// `out = Aᵀ·y`.
    pub fn transposed_times(&self, y: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.columns());
        self.column_dots(None, y, out);
    }

    /// Aᵀ times each vector, as the columns of a matrix, in one pass over A.
    pub fn transposed_times_each<'a>(
        &self,
        vectors: impl ExactSizeIterator<Item = &'a [f64]>,
    ) -> Dense {
        let mut out = Dense::zeros(self.columns(), vectors.len());
        let Storage::Dense(dense) = &self.storage else {
            vectors.enumerate().for_each(|(k, y)| self.transposed_times(y, out.column_mut(k)));
            return out;
        };
        let mut stacked = Dense::zeros(self.rows(), vectors.len());
        vectors.enumerate().for_each(|(k, y)| stacked.column_mut(k).copy_from_slice(y));
        // Memory that is read before it is first written faults twice, and stalls the other
        // threads.
        out.view_mut().fill(0.0);
        self.count(self.columns(), stacked.columns());
        dense.add_products(None, &stacked, None, out.view_mut());
        out
    }

    /// `out = A[:, chosen]ᵀ·y`. `None` chooses every column.
    pub fn column_dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        assert_eq!(y.len(), self.rows());
        let work = self.count(out.len(), 1);
        let share = ((out.len() << 17) / work.max(1) + 1).next_multiple_of(8);
        threads::for_each(work, out.chunks_mut(share).enumerate(), |(piece, out)| {
            match &self.storage {
                Storage::Dense(dense) => dense.column_dots(chosen, piece * share, y, out),
                Storage::Sparse(sparse) => sparse.column_dots(chosen, piece * share, y, out),
            }
        });
    }

    /// `out += A[:, chosen]·weights`. `None` chooses every column.
    pub fn add_columns(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.rows());
        let work = self.count(count_stored(weights), 1);
        match &self.storage {
            Storage::Dense(dense) => dense.add_columns(chosen, weights, work, out),
            Storage::Sparse(sparse) => sparse.add_columns(chosen, weights, out),
        }
    }

    /// `out += A[:, left]ᵀ · other[:, right]`, for a block of the same kind and height.
    pub fn add_products(&self, left: &[usize], other: &Self, right: &[usize], out: MatMut<f64>) {
        // The entries of short columns are too few to repay summing a register for each product.
        const LONG: usize = 64;
        match (&self.storage, &other.storage) {
            (Storage::Sparse(own), Storage::Sparse(other)) => {
                self.count(left.len(), 1);
                own.add_products(left, other, right, out);
            }
            (Storage::Dense(own), Storage::Dense(dense)) => {
                self.count(left.len(), right.len());
                if own.rows() >= LONG {
                    return own.add_products(Some(left), dense, Some(right), out);
                }
                let [mut first, mut second] = BUFFERS.take();
                add_product(
                    out,
                    1.0,
                    self.gather(left, &mut first).transpose(),
                    other.gather(right, &mut second),
                );
                BUFFERS.set([first, second]);
            }
            _ => unreachable!("the blocks of one matrix are of one kind"),
        }
    }

    /// The chosen columns as a dense matrix in `buffer`.
    pub fn gather<'a>(&self, columns: &[usize], buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        buffer.clear();
        for &j in columns {
            match &self.storage {
                Storage::Dense(dense) => buffer.extend_from_slice(dense.column(j)),
                Storage::Sparse(sparse) => {
                    let start = buffer.len();
                    buffer.resize(start + self.rows(), 0.0);
                    sparse.column(j).for_each(|(i, value)| buffer[start + i] = value);
                }
            }
        }
        MatRef::from_column_major_slice(buffer, self.rows(), columns.len())
    }

    /// `A·Aᵀ`, column by column.
    pub fn row_gram(&self) -> Vec<f64> {
        let mut entries = Vec::new();
        let mut gram = matrix_in(&mut entries, self.rows(), self.rows());
        match &self.storage {
            Storage::Dense(dense) => add_product(gram, 1.0, dense.view(), dense.view().transpose()),
            Storage::Sparse(sparse) => (0..self.columns()).for_each(|j| {
                sparse
                    .column(j)
                    .for_each(|(k, b)| sparse.column(j).for_each(|(i, a)| gram[(i, k)] += a * b));
            }),
        }
        entries
    }

    /// Appends a column to a message: its values or, if sparse, pairs of a row and a value.
    pub fn pack(&self, j: usize, message: &mut Vec<f64>) {
        match &self.storage {
            Storage::Dense(dense) => message.extend_from_slice(dense.column(j)),
            Storage::Sparse(sparse) => {
                message.extend(sparse.column(j).flat_map(|(i, value)| [i as f64, value]))
            }
        }
    }

    /// A block of the same kind and height as this one, from packed columns.
    pub fn unpack(&self, columns: &[impl AsRef<[f64]>]) -> Self {
        let columns = columns.iter().map(AsRef::as_ref);
        Self::from(match &self.storage {
            Storage::Dense(_) => {
                let mut dense = Dense::zeros(self.rows(), columns.len());
                columns
                    .enumerate()
                    .for_each(|(j, column)| dense.column_mut(j).copy_from_slice(column));
                Storage::Dense(dense)
            }
            Storage::Sparse(_) => {
                let entries = columns
                    .map(|column| column.chunks(2).map(|entry| (entry[0] as usize, entry[1])));
                Storage::Sparse(Sparse::from_columns(self.rows(), entries))
            }
        })
    }

    /// The rows' squared norms, estimated from every `stride`th column times its `factor`.
    pub fn squared_row_norms(&self, stride: usize, factor: impl Fn(usize) -> f64) -> Vec<f64> {
        let (sample, mut norms) = ((0..self.columns()).step_by(stride), vec![0.0; self.rows()]);
        let weight = self.columns() as f64 / sample.len().max(1) as f64;
        self.count(sample.len(), 1);
        sample.for_each(|j| match &self.storage {
            Storage::Dense(dense) => {
                super::vector::add_squares(factor(j), dense.column(j), &mut norms)
            }
            Storage::Sparse(sparse) => {
                sparse.column(j).for_each(|(i, a)| norms[i] += (factor(j) * a).powi(2))
            }
        });
        super::vector::scale(weight, &mut norms);
        norms
    }

    pub fn squared_column_norms(&self) -> Vec<f64> {
        self.count(self.columns(), 1);
        let energy = |j| match &self.storage {
            Storage::Dense(dense) => squared_norm(dense.column(j)),
            Storage::Sparse(sparse) => sparse.column(j).map(|(_, a)| a * a).sum(),
        };
        (0..self.columns()).map(energy).collect()
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        self.count(self.columns(), 1);
        match &mut self.storage {
            Storage::Dense(dense) => (0..dense.columns()).for_each(|j| {
                dense.column_mut(j).iter_mut().zip(factors).for_each(|(a, factor)| *a *= factor);
            }),
            Storage::Sparse(sparse) => sparse.scale_rows(factors),
        }
    }
}
