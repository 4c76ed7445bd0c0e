//! The first-order method, which needs only products with A and keeps only vectors.
//!
//! For Ax = b it takes primal-dual steps, and otherwise quasi-Newton ones on the Lasso. Both work
//! on scaled rows and columns, and only on the columns whose correlations are near their bounds.
//! From time to time a check measures the pair on the user's own data, and brings in any column
//! that has been missed. Near the end y is polished, which brings the proof forward. Only a check can
//! end the solve.

mod checks;
mod columns;
mod conjugate;
mod continuation;
mod halpern;
mod iteration;
mod polish;
mod polishing;
mod quasi_newton;
mod saved;

use serde::{Deserialize, Serialize};

use crate::problem::{Instance, Scaled};
use crate::solver::cost::Costs;
use iteration::Iteration;
use polishing::Polishing;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Kind {
    PrimalDual,
    Lasso,
    /// Finds out whether the problem is feasible.
    LeastSquares,
    /// Tried first for Ax = b along the edges of a graph, where every sum is dear.
    Conjugate,
}

#[derive(Serialize, Deserialize)]
struct Schedule {
    kind: Kind,
    iterations: usize,
    next_check: usize,
    /// The share of the tolerance that an estimate must reach to call for a check.
    strictness: f64,
    /// The iteration of the last check.
    last_check: usize,
    is_feasible: bool,
    /// The distance when it last halved, and the iteration.
    last_gain: (f64, usize),
    /// With λ, the least objective of any iterate, and whether that iterate has yet to be offered.
    least_objective: f64,
    is_least_unoffered: bool,
    nonzeros: usize,
    spent: f64,
}

/// All its functions are collective.
pub struct FirstOrder<'a> {
    instance: Instance<'a>,
    tol: f64,
    costs: Costs,
    problem: Scaled<'a>,
    iteration: Box<dyn Iteration>,
    schedule: Schedule,
    polishing: Polishing,
    /// At the last check.
    last_y: Vec<f64>,
}

#[cfg(test)]
mod tests;
