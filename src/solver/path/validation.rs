//! Cross-validation of a path.
//!
//! Each fold holds out some rows. The path is solved on the others, the *training* rows, and each x
//! is judged by its error on the held-out ones. The training problem is the same A with the
//! held-out rows multiplied by zero, so nothing is copied. For tall data it is compressed.
//!
//! With row weights, every count of rows here is the sum of their weights.

use std::ops::Range;

use super::tall::Grams;
use super::{PathSettings, PathSolver};
use crate::error::{Result, refuse};
use crate::linalg::vector::{axpy, multiply};
use crate::problem::{Distributed, Instance};
use crate::solver::outcome::Status;

/// The held-out mean squared error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// For each fold in order of label, that error at each λ.
    pub errors: Vec<Vec<f64>>,
    /// For each λ, the mean of that error over the folds.
    pub mean: Vec<f64>,
    /// For each λ, the standard error of that mean.
    pub standard_error: Vec<f64>,
    /// The position of the λ with the least mean.
    pub best: usize,
    /// The position of the largest λ whose mean exceeds the least by at most the standard error of that.
    pub one_se: usize,
}

impl Validation {
    /// Summarises the held-out `errors` of a path with `lambdas` values of λ. They are listed for
    /// the first fold, then for the second, and so on.
    pub(super) fn of(errors: &[f64], lambdas: usize) -> Self {
        let folds = (errors.len() / lambdas) as f64;
        let errors_at = |l: usize| errors[l..].iter().step_by(lambdas);
        let mean: Vec<_> = (0..lambdas).map(|l| errors_at(l).sum::<f64>() / folds).collect();
        let standard_error_at = |l: usize| {
            let sum_of_squares: f64 = errors_at(l).map(|error| (error - mean[l]).powi(2)).sum();
            (sum_of_squares / (folds * (folds - 1.0))).sqrt()
        };
        let standard_error: Vec<_> = (0..lambdas).map(standard_error_at).collect();
        let best = (0..lambdas).min_by(|&k, &l| mean[k].total_cmp(&mean[l])).unwrap_or_default();
        let tolerated = mean[best] + standard_error[best];
        let one_se = mean.iter().position(|&error| error <= tolerated).unwrap_or(best);
        let errors = errors.chunks(lambdas).map(<[f64]>::to_vec).collect();
        Self { errors, mean, standard_error, best, one_se }
    }
}

/// How one fold divides the rows.
pub struct Fold<'a> {
    index: usize,
    /// The fold of each of the user's rows.
    fold_of_row: &'a [usize],
    /// The number of entries of the user's b that are held out.
    held_out_entries: f64,
    /// The share of the user's rows that are training rows.
    training_share: f64,
}

impl<'a> Fold<'a> {
    /// All folds of a path. Refuses one whose rows all have the weight zero. Collective.
    pub fn all(whole: Instance, path_settings: &'a PathSettings) -> Result<Vec<Self>> {
        let fold_of_row = &path_settings.folds[..];
        if fold_of_row.is_empty() {
            return Ok(Vec::new());
        }
        let a = whole.a;
        let count = path_settings.fold_count();
        let own_weights = |rows: Range<usize>| {
            let mut weights = vec![0.0; count];
            for i in rows {
                let fold = fold_of_row[(a.region.rows.start + i) / whole.embedding.height()];
                weights[fold] += a.root_weight(i).powi(2);
            }
            weights
        };
        let weights = a.rows.reduce(own_weights, |sums, other| axpy(1.0, &other, sums));
        if let Some(index) = weights.iter().position(|&weight| weight == 0.0) {
            refuse!(Value: "every row of fold {} of {count} has the weight 0, so that fold has no error to measure; choose other `folds`", index + 1);
        }
        let total: f64 = weights.iter().sum();
        let fold = |(index, weight): (usize, &f64)| Self {
            index,
            fold_of_row,
            held_out_entries: weight / whole.embedding.b_parts as f64,
            training_share: 1.0 - weight / total,
        };
        Ok(weights.iter().enumerate().map(fold).collect())
    }

    /// For each of the rank's rows, 1 if it is a training row and 0 if it is held out.
    fn training_mask(&self, whole: Instance) -> impl Iterator<Item = f64> {
        let height = whole.embedding.height();
        let is_training = move |row: usize| f64::from(self.fold_of_row[row / height] != self.index);
        whole.a.region.rows.clone().map(is_training)
    }

    /// ‖b − Ax‖₂² on the held-out rows. Collective.
    fn squared_residual(&self, whole: Instance, x: &[f64]) -> f64 {
        let mut residual = whole.residual(x);
        for (entry, is_training) in residual.iter_mut().zip(self.training_mask(whole)) {
            *entry *= 1.0 - is_training;
        }
        whole.a.rows.dot(&residual, &residual)
    }
}

impl PathSolver<'_> {
    /// Finds the held-out errors of a fold that are still missing. `masked` shares the entries of A, and
    /// gets the fold's held-out rows masked if they must be. Collective.
    pub fn cross_validate(
        &mut self,
        whole: Instance,
        masked: &mut Distributed,
        grams: Option<&Grams>,
        fold: &Fold,
    ) -> Result<()> {
        let mut start = None;
        let lambdas = self.missing_lambdas_of(fold);
        if let Some(grams) = grams.filter(|_| !lambdas.is_empty())
            && let Some(factor) = grams.factor_without(fold.index)
        {
            // The answers of a fold stay in the centred problem, in which they are judged.
            let training = Instance { centring: None, ..whole };
            start = self.solve_compressed(training, &factor, &lambdas, |solver, answer| {
                let square = grams.squared_residual(fold.index, &answer.x, solver.points.tol);
                let square = square.unwrap_or_else(|| fold.squared_residual(whole, &answer.x));
                solver.add_error(fold, square, answer.summary.status);
            })?;
        }

        let lambdas = self.missing_lambdas_of(fold);
        if lambdas.is_empty() {
            return Ok(());
        }
        let mask = Vec::from_iter(fold.training_mask(whole));
        masked.mask_rows(&mask);
        let mut b = whole.b.to_vec();
        multiply(&mask, &mut b);
        let training = Instance { a: masked, b: &b, start: start.as_ref(), ..whole };
        self.solve_sequence(training, &lambdas, |solver, _, ending| {
            let square = fold.squared_residual(whole, &ending.best.pair.x);
            solver.add_error(fold, square, ending.status);
            Ok(())
        })
    }

    /// The values of λ for which a fold is still to be solved. There are none once the path is stopped.
    fn missing_lambdas_of(&self, fold: &Fold) -> Vec<f64> {
        if self.stop.is_some() {
            return Vec::new();
        }
        let found = &self.points.found;
        let done = found.errors.len() - fold.index * found.lambdas.len();
        // The squared residual shrinks with the number of rows, so λ must shrink with it.
        found.lambdas.iter().skip(done).map(|lambda| fold.training_share * lambda).collect()
    }

    /// Records the outcome of a fold's solve, unless that was cut short.
    fn add_error(&mut self, fold: &Fold, squared_residual: f64, status: Status) {
        if self.stop.is_none() {
            let found = &mut self.points.found;
            found.errors.push(squared_residual / fold.held_out_entries);
            found.fold_status = found.fold_status.max(Some(status));
        }
    }
}
