//! The bounds l ≤ x ≤ u on one rank's entries of x.
//!
//! They add their *support function*, Σ max(lᵢgᵢ, uᵢgᵢ), to the dual. Where a bound is infinite, gᵢ may
//! not have its sign.

use std::ops::Range;

use crate::linalg::vector::squared_norm;

/// A bound that is this many times ‖x‖₂ counts as infinite. It would magnify the rounding errors of g.
const FAR: f64 = 1e6;

/// Both vectors are empty if x has no bounds.
#[derive(Default)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    /// Moves x to the nearest point within the bounds.
    pub fn clip(&self, x: &mut [f64]) {
        for ((x, &lower), &upper) in x.iter_mut().zip(&self.lower).zip(&self.upper) {
            *x = x.clamp(lower, upper);
        }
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
