//! A node's block of A as the solvers see it.
//!
//! A [`Block`] wraps any operator, and never changes it. It adds three things:
//!
//! - Every function works whether or not the operator has [`Columns`].
//! - The rows may be scaled by *row factors*. In the formulas here, A includes them.
//! - The work is counted. Solvers decide by these counts and not by the clock, so runs are
//!   repeatable.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use faer::{MatMut, MatRef};

use super::matrix_free::MatrixFree;
use super::shifted::{Shift, Shifted};
use super::{Column, Columns, Dense, Operator, Panel, Sparse, Widening};
use crate::error::Error;
use crate::linalg::vector::{count_stored, divide, multiply, scale};
use crate::linalg::{Scratch, copy, matrix_in};

/// The share of nonzeros is estimated from at most this many columns, or rows of a tall block.
const SAMPLE: usize = 32;
/// A block is tall if it has this many rows for each column.
const TALL: usize = 64;
/// Columns that cannot be read in place are copied this many at a time.
const COPIED: usize = 64;

/// One block of A, with its row factors and its counts of work. A clone shares the counts, and the
/// error of any failed product, with the original.
#[derive(Clone)]
pub struct Block<'a> {
    /// The operator as it was given.
    given: Arc<dyn Operator + 'a>,
    /// The operator that is used: `given`, with any shift of its columns.
    operator: Arc<dyn Operator + 'a>,
    /// This supplies the columns if the operator has none of its own.
    fallback: MatrixFree<'a>,
    /// The factor that multiplies each row. It is either a power of two, so that applying and
    /// removing it rounds nothing, or zero, which leaves the row out.
    row_factors: Option<Arc<[f64]>>,
    /// The counts of work. The blocks that [`Block::sibling`] makes add to the same counts.
    work: Arc<Work>,
}

/// The work that a node has done.
#[derive(Default)]
struct Work {
    /// The stored entries that have been read.
    entries_read: AtomicU64,
    /// The multiply-adds with those entries.
    product_multiply_adds: AtomicU64,
    /// The multiply-adds in other work, such as factorisations.
    other_multiply_adds: AtomicU64,
    /// The vectors that have been multiplied.
    vectors: AtomicU64,
}

impl<'a> Block<'a> {
    pub fn new(operator: &'a dyn Operator) -> Self {
        let operator: Arc<dyn Operator + 'a> = Arc::new(operator);
        Self::of(operator.clone(), operator, None)
    }

    /// This rank's part of a [spread map](super::spread). Its products are collective, so every rank must
    /// take the same ones, and none may ask for a column on its own.
    pub fn spread(operator: Box<dyn Operator + 'a>, rank: usize) -> Self {
        let operator: Arc<dyn Operator + 'a> = operator.into();
        Self::of(operator.clone(), operator, Some(rank))
    }

    fn of(
        given: Arc<dyn Operator + 'a>,
        operator: Arc<dyn Operator + 'a>,
        spread_rank: Option<usize>,
    ) -> Self {
        let fallback = MatrixFree::new(operator.clone(), spread_rank);
        Self { given, operator, fallback, row_factors: None, work: Arc::default() }
    }

    /// The same columns without row factors, and with a count of work of their own.
    pub fn unscaled(&self) -> Self {
        Self::of(self.given.clone(), self.operator.clone(), self.fallback.spread_rank())
    }

    /// Makes the block A − U·K, where A is the operator as it was given and `shift` holds U and K.
    /// This replaces any earlier shift.
    pub fn set_shift(&mut self, shift: Shift) {
        self.operator = Arc::new(Shifted { given: self.given.clone(), shift });
        self.fallback.set_operator(self.operator.clone());
    }

    /// A block for an operator that is made from this block's columns. Its work is counted as this
    /// block's. It has no row factors, since copies of the columns include them.
    pub fn sibling<'b>(&self, operator: &'b dyn Operator) -> Block<'b> {
        Block { work: self.work.clone(), ..Block::new(operator) }
    }

    /// True if the block has neither row factors nor a shift.
    pub fn is_as_given(&self) -> bool {
        self.row_factors.is_none() && Arc::ptr_eq(&self.given, &self.operator)
    }

    pub fn row_factors(&self) -> Option<&[f64]> {
        self.row_factors.as_deref()
    }

    pub fn set_row_factors(&mut self, factors: Option<&[f64]>) {
        self.row_factors = factors.map(Arc::from);
    }

    /// Multiplies each entry of `vector` by the factor of its row.
    pub fn apply_row_factors(&self, vector: &mut [f64]) {
        if let Some(factors) = &self.row_factors {
            multiply(factors, vector);
        }
    }

    /// Multiplies each row of a copy of some columns by its factor.
    fn scale_rows_of(&self, copy: &mut Panel) {
        if let Some(factors) = &self.row_factors {
            copy.scale_rows(factors);
        }
    }

    /// The operator, without the row factors.
    pub(super) fn operator(&self) -> &dyn Operator {
        &*self.operator
    }

    /// The real matrix that is stored, without the row factors, and how it is widened to make this
    /// block.
    pub fn base(&self) -> (Block<'_>, Widening) {
        let base = self.operator.columns().and_then(Columns::base);
        let (operator, widening) = base.unwrap_or((&*self.operator, Widening::NONE));
        (self.sibling(operator), widening)
    }

    /// The operator's columns, without the row factors.
    pub(super) fn source(&self) -> &dyn Columns {
        self.operator.columns().unwrap_or(&self.fallback)
    }

    pub fn rows(&self) -> usize {
        let (rows, _) = self.operator.shape();
        rows
    }

    pub fn columns(&self) -> usize {
        let (_, columns) = self.operator.shape();
        columns
    }

    /// The number of entries that a product with all the columns reads.
    pub fn stored(&self) -> usize {
        self.source().stored()
    }

    /// True if only the nonzeros are stored.
    pub fn is_sparse(&self) -> bool {
        self.source().is_sparse()
    }

    /// True if every entry is stored. A widened or matrix-free block is neither dense nor sparse.
    pub fn is_dense(&self) -> bool {
        self.operator.columns().is_some_and(Columns::is_dense)
    }

    /// The time of a product, measured in entries of a dense matrix that could be read in that
    /// time.
    pub fn cost(&self) -> f64 {
        /// Each vector after the first adds this share to the time of a dense product. It is small
        /// because the entries are then in the cache.
        const EXTRA_VECTOR_COST: f64 = 0.15;
        let (base, Widening { width, .. }) = self.base();
        let cost_per_entry = if base.is_sparse() {
            Sparse::ENTRY_COST * width as f64
        } else {
            1.0 + EXTRA_VECTOR_COST * (width - 1) as f64
        };
        cost_per_entry * self.stored() as f64
    }

    /// An estimate of the share of a dense block's entries that are not zero. It is 1 for any other
    /// block.
    pub fn nonzero_share(&self) -> f64 {
        if !self.is_dense() || self.stored() == 0 {
            return 1.0;
        }
        // A sample of the columns of a tall block would be a copy of much of it.
        let is_tall = self.rows() >= TALL * self.columns().max(SAMPLE);
        if let Some(rows) = self.source().rows().filter(|_| is_tall) {
            let mut sample = Dense::zeros(SAMPLE, self.columns());
            for k in 0..SAMPLE {
                rows.copy_rows(k * (self.rows() / SAMPLE), sample.view_mut().subrows_mut(k, 1));
            }
            let nonzeros = sample.values_mut().iter().filter(|a| **a != 0.0).count();
            return nonzeros as f64 / sample.stored() as f64;
        }
        let spacing = self.columns().div_ceil(SAMPLE);
        let sample = Vec::from_iter((0..self.columns()).step_by(spacing));
        let mut nonzeros = 0;
        self.with_dense_columns(&sample, |_, column| {
            nonzeros += column.iter().filter(|a| **a != 0.0).count()
        });
        nonzeros as f64 / (sample.len() * self.rows()) as f64
    }

    /// True if inner products of columns need no dense copy of them. That holds if the block is
    /// stored column by column, or is sparse, since sparse copies are cheap.
    pub fn has_columns_in_place(&self) -> bool {
        self.source().panel().is_some() || self.is_sparse()
    }

    /// True if [the entries are stored column by column](Columns::has_contiguous_columns).
    pub fn has_contiguous_columns(&self) -> bool {
        self.operator.columns().is_some_and(Columns::has_contiguous_columns)
    }

    /// The error of the first product that failed.
    pub fn failure(&self) -> Option<&Error> {
        self.fallback.failure()
    }

    /// The number of stored entries that the block and its siblings have read.
    pub fn entries_read(&self) -> u64 {
        self.work.entries_read.load(Ordering::Relaxed)
    }

    /// The number of multiply-adds that the block and its siblings have done with their entries.
    pub fn product_multiply_adds(&self) -> u64 {
        self.work.product_multiply_adds.load(Ordering::Relaxed)
    }

    /// All the node's counted arithmetic: its products, and what [`Block::count_arithmetic`] has
    /// added.
    pub fn flops(&self) -> u64 {
        let other = self.work.other_multiply_adds.load(Ordering::Relaxed);
        2 * (self.product_multiply_adds() + other)
    }

    /// Counts work of the node that is not a product with A, such as a factorisation.
    pub fn count_arithmetic(&self, multiply_adds: usize) {
        self.work.other_multiply_adds.fetch_add(multiply_adds as u64, Ordering::Relaxed);
    }

    /// The number of vectors that the block and its siblings have multiplied, by all columns or by
    /// some.
    pub fn products(&self) -> u64 {
        self.work.vectors.load(Ordering::Relaxed)
    }

    /// Counts a product of `columns` columns with `vectors` vectors.
    pub fn count_product(&self, columns: usize, vectors: usize) {
        self.work.vectors.fetch_add(vectors as u64, Ordering::Relaxed);
        self.count(columns, vectors);
    }

    /// Counts the work of reading `columns` columns of average length, and of multiplying them by
    /// `vectors` vectors. Norms, copies and inner products of columns call this directly, since
    /// they do not add to [`Block::products`].
    pub fn count(&self, columns: usize, vectors: usize) {
        let entries_per_column = self.stored() as f64 / self.columns().max(1) as f64;
        let entries = (entries_per_column * columns as f64) as u64;
        let width = self.source().base().map_or(1, |(_, widening)| widening.width);
        let multiply_adds = entries * (vectors * width) as u64;
        self.work.entries_read.fetch_add(entries, Ordering::Relaxed);
        self.work.product_multiply_adds.fetch_add(multiply_adds, Ordering::Relaxed);
    }

    /// `out = A·x`.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        assert_eq!(x.len(), self.columns());
        assert_eq!(out.len(), self.rows());
        self.count_product(count_stored(x), 1);
        self.source().combine(None, x, out);
        self.apply_row_factors(out);
    }

    /// `out = Aᵀ·y`.
    pub fn transposed_times(&self, y: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.columns());
        self.column_dots(None, y, out);
    }

    /// The matrix whose columns are Aᵀ times each of the vectors. A dense A is read only once for
    /// them all.
    pub fn transposed_times_each<'v>(
        &self,
        vectors: impl ExactSizeIterator<Item = &'v [f64]>,
    ) -> Dense<'static> {
        let width = vectors.len();
        let mut out = Dense::zeros(self.columns(), width);
        if !self.is_dense() || width == 0 {
            for (k, y) in vectors.enumerate() {
                self.transposed_times(y, out.column_mut(k));
            }
            return out;
        }
        self.count_product(self.columns(), width);
        let mut stacked = Dense::zeros(self.rows(), width);
        for (k, y) in vectors.enumerate() {
            stacked.column_mut(k).copy_from_slice(y);
            self.apply_row_factors(stacked.column_mut(k));
        }
        if let Some(Panel::Dense(dense)) = self.source().panel() {
            // `out` is zero already. But fresh memory that is read before it is first written
            // causes two page faults, and the second stalls the other threads.
            out.view_mut().fill(0.0);
            dense.add_products(None, &stacked, None, out.view_mut());
        } else {
            let interleaved =
                Vec::from_iter(stacked.view().row_iter().flat_map(|row| row.iter().copied()));
            let mut products = Scratch::new(self.columns() * width);
            self.source().dots_many(None, width, &interleaved, &mut products);
            copy(MatRef::from_row_major_slice(&products, self.columns(), width), out.view_mut());
        }
        out
    }

    /// `out = A[:, chosen]ᵀ·y`. `None` chooses every column.
    pub fn column_dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        assert_eq!(y.len(), self.rows());
        self.count_product(out.len(), 1);
        let Some(factors) = &self.row_factors else { return self.source().dots(chosen, y, out) };
        let mut scaled = Scratch::copy_of(y);
        multiply(factors, &mut scaled);
        self.source().dots(chosen, &scaled, out);
    }

    /// `out += A[:, chosen]·weights`. `None` chooses every column.
    pub fn add_columns(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.rows());
        self.count_product(count_stored(weights), 1);
        // The factors are powers of two, so removing them from `out` and then applying them to the
        // sum is exact, and needs no second vector.
        if let Some(factors) = &self.row_factors {
            divide(factors, out);
        }
        self.source().add(chosen, weights, out);
        self.apply_row_factors(out);
    }

    /// A copy of the chosen columns.
    pub fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let mut copy = self.unscaled_copy(chosen);
        self.scale_rows_of(&mut copy);
        copy
    }

    /// A copy of the chosen columns without the row factors.
    fn unscaled_copy(&self, chosen: &[usize]) -> Panel<'static> {
        // Each column of a matrix-free operator takes a whole product.
        if self.operator.columns().is_none() {
            self.count_product(self.columns(), chosen.len());
        }
        self.source().copy(chosen)
    }

    /// True if [`Block::copy_rows`] is possible.
    pub fn has_rows(&self) -> bool {
        self.row_factors.is_none() && self.source().rows().is_some()
    }

    /// Fills a column-major matrix with the rows from `first` on. The caller counts this work.
    pub fn copy_rows(&self, first: usize, out: MatMut<f64>) {
        self.source().rows().expect("the block has rows").copy_rows(first, out);
    }

    /// A copy of column `j`.
    pub fn column(&self, j: usize) -> Column {
        let chosen = [j];
        let (panel, positions) = self.locate(&chosen);
        let mut column = panel.column(positions[0]);
        if let Some(factors) = &self.row_factors {
            column.scale_rows(factors);
        }
        column
    }

    /// A panel that holds the chosen columns without the row factors, and their positions in it. It
    /// is the block's own storage if possible, and otherwise a copy.
    fn locate<'c>(&self, chosen: &'c [usize]) -> (Panel<'_>, Cow<'c, [usize]>) {
        match self.source().panel() {
            Some(panel) => (panel, chosen.into()),
            None => (self.unscaled_copy(chosen), (0..chosen.len()).collect()),
        }
    }

    /// `out += A[:, left]ᵀ · other[:, right]`, for a block of the same height.
    pub fn add_products(&self, left: &[usize], other: &Block, right: &[usize], out: MatMut<f64>) {
        // Two sparse columns have few rows in common, so all the right columns count as one vector.
        let vectors = if self.is_sparse() { 1 } else { right.len() };
        self.count(left.len(), vectors);
        let (panel, left) = self.locate(left);
        if self.row_factors.is_none() && other.row_factors.is_none() {
            let (other, right) = other.locate(right);
            return panel.add_products(&left, &other, &right, out);
        }
        // Callers have fewer columns on the right, so those are copied, and the copy is multiplied
        // by the row factors of both blocks.
        let mut copy = other.copy(right);
        self.scale_rows_of(&mut copy);
        panel.add_products(&left, &copy, &Vec::from_iter(0..right.len()), out);
    }

    /// Calls `visit` for each chosen column, with its position in the choice and all its entries.
    pub fn with_dense_columns(&self, chosen: &[usize], mut visit: impl FnMut(usize, &[f64])) {
        if self.row_factors.is_none()
            && let Some(Panel::Dense(dense)) = self.source().panel()
        {
            for (k, &j) in chosen.iter().enumerate() {
                visit(k, dense.column(j));
            }
            return;
        }
        let rows = self.rows();
        let mut buffer = Vec::new();
        for (batch, chosen) in chosen.chunks(COPIED).enumerate() {
            self.gather(chosen, &mut buffer);
            for k in 0..chosen.len() {
                visit(batch * COPIED + k, &buffer[k * rows..][..rows]);
            }
        }
    }

    /// A sparse copy of the chosen columns, whatever the kind of block.
    pub fn pack(&self, chosen: &[usize]) -> Sparse<'static> {
        self.count(chosen.len(), 0);
        if self.is_sparse()
            && let Panel::Sparse(sparse) = self.copy(chosen)
        {
            return sparse;
        }
        let mut columns = Vec::new();
        self.with_dense_columns(chosen, |_, column| {
            let nonzeros = column.iter().copied().enumerate().filter(|(_, a)| *a != 0.0);
            columns.push(Vec::from_iter(nonzeros));
        });
        Sparse::from_columns(self.rows(), columns.into_iter().map(Vec::into_iter))
    }

    /// Copies the chosen columns into `buffer`, and returns them as a dense matrix.
    pub fn gather<'b>(&self, chosen: &[usize], buffer: &'b mut Vec<f64>) -> MatRef<'b, f64> {
        let rows = self.rows();
        let (panel, positions) = self.locate(chosen);
        panel.gather(&positions, buffer);
        for k in 0..chosen.len() {
            self.apply_row_factors(&mut buffer[k * rows..][..rows]);
        }
        MatRef::from_column_major_slice(buffer, rows, chosen.len())
    }

    /// The matrix A·Aᵀ in column-major order, or `None` if `is_overdue` asks to stop before it is
    /// done.
    pub fn row_gram(&self, is_overdue: &dyn Fn() -> bool) -> Option<Vec<f64>> {
        /// This many columns are added between two calls of `is_overdue`.
        const BATCH: usize = 1024;
        let rows = self.rows();
        let entries_per_column = rows.min(self.stored() / self.columns().max(1));
        self.count_arithmetic(self.stored() * entries_per_column);
        let mut gram = Vec::new();
        let mut sum = matrix_in(&mut gram, rows, rows);
        for first in (0..self.columns()).step_by(BATCH) {
            if is_overdue() {
                return None;
            }
            let columns = first..self.columns().min(first + BATCH);
            if let Some(panel) = self.source().panel() {
                panel.add_row_gram(columns, sum.as_mut());
            } else {
                let chosen = Vec::from_iter(columns);
                self.source().copy(&chosen).add_row_gram(0..chosen.len(), sum.as_mut());
            }
        }
        // The row factors scale both the rows and the columns of the result.
        if let Some(factors) = &self.row_factors {
            for (i, &factor) in factors.iter().enumerate() {
                let column = &mut gram[i * rows..][..rows];
                multiply(factors, column);
                scale(factor, column);
            }
        }
        Some(gram)
    }

    /// The squared norm of each row, with column j multiplied by `factor(j)`. It is estimated from
    /// the columns whose indices are multiples of `stride`.
    pub fn squared_row_norms(&self, stride: usize, factor: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut squares = self.source().row_squares(stride, &factor);
        let sampled = self.columns().div_ceil(stride);
        self.count(sampled, 1);
        scale(self.columns() as f64 / sampled.max(1) as f64, &mut squares);
        // The norms are squared, so each row's factor is applied twice.
        self.apply_row_factors(&mut squares);
        self.apply_row_factors(&mut squares);
        squares
    }

    /// The squared norm of each column, with the rows multiplied by `factors` as well as by their
    /// own.
    pub fn squared_column_norms(&self, factors: Option<&[f64]>) -> Vec<f64> {
        self.count(self.columns(), 1);
        let Some(factors) = factors else {
            return self.source().column_squares(self.row_factors.as_deref());
        };
        let mut combined = factors.to_vec();
        self.apply_row_factors(&mut combined);
        self.source().column_squares(Some(&combined))
    }
}
