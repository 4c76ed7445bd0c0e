//! A dense matrix. It is column-major, because x is sparse and solvers work on few columns.

use faer::{MatMut, MatRef};
use memmap2::MmapMut;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::cross::add_cross;
use super::lines::{Lines, add_lines, dots};
use super::short::{self, PADDING, SHORT};
use super::{column_panels, threads};

pub struct Dense {
    rows: usize,
    columns: usize,
    /// Memory straight from the system is aligned for any register, and can use huge pages.
    memory: MmapMut,
}

impl Clone for Dense {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.rows, self.columns);
        copy.memory.copy_from_slice(&self.memory);
        copy
    }
}

impl Dense {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let bytes = (rows * columns + PADDING) * size_of::<f64>();
        let memory = MmapMut::map_anon(bytes).expect("there is no memory left for a block of A");
        #[cfg(target_os = "linux")]
        if bytes >= 1 << 22 {
            memory.advise(memmap2::Advice::HugePage).ok();
        }
        Self { rows, columns, memory }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    fn data(&self) -> &[f64] {
        cast_slice(&self.memory)
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(
            &self.data()[..self.rows * self.columns],
            self.rows,
            self.columns,
        )
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        let data = &mut cast_slice_mut(&mut self.memory)[..self.rows * self.columns];
        MatMut::from_column_major_slice_mut(data, self.rows, self.columns)
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data()[j * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut cast_slice_mut(&mut self.memory)[j * self.rows..][..self.rows]
    }

    /// The chosen columns, from the `first` of them on.
    fn lines<'a>(&'a self, chosen: Option<&'a [usize]>, first: usize) -> Lines<'a> {
        let data = &self.data()[if chosen.is_some() { 0 } else { first * self.rows }..];
        Lines { data, stride: self.rows, chosen: chosen.map(|chosen| &chosen[first..]) }
    }

    /// `out += self[:, left]ᵀ · other[:, right]`. Threads take bands of `left`.
    pub(super) fn add_products(
        &self,
        left: Option<&[usize]>,
        other: &Self,
        right: Option<&[usize]>,
        out: MatMut<f64>,
    ) {
        const BAND: usize = 80;
        let work = out.nrows() * out.ncols() * self.rows / 8;
        threads::for_each(
            work,
            column_panels(out.transpose_mut(), BAND).enumerate(),
            |(band, out)| {
                add_cross(
                    self.lines(left, band * BAND),
                    other.lines(right, 0),
                    self.rows,
                    out.transpose_mut(),
                );
            },
        );
    }

    /// The products of y with the chosen columns, from the `first` of them on.
    pub(super) fn column_dots(
        &self,
        chosen: Option<&[usize]>,
        first: usize,
        y: &[f64],
        out: &mut [f64],
    ) {
        let lines = self.lines(chosen, first);
        if self.rows <= SHORT { short::dots(lines, y, out) } else { dots(lines, y, out) }
    }

    /// `out += A[:, chosen]·weights`, which reads about `work` entries. Threads take bands of rows.
    pub(super) fn add_columns(
        &self,
        chosen: Option<&[usize]>,
        weights: &[f64],
        work: usize,
        out: &mut [f64],
    ) {
        let lines =
            |first_row: usize| Lines { data: &self.data()[first_row..], stride: self.rows, chosen };
        if self.rows <= SHORT {
            return short::add_lines(lines(0), weights, out);
        }
        let band = self.rows.div_ceil(threads::count_for(work)).next_multiple_of(8);
        threads::for_each(work, out.chunks_mut(band).enumerate(), |(piece, out)| {
            add_lines(lines(piece * band), weights, out);
        });
    }
}
