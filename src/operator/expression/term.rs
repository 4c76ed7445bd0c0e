//! An expression's tree, with adjoints only at its leaves.

use std::ops::Range;

use crate::error::Result;
use crate::linalg::Numbers;
use crate::operator::Operator;
use crate::operator::transform::{Direction, Layout};

/// What is known of an array before it is read.
#[derive(Clone)]
pub struct Array {
    pub shape: Vec<usize>,
    pub is_complex: bool,
}

/// The numbers in the arrays that an expression names.
pub trait Arrays {
    /// In C order.
    fn values(&self, name: &str) -> Result<Numbers>;

    /// A complex one has two real rows for each of its own.
    fn matrix(&self, name: &str) -> Result<Box<dyn Operator>>;
}

#[derive(Clone)]
pub struct Term {
    pub(super) kind: Kind,
    pub shape: (usize, usize),
    pub is_complex: bool,
}

#[derive(Clone)]
pub(super) enum Kind {
    /// Of two factors or more, none of which is a product.
    Product(Vec<Term>),
    Stack(Layout, Vec<Term>),
    Kronecker(Box<[Term; 2]>),
    Leaf(Leaf, Direction),
}

#[derive(Clone)]
pub(super) enum Leaf {
    /// Of the identity.
    Multiple(f64),
    /// A run of the identity's rows.
    Slice(Range<usize>),
    Matrix(String),
    /// These two use only some entries of their arrays, once they have been split.
    Diagonal(String, Range<usize>),
    Take(String, Range<usize>),
    Fourier(Vec<usize>),
    Cosine(Vec<usize>),
    Hadamard,
    Wavelet(&'static [f64], usize, Vec<usize>),
    /// The kernel's name and shape, and the shape of x.
    Convolve(String, Vec<usize>, Vec<usize>),
}

impl Term {
    pub(super) fn leaf(leaf: Leaf, shape: (usize, usize), is_complex: bool) -> Self {
        Self { kind: Kind::Leaf(leaf, Direction::Forward), shape, is_complex }
    }

    /// The shapes must fit.
    pub(super) fn product(factors: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Vec::new();
        for factor in factors {
            match factor.kind {
                Kind::Product(own) => all.extend(own),
                _ => all.push(factor),
            }
        }
        let (shape, is_complex) =
            ((all[0].shape.0, all[all.len() - 1].shape.1), all.iter().any(|term| term.is_complex));
        if all.len() == 1 {
            all.remove(0)
        } else {
            Self { kind: Kind::Product(all), shape, is_complex }
        }
    }

    /// A stack within another of its layout gives that its members.
    pub(super) fn stack(layout: Layout, members: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Vec::new();
        for member in members {
            match member.kind {
                Kind::Stack(own, members) if own == layout => all.extend(members),
                _ => all.push(member),
            }
        }
        let (shape, is_complex) = (
            layout.shape(all.iter().map(|term| term.shape)),
            all.iter().any(|term| term.is_complex),
        );
        if all.len() == 1 {
            all.remove(0)
        } else {
            Self { kind: Kind::Stack(layout, all), shape, is_complex }
        }
    }

    pub fn adjoint(self) -> Self {
        let kind = match self.kind {
            Kind::Product(factors) => {
                Kind::Product(factors.into_iter().rev().map(Self::adjoint).collect())
            }
            Kind::Stack(layout, members) => {
                Kind::Stack(layout.transposed(), members.into_iter().map(Self::adjoint).collect())
            }
            Kind::Kronecker(factors) => Kind::Kronecker(Box::new(factors.map(Self::adjoint))),
            Kind::Leaf(leaf, direction) => Kind::Leaf(leaf, direction.reversed()),
        };
        Self { kind, shape: (self.shape.1, self.shape.0), ..self }
    }

    /// Visits it and every term within it.
    fn visit<'t>(&'t self, visit: &mut dyn FnMut(&'t Self)) {
        visit(self);
        match &self.kind {
            Kind::Product(terms) | Kind::Stack(_, terms) => {
                terms.iter().for_each(|term| term.visit(visit))
            }
            Kind::Kronecker(terms) => terms.iter().for_each(|term| term.visit(visit)),
            Kind::Leaf(..) => {}
        }
    }

    /// The arrays that it uses.
    pub fn names(&self) -> std::collections::BTreeSet<&str> {
        let mut names = std::collections::BTreeSet::new();
        self.visit(&mut |term| {
            if let Kind::Leaf(
                Leaf::Matrix(name)
                | Leaf::Diagonal(name, _)
                | Leaf::Take(name, _)
                | Leaf::Convolve(name, ..),
                _,
            ) = &term.kind
            {
                names.insert(&name[..]);
            }
        });
        names
    }

    /// The entries of the longest vector that a product with it passes through.
    pub fn longest(&self) -> usize {
        let mut longest = 0;
        self.visit(&mut |term| {
            let between = match &term.kind {
                Kind::Kronecker(factors) => factors
                    .iter()
                    .map(|factor| factor.shape.0.max(factor.shape.1))
                    .fold(1, usize::saturating_mul),
                _ => 0,
            };
            longest = longest.max(term.shape.0).max(term.shape.1).max(between);
        });
        longest
    }
}
