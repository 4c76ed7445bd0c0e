//! Finite impulse response filters, for convolutions and wavelets.
//!
//! The output of a filter is a weighted sum of shifted copies of its input. Each term of that sum
//! is a *tap*.

use pulp::Simd;

use super::simd::{Unit, each_span, kernel};

/// One term of `N` filters that share an input x. Filter k adds `weights[k]·x[start + i]` to entry
/// i of its output.
#[derive(Clone, Copy)]
pub struct Tap<const N: usize> {
    pub start: usize,
    pub weights: [f64; N],
}

kernel! {
    /// `out[i] = Σ weight·x[start + i]`, summed over the taps in order.
    pub fn filter<'a>(unit, taps: &'a [Tap<1>], x: &'a [f64], out: &'a mut [f64]) -> () {
        filter_in::<S, 1, 8>(unit, taps, x, [out]);
    }
}

kernel! {
    /// Applies two filters at once, so that each shifted copy of x is loaded once for both.
    pub fn filter_pair<'a>(unit, taps: &'a [Tap<2>], x: &'a [f64], out: [&'a mut [f64]; 2]) -> () {
        filter_in::<S, 2, 4>(unit, taps, x, out);
    }
}

/// Applies `N` filters. It sums `R` registers of each output side by side, to hide the latency of
/// the multiply-add.
#[inline(always)]
fn filter_in<S: Simd, const N: usize, const R: usize>(
    unit: Unit<S>,
    taps: &[Tap<N>],
    x: &[f64],
    out: [&mut [f64]; N],
) {
    let length = out[0].len();
    let width = unit.width();
    let whole = length / (R * width) * (R * width);
    for first in (0..whole).step_by(R * width) {
        let mut sums = [[unit.splat(0.0); N]; R];
        for Tap { start, weights } in taps {
            let run = &x[start + first..start + first + R * width];
            for (r, sums) in sums.iter_mut().enumerate() {
                let value = unit.span(r * width, width).load(run);
                for k in 0..N {
                    sums[k] = value.mul_add(unit.splat(weights[k]), sums[k]);
                }
            }
        }
        for k in 0..N {
            let out = &mut out[k][first..first + R * width];
            for (r, sums) in sums.iter().enumerate() {
                unit.span(r * width, width).store(out, sums[k]);
            }
        }
    }
    // The entries that do not fill `R` registers are summed one register at a time.
    each_span!(unit, length - whole, |at| {
        let mut sums = [unit.splat(0.0); N];
        for Tap { start, weights } in taps {
            let value = at.load(&x[start + whole..]);
            for k in 0..N {
                sums[k] = value.mul_add(unit.splat(weights[k]), sums[k]);
            }
        }
        for k in 0..N {
            at.store(&mut out[k][whole..], sums[k]);
        }
    });
}
