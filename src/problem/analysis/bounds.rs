//! The bounds l ≤ x ≤ u on one rank's entries of x, and any ridge.
//!
//! They add their *support function*, Σ max(lᵢgᵢ, uᵢgᵢ), to the dual. Where a bound is infinite, gᵢ may
//! not have its sign. With a ridge (μ/2)‖x‖₂², its place is taken by the largest ⟨g, x⟩ − (μ/2)‖x‖₂² of any
//! x within the bounds, which is finite for every g.

use std::ops::Range;

use crate::linalg::sweep::sweep;
use crate::linalg::vector::squared_norm;

/// A bound that is this many times ‖x‖₂ counts as infinite. It would magnify the rounding errors of g.
const FAR: f64 = 1e6;

/// Both vectors are empty if x has neither bounds nor a ridge.
#[derive(Default)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The coefficient μ of the ridge, which is the user's ridge over λ, or 0 if there is none.
    pub ridge: f64,
}

impl Bounds {
    /// Moves x to the nearest point within the bounds.
    pub fn clip(&self, x: &mut [f64]) {
        for ((x, &lower), &upper) in x.iter_mut().zip(&self.lower).zip(&self.upper) {
            *x = x.clamp(lower, upper);
        }
    }

    /// Takes a proximal step of this length in the dual vector g of these terms. `v` must hold g/step + x,
    /// and is replaced by the new g.
    pub fn step_dual(&self, step: f64, v: &mut [f64]) {
        let shrinkage = (1.0 + self.ridge / step).recip();
        sweep(
            0..v.len(),
            [v],
            #[inline(always)]
            |block, [v]| {
                let bounds = self.lower[block.clone()].iter().zip(&self.upper[block]);
                for (v, (&lower, &upper)) in v.iter_mut().zip(bounds) {
                    *v = step * (*v - (shrinkage * *v).max(lower).min(upper));
                }
                []
            },
        );
    }

    /// The number of these entries of x that are beyond their bounds.
    pub fn violations(&self, entries: Range<usize>, x: &[f64]) -> usize {
        let is_within = |j: usize| (self.lower[j]..=self.upper[j]).contains(&x[j]);
        if self.lower.is_empty() { 0 } else { entries.filter(|&j| !is_within(j)).count() }
    }

    /// Two sums over these entries of g: the support function of those that have a bound on their side,
    /// and the squares of the others.
    pub fn support(&self, entries: Range<usize>, g: &[f64], x_norm: f64) -> [f64; 2] {
        if self.lower.is_empty() {
            return [0.0, squared_norm(&g[entries])];
        }
        if self.ridge > 0.0 {
            let conjugate = |j: usize| {
                let best_x = (g[j] / self.ridge).clamp(self.lower[j], self.upper[j]);
                best_x * (g[j] - 0.5 * self.ridge * best_x)
            };
            return [entries.map(conjugate).sum(), 0.0];
        }
        let mut support = 0.0;
        let mut unbounded_square = 0.0;
        for j in entries {
            let bound = if g[j] > 0.0 { self.upper[j] } else { self.lower[j] };
            if bound.abs() <= FAR * x_norm {
                support += bound * g[j];
            } else {
                unbounded_square += g[j] * g[j];
            }
        }
        [support, unbounded_square]
    }
}
