//! One level of the periodic wavelet transform along one axis: a bank of two filters, in polyphase
//! form. The terms of [`super::wavelet`] hold here too.
//!
//! The entries of the axis are taken in *pairs*. The *phase* of an entry, 0 or 1, is its place in
//! its pair. There are as many pairs as a band has entries. So both directions turn two sequences
//! into two others of the same length, by a short periodic filter:
//!
//! - analysis turns the two phases into the low band (0) and the high band (1);
//! - synthesis turns the two bands into the two phases.
//!
//! Each direction has two forms. The functions on *lines* serve the last axis, whose entries are
//! single real or complex numbers, and vectorise along the axis. The functions on *entries* serve
//! the other axes, whose entries are long, and vectorise within an entry.

use super::{entries, entries_mut};
use crate::linalg::filter::{Tap, filter_pair};
use crate::linalg::{Scratch, threads, vectorised};

/// The length of the longest filter.
const MOST_TAPS: usize = 20;
/// A pass of a bank costs about as much as reading this many vectors.
pub const COST: usize = 4;
/// About this many doubles go to a thread at once.
const PIECE: usize = 1 << 13;

pub struct Bank {
    /// The number of entries along the axis.
    pub length: usize,
    /// The number of entries in each band, which is also the number of pairs.
    pub band_length: usize,
    /// The number of doubles in an entry.
    pub width: usize,
    /// Pair k starts at entry `first_paired + 2k`. This is 0 or 1, so as to align the filters as
    /// PyWavelets does.
    first_paired: usize,
    /// The number of pairs that lie wholly within the axis: all of them, or all but the last.
    whole_pairs: usize,
    analysis: Polyphase,
    synthesis: Polyphase,
}

/// A filter from two input sequences to two output sequences. Entry k of each output is a weighted
/// sum of the entries `k − lag + shift` of both inputs, where `shift` is at least 0 and below half
/// the number of taps.
struct Polyphase {
    /// Tap `2·shift + input` holds the weights of that input at that shift. Its start refers to the
    /// padded inputs that [`Bank::filter_line`] lays out.
    taps: Vec<Tap<2>>,
    lag: usize,
}

impl Bank {
    /// A bank for an axis of `length` entries, each of `width` doubles.
    pub fn new(low_pass: &[f64], length: usize, width: usize) -> Self {
        let filter_length = low_pass.len();
        let band_length = length.div_ceil(2);
        let last_shift = filter_length / 2 - 1;
        let padded_length = band_length + last_shift;

        // An entry of a band is a sum over `filter_length` consecutive entries of the axis. This is
        // the weight of the jth of them. The high-pass filter is the low-pass one's quadrature
        // mirror.
        let weight = |j: usize, band: usize| match band {
            0 => low_pass[filter_length - 1 - j],
            _ if j.is_multiple_of(2) => low_pass[j],
            _ => -low_pass[j],
        };
        let mut analysis = Polyphase { taps: Vec::new(), lag: filter_length / 4 };
        let mut synthesis = Polyphase { taps: Vec::new(), lag: last_shift - analysis.lag };
        for shift in 0..=last_shift {
            for input in 0..2 {
                let start = (input * padded_length + shift) * width;
                let to_bands = [0, 1].map(|band| weight(2 * shift + input, band));
                let to_phases = [0, 1].map(|phase| weight(2 * (last_shift - shift) + phase, input));
                analysis.taps.push(Tap { start, weights: to_bands });
                synthesis.taps.push(Tap { start, weights: to_phases });
            }
        }
        let first_paired = last_shift % 2;
        let whole_pairs = (length - first_paired) / 2;
        Self { length, band_length, width, first_paired, whole_pairs, analysis, synthesis }
    }

    /// The number of pairs that a thread takes at once.
    pub fn pairs_per_piece(&self) -> usize {
        PIECE.div_ceil(2 * self.width)
    }

    /// The offset, in doubles, of the entry with this phase in this pair. An axis of odd length has
    /// its last entry repeated, and after that the axis wraps round.
    fn offset_of(&self, pair: usize, phase: usize) -> usize {
        let entry = self.first_paired + 2 * pair + phase;
        let wraps_round = entry == 2 * self.band_length;
        let entry = if wraps_round { 0 } else { entry.min(self.length - 1) };
        self.width * entry
    }

    /// Computes entry `index` of both outputs of `filter`. Entry k of an input starts in x at
    /// `offset_of(k, input)`.
    fn filter_entry(
        &self,
        filter: &Polyphase,
        index: usize,
        offset_of: impl Fn(usize, usize) -> usize,
        x: &[f64],
        out: [&mut [f64]; 2],
    ) {
        let period = self.band_length;
        // Adding whole periods keeps the difference from being negative.
        let mut source = (index + MOST_TAPS * period - filter.lag) % period;
        let mut taps = [Tap { start: 0, weights: [0.0; 2] }; MOST_TAPS];
        for (taps, originals) in taps.chunks_mut(2).zip(filter.taps.chunks(2)) {
            if source >= period {
                source -= period;
            }
            for input in 0..2 {
                taps[input] = Tap { start: offset_of(source, input), ..originals[input] };
            }
            source += 1;
        }
        filter_pair(&taps[..filter.taps.len()], x, out);
    }

    /// Computes entry `index` of the low band and of the high band of x.
    pub fn analyse_entry(&self, index: usize, x: &[f64], out: [&mut [f64]; 2]) {
        self.filter_entry(&self.analysis, index, |pair, phase| self.offset_of(pair, phase), x, out);
    }

    /// The adjoint of [`Bank::analyse_entry`], for all indices at once. In `bands`, entries of the
    /// low band and of the high band alternate.
    pub fn synthesise_entries(&self, bands: &[f64], out: &mut [f64]) {
        let width = self.width;
        let synthesise_pair = |pair: usize, out: &mut [f64]| {
            let offset_of = |index: usize, band: usize| (2 * index + band) * width;
            let (even, odd) = out.split_at_mut(width);
            self.filter_entry(&self.synthesis, pair, offset_of, bands, [even, odd]);
        };
        let per_piece = self.pairs_per_piece();
        let whole_pairs = &mut out[self.first_paired * width..][..2 * self.whole_pairs * width];
        let pieces = whole_pairs.chunks_mut(2 * per_piece * width).enumerate();
        threads::for_each(COST * bands.len(), pieces, |(piece, out)| {
            for (pair, out) in (piece * per_piece..).zip(out.chunks_mut(2 * width)) {
                synthesise_pair(pair, out);
            }
        });
        if self.whole_pairs < self.band_length {
            let mut last_pair = Scratch::new(2 * width);
            synthesise_pair(self.whole_pairs, &mut last_pair);
            let (even, odd) = last_pair.split_at(width);
            self.add_last_pair(width, [even, odd], out);
        }
    }

    /// Completes an axis whose whole pairs have been written, by adding the pair that overhangs its
    /// end to the entries that it stands for. `width` is passed so that it can be a constant.
    #[inline(always)]
    fn add_last_pair(&self, width: usize, pair: [&[f64]; 2], out: &mut [f64]) {
        out[..self.first_paired * width].fill(0.0);
        out[(self.first_paired + 2 * self.whole_pairs) * width..].fill(0.0);
        for (phase, entry) in pair.into_iter().enumerate() {
            let target = &mut out[self.offset_of(self.whole_pairs, phase)..][..width];
            for (target, term) in target.iter_mut().zip(entry) {
                *target += term;
            }
        }
    }

    /// The number of doubles of workspace that the functions on lines need.
    pub fn scratch_length(&self) -> usize {
        2 * (self.padded_length() + self.band_length) * self.width
    }

    /// The number of entries in an input once it is extended as far as the filters reach.
    fn padded_length(&self) -> usize {
        self.band_length + self.analysis.taps.len() / 2 - 1
    }

    /// Computes both outputs of `filter` in full, for entries of `W` doubles.
    ///
    /// `fill` writes the two inputs. They lie one after the other in `scratch`, where each is then
    /// extended periodically at both ends.
    #[inline(always)]
    fn filter_line<const W: usize>(
        &self,
        filter: &Polyphase,
        scratch: &mut [f64],
        fill: impl FnOnce([&mut [[f64; W]]; 2]),
        out: [&mut [f64]; 2],
    ) {
        let lag = filter.lag;
        let period = self.band_length;
        let padded_length = self.padded_length();
        let both = &mut entries_mut::<W, _>(scratch)[..2 * padded_length];
        let (first, second) = both.split_at_mut(padded_length);
        fill([&mut first[lag..][..period], &mut second[lag..][..period]]);
        for input in [first, second] {
            for k in (0..lag).rev() {
                input[k] = input[k + period];
            }
            for k in lag + period..padded_length {
                input[k] = input[k - period];
            }
        }
        filter_pair(&filter.taps, scratch, out);
    }

    /// Computes the low band and the high band of a line of real or complex numbers.
    pub fn analyse_line(&self, line: &[f64], bands: [&mut [f64]; 2], scratch: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || match self.width {
                1 => self.analyse_line_of::<1>(line, bands, scratch),
                _ => self.analyse_line_of::<2>(line, bands, scratch),
            },
        );
    }

    #[inline(always)]
    fn analyse_line_of<const W: usize>(
        &self,
        line: &[f64],
        bands: [&mut [f64]; 2],
        scratch: &mut [f64],
    ) {
        let line = entries::<W, _>(line);
        self.filter_line(
            &self.analysis,
            scratch,
            #[inline(always)]
            |[even, odd]| {
                deinterleave(entries(&line[self.first_paired..]), even, odd);
                // The last pair may overhang the end of the line.
                let last = self.band_length - 1;
                even[last] = line[self.offset_of(last, 0) / W];
                odd[last] = line[self.offset_of(last, 1) / W];
            },
            bands,
        );
    }

    /// The adjoint of [`Bank::analyse_line`].
    pub fn synthesise_line(&self, bands: [&[f64]; 2], line: &mut [f64], scratch: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || match self.width {
                1 => self.synthesise_line_of::<1>(bands, line, scratch),
                _ => self.synthesise_line_of::<2>(bands, line, scratch),
            },
        );
    }

    #[inline(always)]
    fn synthesise_line_of<const W: usize>(
        &self,
        bands: [&[f64]; 2],
        line: &mut [f64],
        scratch: &mut [f64],
    ) {
        let (phases, scratch) = scratch.split_at_mut(2 * self.band_length * W);
        let (even, odd) = phases.split_at_mut(self.band_length * W);
        self.filter_line::<W>(
            &self.synthesis,
            scratch,
            #[inline(always)]
            |[low, high]| {
                low.as_flattened_mut().copy_from_slice(bands[0]);
                high.as_flattened_mut().copy_from_slice(bands[1]);
            },
            [even, odd],
        );
        let paired = &mut entries_mut::<W, _>(line)[self.first_paired..];
        interleave(entries(even), entries(odd), entries_mut(paired));
        if self.whole_pairs < self.band_length {
            let last = self.whole_pairs * W;
            self.add_last_pair(W, [&even[last..], &odd[last..]], line);
        }
    }
}

/// Separates pairs into their two phases.
#[inline(always)]
fn deinterleave<T: Copy>(pairs: &[[T; 2]], even: &mut [T], odd: &mut [T]) {
    for ((pair, even), odd) in pairs.iter().zip(even).zip(odd) {
        [*even, *odd] = *pair;
    }
}

/// Joins two phases into pairs.
#[inline(always)]
fn interleave<T: Copy>(even: &[T], odd: &[T], pairs: &mut [[T; 2]]) {
    for ((pair, even), odd) in pairs.iter_mut().zip(even).zip(odd) {
        *pair = [*even, *odd];
    }
}
