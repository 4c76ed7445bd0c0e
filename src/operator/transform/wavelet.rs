//! The periodic wavelet transform in any number of dimensions, as PyWavelets' `wavedecn` with
//! `mode="periodization"`, laid out by `coeffs_to_array`.
//!
//! One *level* splits its input along each axis in turn into a *low* and a *high* band of half the
//! length, by a [`Bank`] of two filters. The part that is low on every axis is the *coarse* part,
//! and is the input of the next level. The other parts are *details*, and go straight to their
//! places in the output. *Analysis* is this forward transform, and *synthesis* is its adjoint.
//!
//! While one axis is split, an *entry* is the whole subarray of the later axes that lies at one
//! index of this axis. Strides, offsets and widths count doubles.
//!
//! An axis of odd length has its last entry repeated, so the output can be longer than the input,
//! and can have zeros between its bands.

use std::ops::Range;

use super::bank::{Bank, COST};
use super::{Direction, Map};
use crate::linalg::{Scratch, threads};

pub struct Wavelet {
    /// The axes of each level, from the finest level to the coarsest.
    levels: Vec<Vec<Axis>>,
    rows: usize,
    columns: usize,
}

/// One axis of one level.
struct Axis {
    bank: Bank,
    /// The distance from one entry to the next in the transform's output.
    stride: usize,
    /// The distance from the low band to the high band in the transform's output.
    high_offset: usize,
    /// The distance from one entry to the next in the level's coarse part.
    coarse_stride: usize,
    /// The entries of each band that the caller uses.
    used: Range<usize>,
}

/// The length of an axis after it has been halved this many times.
fn halved(length: usize, times: usize) -> usize {
    length.div_ceil(1 << times)
}

impl Wavelet {
    /// `low_pass` is the wavelet's low-pass analysis filter.
    pub fn new(low_pass: &[f64], levels: usize, dims: &[usize], parts: usize) -> Self {
        // Take a subarray whose axes have the lengths `dims` in x. These two closures give its
        // number of doubles in the input of a level, and in the transform's output.
        let size_at_level = |dims: &[usize], level: usize| {
            parts * dims.iter().map(|&n| halved(n, level)).product::<usize>()
        };
        let size_in_output = |dims: &[usize]| {
            parts * dims.iter().map(|&n| Self::transformed_length(n, levels)).product::<usize>()
        };
        let new_axis = |level: usize, axis: usize| {
            let later = &dims[axis + 1..];
            let length = halved(dims[axis], level);
            let stride = size_in_output(later);
            // The high band follows all that the coarser levels make of the low band.
            let coarser_entries = Self::transformed_length(halved(length, 1), levels - level - 1);
            Axis {
                bank: Bank::new(low_pass, length, size_at_level(later, level)),
                stride,
                high_offset: stride * coarser_entries,
                coarse_stride: size_at_level(later, level + 1),
                used: 0..halved(length, 1),
            }
        };
        let new_level = |level| (0..dims.len()).map(|axis| new_axis(level, axis)).collect();
        Self {
            levels: (0..levels).map(new_level).collect(),
            rows: size_in_output(dims),
            columns: size_at_level(dims, 0),
        }
    }

    /// Saves work in a transform of one level, where the first axis has margins that only serve its
    /// filters. The caller must ignore this many entries at both ends of that axis's bands, and must
    /// pass zeros for them to the adjoint.
    pub fn without_margins(mut self, margin: usize) -> Self {
        let first_axis = &mut self.levels[0][0];
        first_axis.used = margin..first_axis.bank.band_length - margin;
        self
    }

    /// The length in the output of an axis that has this length in x.
    pub fn transformed_length(length: usize, levels: usize) -> usize {
        let high_bands: usize = (1..=levels).map(|level| halved(length, level)).sum();
        high_bands + halved(length, levels)
    }

    fn analyse(&self, x: &[f64], out: &mut [f64]) {
        let may_have_gaps = out.len() > x.len();
        if may_have_gaps {
            out.fill(0.0);
        }
        let mut previous_coarse: Option<Scratch> = None;
        for (level, axes) in self.levels.iter().enumerate() {
            // The coarse part of the last level stays in the output.
            let is_last = level + 1 == self.levels.len();
            let coarse_size = axes[0].bank.band_length * axes[0].coarse_stride;
            let mut coarse = (!is_last).then(|| Scratch::new(coarse_size));
            let input = previous_coarse.as_deref().unwrap_or(x);
            analyse_level(axes, input, out, coarse.as_deref_mut(), &mut line_scratch(axes));
            previous_coarse = coarse;
        }
    }

    fn synthesise(&self, x: &[f64], out: &mut [f64]) {
        let mut coarse: Option<Scratch> = None;
        for (level, axes) in self.levels.iter().enumerate().rev() {
            // Each level but the finest makes the coarse part of the next finer one.
            let size = axes[0].bank.length * axes[0].bank.width;
            let mut finer_coarse = (level > 0).then(|| Scratch::new(size));
            let output = finer_coarse.as_deref_mut().unwrap_or(out);
            synthesise_level(axes, x, coarse.as_deref(), output, &mut line_scratch(axes));
            coarse = finer_coarse;
        }
    }
}

/// The workspace that the bank of the last of these axes needs.
fn line_scratch(axes: &[Axis]) -> Scratch {
    Scratch::new(axes[axes.len() - 1].bank.scratch_length())
}

/// Splits x along each of `axes`. The coarse part goes to `coarse` if that is given. Everything
/// else goes to its place in `out`.
///
/// As soon as an entry of the first axis's bands is made, it is split along all the later axes,
/// while it is still in the cache.
fn analyse_level(
    axes: &[Axis],
    x: &[f64],
    out: &mut [f64],
    coarse: Option<&mut [f64]>,
    scratch: &mut [f64],
) {
    let Axis { ref bank, stride, high_offset, coarse_stride, ref used } = axes[0];
    let later = &axes[1..];
    let (low, high) = out.split_at_mut(high_offset);
    let low = &mut low[..bank.band_length * stride];
    let high = &mut high[..bank.band_length * stride];
    if later.is_empty() {
        return bank.analyse_line(x, [coarse.unwrap_or(low), high], scratch);
    }
    let per_piece = bank.pairs_per_piece();
    let pieces = low
        .chunks_mut(per_piece * stride)
        .zip(high.chunks_mut(per_piece * stride))
        .zip(chunks_if_any(coarse, per_piece * coarse_stride));
    threads::for_each(COST * x.len(), pieces.enumerate(), |(piece, ((low, high), coarse))| {
        let mut both_entries = Scratch::new(2 * bank.width);
        let mut scratch = line_scratch(later);
        let (low_entry, high_entry) = both_entries.split_at_mut(bank.width);
        let targets = low
            .chunks_mut(stride)
            .zip(high.chunks_mut(stride))
            .zip(chunks_if_any(coarse, coarse_stride));
        for (index, ((low, high), coarse)) in (piece * per_piece..).zip(targets) {
            if !used.contains(&index) {
                continue;
            }
            bank.analyse_entry(index, x, [low_entry, high_entry]);
            analyse_level(later, low_entry, low, coarse, &mut scratch);
            analyse_level(later, high_entry, high, None, &mut scratch);
        }
    });
}

/// The adjoint of [`analyse_level`]. It reads the coarse part from `coarse` if that is given, and
/// everything else from x.
fn synthesise_level(
    axes: &[Axis],
    x: &[f64],
    coarse: Option<&[f64]>,
    out: &mut [f64],
    scratch: &mut [f64],
) {
    let Axis { ref bank, stride, high_offset, coarse_stride, ref used } = axes[0];
    let later = &axes[1..];
    let low = &x[..bank.band_length * stride];
    let high = &x[high_offset..][..bank.band_length * stride];
    if later.is_empty() {
        return bank.synthesise_line([coarse.unwrap_or(low), high], out, scratch);
    }
    // The later axes are synthesised first. That fills `bands` with entries of this axis's low band
    // and high band, alternately.
    let mut bands = Scratch::new(2 * bank.band_length * bank.width);
    let per_piece = bank.pairs_per_piece();
    let pieces = bands.chunks_mut(2 * per_piece * bank.width).enumerate();
    threads::for_each(COST * out.len(), pieces, |(piece, bands)| {
        let mut scratch = line_scratch(later);
        for (index, both_entries) in (piece * per_piece..).zip(bands.chunks_mut(2 * bank.width)) {
            if !used.contains(&index) {
                both_entries.fill(0.0);
                continue;
            }
            let (low_entry, high_entry) = both_entries.split_at_mut(bank.width);
            let coarse = coarse.map(|coarse| &coarse[index * coarse_stride..][..coarse_stride]);
            synthesise_level(later, &low[index * stride..], coarse, low_entry, &mut scratch);
            synthesise_level(later, &high[index * stride..], None, high_entry, &mut scratch);
        }
    });
    bank.synthesise_entries(&bands, out);
}

/// The chunks of `values`, if it is given, and then `None` for ever.
fn chunks_if_any(
    values: Option<&mut [f64]>,
    length: usize,
) -> impl Iterator<Item = Option<&mut [f64]>> {
    values.unwrap_or_default().chunks_mut(length).map(Some).chain(std::iter::repeat_with(|| None))
}

impl Map for Wavelet {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match direction {
            Direction::Forward => self.analyse(x, out),
            Direction::Adjoint => self.synthesise(x, out),
        }
    }
}
