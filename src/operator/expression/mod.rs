//! A as an expression, such as `take(keep, 4096) @ dct(64, 64) @ wavelet(db4, 3, 64, 64).H`.
//!
//! `docs/operators.md` describes the language. An expression goes through three stages:
//!
//! 1. `parse` and `functions` turn the text into a tree of [`Term`]s, which knows only the names
//!    and shapes of arrays. So most mistakes are refused before any array is read.
//! 2. `split` cuts out the term that one node needs.
//! 3. `build` reads the arrays which that term names, and makes the map that applies it.

mod build;
mod functions;
mod parse;
mod split;
mod term;

pub use parse::parse;
pub use term::{Array, Arrays, Term};

#[cfg(test)]
mod tests;
