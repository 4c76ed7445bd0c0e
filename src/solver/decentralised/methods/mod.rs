//! The decentralised methods, one to a file. A method sees local problems and neighbours' vectors,
//! and nothing of MPI, files or the partition.
//!
//! The comments write x_p for node p's estimate of the shared vector, although by columns that
//! vector is y. Σ_j is a sum over the D_p neighbours of p. Most methods work on the *augmented
//! Lagrangian*
//!
//! ```text
//! Σ_p (f_p(x_p) + γ_pᵀx_p) + (ρ/2) Σ ‖x_p − x_j‖²,   where the last sum is over the edges (p, j).
//! ```
//!
//! Neighbours have different *colours*, so the nodes of one colour can work at the same time. In
//! the code, `near` is what a node sees: its own last estimate, and its neighbours'. A node builds
//! the linear term v of its local problem in the buffer `x`, and the local solve replaces it by the
//! new estimate.

mod accelerated;
mod d_admm;
mod d_lasso;
mod double_nesterov;
mod inner_loop;
mod mm_dqa;
mod mm_ngs;
mod subgradient;

use super::local::{LocalProblem, RhoDivisors};
use crate::network::Exchange;
use crate::solver::settings::Algorithm;
use crate::solver::state::{Earlier, Reflection};

/// The method for an algorithm, before its first step. Only D-ADMM has an accelerated form.
pub fn start(algorithm: Algorithm, is_accelerated: bool, exchange: &Exchange) -> Box<dyn Step> {
    match algorithm {
        Algorithm::DAdmm if is_accelerated => Box::new(accelerated::Accelerated::default()),
        Algorithm::DAdmm => Box::new(d_admm::DAdmm),
        Algorithm::DLasso => Box::new(d_lasso::DLasso),
        Algorithm::Subgradient => Box::new(subgradient::Subgradient::new(exchange)),
        Algorithm::MmNgs => Box::new(mm_ngs::MmNgs::default()),
        Algorithm::MmDqa => Box::new(mm_dqa::MmDqa::default()),
        Algorithm::DoubleNesterov => Box::new(double_nesterov::DoubleNesterov::new(exchange)),
        _ => unreachable!("{algorithm} has no communication steps"),
    }
}

/// Everything that a node remembers from step to step, apart from its estimate.
pub struct Node<'a> {
    pub local: Box<dyn LocalProblem + 'a>,
    /// γ_p, the signed sum of the multipliers of the node's edges.
    pub gamma: Vec<f64>,
    /// An earlier estimate and multiplier, if the method or the rule for ρ needs them.
    pub earlier: Option<Earlier>,
    /// The vectors of accelerated D-ADMM. They are empty for any other method.
    pub reflection: Reflection,
}

impl<'a> Node<'a> {
    /// A node before its first step. `length` is the length of the shared vector.
    pub fn new(local: Box<dyn LocalProblem + 'a>, length: usize) -> Self {
        Self { local, gamma: vec![0.0; length], earlier: None, reflection: Reflection::default() }
    }
}

/// A decentralised method. `nodes` are always the nodes that this rank hosts.
pub trait Step {
    /// Takes one communication step, in which each node solves one local problem and sends its new
    /// estimate to its neighbours. Collective.
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64);

    /// Brings each γ_p up to date, for a method whose steps do not.
    fn recover_multipliers(&self, _exchange: &mut Exchange, _nodes: &mut [Node], _rho: f64) {}

    /// Makes the next step depend only on the estimates and the γ_p. From then on, each entry's ρ
    /// is divided by its divisor. Only accelerated D-ADMM can take divisors.
    fn restart(&mut self, rho_divisors: RhoDivisors) {
        assert!(rho_divisors.is_none());
    }

    /// The method's own counters, each with the name that it has in a checkpoint.
    fn counters(&mut self) -> Vec<(&'static str, &mut usize)> {
        Vec::new()
    }
}

/// γ_p ← γ_p + ρ Σ_j (x_p − x_j), at every node.
fn update_multipliers(exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
    exchange.locally(nodes, |node, near| near.add_disagreement(&mut node.gamma, rho));
}

#[cfg(test)]
mod tests;
