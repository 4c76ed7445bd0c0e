//! The constraints of the dual, and how nearly they are met.
//!
//! In a weighted ℓ1 norm, the weight wⱼ bounds the correlation zⱼ = aⱼᵀy of its column: |zⱼ| ≤ wⱼ or,
//! if x ≥ 0, only zⱼ ≤ wⱼ. A column is *free* if its weight is zero, and otherwise *penalised*.

use serde::{Deserialize, Serialize};

use super::Sign;
use crate::linalg::vector::worst;

/// One column's constraint in the dual.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Bound {
    pub weight: f64,
    pub sign: Sign,
    /// What the column's correlation is measured against. It is the weight, unless that is zero.
    pub scale: f64,
}

/// How large some correlations are beside their bounds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct DualNorm {
    /// The least number by which y can be divided to bring the penalised columns within their
    /// bounds. If Ω is a norm, this is the dual norm.
    pub penalised: f64,
    /// The largest ratio of a free column's correlation, which should be zero, to its scale.
    pub free: f64,
}

impl DualNorm {
    /// Takes in the result for other columns.
    pub fn merge(&mut self, other: Self) {
        self.penalised = worst(self.penalised, other.penalised);
        self.free = worst(self.free, other.free);
    }
}

impl Bound {
    /// What the bound limits: |z|, or only the positive part of z if x ≥ 0.
    pub fn magnitude(self, z: f64) -> f64 {
        self.sign.project(z).abs()
    }

    /// The dual norm of this column's correlation alone.
    pub fn dual_norm(self, z: f64) -> DualNorm {
        let term = self.magnitude(z) / self.scale;
        if self.weight > 0.0 {
            DualNorm { penalised: term, free: 0.0 }
        } else {
            DualNorm { penalised: 0.0, free: term }
        }
    }

    /// A measure of the correlation by which free and penalised columns can be ranked together. It
    /// is at most 1 if the bound holds.
    pub fn ratio(self, z: f64) -> f64 {
        let magnitude = self.magnitude(z);
        let is_free_and_violated = self.weight == 0.0 && magnitude > 0.0;
        magnitude / self.scale + f64::from(is_free_and_violated)
    }
}
