//! A dense block of A. It is column-major, because x is sparse and solvers work on few columns.

use aligned_vec::{AVec, ConstAlign};
use faer::{MatMut, MatRef};

use super::lines::{Lines, add_lines, dots};
use super::short::{self, PADDING, SHORT};
use super::vector::count_stored;
use super::{add_product, threads};

const CACHE_LINE: usize = 64;

#[derive(Clone, Debug)]
pub struct Dense {
    rows: usize,
    columns: usize,
    data: AVec<f64, ConstAlign<CACHE_LINE>>,
}

impl Dense {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let data = AVec::from_iter(CACHE_LINE, std::iter::repeat_n(0.0, rows * columns + PADDING));
        Self { rows, columns, data }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(
            &self.data[..self.rows * self.columns],
            self.rows,
            self.columns,
        )
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(
            &mut self.data[..self.rows * self.columns],
            self.rows,
            self.columns,
        )
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    /// `out = A·x`.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        assert_eq!(x.len(), self.columns);
        out.fill(0.0);
        self.add_columns(None, x, out);
    }

    /// `out = Aᵀ·y`.
    pub fn transposed_times(&self, y: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.columns);
        self.column_dots(None, y, out);
    }

    /// `out = A[:, chosen]ᵀ·y`. `None` chooses every column.
    pub fn column_dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        assert_eq!(y.len(), self.rows);
        let (stride, work) = (self.rows, self.rows * out.len());
        let share = ((1 << 16) / stride.max(1) + 1).next_multiple_of(8);
        threads::for_each(work, out.chunks_mut(share).enumerate(), |(piece, out)| {
            let first = piece * share;
            let data = if chosen.is_some() { &self.data[..] } else { &self.data[first * stride..] };
            let lines = Lines { data, stride, chosen: chosen.map(|chosen| &chosen[first..]) };
            if stride <= SHORT { short::dots(lines, y, out) } else { dots(lines, y, out) }
        });
    }

    /// `out += A[:, chosen]·weights`. `None` chooses every column.
    pub fn add_columns(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        assert_eq!(out.len(), self.rows);
        if self.rows <= SHORT {
            return short::add_lines(
                Lines { data: &self.data, stride: self.rows, chosen },
                weights,
                out,
            );
        }
        let work = count_stored(weights) * self.rows;
        let share = self.rows.div_ceil(threads::count_for(work)).max(1).next_multiple_of(8);
        threads::for_each(work, out.chunks_mut(share).enumerate(), |(piece, out)| {
            add_lines(
                Lines { data: &self.data[piece * share..], stride: self.rows, chosen },
                weights,
                out,
            );
        });
    }

    /// The chosen columns, side by side in `buffer`.
    pub fn gather<'a>(&self, columns: &[usize], buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        buffer.clear();
        columns.iter().for_each(|&j| buffer.extend_from_slice(self.column(j)));
        MatRef::from_column_major_slice(buffer, self.rows, columns.len())
    }

    /// `out += A[:, columns]ᵀ · others`.
    pub fn add_inner_products(
        &self,
        columns: &[usize],
        others: MatRef<f64>,
        mut out: MatMut<f64>,
        buffer: &mut Vec<f64>,
    ) {
        const PANEL: usize = 128;
        for (panel, columns) in columns.chunks(PANEL).enumerate() {
            let out = out.as_mut().subrows_mut(panel * PANEL, columns.len());
            add_product(out, 1.0, self.gather(columns, buffer).transpose(), others);
        }
    }

    /// `out += A[:, left]ᵀ · A[:, right]`.
    pub fn add_gram(
        &self,
        left: &[usize],
        right: &[usize],
        mut out: MatMut<f64>,
        buffers: &mut [Vec<f64>; 2],
    ) {
        let [first, second] = buffers;
        if right.len() >= 4 {
            return self.add_inner_products(left, self.gather(right, first), out, second);
        }
        // Too few to repay gathering `left`.
        for (k, &j) in right.iter().enumerate() {
            first.resize(left.len(), 0.0);
            self.column_dots(Some(left), self.column(j), first);
            first.iter().enumerate().for_each(|(i, product)| out[(i, k)] += product);
        }
    }
}
