//! A *sweep* is one fused pass over several long vectors.
//!
//! It works on a short *block* of all the vectors at a time, so that each is read from memory once
//! however many operations use it. A thread takes a *piece*, which is a run of blocks.
//!
//! Ranks that hold copies of a vector must not drift apart, so the sums here have the same bits on
//! every CPU, and on any number of threads. For that, blocks and pieces have fixed lengths, and
//! sums within a block use a fixed number of partial sums.

use std::ops::Range;

use super::simd::vectorised;
use super::{Scratch, threads};

/// The number of entries in a block. The blocks of a dozen vectors fit in the L1 cache.
const BLOCK: usize = 512;
/// The number of entries that a thread takes at once.
const PIECE: usize = 16 * BLOCK;
/// A sweep is taken to cost as much as reading this many vectors.
const COST: usize = 12;
/// The number of partial results that a reduction keeps. They fill two of the widest registers.
const LANES: usize = 16;

/// Runs `task` on each block of `range`, and returns the totals of the `N` numbers that it returns.
///
/// The task gets the block's indices, and that block of each of the `W` vectors in `written`. It
/// captures the vectors that it only reads. It is compiled for the CPU at hand if it is marked
/// `#[inline(always)]`.
pub fn sweep<const W: usize, const N: usize>(
    range: Range<usize>,
    written: [&mut [f64]; W],
    task: impl Fn(Range<usize>, [&mut [f64]; W]) -> [f64; N] + Sync,
) -> [f64; N] {
    sweep_groups(range, |end| end, written, task)
}

/// A [`sweep`] whose blocks never cut a group of entries in two. `boundary(i)` is the first index
/// from i on at which a block may end.
pub fn sweep_groups<const W: usize, const N: usize>(
    range: Range<usize>,
    boundary: impl Fn(usize) -> usize + Sync,
    written: [&mut [f64]; W],
    task: impl Fn(Range<usize>, [&mut [f64]; W]) -> [f64; N] + Sync,
) -> [f64; N] {
    // Each piece has sums of its own. It needs a slot even if the task returns nothing.
    let slots = N.max(1);
    let mut piece_sums = Scratch::zeros(range.len().div_ceil(PIECE) * slots);
    let written = written.map(|vector| &mut vector[range.clone()]);
    let pieces = cut(range.clone(), &boundary, written, PIECE).zip(piece_sums.chunks_mut(slots));
    threads::for_each(COST * range.len(), pieces, |((piece, written), sums)| {
        vectorised(
            #[inline(always)]
            || {
                for (block, written) in cut(piece, &boundary, written, BLOCK) {
                    let terms = task(block, written);
                    for (sum, term) in sums.iter_mut().zip(terms) {
                        *sum += term;
                    }
                }
            },
        );
    });
    let mut totals = [0.0; N];
    for sums in piece_sums.chunks(slots) {
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += sum;
        }
    }
    totals
}

/// Cuts `range` into runs of `length` indices, each lengthened to the next boundary. Each run comes
/// with its entries of `vectors`, which must cover just the range.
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

/// Sets each entry of `out` to a function of itself, and of the same entry of u.
pub fn update_with(out: &mut [f64], u: &[f64], rule: impl Fn(f64, f64) -> f64 + Sync) {
    update(out, u, u, |out, u, _| rule(out, u));
}

/// Sets each entry of `out` to a function of itself, and of the same entries of u and v.
pub fn update(out: &mut [f64], u: &[f64], v: &[f64], rule: impl Fn(f64, f64, f64) -> f64 + Sync) {
    sweep(
        0..out.len(),
        [out],
        #[inline(always)]
        |block, [out]| {
            for ((out, &u), &v) in out.iter_mut().zip(&u[block.clone()]).zip(&v[block]) {
                *out = rule(*out, u, v);
            }
            []
        },
    );
}

/// `out = factors·values`, entry by entry.
pub fn product(factors: &[f64], values: &[f64], out: &mut [f64]) {
    sweep(
        0..out.len(),
        [out],
        #[inline(always)]
        |block, [out]| {
            let terms = factors[block.clone()].iter().zip(&values[block]);
            for (out, (factor, value)) in out.iter_mut().zip(terms) {
                *out = factor * value;
            }
            []
        },
    );
}

/// `values *= factors`, entry by entry, on the rank's threads.
pub fn scale_by(factors: &[f64], values: &mut [f64]) {
    sweep(
        0..values.len(),
        [values],
        #[inline(always)]
        |range, [values]| {
            values.iter_mut().zip(&factors[range]).for_each(|(value, factor)| *value *= factor);
            []
        },
    );
}

/// Reduces the numbers `term(x[i], y[i])` with `join`, from 0, in an order that is the same on
/// every CPU.
#[inline(always)]
fn reduce(
    x: &[f64],
    y: &[f64],
    term: impl Fn(f64, f64) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    let (y, y_rest) = y[..x.len()].as_chunks::<LANES>();
    let (x, x_rest) = x.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (x, y) in x.iter().zip(y) {
        for lane in 0..LANES {
            lanes[lane] = join(lanes[lane], term(x[lane], y[lane]));
        }
    }
    for (lane, (&x, &y)) in lanes.iter_mut().zip(x_rest.iter().zip(y_rest)) {
        *lane = join(*lane, term(x, y));
    }
    // Join the upper half of the lanes to the lower half until one lane is left.
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] = join(lanes[lane], lanes[lane + width]);
        }
    }
    lanes[0]
}

/// The sum of `term(x[i], y[i])` over the entries of two blocks.
#[inline(always)]
pub fn sum(x: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    reduce(x, y, term, |a, b| a + b)
}

/// The inner product of two blocks, with the same bits on every CPU.
#[inline(always)]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    sum(x, y, |x, y| x * y)
}

/// The largest `term(x[i], y[i])` over the entries of two blocks, or 0 if none is positive.
#[inline(always)]
pub fn largest(x: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    reduce(x, y, term, |a, b| if b > a { b } else { a })
}

/// Squaring a number this many times gives its 16th power.
const SQUARINGS: usize = 4;

/// The 16th power of `value`, or 0 if it is negative.
///
/// This lets a sum stand in for a maximum. [`from_power`] of a sum of such powers is the 16-norm of
/// the values, which is at least the largest of them, and seldom more than a few percent above it.
#[inline(always)]
pub fn to_power(value: f64) -> f64 {
    /// The powers of larger numbers would overflow.
    const CEILING: f64 = 1e18;
    let mut power = value.clamp(0.0, CEILING);
    for _ in 0..SQUARINGS {
        power *= power;
    }
    power
}

/// The 16th root of a sum of results of [`to_power`].
pub fn from_power(sum: f64) -> f64 {
    let mut root = sum;
    for _ in 0..SQUARINGS {
        root = root.sqrt();
    }
    root
}
