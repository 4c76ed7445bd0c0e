//! Kernels on one or two vectors. A NaN among the entries makes every norm NaN.

use super::simd::{each_span, kernel};

kernel! {
    pub fn dot<'a>(unit, x: &'a [f64], y: &'a [f64]) -> f64 {
        assert_eq!(x.len(), y.len());
        // Two sums in turn hide the latency of the multiply-add.
        let (mut even, mut odd) = (unit.splat(0.0), unit.splat(0.0));
        each_span!(unit, x.len(), |at| {
            (even, odd) = (odd, at.load(x).mul_add(at.load(y), even));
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
    /// The squared norm of x, with each entry times its factor.
    pub fn scaled_squared_norm<'a>(unit, factors: &'a [f64], x: &'a [f64]) -> f64 {
        let (mut even, mut odd) = (unit.splat(0.0), unit.splat(0.0));
        each_span!(unit, x.len(), |at| {
            let term = at.load(factors) * at.load(x);
            (even, odd) = (odd, term.mul_add(term, even));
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
    /// `(x, y) ← (cos·x + sin·y, cos·y − sin·x)`.
    pub fn rotate<'a>(unit, cos: f64, sin: f64, x: &'a mut [f64], y: &'a mut [f64]) -> () {
        assert_eq!(x.len(), y.len());
        let (cos, sin) = (unit.splat(cos), unit.splat(sin));
        each_span!(unit, x.len(), |at| {
            let (first, second) = (at.load(x), at.load(y));
            at.store(x, cos.mul_add(first, sin * second));
            at.store(y, cos * second - sin * first);
        });
    }
}

kernel! {
    /// The number of entries whose bits are not all zero.
    pub fn count_stored<'a>(_unit, x: &'a [f64]) -> usize {
        let mut count = 0_usize;
        for value in x {
            count = count.wrapping_add(usize::from(value.to_bits() != 0));
        }
        count
    }
}

kernel! {
    pub fn norm_max<'a>(_unit, x: &'a [f64]) -> f64 {
        // Magnitudes order as their bits do, with NaN above infinity.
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

/// From ‖x − reference‖₂² and ‖reference‖₂². Against a zero reference, the error is absolute.
pub fn relative_error(squared_distance: f64, squared_norm: f64) -> f64 {
    (squared_distance / if squared_norm > 0.0 { squared_norm } else { 1.0 }).sqrt()
}

#[inline(always)]
pub fn scale(a: f64, x: &mut [f64]) {
    x.iter_mut().for_each(|value| *value *= a);
}

/// `x *= factors`, entry by entry.
#[inline(always)]
pub fn multiply(factors: &[f64], x: &mut [f64]) {
    x.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

/// `x /= factors`, entry by entry, where the factor is not zero.
pub fn divide(factors: &[f64], x: &mut [f64]) {
    x.iter_mut()
        .zip(factors)
        .for_each(|(value, factor)| *value /= if *factor == 0.0 { 1.0 } else { *factor });
}

/// The first place of a NaN or else of the largest magnitude.
pub fn largest_at(x: &[f64]) -> Option<usize> {
    let largest = norm_max(x);
    x.iter().position(|value| value.is_nan() || value.abs() == largest)
}

/// `f64::max`, except that NaN wins: a failure must not hide behind a healthy number.
pub fn worst(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}
