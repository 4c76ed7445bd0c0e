//! A sparse matrix, compressed by columns. Rows increase within each column.

use std::borrow::Cow;

use faer::MatMut;

use super::{Columns, Operator, Panel, Products, Region, products_by_columns};
use crate::linalg::threads;
use crate::linalg::vector::largest_at;

pub struct Sparse<'a> {
    rows: usize,
    /// Column j is at `starts[j]..starts[j + 1]`.
    starts: Cow<'a, [usize]>,
    indices: Cow<'a, [u32]>,
    values: Cow<'a, [f64]>,
}

/// Builds a [`Sparse`] from entries in any order, in no more memory than the result. It must be
/// shown every entry twice: to count, and then to place.
pub struct SparseBuilder {
    rows: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    /// Empty while counting.
    next: Vec<usize>,
}

impl SparseBuilder {
    pub fn new(rows: usize, columns: usize) -> Self {
        let starts = vec![0; columns + 1];
        Self { rows, starts, indices: Vec::new(), values: Vec::new(), next: Vec::new() }
    }

    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        match self.next.get_mut(j) {
            None => self.starts[j + 1] += 1,
            Some(next) => {
                (self.indices[*next], self.values[*next]) = (i as u32, value);
                *next += 1;
            }
        }
    }

    /// Ends the counting.
    pub fn allocate(&mut self) {
        let starts = &mut self.starts;
        (1..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
        let stored = starts[starts.len() - 1];
        (self.indices, self.values, self.next) =
            (vec![0; stored], vec![0.0; stored], starts.clone());
    }

    /// Sorts each column, and adds up repeated entries as SciPy and MATLAB do.
    pub fn finish(mut self) -> Sparse<'static> {
        let (mut column, mut kept) = (Vec::new(), 0);
        for j in 0..self.starts.len() - 1 {
            column.clear();
            column.extend(
                (self.starts[j]..self.starts[j + 1]).map(|k| (self.indices[k], self.values[k])),
            );
            column.sort_by_key(|&(i, _)| i);
            self.starts[j] = kept;
            for run in column.chunk_by(|a, b| a.0 == b.0) {
                (self.indices[kept], self.values[kept]) =
                    (run[0].0, run.iter().map(|entry| entry.1).sum());
                kept += 1;
            }
        }
        *self.starts.last_mut().expect("there is one more start than columns") = kept;
        self.indices.truncate(kept);
        self.values.truncate(kept);
        self.into_matrix()
    }

    fn into_matrix(self) -> Sparse<'static> {
        let Self { rows, starts, indices, values, .. } = self;
        Sparse { rows, starts: starts.into(), indices: indices.into(), values: values.into() }
    }

    /// Shows a builder the entries twice. Each is a row, a column and a value.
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
    /// An entry costs as much time as this many of a dense matrix.
    pub const ENTRY_COST: f64 = 2.5;

    /// On the caller's starts and values. Only the rows are copied, to half their size.
    pub fn borrowed(
        rows: usize,
        starts: &'a [usize],
        indices: &[usize],
        values: &'a [f64],
    ) -> Self {
        let indices = indices.iter().map(|&i| i as u32).collect();
        Self { rows, starts: starts.into(), indices, values: values.into() }
    }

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

    /// Pairs of a row and a value.
    #[inline]
    pub fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[j]..self.starts[j + 1];
        let entries = self.indices[span.clone()].iter().zip(&self.values[span]);
        entries.map(|(&i, &value)| (i as usize, value))
    }

    /// These columns, where they lie.
    fn slice(&self, columns: &std::ops::Range<usize>) -> Sparse<'_> {
        Sparse {
            rows: self.rows,
            starts: self.starts[columns.start..=columns.end].into(),
            indices: self.indices[..].into(),
            values: self.values[..].into(),
        }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`, in time proportional to the entries that meet.
    pub fn add_products(
        &self,
        left: &[usize],
        other: &Sparse,
        right: &[usize],
        mut out: MatMut<f64>,
    ) {
        let turned = |(k, &j)| other.column(j).map(move |(i, value)| (k, i, value));
        let entries = || right.iter().enumerate().flat_map(turned);
        let by_rows = SparseBuilder::filled(right.len(), self.rows, entries).into_matrix();
        for (position, &j) in left.iter().enumerate() {
            for (i, a) in self.column(j) {
                by_rows.column(i).for_each(|(k, b)| out[(position, k)] += a * b);
            }
        }
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        let entries = self.values.to_mut().iter_mut().zip(self.indices.iter());
        entries.for_each(|(a, &i)| *a *= factors[i as usize]);
    }
}

impl Operator for Sparse<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.starts.len() - 1)
    }

    products_by_columns!();
}

impl Products for Sparse<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let work = self.stored().div_ceil(self.starts.len()) * out.len();
        threads::for_each_run(work, out, |first, out| {
            for (k, out) in (first..).zip(out) {
                let column = self.column(chosen.map_or(k, |chosen| chosen[k]));
                *out = column.fold(0.0, |sum, (i, a)| sum + a * y[i]);
            }
        });
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        for (k, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.column(chosen.map_or(k, |chosen| chosen[k]))
                .for_each(|(i, a)| out[i] += weight * a);
        }
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        const COLUMNS: usize = 1024;
        let work = self.stored().div_ceil(self.starts.len()) * out.len();
        threads::for_each(work, out.chunks_mut(COLUMNS * width).enumerate(), |(piece, out)| {
            out.fill(0.0);
            for (k, out) in (piece * COLUMNS..).zip(out.chunks_mut(width)) {
                for (i, a) in self.column(chosen.map_or(k, |chosen| chosen[k])) {
                    add_short(a, &y[i * width..][..width], out);
                }
            }
        });
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        let used = weights
            .chunks(width)
            .enumerate()
            .filter(|(_, weights)| weights.iter().any(|w| *w != 0.0));
        for (k, weights) in used {
            for (i, a) in self.column(chosen.map_or(k, |chosen| chosen[k])) {
                add_short(a, weights, &mut out[i * width..][..width]);
            }
        }
    }
}

impl Columns for Sparse<'_> {
    fn stored(&self) -> usize {
        self.starts[self.starts.len() - 1] - self.starts[0]
    }

    fn panel(&self) -> Option<Panel<'_>> {
        Some(Panel::Sparse(self.slice(&(0..self.shape().1))))
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let spans = || chosen.iter().map(|&j| self.starts[j]..self.starts[j + 1]);
        let mut copy = SparseBuilder::new(self.rows, 0);
        let stored = spans().map(|span| span.len()).sum();
        (copy.indices, copy.values) = (Vec::with_capacity(stored), Vec::with_capacity(stored));
        for span in spans() {
            copy.indices.extend_from_slice(&self.indices[span.clone()]);
            copy.values.extend_from_slice(&self.values[span]);
            copy.starts.push(copy.values.len());
        }
        Panel::Sparse(copy.into_matrix())
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        for (j, factor) in (0..self.shape().1).step_by(stride).map(|j| (j, factor(j))) {
            self.column(j).for_each(|(i, a)| sums[i] += (factor * a).powi(2));
        }
        sums
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let square = |(i, a): (usize, f64)| (a * factors.map_or(1.0, |factors| factors[i])).powi(2);
        (0..self.shape().1).map(|j| self.column(j).map(square).sum()).collect()
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        let k = self.starts[0] + largest_at(&self.values[self.starts[0]..][..self.stored()])?;
        let j = self.starts.partition_point(|&start| start <= k) - 1;
        Some((self.indices[k] as usize, j, self.values[k]))
    }

    fn part(&self, Region { rows, columns }: &Region) -> Option<Box<dyn Operator + '_>> {
        if rows.len() == self.rows {
            return Some(Box::new(self.slice(columns)));
        }
        let within = |j| {
            let entries = self.column(j).filter(|(i, _)| rows.contains(i));
            entries.map(|(i, value)| (i - rows.start, value))
        };
        Some(Box::new(Sparse::from_columns(rows.len(), columns.clone().map(within))))
    }
}

/// `y += a·x`, for a few entries, which are most often the two of a complex number.
#[inline(always)]
fn add_short(a: f64, x: &[f64], y: &mut [f64]) {
    match (x, y) {
        ([x, next_x], [y, next_y]) => (*y, *next_y) = (*y + a * x, *next_y + a * next_x),
        (x, y) => y.iter_mut().zip(x).for_each(|(y, x)| *y += a * x),
    }
}
