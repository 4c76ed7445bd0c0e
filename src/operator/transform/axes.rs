//! Applying a one-dimensional transform along each axis of an array.
//!
//! A *line* is the run of entries along one axis. To transform along the first axis, the array is
//! seen as a row-major matrix whose columns are the lines. They are gathered a [`Strip`] at a time,
//! transformed, and written one after another, which transposes the matrix. So each pass turns the
//! first axis into the last, and after a pass for every axis their order is as it was.

use super::{entries, entries_mut};
use crate::linalg::{Scratch, threads, vectorised};

/// The number of doubles across a strip. They fill whole cache lines of the source.
const STRIP_WIDTH: usize = 16;
/// A fast transform costs about as much as reading this many vectors.
const COST: usize = 6;

/// A few neighbouring columns of a row-major matrix of doubles.
#[derive(Clone, Copy)]
pub struct Strip<'a> {
    /// The matrix, from the strip's top left corner on.
    values: &'a [f64],
    /// The distance from one row to the next.
    stride: usize,
    pub rows: usize,
    /// The number of columns.
    pub width: usize,
}

impl Strip<'_> {
    /// Copies the strip, times `factor`, into contiguous lines whose entries have `P` doubles.
    ///
    /// Each `P` neighbouring columns become one line, whose entry i comes from row `order(i)`. If
    /// too few columns are left for the last line, it is completed with zeros.
    #[inline(always)]
    pub fn gather<const P: usize>(
        self,
        order: impl Fn(usize) -> usize,
        factor: f64,
        lines: &mut [[f64; P]],
    ) {
        /// The number of rows that are read together.
        const GROUP: usize = 4;
        let full_lines = self.width / P;
        let grouped_rows = self.rows / GROUP * GROUP;
        let row = |i: usize| &self.values[order(i) * self.stride..][..self.width];
        let row_entries = |i: usize| entries::<P, _>(row(i));
        let (lines, last_line) = lines.split_at_mut(full_lines * self.rows);
        for top in (0..grouped_rows).step_by(GROUP) {
            let [a, b, c, d] = [
                row_entries(top),
                row_entries(top + 1),
                row_entries(top + 2),
                row_entries(top + 3),
            ];
            for k in 0..full_lines {
                let out = &mut lines[k * self.rows + top..][..GROUP];
                for (out, entry) in out.iter_mut().zip([a[k], b[k], c[k], d[k]]) {
                    *out = entry.map(|value| factor * value);
                }
            }
        }
        for i in grouped_rows..self.rows {
            for (k, entry) in row_entries(i).iter().enumerate() {
                lines[k * self.rows + i] = entry.map(|value| factor * value);
            }
        }
        for (i, out) in last_line.iter_mut().enumerate() {
            let left_over = &row(i)[full_lines * P..];
            *out =
                std::array::from_fn(|part| left_over.get(part).map_or(0.0, |value| factor * value));
        }
    }
}

/// Sees x as a row-major matrix with `rows` rows, and calls `task` on each strip of it. The task
/// also gets the part of `out` that the strip would fill in the transpose. It is compiled for the
/// CPU at hand if it is marked `#[inline(always)]`.
fn for_each_strip(
    rows: usize,
    x: &[f64],
    out: &mut [f64],
    task: impl Fn(Strip, &mut [f64]) + Sync,
) {
    let pieces = out.chunks_mut(STRIP_WIDTH * rows).enumerate();
    threads::for_each(COST * x.len(), pieces, |(index, out)| {
        let strip = Strip {
            values: &x[index * STRIP_WIDTH..],
            stride: x.len() / rows,
            rows,
            width: out.len() / rows,
        };
        vectorised(
            #[inline(always)]
            || task(strip, out),
        );
    });
}

/// Transforms x along every axis. `transform(axis, strip, out)` must write the transforms of the
/// strip's lines to `out`, one after another.
pub fn along_each_axis(
    dims: &[usize],
    x: &[f64],
    out: &mut [f64],
    transform: impl Fn(usize, Strip, &mut [f64]) + Sync,
) {
    let mut spare = Scratch::new(if dims.len() > 1 { x.len() } else { 0 });
    // The passes write to the two buffers in turn, and the last pass must write to `out`.
    let mut target = out;
    let mut previous = &mut *spare;
    if dims.len().is_multiple_of(2) {
        std::mem::swap(&mut target, &mut previous);
    }
    for (axis, &length) in dims.iter().enumerate() {
        let source = if axis == 0 { x } else { &*previous };
        for_each_strip(
            length,
            source,
            target,
            #[inline(always)]
            |strip, out| transform(axis, strip, out),
        );
        std::mem::swap(&mut target, &mut previous);
    }
}

/// Transposes a row-major matrix with `rows` rows, each of whose entries is `parts` doubles.
pub fn transpose(rows: usize, parts: usize, x: &[f64], out: &mut [f64]) {
    for_each_strip(rows, x, out, |strip, out| match parts {
        1 => strip.gather::<1>(|i| i, 1.0, entries_mut(out)),
        _ => strip.gather::<2>(|i| i, 1.0, entries_mut(out)),
    });
}
