//! Finding the multiples K of the basis that are subtracted from the columns of A.

use super::LARGE_OFFSET;
use super::basis::Basis;
use crate::operator::{Shift, Sparse, Subtraction};
use crate::problem::{Distributed, Embedding};

/// A product is corrected afterwards if centring divides the column's norm by less than this, which
/// costs two digits at most.
const MOST_CANCELLATION: f64 = 100.0;
/// The squared norms of an operator's columns are estimates, and may be this many times too large.
const ESTIMATE_ERROR: f64 = 3.0;
/// An operator's columns are seen only through products, whose rounding errors may be this many
/// times those of a stored column.
const PRODUCT_ROUNDING: f64 = 16.0;
/// If centring cancels most of a column, this many more passes remove the rounding error of the
/// first coefficients.
const REFINEMENTS: usize = 2;
/// The number of basis vectors that share a pass over A.
const AT_ONCE: usize = 16;

/// The rank's columns of K, where centring turns A into A − U·K and U is the basis.
pub struct Coefficients {
    /// For each column, pairs of a member of the basis and its multiple. Zeros are left out.
    matrix: Sparse<'static>,
}

impl Coefficients {
    pub fn of_column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        self.matrix.column(j)
    }

    /// The squared norm of what is subtracted from a column.
    pub fn offset_square(&self, basis: &Basis, j: usize) -> f64 {
        self.of_column(j)
            .map(|(k, multiple)| multiple.powi(2) * basis.members[k].squared_norm)
            .sum()
    }
}

/// Centres the columns of A, if any has a large offset. `squared_norms` has the squared norms of
/// all columns, and is kept up to date. Collective.
pub fn centre(
    a: &mut Distributed,
    basis: &Basis,
    embedding: &Embedding,
    squared_norms: &mut Vec<f64>,
) -> Option<Coefficients> {
    if basis.members.is_empty() {
        return None;
    }
    let held = a.region.columns.clone();
    let given_squares = squared_norms[held.clone()].to_vec();
    let mut multiples = Multiples::zeros(basis, embedding, a);
    multiples.add_fit(a);

    let mut left_squares = Vec::new();
    let mut has_offset = Vec::new();
    for (j, &given) in given_squares.iter().enumerate() {
        let offset = multiples.offset_square(j);
        let at_most = if a.storage.is_matrix_free { ESTIMATE_ERROR * offset } else { offset };
        has_offset.push(LARGE_OFFSET.powi(2) * (given - at_most) < given && offset > 0.0);
        left_squares.push(given - offset);
    }
    if !a.columns.any(|j| has_offset[j]) {
        return None;
    }
    // Centring fills a sparse column, but one with a large offset is nearly full already.
    if a.storage.is_sparse {
        for j in 0..held.len() {
            if !has_offset[j] && multiples.is_fitted[j] {
                multiples.leave_out(j);
                left_squares[j] = given_squares[j];
            }
        }
    }

    let cancels = |j: usize| MOST_CANCELLATION.powi(2) * left_squares[j] < given_squares[j];
    let can_be_formed = |j: usize| cancels(j) && !a.storage.is_matrix_free;
    let mut subtractions = Vec::from_iter((0..held.len()).map(|j| match can_be_formed(j) {
        true => Subtraction::BeforeProduct,
        false => Subtraction::AfterProduct,
    }));
    let needs_refinement = a.storage.is_matrix_free || a.columns.any(cancels);
    let mut coefficients = multiples.apply(a, &subtractions);
    if !needs_refinement {
        *squared_norms = a.with_all_columns(left_squares);
        return Some(coefficients);
    }

    for _ in 0..REFINEMENTS {
        multiples.add_fit(a);
        coefficients = multiples.apply(a, &subtractions);
    }
    let rounding_growth = if a.storage.is_matrix_free { PRODUCT_ROUNDING.powi(2) } else { 1.0 };
    let mut left_squares = a.squared_column_norms()[held.clone()].to_vec();
    for j in (0..held.len()).filter(|&j| multiples.is_fitted[j]) {
        if basis.is_rounding_error(left_squares[j] / rounding_growth, given_squares[j]) {
            subtractions[j] = Subtraction::LeavesNothing;
            left_squares[j] = 0.0;
        }
    }
    multiples.apply(a, &subtractions);
    *squared_norms = a.with_all_columns(left_squares);
    Some(coefficients)
}

/// The coefficients K, stored densely while they are being found.
struct Multiples<'b> {
    basis: &'b Basis,
    /// For each member of the basis, its multiple in each of the rank's columns.
    rows: Vec<Vec<f64>>,
    /// For each of the rank's columns, whether its multiples are fitted here. Those of the members'
    /// own columns are known from the basis, and the intercept's columns stay as they are.
    is_fitted: Vec<bool>,
}

impl<'b> Multiples<'b> {
    fn zeros(basis: &'b Basis, embedding: &Embedding, a: &Distributed) -> Self {
        let held = &a.region.columns;
        let mut rows = vec![vec![0.0; held.len()]; basis.members.len()];
        let mut is_fitted =
            Vec::from_iter(held.clone().map(|j| embedding.own_columns().contains(&j)));
        for member in basis.members.iter().filter(|member| held.contains(&member.column)) {
            let j = member.column - held.start;
            is_fitted[j] = false;
            rows.iter_mut().zip(&member.coefficients).for_each(|(row, &value)| row[j] = value);
        }
        Self { basis, rows, is_fitted }
    }

    /// Adds the multiples that come closest to the columns as they now stand. Collective.
    fn add_fit(&mut self, a: &Distributed) {
        let batches = self.basis.members.chunks(AT_ONCE).zip(self.rows.chunks_mut(AT_ONCE));
        for (members, rows) in batches {
            let vectors = Vec::from_iter(members.iter().map(|member| member.to_dense(a)));
            let products =
                a.correlations_of_each(&Vec::from_iter(vectors.iter().map(Vec::as_slice)));
            for (k, (member, row)) in members.iter().zip(rows).enumerate() {
                let correlations = a.columns.sum_terms(|index| products[index].column(k).to_vec());
                for j in (0..row.len()).filter(|&j| self.is_fitted[j]) {
                    row[j] += correlations[j] / member.squared_norm;
                }
            }
        }
    }

    fn offset_square(&self, j: usize) -> f64 {
        let terms = self.rows.iter().zip(&self.basis.members);
        terms.map(|(row, member)| row[j].powi(2) * member.squared_norm).sum()
    }

    /// Leaves a column as it was given.
    fn leave_out(&mut self, j: usize) {
        self.is_fitted[j] = false;
        self.rows.iter_mut().for_each(|row| row[j] = 0.0);
    }

    /// The part of K for this range of the rank's columns.
    fn matrix(&self, columns: std::ops::Range<usize>) -> Sparse<'static> {
        let nonzeros = |j: usize| {
            let entries = self.rows.iter().map(move |row| row[j]).enumerate();
            entries.filter(|(_, multiple)| *multiple != 0.0)
        };
        Sparse::from_columns(self.rows.len(), columns.map(nonzeros))
    }

    /// Sets the blocks to A − U·K with the present K, where A is as the user gave it, and returns
    /// K.
    fn apply(&self, a: &mut Distributed, subtractions: &[Subtraction]) -> Coefficients {
        a.set_shifts(|tile| Shift {
            basis: self.basis.matrix(&tile.rows),
            coefficients: self.matrix(tile.columns.clone()),
            subtractions: subtractions[tile.columns.clone()].to_vec(),
        });
        Coefficients { matrix: self.matrix(0..subtractions.len()) }
    }
}
