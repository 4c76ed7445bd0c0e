//! How closely Ax must meet b.

use crate::linalg::vector::worst;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    /// ‖Ax − b‖₂ ≤ σ, which for σ = 0 is Ax = b.
    Noise(f64),
}

impl Fit {
    pub fn sigma(self) -> f64 {
        let Self::Noise(sigma) = self;
        sigma
    }

    /// Whether multiplying rows of A and b by factors leaves the problem as it is.
    pub fn ignores_row_scale(self) -> bool {
        self.sigma() == 0.0
    }

    /// By how much a residual of this norm is too large.
    pub fn excess(self, residual_norm: f64) -> f64 {
        worst(residual_norm - self.sigma(), 0.0)
    }

    /// The lower bound that a feasible y gives, from bᵀy and ‖y‖₂.
    pub fn dual_objective(self, b_dot_y: f64, y_norm: f64) -> f64 {
        b_dot_y - self.sigma() * y_norm
    }
}
