//! A as an expression in the caller's arrays.

use std::collections::BTreeMap;

use pulp::bytemuck::cast_slice;

use super::Matrix;
use super::matrix::{check_length, column_major_copy};
use super::scalar::{Scalar, parts, separate};
use crate::error::{Result, refuse};
use crate::linalg::Numbers;
use crate::operator::Operator;
use crate::operator::expression::{self, Arrays, Term};
use crate::operator::transform::Transform;
use crate::problem::validate;

/// A product or stack of transforms that is never stored, in the language of the command's
/// `--operator`.
///
/// ```
/// use dbp_mpi::{Array, Expression, Problem, Solver};
///
/// let keep = [0.0, 1.0, 3.0, 6.0];
/// let a = Expression::new("take(keep, 8) @ dct(8).H", [("keep", Array::new(&keep, &[4]))])?;
/// let solution = Solver::new().solve(&Problem::new(&a, &[1.0; 4]))?;
/// assert!((solution.x[0] - 8_f64.sqrt()).abs() < 1e-5);
/// # Ok::<(), dbp_mpi::Error>(())
/// ```
pub struct Expression<'a> {
    pub(super) text: String,
    pub(super) term: Term,
    arrays: BTreeMap<&'a str, Array<'a>>,
}

/// What a name in an [`Expression`] stands for. A solve works on a copy of it.
pub struct Array<'a>(Contents<'a>);

enum Contents<'a> {
    Dense {
        /// The entries in C order, with the parts of each side by side.
        values: &'a [f64],
        /// How many real numbers make an entry.
        parts: usize,
        shape: Vec<usize>,
    },
    Matrix(Matrix<'a>),
}

impl<'a> Array<'a> {
    /// A dense array of any dimension, with its values in C order.
    pub fn new<T: Scalar>(values: &'a [T], shape: &[usize]) -> Self {
        Self(Contents::Dense {
            values: cast_slice(values),
            parts: parts::<T>(),
            shape: shape.into(),
        })
    }

    /// Checks the array, and tells the parser its shape and whether it is complex.
    fn describe(&self, name: &str) -> Result<expression::Array> {
        let (shape, parts) = match &self.0 {
            Contents::Dense { values, parts, shape } => {
                check_length(name, shape, values.len() / parts)?;
                validate::entries(name, 0, values, *parts)?;
                (shape.clone(), *parts)
            }
            Contents::Matrix(matrix) => {
                let (rows, columns) = matrix.shape()?;
                matrix.check_entries(name, 0, 0)?;
                (vec![rows, columns], matrix.parts)
            }
        };
        Ok(expression::Array { shape, is_complex: parts == 2 })
    }
}

/// The matrix must be stored, and not an operator.
impl<'a> From<Matrix<'a>> for Array<'a> {
    fn from(matrix: Matrix<'a>) -> Self {
        Self(Contents::Matrix(matrix))
    }
}

impl<'a> Expression<'a> {
    /// Parses the text. It refuses a mistake there, and shapes that do not fit.
    pub fn new(text: &str, arrays: impl IntoIterator<Item = (&'a str, Array<'a>)>) -> Result<Self> {
        let arrays = BTreeMap::from_iter(arrays);
        let term = expression::parse(text, &mut |name| match arrays.get(name) {
            Some(array) => array.describe(name),
            None => refuse!("no array is named {name}"),
        })?;
        Ok(Self { text: text.into(), term, arrays })
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        self.term.shape
    }

    /// Whether any of its terms is complex.
    pub fn is_complex(&self) -> bool {
        self.term.is_complex
    }

    /// What the caller should know of it, although it is valid: that a wavelet is not orthogonal at its size.
    pub fn warnings(&self) -> Vec<String> {
        self.term.warnings().into_iter().collect()
    }

    /// Builds the operator, for use outside a solve. If the expression is complex, the operator's
    /// vectors hold real and imaginary parts in turn.
    pub fn build(&self) -> Result<Box<dyn Operator>> {
        let map = self.term.build(self, 1 + usize::from(self.is_complex()))?;
        Ok(Box::new(Transform { map, has_real_x: false }))
    }
}

impl Arrays for Expression<'_> {
    fn values(&self, name: &str) -> Result<Numbers> {
        match &self.arrays[name].0 {
            Contents::Dense { values, parts, .. } => Ok(separate(values, *parts)),
            Contents::Matrix(_) => refuse!(Shape: "{name} must be a dense array, where it stands"),
        }
    }

    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>> {
        match &self.arrays[name].0 {
            Contents::Dense { values, parts, shape } => {
                Ok(Box::new(column_major_copy(values, *parts, (shape[0], shape[1]))))
            }
            Contents::Matrix(matrix) => matrix.copy(name),
        }
    }
}
