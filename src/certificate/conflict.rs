//! Proof that no x meets the constraints.
//!
//! A *conflict* is a residual whose norm exceeds σ, and that no column can reduce because it is
//! orthogonal to them all.

use crate::linalg::vector::worst;
use crate::problem::Instance;

/// A residual counts as orthogonal to a column if their cosine is below this, plus the share of the
/// residual that is rounding error.
pub const ORTHOGONAL: f64 = 1e-10;
/// The columns of A may not have been centred if there are more free columns than this.
const FEW_FREE_COLUMNS: usize = 9;
/// In that case a large offset can hide all but a tiny part of a column, and the cosine must be below
/// this instead.
const ORTHOGONAL_DESPITE_OFFSETS: f64 = 1e-13;
/// The rounding error of a residual is about this share of ‖b‖₂.
const RESIDUAL_ROUNDING: f64 = 8.0 * f64::EPSILON;
/// A residual proves nothing if more than this share of it is rounding error.
const MAX_ROUNDING_SHARE: f64 = 1e-6;

/// How much a conflict matters.
#[derive(Clone, Copy, PartialEq)]
pub enum Conflict {
    /// It rules out an answer within the tolerance.
    Decisive,
    /// It is so small that some x may still be feasible within the tolerance.
    Faint,
}

impl Conflict {
    /// The conflict that this residual shows, if it shows one. Collective.
    pub fn shown_by(instance: Instance, residual: &[f64], tol: f64) -> Option<Self> {
        let sigma = instance.fit.sigma()?;
        let norm = instance.a.rows.dot(residual, residual).sqrt();
        let b_norm = instance.a.rows.dot(instance.b, instance.b).sqrt();
        let rounding_share = RESIDUAL_ROUNDING * b_norm / norm;
        let largest_cosine = largest_cosine(instance);
        let is_conflict = norm * (1.0 - rounding_share) > sigma
            && rounding_share < MAX_ROUNDING_SHARE
            && largest_projection(instance, residual) <= (largest_cosine + rounding_share) * norm;
        if !is_conflict {
            return None;
        }
        let exceeds_tolerance = norm - sigma > tol * b_norm;
        // With σ > 0, even a small conflict leaves the dual unbounded, unless it is only rounding.
        let unbounds_dual = sigma > 0.0 && rounding_share < ORTHOGONAL;
        Some(if exceeds_tolerance || unbounds_dual { Self::Decisive } else { Self::Faint })
    }
}

/// The largest cosine at which a residual counts as orthogonal to a column.
fn largest_cosine(instance: Instance) -> f64 {
    let weights = instance.penalty.weights().values().unwrap_or_default();
    let free_columns = weights.iter().filter(|&&weight| weight == 0.0).count();
    if free_columns > FEW_FREE_COLUMNS { ORTHOGONAL_DESPITE_OFFSETS } else { ORTHOGONAL }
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
