//! A copy of a dense block in 16-bit fixed point, so that a product reads a quarter of the bytes.
//!
//! The rows are first multiplied by given factors, which bring them to similar sizes. Each entry is
//! then rounded to a whole multiple of its column's *quantum*, and that multiple is its *level*. So
//!
//! ```text
//! A[i, j] ≈ level[i, j] · quantum[j] / row_factor[i].
//! ```
//!
//! Products are summed in doubles, so they are the accurate products of a matrix that is within
//! about 1e-4 of the block.

use memmap2::MmapMut;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::dense::{allocate, in_whole_huge_pages};
use super::{Block, Operator, Products};
use crate::linalg::lines::Lines;
use crate::linalg::sweep::largest;
use crate::linalg::vector::{axpy, divide, multiply, scale};
use crate::linalg::{Scratch, many, threads, vectorised};

type Level = i16;

/// The number of columns that a thread converts at once.
const GROUP: usize = 32;
/// Doubles of this size are 1 apart. So adding this to a small number rounds it to a whole one, and
/// leaves that in the lowest bits of the sum, in two's complement. Unlike a cast, this vectorises.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;

pub struct Rounded {
    /// The [`Level`]s, column by column.
    levels: MmapMut,
    /// The quantum of each column.
    quanta: Vec<f64>,
    /// The reciprocal of each row's factor.
    inverse_factors: Vec<f64>,
}

impl Rounded {
    /// Rounds a dense `operator`. Within a column, the error is about the same in every row once
    /// the rows are multiplied by `row_factors`.
    pub fn new(operator: &dyn Operator, row_factors: &[f64]) -> Self {
        let block = Block::new(operator);
        let (rows, columns) = operator.shape();
        let mut levels = allocate(in_whole_huge_pages(rows * columns * size_of::<Level>()));
        let mut quanta = vec![0.0; columns];
        let groups =
            cast_slice_mut(&mut levels).chunks_mut(GROUP * rows).zip(quanta.chunks_mut(GROUP));
        threads::for_each(rows * columns, groups.enumerate(), |(group, (levels, quanta))| {
            let first = group * GROUP;
            let chosen = Vec::from_iter(first..first + quanta.len());
            block.with_dense_columns(&chosen, |k, column| {
                quanta[k] = round(column, row_factors, &mut levels[k * rows..][..rows]);
            });
        });
        let mut inverse_factors = vec![1.0; rows];
        divide(row_factors, &mut inverse_factors);
        Self { levels, quanta, inverse_factors }
    }

    fn lines<'s>(&'s self, chosen: Option<&'s [usize]>) -> Lines<'s, Level> {
        Lines { data: cast_slice(&self.levels), stride: self.inverse_factors.len(), chosen }
    }

    /// Multiplies the `width` values that belong to each chosen column by the column's quantum.
    fn scale_columns(&self, chosen: Option<&[usize]>, width: usize, values: &mut [f64]) {
        for (k, values) in values.chunks_mut(width).enumerate() {
            let quantum = self.quanta[chosen.map_or(k, |chosen| chosen[k])];
            values.iter_mut().for_each(|value| *value *= quantum);
        }
    }

    /// Divides the `width` values that belong to each row by the row's factor.
    fn scale_rows(&self, width: usize, values: &mut [f64]) {
        if width == 1 {
            return multiply(&self.inverse_factors, values);
        }
        for (values, &inverse_factor) in values.chunks_mut(width).zip(&self.inverse_factors) {
            scale(inverse_factor, values);
        }
    }
}

/// Writes the levels of one column, and returns its quantum. The largest entry gets the highest
/// level.
fn round(column: &[f64], factors: &[f64], levels: &mut [Level]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let largest_entry = largest(column, factors, |a, factor| (a * factor).abs());
            let quantum = largest_entry / f64::from(Level::MAX);
            let inverse = if quantum.is_normal() { quantum.recip() } else { 0.0 };
            for ((level, a), factor) in levels.iter_mut().zip(column).zip(factors) {
                *level = (a * factor * inverse + ROUNDER).to_bits() as Level;
            }
            quantum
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
        let mut weights = Scratch::copy_of(weights);
        let mut sum = Scratch::zeros(out.len());
        self.scale_columns(chosen, width, &mut weights);
        many::add(self.lines(chosen), width, &weights, &mut sum);
        self.scale_rows(width, &mut sum);
        axpy(1.0, &sum, out);
    }
}
