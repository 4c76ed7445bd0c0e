//! Distributed Basis Pursuit: min ‖x‖₁ subject to Ax = b, when A is split by rows or by columns
//! over the nodes of a graph and no node holds all of it.
//!
//! The dual problem is max bᵀy subject to ‖Aᵀy‖∞ ≤ 1. Every answer comes with such a y, so bᵀy is
//! a lower bound on the optimum that anyone can check.
//!
//! The default method is D-ADMM (Mota, Xavier, Aguiar and Püschel, *Distributed Basis Pursuit*,
//! 2012). Node p keeps a copy x_p of the unknown and a multiplier γ_p, and in each step, in the
//! order of a graph colouring, sets
//!
//! ```text
//! x_p ← argmin f_p(x) + (γ_p − ρ Σ_j x_j)ᵀx + (D_p ρ/2)‖x‖²
//! γ_p ← γ_p + ρ Σ_j (x_p − x_j)
//! ```
//!
//! where j runs over its D_p neighbours and f_p depends only on its own block of A.
//!
//! The stable interface is the command line and its files, which [`run`] offers to Rust programs.
//! `cargo doc --document-private-items` describes the rest.

mod algorithm;
mod certify;
mod cli;
mod error;
mod graph;
mod io;
mod linalg;
mod local;
mod network;
mod problem;
mod solve;
mod study;
mod tape;
#[cfg(test)]
mod testing;
mod text;

pub use cli::run;
