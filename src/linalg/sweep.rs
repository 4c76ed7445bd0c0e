//! One fused pass over several long vectors, a block at a time so that each is read from memory once.
//!
//! Ranks that hold copies of a vector must not drift apart, so the sums here have the same bits on
//! every CPU, and on any number of threads.

use std::ops::Range;

use super::simd::vectorised;
use super::{Scratch, threads};

/// The entries in a block. A dozen vectors' blocks fit in the first cache.
const BLOCK: usize = 512;
/// The entries that a thread takes at once.
const PIECE: usize = 16 * BLOCK;
/// A sweep is taken to cost as much as reading this many vectors.
const COST: usize = 12;
/// Sums that run side by side, which fill two of the widest registers.
const LANES: usize = 16;

/// Runs `task` on each block of a range, with those entries of the vectors that it writes, and adds
/// up what it returns. The task is compiled for the CPU at hand if it is `#[inline(always)]`.
pub fn sweep<const W: usize, const N: usize>(
    range: Range<usize>,
    written: [&mut [f64]; W],
    task: impl Fn(Range<usize>, [&mut [f64]; W]) -> [f64; N] + Sync,
) -> [f64; N] {
    sweep_groups(range, |end| end, written, task)
}

/// [`sweep`], with each block lengthened to the `boundary` that is at or after its end.
pub fn sweep_groups<const W: usize, const N: usize>(
    range: Range<usize>,
    boundary: impl Fn(usize) -> usize + Sync,
    written: [&mut [f64]; W],
    task: impl Fn(Range<usize>, [&mut [f64]; W]) -> [f64; N] + Sync,
) -> [f64; N] {
    let mut sums = Scratch::zeros(range.len().div_ceil(PIECE) * N.max(1));
    let pieces =
        cut(range.clone(), &boundary, written.map(|vector| &mut vector[range.clone()]), PIECE);
    threads::for_each(
        COST * range.len(),
        pieces.zip(sums.chunks_mut(N.max(1))),
        |((range, written), sums)| {
            vectorised(
                #[inline(always)]
                || {
                    for (range, written) in cut(range, &boundary, written, BLOCK) {
                        sums.iter_mut()
                            .zip(task(range, written))
                            .for_each(|(sum, term)| *sum += term);
                    }
                },
            );
        },
    );
    std::array::from_fn(|k| sums.iter().skip(k).step_by(N).fold(0.0, |total, sum| total + sum))
}

/// The range in runs of at least this length, with the matching entries of vectors that cover just
/// the range.
#[inline(always)]
fn cut<const W: usize>(
    mut range: Range<usize>,
    boundary: impl Fn(usize) -> usize,
    mut vectors: [&mut [f64]; W],
    length: usize,
) -> impl Iterator<Item = (Range<usize>, [&mut [f64]; W])> {
    std::iter::from_fn(move || {
        let run = range.start..boundary(range.end.min(range.start + length));
        range.start = run.end;
        let entries =
            vectors.each_mut().map(|rest| rest.split_off_mut(..run.len()).unwrap_or_default());
        (!run.is_empty()).then_some((run, entries))
    })
}

/// `out = factors·values`, entry by entry.
pub fn product(factors: &[f64], values: &[f64], out: &mut [f64]) {
    sweep(
        0..out.len(),
        [out],
        #[inline(always)]
        |at, [out]| {
            let terms = factors[at.clone()].iter().zip(&values[at]);
            out.iter_mut().zip(terms).for_each(|(out, (factor, value))| *out = factor * value);
            []
        },
    );
}

/// Folds `term` of each pair of entries, in a fixed order.
#[inline(always)]
fn fold(
    x: &[f64],
    y: &[f64],
    term: impl Fn(f64, f64) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<LANES>(), y[..x.len()].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (x, y) in x.iter().zip(y) {
        for lane in 0..LANES {
            lanes[lane] = join(lanes[lane], term(x[lane], y[lane]));
        }
    }
    for (lane, (&x, &y)) in lanes.iter_mut().zip(x_rest.iter().zip(y_rest)) {
        *lane = join(*lane, term(x, y));
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] = join(lanes[lane], lanes[lane + width]);
        }
    }
    lanes[0]
}

/// The sum of `term` over the pairs of entries of two blocks.
#[inline(always)]
pub fn sum(x: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    fold(x, y, term, |a, b| a + b)
}

#[inline(always)]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    sum(x, y, |x, y| x * y)
}

/// The largest positive `term`, or 0.
#[inline(always)]
pub fn largest(x: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    fold(x, y, term, |a, b| if b > a { b } else { a })
}

/// A maximum that travels in a sum, as its 16th power. [`from_power`] of the sum is at least the
/// largest term, and seldom more than a few percent above it.
#[inline(always)]
pub fn to_power(value: f64) -> f64 {
    /// The powers of larger numbers would overflow.
    const CEILING: f64 = 1e18;
    (0..4).fold(value.clamp(0.0, CEILING), |power, _| power * power)
}

pub fn from_power(sum: f64) -> f64 {
    (0..4).fold(sum, |root, _| root.sqrt())
}
