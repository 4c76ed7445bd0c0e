//! The two precisions in which inner products of columns are factored.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, MatRef, Par, fx128};
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::{Deserialize, Deserializer, Serializer};

use super::simd::{WIDEST, each_span, kernel, vectorised};
use super::{lines, vector};

/// A number that is the sum of two doubles, and has about 32 digits.
pub type Extended = fx128;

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
    /// The relative rounding error, and the cost of arithmetic in multiples of that of doubles.
    const ROUNDING: f64;
    const COST: f64;
    const NAUGHT: Self;

    fn to_f64(self) -> f64;

    fn square_root(self) -> Self;

    fn dot(x: &[Self], y: &[Self]) -> Self;

    /// `y += a·x`.
    fn axpy(a: Self, x: &[Self], y: &mut [Self]);

    /// `(x, y) ← (cos·x + sin·y, cos·y − sin·x)`.
    fn rotate(cos: Self, sin: Self, x: &mut [Self], y: &mut [Self]);

    /// `out += Σ weight·vector`.
    fn combine<'a>(terms: impl Iterator<Item = (Self, &'a [Self])>, out: &mut [Self]) {
        terms.for_each(|(weight, vector)| Self::axpy(weight, &vector[..out.len()], out));
    }

    /// `x ← L⁻¹·x`, for each column of x. Both are column-major.
    fn solve_lower(lower: MatRef<Self>, x: MatMut<Self>) {
        for x in x
            .col_iter_mut()
            .map(|x| x.try_as_col_major_mut().expect("it is column-major").as_slice_mut())
        {
            for j in 0..x.len() {
                let (column, (head, tail)) = (&entries(lower, j)[j..], x.split_at_mut(j + 1));
                head[j] /= column[0];
                Self::axpy(-head[j], &column[1..], tail);
            }
        }
    }

    /// `out −= xᵀx` on and below the diagonal, for a column-major x.
    fn subtract_gram(mut out: MatMut<Self>, x: MatRef<Self>) {
        for j in 0..x.ncols() {
            (j..x.ncols()).for_each(|i| out[(i, j)] -= Self::dot(entries(x, i), entries(x, j)));
        }
    }

    fn scale(a: Self, x: &mut [Self]) {
        x.iter_mut().for_each(|value| *value *= a);
    }
}

fn entries<T>(matrix: MatRef<'_, T>, j: usize) -> &[T] {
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
        self.0 + self.1
    }

    fn square_root(self) -> Self {
        self.sqrt()
    }

    fn dot(x: &[Self], y: &[Self]) -> Self {
        vectorised(
            #[inline(always)]
            || {
                let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<WIDEST>(), y.as_chunks::<WIDEST>());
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
    /// xᵀy of doubles, with the rounding error of every product and sum carried along.
    pub fn extended_dot<'a>(unit, x: &'a [f64], y: &'a [f64]) -> Extended {
        let (mut high, mut low) = (unit.splat(0.0), unit.splat(0.0));
        each_span!(unit, x.len(), |at| {
            let (x, y) = (at.load(x), at.load(y));
            let product = x * y;
            let sum = high + product;
            let taken = sum - high;
            low = low + ((high - (sum - taken)) + (product - taken)) + x.product_error(y, product);
            high = sum;
        });
        let mut parts = [[0.0; WIDEST]; 2];
        unit.span(0, unit.width()).store(&mut parts[0], high);
        unit.span(0, unit.width()).store(&mut parts[1], low);
        parts.as_flattened().iter().fold(Extended::NAUGHT, |total, &part| total + Extended::from(part))
    }
}

/// For `#[serde(with)]`: numbers as their bytes, which is quick and serves either precision.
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

/// A vector in either precision, within a message or a saved state.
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
