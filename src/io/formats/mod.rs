//! Telling formats apart, and reading those other than HDF5 and tables.

pub mod excel;
mod foreign;
pub mod libsvm;
pub mod market;
pub mod mat;
pub mod mat4;
pub mod numpy;
mod raw;
mod signature;

pub use raw::damaged;
pub use signature::Format;

pub const NOT_NUMBERS: &str = "it does not hold numbers; save it as a plain array of doubles";
pub const MATLAB_OBJECT: &str = "it is a MATLAB object, and not an array; save its numbers as a plain array, which for a table is table2array(T)";

#[cfg(test)]
mod tests;
