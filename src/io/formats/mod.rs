//! The formats other than HDF5.

pub mod csv;
pub mod market;
pub mod mat;
pub mod numpy;
mod raw;

pub const COMPLEX: &str = "it is complex, and only real problems are solved; save the real form [Re(A) −Im(A); Im(A) Re(A)] if that serves";
pub const NOT_NUMBERS: &str = "it does not hold real numbers; save it as a plain array of doubles";

#[cfg(test)]
mod tests;
