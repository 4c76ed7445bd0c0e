//! The two products of a dense matrix with a vector, on a choice of its columns.
//!
//! Both take several columns at a time, to load the shared vector once. A column's result does not
//! depend on which columns it is grouped with.

use pulp::Simd;

use super::simd::{Unit, each_span, kernel};

const GROUP: usize = 8;
/// Two groups of longer columns would not fit in the second cache.
const LONG: usize = 4096;

type Term<'a> = (f64, &'a [f64]);

/// Columns that start `stride` apart in `data`.
#[derive(Clone, Copy)]
pub struct Lines<'a> {
    pub data: &'a [f64],
    pub stride: usize,
    /// The columns to use. `None` is all of them, in order.
    pub chosen: Option<&'a [usize]>,
}

impl<'a> Lines<'a> {
    #[inline(always)]
    pub fn get(self, k: usize, length: usize) -> &'a [f64] {
        let start = self.stride * if let Some(chosen) = self.chosen { chosen[k] } else { k };
        &self.data[start..start + length]
    }
}

/// `out += Σ weight·vector`, added in the order given.
pub fn combine<'a>(terms: impl Iterator<Item = Term<'a>>, out: &mut [f64]) {
    let mut group = [(0.0, &[][..]); GROUP];
    let mut filled = 0;
    for term in terms {
        group[filled] = term;
        filled += 1;
        if filled == GROUP {
            add_terms(&group, out);
            filled = 0;
        }
    }
    add_terms(&group[..filled], out);
}

kernel! {
    /// `out += Σ weights[k]·lineₖ`. A line with weight zero is not read.
    pub fn add_lines<'a>(unit, lines: Lines<'a>, weights: &'a [f64], out: &'a mut [f64]) -> () {
        let mut group = [(0.0, &[][..]); GROUP];
        let mut filled = 0;
        for (k, &weight) in weights.iter().enumerate() {
            // Zeros come in no pattern that a branch predictor could learn.
            group[filled % GROUP] = (weight, lines.get(k, out.len()));
            filled += usize::from(weight != 0.0);
            if filled == GROUP {
                add_group::<S, GROUP>(unit, &group, out);
                filled = 0;
            }
        }
        add_terms(&group[..filled], out);
    }
}

kernel! {
    fn add_terms<'a>(unit, terms: &'a [Term<'a>], out: &'a mut [f64]) -> () {
        match terms.len() {
            0 => {}
            1 => add_group::<S, 1>(unit, terms, out),
            2 => add_group::<S, 2>(unit, terms, out),
            3 => add_group::<S, 3>(unit, terms, out),
            4 => add_group::<S, 4>(unit, terms, out),
            5 => add_group::<S, 5>(unit, terms, out),
            6 => add_group::<S, 6>(unit, terms, out),
            7 => add_group::<S, 7>(unit, terms, out),
            _ => add_group::<S, GROUP>(unit, terms, out),
        }
    }
}

#[inline(always)]
fn add_group<S: Simd, const N: usize>(unit: Unit<S>, terms: &[Term], out: &mut [f64]) {
    let mut group = [(unit.splat(0.0), &[][..]); N];
    for k in 0..N {
        group[k] = (unit.splat(terms[k].0), &terms[k].1[..out.len()]);
    }
    each_span!(unit, out.len(), |at| {
        let mut sum = at.load(out);
        for (weight, line) in group {
            sum = at.load(line).mul_add(weight, sum);
        }
        at.store(out, sum);
    });
}

kernel! {
    /// `out[k] = lineₖ · v`.
    pub fn dots<'a>(unit, lines: Lines<'a>, v: &'a [f64], out: &'a mut [f64]) -> () {
        let (groups, rest) = out.as_chunks_mut::<GROUP>();
        for (index, out) in groups.iter_mut().enumerate() {
            *out = dot_group(unit, lines, index * GROUP, v);
        }
        for (index, out) in rest.iter_mut().enumerate() {
            [*out] = dot_group(unit, lines, groups.len() * GROUP + index, v);
        }
    }
}

#[inline(always)]
fn dot_group<S: Simd, const N: usize>(
    unit: Unit<S>,
    lines: Lines,
    first: usize,
    v: &[f64],
) -> [f64; N] {
    let mut group = [(unit.splat(0.0), v); N];
    for (k, (_, line)) in group.iter_mut().enumerate() {
        *line = lines.get(first + k, v.len());
    }
    // The CPU's own prefetching starts anew with each column, which only a long one repays.
    let is_next_known = lines.chosen.is_none() && lines.stride <= LONG;
    let ahead = if is_next_known { N * lines.stride } else { 0 };
    each_span!(unit, v.len(), |at| {
        let v = at.load(v);
        for (sum, line) in &mut group {
            at.prefetch(line, ahead);
            *sum = at.load(line).mul_add(v, *sum);
        }
    });
    let mut out = [0.0; N];
    for (out, (sum, _)) in out.iter_mut().zip(group) {
        *out = sum.sum();
    }
    out
}
