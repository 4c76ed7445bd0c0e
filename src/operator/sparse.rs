//! A sparse matrix in compressed sparse column (CSC) form, and a builder for one.

use std::borrow::Cow;
use std::ops::Range;

use faer::MatMut;

use super::{
    Columns, Operator, Panel, Products, Region, Rows, contiguous_columns, products_by_columns,
};
use crate::linalg::many::nonzero_rows;
use crate::linalg::threads;
use crate::linalg::vector::largest_at;

/// A sparse matrix, which may borrow its arrays.
pub struct Sparse<'a> {
    rows: usize,
    /// Column j has the entries `starts[j]..starts[j + 1]` of `indices` and `values`. The first
    /// start is not 0 if this is a slice of another matrix.
    starts: Cow<'a, [usize]>,
    /// The row of each entry. The rows increase within each column.
    indices: Cow<'a, [u32]>,
    values: Cow<'a, [f64]>,
}

/// Builds a [`Sparse`] from entries in any order, in no more memory than the result.
///
/// It needs two passes over the entries. Pass each to [`add`](Self::add) to be counted, call
/// [`allocate`](Self::allocate), pass each to `add` again to be stored, and call
/// [`finish`](Self::finish).
pub struct SparseBuilder {
    rows: usize,
    /// During the first pass, `starts[j + 1]` counts the entries of column j.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    /// Where the next entry of each column goes. It is empty during the first pass.
    next: Vec<usize>,
}

impl SparseBuilder {
    pub fn new(rows: usize, columns: usize) -> Self {
        let starts = vec![0; columns + 1];
        Self { rows, starts, indices: Vec::new(), values: Vec::new(), next: Vec::new() }
    }

    /// Counts the entry in row i and column j in the first pass, and stores it in the second.
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        match self.next.get_mut(j) {
            None => self.starts[j + 1] += 1,
            Some(next) => {
                self.indices[*next] = i as u32;
                self.values[*next] = value;
                *next += 1;
            }
        }
    }

    /// Ends the first pass, and makes room for the entries that it counted.
    pub fn allocate(&mut self) {
        for j in 1..self.starts.len() {
            self.starts[j] += self.starts[j - 1];
        }
        let stored = self.starts[self.starts.len() - 1];
        self.indices = vec![0; stored];
        self.values = vec![0.0; stored];
        self.next = self.starts.clone();
    }

    /// Ends the second pass. It sorts each column, and adds up repeated entries as SciPy and MATLAB
    /// do.
    pub fn finish(mut self) -> Sparse<'static> {
        let columns = self.starts.len() - 1;
        let mut column = Vec::new();
        let mut kept = 0;
        for j in 0..columns {
            let span = self.starts[j]..self.starts[j + 1];
            column.clear();
            column.extend(span.map(|k| (self.indices[k], self.values[k])));
            column.sort_by_key(|&(row, _)| row);
            // The column moves towards the front, into the room that merging earlier repeats has
            // freed.
            self.starts[j] = kept;
            for repeats in column.chunk_by(|(row, _), (next_row, _)| row == next_row) {
                let (row, _) = repeats[0];
                self.indices[kept] = row;
                self.values[kept] = repeats.iter().map(|(_, value)| value).sum();
                kept += 1;
            }
        }
        self.starts[columns] = kept;
        self.indices.truncate(kept);
        self.values.truncate(kept);
        self.into_matrix()
    }

    /// The matrix with its entries in the order in which they were stored.
    fn into_matrix(self) -> Sparse<'static> {
        let Self { rows, starts, indices, values, .. } = self;
        Sparse { rows, starts: starts.into(), indices: indices.into(), values: values.into() }
    }

    /// A builder that has made both passes. Each call of `entries` must yield the same triples of a
    /// row, a column and a value.
    pub fn filled<I>(rows: usize, columns: usize, entries: impl Fn() -> I) -> Self
    where
        I: Iterator<Item = (usize, usize, f64)>,
    {
        let mut builder = Self::new(rows, columns);
        entries().for_each(|(i, j, value)| builder.add(i, j, value));
        builder.allocate();
        entries().for_each(|(i, j, value)| builder.add(i, j, value));
        builder
    }
}

impl<'a> Sparse<'a> {
    /// In a product, one stored entry takes as much time as this many entries of a dense matrix.
    pub const ENTRY_COST: f64 = 2.5;

    /// A matrix that borrows the caller's starts and values. Only the row indices are copied, into
    /// 32 bits each.
    pub fn borrowed(
        rows: usize,
        starts: &'a [usize],
        indices: &[usize],
        values: &'a [f64],
    ) -> Self {
        let indices = indices.iter().map(|&i| i as u32).collect();
        Self { rows, starts: starts.into(), indices, values: values.into() }
    }

    /// A matrix that borrows all three of the caller's arrays.
    pub fn view(rows: usize, starts: &'a [usize], indices: &'a [u32], values: &'a [f64]) -> Self {
        Self { rows, starts: starts.into(), indices: indices.into(), values: values.into() }
    }

    /// The matrix with these columns. Each yields pairs of a row and a value, by increasing row.
    pub fn from_columns(
        rows: usize,
        columns: impl Iterator<Item = impl Iterator<Item = (usize, f64)>>,
    ) -> Self {
        let mut builder = SparseBuilder::new(rows, 0);
        for column in columns {
            for (i, value) in column {
                builder.indices.push(i as u32);
                builder.values.push(value);
            }
            builder.starts.push(builder.values.len());
        }
        builder.into_matrix()
    }

    /// Where the entries of column `j` lie in `indices` and `values`.
    #[inline]
    fn span(&self, j: usize) -> Range<usize> {
        self.starts[j]..self.starts[j + 1]
    }

    fn column_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// About how many entries a column stores.
    fn entries_per_column(&self) -> usize {
        self.stored().div_ceil(self.starts.len())
    }

    /// The stored entries of column `j`, as pairs of a row and a value.
    #[inline]
    pub fn column(&self, j: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let span = self.span(j);
        let entries = self.indices[span.clone()].iter().zip(&self.values[span]);
        entries.map(|(&i, &value)| (i as usize, value))
    }

    /// The stored entries of column `j` within some rows, which count from the first of those.
    pub(super) fn column_within(
        &self,
        j: usize,
        rows: Range<usize>,
    ) -> impl Iterator<Item = (usize, f64)> {
        let span = self.span(j);
        let indices = &self.indices[span.clone()];
        let position = |row: usize| span.start + indices.partition_point(|&i| (i as usize) < row);
        let within = position(rows.start)..position(rows.end);
        within.map(move |k| (self.indices[k] as usize - rows.start, self.values[k]))
    }

    /// The `k`th column of a choice.
    #[inline]
    pub(super) fn chosen_column(
        &self,
        chosen: Option<&[usize]>,
        k: usize,
    ) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.column(chosen.map_or(k, |chosen| chosen[k]))
    }

    /// A view of these columns, with nothing copied.
    fn slice(&self, columns: &Range<usize>) -> Sparse<'_> {
        Sparse {
            rows: self.rows,
            starts: self.starts[columns.start..=columns.end].into(),
            indices: self.indices[..].into(),
            values: self.values[..].into(),
        }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`. The time is proportional to the number of pairs
    /// of entries that share a row.
    pub fn add_products(
        &self,
        left: &[usize],
        other: &Sparse,
        right: &[usize],
        mut out: MatMut<f64>,
    ) {
        // Column i of `by_rows` is row i of `other[:, right]`.
        let transposed_entries = |(k, &j)| other.column(j).map(move |(i, value)| (k, i, value));
        let entries = || right.iter().enumerate().flat_map(transposed_entries);
        let by_rows = SparseBuilder::filled(right.len(), self.rows, entries).into_matrix();
        for (position, &j) in left.iter().enumerate() {
            for (i, a) in self.column(j) {
                by_rows.column(i).for_each(|(k, b)| out[(position, k)] += a * b);
            }
        }
    }

    /// Multiplies each row by its factor. Borrowed values are copied first.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        for (value, &i) in self.values.to_mut().iter_mut().zip(self.indices.iter()) {
            *value *= factors[i as usize];
        }
    }
}

impl Operator for Sparse<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.column_count())
    }

    products_by_columns!();
}

impl Products for Sparse<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let work = self.entries_per_column() * out.len();
        threads::for_each_run(work, out, |first, out| {
            for (k, out) in (first..).zip(out) {
                let column = self.chosen_column(chosen, k);
                *out = column.fold(0.0, |sum, (i, a)| sum + a * y[i]);
            }
        });
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.chosen_column(chosen, k).for_each(|(i, a)| out[i] += weight * a);
        }
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        /// The number of columns that a thread takes at once.
        const PIECE: usize = 1024;
        let work = self.entries_per_column() * out.len();
        threads::for_each(work, out.chunks_mut(PIECE * width).enumerate(), |(piece, out)| {
            out.fill(0.0);
            for (k, out) in (piece * PIECE..).zip(out.chunks_mut(width)) {
                for (i, a) in self.chosen_column(chosen, k) {
                    add_short(a, &y[i * width..][..width], out);
                }
            }
        });
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        for (k, weights) in nonzero_rows(weights, width) {
            for (i, a) in self.chosen_column(chosen, k) {
                add_short(a, weights, &mut out[i * width..][..width]);
            }
        }
    }
}

impl Rows for Sparse<'_> {
    fn copy_rows(&self, first: usize, out: MatMut<f64>) {
        for (j, out) in contiguous_columns(out).enumerate() {
            out.fill(0.0);
            self.column_within(j, first..first + out.len()).for_each(|(i, value)| out[i] = value);
        }
    }
}

impl Columns for Sparse<'_> {
    fn stored(&self) -> usize {
        self.starts[self.starts.len() - 1] - self.starts[0]
    }

    fn panel(&self) -> Option<Panel<'_>> {
        Some(Panel::Sparse(self.slice(&(0..self.column_count()))))
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let spans = || chosen.iter().map(|&j| self.span(j));
        let mut copy = SparseBuilder::new(self.rows, 0);
        let stored = spans().map(|span| span.len()).sum();
        copy.indices.reserve_exact(stored);
        copy.values.reserve_exact(stored);
        for span in spans() {
            copy.indices.extend_from_slice(&self.indices[span.clone()]);
            copy.values.extend_from_slice(&self.values[span]);
            copy.starts.push(copy.values.len());
        }
        Panel::Sparse(copy.into_matrix())
    }

    fn rows(&self) -> Option<&dyn Rows> {
        Some(self)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        for j in (0..self.column_count()).step_by(stride) {
            let factor = factor(j);
            self.column(j).for_each(|(i, a)| sums[i] += (factor * a).powi(2));
        }
        sums
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let square = |(i, a): (usize, f64)| (a * factors.map_or(1.0, |factors| factors[i])).powi(2);
        (0..self.column_count()).map(|j| self.column(j).map(square).sum()).collect()
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        let first = self.starts[0];
        let k = first + largest_at(&self.values[first..][..self.stored()])?;
        let j = self.starts.partition_point(|&start| start <= k) - 1;
        Some((self.indices[k] as usize, j, self.values[k]))
    }

    fn part(&self, Region { rows, columns }: &Region) -> Option<Box<dyn Operator + '_>> {
        if rows.len() == self.rows {
            return Some(Box::new(self.slice(columns)));
        }
        let column_within_rows = |j| {
            let entries = self.column(j).filter(|(i, _)| rows.contains(i));
            entries.map(|(i, value)| (i - rows.start, value))
        };
        Some(Box::new(Sparse::from_columns(rows.len(), columns.clone().map(column_within_rows))))
    }
}

/// `y += a·x`, for short vectors. Most often they are the two parts of a complex number, so that
/// case has no loop.
#[inline(always)]
fn add_short(a: f64, x: &[f64], y: &mut [f64]) {
    match (x, y) {
        (&[x_real, x_imaginary], [y_real, y_imaginary]) => {
            *y_real += a * x_real;
            *y_imaginary += a * x_imaginary;
        }
        (x, y) => y.iter_mut().zip(x).for_each(|(y, x)| *y += a * x),
    }
}
