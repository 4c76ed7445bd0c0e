//! The periodic wavelet transform in any number of dimensions, as PyWavelets' `wavedecn` with
//! `mode="periodization"`, laid out by `coeffs_to_array`.
//!
//! An axis of odd length has its last entry repeated, so the output can be longer than the input, and
//! can have zeros between its bands.

use super::{Direction, Map};
use crate::linalg::{Scratch, combine, threads};

/// Entries this long are filtered where they lie. Shorter ones are first put side by side.
const LONG_ENTRY: usize = 32;
/// A pass costs about as much as reading this many vectors; and a thread takes this many numbers.
const COST: usize = 3;
const PIECE: usize = 1 << 13;

pub struct Wavelet {
    /// The low-pass filter and the high-pass one.
    filters: [Vec<f64>; 2],
    /// From the finest to the coarsest.
    levels: Vec<Level>,
    out_dims: Vec<usize>,
    parts: usize,
}

struct Level {
    dims: Vec<usize>,
    /// On each axis, where its details start in the output.
    offsets: Vec<usize>,
}

/// One axis of an array: `length` entries of `width` numbers become two bands of `half` entries.
#[derive(Clone, Copy)]
struct Axis {
    length: usize,
    half: usize,
    width: usize,
}

impl Wavelet {
    pub fn new(low: &[f64], levels: usize, dims: &[usize], parts: usize) -> Self {
        let high =
            low.iter().rev().enumerate().map(|(k, tap)| if k % 2 == 0 { -tap } else { *tap });
        let level = |level: usize| Level {
            dims: dims.iter().map(|n| n.div_ceil(1 << level)).collect(),
            offsets: dims
                .iter()
                .map(|&n| Self::output_length(n.div_ceil(2 << level), levels - level - 1))
                .collect(),
        };
        let out_dims = dims.iter().map(|&n| Self::output_length(n, levels)).collect();
        Self {
            filters: [low.into(), high.collect()],
            levels: (0..levels).map(level).collect(),
            out_dims,
            parts,
        }
    }

    /// Of one axis.
    pub fn output_length(length: usize, levels: usize) -> usize {
        (1..=levels).map(|level| length.div_ceil(1 << level)).sum::<usize>()
            + length.div_ceil(1 << levels)
    }

    /// The terms of one of the two outputs of a filter bank: which of its two inputs, at what shift,
    /// and the weight. Forward, it takes the even and the odd entries to the two bands.
    fn taps(
        &self,
        direction: Direction,
        output: usize,
    ) -> impl Iterator<Item = (usize, isize, f64)> {
        let bands = self.filters.iter().enumerate();
        let all = bands.flat_map(|(band, taps)| {
            let place = move |k: usize| (taps.len() / 2) as isize - k as isize;
            taps.iter()
                .enumerate()
                .map(move |(k, &tap)| (band, (place(k) & 1) as usize, place(k) >> 1, tap))
        });
        all.filter_map(move |(band, phase, shift, tap)| match direction {
            Direction::Forward => (band == output).then_some((phase, shift, tap)),
            Direction::Adjoint => (phase == output).then_some((band, -shift, tap)),
        })
    }

    /// Along one axis. The earlier ones have been split into bands, and the later ones have not.
    fn pass(&self, direction: Direction, dims: &[usize], axis: usize, x: &[f64]) -> Scratch {
        let (length, width) = (dims[axis], dims[axis + 1..].iter().product::<usize>() * self.parts);
        let axis = Axis { length, half: length.div_ceil(2), width };
        let (outputs, inputs) = direction.out_first(2 * axis.half, length);
        let mut out = Scratch::new(x.len() / inputs * outputs);
        let taps = [0, 1].map(|output| Taps::from_iter(self.taps(direction, output)));
        // A piece is some entries of a line, or some whole lines.
        let unit = if width >= LONG_ENTRY { width } else { outputs * width };
        let units = PIECE.div_ceil(unit);
        threads::for_each(
            COST * x.len(),
            out.chunks_mut(units * unit).enumerate(),
            |(piece, out)| {
                for (index, out) in (piece * units..).zip(out.chunks_mut(unit)) {
                    let line = |line: usize| &x[line * inputs * width..][..inputs * width];
                    match width {
                        LONG_ENTRY.. => axis.filter_entry(
                            direction,
                            &taps,
                            line(index / outputs),
                            index % outputs,
                            out,
                        ),
                        1 => Axis { width: 1, ..axis }.filter_line(
                            direction,
                            &taps,
                            line(index),
                            out,
                        ),
                        2 => Axis { width: 2, ..axis }.filter_line(
                            direction,
                            &taps,
                            line(index),
                            out,
                        ),
                        _ => axis.filter_line(direction, &taps, line(index), out),
                    }
                }
            },
        );
        out
    }

    /// Visits each run of a level's bands along the last axis, with where it starts among the bands,
    /// and where it belongs: in the output or, if it is coarse on all axes, in the next level's input.
    fn for_each_run(
        &self,
        Level { dims, offsets }: &Level,
        mut visit: impl FnMut(usize, usize, bool, usize),
    ) {
        let (last, half) = (dims.len() - 1, |axis: usize| dims[axis].div_ceil(2));
        let run = half(last) * self.parts;
        for index in 0..(0..last).map(|axis| 2 * half(axis)).product::<usize>() * 2 {
            let (mut rest, mut is_coarse) = (index / 2, index % 2 == 0);
            let (mut placed, mut coarse) = (index % 2 * offsets[last], 0);
            let mut strides = (self.out_dims[last], half(last));
            for axis in (0..last).rev() {
                let (i, is_low) = (rest % half(axis), rest / half(axis) % 2 == 0);
                placed += (i + if is_low { 0 } else { offsets[axis] }) * strides.0;
                coarse += i * strides.1;
                strides = (strides.0 * self.out_dims[axis], strides.1 * half(axis));
                (rest, is_coarse) = (rest / (2 * half(axis)), is_coarse && is_low);
            }
            let is_coarse =
                is_coarse && !std::ptr::eq(dims, &self.levels[self.levels.len() - 1].dims);
            visit(
                index * run,
                if is_coarse { coarse } else { placed } * self.parts,
                is_coarse,
                run,
            );
        }
    }

    fn analyse(&self, x: &[f64], out: &mut [f64]) {
        if out.len() > x.len() {
            out.fill(0.0);
        }
        let mut coarse: Option<Scratch> = None;
        for level in &self.levels {
            let mut bands =
                self.pass(Direction::Forward, &level.dims, 0, coarse.as_deref().unwrap_or(x));
            for axis in 1..level.dims.len() {
                bands = self.pass(Direction::Forward, &level.dims, axis, &bands);
            }
            let next = coarse.insert(Scratch::new(bands.len() >> level.dims.len()));
            self.for_each_run(level, |from, to, is_coarse, run| {
                (if is_coarse { &mut **next } else { &mut *out })[to..][..run]
                    .copy_from_slice(&bands[from..][..run]);
            });
        }
    }

    fn synthesise(&self, x: &[f64], out: &mut [f64]) {
        let mut coarse = Scratch::new(0);
        for level in self.levels.iter().rev() {
            let mut bands = Scratch::new(
                level.dims.iter().map(|n| n.next_multiple_of(2)).product::<usize>() * self.parts,
            );
            self.for_each_run(level, |to, from, is_coarse, run| {
                bands[to..][..run]
                    .copy_from_slice(&(if is_coarse { &*coarse } else { x })[from..][..run]);
            });
            for axis in (0..level.dims.len()).rev() {
                bands = self.pass(Direction::Adjoint, &level.dims, axis, &bands);
            }
            coarse = bands;
        }
        out.copy_from_slice(&coarse);
    }
}

/// The terms of one output of a filter bank, on the stack.
struct Taps([(usize, isize, f64); Self::MOST], usize);

impl Taps {
    const MOST: usize = 20;

    fn from_iter(terms: impl Iterator<Item = (usize, isize, f64)>) -> Self {
        terms.fold(Self([(0, 0, 0.0); Self::MOST], 0), |Self(mut all, count), term| {
            all[count] = term;
            Self(all, count + 1)
        })
    }

    fn iter(&self) -> impl Iterator<Item = (usize, isize, f64)> {
        self.0[..self.1].iter().copied()
    }
}

impl Axis {
    /// Where an entry of one of a filter bank's two inputs lies in its line. The bands are one after
    /// the other, and the phases alternate.
    #[inline(always)]
    fn place(self, direction: Direction, input: usize, entry: usize) -> usize {
        self.width
            * direction
                .out_first((2 * entry + input).min(self.length - 1), input * self.half + entry)
                .0
    }

    #[inline(always)]
    fn wrap(self, entry: isize) -> usize {
        entry.rem_euclid(self.half as isize) as usize
    }

    fn filter_entry(
        self,
        direction: Direction,
        taps: &[Taps; 2],
        line: &[f64],
        index: usize,
        out: &mut [f64],
    ) {
        out.fill(0.0);
        let is_repeated =
            direction == Direction::Adjoint && index + 1 == self.length && self.length % 2 == 1;
        for index in index..=index + usize::from(is_repeated) {
            let (output, entry) = direction
                .out_first((index / self.half, index % self.half), (index % 2, index / 2))
                .0;
            let term = |(input, shift, tap)| {
                (
                    tap,
                    &line[self.place(direction, input, self.wrap(entry as isize + shift))..]
                        [..self.width],
                )
            };
            combine(taps[output].iter().map(term), out);
        }
    }

    #[inline(always)]
    fn filter_line(self, direction: Direction, taps: &[Taps; 2], line: &[f64], out: &mut [f64]) {
        let (Self { half, width, .. }, margin) = (self, taps[0].1 / 4 + 1);
        let (band, padded) = (half * width, (half + 2 * margin) * width);
        let mut buffer = Scratch::new(2 * padded + 2 * band);
        let (inputs, outputs) = buffer.split_at_mut(2 * padded);
        for (input, copy) in inputs.chunks_mut(padded).enumerate() {
            let middle = &mut copy[margin * width..][..band];
            if direction == Direction::Forward {
                middle[band - width..].copy_from_slice(&line[line.len() - width..]);
                let entries =
                    line.chunks_exact(2 * width).map(|pair| &pair[input * width..][..width]);
                middle
                    .chunks_exact_mut(width)
                    .zip(entries)
                    .for_each(|(to, from)| to.copy_from_slice(from));
            } else {
                middle.copy_from_slice(&line[input * band..][..band]);
            }
            for entry in (0..margin).chain(margin + half..half + 2 * margin) {
                let from = (margin + self.wrap(entry as isize - margin as isize)) * width;
                copy.copy_within(from..from + width, entry * width);
            }
        }
        let filtered = if direction == Direction::Forward { &mut *out } else { &mut *outputs };
        filtered.fill(0.0);
        for (taps, out) in taps.iter().zip(filtered.chunks_mut(band)) {
            let term = |(input, shift, tap): (usize, isize, f64)| {
                (tap, &inputs[input * padded + margin.wrapping_add_signed(shift) * width..][..band])
            };
            combine(taps.iter().map(term), out);
        }
        if direction == Direction::Adjoint {
            let (even, odd) = outputs.split_at(band);
            let mut pairs = out.chunks_exact_mut(2 * width);
            for (pair, (even, odd)) in
                pairs.by_ref().zip(even.chunks_exact(width).zip(odd.chunks_exact(width)))
            {
                pair[..width].copy_from_slice(even);
                pair[width..].copy_from_slice(odd);
            }
            for (k, out) in pairs.into_remainder().iter_mut().enumerate() {
                *out = even[band - width + k] + odd[band - width + k];
            }
        }
    }
}

impl Map for Wavelet {
    fn lengths(&self) -> (usize, usize) {
        [&self.out_dims, &self.levels[0].dims]
            .map(|dims| dims.iter().product::<usize>() * self.parts)
            .into()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        if direction == Direction::Forward { self.analyse(x, out) } else { self.synthesise(x, out) }
    }
}
