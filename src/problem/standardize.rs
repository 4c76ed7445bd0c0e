//! Weights that make the penalty blind to the units of the columns.

use super::{Distributed, HostedProblem};
use crate::penalty::Weights;

/// Below this share of its mean square, a column's variance is computed again about the mean.
const CANCELLED: f64 = 1e-6;
/// Below this share, the column is constant.
const CONSTANT: f64 = 1e-28;

/// The problem's weights, each times the standard deviation of its column, or the root mean square
/// of those of its group. Collective.
pub fn weights(a: &Distributed, problem: &HostedProblem) -> Weights {
    let (embedding, own) = (&problem.embedding, problem.penalty.weights());
    let (m, width, height) = (embedding.m as f64, embedding.width(), embedding.height());
    // The first real column of an entry has its real parts in these rows, and any imaginary ones.
    let offsets = (0..height).step_by(embedding.vectors);
    let means = offsets.clone().map(|offset| {
        let share = |i: usize| if i % height == offset { m.recip() } else { 0.0 };
        let shares: Vec<_> = a.region.rows.clone().map(share).collect();
        a.sum_into_all_columns(|index| a.correlations(index, &shares))
    });
    let (means, squares) = (Vec::from_iter(means), a.squared_column_norms());
    let rough = |j: usize| squares[j] / m - means.iter().map(|means| means[j].powi(2)).sum::<f64>();
    // The norms of an operator's columns are only estimates.
    let is_cancelled = |j: usize| {
        j.is_multiple_of(width)
            && (a.storage.is_matrix_free || rough(j) < CANCELLED * squares[j] / m)
    };
    let exact = a.sum_into_all_columns(|index| {
        let (block, mut column) = (&a.tiles[index].block, Vec::new());
        let variance = |(own, j): (usize, usize)| {
            if !is_cancelled(j) {
                return 0.0;
            }
            block.gather(&[own], &mut column);
            let parts = offsets.clone().zip(&means);
            let deviations = parts.flat_map(|(offset, means)| {
                column.iter().skip(offset).step_by(height).map(move |a| a - means[j])
            });
            deviations.map(|deviation| deviation * deviation / m).sum()
        };
        a.column_range(index).enumerate().map(variance).collect()
    });
    let variance = |j: usize| match j - j % width {
        j if !is_cancelled(j) => rough(j),
        j if exact[j] > CONSTANT * squares[j] => exact[j],
        // Beside an intercept it is of no use, and any weight keeps it at zero.
        j if embedding.form.intercept => squares[j] / m,
        _ => 0.0,
    };
    let mut variances: Vec<_> = (0..a.tiling.n).map(variance).collect();
    problem.penalty.pool(0, &mut variances);
    let values =
        variances.iter().enumerate().map(|(j, variance)| own.bound(j).weight * variance.sqrt());
    Weights::new(Some(values.collect()), own.sign)
}
