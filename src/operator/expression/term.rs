//! The tree of a parsed expression.
//!
//! The tree is kept in a normal form, which makes it simple to split and to build. Adjoints are
//! pushed down to the leaves, and a product within a product or a stack within a stack of the same
//! kind is flattened.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::error::Result;
use crate::linalg::Numbers;
use crate::operator::Operator;
use crate::operator::transform::{Direction, Stacking};

/// What is known of an array before it is read.
#[derive(Clone)]
pub struct Array {
    pub shape: Vec<usize>,
    pub is_complex: bool,
}

/// A source of the numbers in the arrays that an expression names.
pub trait Arrays {
    /// The entries of an array, in C order.
    fn values(&self, name: &str) -> Result<Numbers>;

    /// An array of two dimensions as a stored matrix. If it is complex, the result has two real
    /// rows for each of its rows.
    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>>;

    /// These of the [`Arrays::values`].
    fn some_values(&self, name: &str, entries: Range<usize>) -> Result<Numbers> {
        Ok(self.values(name)?.iter().map(|part| part[entries.clone()].to_vec()).collect())
    }
}

/// Arrays of which a rank can read just its own rows of a matrix, as a spread expression needs.
pub trait DivisibleArrays: Arrays {
    /// These rows of an [`Arrays::matrix`]. There is at least one.
    fn some_rows(&self, name: &str, rows: Range<usize>) -> Result<Box<dyn Operator>>;
}

/// An expression, or any part of one that stands for a matrix.
#[derive(Clone, PartialEq)]
pub struct Term {
    pub(super) kind: Kind,
    /// The numbers of rows and of columns. A complex entry counts once.
    pub shape: (usize, usize),
    /// True if any leaf within the term is complex.
    pub is_complex: bool,
}

#[derive(Clone, PartialEq)]
pub(super) enum Kind {
    /// A product of two factors or more, from left to right. No factor is itself a product.
    Product(Vec<Term>),
    /// A block matrix of two members or more.
    Stack(Stacking, Vec<Term>),
    Kronecker {
        left: Box<Term>,
        right: Box<Term>,
    },
    /// A leaf, or its adjoint.
    Leaf(Leaf, Direction),
}

/// A term that has no others within it. `name` is always that of an array, and `dims` lists the
/// lengths of the axes of x.
#[derive(Clone, PartialEq)]
pub(super) enum Leaf {
    /// This multiple of the identity.
    Multiple(f64),
    /// These rows of the identity. The user cannot write this leaf.
    Slice(Range<usize>),
    /// The stored matrix with this name.
    Matrix(String),
    /// A diagonal matrix. `entries` is the whole array until the term is split.
    Diagonal {
        name: String,
        entries: Range<usize>,
    },
    /// The rows of the identity that the array lists. `entries` is the whole array until the term
    /// is split.
    Take {
        name: String,
        entries: Range<usize>,
    },
    Fourier {
        dims: Vec<usize>,
    },
    Cosine {
        dims: Vec<usize>,
    },
    Hadamard,
    Gradient {
        dims: Vec<usize>,
    },
    /// The stationary Haar transform.
    Stationary {
        levels: usize,
        dims: Vec<usize>,
    },
    Wavelet {
        low_pass: &'static [f64],
        levels: usize,
        dims: Vec<usize>,
    },
    Convolve {
        name: String,
        kernel_shape: Vec<usize>,
        dims: Vec<usize>,
    },
}

/// The lengths of the axes that have more than one entry. No transform changes the others.
pub(super) fn long_axes(dims: &[usize]) -> Vec<usize> {
    dims.iter().copied().filter(|&length| length > 1).collect()
}

impl Leaf {
    /// The name of the array that the leaf reads, if it reads one.
    fn array_name(&self) -> Option<&str> {
        match self {
            Self::Matrix(name)
            | Self::Diagonal { name, .. }
            | Self::Take { name, .. }
            | Self::Convolve { name, .. } => Some(name),
            _ => None,
        }
    }

    /// Says that a wavelet is not orthogonal at its size, and how to pad.
    fn warning(&self) -> Option<String> {
        let Self::Wavelet { levels, dims, .. } = self else { return None };
        let multiple = 1 << levels;
        let padded = Vec::from_iter(dims.iter().map(|length| length.next_multiple_of(multiple)));
        let in_words = |dims: &[usize]| Vec::from_iter(dims.iter().map(usize::to_string)).join("×");
        (padded != *dims).then(|| {
            format!(
                "a wavelet of {levels} levels is not orthogonal at the size {}, since {multiple} does not divide every length, so its .H is not its inverse; use the size {}, and crop the result of .H with take(…)",
                in_words(dims),
                in_words(&padded),
            )
        })
    }
}

impl Term {
    pub(super) fn leaf(leaf: Leaf, shape: (usize, usize), is_complex: bool) -> Self {
        Self { kind: Kind::Leaf(leaf, Direction::Forward), shape, is_complex }
    }

    pub fn identity(size: usize) -> Self {
        Self::leaf(Leaf::Multiple(1.0), (size, size), false)
    }

    /// The term `dct(d, …)` with these sizes.
    pub fn cosine(dims: &[usize]) -> Self {
        let size = dims.iter().product();
        Self::leaf(Leaf::Cosine { dims: dims.into() }, (size, size), false)
    }

    /// The matrix of zeros, as a product that passes through a single entry.
    pub(super) fn zeros(rows: usize, columns: usize) -> Self {
        let first_entry = |size: usize| Self::leaf(Leaf::Slice(0..1), (1, size), false);
        let zero = Self::leaf(Leaf::Multiple(0.0), (1, 1), false);
        Self::product([first_entry(rows).adjoint(), zero, first_entry(columns)])
    }

    /// The sum of one term or more, of equal shapes. It stacks the terms, and adds up their results.
    pub(super) fn sum(mut terms: Vec<Self>) -> Self {
        if terms.len() == 1 {
            return terms.remove(0);
        }
        let identities = Vec::from_iter(terms.iter().map(|term| Self::identity(term.rows())));
        Self::product([
            Self::stack(Stacking::Horizontal, identities),
            Self::stack(Stacking::Vertical, terms),
        ])
    }

    /// The product of one factor or more, whose shapes must fit.
    pub(super) fn product(factors: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for factor in factors {
            match factor.kind {
                Kind::Product(inner) => flat.extend(inner),
                _ => flat.push(factor),
            }
        }
        if flat.len() == 1 {
            return flat.remove(0);
        }
        let shape = (flat[0].rows(), flat[flat.len() - 1].columns());
        let is_complex = flat.iter().any(|term| term.is_complex);
        Self { kind: Kind::Product(flat), shape, is_complex }
    }

    /// The stack of one member or more, whose shapes must fit.
    pub(super) fn stack(stacking: Stacking, members: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for member in members {
            match member.kind {
                Kind::Stack(inner_stacking, inner) if inner_stacking == stacking => {
                    flat.extend(inner)
                }
                _ => flat.push(member),
            }
        }
        if flat.len() == 1 {
            return flat.remove(0);
        }
        let shape = stacking.shape(flat.iter().map(|term| term.shape));
        let is_complex = flat.iter().any(|term| term.is_complex);
        Self { kind: Kind::Stack(stacking, flat), shape, is_complex }
    }

    /// The Kronecker product. A side that would overflow becomes `usize::MAX`, which the parser
    /// refuses.
    pub(super) fn kronecker(left: Self, right: Self) -> Self {
        let rows = left.rows().saturating_mul(right.rows());
        let columns = left.columns().saturating_mul(right.columns());
        let is_complex = left.is_complex || right.is_complex;
        let kind = Kind::Kronecker { left: Box::new(left), right: Box::new(right) };
        Self { kind, shape: (rows, columns), is_complex }
    }

    pub fn rows(&self) -> usize {
        let (rows, _) = self.shape;
        rows
    }

    pub fn columns(&self) -> usize {
        let (_, columns) = self.shape;
        columns
    }

    /// The factors of a product. Any other term is its own only factor.
    pub(super) fn factors(&self) -> &[Self] {
        match &self.kind {
            Kind::Product(factors) => factors,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn is_identity(&self) -> bool {
        matches!(self.kind, Kind::Leaf(Leaf::Multiple(1.0), _))
    }

    /// The shape of x, if the term is just its gradient.
    pub fn gradient_dims(&self) -> Option<&[usize]> {
        match &self.kind {
            Kind::Leaf(Leaf::Gradient { dims }, Direction::Forward) => Some(dims),
            _ => None,
        }
    }

    /// True if the term has a stored matrix of this name, and it is complex.
    pub(super) fn has_complex_matrix(&self, name: &str) -> bool {
        let mut is_found = false;
        self.visit(&mut |term| {
            let is_named = matches!(&term.kind, Kind::Leaf(Leaf::Matrix(own), _) if own == name);
            is_found |= is_named && term.is_complex;
        });
        is_found
    }

    fn longer_side(&self) -> usize {
        self.rows().max(self.columns())
    }

    /// The conjugate transpose.
    pub fn adjoint(self) -> Self {
        let (rows, columns) = self.shape;
        let kind = match self.kind {
            Kind::Product(factors) => {
                Kind::Product(factors.into_iter().rev().map(Self::adjoint).collect())
            }
            Kind::Stack(stacking, members) => {
                Kind::Stack(stacking.transposed(), members.into_iter().map(Self::adjoint).collect())
            }
            Kind::Kronecker { left, right } => {
                Kind::Kronecker { left: Box::new(left.adjoint()), right: Box::new(right.adjoint()) }
            }
            Kind::Leaf(leaf, direction) => Kind::Leaf(leaf, direction.reversed()),
        };
        Self { kind, shape: (columns, rows), ..self }
    }

    /// Calls `visitor` on this term and on every term within it.
    pub(super) fn visit<'t>(&'t self, visitor: &mut dyn FnMut(&'t Self)) {
        visitor(self);
        match &self.kind {
            Kind::Product(terms) | Kind::Stack(_, terms) => {
                for term in terms {
                    term.visit(visitor);
                }
            }
            Kind::Kronecker { left, right } => {
                left.visit(visitor);
                right.visit(visitor);
            }
            Kind::Leaf(..) => {}
        }
    }

    /// The names of the arrays that the term reads.
    pub fn names(&self) -> BTreeSet<&str> {
        self.collect_from_leaves(Leaf::array_name)
    }

    /// The names of the arrays that the term reads as stored matrices.
    pub fn matrix_names(&self) -> BTreeSet<&str> {
        self.collect_from_leaves(|leaf| {
            leaf.array_name().filter(|_| matches!(leaf, Leaf::Matrix(_)))
        })
    }

    /// The names of the arrays that the term reads as lists of values.
    pub fn value_names(&self) -> BTreeSet<&str> {
        self.collect_from_leaves(|leaf| {
            leaf.array_name().filter(|_| !matches!(leaf, Leaf::Matrix(_)))
        })
    }

    /// The names of the arrays that the term reads as indices.
    pub fn index_names(&self) -> BTreeSet<&str> {
        self.collect_from_leaves(|leaf| {
            leaf.array_name().filter(|_| matches!(leaf, Leaf::Take { .. }))
        })
    }

    /// What the user should know of the term, although it is valid.
    pub fn warnings(&self) -> BTreeSet<String> {
        self.collect_from_leaves(Leaf::warning)
    }

    fn collect_from_leaves<'t, T: Ord>(
        &'t self,
        of: impl Fn(&'t Leaf) -> Option<T>,
    ) -> BTreeSet<T> {
        let mut found = BTreeSet::new();
        self.visit(&mut |term| {
            if let Kind::Leaf(leaf, _) = &term.kind {
                found.extend(of(leaf));
            }
        });
        found
    }

    /// A bound on the number of entries in any vector that a product with the term passes through.
    pub fn longest(&self) -> usize {
        let mut longest = 0;
        self.visit(&mut |term| {
            longest = longest.max(term.longer_side());
            // Between its two factors, a Kronecker product may hold more than its input or output.
            if let Kind::Kronecker { left, right } = &term.kind {
                longest = longest.max(left.longer_side().saturating_mul(right.longer_side()));
            }
        });
        longest
    }
}
