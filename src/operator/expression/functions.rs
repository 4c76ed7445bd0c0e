//! The functions of the language: their arguments, and the shapes that follow.

use super::parse::Parser;
use super::term::{Array, Kind, Leaf, Term};
use crate::error::Result;
use crate::operator::LONGEST_SIDE;
use crate::operator::transform::{FILTER_NAMES, Layout, Wavelet, filter};

const FUNCTIONS: &str =
    "hstack, vstack, blockdiag, kron, eye, diag, take, fft, dct, hadamard, wavelet and convolve";
const MOST_DIMENSIONS: usize = 8;
const MOST_LEVELS: usize = LONGEST_SIDE.ilog2() as usize;

fn volume(dims: &[usize]) -> usize {
    dims.iter().fold(1, |volume, &size| volume.saturating_mul(size))
}

fn square(leaf: Leaf, size: usize, is_complex: bool) -> Term {
    Term::leaf(leaf, (size, size), is_complex)
}

impl Parser<'_> {
    /// What follows a function's name and its opening parenthesis.
    pub(super) fn call(&mut self, name: &str, start: usize) -> Result<Term> {
        let term = match name {
            "hstack" => self.stack(Layout::Horizontal)?,
            "vstack" => self.stack(Layout::Vertical)?,
            "blockdiag" => self.stack(Layout::Diagonal)?,
            "kron" => {
                let (left, right) =
                    (self.product()?.0, self.require(",").and_then(|()| self.product())?.0);
                let shape = (
                    volume(&[left.shape.0, right.shape.0]),
                    volume(&[left.shape.1, right.shape.1]),
                );
                Term {
                    shape,
                    is_complex: left.is_complex || right.is_complex,
                    kind: Kind::Kronecker(Box::new([left, right])),
                }
            }
            "eye" => square(Leaf::Multiple(1.0), self.size()?, false),
            "diag" => {
                let (name, Array { shape, is_complex }) = self.array()?;
                square(Leaf::Diagonal(name, 0..volume(&shape)), volume(&shape), is_complex)
            }
            "take" => {
                let ((name, array), size) =
                    (self.array()?, self.require(",").and_then(|()| self.size())?);
                Term::leaf(
                    Leaf::Take(name, 0..volume(&array.shape)),
                    (volume(&array.shape), size),
                    false,
                )
            }
            "fft" => {
                self.dims().map(|dims| square(Leaf::Fourier(dims.clone()), volume(&dims), true))?
            }
            "dct" => {
                self.dims().map(|dims| square(Leaf::Cosine(dims.clone()), volume(&dims), false))?
            }
            "hadamard" => match (self.here(), self.size()?) {
                (_, size) if size.is_power_of_two() => square(Leaf::Hadamard, size, false),
                (at, size) => {
                    return Err(
                        self.error(at, format!("hadamard needs a power of two, not {size}"))
                    );
                }
            },
            "wavelet" => self.wavelet()?,
            "convolve" => self.convolution()?,
            _ => {
                return Err(self
                    .error(start, format!("there is no function {name}; there are {FUNCTIONS}")));
            }
        };
        self.eat(",");
        self.require(")")?;
        self.within_limits(term, start)
    }

    pub(super) fn matrix(&mut self, name: &str, start: usize) -> Result<Term> {
        let Array { shape, is_complex } =
            (self.describe)(name).map_err(|error| self.error(start, error))?;
        let [m, n] = shape[..] else {
            return Err(self.error(
                start,
                format!("{name} is no matrix; for its entries on a diagonal, write diag({name})"),
            ));
        };
        self.within_limits(Term::leaf(Leaf::Matrix(name.into()), (m, n), is_complex), start)
    }

    fn within_limits(&self, term: Term, start: usize) -> Result<Term> {
        let (m, n) = term.shape;
        match m.min(n) > 0 && m.max(n) <= LONGEST_SIDE {
            true => Ok(term),
            false => Err(self.error(start, format!("this is {m}×{n}, but rows and columns must each number from 1 to {LONGEST_SIDE}"))),
        }
    }

    fn array(&mut self) -> Result<(String, Array)> {
        let (at, name) = (self.here(), self.name("the name of an array")?);
        Ok((name.into(), (self.describe)(name).map_err(|error| self.error(at, error))?))
    }

    fn size(&mut self) -> Result<usize> {
        let at = self.here();
        match self.number() {
            Some(size) if size.fract() == 0.0 && (1.0..=LONGEST_SIDE as f64).contains(&size) => {
                Ok(size as usize)
            }
            Some(size) => {
                Err(self
                    .error(at, format!("{size} must be a whole number from 1 to {LONGEST_SIDE}")))
            }
            None => Err(self.expected("a size")),
        }
    }

    fn dims(&mut self) -> Result<Vec<usize>> {
        let (at, mut dims) = (self.here(), vec![self.size()?]);
        while self.has_more() {
            dims.push(self.size()?);
        }
        match dims.len() <= MOST_DIMENSIONS {
            true => Ok(dims),
            false => {
                Err(self
                    .error(at, format!("an array may have at most {MOST_DIMENSIONS} dimensions")))
            }
        }
    }

    fn stack(&mut self, layout: Layout) -> Result<Term> {
        let mut members = vec![self.product()?];
        while self.has_more() {
            let (next, first) = (self.product()?, &members[0]);
            match layout {
                Layout::Horizontal if next.0.shape.0 != first.0.shape.0 => {
                    return Err(self.mismatch(first, &next, "hstack needs equally many rows"));
                }
                Layout::Vertical if next.0.shape.1 != first.0.shape.1 => {
                    return Err(self.mismatch(first, &next, "vstack needs equally many columns"));
                }
                _ => members.push(next),
            }
        }
        Ok(Term::stack(layout, members.into_iter().map(|(term, _)| term)))
    }

    fn wavelet(&mut self) -> Result<Term> {
        let (at, name) = (self.here(), self.name("the name of a wavelet")?);
        let taps = filter(name).ok_or_else(|| {
            self.error(at, format!("there is no wavelet {name}; use {FILTER_NAMES}"))
        })?;
        self.require(",")?;
        let (at, levels) = (self.here(), self.size()?);
        if levels > MOST_LEVELS {
            return Err(self.error(at, format!("{levels} is too many levels; they come before the sizes, as in wavelet(db4, 3, 256, 256)")));
        }
        let dims = self.require(",").and_then(|()| self.dims())?;
        let rows =
            volume(&Vec::from_iter(dims.iter().map(|&size| Wavelet::output_length(size, levels))));
        Ok(Term::leaf(Leaf::Wavelet(taps, levels, dims.clone()), (rows, volume(&dims)), false))
    }

    fn convolution(&mut self) -> Result<Term> {
        let (at, (name, Array { mut shape, is_complex })) = (self.here(), self.array()?);
        let dims = self.require(",").and_then(|()| self.dims())?;
        // MATLAB has no vectors, only rows and columns.
        if dims.len() == 1 && shape.iter().filter(|&&size| size != 1).count() <= 1 {
            shape = vec![volume(&shape)];
        }
        if shape.len() != dims.len() || shape.contains(&0) {
            return Err(self.error(at, format!("the kernel {name} has the shape {shape:?} and x has {dims:?}, but they need equally many dimensions")));
        }
        Ok(square(Leaf::Convolve(name, shape, dims.clone()), volume(&dims), is_complex))
    }
}
