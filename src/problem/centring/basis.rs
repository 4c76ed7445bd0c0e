//! An orthogonal basis of the free columns, by Gram-Schmidt without normalisation.

use std::ops::Range;

use crate::linalg::vector::axpy;
use crate::operator::Sparse;
use crate::problem::{Distributed, Embedding};

/// Beside the intercept, a basis is always built of up to this many free columns.
const FEW_COLUMNS: usize = 8;
/// A basis is built of up to this many free columns if it and the coefficients K together have at
/// most `MOST_ENTRIES` entries.
const MOST_COLUMNS: usize = 64;
const MOST_ENTRIES: usize = 1 << 22;
/// In a split by columns, the basis is sent to every node. So that this reveals little of A, at
/// most one column in this many may join it.
const SHARED_SHARE: usize = 4;
/// Each pass of Gram-Schmidt after the first removes the rounding error of the one before.
const PASSES: usize = 3;
/// For each basis vector that was subtracted from a column, this share of the column's norm may be
/// rounding error.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// One vector of the basis. It is the part of a free column that is orthogonal to the members
/// before it.
pub struct Member {
    /// The index of the free column in A.
    pub column: usize,
    /// If x ≥ 0, the intercept is a difference of two entries. This is the column of the second.
    negated_column: Option<usize>,
    /// The multiples of the earlier members that were subtracted from the column.
    pub coefficients: Vec<f64>,
    /// The nonzeros among the rank's rows.
    entries: Vec<(usize, f64)>,
    pub squared_norm: f64,
}

pub struct Basis {
    pub members: Vec<Member>,
}

impl Member {
    /// The entry of x that belongs to the member's column, less that of any negated column. An
    /// entry counts as zero unless it lies in this range of the rank's columns.
    pub fn read(&self, a: &Distributed, columns: Range<usize>, x: &[f64]) -> f64 {
        let entry = |column: usize| {
            let place = column.checked_sub(a.region.columns.start);
            place.filter(|place| columns.contains(place)).map_or(0.0, |place| x[place])
        };
        entry(self.column) - self.negated_column.map_or(0.0, entry)
    }

    /// Sets the entry of x that belongs to the member's column, if the rank holds it. If there is a
    /// negated column, a negative value goes there instead.
    pub fn write(&self, a: &Distributed, value: f64, x: &mut [f64]) {
        let mut set = |column: usize, value: f64| {
            if a.region.columns.contains(&column) {
                x[column - a.region.columns.start] = value;
            }
        };
        match self.negated_column {
            None => set(self.column, value),
            Some(negated) => {
                set(self.column, if value < 0.0 { 0.0 } else { value });
                set(negated, if value < 0.0 { -value } else { 0.0 });
            }
        }
    }

    /// The nonzeros in these of the rank's rows.
    fn entries_in(&self, rows: &Range<usize>) -> &[(usize, f64)] {
        let position = |row: usize| self.entries.partition_point(|&(i, _)| i < row);
        &self.entries[position(rows.start)..position(rows.end)]
    }

    /// The member's entries in the rank's rows, zeros included.
    pub fn to_dense(&self, a: &Distributed) -> Vec<f64> {
        let mut dense = vec![0.0; a.region.rows.len()];
        self.entries.iter().for_each(|&(i, entry)| dense[i] = entry);
        dense
    }
}

impl Basis {
    /// A member for each real number in the intercept, if there is one. These are orthogonal already,
    /// and every node knows its entries of them without a message. Collective.
    pub fn of_intercept(a: &Distributed, embedding: &Embedding) -> Self {
        let constants = embedding.constant_columns().len();
        let first = embedding.own_columns().end;
        let width = embedding.width();
        let squared_norm = a.total_row_weight(embedding.height());
        let member = |part: usize| {
            let rows = a.region.rows.clone().enumerate();
            let rows = rows.filter(|(_, row)| row % embedding.height() == part);
            Member {
                column: first + part,
                negated_column: (constants == 2).then_some(first + width + part),
                coefficients: Vec::new(),
                entries: rows.map(|(i, _)| (i, a.root_weight(i))).collect(),
                squared_norm,
            }
        };
        let count = if constants == 0 { 0 } else { width };
        Self { members: (0..count).map(member).collect() }
    }

    /// Adds these columns of A, unless they are too many. A column that is a linear combination of
    /// the members is skipped. Collective.
    pub fn extend(&mut self, a: &Distributed, columns: &[usize]) {
        if !is_affordable(a, columns.len()) {
            return;
        }
        for &column in columns {
            let given = fetch(a, column);
            let given_square = a.rows.dot(&given, &given);
            let mut coefficients = vec![0.0; self.members.len()];
            let mut rest = given.clone();
            for _ in 0..PASSES.min(PASSES * self.members.len()) {
                axpy(1.0, &self.fit(a, &rest), &mut coefficients);
                rest.clone_from(&given);
                self.subtract(&coefficients, &mut rest);
            }
            let squared_norm = a.rows.dot(&rest, &rest);
            if !self.is_rounding_error(squared_norm, given_square) {
                let entries = rest.into_iter().enumerate().filter(|(_, entry)| *entry != 0.0);
                let entries = entries.collect();
                self.members.push(Member {
                    column,
                    negated_column: None,
                    coefficients,
                    entries,
                    squared_norm,
                });
            }
        }
    }

    pub fn keep_only(&mut self, count: usize) {
        self.members.truncate(count);
    }

    /// True if what centring has left of a column cannot be told from rounding error. `left` is the
    /// column's squared norm after centring, and `given` is its squared norm before.
    pub fn is_rounding_error(&self, left: f64, given: f64) -> bool {
        left <= self.members.len() as f64 * ROUNDING.powi(2) * given
    }

    /// The members' entries in these of the rank's rows, as the columns of a matrix.
    pub fn matrix(&self, rows: &Range<usize>) -> Sparse<'static> {
        let columns = self.members.iter().map(|member| {
            member.entries_in(rows).iter().map(|&(i, entry)| (i - rows.start, entry))
        });
        Sparse::from_columns(rows.len(), columns)
    }

    /// The multiples of the members that come closest to a vector. Collective.
    fn fit(&self, a: &Distributed, vector: &[f64]) -> Vec<f64> {
        let terms = |rows: Range<usize>| {
            let multiple = |member: &Member| {
                let products = member.entries_in(&rows).iter().map(|&(i, entry)| entry * vector[i]);
                products.sum::<f64>() / member.squared_norm
            };
            Vec::from_iter(self.members.iter().map(multiple))
        };
        a.rows.reduce(terms, |sums, other| axpy(1.0, &other, sums))
    }

    fn subtract(&self, coefficients: &[f64], vector: &mut [f64]) {
        for (member, coefficient) in self.members.iter().zip(coefficients) {
            member.entries.iter().for_each(|&(i, entry)| vector[i] -= coefficient * entry);
        }
    }
}

/// True if this many free columns may join the basis. Each takes memory for m + n numbers, and in a
/// split by columns is revealed to every node.
fn is_affordable(a: &Distributed, count: usize) -> bool {
    let tiling = a.tiling;
    let is_small = count <= MOST_COLUMNS && count * (tiling.m + tiling.n) <= MOST_ENTRIES;
    let columns_travel = tiling.grid().columns > 1;
    let reveals_much_of_a = columns_travel && count > tiling.n.div_ceil(SHARED_SHARE);
    (count <= FEW_COLUMNS || is_small) && !reveals_much_of_a
}

/// The rank's rows of one column of A. Collective.
fn fetch(a: &Distributed, column: usize) -> Vec<f64> {
    a.rows.sum_terms(|index| {
        let held = a.column_range(index);
        let mut entries = vec![0.0; a.tiles[index].rows.len()];
        if held.contains(&column) {
            a.tiles[index].block.gather(&[column - held.start], &mut entries);
        }
        entries
    })
}
