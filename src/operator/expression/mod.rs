//! A as an expression, such as `take(keep, 4096) @ dct(64, 64) @ wavelet(db4, 3, 64, 64).H`.
//!
//! `docs/operators.md` describes the language. An expression goes through three stages:
//!
//! 1. `parse` and `functions` turn the text into a tree of [`Term`]s, which knows only the names
//!    and shapes of arrays. So most mistakes are refused before any array is read.
//! 2. `split` cuts out the term that one node needs.
//!    If all ranks share every product, `spread` describes one rank's work instead.
//! 3. `build` reads the arrays which that term names, and makes the map that applies it.
//!
//! For some expressions, `gram` also builds a quicker map for AᴴA.

mod build;
mod functions;
mod gram;
mod held;
mod memory;
mod parse;
mod split;
mod spread;
mod term;

pub use gram::Channels;
pub use held::{HeldArrays, owned_copy};
pub use parse::parse;
pub use spread::Spreading;
pub use term::{Array, Arrays, DivisibleArrays, Term};

#[cfg(test)]
mod tests;
