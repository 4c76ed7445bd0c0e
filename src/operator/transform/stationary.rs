//! The stationary Haar transform, which keeps the wavelet coefficients of every shift of an array.
//!
//! A level splits an array, along each axis in turn, into the half sums and the half differences of
//! entries that are a *reach* apart. The indices wrap round, and the reach doubles with each level. No
//! split changes the norm, so the transform is a tight frame.
//!
//! A *band* is one of the arrays that come out, and is as long as x. The output has the coarse band of
//! the last level, and then the other bands of each level, from the last level to the first.

use super::{Direction, Map};
use crate::linalg::{Scratch, vectorised};

pub struct Stationary {
    levels: usize,
    dims: Vec<usize>,
    parts: usize,
}

/// The split along one axis at one level. Both sizes count doubles.
#[derive(Clone, Copy)]
struct Split {
    /// The array consists of sections of this length, within each of which the indices wrap round.
    section: usize,
    reach: usize,
}

impl Split {
    /// Replaces `low` by its half sums, and writes the half differences to `high`.
    #[inline(always)]
    fn forward(self, low: &mut [f64], high: &mut [f64]) {
        for (low, high) in low.chunks_mut(self.section).zip(high.chunks_mut(self.section)) {
            let (before_wrap, after_wrap) = high.split_at_mut(self.section - self.reach);
            before_wrap.copy_from_slice(&low[self.reach..]);
            after_wrap.copy_from_slice(&low[..self.reach]);
            for (here, ahead) in low.iter_mut().zip(high) {
                (*here, *ahead) = (0.5 * (*here + *ahead), 0.5 * (*here - *ahead));
            }
        }
    }

    /// Leaves the adjoint of [`Split::forward`] in `low`, and overwrites `high`.
    #[inline(always)]
    fn adjoint(self, low: &mut [f64], high: &mut [f64]) {
        for (low, high) in low.chunks_mut(self.section).zip(high.chunks_mut(self.section)) {
            for (here, ahead) in low.iter_mut().zip(&mut *high) {
                (*here, *ahead) = (0.5 * (*here + *ahead), 0.5 * (*here - *ahead));
            }
            let (before_wrap, after_wrap) = high.split_at(self.section - self.reach);
            low[self.reach..].iter_mut().zip(before_wrap).for_each(|(sum, term)| *sum += term);
            low.iter_mut().zip(after_wrap).for_each(|(sum, term)| *sum += term);
        }
    }
}

impl Stationary {
    pub fn new(levels: usize, dims: &[usize], parts: usize) -> Self {
        Self { levels, dims: dims.into(), parts }
    }

    /// The number of bands that the transform makes of an array with this many axes.
    pub fn band_count(levels: usize, axes: usize) -> usize {
        1 + levels * ((1 << axes) - 1)
    }

    /// The number of doubles for each index of the axes before this one.
    fn size_from(&self, axis: usize) -> usize {
        self.parts * self.dims[axis..].iter().product::<usize>()
    }

    /// Every split in the order of a forward product, with the band that it splits and the band that
    /// gets the differences.
    fn splits(&self) -> Vec<(Split, usize, usize)> {
        let axes = self.dims.len();
        let mut splits = Vec::new();
        for level in 0..self.levels {
            // The bits of a key say along which axes a band is high. The first axis has the highest bit.
            let coarser_bands = Self::band_count(self.levels - 1 - level, axes);
            let band_of = |key: usize| if key == 0 { 0 } else { coarser_bands + key - 1 };
            for (axis, length) in self.dims.iter().enumerate() {
                let reach = (1 << level) % length * self.size_from(axis + 1);
                let split = Split { section: self.size_from(axis), reach };
                let bit = 1 << (axes - 1 - axis);
                for key in (0..1 << axes).step_by(2 * bit) {
                    splits.push((split, band_of(key), band_of(key + bit)));
                }
            }
        }
        splits
    }

    /// Two bands of an output. The first must come before the second.
    fn two_bands<'v>(&self, bands: &'v mut [f64], low: usize, high: usize) -> [&'v mut [f64]; 2] {
        let length = self.size_from(0);
        let (before, from_high) = bands.split_at_mut(high * length);
        [&mut before[low * length..][..length], &mut from_high[..length]]
    }
}

impl Map for Stationary {
    fn shape(&self) -> (usize, usize) {
        (Self::band_count(self.levels, self.dims.len()) * self.size_from(0), self.size_from(0))
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        match direction {
            Direction::Forward => {
                out[..x.len()].copy_from_slice(x);
                for (split, low, high) in self.splits() {
                    let [low, high] = self.two_bands(out, low, high);
                    vectorised(
                        #[inline(always)]
                        || split.forward(low, high),
                    );
                }
            }
            Direction::Adjoint => {
                let mut bands = Scratch::copy_of(x);
                for (split, low, high) in self.splits().into_iter().rev() {
                    let [low, high] = self.two_bands(&mut bands, low, high);
                    vectorised(
                        #[inline(always)]
                        || split.adjoint(low, high),
                    );
                }
                out.copy_from_slice(&bands[..out.len()]);
            }
        }
    }
}
