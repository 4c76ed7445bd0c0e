//! The products A·w and Aᵀ·v of a dense matrix with one vector, on a choice of its columns.
//!
//! A *line* is a column as it lies in memory. (For a matrix stored by rows, the lines are its
//! rows.) Both products take a group of lines at a time, so that they load the vector that the
//! lines share once for the group. A line's result does not depend on which lines it is grouped
//! with.

use pulp::Simd;

use super::simd::{Entry, Unit, each_span, kernel};

/// The number of lines that are taken together.
pub const GROUP: usize = 8;
/// Lines up to this length are prefetched a group ahead. Two groups of longer lines would not fit
/// in the L2 cache.
const LONG: usize = 4096;

/// One term `weight·line` of a linear combination.
// With the fields in this order, a group of terms takes fewer instructions to load.
#[derive(Clone, Copy)]
#[repr(C)]
struct Term<'a, E> {
    weight: f64,
    line: &'a [E],
}

impl<E> Term<'_, E> {
    /// Fills the places of a group that hold no term yet.
    const UNUSED: Self = Self { weight: 0.0, line: &[] };
}

/// A choice of the lines of a dense matrix. Line j of the matrix starts at `data[j * stride]`.
#[derive(Clone, Copy)]
pub struct Lines<'a, E = f64> {
    pub data: &'a [E],
    pub stride: usize,
    /// The indices of the chosen lines. `None` chooses all of them, in order.
    pub chosen: Option<&'a [usize]>,
}

impl<'a, E> Lines<'a, E> {
    /// The same choice without its first `count` lines.
    pub fn skip(self, count: usize) -> Self {
        match self.chosen {
            Some(chosen) => Self { chosen: Some(&chosen[count..]), ..self },
            None => Self { data: &self.data[count * self.stride..], ..self },
        }
    }

    /// The first `length` entries of the `k`th chosen line.
    #[inline(always)]
    pub fn get(self, k: usize, length: usize) -> &'a [E] {
        let index = if let Some(chosen) = self.chosen { chosen[k] } else { k };
        let start = self.stride * index;
        &self.data[start..start + length]
    }
}

/// `out += Σ weight·vector`, over the pairs of a weight and a vector in `terms`, in their order.
pub fn combine<'a>(terms: impl Iterator<Item = (f64, &'a [f64])>, out: &mut [f64]) {
    let mut group = [Term::UNUSED; GROUP];
    let mut filled = 0;
    for (weight, line) in terms {
        group[filled] = Term { weight, line };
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
    pub fn add_lines<'a, E>(
        unit, lines: Lines<'a, E>, weights: &'a [f64], out: &'a mut [f64],
    ) -> () {
        let mut group = [Term::UNUSED; GROUP];
        let mut filled = 0;
        for (k, &weight) in weights.iter().enumerate() {
            // Zero weights come in no pattern that a branch predictor could learn. So every term
            // is written, and one with a zero weight is overwritten by the next.
            group[filled % GROUP] = Term { weight, line: lines.get(k, out.len()) };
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
    /// Adds at most [`GROUP`] terms to `out`, with a loop that is unrolled for their number.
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

/// Adds the first `N` terms to `out`, in one pass over it.
#[inline(always)]
fn add_group<S: Simd, E: Entry, const N: usize>(unit: Unit<S>, terms: &[Term<E>], out: &mut [f64]) {
    let mut weights = [unit.splat(0.0); N];
    let mut lines = [&[][..]; N];
    for k in 0..N {
        weights[k] = unit.splat(terms[k].weight);
        // Equal lengths let the compiler drop the bounds checks.
        lines[k] = &terms[k].line[..out.len()];
    }
    each_span!(unit, out.len(), |at| {
        let mut sum = at.load(out);
        // An iterator over the lines would leave a test for its end in this loop.
        for k in 0..N {
            sum = E::load(at, lines[k]).mul_add(weights[k], sum);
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

/// The inner products of `v` with the `N` chosen lines from the `first` on, in one pass over `v`.
#[inline(always)]
fn dot_group<S: Simd, E: Entry, const N: usize>(
    unit: Unit<S>,
    lines: Lines<E>,
    first: usize,
    v: &[f64],
) -> [f64; N] {
    // Each member of the group is a running sum and its line.
    let mut group = [(unit.splat(0.0), &[][..]); N];
    for (k, (_, line)) in group.iter_mut().enumerate() {
        *line = lines.get(first + k, v.len());
    }
    // The CPU's own prefetching starts anew with each line, and works well only on long ones.
    // For shorter lines the next group is prefetched here, if it follows this one in memory.
    let should_prefetch = lines.chosen.is_none() && lines.stride <= LONG;
    let prefetch_distance = if should_prefetch { N * lines.stride } else { 0 };
    each_span!(unit, v.len(), |at| {
        let v = at.load(v);
        for (sum, line) in &mut group {
            at.prefetch(line, prefetch_distance);
            *sum = E::load(at, line).mul_add(v, *sum);
        }
    });
    let mut out = [0.0; N];
    for (out, (sum, _)) in out.iter_mut().zip(group) {
        *out = sum.sum();
    }
    out
}

kernel! {
    /// Returns each line's inner product with `v`, and does `out += Σ weights[k]·lineₖ`. It reads each
    /// line once for both, as a product with one triangle of a symmetric matrix needs.
    pub fn dots_and_combine<'a>(
        unit, lines: [&'a [f64]; GROUP], v: &'a [f64], weights: [f64; GROUP], out: &'a mut [f64],
    ) -> [f64; GROUP] {
        let out = &mut out[..v.len()];
        let mut group = [(unit.splat(0.0), unit.splat(0.0), &[][..]); GROUP];
        for (k, (_, weight, line)) in group.iter_mut().enumerate() {
            *weight = unit.splat(weights[k]);
            *line = &lines[k][..v.len()];
        }
        each_span!(unit, v.len(), |at| {
            let v = at.load(v);
            let mut combination = at.load(out);
            for (sum, weight, line) in &mut group {
                let entries = at.load(line);
                *sum = entries.mul_add(v, *sum);
                combination = entries.mul_add(*weight, combination);
            }
            at.store(out, combination);
        });
        let mut dots = [0.0; GROUP];
        for (dot, (sum, ..)) in dots.iter_mut().zip(group) {
            *dot = sum.sum();
        }
        dots
    }
}
