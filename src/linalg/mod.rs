//! Vector kernels, matrix blocks and an updatable Cholesky factor.
//!
//! No result depends on the alignment of its operands or on the number of threads, which keeps a
//! run bit-identical however its nodes are spread.

mod cholesky;
mod dense;
mod lines;
mod short;
pub mod shrink;
mod simd;
pub mod threads;
pub mod vector;

pub use cholesky::Cholesky;
pub use dense::Dense as Block;
pub use lines::combine;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// `out += scale · left · right`, in column panels of a fixed width that threads share out.
pub fn add_product(out: MatMut<f64>, scale: f64, left: MatRef<f64>, right: MatRef<f64>) {
    const PANEL: usize = 96;
    let work = left.nrows() * left.ncols() * right.ncols() / 16;
    let mut rest = Some((out, right));
    let panels = std::iter::from_fn(|| {
        let (out, right) = rest.take().filter(|(out, _)| out.ncols() > 0)?;
        let width = out.ncols().min(PANEL);
        let (out, right) = (out.split_at_col_mut(width), right.split_at_col(width));
        rest = Some((out.1, right.1));
        Some((out.0, right.0))
    });
    threads::for_each(work, panels, |(out, right)| {
        matmul(out, Accum::Add, left, right, scale, Par::Seq);
    });
}

/// A zeroed column-major matrix on top of a buffer that is kept between calls.
pub fn matrix_in(buffer: &mut Vec<f64>, rows: usize, columns: usize) -> MatMut<'_, f64> {
    buffer.clear();
    buffer.resize(rows * columns, 0.0);
    MatMut::from_column_major_slice_mut(buffer, rows, columns)
}

#[cfg(test)]
mod tests;
