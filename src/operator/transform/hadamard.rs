//! The Walsh-Hadamard transform, in Sylvester's order and scaled to be orthogonal.

use super::{Direction, Map};
use crate::linalg::{threads, vectorised};

/// The numbers that go through all their stages while they are in the cache.
const CACHED: usize = 1 << 12;

pub struct Hadamard {
    /// A power of two.
    pub size: usize,
    pub parts: usize,
}

/// Replaces each two neighbouring runs of this length by their sum and their difference.
#[inline(always)]
fn butterflies(run: usize, values: &mut [f64]) {
    for pair in values.chunks_mut(2 * run) {
        let (first, second) = pair.split_at_mut(run);
        first.iter_mut().zip(second).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
    }
}

impl Map for Hadamard {
    fn lengths(&self) -> (usize, usize) {
        [self.size * self.parts; 2].into()
    }

    fn apply(&self, _: Direction, x: &[f64], out: &mut [f64]) {
        let (factor, cached) = ((self.size as f64).sqrt().recip(), CACHED.min(x.len()));
        let runs = |from: usize, to: usize| (from.ilog2()..to.ilog2()).map(|power| 1 << power);
        threads::for_each(4 * x.len(), out.chunks_mut(cached).zip(x.chunks(cached)), |(out, x)| {
            vectorised(
                #[inline(always)]
                || {
                    out.iter_mut().zip(x).for_each(|(out, x)| *out = factor * x);
                    for run in runs(self.parts, cached) {
                        butterflies(run, out);
                    }
                },
            );
        });
        for run in runs(cached, x.len()) {
            threads::for_each(x.len(), out.chunks_mut(2 * run), |pair| {
                vectorised(
                    #[inline(always)]
                    || butterflies(run, pair),
                )
            });
        }
    }
}
