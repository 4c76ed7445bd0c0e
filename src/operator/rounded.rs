//! A dense block rounded to 16-bit fixed point, at a quarter of the reading. Products with it are
//! summed in doubles, so they are exactly those of a matrix within about 1e-4 of the block.

use memmap2::MmapMut;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::dense::allocate;
use super::{Block, Operator, Products};
use crate::linalg::lines::Lines;
use crate::linalg::sweep::largest;
use crate::linalg::vector::{axpy, divide, scale};
use crate::linalg::{Scratch, many, threads, vectorised};

type Level = i16;

/// Columns that are converted together.
const GROUP: usize = 32;
/// Adding this leaves a smaller number, rounded to a whole one, in the lowest bits.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;

pub struct Rounded {
    levels: MmapMut,
    /// An entry is its level times its column's step, over its row's factor.
    steps: Vec<f64>,
    inverse_factors: Vec<f64>,
}

impl Rounded {
    /// It is most exact for the rows times these factors.
    pub fn new(operator: &dyn Operator, row_factors: &[f64]) -> Self {
        let (block, (rows, columns)) = (Block::new(operator), operator.shape());
        let (mut levels, mut steps) =
            (allocate(rows * columns * size_of::<Level>()), vec![0.0; columns]);
        let groups =
            cast_slice_mut(&mut levels).chunks_mut(GROUP * rows).zip(steps.chunks_mut(GROUP));
        threads::for_each(rows * columns, groups.enumerate(), |(group, (levels, steps))| {
            block.with_dense_columns(
                &Vec::from_iter((group * GROUP..).take(steps.len())),
                |k, column| {
                    steps[k] = round(column, row_factors, &mut levels[k * rows..][..rows]);
                },
            );
        });
        let mut inverse_factors = vec![1.0; rows];
        divide(row_factors, &mut inverse_factors);
        Self { levels, steps, inverse_factors }
    }

    fn lines<'s>(&'s self, chosen: Option<&'s [usize]>) -> Lines<'s, Level> {
        Lines { data: cast_slice(&self.levels), stride: self.inverse_factors.len(), chosen }
    }

    fn scale_columns(&self, chosen: Option<&[usize]>, width: usize, values: &mut [f64]) {
        for (k, values) in values.chunks_mut(width).enumerate() {
            scale(self.steps[chosen.map_or(k, |chosen| chosen[k])], values);
        }
    }

    fn scale_rows(&self, width: usize, values: &mut [f64]) {
        values
            .chunks_mut(width)
            .zip(&self.inverse_factors)
            .for_each(|(values, &factor)| scale(factor, values));
    }
}

/// Returns the step.
fn round(column: &[f64], factors: &[f64], levels: &mut [Level]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let step =
                largest(column, factors, |a, factor| (a * factor).abs()) / f64::from(Level::MAX);
            let inverse = if step.is_normal() { step.recip() } else { 0.0 };
            for ((level, a), factor) in levels.iter_mut().zip(column).zip(factors) {
                *level = (a * factor * inverse + ROUNDER).to_bits() as Level;
            }
            step
        },
    )
}

impl Products for Rounded {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        self.dots_many(chosen, 1, y, out);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        self.add_many(chosen, 1, weights, out);
    }

    fn dots_many(&self, chosen: Option<&[usize]>, width: usize, y: &[f64], out: &mut [f64]) {
        let mut y = Scratch::copy_of(y);
        self.scale_rows(width, &mut y);
        many::dots(self.lines(chosen), width, &y, out);
        self.scale_columns(chosen, width, out);
    }

    fn add_many(&self, chosen: Option<&[usize]>, width: usize, weights: &[f64], out: &mut [f64]) {
        let (mut weights, mut sum) = (Scratch::copy_of(weights), Scratch::zeros(out.len()));
        self.scale_columns(chosen, width, &mut weights);
        many::add(self.lines(chosen), width, &weights, &mut sum);
        self.scale_rows(width, &mut sum);
        axpy(1.0, &sum, out);
    }
}
