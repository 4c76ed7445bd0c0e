//! The Fourier transform of a strip of lines, with no scaling.
//!
//! Only the forward transform is planned. The inverse is the forward transform of the reversed line.

use std::sync::Arc;

use pulp::bytemuck::cast_slice_mut;
use rustfft::Fft;

use super::Direction;
use crate::linalg::Scratch;
use crate::linalg::fft::{BATCH, BatchFft, Row};

/// A plan that transforms `L` lines at once.
pub trait LineFft<const L: usize>: Sync {
    /// The row in which the forward transform expects each entry.
    fn positions(&self) -> impl Fn(usize) -> usize + Copy;

    /// Transforms the lines in place, and leaves the results in their natural order.
    fn transform(&self, rows: &mut [Row<L>]);

    /// The row in which each of `length` entries must stand, for the transform in this direction.
    #[inline(always)]
    fn input_order(&self, direction: Direction, length: usize) -> impl Fn(usize) -> usize + Copy {
        let position = self.positions();
        move |i| position(if direction == Direction::Adjoint && i > 0 { length - i } else { i })
    }
}

impl LineFft<BATCH> for BatchFft {
    #[inline(always)]
    fn positions(&self) -> impl Fn(usize) -> usize + Copy {
        let positions = BatchFft::positions(self);
        move |i| positions[i] as usize
    }

    fn transform(&self, rows: &mut [Row<BATCH>]) {
        BatchFft::transform(self, rows);
    }
}

/// RustFFT's plan, which takes a single line of any length.
pub type SingleFft = Arc<dyn Fft<f64>>;

impl LineFft<1> for SingleFft {
    #[inline(always)]
    fn positions(&self) -> impl Fn(usize) -> usize + Copy {
        |i| i
    }

    fn transform(&self, rows: &mut [Row<1>]) {
        let mut scratch = Scratch::new(2 * self.get_inplace_scratch_len());
        let line = rows.as_flattened_mut().as_flattened_mut();
        self.process_with_scratch(cast_slice_mut(line), cast_slice_mut(&mut scratch));
    }
}
