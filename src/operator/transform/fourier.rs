//! The Fourier and cosine transforms in any number of dimensions, scaled to be unitary.

use std::sync::Arc;

use pulp::bytemuck::cast_slice_mut;
use rustdct::TransformType2And3;
use rustdct::algorithm::Type2And3ConvertToFft;
use rustfft::{Fft, FftPlanner};

use super::axes::along_each_axis;
use super::{Direction, Map};
use crate::linalg::vector::scale;
use crate::linalg::{Scratch, vectorised};

/// As `scipy.fft.fftn` with `norm="ortho"`. Its vectors are complex.
pub struct Fourier {
    dims: Vec<usize>,
    /// For each axis, forward and inverse.
    plans: Vec<[Arc<dyn Fft<f64>>; 2]>,
}

impl Fourier {
    pub fn new(dims: &[usize]) -> Self {
        let mut planner = FftPlanner::new();
        let plans =
            dims.iter().map(|&n| [planner.plan_fft_forward(n), planner.plan_fft_inverse(n)]);
        Self { dims: dims.into(), plans: plans.collect() }
    }
}

impl Map for Fourier {
    fn lengths(&self) -> (usize, usize) {
        [2 * self.dims.iter().product::<usize>(); 2].into()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        along_each_axis::<2>(&self.dims, x, out, |axis, lines| {
            let plan = &self.plans[axis][direction as usize];
            let mut scratch = Scratch::new(2 * plan.get_inplace_scratch_len());
            plan.process_with_scratch(cast_slice_mut(lines), cast_slice_mut(&mut scratch));
            if axis == 0 {
                vectorised(
                    #[inline(always)]
                    || scale((2.0 / x.len() as f64).sqrt(), lines),
                );
            }
        });
    }
}

/// As `scipy.fft.dctn` with `norm="ortho"`.
pub struct Cosine {
    /// The parts of a complex entry are one more axis, with no plan.
    dims: Vec<usize>,
    plans: Vec<Box<dyn TransformType2And3<f64>>>,
}

impl Cosine {
    pub fn new(dims: &[usize], parts: usize) -> Self {
        let mut planner = FftPlanner::new();
        // rustdct's own choice for a power of two is not vectorised, as rustfft is.
        let plans = dims
            .iter()
            .map(|&n| Box::new(Type2And3ConvertToFft::new(planner.plan_fft_forward(n))) as _);
        Self {
            dims: dims.iter().copied().chain((parts > 1).then_some(parts)).collect(),
            plans: plans.collect(),
        }
    }
}

impl Map for Cosine {
    fn lengths(&self) -> (usize, usize) {
        [self.dims.iter().product(); 2].into()
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        along_each_axis::<1>(&self.dims, x, out, |axis, lines| {
            let Some(plan) = self.plans.get(axis) else { return };
            let (length, mut scratch) = (self.dims[axis], Scratch::new(plan.get_scratch_len()));
            for line in lines.chunks_mut(length) {
                if direction == Direction::Forward {
                    plan.process_dct2_with_scratch(line, &mut scratch);
                    line[0] *= std::f64::consts::FRAC_1_SQRT_2;
                } else {
                    line[0] *= std::f64::consts::SQRT_2;
                    plan.process_dct3_with_scratch(line, &mut scratch);
                }
            }
            vectorised(
                #[inline(always)]
                || scale((2.0 / length as f64).sqrt(), lines),
            );
        });
    }
}
