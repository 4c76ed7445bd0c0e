//! Copying a few lines of an array into the rows that a [`LineFft`](super::line_fft::LineFft) works on, and
//! back.
//!
//! A *strip* is `L` neighbouring complex lines. In a real array, two lines serve as the real and imaginary
//! parts of one. Where too few lines are left, the others count as zero. Every function here must be inlined
//! into code that is compiled for the CPU at hand.

use std::array::from_fn;
use std::ops::Range;

use super::{entries, entries_mut};
use crate::linalg::fft::Row;
use crate::linalg::tile::{TILE, Transposer};

pub trait Strip<const L: usize> {
    /// Copies entry i of the lines to the row `order(i)`.
    fn load(&self, order: impl Fn(usize) -> usize, rows: &mut [Row<L>]);

    /// Sets entry i of the lines to `factor` times the row `order(i)`.
    fn store(&mut self, order: impl Fn(usize) -> usize, factor: f64, rows: &[Row<L>]);
}

/// Lines that are columns of a row-major matrix.
pub struct Columns<'a> {
    pub matrix: &'a mut [f64],
    /// The number of doubles from one row to the next.
    pub stride: usize,
    /// The doubles of each row that belong to the strip.
    pub columns: Range<usize>,
}

impl<const L: usize> Strip<L> for Columns<'_> {
    #[inline(always)]
    fn load(&self, order: impl Fn(usize) -> usize, rows: &mut [Row<L>]) {
        for (i, source) in self.matrix.chunks(self.stride).enumerate() {
            let source = &source[self.columns.clone()];
            let row = &mut rows[order(i)];
            if let Some(&pairs) = entries::<2, _>(source).first_chunk::<L>() {
                *row = [from_fn(|line| pairs[line][0]), from_fn(|line| pairs[line][1])];
            } else {
                load_narrow_row(source, row);
            }
        }
    }

    #[inline(always)]
    fn store(&mut self, order: impl Fn(usize) -> usize, factor: f64, rows: &[Row<L>]) {
        for (i, target) in self.matrix.chunks_mut(self.stride).enumerate() {
            let target = &mut target[self.columns.clone()];
            let row = &rows[order(i)];
            if let Some(pairs) = entries_mut::<2, _>(target).first_chunk_mut::<L>() {
                let [real, imaginary] = *row;
                *pairs = from_fn(|line| [factor * real[line], factor * imaginary[line]]);
            } else {
                store_narrow_row(factor, row, target);
            }
        }
    }
}

#[inline(never)]
fn load_narrow_row<const L: usize>(source: &[f64], row: &mut Row<L>) {
    *row = [[0.0; L]; 2];
    for (k, &value) in source.iter().enumerate() {
        row[k % 2][k / 2] = value;
    }
}

#[inline(never)]
fn store_narrow_row<const L: usize>(factor: f64, row: &Row<L>, target: &mut [f64]) {
    for (k, value) in target.iter_mut().enumerate() {
        *value = factor * row[k % 2][k / 2];
    }
}

/// Lines that lie one after another, and whose entries have `P` doubles.
pub struct Lines<'a, const P: usize> {
    /// The lines are read from here if it is given, and otherwise from `target`.
    pub source: Option<&'a [f64]>,
    pub target: &'a mut [f64],
}

impl<const L: usize, const P: usize> Strip<L> for Lines<'_, P> {
    #[inline(always)]
    fn load(&self, order: impl Fn(usize) -> usize, rows: &mut [Row<L>]) {
        load_lines::<L, P>(self.source.unwrap_or(self.target), order, rows);
    }

    #[inline(always)]
    fn store(&mut self, order: impl Fn(usize) -> usize, factor: f64, rows: &[Row<L>]) {
        store_lines::<L, P>(order, factor, rows, self.target);
    }
}

/// The number of tiles that fit along a run of lines, which is 0 unless the run is as high as a tile.
#[inline(always)]
fn count_tiles<const L: usize>(lines: &[f64], line_length: usize) -> usize {
    if L == TILE && lines.len() == L * line_length { line_length / TILE } else { 0 }
}

/// [`Strip::load`] for lines that lie one after another. A real strip has two runs of `L` lines, of which the
/// second gives the imaginary parts.
#[inline(always)]
pub fn load_lines<const L: usize, const P: usize>(
    source: &[f64],
    order: impl Fn(usize) -> usize,
    rows: &mut [Row<L>],
) {
    let line_length = P * rows.len();
    if source.len() < 2 * L * rows.len() {
        rows.fill([[0.0; L]; 2]);
    }
    let transposer = Transposer::default();
    for (run, lines) in source.chunks(L * line_length).enumerate() {
        let first_part = if P == 1 { run % 2 } else { 0 };
        let tiles = count_tiles::<L>(lines, line_length);
        if tiles > 0 {
            let pieces: [_; TILE] = from_fn(|line| &entries(&lines[line * line_length..])[..tiles]);
            for tile in 0..tiles {
                let columns = transposer.transposed(from_fn(|line| pieces[line][tile]));
                for (k, parts) in entries::<P, _>(&columns).iter().enumerate() {
                    let row = &mut rows[order(tile * TILE / P + k)];
                    row[first_part..][..P].as_flattened_mut().copy_from_slice(parts.as_flattened());
                }
            }
        }
        for (line, values) in lines.chunks(line_length).enumerate() {
            for (entry, parts) in entries::<P, _>(values).iter().enumerate().skip(tiles * TILE / P)
            {
                for (part, &value) in parts.iter().enumerate() {
                    rows[order(entry)][first_part + part][line] = value;
                }
            }
        }
    }
}

/// The inverse of [`load_lines`], times `factor`.
#[inline(always)]
pub fn store_lines<const L: usize, const P: usize>(
    order: impl Fn(usize) -> usize,
    factor: f64,
    rows: &[Row<L>],
    target: &mut [f64],
) {
    let line_length = P * rows.len();
    let transposer = Transposer::default();
    for (run, lines) in target.chunks_mut(L * line_length).enumerate() {
        let first_part = if P == 1 { run % 2 } else { 0 };
        let tiles = count_tiles::<L>(lines, line_length);
        for tile in 0..tiles {
            let mut columns = [[0.0; TILE]; TILE];
            for (k, parts) in entries_mut::<P, _>(&mut columns).iter_mut().enumerate() {
                let row = &rows[order(tile * TILE / P + k)];
                parts.as_flattened_mut().copy_from_slice(row[first_part..][..P].as_flattened());
            }
            for (line, piece) in transposer.transposed(columns).into_iter().enumerate() {
                let scaled: [_; TILE] = from_fn(|k| factor * piece[k]);
                lines[line * line_length + tile * TILE..][..TILE].copy_from_slice(&scaled);
            }
        }
        for (line, values) in lines.chunks_mut(line_length).enumerate() {
            let entries = entries_mut::<P, _>(values).iter_mut().enumerate();
            for (entry, parts) in entries.skip(tiles * TILE / P) {
                for (part, value) in parts.iter_mut().enumerate() {
                    *value = factor * rows[order(entry)][first_part + part][line];
                }
            }
        }
    }
}
