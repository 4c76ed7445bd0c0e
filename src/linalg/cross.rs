//! The product LᵀR of two tall dense matrices, whose columns are read in place.
//!
//! A general matrix product would first gather the chosen columns and then repack them, which costs
//! as much as the arithmetic. Here the work is blocked for the caches:
//!
//! - a *tile* is a small rectangle of the result, whose sums stay in registers;
//! - a *stretch* is a run of rows. That part of a tile's left columns stays in the L1 cache;
//! - a *group* is a run of right columns. One stretch of a group stays in the L2 cache.

use std::ops::Range;

use faer::MatMut;
use pulp::Simd;

use super::lines::Lines;
use super::simd::{Entry, Unit, each_span, kernel};

/// The number of rows in a stretch.
const STRETCH: usize = 512;
/// The number of right columns in a group.
const GROUP: usize = 96;

kernel! {
    /// Adds to `out[(i, k)]` the inner product of left column i and right column k. The columns
    /// have `length` entries.
    pub fn add_cross<'a, E>(
        unit, left: Lines<'a, E>, right: Lines<'a>, length: usize, out: MatMut<'a, f64>,
    ) -> () {
        // The tile is as large as the registers allow: AVX-512 has 32 of them, and AVX2 has 16.
        // Converting a narrow entry to a double takes registers too, and time, so that its tile
        // has fewer left columns and more right ones.
        let is_narrow = size_of::<E>() < size_of::<f64>();
        if out.ncols() <= 2 {
            add_tiles::<S, E, 4, 2>(unit, left, right, length, out)
        } else if unit.width() >= 8 {
            add_tiles::<S, E, 5, 4>(unit, left, right, length, out)
        } else if is_narrow {
            add_tiles::<S, E, 2, 4>(unit, left, right, length, out)
        } else {
            add_tiles::<S, E, 4, 3>(unit, left, right, length, out)
        }
    }
}

/// [`add_cross`], in tiles of `I` left columns by `K` right columns.
#[inline(always)]
fn add_tiles<S: Simd, E: Entry, const I: usize, const K: usize>(
    unit: Unit<S>,
    left: Lines<E>,
    right: Lines,
    length: usize,
    mut out: MatMut<f64>,
) {
    let (left_count, right_count) = out.shape();
    let prefetch_distance = if left.chosen.is_none() { I * left.stride } else { 0 };
    for group_start in (0..right_count).step_by(GROUP) {
        let group_end = right_count.min(group_start + GROUP);
        for start in (0..length).step_by(STRETCH) {
            let end = length.min(start + STRETCH);
            for i in (0..left_count).step_by(I) {
                let lefts = stretches::<E, I>(left, i..left_count, start..end);
                for k in (group_start..group_end).step_by(K) {
                    let rights = stretches::<f64, K>(right, k..group_end, start..end);
                    let sums = tile(unit, lefts, rights, end - start, prefetch_distance);
                    for (row, sums) in (i..left_count).zip(sums) {
                        for (column, sum) in (k..group_end).zip(sums) {
                            out[(row, column)] += sum;
                        }
                    }
                }
            }
        }
    }
}

/// The given `entries` of each of the first `N` of `columns`. If there are fewer than `N`, the last
/// is repeated, so that a tile at the edge of the result needs no code of its own.
#[inline(always)]
fn stretches<E: Entry, const N: usize>(
    lines: Lines<'_, E>,
    columns: Range<usize>,
    entries: Range<usize>,
) -> [&[E]; N] {
    let mut stretches = [&[][..]; N];
    for (offset, stretch) in stretches.iter_mut().enumerate() {
        let column = (columns.start + offset).min(columns.end - 1);
        *stretch = &lines.get(column, entries.end)[entries.start..];
    }
    stretches
}

/// The inner product of each left stretch with each right one. The left stretches of the next tile
/// lie `prefetch_distance` entries further on.
#[inline(always)]
fn tile<'a, S: Simd, E: Entry, const I: usize, const K: usize>(
    unit: Unit<S>,
    mut left: [&'a [E]; I],
    mut right: [&'a [f64]; K],
    length: usize,
    prefetch_distance: usize,
) -> [[f64; K]; I] {
    // Equal lengths let the compiler drop the bounds checks.
    for line in &mut left {
        *line = &line[..length];
    }
    for line in &mut right {
        *line = &line[..length];
    }
    let mut sums = [[unit.splat(0.0); K]; I];
    each_span!(unit, length, |at| {
        let mut values = [unit.splat(0.0); K];
        for k in 0..K {
            values[k] = at.load(right[k]);
        }
        for i in 0..I {
            // A stretch of narrow entries is too short for the CPU's own prefetching.
            if size_of::<E>() < size_of::<f64>() {
                at.prefetch(left[i], prefetch_distance);
            }
            let value = E::load(at, left[i]);
            for k in 0..K {
                sums[i][k] = value.mul_add(values[k], sums[i][k]);
            }
        }
    });
    let mut totals = [[0.0; K]; I];
    for i in 0..I {
        for k in 0..K {
            totals[i][k] = sums[i][k].sum();
        }
    }
    totals
}
