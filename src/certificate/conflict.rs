//! Proof that no x meets the constraints: a residual that exceeds σ, and that no column can reduce.

use crate::linalg::vector::worst;
use crate::problem::Instance;

/// A residual is such a proof if its cosine with every column is below this, plus its rounding.
pub const ORTHOGONAL: f64 = 1e-10;
/// The rounding error of a residual, as a share of ‖b‖₂; and the most of the residual that it may
/// be in a proof.
const RESIDUAL_ROUNDING: f64 = 8.0 * f64::EPSILON;
const MOST_ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum Conflict {
    /// It rules out an answer within the tolerance.
    Decisive,
    Faint,
}

impl Conflict {
    /// What the residual proves, if anything. Collective.
    pub fn shown_by(instance: Instance, residual: &[f64], tol: f64) -> Option<Self> {
        let sigma = instance.fit.sigma()?;
        let [length, b_norm] = [residual, instance.b].map(|v| instance.a.row_dot(v, v).sqrt());
        let rounding = RESIDUAL_ROUNDING * b_norm / length;
        let proved = length * (1.0 - rounding) > sigma
            && rounding < MOST_ROUNDING
            && largest_projection(instance, residual) <= (ORTHOGONAL + rounding) * length;
        // With noise, any conflict leaves the dual unbounded, but a faint one may be rounding.
        let decisive = length - sigma > tol * b_norm || (sigma > 0.0 && rounding < ORTHOGONAL);
        proved.then_some(if decisive { Self::Decisive } else { Self::Faint })
    }
}

/// The largest |aᵀr|/‖a‖₂ over the nonzero columns a of A. If x ≥ 0, only a positive aᵀr counts.
fn largest_projection(instance: Instance, r: &[f64]) -> f64 {
    let a = instance.a;
    let sign = instance.penalty.weights().sign;
    let products = a.transposed_times(r);
    let squares = a.columns.sum_terms(|index| a.tiles[index].block.squared_column_norms(None));
    let counts = |&j: &usize| sign.project(products[j]) != 0.0;
    let projection = |j: usize| products[j].abs() / squares[j].sqrt();
    a.columns.reduce(
        |columns| columns.filter(counts).map(projection).fold(0.0, worst),
        |largest, other| *largest = worst(*largest, other),
    )
}
