//! What one node minimises, and the solvers for it.
//!
//! Both partitions are consensus problems: minimise Σ_p f_p(z) over a vector z that all nodes
//! share. They differ only in f_p, so each method is written once, against [`LocalProblem`]. Here
//! A_p is node p's block, and soft(u, w) is the soft threshold, which moves each entry of u towards
//! zero by its w.
//!
//! | module | its job |
//! |---|---|
//! | [`setup`] | chooses a node's solver, and builds its local problem |
//! | [`row`], [`column`] | state f_p for each partition, and reduce its minimisation to the subproblem |
//! | [`subproblem`] | minimises the smooth function φ that serves both partitions |
//! | [`screen`] | finds the columns that a solve can ignore |
//! | [`search`] | evaluates φ and its gradient on the remaining columns |
//! | [`newton`], [`barzilai_borwein`] | are the two iterations that minimise φ |
//! | [`groups`] | chooses between those two if the penalty has groups |
//! | [`newton_system`] | solves the linear system of a Newton step |
//! | [`metric`] | gives the coordinates in which the iterations work |
//! | [`threshold`] | applies the prox of the penalty's norm |
//! | [`ridge`] | adds the ridge of an elastic net |

mod barzilai_borwein;
mod column;
mod groups;
mod metric;
mod newton;
mod newton_system;
mod ridge;
mod row;
mod screen;
mod search;
mod setup;
mod subproblem;
mod threshold;

pub use setup::LocalSetup;

use std::sync::Arc;

use crate::linalg::vector::scale;
use crate::solver::settings::LocalSolver;
use crate::solver::state::WarmStart;

/// The diagonal of a matrix G, by which ρ is divided entry by entry. `None` stands for the
/// identity.
pub type RhoDivisors = Option<Arc<[f64]>>;

/// One node's function f_p, with the state of the solver that minimises it.
pub trait LocalProblem: Send {
    /// Replaces `v` by the z that minimises f_p(z) + vᵀz + (c/2)·zᵀG⁻¹z.
    fn minimize(&mut self, v: &mut [f64], c: f64);

    /// Moves `point` by one step of the subgradient method on f_p. The method's averaging gives
    /// this node `influence` times the mean weight.
    fn descend(&mut self, point: &mut [f64], step_length: f64, influence: f64) {
        // The step is implicit, because an explicit one is unstable unless it is shorter than the
        // reciprocal of the gradient's Lipschitz constant. Dividing its length by the influence
        // makes the limit minimise the plain sum of the f_p, and not a weighted one.
        let c = influence / step_length;
        scale(-c, point);
        self.minimize(point, c);
    }

    /// Writes the part of the answer that only this node has. That is its entries of y by rows, and
    /// its entries of x by columns.
    fn write_private(&self, _out: &mut [f64]) {}

    fn set_regularization(&mut self, _regularization: Regularization) {}

    /// Sets G, which must be the identity unless z is x. The solver's Cholesky factors depend on G,
    /// so [`LocalProblem::drop_factors`] must come first.
    fn set_rho_divisors(&mut self, divisors: RhoDivisors) {
        assert!(divisors.is_none());
    }

    /// Drops the state that [`LocalProblem::warm_start`] leaves out, so that a run which goes on
    /// and a run which is resumed agree.
    fn drop_factors(&mut self) {}

    /// The solver's state, for a checkpoint.
    fn warm_start(&self) -> Option<WarmStart> {
        None
    }

    fn restore(&mut self, _warm: WarmStart) {}
}

/// The parameters of f_p that a run may retune.
#[derive(Clone, Copy, Debug, Default)]
pub struct Regularization {
    /// By columns, (δ/2)‖x‖² is added to the objective.
    pub delta: f64,
    /// If this is positive, the constraint Ax = b gives way to the term ‖Ax − b‖²/(2·ridge).
    pub ridge: f64,
}

/// How the nodes solve their local problems. An *inexact* solve stops after a budget of iterations,
/// which grows with each solve.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    pub solver: LocalSolver,
    /// The norm of the gradient at which a solve ends, relative to the norms of the terms that make
    /// up the gradient.
    pub tolerance: f64,
    /// The number of solves, from the first on, that are inexact.
    pub inexact_solves: usize,
    /// True if all solves are inexact on a large block.
    pub stays_inexact: bool,
}

#[cfg(test)]
mod tests;
