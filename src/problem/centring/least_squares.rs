//! Least squares on some columns of A, by conjugate gradients.
//!
//! It needs only products and sums, so it works for any number of columns and reveals none of them.
//! The residual is computed anew from x in each iteration, so later iterations undo the rounding error
//! of earlier ones. On orthogonal columns, one iteration gives the answer.

use std::ops::Range;

use crate::linalg::vector::{axpy, dot, multiply, scale};
use crate::problem::Distributed;

/// If the error last halved at iteration k, the fit ends at iteration 2k plus this.
const PATIENCE: usize = 10;
/// With x ≥ 0, clipping a step at zero can make the residual grow. The step is then halved, and
/// tried up to this many times.
const MAX_HALVINGS: usize = 20;
/// A residual that is longer by this share counts as no worse, since norms are rounded.
const NORM_ROUNDING: f64 = 1e-14;
/// The relative rounding error of a fit grows with the number of columns, but is taken to be at
/// most this.
const MOST_ROUNDING: f64 = 1e-12;

pub struct LeastSquares {
    /// The rank's columns that take part, in order.
    columns: Vec<usize>,
    /// The factor that gives each of them unit norm.
    factors: Vec<f64>,
    /// The number of columns that take part, over all ranks.
    count: usize,
    is_nonnegative: bool,
}

pub struct Fitted {
    /// The rank's entries, with zeros for the columns that take no part.
    pub x: Vec<f64>,
    pub residual: Vec<f64>,
    pub residual_norm: f64,
    /// Whether the residual is within the rounding error of the terms that cancel in it.
    pub is_exact: bool,
}

/// An x, with an entry for each column that takes part, and its residual.
struct Point {
    x: Vec<f64>,
    residual: Vec<f64>,
    residual_norm: f64,
}

impl LeastSquares {
    /// `columns` and `squared_norms` are for all of A. A column of zeros is left out.
    pub fn new(
        a: &Distributed,
        columns: &[usize],
        squared_norms: &[f64],
        is_nonnegative: bool,
    ) -> Self {
        let nonzero = columns.iter().copied().filter(|&j| squared_norms[j].is_normal());
        let held = nonzero.clone().filter(|j| a.region.columns.contains(j));
        Self {
            columns: held.clone().map(|j| j - a.region.columns.start).collect(),
            factors: held.map(|j| squared_norms[j].sqrt().recip()).collect(),
            count: nonzero.count(),
            is_nonnegative,
        }
    }

    /// Fits the rank's entries of a vector, until the cosine of the residual with the columns is below
    /// `cosine` or ceases to fall. Collective.
    pub fn fit(&self, a: &Distributed, target: &[f64], cosine: f64) -> Fitted {
        let target_norm = a.rows.dot(target, target).sqrt();
        let zeros = vec![0.0; self.columns.len()];
        let mut point =
            Point { x: zeros.clone(), residual: target.to_vec(), residual_norm: target_norm };
        let mut direction = zeros.clone();
        let mut last_gradient = zeros;
        let mut last_square = f64::INFINITY;
        // Progress is measured by the norm of the gradient if the caller wants a residual that is
        // orthogonal to the columns to machine precision, and otherwise by the norm of the
        // residual.
        let wants_orthogonality = cosine <= f64::EPSILON;
        let mut least_error = f64::INFINITY;
        let mut deadline = PATIENCE;
        for iteration in (0..).take_while(|_| self.count > 0) {
            let gradient = self.gradient(a, &point);
            let [square, with_last] = self.dots(a, &gradient, [&gradient, &last_gradient]);
            let error = if wants_orthogonality { square.sqrt() } else { point.residual_norm };
            if error < 0.5 * least_error {
                least_error = error;
                deadline = PATIENCE + 2 * iteration;
            }
            let is_unfinished = square.sqrt() > cosine * point.residual_norm;
            if !is_unfinished || iteration >= deadline {
                break;
            }
            // This is the rule of Polak and Ribière, clipped at zero so that it restarts the
            // directions by itself, as is needed when entries of x reach their bounds.
            scale(((square - with_last) / last_square).max(0.0), &mut direction);
            axpy(1.0, &gradient, &mut direction);
            match self.descend(a, target, &point, &mut direction) {
                Some(next) => point = next,
                None if last_square.is_infinite() => break,
                None => {
                    last_square = f64::INFINITY;
                    continue;
                }
            }
            last_gradient = gradient;
            last_square = square;
        }
        self.conclude(a, point, target_norm)
    }

    /// The direction in which the residual falls fastest, for columns of unit norm. An entry that would
    /// become negative, where it must not, is left out. Collective.
    fn gradient(&self, a: &Distributed, point: &Point) -> Vec<f64> {
        let mut gradient = a.columns.sum_terms(|index| {
            let tile = &a.tiles[index];
            let chosen = self.columns_of(a, index);
            let mut correlations = vec![0.0; chosen.len()];
            let residual = &point.residual[tile.rows.clone()];
            tile.block.column_dots(Some(&chosen), residual, &mut correlations);
            correlations
        });
        multiply(&self.factors, &mut gradient);
        self.stop_at_bounds(&point.x, &mut gradient);
        gradient
    }

    /// If x ≥ 0 is required, this zeroes the entries of `direction` that would make a zero of x
    /// negative.
    fn stop_at_bounds(&self, x: &[f64], direction: &mut [f64]) {
        for (direction, &x) in direction.iter_mut().zip(x) {
            if self.is_nonnegative && x == 0.0 && *direction < 0.0 {
                *direction = 0.0;
            }
        }
    }

    /// The best point along a direction. It is `None` if that point equals `from` or is worse.
    /// Collective.
    fn descend(
        &self,
        a: &Distributed,
        target: &[f64],
        from: &Point,
        direction: &mut [f64],
    ) -> Option<Point> {
        self.stop_at_bounds(&from.x, direction);
        let mut step = direction.to_vec();
        multiply(&self.factors, &mut step);
        let image = self.times(a, &step);
        let mut length = a.rows.dot(&image, &from.residual) / a.rows.dot(&image, &image);
        let tries = if self.is_nonnegative { MAX_HALVINGS } else { 1 };
        for _ in 0..tries {
            let mut x = from.x.clone();
            axpy(length, &step, &mut x);
            if self.is_nonnegative {
                x.iter_mut().for_each(|x| *x = x.max(0.0));
            }
            let mut residual = target.to_vec();
            axpy(-1.0, &self.times(a, &x), &mut residual);
            let residual_norm = a.rows.dot(&residual, &residual).sqrt();
            if residual_norm <= (1.0 + NORM_ROUNDING) * from.residual_norm {
                let has_moved = a.columns.reduce(
                    |columns| self.positions(columns).any(|k| x[k] != from.x[k]),
                    |any, other| *any |= other,
                );
                return has_moved.then_some(Point { x, residual, residual_norm });
            }
            length *= 0.5;
        }
        None
    }

    /// Turns the final point into the result, and decides whether its residual is only rounding
    /// error. Collective.
    fn conclude(&self, a: &Distributed, point: Point, target_norm: f64) -> Fitted {
        let terms = |columns| {
            self.positions(columns).map(|k| (point.x[k] / self.factors[k]).powi(2)).sum::<f64>()
        };
        let terms_norm = a.columns.reduce(terms, |sum, term| *sum += term).sqrt();
        let share = ((self.count as f64).powi(2) * f64::EPSILON).min(MOST_ROUNDING);
        let rounding = share * target_norm.max(terms_norm);
        let mut x = vec![0.0; a.region.columns.len()];
        self.columns.iter().zip(&point.x).for_each(|(&j, &value)| x[j] = value);
        Fitted {
            x,
            residual: point.residual,
            residual_norm: point.residual_norm,
            is_exact: point.residual_norm <= rounding,
        }
    }

    /// The positions, among the columns that take part, of those in a range of the rank's columns.
    fn positions(&self, columns: Range<usize>) -> Range<usize> {
        let position = |column: usize| self.columns.partition_point(|&j| j < column);
        position(columns.start)..position(columns.end)
    }

    /// The columns of a hosted node's block that take part.
    fn columns_of(&self, a: &Distributed, index: usize) -> Vec<usize> {
        let held = &a.tiles[index].columns;
        self.columns[self.positions(held.clone())].iter().map(|j| j - held.start).collect()
    }

    /// The rank's rows of the columns' product with x. Collective.
    fn times(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        a.rows.sum_terms(|index| {
            let tile = &a.tiles[index];
            let weights = &x[self.positions(tile.columns.clone())];
            let mut image = vec![0.0; tile.rows.len()];
            tile.block.add_columns(Some(&self.columns_of(a, index)), weights, &mut image);
            image
        })
    }

    /// The inner products of one vector with two others. Collective.
    fn dots(&self, a: &Distributed, vector: &[f64], others: [&[f64]; 2]) -> [f64; 2] {
        let terms = |columns| {
            let at = self.positions(columns);
            others.map(|other| dot(&vector[at.clone()], &other[at.clone()]))
        };
        a.columns.reduce(terms, |sums, other| axpy(1.0, &other, sums))
    }
}
