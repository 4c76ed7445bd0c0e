//! The fast Fourier transform of several lines at once, with one line in each lane of a register.
//!
//! A library transforms one line at a time, so it must shuffle entries between lanes, and the columns of
//! an array must first be copied into lines. Here every operation acts on whole registers. The method is
//! that of Cooley and Tukey, in place and by decimation in time.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::{Add, Sub};

use pulp::Simd;

use super::simd::{Lanes, Span, Unit, WIDEST, kernel};

/// The number of lines in a batch.
pub const BATCH: usize = WIDEST;
/// A length must be a product of these. The larger powers of two save passes over the batch.
const RADICES: [usize; 6] = [8, 4, 2, 3, 5, 7];

/// One entry of each of `L` complex lines: all the real parts, and then all the imaginary parts.
pub type Row<const L: usize> = [[f64; L]; 2];

/// The plan of the forward transform, with no scaling, for lines of one length.
pub struct BatchFft {
    stages: Vec<Stage>,
    positions: Vec<u32>,
}

/// A stage joins each `radix` neighbouring transforms of `length` entries into one.
struct Stage {
    radix: usize,
    length: usize,
    /// For each index k of the short transforms, the factors of all of them but the first.
    twiddles: Vec<[f64; 2]>,
}

/// The real and imaginary parts of exp(−2πi·k/n).
fn root_of_unity(k: usize, n: usize) -> [f64; 2] {
    let (sine, cosine) = (TAU * k as f64 / n as f64).sin_cos();
    [cosine, -sine]
}

impl BatchFft {
    /// Returns `None` if the length has a prime factor above 7.
    pub fn new(line_length: usize) -> Option<Self> {
        let mut stages = Vec::new();
        let mut positions = vec![0];
        while positions.len() < line_length {
            let length = positions.len();
            let rest = line_length / length;
            let radix = RADICES.into_iter().find(|&radix| rest.is_multiple_of(radix))?;
            let twiddles_at = |k| (1..radix).map(move |j| root_of_unity(j * k, radix * length));
            stages.push(Stage {
                radix,
                length,
                twiddles: (0..length).flat_map(twiddles_at).collect(),
            });
            // The jth short transform takes the entries whose index leaves the remainder j.
            let position = |i: usize| (i % radix * length) as u32 + positions[i / radix];
            positions = (0..radix * length).map(position).collect();
        }
        Some(Self { stages, positions })
    }

    /// The row in which [`BatchFft::transform`] expects each entry of the lines.
    pub fn positions(&self) -> &[u32] {
        &self.positions
    }

    /// Transforms the lines in place. The results are in their natural order.
    pub fn transform(&self, rows: &mut [Row<BATCH>]) {
        run_stages(&self.stages, rows);
    }
}

kernel! {
    fn run_stages<'a>(unit, stages: &'a [Stage], rows: &'a mut [Row<BATCH>]) -> () {
        for stage in stages {
            match stage.radix {
                8 => stage.run(unit, rows, EightPoints { half_root: unit.splat(FRAC_1_SQRT_2) }),
                4 => stage.run(unit, rows, FourPoints),
                2 => stage.run(unit, rows, TwoPoints),
                3 => stage.run(unit, rows, OddPoints::<S, 3>::new(unit)),
                5 => stage.run(unit, rows, OddPoints::<S, 5>::new(unit)),
                _ => stage.run(unit, rows, OddPoints::<S, 7>::new(unit)),
            }
        }
    }
}

impl Stage {
    #[inline(always)]
    fn run<S: Simd, const R: usize>(
        &self,
        unit: Unit<S>,
        rows: &mut [Row<BATCH>],
        butterfly: impl Butterfly<S, R>,
    ) {
        let length = self.length;
        for block in rows.chunks_exact_mut(R * length) {
            for (k, twiddles) in self.twiddles.chunks_exact(R - 1).enumerate() {
                for register in 0..BATCH / unit.width() {
                    let at = unit.span(register * unit.width(), unit.width());
                    let mut points = [Complex::load(at, &block[k]); R];
                    for j in 1..R {
                        points[j] = Complex::load(at, &block[j * length + k]);
                    }
                    if k > 0 {
                        for j in 1..R {
                            points[j] = points[j].times(unit, twiddles[j - 1]);
                        }
                    }
                    for (j, point) in butterfly.apply(points).into_iter().enumerate() {
                        point.store(at, &mut block[j * length + k]);
                    }
                }
            }
        }
    }
}

/// A complex number in each lane.
#[derive(Clone, Copy)]
struct Complex<S: Simd> {
    re: Lanes<S>,
    im: Lanes<S>,
}

impl<S: Simd> Complex<S> {
    #[inline(always)]
    fn load(at: Span<S>, [re, im]: &Row<BATCH>) -> Self {
        Self { re: at.load(re), im: at.load(im) }
    }

    #[inline(always)]
    fn store(self, at: Span<S>, [re, im]: &mut Row<BATCH>) {
        at.store(re, self.re);
        at.store(im, self.im);
    }

    #[inline(always)]
    fn times(self, unit: Unit<S>, [re, im]: [f64; 2]) -> Self {
        let re = unit.splat(re);
        let im = unit.splat(im);
        Self { re: self.re * re - self.im * im, im: self.re.mul_add(im, self.im * re) }
    }

    #[inline(always)]
    fn scaled(self, factor: Lanes<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + factor·other`.
    #[inline(always)]
    fn plus_scaled(self, factor: Lanes<S>, other: Self) -> Self {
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

impl<S: Simd> Add for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

/// The Fourier transform of `R` points.
trait Butterfly<S: Simd, const R: usize> {
    fn apply(&self, points: [Complex<S>; R]) -> [Complex<S>; R];
}

struct TwoPoints;

impl<S: Simd> Butterfly<S, 2> for TwoPoints {
    #[inline(always)]
    fn apply(&self, [a, b]: [Complex<S>; 2]) -> [Complex<S>; 2] {
        [a + b, a - b]
    }
}

struct FourPoints;

impl<S: Simd> Butterfly<S, 4> for FourPoints {
    #[inline(always)]
    fn apply(&self, [a, b, c, d]: [Complex<S>; 4]) -> [Complex<S>; 4] {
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

struct EightPoints<S: Simd> {
    /// The square root of ½.
    half_root: Lanes<S>,
}

impl<S: Simd> Butterfly<S, 8> for EightPoints<S> {
    #[inline(always)]
    fn apply(&self, points: [Complex<S>; 8]) -> [Complex<S>; 8] {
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
struct OddPoints<S: Simd, const R: usize> {
    roots: [Complex<S>; R],
}

impl<S: Simd, const R: usize> OddPoints<S, R> {
    #[inline(always)]
    fn new(unit: Unit<S>) -> Self {
        let mut roots = [Complex { re: unit.splat(1.0), im: unit.splat(0.0) }; R];
        for (k, root) in roots.iter_mut().enumerate() {
            let [re, im] = root_of_unity(k, R);
            *root = Complex { re: unit.splat(re), im: unit.splat(im) };
        }
        Self { roots }
    }
}

impl<S: Simd, const R: usize> Butterfly<S, R> for OddPoints<S, R> {
    #[inline(always)]
    fn apply(&self, points: [Complex<S>; R]) -> [Complex<S>; R] {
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
