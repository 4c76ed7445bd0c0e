//! The library's interface: a [`Matrix`] and b make a [`Problem`], and a [`Solver`] solves it.

mod matrix;
mod problem;
mod solver;

pub use matrix::Matrix;
pub use problem::Problem;
pub use solver::{Solution, Solver};

#[cfg(test)]
mod tests;
