//! The caller's real or complex numbers, and the vectors of parts that the embedding takes.

use num_complex::Complex64;
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::linalg::Numbers;

/// The type of a problem's numbers: `f64`, or `Complex<f64>`.
pub trait Scalar: Pod + Sealed + PartialEq + Send + Sync {}

/// Other crates cannot name this trait, so they cannot add a scalar type.
pub trait Sealed {}

impl Sealed for f64 {}
impl Scalar for f64 {}
impl Sealed for Complex64 {}
impl Scalar for Complex64 {}

/// How many real numbers make one `T`.
pub const fn parts<T: Scalar>() -> usize {
    size_of::<T>() / size_of::<f64>()
}

/// Splits `count` vectors that stand one after another, and separates the parts of each.
pub fn split<T: Scalar>(values: &[T], count: usize) -> Vec<Numbers> {
    let length = values.len() / count;
    (0..count)
        .map(|k| separate(cast_slice(&values[k * length..][..length]), parts::<T>()))
        .collect()
}

/// Separates entries whose real and imaginary parts alternate into a vector for each part.
pub fn separate(values: &[f64], parts: usize) -> Numbers {
    (0..parts).map(|part| values.iter().skip(part).step_by(parts).copied().collect()).collect()
}

/// Puts vectors one after another. A vector with no imaginary parts gets zeros for them.
pub fn join<T: Scalar>(vectors: &[Numbers]) -> Vec<T> {
    let mut joined = Vec::new();
    for vector in vectors {
        let entry = |i: usize| from_parts::<T>(vector.iter().map(|part| part[i]));
        joined.extend((0..vector[0].len()).map(entry));
    }
    joined
}

/// The number with this real part and, if `T` has one and it is given, this imaginary part.
pub fn from_parts<T: Scalar>(parts: impl IntoIterator<Item = f64>) -> T {
    let mut number = [T::zeroed()];
    for (part, value) in cast_slice_mut::<T, f64>(&mut number).iter_mut().zip(parts) {
        *part = value;
    }
    number[0]
}
