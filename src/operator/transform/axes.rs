//! A transform of lines, applied along each axis of an array in C order.

use crate::linalg::{Scratch, threads};

/// The lines that are gathered together, which fill whole cache lines of the source.
const LINES: usize = 16;
/// A fast transform costs about as much as reading this many vectors.
const COST: usize = 6;

/// Each entry is `CELL` numbers. `transform` gets an axis and some of its lines, one after another.
///
/// A pass turns the first axis into the last, so that after all of them the order is as it was.
pub fn along_each_axis<const CELL: usize>(
    dims: &[usize],
    x: &[f64],
    out: &mut [f64],
    transform: impl Fn(usize, &mut [f64]) + Sync,
) {
    let mut spare = Scratch::new(if dims.len() > 1 { x.len() } else { 0 });
    let (mut target, mut other) =
        if dims.len() % 2 == 1 { (out, &mut *spare) } else { (&mut *spare, out) };
    for (axis, &length) in dims.iter().enumerate() {
        let source = if axis == 0 { x } else { &*other }.as_chunks::<CELL>().0;
        let (count, groups) = (source.len() / length, target.chunks_mut(LINES * length * CELL));
        threads::for_each(COST * x.len(), groups.enumerate(), |(group, lines)| {
            gather(&source[group * LINES..], count, length, lines.as_chunks_mut().0);
            transform(axis, lines);
        });
        std::mem::swap(&mut target, &mut other);
    }
}

/// Fills `lines` with the first columns of a matrix that has `length` rows, `stride` apart.
fn gather<T: Copy>(source: &[T], stride: usize, length: usize, lines: &mut [T]) {
    /// Rows that are read together.
    const ROWS: usize = 8;
    if stride == 1 {
        return lines.copy_from_slice(source);
    }
    let (count, whole) = (lines.len() / length, length / ROWS * ROWS);
    for top in (0..whole).step_by(ROWS) {
        let rows: [_; ROWS] = std::array::from_fn(|i| &source[(top + i) * stride..][..count]);
        for (k, line) in lines.chunks_exact_mut(length).enumerate() {
            line[top..top + ROWS].copy_from_slice(&rows.map(|row| row[k]));
        }
    }
    for (k, line) in lines.chunks_exact_mut(length).enumerate() {
        (whole..length).for_each(|i| line[i] = source[i * stride + k]);
    }
}

/// Transposes a matrix of `rows` rows, each of whose entries is `parts` numbers.
pub fn transpose(rows: usize, parts: usize, x: &[f64], out: &mut [f64]) {
    let stride = x.len() / (rows * parts);
    threads::for_each(
        x.len(),
        out.chunks_mut(LINES * rows * parts).enumerate(),
        |(group, lines)| match parts {
            1 => gather(&x[group * LINES..], stride, rows, lines),
            _ => gather(
                &x.as_chunks::<2>().0[group * LINES..],
                stride,
                rows,
                lines.as_chunks_mut().0,
            ),
        },
    );
}
