//! A transform followed by a `take`, as one map.
//!
//! The pass along the last axis comes last, and writes only the entries that are kept. A strip of lines from
//! which nothing is kept is not transformed at all.

use super::axes::{AlongAxes, COST, LineTransform, Pass, Plan, run_passes};
use super::line_fft::LineFft;
use super::strips::{Strip, load_lines, store_lines};
use super::{Direction, Map, Pick, entries, entries_mut};
use crate::linalg::fft::{BATCH, Row};
use crate::linalg::{Scratch, threads};

/// A transform that can be fused with a `take`.
pub trait Samplable: Map {
    fn can_be_sampled_by(&self, take: &Pick) -> bool;

    /// The map that applies the transform in this direction, and then a `take` by which it can be sampled.
    fn sampled(self: Box<Self>, direction: Direction, take: &Pick) -> Box<dyn Map>;
}

impl<T: LineTransform> Samplable for AlongAxes<T> {
    fn can_be_sampled_by(&self, take: &Pick) -> bool {
        !self.passes.is_empty() && take.ordered_indices().is_some()
    }

    fn sampled(self: Box<Self>, direction: Direction, take: &Pick) -> Box<dyn Map> {
        let (size, _) = self.shape();
        let mut earlier_passes = self.passes;
        let last_pass = earlier_passes.remove(0);
        let strip_entries = last_pass.strip_size() / last_pass.stride;
        let row_size = last_pass.strip_size() / last_pass.length;
        let mut places = vec![Vec::new(); size.div_ceil(last_pass.strip_size())];
        for &index in take.ordered_indices().expect("the take has been checked") {
            let within_strip = index as usize % strip_entries;
            let line = within_strip / last_pass.length;
            let entry = within_strip % last_pass.length;
            places[index as usize / strip_entries].push((entry * row_size + line) as u32);
        }
        Box::new(Sampled { shape: take.shape(), direction, earlier_passes, last_pass, places })
    }
}

struct Sampled<T> {
    shape: (usize, usize),
    /// The direction of the transform in a forward product.
    direction: Direction,
    earlier_passes: Vec<Pass<T>>,
    last_pass: Pass<T>,
    /// For each strip of the last pass, the place of each sample among the doubles of the strip's rows.
    places: Vec<Vec<u32>>,
}

impl<T: LineTransform> Map for Sampled<T> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match (&self.last_pass.plan, self.last_pass.stride) {
            (Plan::Batch(fft), 1) => self.run::<BATCH, 1>(direction, fft, x, out),
            (Plan::Batch(fft), _) => self.run::<BATCH, 2>(direction, fft, x, out),
            (Plan::Single(fft), 1) => self.run::<1, 1>(direction, fft, x, out),
            (Plan::Single(fft), _) => self.run::<1, 2>(direction, fft, x, out),
        }
    }
}

impl<T: LineTransform> Sampled<T> {
    /// The product for strips of `L` lines, and entries of `P` doubles.
    fn run<const L: usize, const P: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        x: &[f64],
        out: &mut [f64],
    ) {
        match direction {
            Direction::Forward if self.earlier_passes.is_empty() => {
                self.sample::<L, P>(fft, x, out)
            }
            Direction::Forward => {
                let mut array = Scratch::new(x.len());
                run_passes(&self.earlier_passes, self.direction, Some(x), &mut array);
                self.sample::<L, P>(fft, &array, out);
            }
            Direction::Adjoint => {
                self.scatter::<L, P>(fft, x, out);
                run_passes(&self.earlier_passes, self.direction.reversed(), None, out);
            }
        }
    }

    /// The last pass of a forward product.
    fn sample<const L: usize, const P: usize>(
        &self,
        fft: &impl LineFft<L>,
        array: &[f64],
        out: &mut [f64],
    ) {
        let mut unwritten = entries_mut::<P, _>(out);
        let strips =
            array.chunks(self.last_pass.strip_size()).zip(&self.places).map(|(lines, places)| {
                let samples = unwritten.split_off_mut(..places.len()).expect("the lengths agree");
                Sampling { lines, places, samples }
            });
        threads::for_each(COST * array.len(), strips, |strip| {
            if !strip.places.is_empty() {
                self.last_pass.on_strip(self.direction, fft, strip);
            }
        });
    }

    /// The first pass of the adjoint.
    fn scatter<const L: usize, const P: usize>(
        &self,
        fft: &impl LineFft<L>,
        y: &[f64],
        array: &mut [f64],
    ) {
        let work = COST * array.len();
        let mut unread = entries::<P, _>(y);
        let strips = array.chunks_mut(self.last_pass.strip_size()).zip(&self.places).map(
            |(lines, places)| {
                let samples = unread.split_off(..places.len()).expect("the lengths agree");
                Scattering { lines, places, samples }
            },
        );
        threads::for_each(work, strips, |strip| {
            if strip.places.is_empty() {
                strip.lines.fill(0.0);
            } else {
                self.last_pass.on_strip(self.direction.reversed(), fft, strip);
            }
        });
    }
}

/// The position of one part of a sample in its row of `L` complex lines.
#[inline(always)]
fn within_row<const L: usize, const P: usize>(place: u32, part: usize) -> usize {
    place as usize % (2 * L / P) + part * L
}

/// A strip that is read from whole lines, and of which only the samples are written.
struct Sampling<'a, const P: usize> {
    lines: &'a [f64],
    places: &'a [u32],
    samples: &'a mut [[f64; P]],
}

impl<const L: usize, const P: usize> Strip<L> for Sampling<'_, P> {
    #[inline(always)]
    fn load(&self, order: impl Fn(usize) -> usize, rows: &mut [Row<L>]) {
        load_lines::<L, P>(self.lines, order, rows);
    }

    #[inline(always)]
    fn store(&mut self, order: impl Fn(usize) -> usize, factor: f64, rows: &[Row<L>]) {
        for (sample, &place) in self.samples.iter_mut().zip(self.places) {
            let row = rows[order(place as usize / (2 * L))].as_flattened();
            *sample = std::array::from_fn(|part| factor * row[within_row::<L, P>(place, part)]);
        }
    }
}

/// A strip that is zero but for its samples, and is written as whole lines.
struct Scattering<'a, const P: usize> {
    lines: &'a mut [f64],
    places: &'a [u32],
    samples: &'a [[f64; P]],
}

impl<const L: usize, const P: usize> Strip<L> for Scattering<'_, P> {
    #[inline(always)]
    fn load(&self, order: impl Fn(usize) -> usize, rows: &mut [Row<L>]) {
        rows.as_flattened_mut().as_flattened_mut().fill(0.0);
        for (sample, &place) in self.samples.iter().zip(self.places) {
            let row = rows[order(place as usize / (2 * L))].as_flattened_mut();
            for (part, value) in sample.iter().enumerate() {
                // An index may repeat.
                row[within_row::<L, P>(place, part)] += value;
            }
        }
    }

    #[inline(always)]
    fn store(&mut self, order: impl Fn(usize) -> usize, factor: f64, rows: &[Row<L>]) {
        store_lines::<L, P>(order, factor, rows, self.lines);
    }
}
