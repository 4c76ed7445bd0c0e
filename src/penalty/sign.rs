//! The constraint x ≥ 0, and what it means for the dual.

use serde::{Deserialize, Serialize};

/// The signs that the entries of x may have. Its functions have no branches, so that the loops that
/// call them vectorise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Sign {
    #[default]
    Any,
    Nonnegative,
}

impl Sign {
    #[inline(always)]
    pub fn is_constrained(self) -> bool {
        self == Self::Nonnegative
    }

    /// True if an entry of x may not have this value.
    #[inline(always)]
    pub fn forbids(self, x: f64) -> bool {
        self.is_constrained() & (x < 0.0)
    }

    /// The nearest value that an entry of x may have. Applied to a correlation, this gives the part
    /// that the dual bounds.
    #[inline(always)]
    pub fn project(self, value: f64) -> f64 {
        if self.forbids(value) { 0.0 } else { value }
    }

    /// The largest product of a correlation with a sign that x may have: |z| or, if x ≥ 0, z itself.
    #[inline(always)]
    pub fn largest_product(self, z: f64) -> f64 {
        if self.is_constrained() { z } else { z.abs() }
    }
}
