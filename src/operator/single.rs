//! A dense block rounded to single precision. Products with it are still summed in doubles, so they
//! are those of a matrix within 6e-8 of the block, at half the reading.

use memmap2::MmapMut;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::Block;
use super::dense::{add_in_bands, allocate};
use super::restriction::Factors;
use crate::linalg::lines::{Lines, dots};
use crate::linalg::threads;

/// Columns that are converted together.
const GROUP: usize = 32;

pub struct Single {
    rows: usize,
    memory: MmapMut,
}

impl Single {
    /// The factors must bring the entries within the range of single precision.
    pub fn new(block: &Block, factors: Factors) -> Self {
        let (rows, mut memory) = (block.rows(), allocate(block.stored() * size_of::<f32>()));
        let groups = cast_slice_mut::<u8, f32>(&mut memory).chunks_mut(GROUP * rows).enumerate();
        threads::for_each(block.stored(), groups, |(group, out)| {
            let chosen = Vec::from_iter((group * GROUP..).take(out.len() / rows));
            block.with_dense_columns(&chosen, |k, column| {
                let (out, factor) = (&mut out[k * rows..][..rows], factors.columns[chosen[k]]);
                for ((out, a), row_factor) in out.iter_mut().zip(column).zip(factors.rows) {
                    *out = (a * row_factor * factor) as f32;
                }
            });
        });
        block.count(block.columns(), 0);
        Self { rows, memory }
    }

    fn lines<'s>(&'s self, chosen: Option<&'s [usize]>) -> Lines<'s, f32> {
        Lines { data: cast_slice(&self.memory), stride: self.rows, chosen }
    }

    pub fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        threads::for_each_run(self.rows * out.len(), out, |first, out| {
            dots(self.lines(chosen).skip(first), y, out)
        });
    }

    pub fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        add_in_bands(self.lines(chosen), weights, out);
    }
}
