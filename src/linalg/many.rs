//! The products A·W and Aᵀ·Y of a dense matrix with several vectors at once, on a rank's threads.
//!
//! The `width` vectors are *interleaved*: entry i of vector l is at `i * width + l`. In other words
//! W, Y and the results are row-major. A few columns of A at a time come from memory, and then
//! serve all the vectors from the cache.

use faer::MatMut;

use super::cross::add_cross;
use super::lines::{self, Lines, add_lines};
use super::vector::count_stored;
use super::{CACHE_LINE, Entry, Scratch, threads};

/// The number of columns that are taken together.
const GROUP: usize = 8;
/// The number of columns that a thread takes at once.
const PIECE: usize = 5 * GROUP;

/// `out = Aᵀ·Y`, where the columns of A are `lines`. Threads take runs of columns.
pub fn dots<E: Entry>(lines: Lines<E>, width: usize, y: &[f64], out: &mut [f64]) {
    let rows = y.len() / width;
    let mut y_by_columns = Scratch::copy_of(y);
    if width > 1 {
        for (i, row) in y.chunks(width).enumerate() {
            for (l, &value) in row.iter().enumerate() {
                y_by_columns[l * rows + i] = value;
            }
        }
    }
    let vectors = Lines { data: &y_by_columns, stride: rows, chosen: None };
    let work = rows * out.len();
    threads::for_each(work, out.chunks_mut(PIECE * width).enumerate(), |(piece, out)| {
        let lines = lines.skip(piece * PIECE);
        if width == 1 {
            return lines::dots(lines, vectors.data, out);
        }
        let columns = out.len() / width;
        out.fill(0.0);
        let out = MatMut::from_column_major_slice_mut(out, width, columns).transpose_mut();
        add_cross(lines, vectors, rows, out);
    });
}

/// `out += A·W`, where the columns of A are `lines` and W is `weights`. Each thread takes one band
/// of rows.
pub fn add<E: Entry>(lines: Lines<E>, width: usize, weights: &[f64], out: &mut [f64]) {
    let rows = out.len() / width;
    let work = rows * count_stored(weights);
    if work == 0 {
        return;
    }
    let band_rows = rows.div_ceil(threads::count_for(work)).next_multiple_of(CACHE_LINE);
    threads::for_each(work, out.chunks_mut(band_rows * width).enumerate(), |(band, out)| {
        let lines = Lines { data: &lines.data[band * band_rows..], ..lines };
        if width == 1 {
            add_lines(lines, weights, out)
        } else {
            add_band(lines, width, weights, out)
        }
    });
}

/// [`add`] for one band of rows, on one thread.
fn add_band<E: Entry>(lines: Lines<E>, width: usize, weights: &[f64], out: &mut [f64]) {
    let rows = out.len() / width;
    let mut sums_by_columns = Scratch::zeros(out.len());
    let mut used = nonzero_rows(weights, width);
    loop {
        // Take the next group of columns whose weights are not all zero.
        let mut columns = [0; GROUP];
        let mut weight_rows = [&[][..]; GROUP];
        let mut count = 0;
        for (k, row) in used.by_ref().take(GROUP) {
            columns[count] = lines.chosen.map_or(k, |chosen| chosen[k]);
            weight_rows[count] = row;
            count += 1;
        }
        if count == 0 {
            break;
        }
        let group = Lines { chosen: Some(&columns), ..lines };
        for (l, sum) in sums_by_columns.chunks_mut(rows).enumerate() {
            let weights = weight_rows.map(|row| row.get(l).copied().unwrap_or(0.0));
            add_lines(group, &weights[..count], sum);
        }
    }
    for (i, row) in out.chunks_mut(width).enumerate() {
        for (l, out) in row.iter_mut().enumerate() {
            *out += sums_by_columns[l * rows + i];
        }
    }
}

/// The rows of a row-major matrix that are not all zero, each with its index.
#[inline]
pub fn nonzero_rows(matrix: &[f64], width: usize) -> impl Iterator<Item = (usize, &[f64])> + Clone {
    matrix.chunks(width).enumerate().filter(|(_, row)| row.iter().any(|value| *value != 0.0))
}
