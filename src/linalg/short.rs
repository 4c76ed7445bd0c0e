//! The products of [`super::lines`], for columns so short that the vector that they share fits in
//! registers.
//!
//! Loads run past the end of a column, into the next one or the matrix's padding. The extra lanes
//! are finite, and are multiplied by zero or discarded, so they change nothing.

use pulp::Simd;

use super::lines::Lines;
use super::simd::{Lanes, Unit, kernel};

/// The length of the longest column that these kernels take.
pub const SHORT: usize = 32;
/// The number of entries that must follow the last column in memory.
pub const PADDING: usize = SHORT;

/// Calls `$function::<S, N>`, where N registers are enough for `$length` entries.
macro_rules! with_registers {
    ($unit:ident, $length:expr, $function:ident($($arg:expr),*)) => {
        match $length.div_ceil($unit.width()) {
            0..=1 => $function::<S, 1>($($arg),*),
            2 => $function::<S, 2>($($arg),*),
            3 => $function::<S, 3>($($arg),*),
            4 => $function::<S, 4>($($arg),*),
            5..=8 => $function::<S, 8>($($arg),*),
            9..=16 => $function::<S, 16>($($arg),*),
            _ => $function::<S, SHORT>($($arg),*),
        }
    };
}

kernel! {
    /// `out[k] = lineₖ · v`.
    pub fn dots<'a>(unit, lines: Lines<'a>, v: &'a [f64], out: &'a mut [f64]) -> () {
        let mut padded = [0.0; SHORT];
        padded[..v.len()].copy_from_slice(v);
        with_registers!(unit, v.len(), dots_in(unit, lines, &padded, out));
    }
}

kernel! {
    /// `out += Σ weights[k]·lineₖ`.
    pub fn add_lines<'a>(unit, lines: Lines<'a>, weights: &'a [f64], out: &'a mut [f64]) -> () {
        let mut padded = [0.0; SHORT];
        with_registers!(unit, out.len(), sum_in(unit, lines, weights, &mut padded));
        for (out, sum) in out.iter_mut().zip(padded) {
            *out += sum;
        }
    }
}

/// Loads the start of `from` into `N` registers.
#[inline(always)]
fn load<S: Simd, const N: usize>(unit: Unit<S>, from: &[f64]) -> [Lanes<S>; N] {
    let mut registers = [unit.splat(0.0); N];
    for (k, register) in registers.iter_mut().enumerate() {
        *register = unit.span(k * unit.width(), unit.width()).load(from);
    }
    registers
}

/// [`dots`], with `v` padded with zeros and held in `N` registers.
#[inline(always)]
fn dots_in<S: Simd, const N: usize>(unit: Unit<S>, lines: Lines, v: &[f64], out: &mut [f64]) {
    let v = load::<S, N>(unit, v);
    for (k, out) in out.iter_mut().enumerate() {
        let line = load::<S, N>(unit, lines.get(k, N * unit.width()));
        let mut sum = line[0] * v[0];
        for register in 1..N {
            sum = line[register].mul_add(v[register], sum);
        }
        *out = sum.sum();
    }
}

/// `out = Σ weights[k]·lineₖ`, with the sum held in `N` registers.
#[inline(always)]
fn sum_in<S: Simd, const N: usize>(unit: Unit<S>, lines: Lines, weights: &[f64], out: &mut [f64]) {
    // Two partial sums take turns, which hides the latency of the multiply-add.
    let mut even = [unit.splat(0.0); N];
    let mut odd = [unit.splat(0.0); N];
    for (k, &weight) in weights.iter().enumerate() {
        let line = load::<S, N>(unit, lines.get(k, N * unit.width()));
        for register in 0..N {
            even[register] = line[register].mul_add(unit.splat(weight), even[register]);
        }
        (even, odd) = (odd, even);
    }
    for register in 0..N {
        unit.span(register * unit.width(), unit.width()).store(out, even[register] + odd[register]);
    }
}
