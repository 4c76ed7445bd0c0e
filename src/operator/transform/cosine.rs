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

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};

use super::Direction;
use super::axes::{AlongAxes, LineTransform};
use super::line_fft::LineFft;
use super::strips::Strip;
use crate::linalg::fft::Row;

pub type Cosine = AlongAxes<CosineOfLine>;

/// The transform of lines of one length n.
pub struct CosineOfLine {
    /// The values cos(πk/2n)/√2 and sin(πk/2n)/√2, for 1 ≤ k < n/2.
    rotations: Vec<[f64; 2]>,
    /// The value 1/√n.
    scale: f64,
}

impl LineTransform for CosineOfLine {
    fn new(n: usize) -> Self {
        let rotation = |k: usize| {
            let (sine, cosine) = (FRAC_PI_2 * k as f64 / n as f64).sin_cos();
            [FRAC_1_SQRT_2 * cosine, FRAC_1_SQRT_2 * sine]
        };
        let rotations = (1..n.div_ceil(2)).map(rotation).collect();
        Self { rotations, scale: (n as f64).sqrt().recip() }
    }

    #[inline(always)]
    fn apply<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        mut strip: impl Strip<L>,
        rows: &mut [Row<L>],
    ) {
        let n = rows.len();
        let reordered = |i: usize| if i.is_multiple_of(2) { i / 2 } else { n - 1 - i / 2 };
        let input_order = fft.input_order(direction, n);
        match direction {
            Direction::Forward => {
                strip.load(|i| input_order(reordered(i)), rows);
                fft.transform(rows);
                self.spectrum_to_cosines(rows);
                strip.store(|i| i, self.scale, rows);
            }
            Direction::Adjoint => {
                strip.load(input_order, rows);
                self.cosines_to_spectrum(input_order, rows);
                fft.transform(rows);
                strip.store(reordered, self.scale, rows);
            }
        }
    }
}

/// The frequencies 0 and n/2 are their own mirrors, and both functions leave them as they are.
impl CosineOfLine {
    /// Turns the Fourier transform of each pair of lines into the cosine transforms of both.
    #[inline(always)]
    fn spectrum_to_cosines<const L: usize>(&self, rows: &mut [Row<L>]) {
        let n = rows.len();
        for (k, &[cos, sin]) in (1..).zip(&self.rotations) {
            let mut low = rows[k];
            let mut high = rows[n - k];
            for line in 0..L {
                let sum = [low[0][line] + high[0][line], low[1][line] + high[1][line]];
                let difference = [low[0][line] - high[0][line], low[1][line] - high[1][line]];
                low[0][line] = cos * sum[0] + sin * difference[1];
                high[0][line] = sin * sum[0] - cos * difference[1];
                low[1][line] = cos * sum[1] - sin * difference[0];
                high[1][line] = sin * sum[1] + cos * difference[0];
            }
            rows[k] = low;
            rows[n - k] = high;
        }
    }

    /// The adjoint of [`CosineOfLine::spectrum_to_cosines`], where frequency k is in the row `order(k)`.
    #[inline(always)]
    fn cosines_to_spectrum<const L: usize>(
        &self,
        order: impl Fn(usize) -> usize,
        rows: &mut [Row<L>],
    ) {
        let n = rows.len();
        for (k, &[cos, sin]) in (1..).zip(&self.rotations) {
            let mut low = rows[order(k)];
            let mut high = rows[order(n - k)];
            for line in 0..L {
                let sum = [
                    cos * low[0][line] + sin * high[0][line],
                    cos * low[1][line] + sin * high[1][line],
                ];
                let difference = [
                    cos * high[1][line] - sin * low[1][line],
                    sin * low[0][line] - cos * high[0][line],
                ];
                for part in 0..2 {
                    low[part][line] = sum[part] + difference[part];
                    high[part][line] = sum[part] - difference[part];
                }
            }
            rows[order(k)] = low;
            rows[order(n - k)] = high;
        }
    }
}
