//! The local problem when A is split by rows: f_p(x) = ‖x‖₁/P on the set A_p x = b_p. With σ or λ,
//! that constraint gives way to the term ‖A_p x − b_p‖²/(2·ridge).
//!
//! The minimiser of f_p(x) + vᵀx + (c/2)·xᵀG⁻¹x is x = G·soft(A_pᵀy − v, 1/P)/c, where y solves the
//! dual problem. That dual is the [`Subproblem`] with α = c, β = ridge and q = −b_p. Its solution
//! is also the node's part of the whole problem's y.

use super::ridge::LocalRidge;
use super::search::Objective;
use super::subproblem::Subproblem;
use super::threshold::Threshold;
use super::{LocalProblem, Regularization, RhoDivisors};
use crate::linalg::shrink::Band;
use crate::solver::state::WarmStart;

pub struct RowForm<'a> {
    pub subproblem: Subproblem<'a>,
    pub minus_b: Vec<f64>,
    /// The thresholds, which are the weights divided by P. It holds no G, since each solve takes
    /// that from `rho_divisors`.
    pub threshold: Threshold<'a>,
    pub regularization: Regularization,
    pub rho_divisors: RhoDivisors,
    pub ridge_on_x: Option<LocalRidge>,
}

impl RowForm<'_> {
    /// Does what [`LocalProblem::minimize`] does, with `band` in place of the weights divided by P.
    fn minimize_with_band(&mut self, band: Band, v: &mut [f64], c: f64) {
        let mut rho_divisors = self.rho_divisors.as_deref();
        if let Some(ridge) = &mut self.ridge_on_x {
            rho_divisors = Some(ridge.divisors(rho_divisors, c, &mut self.subproblem));
        }
        let objective = Objective {
            threshold: Threshold { band, rho_divisors, ..self.threshold },
            alpha: c,
            beta: self.regularization.ridge,
            q: &self.minus_b,
        };
        self.subproblem.solve(objective, v);
    }
}

impl LocalProblem for RowForm<'_> {
    fn minimize(&mut self, v: &mut [f64], c: f64) {
        self.minimize_with_band(self.threshold.band, v, c);
    }

    /// Takes the paper's step, which follows a subgradient of ‖x‖₁/P and then projects back onto
    /// A_p x = b_p. The influence does not matter, because every node has the same objective.
    fn descend(&mut self, point: &mut [f64], step_length: f64, _influence: f64) {
        // The projection of a point s is the minimiser for zero weights and v = −c·s.
        let band = self.threshold.band;
        for (j, x) in point.iter_mut().enumerate() {
            let subgradient = if *x == 0.0 { 0.0 } else { band.edge(j).copysign(*x) };
            *x = subgradient - *x / step_length;
        }
        self.minimize_with_band(Band { scale: 0.0, ..band }, point, 1.0 / step_length);
    }

    fn write_private(&self, out: &mut [f64]) {
        self.subproblem.write_y(out);
    }

    fn set_regularization(&mut self, regularization: Regularization) {
        self.regularization = regularization;
    }

    fn set_rho_divisors(&mut self, divisors: RhoDivisors) {
        self.rho_divisors = divisors;
    }

    fn drop_factors(&mut self) {
        self.subproblem.drop_factors();
    }

    fn warm_start(&self) -> Option<WarmStart> {
        Some(self.subproblem.warm_start())
    }

    fn restore(&mut self, warm: WarmStart) {
        self.subproblem.restore(warm);
    }
}
