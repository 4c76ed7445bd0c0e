//! The Fourier transform in any number of dimensions, scaled to be unitary.

use super::Direction;
use super::axes::{AlongAxes, LineTransform};
use super::line_fft::LineFft;
use super::strips::Strip;
use crate::linalg::fft::Row;

/// The map `scipy.fft.fftn` with `norm="ortho"`. Its vectors must be complex.
pub type Fourier = AlongAxes<FourierOfLine>;

pub struct FourierOfLine {
    unitary_scale: f64,
}

impl LineTransform for FourierOfLine {
    fn new(length: usize) -> Self {
        Self { unitary_scale: (length as f64).sqrt().recip() }
    }

    #[inline(always)]
    fn apply<const L: usize>(
        &self,
        direction: Direction,
        fft: &impl LineFft<L>,
        mut strip: impl Strip<L>,
        rows: &mut [Row<L>],
    ) {
        strip.load(fft.input_order(direction, rows.len()), rows);
        fft.transform(rows);
        strip.store(|i| i, self.unitary_scale, rows);
    }
}
