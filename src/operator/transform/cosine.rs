//! The cosine transform (DCT-II) in any number of dimensions, as `scipy.fft.dctn` with
//! `norm="ortho"`.
//!
//! Each line of n entries is transformed by Makhoul's method. The line is reordered as its even
//! entries followed by its odd entries backwards. Let Z be the Fourier transform of the reordered
//! line, and let w = exp(−iπk/2n). Then entry k of the cosine transform is wZₖ + w̄Zₙ₋ₖ, up to its
//! scale. We call k and n − k *mirror* frequencies, and compute them together.
//!
//! That formula is linear over the complex numbers. So two real lines are transformed at once, as
//! the real and imaginary parts of one complex line.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use super::axes::{Strip, along_each_axis};
use super::fourier::LineFft;
use super::{Direction, Map, entries, entries_mut};
use crate::linalg::Scratch;

pub struct Cosine {
    /// The lengths of the axes. The two parts of a complex entry count as one more axis at the end,
    /// which is not transformed.
    dims: Vec<usize>,
    /// The transform along each axis, if it has one.
    axes: Vec<Option<Axis>>,
}

/// The transform of lines of one length n.
struct Axis {
    fft: LineFft,
    /// The values cos(πk/2n)/√(2n) and sin(πk/2n)/√(2n), for 1 ≤ k < n/2.
    cosines: Vec<f64>,
    sines: Vec<f64>,
}

impl Cosine {
    pub fn new(dims: &[usize], parts: usize) -> Self {
        Self::along(dims, 0..dims.len(), parts)
    }

    /// The transform along only these axes.
    pub fn along(dims: &[usize], transformed: Range<usize>, parts: usize) -> Self {
        let mut ffts = LineFft::each(&dims[transformed.clone()]).into_iter();
        let mut dims = dims.to_vec();
        if parts > 1 {
            dims.push(parts);
        }
        let axis = |(axis, &n): (usize, &usize)| {
            transformed.contains(&axis).then(|| Axis::new(ffts.next().expect("it has a plan"), n))
        };
        Self { axes: dims.iter().enumerate().map(axis).collect(), dims }
    }
}

impl Axis {
    fn new(fft: LineFft, n: usize) -> Self {
        let angles = (1..n.div_ceil(2)).map(|k| FRAC_PI_2 * k as f64 / n as f64);
        let divisor = (2.0 * n as f64).sqrt();
        let cosines = angles.clone().map(|angle| angle.cos() / divisor).collect();
        let sines = angles.map(|angle| angle.sin() / divisor).collect();
        Self { fft, cosines, sines }
    }

    /// Transforms each column of `strip`, and writes the results one after another.
    #[inline(always)]
    fn transform(&self, direction: Direction, strip: Strip, out: &mut [f64]) {
        let n = strip.rows;
        // The columns are paired as complex lines. If their number is odd, the last is paired with
        // zeros, whose transform goes to `discarded`.
        let paired_width = strip.width.next_multiple_of(2);
        let mut buffer = Scratch::new((paired_width + 1) * n);
        let (lines, discarded) = buffer.split_at_mut(paired_width * n);
        if direction == Direction::Forward {
            let makhoul_order = |i: usize| if 2 * i < n { 2 * i } else { 2 * (n - i) - 1 };
            strip.gather::<2>(makhoul_order, 1.0, entries_mut(lines));
        } else {
            strip.gather::<2>(|i| i, 1.0, entries_mut(lines));
            for line in lines.chunks_mut(2 * n) {
                self.cosines_to_spectrum(entries_mut(line));
            }
        }
        self.fft.transform(direction, lines);
        for (line, out) in lines.chunks(2 * n).zip(out.chunks_mut(2 * n)) {
            let (first, second) = out.split_at_mut(n);
            let second = if second.is_empty() { &mut *discarded } else { second };
            match direction {
                Direction::Forward => self.spectrum_to_cosines(entries(line), first, second),
                Direction::Adjoint => restore_order(entries(line), first, second),
            }
        }
    }

    /// Turns the Fourier transform `z` of a pair of lines into the cosine transform of each.
    #[inline(always)]
    fn spectrum_to_cosines(&self, z: &[[f64; 2]], first: &mut [f64], second: &mut [f64]) {
        let n = z.len();
        let count = self.cosines.len();
        for k in own_mirrors(n) {
            [first[k], second[k]] = z[k].map(|part| part / (n as f64).sqrt());
        }
        // Equal lengths let the compiler drop the bounds checks.
        let [first_low, first_high] = low_and_high(first, count);
        let [second_low, second_high] = low_and_high(second, count);
        let z_low = &z[1..][..count];
        let z_high = &z[n - count..][..count];
        let cosines = &self.cosines[..count];
        let sines = &self.sines[..count];
        for k in 0..count {
            let mirror = count - 1 - k;
            let cos = cosines[k];
            let sin = sines[k];
            let low = z_low[k];
            let high = z_high[mirror];
            let sum = [low[0] + high[0], low[1] + high[1]];
            let difference = [low[0] - high[0], low[1] - high[1]];
            first_low[k] = cos * sum[0] + sin * difference[1];
            first_high[mirror] = sin * sum[0] - cos * difference[1];
            second_low[k] = cos * sum[1] - sin * difference[0];
            second_high[mirror] = sin * sum[1] + cos * difference[0];
        }
    }

    /// The adjoint of [`Axis::spectrum_to_cosines`], in place. On entry, the real and imaginary
    /// parts of `line` are the cosine coefficients of the first line and of the second.
    #[inline(always)]
    fn cosines_to_spectrum(&self, line: &mut [[f64; 2]]) {
        let n = line.len();
        let count = self.cosines.len();
        for k in own_mirrors(n) {
            line[k] = line[k].map(|part| part / (n as f64).sqrt());
        }
        let [low, high] = low_and_high(line, count);
        let cosines = &self.cosines[..count];
        let sines = &self.sines[..count];
        for k in 0..count {
            let mirror = count - 1 - k;
            let cos = cosines[k];
            let sin = sines[k];
            let [first_low, second_low] = low[k];
            let [first_high, second_high] = high[mirror];
            let sum = [cos * first_low + sin * first_high, cos * second_low + sin * second_high];
            let difference =
                [cos * second_high - sin * second_low, sin * first_low - cos * first_high];
            low[k] = [sum[0] + difference[0], sum[1] + difference[1]];
            high[mirror] = [sum[0] - difference[0], sum[1] - difference[1]];
        }
    }
}

/// The frequencies that are their own mirrors: 0, and also n/2 if n is even.
#[inline(always)]
fn own_mirrors(n: usize) -> impl Iterator<Item = usize> {
    let count = if n.is_multiple_of(2) { 2 } else { 1 };
    [0, n / 2].into_iter().take(count)
}

/// The entries of the frequencies 1 to `count`, and those of their mirrors at the end of the line.
#[inline(always)]
fn low_and_high<T>(line: &mut [T], count: usize) -> [&mut [T]; 2] {
    let (front, back) = line.split_at_mut(line.len() - count);
    [&mut front[1..][..count], &mut back[..count]]
}

/// Undoes Makhoul's order, and separates a complex line into its two real lines.
#[inline(always)]
fn restore_order(line: &[[f64; 2]], first: &mut [f64], second: &mut [f64]) {
    let n = line.len();
    let pairs = n / 2;
    // If n is odd, the last entry belongs to no pair of an even and an odd one.
    [first[n - 1], second[n - 1]] = line[pairs];
    let evens = &line[..pairs];
    let odds_backwards = &line[n - pairs..][..pairs];
    let first = &mut entries_mut(first)[..pairs];
    let second = &mut entries_mut(second)[..pairs];
    for k in 0..pairs {
        let even = evens[k];
        let odd = odds_backwards[pairs - 1 - k];
        first[k] = [even[0], odd[0]];
        second[k] = [even[1], odd[1]];
    }
}

impl Map for Cosine {
    fn shape(&self) -> (usize, usize) {
        let length = self.dims.iter().product();
        (length, length)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        along_each_axis(
            &self.dims,
            x,
            out,
            #[inline(always)]
            |axis, strip, out| match &self.axes[axis] {
                Some(axis) => axis.transform(direction, strip, out),
                // Any other axis is only moved to the end.
                None => strip.gather::<1>(|i| i, 1.0, entries_mut(out)),
            },
        );
    }
}
