//! Splitting the rows of a term among nodes. To split its columns, split the rows of its adjoint.
//!
//! This is for blocks that are multiplied without messages. A fast transform computes all its outputs
//! at once, so its rows cannot be split usefully in that way. A term
//! can be split if the leftmost of its factors that is not diagonal is a `vstack`, a `blockdiag` or
//! a `take`, or if it has no such factor.

use std::ops::Range;

use super::term::{Kind, Leaf, Term};
use crate::linalg::Split;
use crate::operator::transform::{Direction, Stacking};

/// Some rows of a term, without the columns at either end in which they are known to be zero.
pub(super) struct Submatrix {
    pub term: Term,
    /// The columns of the whole term that `term` has.
    pub columns: Range<usize>,
}

impl Term {
    /// The number of rows that each node gets, or `None` if the term cannot be split.
    pub fn rows_per_node(&self, nodes: usize) -> Option<Vec<usize>> {
        let evenly = || Some(Split { size: self.rows(), parts: nodes }.sizes().collect());
        if nodes == 1 || self.is_diagonal() {
            return evenly();
        }
        match &self.kind {
            Kind::Product(factors) => match factors.iter().find(|factor| !factor.is_diagonal()) {
                Some(leftmost) => leftmost.rows_per_node(nodes),
                None => evenly(),
            },
            // Each node gets whole members.
            Kind::Stack(Stacking::Vertical | Stacking::Diagonal, members) => {
                let split = Split { size: members.len(), parts: nodes };
                let rows_of = |node| members[split.part(node)].iter().map(Self::rows).sum();
                Some((0..nodes).map(rows_of).collect())
            }
            Kind::Leaf(Leaf::Take { .. }, Direction::Forward) => evenly(),
            _ => None,
        }
    }

    /// True if the term can be split by rows, and has no further transform that all its rows need.
    pub fn has_independent_rows(&self) -> bool {
        let has_one_transform = match &self.kind {
            Kind::Product(factors) => {
                factors.iter().filter(|factor| !factor.is_diagonal()).count() <= 1
            }
            _ => true,
        };
        has_one_transform && self.rows_per_node(2).is_some()
    }

    pub(super) fn is_diagonal(&self) -> bool {
        matches!(self.kind, Kind::Leaf(Leaf::Multiple(_) | Leaf::Diagonal { .. }, _))
    }

    /// The term for these rows and all columns. It leaves out what only the other rows need.
    pub fn select_rows(&self, rows: Range<usize>) -> Self {
        let Submatrix { term, columns } = self.submatrix(rows);
        if columns.len() < self.columns() {
            Self::product([term, identity_rows(columns, self.columns())])
        } else {
            term
        }
    }

    pub(super) fn submatrix(&self, rows: Range<usize>) -> Submatrix {
        let all_columns = 0..self.columns();
        if rows.len() == self.rows() {
            return Submatrix { term: self.clone(), columns: all_columns };
        }
        if rows.is_empty() {
            return Submatrix { term: identity_rows(0..0, 0), columns: 0..0 };
        }
        // A diagonal or a `take` has one entry of its array for each row.
        let narrowed =
            |entries: &Range<usize>| entries.start + rows.start..entries.start + rows.end;
        let from_leaf = |leaf: Leaf, direction: Direction, columns: Range<usize>| {
            let kind = Kind::Leaf(leaf, direction);
            let shape = (rows.len(), columns.len());
            Submatrix { term: Self { kind, shape, is_complex: self.is_complex }, columns }
        };
        match &self.kind {
            Kind::Leaf(Leaf::Multiple(multiple), _) => {
                from_leaf(Leaf::Multiple(*multiple), Direction::Forward, rows.clone())
            }
            Kind::Leaf(Leaf::Diagonal { name, entries }, direction) => {
                let leaf = Leaf::Diagonal { name: name.clone(), entries: narrowed(entries) };
                from_leaf(leaf, *direction, rows.clone())
            }
            Kind::Leaf(Leaf::Take { name, entries }, Direction::Forward) => {
                let leaf = Leaf::Take { name: name.clone(), entries: narrowed(entries) };
                from_leaf(leaf, Direction::Forward, all_columns)
            }
            Kind::Product(factors) => rows_of_product(factors, rows),
            Kind::Stack(stacking @ (Stacking::Vertical | Stacking::Diagonal), members) => {
                rows_of_stack(*stacking, members, rows)
            }
            // Any other term is applied whole, and the rows are then picked from its result.
            _ => {
                let term = Self::product([identity_rows(rows, self.rows()), self.clone()]);
                Submatrix { term, columns: all_columns }
            }
        }
    }
}

/// Some rows of a product. The columns that one factor keeps are the rows that the next must give.
fn rows_of_product(factors: &[Term], rows: Range<usize>) -> Submatrix {
    let mut kept = Vec::new();
    let mut needed = rows;
    for factor in factors {
        let Submatrix { term, columns } = factor.submatrix(needed);
        kept.push(term);
        needed = columns;
    }
    Submatrix { term: Term::product(kept), columns: needed }
}

/// Some rows, at least one, of a vertical or diagonal stack. Members that have none of them are
/// dropped.
fn rows_of_stack(stacking: Stacking, members: &[Term], rows: Range<usize>) -> Submatrix {
    let mut kept = Vec::new();
    let mut columns = 0..0;
    // The member's first entry is in this row and this column of the stack.
    let mut top = 0;
    let mut left = 0;
    for member in members {
        let shared = rows.start.max(top)..rows.end.min(top + member.rows());
        if !shared.is_empty() {
            if kept.is_empty() {
                columns.start = left;
            }
            columns.end = left + member.columns();
            kept.push(member.select_rows(shared.start - top..shared.end - top));
        }
        top += member.rows();
        if stacking == Stacking::Diagonal {
            left += member.columns();
        }
    }
    Submatrix { term: Term::stack(stacking, kept), columns }
}

/// These rows of the identity of this size.
fn identity_rows(rows: Range<usize>, size: usize) -> Term {
    let shape = (rows.len(), size);
    Term::leaf(Leaf::Slice(rows), shape, false)
}
