//! The decentralised methods, one to a file. A method sees local problems and neighbours' vectors,
//! and nothing of MPI, files or the partition.
//!
//! The comments write x_p for node p's copy of the shared vector, which by columns is y_p.

mod d_admm;
mod d_lasso;
mod double_nesterov;
mod inner_loop;
mod mm_dqa;
mod mm_ngs;
mod subgradient;

use serde::{Deserialize, Serialize};

use crate::local::LocalProblem;
use crate::network::Exchange;
use crate::tape::Tape;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    /// The paper's method: ADMM with the nodes working in colour order
    DAdmm,
    /// ADMM with all nodes working at once
    DLasso,
    /// Averaging and projected subgradient steps
    Subgradient,
    /// Method of multipliers around nonlinear Gauss-Seidel
    MmNgs,
    /// Method of multipliers around diagonal quadratic approximation
    MmDqa,
    /// Nesterov's method around FISTA
    DoubleNesterov,
    /// The fastest: the exact finish alone, with MPI's collectives in place of a graph
    WorkingSet,
}

impl Algorithm {
    pub fn start(self, exchange: &Exchange, nodes: &mut [Node]) -> Box<dyn Method> {
        match self {
            Self::DAdmm => Box::new(d_admm::DAdmm),
            Self::WorkingSet => unreachable!("the working-set method has no communication steps"),
            Self::DLasso => Box::new(d_lasso::DLasso),
            Self::Subgradient => Box::new(subgradient::Subgradient::new(exchange)),
            Self::MmNgs => Box::new(mm_ngs::MmNgs::default()),
            Self::MmDqa => Box::new(mm_dqa::MmDqa::default()),
            Self::DoubleNesterov => Box::new(double_nesterov::DoubleNesterov::new(exchange, nodes)),
        }
    }
}

/// Everything that a node remembers from step to step, apart from its published vector.
pub struct Node<'a> {
    pub local: Box<dyn LocalProblem + 'a>,
    /// γ_p, the signed sum of the multipliers of the node's edges.
    pub gamma: Vec<f64>,
    /// Earlier values, for a method or a rule for ρ that needs them. It says what they are.
    pub memory: Vec<Vec<f64>>,
}

impl<'a> Node<'a> {
    pub fn new(local: Box<dyn LocalProblem + 'a>, length: usize) -> Self {
        Self { local, gamma: vec![0.0; length], memory: Vec::new() }
    }

    pub fn persist(&mut self, tape: &mut Tape) {
        tape.vector(&mut self.gamma);
        tape.list(&mut self.memory, Tape::vector);
        self.local.persist(tape);
    }
}

pub trait Method {
    /// One communication step: each node solves one local problem and publishes one vector, its
    /// new estimate.
    fn step(&mut self, exchange: &mut Exchange, nodes: &mut [Node], rho: f64);

    /// Any counters of the method's own, for a checkpoint.
    fn persist(&mut self, _tape: &mut Tape) {}
}

/// γ_p += ρ Σ_j (x_p − x_j).
fn update_multipliers(exchange: &mut Exchange, nodes: &mut [Node], rho: f64) {
    exchange.locally(nodes, |node, near| near.add_disagreement(&mut node.gamma, rho));
}

#[cfg(test)]
mod tests;
