//! The front end: the one way from a problem and settings to an answer.
//!
//! The command and the library both work through a [`Session`](session::Session). The rest of this
//! folder is the library's interface, which Python uses too: a [`Matrix`] and b make a [`Problem`],
//! and a [`Solver`] turns that into a [`Solution`] or a [`Path`].

mod abandon;
mod agreement;
mod analysis;
mod expression;
mod matrix;
pub mod memory;
mod path;
mod problem;
pub mod report;
mod scalar;
pub mod session;
mod solution;
mod solver;
mod source;

pub use expression::{Array, Expression};
pub use matrix::Matrix;
pub use path::{Folds, Lambdas, Path};
pub use problem::Problem;
pub use scalar::Scalar;
pub use solution::Solution;
pub use solver::Solver;

#[cfg(test)]
mod tests;
