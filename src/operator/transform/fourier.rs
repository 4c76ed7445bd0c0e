//! The Fourier transform in any number of dimensions, scaled to be unitary.

use std::ops::Range;
use std::sync::Arc;

use pulp::bytemuck::cast_slice_mut;
use rustfft::{Fft, FftPlanner};

use super::axes::along_each_axis;
use super::{Direction, Map, entries_mut};
use crate::linalg::Scratch;

/// The plans for the Fourier transform of lines of one length, with no scaling.
pub struct LineFft {
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl LineFft {
    /// Makes one for each of these lengths. Equal lengths share their tables.
    pub fn each(lengths: &[usize]) -> Vec<Self> {
        let mut planner = FftPlanner::new();
        let plan = |&n: &usize| Self {
            forward: planner.plan_fft_forward(n),
            inverse: planner.plan_fft_inverse(n),
        };
        lengths.iter().map(plan).collect()
    }

    /// Transforms, in place, complex lines that lie one after another.
    pub fn transform(&self, direction: Direction, lines: &mut [f64]) {
        let plan = match direction {
            Direction::Forward => &self.forward,
            Direction::Adjoint => &self.inverse,
        };
        let mut scratch = Scratch::new(2 * plan.get_inplace_scratch_len());
        plan.process_with_scratch(cast_slice_mut(lines), cast_slice_mut(&mut scratch));
    }
}

/// The map `scipy.fft.fftn` with `norm="ortho"`. Its vectors are always complex.
pub struct Fourier {
    dims: Vec<usize>,
    /// The axes that are transformed, and the plans for each.
    axes: Range<usize>,
    ffts: Vec<LineFft>,
}

impl Fourier {
    pub fn new(dims: &[usize]) -> Self {
        Self::along(dims, 0..dims.len())
    }

    /// The transform along only these axes.
    pub fn along(dims: &[usize], axes: Range<usize>) -> Self {
        Self { dims: dims.into(), ffts: LineFft::each(&dims[axes.clone()]), axes }
    }
}

impl Map for Fourier {
    fn shape(&self) -> (usize, usize) {
        let length = 2 * self.dims.iter().product::<usize>();
        (length, length)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        along_each_axis(
            &self.dims,
            x,
            out,
            #[inline(always)]
            |axis, strip, lines| {
                if !self.axes.contains(&axis) {
                    return strip.gather::<2>(|i| i, 1.0, entries_mut(lines));
                }
                let unitary_scale = (strip.rows as f64).sqrt().recip();
                strip.gather::<2>(|i| i, unitary_scale, entries_mut(lines));
                self.ffts[axis - self.axes.start].transform(direction, lines);
            },
        );
    }
}
