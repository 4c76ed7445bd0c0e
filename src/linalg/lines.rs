//! The two products of a dense matrix, on its contiguous rows or columns ("lines").
//!
//! Both take several lines at a time, to load the shared vector once. A line's result does not
//! depend on which lines it is grouped with.

use pulp::Simd;

use super::simd::{Unit, each_span, kernel};

const GROUP: usize = 8;

type Term<'a> = (f64, &'a [f64]);

/// `out += Σ weight·line`, added in the order given.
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
    /// `out[i] = lineᵢ · v`, for lines that start `stride` apart in `lines`.
    pub fn dots<'a>(unit, lines: &'a [f64], stride: usize, v: &'a [f64], out: &'a mut [f64]) -> () {
        let mut done = 0;
        while done < out.len() {
            let (lines, out) = (&lines[done * stride..], &mut out[done..]);
            done += match out.len() {
                1 => dot_group::<S, 1>(unit, lines, stride, v, out),
                2..4 => dot_group::<S, 2>(unit, lines, stride, v, out),
                4..GROUP => dot_group::<S, 4>(unit, lines, stride, v, out),
                _ => dot_group::<S, GROUP>(unit, lines, stride, v, out),
            };
        }
    }
}

#[inline(always)]
fn dot_group<S: Simd, const N: usize>(
    unit: Unit<S>,
    lines: &[f64],
    stride: usize,
    v: &[f64],
    out: &mut [f64],
) -> usize {
    let mut group = [(unit.splat(0.0), v); N];
    for (k, (_, line)) in group.iter_mut().enumerate() {
        *line = &lines[k * stride..][..v.len()];
    }
    each_span!(unit, v.len(), |at| {
        let v = at.load(v);
        for (sum, line) in &mut group {
            *sum = at.load(line).mul_add(v, *sum);
        }
    });
    for (out, (sum, _)) in out.iter_mut().zip(group) {
        *out = sum.sum();
    }
    N
}
