//! A dense block of A.

use aligned_vec::{AVec, ConstAlign};
use faer::{MatMut, MatRef};

use super::lines::{combine, dots};
use super::vector::{dot, scale, squared_norm};
use super::{add_product, matrix_in, threads};

const CACHE_LINE: usize = 64;

/// Which entries of a block are next to each other in memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    RowMajor,
    ColumnMajor,
}

impl Layout {
    /// Column-major lets a product with a sparse x skip columns, but short columns cannot fill
    /// the registers.
    pub fn for_height(rows: usize) -> Self {
        if rows <= 32 { Self::RowMajor } else { Self::ColumnMajor }
    }
}

#[derive(Clone, Debug)]
pub struct Dense {
    rows: usize,
    columns: usize,
    layout: Layout,
    data: AVec<f64, ConstAlign<CACHE_LINE>>,
}

impl Dense {
    pub fn zeros(rows: usize, columns: usize, layout: Layout) -> Self {
        let data = AVec::from_iter(CACHE_LINE, std::iter::repeat_n(0.0, rows * columns));
        Self { rows, columns, layout, data }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of entries that a pass over the block reads.
    pub fn stored(&self) -> usize {
        self.data.len()
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        let (rows, columns) = (self.rows, self.columns);
        match self.layout {
            Layout::RowMajor => MatRef::from_row_major_slice(&self.data, rows, columns),
            Layout::ColumnMajor => MatRef::from_column_major_slice(&self.data, rows, columns),
        }
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        let (data, rows, columns) = (&mut self.data[..], self.rows, self.columns);
        match self.layout {
            Layout::RowMajor => {
                MatMut::from_column_major_slice_mut(data, columns, rows).transpose_mut()
            }
            Layout::ColumnMajor => MatMut::from_column_major_slice_mut(data, rows, columns),
        }
    }

    fn line_length(&self) -> usize {
        match self.layout {
            Layout::RowMajor => self.columns,
            Layout::ColumnMajor => self.rows,
        }
    }

    fn line(&self, index: usize) -> &[f64] {
        &self.data[index * self.line_length()..][..self.line_length()]
    }

    /// `out = A·x`.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        assert_eq!((out.len(), x.len()), (self.rows, self.columns));
        match self.layout {
            Layout::RowMajor => self.dot_lines(x, out),
            Layout::ColumnMajor => self.combine_lines(x, out),
        }
    }

    /// `out = Aᵀ·y`.
    pub fn transposed_times(&self, y: &[f64], out: &mut [f64]) {
        assert_eq!((y.len(), out.len()), (self.rows, self.columns));
        match self.layout {
            Layout::RowMajor => self.combine_lines(y, out),
            Layout::ColumnMajor => self.dot_lines(y, out),
        }
    }

    fn dot_lines(&self, v: &[f64], out: &mut [f64]) {
        let lines = ((1 << 17) / v.len().max(1) + 1).next_multiple_of(8);
        threads::for_each(self.stored(), out.chunks_mut(lines).enumerate(), |(piece, out)| {
            dots(&self.data[piece * lines * v.len()..], v.len(), v, out);
        });
    }

    fn combine_lines(&self, weights: &[f64], out: &mut [f64]) {
        let work = super::vector::count_stored(weights) * out.len();
        let share = out.len().div_ceil(threads::count_for(work)).max(1).next_multiple_of(8);
        threads::for_each(work, out.chunks_mut(share).enumerate(), |(piece, out)| {
            let used = weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
            out.fill(0.0);
            combine(used.map(|(k, &weight)| (weight, &self.line(k)[piece * share..])), out);
        });
    }

    /// `out[k] = column(columns[k]) · y`.
    pub fn column_dots(&self, columns: &[usize], y: &[f64], out: &mut [f64]) {
        let pieces = columns.chunks(32).zip(out.chunks_mut(32));
        threads::for_each(columns.len() * self.rows, pieces, |(columns, out)| {
            for (&j, out) in columns.iter().zip(out) {
                *out = match self.layout {
                    Layout::RowMajor => self.strided_column(j).zip(y).map(|(a, y)| a * y).sum(),
                    Layout::ColumnMajor => dot(self.line(j), y),
                };
            }
        });
    }

    /// `out += Σ weights[k] · column(columns[k])`.
    pub fn add_columns(&self, columns: &[usize], weights: &[f64], out: &mut [f64]) {
        let terms = columns.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
        match self.layout {
            Layout::RowMajor => terms.for_each(|(&j, weight)| {
                out.iter_mut().zip(self.strided_column(j)).for_each(|(out, a)| *out += weight * a);
            }),
            Layout::ColumnMajor => combine(terms.map(|(&j, &weight)| (weight, self.line(j))), out),
        }
    }

    fn strided_column(&self, j: usize) -> impl Iterator<Item = f64> {
        (0..self.rows).map(move |i| self.data[i * self.columns + j])
    }

    pub fn copy_column(&self, j: usize, out: &mut [f64]) {
        match self.layout {
            Layout::RowMajor => {
                out.iter_mut().zip(self.strided_column(j)).for_each(|(out, a)| *out = a)
            }
            Layout::ColumnMajor => out.copy_from_slice(self.line(j)),
        }
    }

    /// The chosen columns, side by side in `buffer`.
    fn gather<'a>(&self, columns: &[usize], buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        buffer.resize(self.rows * columns.len(), 0.0);
        for (&j, out) in columns.iter().zip(buffer.chunks_mut(self.rows.max(1))) {
            self.copy_column(j, out);
        }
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
            self.gather(&[j], first);
            second.resize(left.len(), 0.0);
            self.column_dots(left, first, second);
            second.iter().enumerate().for_each(|(i, product)| out[(i, k)] += product);
        }
    }

    /// `A·Aᵀ`, in `buffer`.
    pub fn row_gram<'a>(&self, buffer: &'a mut Vec<f64>) -> MatRef<'a, f64> {
        let mut gram = matrix_in(buffer, self.rows, self.rows);
        add_product(gram.as_mut(), 1.0, self.view(), self.view().transpose());
        faer::reborrow::IntoConst::into_const(gram)
    }

    pub fn squared_row_norms(&self) -> Vec<f64> {
        if self.layout == Layout::RowMajor {
            return (0..self.rows).map(|i| squared_norm(self.line(i))).collect();
        }
        let mut norms = vec![0.0; self.rows];
        for j in 0..self.columns {
            norms.iter_mut().zip(self.line(j)).for_each(|(norm, a)| *norm += a * a);
        }
        norms
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        let length = self.line_length().max(1);
        for (index, line) in self.data.chunks_mut(length).enumerate() {
            match self.layout {
                Layout::RowMajor => scale(factors[index], line),
                Layout::ColumnMajor => {
                    line.iter_mut().zip(factors).for_each(|(a, factor)| *a *= factor)
                }
            }
        }
    }
}
