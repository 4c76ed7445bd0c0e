//! Vector and matrix kernels, threads, and an updatable Cholesky factor.
//!
//! A *kernel* is an inner loop that is compiled for each instruction set and chosen at run time.
//!
//! | module | holds |
//! |---|---|
//! | `simd`, `float` | the registers and macros in which the kernels are written |
//! | `vector`, `shrink`, `filter` | kernels on vectors: norms, soft thresholding, FIR filters |
//! | `fft`, `butterfly`, `tile` | the Fourier transform of several lines at once, and the transposes that it needs |
//! | `singles` | kernels on the rows of such a transform in single precision |
//! | `sweep` | a threaded pass over several long vectors at once |
//! | `lines`, `short`, `many` | products of a dense matrix with one vector or with several |
//! | `cross`, `matrix` | products of two dense matrices, and copies of one |
//! | `cholesky`, `real` | the Cholesky factor, in double or extended precision |
//! | `threads`, `scratch` | a rank's threads, and their reusable buffers |
//! | `split`, `column_set` | even shares of a range, and sets of column indices |
//!
//! No result depends on the alignment of its operands or on the number of threads, which keeps a
//! run bit-identical however its nodes are spread.

mod butterfly;
mod cholesky;
mod column_set;
pub mod cross;
pub mod fft;
pub mod filter;
mod float;
pub mod lines;
pub mod many;
mod matrix;
pub mod real;
mod scratch;
pub mod short;
pub mod shrink;
mod simd;
pub mod singles;
mod split;
pub mod sweep;
pub mod threads;
pub mod tile;
pub mod vector;

pub use cholesky::{Cholesky, PANEL};
pub use column_set::{ColumnSet, list_nonzeros};
pub use lines::combine;
pub use matrix::{add_product, column_panels, copy, largest_entry, matrix_in};
pub use scratch::Scratch;
pub use simd::{CACHE_LINE, Entry, vectorised};
pub use split::Split;

/// A real or complex vector. Element 0 holds the real parts. A complex vector also has an
/// element 1, which holds the imaginary parts.
pub type Numbers = Vec<Vec<f64>>;

#[cfg(test)]
mod tests;
