//! Linear maps that are never stored as a matrix, and the ways to combine them.
//!
//! These are what [an expression](super::expression) is built from. Each implements [`Map`], and
//! [`Transform`] makes the whole an [`Operator`].
//!
//! A map works on slices of doubles, and is built for either real or complex vectors. Throughout
//! this folder, `parts` is the number of doubles in one *entry* of a vector: 1 if it is real, and 2
//! if it is complex, in which case each real part is followed by its imaginary part. An array of
//! several dimensions is stored in C order, and `dims` lists the lengths of its axes.
//!
//! Tables and FFT plans are made once, when a map is built. Products take their temporary vectors
//! from [`Scratch`].

mod axes;
mod bank;
mod combine;
mod convolve;
mod cosine;
mod filters;
mod fourier;
mod gradient;
pub mod gram;
mod hadamard;
mod line_fft;
mod pick;
mod sampled;
mod stationary;
mod stored;
mod strips;
mod transposition;
mod wavelet;

pub use combine::{Chain, Stack, Stacking, kronecker, on_columns, on_rows};
pub use convolve::convolution;
pub use cosine::Cosine;
pub use filters::{FILTER_NAMES, filter};
pub use fourier::Fourier;
pub use gradient::Gradient;
pub use hadamard::Hadamard;
pub use pick::Pick;
pub use sampled::Samplable;
pub use stationary::Stationary;
pub use stored::Stored;
pub use wavelet::Wavelet;

use super::{Operator, OperatorError};
use crate::linalg::Scratch;
use crate::linalg::vector::axpy;

/// Which of a map's two products is meant.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    /// The product with the map itself.
    Forward,
    /// The product with its conjugate transpose.
    Adjoint,
}

impl Direction {
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Adjoint,
            Self::Adjoint => Self::Forward,
        }
    }
}

/// A linear map that can be applied in either direction, and cannot fail.
pub trait Map: Send + Sync {
    /// The numbers of rows and of columns, counted in doubles. So a complex entry counts twice.
    fn shape(&self) -> (usize, usize);

    /// Overwrites all of `out` with the product of x and the map, or x and its adjoint.
    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]);

    /// Adds that product to `out`.
    fn add(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        add_through_scratch(self, direction, x, out);
    }

    /// The length of `out` in a product in this direction.
    fn output_length(&self, direction: Direction) -> usize {
        let (rows, columns) = self.shape();
        match direction {
            Direction::Forward => rows,
            Direction::Adjoint => columns,
        }
    }

    /// The length of x in a product in this direction.
    fn input_length(&self, direction: Direction) -> usize {
        self.output_length(direction.reversed())
    }
}

/// [`Map::add`] for a map that has no quicker way.
fn add_through_scratch(
    map: &(impl Map + ?Sized),
    direction: Direction,
    x: &[f64],
    out: &mut [f64],
) {
    let mut product = Scratch::new(out.len());
    map.apply(direction, x, &mut product);
    axpy(1.0, &product, out);
}

/// The adjoint of a map, as a map of its own.
struct Adjoint {
    map: Box<dyn Map>,
}

/// The map whose forward product is the product of `map` in this direction.
pub fn oriented(map: Box<dyn Map>, direction: Direction) -> Box<dyn Map> {
    match direction {
        Direction::Forward => map,
        Direction::Adjoint => Box::new(Adjoint { map }),
    }
}

impl Map for Adjoint {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.map.shape();
        (columns, rows)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        self.map.apply(direction.reversed(), x, out);
    }

    fn add(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        self.map.add(direction.reversed(), x, out);
    }
}

/// A map as a block of A.
pub struct Transform<'a> {
    pub map: Box<dyn Map + 'a>,
    /// True if the map is built for complex vectors but x is real. Then x is given imaginary parts
    /// of zero, and the adjoint keeps only the real parts.
    pub has_real_x: bool,
}

impl Operator for Transform<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.map.shape();
        if self.has_real_x { (rows, columns / 2) } else { (rows, columns) }
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        if self.has_real_x {
            self.map.apply(Direction::Forward, &with_zero_imaginary_parts(x), out);
        } else {
            self.map.apply(Direction::Forward, x, out);
        }
        Ok(())
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) -> Result<(), OperatorError> {
        if self.has_real_x {
            let mut complex = Scratch::new(2 * out.len());
            self.map.apply(Direction::Adjoint, y, &mut complex);
            take_real_parts(&complex, out);
        } else {
            self.map.apply(Direction::Adjoint, y, out);
        }
        Ok(())
    }
}

/// A real vector as a complex one.
pub fn with_zero_imaginary_parts(x: &[f64]) -> Scratch {
    let mut complex = Scratch::new(2 * x.len());
    for (entry, &real) in entries_mut(&mut complex).iter_mut().zip(x) {
        *entry = [real, 0.0];
    }
    complex
}

pub fn take_real_parts(complex: &[f64], out: &mut [f64]) {
    for (out, &[real, _]) in out.iter_mut().zip(entries(complex)) {
        *out = real;
    }
}

/// Views a slice as entries of `N` values each. Any values that are left over are dropped.
#[inline(always)]
fn entries<const N: usize, T>(values: &[T]) -> &[[T; N]] {
    let (entries, _) = values.as_chunks();
    entries
}

/// [`entries`], for a slice that is to be written.
#[inline(always)]
fn entries_mut<const N: usize, T>(values: &mut [T]) -> &mut [[T; N]] {
    let (entries, _) = values.as_chunks_mut();
    entries
}
