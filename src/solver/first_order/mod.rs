//! The first-order method, which needs only products with A and keeps only vectors.
//!
//! For Ax = b it takes primal-dual steps, and otherwise quasi-Newton ones on the Lasso. Both work
//! on scaled rows and columns, and only on the columns whose correlations are near their bounds.
//! From time to time a check measures the pair on the user's own data, and brings in any column
//! that has been missed. Only a check can end the solve.

mod checks;
mod continuation;
mod halpern;
mod iteration;
mod quasi_newton;

pub use checks::FirstOrder;
