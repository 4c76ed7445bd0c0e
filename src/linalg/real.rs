//! The two precisions in which a Gram matrix is formed and factored.
//!
//! Forming AᵀA squares the condition number of A. Where doubles are then too coarse, the same code
//! runs on [`Extended`] numbers. The trait [`Real`] is what that code needs of either type.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, MatRef, Par, fx128};
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::{Deserialize, Deserializer, Serializer};

use super::lines::{GROUP, Lines};
use super::simd::{WIDEST, each_span, kernel, vectorised};
use super::{lines, vector};

/// A double-double number: the unevaluated sum of two doubles, which has about 32 digits.
pub type Extended = fx128;

/// A floating-point type, with the vector and matrix kernels that a Cholesky factor needs.
pub trait Real:
    faer::traits::RealField
    + Pod
    + From<f64>
    + std::ops::Neg<Output = Self>
    + std::ops::AddAssign
    + std::ops::SubAssign
    + std::ops::MulAssign
    + std::ops::DivAssign
{
    /// The relative rounding error of one operation.
    const ROUNDING: f64;
    /// The time of one operation, as a multiple of that on doubles.
    const COST: f64;
    /// The number zero.
    const NAUGHT: Self;

    fn to_f64(self) -> f64;

    fn square_root(self) -> Self;

    fn dot(x: &[Self], y: &[Self]) -> Self;

    /// `y += a·x`.
    fn axpy(a: Self, x: &[Self], y: &mut [Self]);

    /// The plane rotation `(x, y) ← (cos·x + sin·y, cos·y − sin·x)`.
    fn rotate(cos: Self, sin: Self, x: &mut [Self], y: &mut [Self]);

    /// `out += Σ weight·vector`, over the pairs of a weight and a vector in `terms`.
    fn combine<'a>(terms: impl Iterator<Item = (Self, &'a [Self])>, out: &mut [Self]) {
        for (weight, vector) in terms {
            Self::axpy(weight, &vector[..out.len()], out);
        }
    }

    /// Sets `out[k]` to the inner product of `v` with the vector that starts at `data[k * stride]`.
    fn dots(data: &[Self], stride: usize, v: &[Self], out: &mut [Self]) {
        for (k, out) in out.iter_mut().enumerate() {
            *out = Self::dot(&data[k * stride..][..v.len()], v);
        }
    }

    /// Returns each vector's inner product with `v`, and does `out += Σ weights[k]·vectors[k]`.
    fn dots_and_combine(
        vectors: [&[Self]; GROUP],
        v: &[Self],
        weights: [Self; GROUP],
        out: &mut [Self],
    ) -> [Self; GROUP] {
        let terms = weights.into_iter().zip(vectors);
        Self::combine(terms.filter(|(weight, _)| *weight != Self::NAUGHT), out);
        vectors.map(|vector| Self::dot(&vector[..v.len()], v))
    }

    /// `x ← L⁻¹·x` for each column of x, by forward substitution. Both matrices are column-major.
    fn solve_lower(lower: MatRef<Self>, x: MatMut<Self>) {
        for x in x.col_iter_mut() {
            let x = x.try_as_col_major_mut().expect("it is column-major").as_slice_mut();
            for j in 0..x.len() {
                let from_diagonal = &column(lower, j)[j..];
                let (solved, unsolved) = x.split_at_mut(j + 1);
                solved[j] /= from_diagonal[0];
                Self::axpy(-solved[j], &from_diagonal[1..], unsolved);
            }
        }
    }

    /// `out −= xᵀx` on and below the diagonal, for a column-major x.
    fn subtract_gram(mut out: MatMut<Self>, x: MatRef<Self>) {
        for j in 0..x.ncols() {
            for i in j..x.ncols() {
                out[(i, j)] -= Self::dot(column(x, i), column(x, j));
            }
        }
    }

    /// `x *= a`.
    fn scale(a: Self, x: &mut [Self]) {
        for value in x {
            *value *= a;
        }
    }
}

/// Column `j` of a column-major matrix.
fn column<T>(matrix: MatRef<'_, T>, j: usize) -> &[T] {
    matrix.col(j).try_as_col_major().expect("it is column-major").as_slice()
}

impl Real for f64 {
    const ROUNDING: f64 = f64::EPSILON;
    const COST: f64 = 1.0;
    const NAUGHT: Self = 0.0;

    fn to_f64(self) -> f64 {
        self
    }

    fn square_root(self) -> Self {
        self.sqrt()
    }

    fn dot(x: &[Self], y: &[Self]) -> Self {
        vector::dot(x, y)
    }

    fn axpy(a: Self, x: &[Self], y: &mut [Self]) {
        vector::axpy(a, x, y);
    }

    fn rotate(cos: Self, sin: Self, x: &mut [Self], y: &mut [Self]) {
        vector::rotate(cos, sin, x, y);
    }

    fn combine<'a>(terms: impl Iterator<Item = (Self, &'a [Self])>, out: &mut [Self]) {
        lines::combine(terms, out);
    }

    fn dots(data: &[Self], stride: usize, v: &[Self], out: &mut [Self]) {
        lines::dots(Lines { data, stride, chosen: None }, v, out);
    }

    fn dots_and_combine(
        vectors: [&[Self]; GROUP],
        v: &[Self],
        weights: [Self; GROUP],
        out: &mut [Self],
    ) -> [Self; GROUP] {
        lines::dots_and_combine(vectors, v, weights, out)
    }

    fn solve_lower(lower: MatRef<Self>, x: MatMut<Self>) {
        solve_lower_triangular_in_place(lower, x, Par::Seq);
    }

    fn subtract_gram(out: MatMut<Self>, x: MatRef<Self>) {
        super::add_product(out, -1.0, x.transpose(), x);
    }
}

impl Real for Extended {
    const ROUNDING: f64 = f64::EPSILON * f64::EPSILON;
    const COST: f64 = 8.0;
    const NAUGHT: Self = Self::from_f64(0.0);

    fn to_f64(self) -> f64 {
        let Self { 0: high, 1: low } = self;
        high + low
    }

    fn square_root(self) -> Self {
        self.sqrt()
    }

    fn dot(x: &[Self], y: &[Self]) -> Self {
        vectorised(
            #[inline(always)]
            || {
                let (x, x_rest) = x.as_chunks::<WIDEST>();
                let (y, y_rest) = y.as_chunks::<WIDEST>();
                let mut sums = [Self::NAUGHT; WIDEST];
                for (x, y) in x.iter().zip(y) {
                    for lane in 0..WIDEST {
                        sums[lane] += x[lane] * y[lane];
                    }
                }
                let mut total = Self::NAUGHT;
                for (&x, &y) in x_rest.iter().zip(y_rest) {
                    total += x * y;
                }
                sums.into_iter().fold(total, |total, sum| total + sum)
            },
        )
    }

    fn axpy(a: Self, x: &[Self], y: &mut [Self]) {
        vectorised(
            #[inline(always)]
            || {
                for (y, &x) in y.iter_mut().zip(x) {
                    *y += a * x;
                }
            },
        );
    }

    fn rotate(cos: Self, sin: Self, x: &mut [Self], y: &mut [Self]) {
        vectorised(
            #[inline(always)]
            || {
                for (x, y) in x.iter_mut().zip(y) {
                    (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x);
                }
            },
        );
    }
}

kernel! {
    /// The inner product xᵀy of two vectors of doubles, in extended precision. The rounding error
    /// of every product and every sum is found exactly, and those errors are summed apart.
    pub fn extended_dot<'a>(unit, x: &'a [f64], y: &'a [f64]) -> Extended {
        let mut high = unit.splat(0.0);
        let mut low = unit.splat(0.0);
        each_span!(unit, x.len(), |at| {
            let x = at.load(x);
            let y = at.load(y);
            let product = x * y;
            // The next three lines are Knuth's two-sum.
            let sum = high + product;
            let added = sum - high;
            let sum_error = (high - (sum - added)) + (product - added);
            low = low + sum_error + x.product_error(y, product);
            high = sum;
        });
        let mut total = Extended::NAUGHT;
        for register in [high, low] {
            let mut lanes = [0.0; WIDEST];
            unit.span(0, unit.width()).store(&mut lanes, register);
            for lane in lanes {
                total += Extended::from(lane);
            }
        }
        total
    }
}

/// Serialises a slice of numbers as its bytes, which is quick and serves either precision. Name
/// this module in `#[serde(with)]`.
pub mod as_bytes {
    use super::*;

    pub fn serialize<T: Pod, S: Serializer>(
        values: &[T],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(cast_slice(values))
    }

    pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Vec<T>, D::Error> {
        let bytes = <&[u8]>::deserialize(deserializer)?;
        let mut values = vec![T::zeroed(); bytes.len() / size_of::<T>()];
        let length = size_of_val(&values[..]);
        cast_slice_mut(&mut values).copy_from_slice(&bytes[..length]);
        Ok(values)
    }
}

/// A vector in either precision, in the form that a message or a saved state holds.
#[derive(Clone, serde::Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Reals<T: Real>(#[serde(with = "as_bytes")] pub Vec<T>);

impl<T: Real> Default for Reals<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Real> std::ops::Deref for Reals<T> {
    type Target = Vec<T>;

    fn deref(&self) -> &Vec<T> {
        &self.0
    }
}

impl<T: Real> std::ops::DerefMut for Reals<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.0
    }
}
