//! Operations on whole dense matrices, which are passed as faer's views.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use pulp::bytemuck::Pod;

use super::{CACHE_LINE, threads, vector};

/// `out += scale · left · right`.
///
/// Threads take panels of columns of `out`. The width of a panel is fixed, so that the result does
/// not depend on the number of threads.
pub fn add_product(out: MatMut<f64>, scale: f64, left: MatRef<f64>, right: MatRef<f64>) {
    const PANEL_WIDTH: usize = 96;
    /// This many multiplications take as long as reading one entry from memory.
    const MULTIPLICATIONS_PER_READ: usize = 16;
    let work = left.nrows() * left.ncols() * right.ncols() / MULTIPLICATIONS_PER_READ;
    let panels = column_panels(out, PANEL_WIDTH).enumerate();
    threads::for_each(work, panels, |(index, out)| {
        let right = right.subcols(index * PANEL_WIDTH, out.ncols());
        matmul(out, Accum::Add, left, right, scale, Par::Seq);
    });
}

/// Cuts a matrix into panels of `width` consecutive columns. The last may be narrower.
pub fn column_panels<T>(matrix: MatMut<T>, width: usize) -> impl Iterator<Item = MatMut<T>> {
    let count = matrix.ncols().div_ceil(width);
    let mut rest = Some(matrix);
    (0..count).map(move |_| {
        let matrix = rest.take().expect("each panel leaves the rest");
        let width = width.min(matrix.ncols());
        let (panel, after) = matrix.split_at_col_mut(width);
        rest = Some(after);
        panel
    })
}

/// Copies a matrix. It is quick even if `source` is row-major and `out` is column-major.
pub fn copy(source: MatRef<f64>, mut out: MatMut<f64>) {
    let changes_order = source.col_stride() == 1 && out.row_stride() == 1;
    let tiled_rows = if changes_order { source.nrows() / CACHE_LINE * CACHE_LINE } else { 0 };
    copy_by_tiles(source.get(..tiled_rows, ..), out.as_mut());
    out.get_mut(tiled_rows.., ..).copy_from(source.get(tiled_rows.., ..));
}

/// Copies a row-major matrix into the top of a column-major one, so that each write fills a cache
/// line. The number of rows must be a multiple of [`CACHE_LINE`].
fn copy_by_tiles(source: MatRef<f64>, mut out: MatMut<f64>) {
    /// The number of columns that are filled together. The CPU can prefetch for each of so few.
    const TILE_WIDTH: usize = 16;
    for left in (0..source.ncols()).step_by(TILE_WIDTH) {
        let columns = left..source.ncols().min(left + TILE_WIDTH);
        for top in (0..source.nrows()).step_by(CACHE_LINE) {
            let rows: [_; CACHE_LINE] = std::array::from_fn(|i| {
                let row = source.row(top + i).try_as_row_major().expect("it is row-major");
                &row.as_slice()[columns.clone()]
            });
            let tile = out.as_mut().get_mut(top..top + CACHE_LINE, columns.clone());
            for (j, column) in tile.col_iter_mut().enumerate() {
                let column = column.try_as_col_major_mut().expect("it is column-major");
                column.as_slice_mut().copy_from_slice(&rows.map(|row| row[j]));
            }
        }
    }
}

/// The largest magnitude in a row-major or column-major matrix, or NaN if it holds a NaN.
pub fn largest_entry(matrix: MatRef<f64>) -> f64 {
    let column_major = if matrix.row_stride() == 1 { matrix } else { matrix.transpose() };
    let mut largest = 0.0;
    for column in column_major.col_iter() {
        let column = column.try_as_col_major().expect("one side is contiguous");
        largest = vector::worst(largest, vector::norm_max(column.as_slice()));
    }
    largest
}

/// A column-major matrix of zeros, stored in a buffer that the caller can reuse.
pub fn matrix_in<T: Pod>(buffer: &mut Vec<T>, rows: usize, columns: usize) -> MatMut<'_, T> {
    buffer.clear();
    buffer.resize(rows * columns, T::zeroed());
    MatMut::from_column_major_slice_mut(buffer, rows, columns)
}
