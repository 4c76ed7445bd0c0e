//! The work on strips: changing the precision, multiplying by a sensitivity, and transforming along the last
//! axis. Arrays of singles are passed as the doubles whose memory they take, a strip after another.

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::{COST, Geometry, LANES, TILE_SIZE, plan, rows_in};
use crate::linalg::fft::BatchFft;
use crate::linalg::singles::{self, Aligned, SingleRow};
use crate::linalg::tile::{SingleTile, Transposer};
use crate::linalg::{Scratch, threads, vectorised};

/// Some lines of the array, of which the first starts a strip.
pub struct Strips {
    lines: usize,
    /// The number of entries in a line.
    length: usize,
    fft: BatchFft<f32>,
}

/// The diagonal of a channel's C on some lines, in strips. `None` is the identity.
#[derive(Default)]
pub struct Sensitivity(Option<Vec<Aligned<SingleRow>>>);

impl Strips {
    pub fn new(geometry: &Geometry, lines: usize) -> Self {
        Self { lines, length: geometry.length, fft: plan(geometry.length) }
    }

    /// The number of doubles in the lines, while they are in double precision.
    pub fn line_doubles(&self) -> usize {
        2 * self.lines * self.length
    }

    /// The number of doubles whose memory one strip takes.
    pub(super) fn strip_size(&self) -> usize {
        self.length.div_ceil(LANES) * TILE_SIZE
    }

    pub(super) fn count(&self) -> usize {
        self.lines.div_ceil(LANES)
    }

    /// The number of doubles whose memory all the strips take.
    pub(super) fn size(&self) -> usize {
        self.count() * self.strip_size()
    }

    /// The sensitivity that has these complex values on the lines.
    pub fn sensitivity(&self, values: &[f64]) -> Sensitivity {
        let mut strips = self.narrow(values);
        Sensitivity(Some(rows_in(&mut strips).iter().map(|&row| Aligned(row)).collect()))
    }

    /// Rounds the lines to singles, and lays them out in strips.
    pub(super) fn narrow(&self, x: &[f64]) -> Scratch {
        let mut array = Scratch::new(self.size());
        self.write_narrowed(x, &mut array);
        array
    }

    /// Writes [`Strips::narrow`] to `array`.
    pub(super) fn write_narrowed(&self, x: &[f64], array: &mut [f64]) {
        let line_size = 2 * self.length;
        let strips = array.chunks_mut(self.strip_size()).zip(x.chunks(LANES * line_size));
        threads::for_each(COST * x.len(), strips, |(strip, lines)| {
            vectorised(
                #[inline(always)]
                || {
                    let transposer = Transposer::default();
                    let squares: &mut [SingleTile] = cast_slice_mut(strip);
                    for (index, square) in squares.iter_mut().enumerate() {
                        let start = line_size.min(index * LANES);
                        let mut pieces = [[0.0; LANES]; LANES];
                        for (piece, line) in pieces.iter_mut().zip(lines.chunks(line_size)) {
                            narrow_start(&line[start..], piece);
                        }
                        *square = transposer.transposed_singles(pieces);
                    }
                },
            );
        });
    }

    /// The inverse of [`Strips::narrow`].
    pub(super) fn widen(&self, array: &[f64], out: &mut [f64]) {
        let line_size = 2 * self.length;
        let work = COST * out.len();
        let strips = array.chunks(self.strip_size()).zip(out.chunks_mut(LANES * line_size));
        threads::for_each(work, strips, |(strip, lines)| {
            vectorised(
                #[inline(always)]
                || {
                    let transposer = Transposer::default();
                    let squares: &[SingleTile] = cast_slice(strip);
                    for (start, &square) in (0..line_size).step_by(LANES).zip(squares) {
                        let pieces = transposer.transposed_singles(square);
                        for (piece, line) in pieces.iter().zip(lines.chunks_mut(line_size)) {
                            widen_to_start(piece, &mut line[start..]);
                        }
                    }
                },
            );
        });
    }

    /// The rows of a sensitivity that belong to the strip with this index.
    fn factors<'s>(
        &self,
        sensitivity: &'s Sensitivity,
        index: usize,
    ) -> Option<&'s [Aligned<SingleRow>]> {
        let height = self.length.next_multiple_of(LANES);
        sensitivity.0.as_ref().map(|rows| &rows[index * height..][..height])
    }

    /// Sets `spectra` to the transforms of the lines of C·x, with their frequencies scrambled.
    pub(super) fn transform(&self, sensitivity: &Sensitivity, x: &[f64], spectra: &mut [f64]) {
        let strips = spectra.chunks_mut(self.strip_size()).zip(x.chunks(self.strip_size()));
        threads::for_each(COST * x.len(), strips.enumerate(), |(index, (out, x))| {
            let out = rows_in(out);
            let x: &[SingleRow] = cast_slice(x);
            match self.factors(sensitivity, index) {
                Some(factors) => singles::multiply(factors, x, out),
                None => out.copy_from_slice(x),
            }
            self.fft.scrambling_transform(&mut out[..self.length], 1);
        });
    }

    /// Adds the adjoint of [`Strips::transform`] to `sum`. It uses up the spectra.
    pub(super) fn add_adjoint(
        &self,
        sensitivity: &Sensitivity,
        spectra: &mut [f64],
        sum: &mut [f64],
    ) {
        let work = COST * sum.len();
        let strips = spectra.chunks_mut(self.strip_size()).zip(sum.chunks_mut(self.strip_size()));
        threads::for_each(work, strips.enumerate(), |(index, (spectra, sum))| {
            let lines = &mut rows_in(spectra)[..self.length];
            self.fft.unscrambling_adjoint(lines, 1);
            match self.factors(sensitivity, index) {
                Some(factors) => singles::add_conjugate_products(factors, lines, rows_in(sum)),
                None => singles::add(lines, rows_in(sum)),
            }
        });
    }
}

/// Rounds the first values of a line into `piece`. If there are too few, the rest of it is zero.
#[inline(always)]
fn narrow_start(line: &[f64], piece: &mut [f32; LANES]) {
    let mut values = [0.0; LANES];
    match line.first_chunk() {
        Some(whole) => values = *whole,
        None => values[..line.len()].copy_from_slice(line),
    }
    for (single, value) in piece.iter_mut().zip(values) {
        *single = value as f32;
    }
}

/// Writes as much of `piece` as fits to the start of a line.
#[inline(always)]
fn widen_to_start(piece: &[f32; LANES], line: &mut [f64]) {
    let mut values = [0.0; LANES];
    for (value, &single) in values.iter_mut().zip(piece) {
        *value = single.into();
    }
    match line.first_chunk_mut() {
        Some(whole) => *whole = values,
        None => line.copy_from_slice(&values[..line.len()]),
    }
}
