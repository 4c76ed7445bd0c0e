//! A as an expression, such as `take(keep, 4096) @ dct(64, 64) @ wavelet(db4, 3, 64, 64).H`.
//!
//! It is parsed into a [`Term`], which knows only shapes and names. Each node cuts out its own part,
//! and only then reads arrays and makes plans.

mod build;
mod functions;
mod parse;
mod split;
mod term;

pub use parse::parse;
pub use term::{Array, Arrays, Term};

#[cfg(test)]
mod tests;
