//! The two products of a dense matrix with a vector, on a choice of its columns.
//!
//! Both take several columns at a time, to load the shared vector once. A column's result does not
//! depend on which columns it is grouped with.

use pulp::Simd;

use super::simd::{Entry, Unit, each_span, kernel};

const GROUP: usize = 8;
/// Two groups of longer columns would not fit in the second cache.
const LONG: usize = 4096;

type Term<'a, E> = (f64, &'a [E]);

/// Columns that start `stride` apart in `data`.
#[derive(Clone, Copy)]
pub struct Lines<'a, E = f64> {
    pub data: &'a [E],
    pub stride: usize,
    /// The columns to use. `None` is all of them, in order.
    pub chosen: Option<&'a [usize]>,
}

impl<'a, E> Lines<'a, E> {
    /// Those from the `first` on.
    pub fn skip(self, first: usize) -> Self {
        match self.chosen {
            Some(chosen) => Self { chosen: Some(&chosen[first..]), ..self },
            None => Self { data: &self.data[first * self.stride..], ..self },
        }
    }

    #[inline(always)]
    pub fn get(self, k: usize, length: usize) -> &'a [E] {
        let start = self.stride * if let Some(chosen) = self.chosen { chosen[k] } else { k };
        &self.data[start..start + length]
    }
}

/// `out += Σ weight·vector`, added in the order given.
pub fn combine<'a>(terms: impl Iterator<Item = Term<'a, f64>>, out: &mut [f64]) {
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
    pub fn add_lines<'a, E>(unit, lines: Lines<'a, E>, weights: &'a [f64], out: &'a mut [f64]) -> () {
        let mut group = [(0.0, &[][..]); GROUP];
        let mut filled = 0;
        for (k, &weight) in weights.iter().enumerate() {
            // Zeros come in no pattern that a branch predictor could learn.
            group[filled % GROUP] = (weight, lines.get(k, out.len()));
            filled += usize::from(weight != 0.0);
            if filled == GROUP {
                add_group::<S, E, GROUP>(unit, &group, out);
                filled = 0;
            }
        }
        add_terms(&group[..filled], out);
    }
}

kernel! {
    fn add_terms<'a, E>(unit, terms: &'a [Term<'a, E>], out: &'a mut [f64]) -> () {
        match terms.len() {
            0 => {}
            1 => add_group::<S, E, 1>(unit, terms, out),
            2 => add_group::<S, E, 2>(unit, terms, out),
            3 => add_group::<S, E, 3>(unit, terms, out),
            4 => add_group::<S, E, 4>(unit, terms, out),
            5 => add_group::<S, E, 5>(unit, terms, out),
            6 => add_group::<S, E, 6>(unit, terms, out),
            7 => add_group::<S, E, 7>(unit, terms, out),
            _ => add_group::<S, E, GROUP>(unit, terms, out),
        }
    }
}

#[inline(always)]
fn add_group<S: Simd, E: Entry, const N: usize>(unit: Unit<S>, terms: &[Term<E>], out: &mut [f64]) {
    let mut group = [(unit.splat(0.0), &[][..]); N];
    for k in 0..N {
        group[k] = (unit.splat(terms[k].0), &terms[k].1[..out.len()]);
    }
    each_span!(unit, out.len(), |at| {
        let mut sum = at.load(out);
        for (weight, line) in group {
            sum = E::load(at, line).mul_add(weight, sum);
        }
        at.store(out, sum);
    });
}

kernel! {
    /// `out[k] = lineₖ · v`.
    pub fn dots<'a, E>(unit, lines: Lines<'a, E>, v: &'a [f64], out: &'a mut [f64]) -> () {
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
fn dot_group<S: Simd, E: Entry, const N: usize>(
    unit: Unit<S>,
    lines: Lines<E>,
    first: usize,
    v: &[f64],
) -> [f64; N] {
    let mut group = [(unit.splat(0.0), &[][..]); N];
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
            *sum = E::load(at, line).mul_add(v, *sum);
        }
    });
    let mut out = [0.0; N];
    for (out, (sum, _)) in out.iter_mut().zip(group) {
        *out = sum.sum();
    }
    out
}
