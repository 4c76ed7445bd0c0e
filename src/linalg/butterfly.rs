//! Complex arithmetic on registers, and the Fourier transforms of a few points from which [`fft`](super::fft)
//! is made.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::{Add, Sub};

use pulp::Simd;

use super::float::Float;
use super::simd::{Lanes, Unit};

/// The real and imaginary parts of exp(−2πi·k/n).
pub fn root_of_unity<T: Float>(k: usize, n: usize) -> [T; 2] {
    let (sine, cosine) = (TAU * k as f64 / n as f64).sin_cos();
    [cosine, -sine].map(T::nearest)
}

/// A complex number in each lane.
#[derive(Clone, Copy)]
pub struct Complex<S: Simd, T: Float> {
    pub re: Lanes<S, T>,
    pub im: Lanes<S, T>,
}

impl<S: Simd, T: Float> Complex<S, T> {
    #[inline(always)]
    pub fn times(self, unit: Unit<S>, [re, im]: [T; 2]) -> Self {
        let re = unit.splat_float(re);
        let im = unit.splat_float(im);
        Self { re: self.re * re - self.im * im, im: self.re.mul_add(im, self.im * re) }
    }

    #[inline(always)]
    fn scaled(self, factor: Lanes<S, T>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + factor·other`.
    #[inline(always)]
    fn plus_scaled(self, factor: Lanes<S, T>, other: Self) -> Self {
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    /// `self + i·other`.
    #[inline(always)]
    fn plus_i(self, other: Self) -> Self {
        Self { re: self.re - other.im, im: self.im + other.re }
    }

    /// `self − i·other`.
    #[inline(always)]
    fn minus_i(self, other: Self) -> Self {
        Self { re: self.re + other.im, im: self.im - other.re }
    }
}

impl<S: Simd, T: Float> Add for Complex<S, T> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd, T: Float> Sub for Complex<S, T> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

/// The Fourier transform of `R` points.
pub trait Butterfly<S: Simd, T: Float, const R: usize> {
    fn apply(&self, points: [Complex<S, T>; R]) -> [Complex<S, T>; R];
}

pub struct TwoPoints;

impl<S: Simd, T: Float> Butterfly<S, T, 2> for TwoPoints {
    #[inline(always)]
    fn apply(&self, [a, b]: [Complex<S, T>; 2]) -> [Complex<S, T>; 2] {
        [a + b, a - b]
    }
}

pub struct FourPoints;

impl<S: Simd, T: Float> Butterfly<S, T, 4> for FourPoints {
    #[inline(always)]
    fn apply(&self, [a, b, c, d]: [Complex<S, T>; 4]) -> [Complex<S, T>; 4] {
        let [even_sum, even_difference] = TwoPoints.apply([a, c]);
        let [odd_sum, odd_difference] = TwoPoints.apply([b, d]);
        [
            even_sum + odd_sum,
            even_difference.minus_i(odd_difference),
            even_sum - odd_sum,
            even_difference.plus_i(odd_difference),
        ]
    }
}

pub struct EightPoints<S: Simd, T: Float> {
    /// The square root of ½.
    half_root: Lanes<S, T>,
}

impl<S: Simd, T: Float> EightPoints<S, T> {
    #[inline(always)]
    pub fn new(unit: Unit<S>) -> Self {
        Self { half_root: unit.splat_float(T::nearest(FRAC_1_SQRT_2)) }
    }
}

impl<S: Simd, T: Float> Butterfly<S, T, 8> for EightPoints<S, T> {
    #[inline(always)]
    fn apply(&self, points: [Complex<S, T>; 8]) -> [Complex<S, T>; 8] {
        let even = FourPoints.apply([points[0], points[2], points[4], points[6]]);
        let odd = FourPoints.apply([points[1], points[3], points[5], points[7]]);
        // These two are turned by an eighth of a circle. The further quarter turns cost nothing.
        let first = odd[1].minus_i(odd[1]).scaled(self.half_root);
        let third = odd[3].minus_i(odd[3]).scaled(self.half_root);
        [
            even[0] + odd[0],
            even[1] + first,
            even[2].minus_i(odd[2]),
            even[3].minus_i(third),
            even[0] - odd[0],
            even[1] - first,
            even[2].plus_i(odd[2]),
            even[3].plus_i(third),
        ]
    }
}

/// The transform of an odd number of points, from its definition. The points j and R − j have the same
/// cosines and opposite sines, which halves the work.
pub struct OddPoints<S: Simd, T: Float, const R: usize> {
    roots: [Complex<S, T>; R],
}

impl<S: Simd, T: Float, const R: usize> OddPoints<S, T, R> {
    #[inline(always)]
    pub fn new(unit: Unit<S>) -> Self {
        let zero = unit.splat_float(T::nearest(0.0));
        let mut roots = [Complex { re: zero, im: zero }; R];
        for (k, root) in roots.iter_mut().enumerate() {
            let [re, im] = root_of_unity(k, R);
            *root = Complex { re: unit.splat_float(re), im: unit.splat_float(im) };
        }
        Self { roots }
    }
}

impl<S: Simd, T: Float, const R: usize> Butterfly<S, T, R> for OddPoints<S, T, R> {
    #[inline(always)]
    fn apply(&self, points: [Complex<S, T>; R]) -> [Complex<S, T>; R] {
        let mut out = points;
        for k in 1..=R / 2 {
            out[0] = out[0] + (points[k] + points[R - k]);
            let mut cosines = points[0].plus_scaled(self.roots[k].re, points[1] + points[R - 1]);
            let mut sines = (points[1] - points[R - 1]).scaled(self.roots[k].im);
            for j in 2..=R / 2 {
                let root = self.roots[j * k % R];
                cosines = cosines.plus_scaled(root.re, points[j] + points[R - j]);
                sines = sines.plus_scaled(root.im, points[j] - points[R - j]);
            }
            out[k] = cosines.plus_i(sines);
            out[R - k] = cosines.minus_i(sines);
        }
        out
    }
}
