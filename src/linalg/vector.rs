//! Kernels on one or two vectors. A NaN among the entries makes every norm NaN.

use std::mem::swap;

use super::simd::{each_span, kernel};

kernel! {
    /// The inner product xᵀy.
    pub fn dot<'a>(unit, x: &'a [f64], y: &'a [f64]) -> f64 {
        assert_eq!(x.len(), y.len());
        // Two partial sums take turns, which hides the latency of the multiply-add.
        let mut even = unit.splat(0.0);
        let mut odd = unit.splat(0.0);
        each_span!(unit, x.len(), |at| {
            even = at.load(x).mul_add(at.load(y), even);
            swap(&mut even, &mut odd);
        });
        (even + odd).sum()
    }
}

kernel! {
    /// `y += a·x`.
    pub fn axpy<'a>(unit, a: f64, x: &'a [f64], y: &'a mut [f64]) -> () {
        assert_eq!(x.len(), y.len());
        let a = unit.splat(a);
        each_span!(unit, x.len(), |at| {
            at.store(y, at.load(x).mul_add(a, at.load(y)));
        });
    }
}

kernel! {
    /// `sums += (a·x)²`, entry by entry.
    pub fn add_squares<'a>(unit, a: f64, x: &'a [f64], sums: &'a mut [f64]) -> () {
        each_span!(unit, sums.len(), |at| {
            let term = unit.splat(a) * at.load(x);
            at.store(sums, term.mul_add(term, at.load(sums)));
        });
    }
}

kernel! {
    /// `Σ (factors[i]·x[i])²`.
    pub fn scaled_squared_norm<'a>(unit, factors: &'a [f64], x: &'a [f64]) -> f64 {
        // Two partial sums take turns, as in `dot`.
        let mut even = unit.splat(0.0);
        let mut odd = unit.splat(0.0);
        each_span!(unit, x.len(), |at| {
            let term = at.load(factors) * at.load(x);
            even = term.mul_add(term, even);
            swap(&mut even, &mut odd);
        });
        (even + odd).sum()
    }
}

kernel! {
    /// `‖x − y‖₂²`.
    pub fn squared_distance<'a>(unit, x: &'a [f64], y: &'a [f64]) -> f64 {
        assert_eq!(x.len(), y.len());
        let mut sum = unit.splat(0.0);
        each_span!(unit, x.len(), |at| {
            let difference = at.load(x) - at.load(y);
            sum = difference.mul_add(difference, sum);
        });
        sum.sum()
    }
}

kernel! {
    /// The plane rotation `(x, y) ← (cos·x + sin·y, cos·y − sin·x)`.
    pub fn rotate<'a>(unit, cos: f64, sin: f64, x: &'a mut [f64], y: &'a mut [f64]) -> () {
        assert_eq!(x.len(), y.len());
        let cos = unit.splat(cos);
        let sin = unit.splat(sin);
        each_span!(unit, x.len(), |at| {
            let old_x = at.load(x);
            let old_y = at.load(y);
            at.store(x, cos.mul_add(old_x, sin * old_y));
            at.store(y, cos * old_y - sin * old_x);
        });
    }
}

kernel! {
    /// The number of entries that a sparse form of x must store to keep every bit: all but those
    /// that are +0.
    pub fn count_stored<'a>(_unit, x: &'a [f64]) -> usize {
        let mut count = 0_usize;
        for value in x {
            count = count.wrapping_add(usize::from(value.to_bits() != 0));
        }
        count
    }
}

kernel! {
    /// `‖x‖∞`.
    pub fn norm_max<'a>(_unit, x: &'a [f64]) -> f64 {
        // Magnitudes are ordered like their bits read as integers, with NaN above infinity.
        let mut largest = 0;
        for value in x {
            largest = value.abs().to_bits().max(largest);
        }
        f64::from_bits(largest)
    }
}

pub fn squared_norm(x: &[f64]) -> f64 {
    dot(x, x)
}

pub fn norm(x: &[f64]) -> f64 {
    squared_norm(x).sqrt()
}

pub fn distance(x: &[f64], y: &[f64]) -> f64 {
    squared_distance(x, y).sqrt()
}

/// The relative error of x, from ‖x − reference‖₂² and ‖reference‖₂². If the reference is zero,
/// this is the absolute error.
pub fn relative_error(squared_distance: f64, squared_norm: f64) -> f64 {
    let denominator = if squared_norm > 0.0 { squared_norm } else { 1.0 };
    (squared_distance / denominator).sqrt()
}

/// `x *= a`.
#[inline(always)]
pub fn scale(a: f64, x: &mut [f64]) {
    for value in x {
        *value *= a;
    }
}

/// `x *= factors`, entry by entry.
#[inline(always)]
pub fn multiply(factors: &[f64], x: &mut [f64]) {
    for (value, factor) in x.iter_mut().zip(factors) {
        *value *= factor;
    }
}

/// `x /= factors`, entry by entry. An entry whose factor is zero stays as it is.
pub fn divide(factors: &[f64], x: &mut [f64]) {
    for (value, &factor) in x.iter_mut().zip(factors) {
        let divisor = if factor == 0.0 { 1.0 } else { factor };
        *value /= divisor;
    }
}

/// The index of the first NaN, or else of the first entry of the largest magnitude. It is `None` if
/// x is empty.
pub fn largest_at(x: &[f64]) -> Option<usize> {
    let largest = norm_max(x);
    x.iter().position(|value| value.is_nan() || value.abs() == largest)
}

/// The larger of two numbers, or NaN if either is NaN. `f64::max` would hide such a failure.
pub fn worst(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

/// The middle value, or the upper of the two middle values. It is `None` if there are no values.
pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    if values.is_empty() {
        return None;
    }
    let middle = values.len() / 2;
    let (_, median, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    Some(*median)
}
