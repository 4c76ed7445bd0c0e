//! The functions of the expression language: how the arguments of each are parsed and checked, and
//! the shape of the term that it makes.

use super::parse::Parser;
use super::term::{Array, Leaf, Term};
use crate::error::Result;
use crate::operator::LONGEST_SIDE;
use crate::operator::transform::{FILTER_NAMES, Stacking, Stationary, Wavelet, filter};

/// The names of the functions, as an error message lists them.
const FUNCTIONS: &str = "hstack, vstack, blockdiag, kron, eye, zeros, diag, take, fft, dct, hadamard, wavelet, swt, gradient and convolve";
const MOST_DIMENSIONS: usize = 8;
/// This many levels of a wavelet reduce the longest possible axis to one entry.
const MOST_LEVELS: usize = LONGEST_SIDE.ilog2() as usize;

/// The number of entries in an array of this shape, or `usize::MAX` if that overflows.
fn entry_count(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &length| count.saturating_mul(length))
}

fn square(leaf: Leaf, size: usize, is_complex: bool) -> Term {
    Term::leaf(leaf, (size, size), is_complex)
}

impl Parser<'_> {
    /// Parses the arguments and the closing parenthesis of a call of the function `name`. The call
    /// begins at byte offset `start`.
    pub(super) fn call(&mut self, name: &str, start: usize) -> Result<Term> {
        let term = match name {
            "hstack" => self.stack(Stacking::Horizontal)?,
            "vstack" => self.stack(Stacking::Vertical)?,
            "blockdiag" => self.stack(Stacking::Diagonal)?,
            "kron" => self.kronecker()?,
            "eye" => Term::identity(self.size()?),
            "zeros" => self.zeros()?,
            "diag" => self.diagonal()?,
            "take" => self.take()?,
            "fft" => self.fourier()?,
            "dct" => self.cosine()?,
            "hadamard" => self.hadamard()?,
            "wavelet" => self.wavelet()?,
            "swt" => self.stationary()?,
            "gradient" => self.gradient()?,
            "convolve" => self.convolution()?,
            _ => {
                let message = format!("there is no function {name}; there are {FUNCTIONS}");
                return Err(self.error(start, message));
            }
        };
        // A comma may follow the last argument.
        self.accept(",");
        self.require(")")?;
        self.check_shape(term, start)
    }

    /// The term for a name that stands alone at byte offset `start`, which must be that of a
    /// matrix.
    pub(super) fn matrix(&mut self, name: &str, start: usize) -> Result<Term> {
        let array = (self.describe)(name).map_err(|error| self.error(start, error))?;
        let [m, n] = array.shape[..] else {
            let message =
                format!("{name} is no matrix; for its entries on a diagonal, write diag({name})");
            return Err(self.error(start, message));
        };
        let term = Term::leaf(Leaf::Matrix(name.into()), (m, n), array.is_complex);
        self.check_shape(term, start)
    }

    /// Refuses a term that is empty or too large.
    fn check_shape(&self, term: Term, start: usize) -> Result<Term> {
        let (m, n) = term.shape;
        if m.min(n) == 0 || m.max(n) > LONGEST_SIDE {
            let message = format!(
                "this is {m}×{n}, but rows and columns must each number from 1 to {LONGEST_SIDE}"
            );
            return Err(self.error(start, message));
        }
        Ok(term)
    }

    /// Parses an argument that names an array, and looks the array up.
    fn array(&mut self) -> Result<(String, Array)> {
        let at = self.here();
        let name = self.name("the name of an array")?;
        let array = (self.describe)(name).map_err(|error| self.error(at, error))?;
        Ok((name.into(), array))
    }

    /// Parses an argument that is a positive whole number.
    fn size(&mut self) -> Result<usize> {
        let at = self.here();
        let Some(size) = self.number() else { return Err(self.expected("a size")) };
        if size.fract() != 0.0 || !(1.0..=LONGEST_SIDE as f64).contains(&size) {
            let message = format!("{size} must be a whole number from 1 to {LONGEST_SIDE}");
            return Err(self.error(at, message));
        }
        Ok(size as usize)
    }

    /// Parses the remaining arguments as the lengths of the axes of x.
    fn dims(&mut self) -> Result<Vec<usize>> {
        let at = self.here();
        let mut dims = vec![self.size()?];
        while self.has_more() {
            dims.push(self.size()?);
        }
        if dims.len() > MOST_DIMENSIONS {
            let message = format!("an array may have at most {MOST_DIMENSIONS} dimensions");
            return Err(self.error(at, message));
        }
        Ok(dims)
    }

    /// Parses the arguments of `hstack(P, …)`, `vstack(P, …)` or `blockdiag(P, …)`.
    fn stack(&mut self, stacking: Stacking) -> Result<Term> {
        let mut members = vec![self.sum()?];
        while self.has_more() {
            let next = self.sum()?;
            let first = &members[0];
            match stacking {
                Stacking::Horizontal if next.term.rows() != first.term.rows() => {
                    return Err(self.mismatch(first, &next, "hstack needs equally many rows"));
                }
                Stacking::Vertical if next.term.columns() != first.term.columns() => {
                    return Err(self.mismatch(first, &next, "vstack needs equally many columns"));
                }
                _ => members.push(next),
            }
        }
        Ok(Term::stack(stacking, members.into_iter().map(|member| member.term)))
    }

    /// Parses the arguments of `kron(P, Q)`.
    fn kronecker(&mut self) -> Result<Term> {
        let left = self.sum()?;
        self.require(",")?;
        let right = self.sum()?;
        Ok(Term::kronecker(left.term, right.term))
    }

    /// Parses the argument of `diag(NAME)`.
    fn diagonal(&mut self) -> Result<Term> {
        let (name, array) = self.array()?;
        let size = entry_count(&array.shape);
        Ok(square(Leaf::Diagonal { name, entries: 0..size }, size, array.is_complex))
    }

    /// Parses the arguments of `take(NAME, n)`.
    fn take(&mut self) -> Result<Term> {
        let (name, array) = self.array()?;
        self.require(",")?;
        let columns = self.size()?;
        let rows = entry_count(&array.shape);
        Ok(Term::leaf(Leaf::Take { name, entries: 0..rows }, (rows, columns), false))
    }

    /// Parses the arguments of `fft(d, …)`.
    fn fourier(&mut self) -> Result<Term> {
        let dims = self.dims()?;
        let size = entry_count(&dims);
        Ok(square(Leaf::Fourier { dims }, size, true))
    }

    /// Parses the arguments of `dct(d, …)`.
    fn cosine(&mut self) -> Result<Term> {
        let dims = self.dims()?;
        let size = entry_count(&dims);
        Ok(square(Leaf::Cosine { dims }, size, false))
    }

    /// Parses the argument of `hadamard(n)`.
    fn hadamard(&mut self) -> Result<Term> {
        let at = self.here();
        let size = self.size()?;
        if !size.is_power_of_two() {
            return Err(self.error(at, format!("hadamard needs a power of two, not {size}")));
        }
        Ok(square(Leaf::Hadamard, size, false))
    }

    /// Parses the arguments of `wavelet(FILTER, levels, d, …)`.
    fn wavelet(&mut self) -> Result<Term> {
        let name_at = self.here();
        let name = self.name("the name of a wavelet")?;
        let Some(low_pass) = filter(name) else {
            let message = format!("there is no wavelet {name}; use {FILTER_NAMES}");
            return Err(self.error(name_at, message));
        };
        self.require(",")?;
        let levels = self.levels()?;
        let dims = self.dims()?;
        let output_dims: Vec<_> =
            dims.iter().map(|&length| Wavelet::transformed_length(length, levels)).collect();
        let shape = (entry_count(&output_dims), entry_count(&dims));
        Ok(Term::leaf(Leaf::Wavelet { low_pass, levels, dims }, shape, false))
    }

    /// Parses the number of levels of a wavelet, and the comma after it.
    fn levels(&mut self) -> Result<usize> {
        let at = self.here();
        let levels = self.size()?;
        if levels > MOST_LEVELS {
            let message = format!(
                "{levels} is too many levels; they come before the sizes, as in wavelet(db4, 3, 256, 256)"
            );
            return Err(self.error(at, message));
        }
        self.require(",")?;
        Ok(levels)
    }

    /// Parses the arguments of `swt(haar, levels, d, …)`.
    fn stationary(&mut self) -> Result<Term> {
        let at = self.here();
        let name = self.name("the name of a wavelet")?;
        if name != "haar" {
            return Err(self.error(at, format!("swt takes only the wavelet haar, not {name}")));
        }
        self.require(",")?;
        let levels = self.levels()?;
        let dims = self.dims()?;
        let size = entry_count(&dims);
        let rows = size.saturating_mul(Stationary::band_count(levels, dims.len()));
        Ok(Term::leaf(Leaf::Stationary { levels, dims }, (rows, size), false))
    }

    /// Parses the arguments of `gradient(d, …)`.
    fn gradient(&mut self) -> Result<Term> {
        let dims = self.dims()?;
        let size = entry_count(&dims);
        let rows = size.saturating_mul(dims.len());
        Ok(Term::leaf(Leaf::Gradient { dims }, (rows, size), false))
    }

    /// Parses the arguments of `zeros(m, n)`.
    fn zeros(&mut self) -> Result<Term> {
        let rows = self.size()?;
        self.require(",")?;
        Ok(Term::zeros(rows, self.size()?))
    }

    /// Parses the arguments of `convolve(NAME, d, …)`.
    fn convolution(&mut self) -> Result<Term> {
        let at = self.here();
        let (name, kernel) = self.array()?;
        self.require(",")?;
        let dims = self.dims()?;
        // MATLAB saves a vector as a matrix with one row or one column.
        let is_vector = kernel.shape.iter().filter(|&&length| length != 1).count() <= 1;
        let kernel_shape = if dims.len() == 1 && is_vector {
            vec![entry_count(&kernel.shape)]
        } else {
            kernel.shape
        };
        if kernel_shape.len() != dims.len() || kernel_shape.contains(&0) {
            let message = format!(
                "the kernel {name} has the shape {kernel_shape:?} and x has {dims:?}, but they need equally many dimensions"
            );
            return Err(self.error(at, message));
        }
        let size = entry_count(&dims);
        Ok(square(Leaf::Convolve { name, kernel_shape, dims }, size, kernel.is_complex))
    }
}
