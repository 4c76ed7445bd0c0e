//! Distributed Basis Pursuit: min ‖x‖₁ subject to Ax = b, when A is split by rows or by columns
//! over the nodes of a graph and no node holds all of it.
//!
//! The dual problem is max bᵀy subject to ‖Aᵀy‖∞ ≤ 1. Every answer comes with such a y, so bᵀy is
//! a lower bound on the optimum that anyone can check.
//!
//! ```
//! use dbp_mpi::nalgebra::dmatrix;
//! use dbp_mpi::{Problem, Solver, Status};
//!
//! let a = dmatrix![1.0, 1.0, 0.0; 0.0, 1.0, 1.0];
//! let solution = Solver::new().solve(&Problem::new(&a, &[2.0, 2.0]))?;
//! assert_eq!(solution.status, Status::Optimal);
//! assert!((solution.x[1] - 2.0).abs() < 1e-9 && solution.figures.gap <= 1e-6);
//! # Ok::<(), dbp_mpi::Error>(())
//! ```
//!
//! A [`Matrix`] is one of nalgebra's, a slice in either order, an [`Expression`] of transforms, or
//! the caller's own [`Operator`]. With [`Solver::over`] a [`Communicator`], each rank passes its own
//! block. A solve prints nothing, starts no MPI, and leaves signals, the panic hook and rayon's
//! global pool alone.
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
//! | feature, on by default | gives | needs |
//! |---|---|---|
//! | `cli` | the command, and `run` | |
//! | `mpi` | `Mpi`, and a command that runs under a launcher | an MPI, libclang |
//! | `hdf5` | HDF5 files for the command | HDF5; with `mpi`, its parallel build |

// What only a missing feature would call is left for the linker to drop.
#![cfg_attr(
    not(all(feature = "cli", feature = "mpi", feature = "hdf5")),
    allow(dead_code, unused_imports)
)]

mod api;
mod certificate;
mod checkpoint;
#[cfg(feature = "cli")]
mod cli;
mod error;
mod graph;
#[cfg(feature = "cli")]
mod io;
mod linalg;
mod machine;
mod network;
mod operator;
mod penalty;
mod problem;
mod solver;
#[cfg(feature = "cli")]
mod study;
#[cfg(test)]
mod testing;

#[cfg(feature = "mpi")]
pub use mpi;
pub use {nalgebra, nalgebra_sparse};

pub use api::{Array, Expression, Folds, Lambdas, Matrix, Path, Problem, Scalar, Solution, Solver};
pub use certificate::Figures;
#[cfg(feature = "cli")]
pub use cli::run;
#[cfg(feature = "simulation")]
pub use cli::simulation::{run_as_rank, time_dense_products};
pub use error::Error;
pub use graph::Graph;
#[cfg(feature = "mpi")]
pub use network::Mpi;
pub use network::{Communicator, Traffic};
pub use operator::{Operator, OperatorError};
pub use problem::Partition;
pub use solver::path::Validation;
pub use solver::{
    Algorithm, Cause, Choice, Cost, Finish, LocalSolver, Progress, Settings, Status, Summary,
};
