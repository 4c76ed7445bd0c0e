//! Weights that make the penalty independent of the units of the columns.
//!
//! A column's variance is first taken as its mean square less the square of its mean, which needs
//! only products with A. Where that difference has lost too many digits, the column is read, and its
//! variance is summed about the mean. With row weights, every mean is a weighted one.

use super::{Distributed, Embedding, HostedProblem};
use crate::penalty::Weights;

/// A variance that is found as a difference has lost too many digits if it is below this share of
/// the mean square.
const CANCELLED_SHARE: f64 = 1e-6;
/// A column is constant if its variance is below this share of its squared norm.
const CONSTANT_SHARE: f64 = 1e-28;

/// The problem's weights, each times the standard deviation of its column, or the root mean square
/// of those of its group. Collective.
pub fn weights(a: &Distributed, problem: &HostedProblem) -> Weights {
    let mut variances = Moments::measure(a, &problem.embedding).variances();
    problem.penalty.pool(0, &mut variances);
    let own = problem.penalty.weights();
    // An excluded column is zero, but must not become free as a constant one does.
    let factor = |j: usize| if problem.weighting.excludes(j) { 1.0 } else { variances[j].sqrt() };
    let values = (0..variances.len()).map(|j| own.bound(j).weight * factor(j));
    Weights::new(Some(values.collect()), own.sign)
}

/// The means and the squared norms of all real columns of A.
struct Moments<'a> {
    a: &'a Distributed<'a>,
    embedding: &'a Embedding,
    /// The real parts, and then any imaginary parts.
    parts: Vec<Part>,
    squared_norms: Vec<f64>,
    /// The sum of the row weights, or the number of the user's rows if they have none.
    total_weight: f64,
}

/// The real or the imaginary parts of the user's columns. Each of the user's rows and columns is a
/// run of real ones, and the first real column of a run holds both parts.
struct Part {
    /// The position of this part within each run of real rows.
    offset: usize,
    /// The mean of this part, for each real column.
    means: Vec<f64>,
}

impl<'a> Moments<'a> {
    /// Collective.
    fn measure(a: &'a Distributed<'a>, embedding: &'a Embedding) -> Self {
        let height = embedding.height();
        let total_weight = a.total_row_weight(height);
        let part = |offset: usize| {
            let share = |(i, row): (usize, usize)| match row % height == offset {
                true => a.root_weight(i) / total_weight,
                false => 0.0,
            };
            let shares: Vec<_> = a.region.rows.clone().enumerate().map(share).collect();
            Part { offset, means: a.sum_into_all_columns(|index| a.correlations(index, &shares)) }
        };
        let parts = (0..height).step_by(embedding.vectors).map(part).collect();
        Self { a, embedding, parts, squared_norms: a.squared_column_norms(), total_weight }
    }

    fn mean_square(&self, column: usize) -> f64 {
        self.squared_norms[column] / self.total_weight
    }

    fn variance_by_difference(&self, column: usize) -> f64 {
        let squared_mean: f64 = self.parts.iter().map(|part| part.means[column].powi(2)).sum();
        self.mean_square(column) - squared_mean
    }

    /// True if this column is the first of its run, and its variance by difference cannot be
    /// trusted. That holds for any operator, whose column norms are only estimates.
    fn must_be_read(&self, column: usize) -> bool {
        let least_trusted = CANCELLED_SHARE * self.squared_norms[column] / self.total_weight;
        column.is_multiple_of(self.embedding.width())
            && (self.a.storage.is_matrix_free
                || self.variance_by_difference(column) < least_trusted)
    }

    /// A hosted node's terms of the variances of its columns, summed about the means. They are zero
    /// for the columns that need not be read.
    fn terms_about_means(&self, index: usize) -> Vec<f64> {
        let tile = &self.a.tiles[index];
        let mut entries = Vec::new();
        let term = |(in_block, column): (usize, usize)| {
            if !self.must_be_read(column) {
                return 0.0;
            }
            tile.block.gather(&[in_block], &mut entries);
            let deviations = self.parts.iter().flat_map(|part| {
                let rows = tile.rows.clone().zip(&entries);
                let of_part = rows.skip(part.offset).step_by(self.embedding.height());
                of_part.map(|(i, entry)| entry - self.a.root_weight(i) * part.means[column])
            });
            deviations.map(|deviation| deviation * deviation / self.total_weight).sum()
        };
        self.a.column_range(index).enumerate().map(term).collect()
    }

    /// For each real column, the variance of the user's column that it belongs to. Collective.
    fn variances(&self) -> Vec<f64> {
        let about_means = self.a.sum_into_all_columns(|index| self.terms_about_means(index));
        let variance = |column: usize| {
            let first = column - column % self.embedding.width();
            if !self.must_be_read(first) {
                self.variance_by_difference(first)
            } else if about_means[first] > CONSTANT_SHARE * self.squared_norms[first] {
                about_means[first]
            } else if self.embedding.form.intercept {
                // A constant column adds nothing to an intercept, and any weight keeps it at zero.
                self.mean_square(first)
            } else {
                0.0
            }
        };
        (0..self.a.tiling.n).map(variance).collect()
    }
}
