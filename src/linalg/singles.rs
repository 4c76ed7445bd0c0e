//! Kernels on rows of complex numbers in single precision, as [`fft`](super::fft) transforms them.

use super::simd::kernel;
use super::tile::SINGLE_TILE;

/// As many singles as the widest register holds.
pub type Singles = [f32; SINGLE_TILE];

/// A complex number for each lane: all the real parts, and then all the imaginary parts.
pub type SingleRow = [Singles; 2];

/// A value that starts on a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Aligned<T>(pub T);

kernel! {
    /// `out = factors·x`, entry by entry.
    pub fn multiply<'a>(
        unit, factors: &'a [Aligned<SingleRow>], x: &'a [SingleRow], out: &'a mut [SingleRow],
    ) -> () {
        for ((Aligned(factor), x), [real, imaginary]) in factors.iter().zip(x).zip(out) {
            for register in 0..unit.registers_in_batch::<f32>() {
                let a = unit.load_from_batch::<f32>(&factor[0], register);
                let b = unit.load_from_batch(&factor[1], register);
                let c = unit.load_from_batch(&x[0], register);
                let d = unit.load_from_batch(&x[1], register);
                (a * c - b * d).store_in_batch(real, register);
                a.mul_add(d, b * c).store_in_batch(imaginary, register);
            }
        }
    }
}

kernel! {
    /// `sum += conj(factors)·x`, entry by entry.
    pub fn add_conjugate_products<'a>(
        unit, factors: &'a [Aligned<SingleRow>], x: &'a [SingleRow], sum: &'a mut [SingleRow],
    ) -> () {
        for ((Aligned(factor), x), [real, imaginary]) in factors.iter().zip(x).zip(sum) {
            for register in 0..unit.registers_in_batch::<f32>() {
                let a = unit.load_from_batch::<f32>(&factor[0], register);
                let b = unit.load_from_batch(&factor[1], register);
                let c = unit.load_from_batch(&x[0], register);
                let d = unit.load_from_batch(&x[1], register);
                let new_real = unit.load_from_batch(real, register) + a.mul_add(c, b * d);
                let new_imaginary = unit.load_from_batch(imaginary, register) + (a * d - b * c);
                new_real.store_in_batch(real, register);
                new_imaginary.store_in_batch(imaginary, register);
            }
        }
    }
}

kernel! {
    /// `sum += x`.
    pub fn add<'a>(_unit, x: &'a [SingleRow], sum: &'a mut [SingleRow]) -> () {
        let terms = x.as_flattened().as_flattened();
        for (sum, term) in sum.as_flattened_mut().as_flattened_mut().iter_mut().zip(terms) {
            *sum += term;
        }
    }
}

kernel! {
    /// `x *= factors`, entry by entry, for real factors.
    pub fn scale<'a>(unit, factors: &'a [Aligned<Singles>], x: &'a mut [SingleRow]) -> () {
        for (Aligned(factors), row) in factors.iter().zip(x) {
            for part in row {
                for register in 0..unit.registers_in_batch::<f32>() {
                    let factor = unit.load_from_batch::<f32>(factors, register);
                    (factor * unit.load_from_batch(part, register)).store_in_batch(part, register);
                }
            }
        }
    }
}
