//! A node's block of A as the solvers see it: any operator, with its rows rescaled and its work
//! counted. The operator itself is never changed.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use faer::{MatMut, MatRef};

use super::matrix_free::MatrixFree;
use super::shifted::{Shift, Shifted};
use super::{Column, Columns, Dense, Operator, Panel, Sparse, Widening};
use crate::error::Error;
use crate::linalg::vector::{count_stored, divide, multiply, scale};
use crate::linalg::{Scratch, copy};

/// The share of nonzeros is estimated from this many columns.
const SAMPLE: usize = 32;
/// Columns that are copied at once, where they do not lie in place.
const COPIED: usize = 64;

pub struct Block<'a> {
    /// The operator as it was given, and with any shift of its columns.
    given: Arc<dyn Operator + 'a>,
    operator: Arc<dyn Operator + 'a>,
    /// Serves if the operator has no columns of its own.
    fallback: MatrixFree<'a>,
    /// Powers of two, so that applying and removing them rounds nothing; or zero, to leave a row out.
    row_factors: Option<Arc<[f64]>>,
    /// Entries read by products with vectors, multiply-adds in all products, the node's other
    /// multiply-adds, and the products with vectors.
    work: Arc<[AtomicU64; 4]>,
}

impl<'a> Block<'a> {
    pub fn new(operator: &'a dyn Operator) -> Self {
        let operator: Arc<dyn Operator + 'a> = Arc::new(operator);
        Self::of(operator.clone(), operator)
    }

    fn of(given: Arc<dyn Operator + 'a>, operator: Arc<dyn Operator + 'a>) -> Self {
        let fallback = MatrixFree::new(operator.clone());
        Self { given, operator, fallback, row_factors: None, work: Arc::default() }
    }

    /// The same columns without row factors, and with a count of work of their own.
    pub fn unscaled(&self) -> Self {
        Self::of(self.given.clone(), self.operator.clone())
    }

    /// Subtracts these multiples of a basis from the columns as they were given.
    pub fn set_shift(&mut self, shift: Shift) {
        self.operator = Arc::new(Shifted { given: self.given.clone(), shift });
        self.fallback.set_operator(self.operator.clone());
    }

    /// A block of columns that came from this one, scaled already. Its work counts as this one's.
    pub fn sibling<'b>(&self, operator: &'b dyn Operator) -> Block<'b> {
        Block { work: self.work.clone(), ..Block::new(operator) }
    }

    pub fn set_row_factors(&mut self, factors: Option<&[f64]>) {
        self.row_factors = factors.map(Arc::from);
    }

    pub fn apply_row_factors(&self, vector: &mut [f64]) {
        self.row_factors.as_ref().inspect(|factors| multiply(factors, vector));
    }

    pub(super) fn operator(&self) -> &dyn Operator {
        &*self.operator
    }

    /// The real matrix that is stored, without the row factors, and how it makes this block.
    pub fn base(&self) -> (Block<'_>, Widening) {
        let base = self.operator.columns().and_then(Columns::base);
        let (operator, widening) = base.unwrap_or((&*self.operator, Widening::NONE));
        (self.sibling(operator), widening)
    }

    pub(super) fn source(&self) -> &dyn Columns {
        self.operator.columns().unwrap_or(&self.fallback)
    }

    pub fn rows(&self) -> usize {
        self.operator.shape().0
    }

    pub fn columns(&self) -> usize {
        self.operator.shape().1
    }

    /// The number of entries that a pass over the block reads.
    pub fn stored(&self) -> usize {
        self.source().stored()
    }

    pub fn is_sparse(&self) -> bool {
        self.source().is_sparse()
    }

    /// Whether every entry is stored.
    pub fn is_dense(&self) -> bool {
        self.operator.columns().is_some_and(Columns::is_dense)
    }

    /// The time of a pass, in dense entries read.
    pub fn cost(&self) -> f64 {
        /// What a further vector adds to a pass over a dense matrix, which is then in the cache.
        const FURTHER: f64 = 0.15;
        let (base, Widening { width, .. }) = self.base();
        let each = if base.is_sparse() {
            Sparse::ENTRY_COST * width as f64
        } else {
            1.0 + FURTHER * (width - 1) as f64
        };
        each * self.stored() as f64
    }

    /// Of the stored entries, about the share that is not zero.
    pub fn nonzero_share(&self) -> f64 {
        if !self.is_dense() || self.stored() == 0 {
            return 1.0;
        }
        let (sample, mut nonzeros) =
            (Vec::from_iter((0..self.columns()).step_by(self.columns().div_ceil(SAMPLE))), 0);
        self.with_dense_columns(&sample, |_, column| {
            nonzeros += column.iter().filter(|a| **a != 0.0).count()
        });
        nonzeros as f64 / (sample.len() * self.rows()) as f64
    }

    /// Whether inner products of columns can be taken where the columns lie, or from sparse copies,
    /// which cost as little.
    pub fn has_columns_in_place(&self) -> bool {
        self.source().panel().is_some() || self.is_sparse()
    }

    /// The error of the first product that failed.
    pub fn failure(&self) -> Option<&Error> {
        self.fallback.failure()
    }

    /// The entries that products with vectors have read, and the multiply-adds in all products.
    pub fn work(&self) -> [u64; 2] {
        [0, 1].map(|kind| self.work[kind].load(Ordering::Relaxed))
    }

    /// All the node's counted arithmetic: its products, and what [`Block::count_arithmetic`] has added.
    pub fn flops(&self) -> u64 {
        2 * self.work[1..3].iter().map(|count| count.load(Ordering::Relaxed)).sum::<u64>()
    }

    /// Counts work of the node that is no product with A, such as a factorisation.
    pub fn count_arithmetic(&self, multiply_adds: usize) {
        self.work[2].fetch_add(multiply_adds as u64, Ordering::Relaxed);
    }

    /// How many vectors it or a sibling has been multiplied by, on all columns or on some.
    pub fn products(&self) -> u64 {
        self.work[3].load(Ordering::Relaxed)
    }

    /// Counts a product of `columns` average columns with `vectors` vectors.
    pub fn count_product(&self, columns: usize, vectors: usize) {
        self.work[3].fetch_add(vectors as u64, Ordering::Relaxed);
        self.count(columns, vectors);
    }

    /// Counts the like work in norms, copies and inner products of columns.
    pub fn count(&self, columns: usize, vectors: usize) {
        let entries = (self.stored() as f64 / self.columns().max(1) as f64 * columns as f64) as u64;
        self.work[0].fetch_add(entries, Ordering::Relaxed);
        let width = self.source().base().map_or(1, |(_, widening)| widening.width);
        self.work[1].fetch_add(entries * (vectors * width) as u64, Ordering::Relaxed);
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

    /// Aᵀ times each vector, as the columns of a matrix, in one pass over a dense A.
    pub fn transposed_times_each<'v>(
        &self,
        vectors: impl ExactSizeIterator<Item = &'v [f64]>,
    ) -> Dense<'static> {
        let width = vectors.len();
        let mut out = Dense::zeros(self.columns(), width);
        if !self.is_dense() || width == 0 {
            vectors.enumerate().for_each(|(k, y)| self.transposed_times(y, out.column_mut(k)));
            return out;
        }
        self.count_product(self.columns(), width);
        let mut stacked = Dense::zeros(self.rows(), width);
        for (k, y) in vectors.enumerate() {
            stacked.column_mut(k).copy_from_slice(y);
            self.row_factors.as_ref().inspect(|factors| multiply(factors, stacked.column_mut(k)));
        }
        let Some(Panel::Dense(dense)) = self.source().panel() else {
            let y = Vec::from_iter(stacked.view().row_iter().flat_map(|row| row.iter().copied()));
            let mut products = Scratch::new(self.columns() * width);
            self.source().dots_many(None, width, &y, &mut products);
            copy(MatRef::from_row_major_slice(&products, self.columns(), width), out.view_mut());
            return out;
        };
        // Memory that is read before it is first written faults twice, and stalls the other
        // threads.
        out.view_mut().fill(0.0);
        dense.add_products(None, &stacked, None, out.view_mut());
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
        self.row_factors.as_ref().inspect(|factors| divide(factors, out));
        self.source().add(chosen, weights, out);
        self.row_factors.as_ref().inspect(|factors| multiply(factors, out));
    }

    /// A copy of the chosen columns.
    pub fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let mut copy = self.unscaled_copy(chosen);
        self.row_factors.as_ref().inspect(|factors| copy.scale_rows(factors));
        copy
    }

    /// Each column of an operator takes a product.
    fn unscaled_copy(&self, chosen: &[usize]) -> Panel<'static> {
        if self.operator.columns().is_none() {
            self.count_product(self.columns(), chosen.len());
        }
        self.source().copy(chosen)
    }

    pub fn column(&self, j: usize) -> Column {
        let chosen = [j];
        let (panel, places) = self.locate(&chosen);
        let mut column = panel.column(places[0]);
        match (&mut column, &self.row_factors) {
            (_, None) => {}
            (Column::Dense(values), Some(factors)) => multiply(factors, &mut values.0),
            (Column::Sparse(entries), Some(factors)) => {
                entries.iter_mut().for_each(|(i, value)| *value *= factors[*i]);
            }
        }
        column
    }

    /// A panel that has the chosen columns without the row factors, and their places in it.
    fn locate<'c>(&self, chosen: &'c [usize]) -> (Panel<'_>, Cow<'c, [usize]>) {
        match self.source().panel() {
            Some(panel) => (panel, chosen.into()),
            None => (self.unscaled_copy(chosen), (0..chosen.len()).collect()),
        }
    }

    /// `out += A[:, left]ᵀ · other[:, right]`, for a block of the same height.
    pub fn add_products(&self, left: &[usize], other: &Block, right: &[usize], out: MatMut<f64>) {
        self.count(left.len(), if self.is_sparse() { 1 } else { right.len() });
        let (panel, left) = self.locate(left);
        if self.row_factors.is_none() && other.row_factors.is_none() {
            let (other, right) = other.locate(right);
            return panel.add_products(&left, &other, &right, out);
        }
        // The right columns are the fewer, so they take the factors of both sides.
        let mut copy = other.copy(right);
        self.row_factors.as_ref().inspect(|factors| copy.scale_rows(factors));
        panel.add_products(&left, &copy, &Vec::from_iter(0..right.len()), out);
    }

    /// Shows `visit` each chosen column with all its entries, and its position in the choice.
    pub fn with_dense_columns(&self, chosen: &[usize], mut visit: impl FnMut(usize, &[f64])) {
        if let (Some(Panel::Dense(dense)), None) = (self.source().panel(), &self.row_factors) {
            return chosen.iter().enumerate().for_each(|(k, &j)| visit(k, dense.column(j)));
        }
        let (rows, mut buffer) = (self.rows(), Vec::new());
        for (group, chosen) in chosen.chunks(COPIED).enumerate() {
            self.gather(chosen, &mut buffer);
            (0..chosen.len()).for_each(|k| visit(group * COPIED + k, &buffer[k * rows..][..rows]));
        }
    }

    /// The nonzeros of the chosen columns.
    pub fn pack(&self, chosen: &[usize]) -> Sparse<'static> {
        self.count(chosen.len(), 0);
        if let Some(Panel::Sparse(sparse)) = self.is_sparse().then(|| self.copy(chosen)) {
            return sparse;
        }
        let mut columns = Vec::new();
        self.with_dense_columns(chosen, |_, column| {
            columns.push(Vec::from_iter(
                column.iter().copied().enumerate().filter(|(_, a)| *a != 0.0),
            ));
        });
        Sparse::from_columns(self.rows(), columns.into_iter().map(Vec::into_iter))
    }

    /// The chosen columns as a dense matrix in `buffer`.
    pub fn gather<'b>(&self, chosen: &[usize], buffer: &'b mut Vec<f64>) -> MatRef<'b, f64> {
        let (panel, places) = self.locate(chosen);
        panel.gather(&places, buffer);
        if let Some(factors) = self.row_factors.as_ref().filter(|factors| !factors.is_empty()) {
            buffer.chunks_mut(factors.len()).for_each(|column| multiply(factors, column));
        }
        MatRef::from_column_major_slice(buffer, self.rows(), chosen.len())
    }

    /// `A·Aᵀ`, column by column, unless `is_overdue` says to stop first.
    pub fn row_gram(&self, is_overdue: &dyn Fn() -> bool) -> Option<Vec<f64>> {
        /// Columns between looks at the clock.
        const STRETCH: usize = 1024;
        let (rows, mut gram) = (self.rows(), Vec::new());
        self.count_arithmetic(self.stored() * rows.min(self.stored() / self.columns().max(1)));
        let mut sum = crate::linalg::matrix_in(&mut gram, rows, rows);
        for first in (0..self.columns()).step_by(STRETCH) {
            let columns = first..self.columns().min(first + STRETCH);
            match self.source().panel() {
                _ if is_overdue() => return None,
                Some(panel) => panel.add_row_gram(columns, sum.as_mut()),
                None => self
                    .source()
                    .copy(&Vec::from_iter(columns.clone()))
                    .add_row_gram(0..columns.len(), sum.as_mut()),
            }
        }
        for (i, &factor) in self.row_factors.iter().flat_map(|factors| factors.iter().enumerate()) {
            let column = &mut gram[i * rows..][..rows];
            self.row_factors.as_ref().inspect(|factors| multiply(factors, column));
            scale(factor, column);
        }
        Some(gram)
    }

    /// The rows' squared norms, estimated from every `stride`th column times its `factor`.
    pub fn squared_row_norms(&self, stride: usize, factor: impl Fn(usize) -> f64) -> Vec<f64> {
        let (sampled, mut squares) =
            (self.columns().div_ceil(stride), self.source().row_squares(stride, &factor));
        self.count(sampled, 1);
        scale(self.columns() as f64 / sampled.max(1) as f64, &mut squares);
        if let Some(factors) = &self.row_factors {
            multiply(factors, &mut squares);
            multiply(factors, &mut squares);
        }
        squares
    }

    /// With the rows times these further factors.
    pub fn squared_column_norms(&self, factors: Option<&[f64]>) -> Vec<f64> {
        self.count(self.columns(), 1);
        let mut both = factors.map(<[f64]>::to_vec);
        if let Some((both, own)) = both.as_mut().zip(self.row_factors.as_ref()) {
            multiply(own, both);
        }
        self.source().column_squares(both.as_deref().or(self.row_factors.as_deref()))
    }
}
