//! A dense matrix.
//!
//! It is stored column by column, because x is sparse and the solvers mostly work on a few columns.

use faer::{MatMut, MatRef};
use memmap2::MmapMut;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::{
    Columns, Operator, Panel, Products, Region, Rows, contiguous_columns, products_by_columns,
};
use crate::linalg::cross::add_cross;
use crate::linalg::lines::{Lines, dots};
use crate::linalg::short::{self, PADDING, SHORT};
use crate::linalg::vector::{add_squares, largest_at, norm_max, scaled_squared_norm, squared_norm};
use crate::linalg::{column_panels, many, threads};

/// The size of a huge page in bytes. A matrix that fills one asks the system for such pages.
const HUGE_PAGE: usize = 1 << 21;

/// A column-major matrix, which owns its entries or borrows them.
pub struct Dense<'a> {
    rows: usize,
    columns: usize,
    /// The distance from the start of one column to the start of the next.
    stride: usize,
    /// True if [`PADDING`] entries follow the last column, as the kernels for short columns need.
    padded: bool,
    memory: Memory<'a>,
}

enum Memory<'a> {
    /// An anonymous memory map, which is aligned for any register, and can use huge pages.
    Owned(MmapMut),
    Borrowed(&'a [f64]),
}

/// Maps this many bytes of zeros straight from the system.
pub fn allocate(bytes: usize) -> MmapMut {
    let memory = MmapMut::map_anon(bytes).expect("there is no memory left for a block of A");
    #[cfg(target_os = "linux")]
    if bytes >= HUGE_PAGE {
        // This is only advice, and the memory serves even if it is refused.
        memory.advise(memmap2::Advice::HugePage).ok();
    }
    memory
}

/// Rounds a size in bytes up to whole huge pages, unless that would more than double it. The system
/// uses huge pages only where they fit whole.
pub fn in_whole_huge_pages(bytes: usize) -> usize {
    if 2 * bytes >= HUGE_PAGE { bytes.next_multiple_of(HUGE_PAGE) } else { bytes }
}

impl<'a> Dense<'a> {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let memory = allocate((rows * columns + PADDING) * size_of::<f64>());
        Self { rows, columns, stride: rows, padded: true, memory: Memory::Owned(memory) }
    }

    /// A matrix that borrows the caller's `rows · columns` values, which are in column-major order.
    pub fn borrowed(values: &'a [f64], rows: usize, columns: usize) -> Self {
        Self { rows, columns, stride: rows, padded: false, memory: Memory::Borrowed(values) }
    }

    /// A view of some rows and columns, with nothing copied.
    pub fn region(&self, Region { rows, columns }: &Region) -> Dense<'_> {
        let start = (columns.start * self.stride + rows.start).min(self.data().len());
        let memory = Memory::Borrowed(&self.data()[start..]);
        let stride = if rows.is_empty() { 0 } else { self.stride };
        Dense { rows: rows.len(), columns: columns.len(), stride, padded: self.padded, memory }
    }

    fn data(&self) -> &[f64] {
        match &self.memory {
            Memory::Owned(memory) => cast_slice(memory),
            Memory::Borrowed(values) => values,
        }
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice_with_stride(
            self.data(),
            self.rows,
            self.columns,
            self.stride,
        )
    }

    /// The entries, column by column. The matrix must own them.
    pub fn values_mut(&mut self) -> &mut [f64] {
        let Memory::Owned(memory) = &mut self.memory else {
            unreachable!("the caller's matrix is never changed")
        };
        &mut cast_slice_mut(memory)[..self.rows * self.columns]
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        let (rows, columns) = self.shape();
        MatMut::from_column_major_slice_mut(self.values_mut(), rows, columns)
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data()[j * self.stride..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        let rows = self.rows;
        &mut self.values_mut()[j * rows..][..rows]
    }

    /// The chosen columns from position `first` of the choice on, in the form that the kernels
    /// take.
    fn lines<'s>(&'s self, chosen: Option<&'s [usize]>, first: usize) -> Lines<'s> {
        Lines { data: self.data(), stride: self.stride, chosen }.skip(first)
    }

    /// True if the kernels for short columns can be used.
    fn is_short(&self) -> bool {
        self.padded && self.rows <= SHORT
    }

    /// `out += self[:, left]ᵀ · other[:, right]`. A choice of `None` is all the columns.
    pub fn add_products(
        &self,
        left: Option<&[usize]>,
        other: &Dense,
        right: Option<&[usize]>,
        out: MatMut<f64>,
    ) {
        /// A thread takes this many of the `left` columns at once, which is a band of rows of
        /// `out`.
        const BAND: usize = 40;
        /// This many multiplications take as long as reading one entry from memory.
        const MULTIPLICATIONS_PER_READ: usize = 8;
        let work = out.nrows() * out.ncols() * self.rows / MULTIPLICATIONS_PER_READ;
        let bands = column_panels(out.transpose_mut(), BAND).enumerate();
        threads::for_each(work, bands, |(band, out)| {
            let left = self.lines(left, band * BAND);
            add_cross(left, other.lines(right, 0), self.rows, out.transpose_mut());
        });
    }
}

impl Operator for Dense<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    products_by_columns!();
}

impl Products for Dense<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        threads::for_each_run(self.rows * out.len(), out, |first, out| {
            let lines = self.lines(chosen, first);
            if self.is_short() { short::dots(lines, y, out) } else { dots(lines, y, out) }
        });
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let lines = self.lines(chosen, 0);
        if self.is_short() {
            short::add_lines(lines, weights, out)
        } else {
            many::add(lines, 1, weights, out)
        }
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        many::dots(self.lines(chosen, 0), width, y, out);
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        many::add(self.lines(chosen, 0), width, weights, out);
    }
}

impl Columns for Dense<'_> {
    fn stored(&self) -> usize {
        self.rows * self.columns
    }

    fn panel(&self) -> Option<Panel<'_>> {
        Some(Panel::Dense(self.region(&Region { rows: 0..self.rows, columns: 0..self.columns })))
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let mut copy = Dense::zeros(self.rows, chosen.len());
        for (k, &j) in chosen.iter().enumerate() {
            copy.column_mut(k).copy_from_slice(self.column(j));
        }
        Panel::Dense(copy)
    }

    fn rows(&self) -> Option<&dyn Rows> {
        Some(self)
    }

    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        for j in (0..self.columns).step_by(stride) {
            add_squares(factor(j), self.column(j), &mut sums);
        }
        sums
    }

    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let mut squares = vec![0.0; self.columns];
        threads::for_each_run(self.stored(), &mut squares, |first, squares| {
            for (j, square) in (first..).zip(squares) {
                let column = self.column(j);
                *square = match factors {
                    Some(factors) => scaled_squared_norm(factors, column),
                    None => squared_norm(column),
                };
            }
        });
        squares
    }

    fn extreme(&self) -> Option<(usize, usize, f64)> {
        let mut column_maxima = vec![0.0; self.columns];
        threads::for_each_run(self.stored(), &mut column_maxima, |first, maxima| {
            for (j, maximum) in (first..).zip(maxima) {
                *maximum = norm_max(self.column(j));
            }
        });
        let j = largest_at(&column_maxima)?;
        let i = largest_at(self.column(j))?;
        Some((i, j, self.column(j)[i]))
    }

    fn part(&self, region: &Region) -> Option<Box<dyn Operator + '_>> {
        Some(Box::new(self.region(region)))
    }
}

impl Rows for Dense<'_> {
    fn copy_rows(&self, first: usize, out: MatMut<f64>) {
        for (j, out) in contiguous_columns(out).enumerate() {
            out.copy_from_slice(&self.column(j)[first..][..out.len()]);
        }
    }
}
