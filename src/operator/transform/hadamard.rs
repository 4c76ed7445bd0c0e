//! The Walsh-Hadamard transform, in Sylvester's order and scaled to be orthogonal.
//!
//! It is computed in stages. A stage cuts the vector into runs of one length, and replaces each
//! pair of neighbouring runs by their sum and their difference. The length doubles from stage to
//! stage. The matrix is symmetric, so the adjoint is the same product.

use super::{Direction, Map};
use crate::linalg::{threads, vectorised};

/// A block of this many doubles goes through all the stages within it while it is in the cache.
const BLOCK: usize = 1 << 12;
/// The butterfly stages that stay within a [`BLOCK`] together cost about as much as reading the
/// vector this many times.
const BLOCK_COST: usize = 4;

pub struct Hadamard {
    /// The number of entries, which is a power of two.
    pub size: usize,
    pub parts: usize,
}

/// One stage: replaces each pair of runs of `run` doubles by their sum and their difference.
#[inline(always)]
fn butterflies(run: usize, values: &mut [f64]) {
    for pair in values.chunks_mut(2 * run) {
        let (first, second) = pair.split_at_mut(run);
        for (a, b) in first.iter_mut().zip(second) {
            (*a, *b) = (*a + *b, *a - *b);
        }
    }
}

/// The powers of two from `from` up to but not including `to`, which are powers of two themselves.
#[inline(always)]
fn run_lengths(from: usize, to: usize) -> impl Iterator<Item = usize> {
    (from.ilog2()..to.ilog2()).map(|power| 1 << power)
}

impl Map for Hadamard {
    fn shape(&self) -> (usize, usize) {
        let length = self.size * self.parts;
        (length, length)
    }

    fn apply(&self, _: Direction, x: &[f64], out: &mut [f64]) {
        let factor = (self.size as f64).sqrt().recip();
        let block = BLOCK.min(x.len());
        let blocks = out.chunks_mut(block).zip(x.chunks(block));
        threads::for_each(BLOCK_COST * x.len(), blocks, |(out, x)| {
            vectorised(
                #[inline(always)]
                || {
                    for (out, x) in out.iter_mut().zip(x) {
                        *out = factor * x;
                    }
                    for run in run_lengths(self.parts, block) {
                        butterflies(run, out);
                    }
                },
            );
        });
        // Each later stage is a pass over the whole vector.
        for run in run_lengths(block, x.len()) {
            threads::for_each(x.len(), out.chunks_mut(2 * run), |pair| {
                vectorised(
                    #[inline(always)]
                    || butterflies(run, pair),
                )
            });
        }
    }
}
