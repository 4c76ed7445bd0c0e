//! The formats other than HDF5.

pub mod csv;
pub mod market;
pub mod mat;
pub mod numpy;
mod raw;

pub const NOT_NUMBERS: &str = "it does not hold numbers; save it as a plain array of doubles";

#[cfg(test)]
mod tests;
