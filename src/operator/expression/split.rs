//! Dealing the rows of a term to nodes. Its columns are the rows of its adjoint.

use std::ops::Range;

use super::term::{Kind, Leaf, Term};
use crate::linalg::Split;
use crate::operator::transform::{Direction, Layout};

impl Term {
    /// How many rows each node gets, if the term can be split so that none does another's work.
    pub fn deal(&self, nodes: usize) -> Option<Vec<usize>> {
        let is_diagonal = |term: &&Self| {
            matches!(term.kind, Kind::Leaf(Leaf::Multiple(_) | Leaf::Diagonal(..), _))
        };
        let evenly = || Split { size: self.shape.0, parts: nodes }.sizes().collect();
        match &self.kind {
            _ if nodes == 1 || is_diagonal(&self) => Some(evenly()),
            Kind::Product(factors) => factors
                .iter()
                .find(|factor| !is_diagonal(factor))
                .map_or_else(|| Some(evenly()), |factor| factor.deal(nodes)),
            Kind::Stack(Layout::Vertical | Layout::Diagonal, members) => {
                let split = Split { size: members.len(), parts: nodes };
                Some(
                    (0..nodes)
                        .map(|node| {
                            members[split.part(node)].iter().map(|member| member.shape.0).sum()
                        })
                        .collect(),
                )
            }
            Kind::Leaf(Leaf::Take(..), Direction::Forward) => Some(evenly()),
            _ => None,
        }
    }

    /// Those rows alone, with as little else as can be.
    pub fn rows(&self, rows: Range<usize>) -> Self {
        let (part, columns) = self.restrict(rows);
        let rest = (columns.len() < self.shape.1).then(|| slice(columns, self.shape.1));
        Self::product([part].into_iter().chain(rest))
    }

    /// Those rows, as a term that takes only these entries of x.
    fn restrict(&self, rows: Range<usize>) -> (Self, Range<usize>) {
        let (all, count) = (0..self.shape.1, rows.len());
        let within = |own: &Range<usize>| own.start + rows.start..own.start + rows.end;
        let leaf = |leaf, direction, columns| Self {
            kind: Kind::Leaf(leaf, direction),
            shape: (count, columns),
            ..*self
        };
        match &self.kind {
            _ if count == self.shape.0 => (self.clone(), all),
            _ if count == 0 => (slice(0..0, 0), 0..0),
            Kind::Leaf(Leaf::Multiple(multiple), _) => {
                (leaf(Leaf::Multiple(*multiple), Direction::Forward, count), rows)
            }
            Kind::Leaf(Leaf::Diagonal(name, own), direction) => {
                (leaf(Leaf::Diagonal(name.clone(), within(own)), *direction, count), rows)
            }
            Kind::Leaf(Leaf::Take(name, own), Direction::Forward) => {
                (leaf(Leaf::Take(name.clone(), within(own)), Direction::Forward, all.end), all)
            }
            Kind::Product(factors) => {
                let mut needed = rows;
                let parts = Vec::from_iter(factors.iter().map(|factor| {
                    let (part, columns) = factor.restrict(needed.clone());
                    needed = columns;
                    part
                }));
                (Self::product(parts), needed)
            }
            Kind::Stack(layout @ (Layout::Vertical | Layout::Diagonal), members) => {
                let (mut parts, mut columns, mut corner) = (Vec::new(), None, (0, 0));
                for member in members {
                    let own = rows.start.max(corner.0)..rows.end.min(corner.0 + member.shape.0);
                    if !own.is_empty() {
                        parts.push(member.rows(own.start - corner.0..own.end - corner.0));
                        columns.get_or_insert(corner.1..0).end = corner.1 + member.shape.1;
                    }
                    corner = (
                        corner.0 + member.shape.0,
                        corner.1 + if *layout == Layout::Diagonal { member.shape.1 } else { 0 },
                    );
                }
                (Self::stack(*layout, parts), columns.expect("some member has those rows"))
            }
            _ => (Self::product([slice(rows, self.shape.0), self.clone()]), all),
        }
    }
}

fn slice(entries: Range<usize>, length: usize) -> Term {
    Term::leaf(Leaf::Slice(entries.clone()), (entries.len(), length), false)
}
