//! Cross-validation of a path.
//!
//! Each fold holds out some rows. The path is solved on the others, the *training* rows, and each x
//! is judged by its error on the held-out ones. The training problem is the same A with the
//! held-out rows multiplied by zero, so nothing is copied.

use super::{PathSettings, PathSolver};
use crate::error::Result;
use crate::linalg::vector::multiply;
use crate::problem::{Distributed, Instance};

/// The held-out mean squared error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validation {
    /// For each λ, the mean of that error over the folds.
    pub mean: Vec<f64>,
    /// For each λ, the standard error of that mean.
    pub standard_error: Vec<f64>,
    /// The position of the λ with the least mean.
    pub best: usize,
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
        let standard_error = (0..lambdas).map(standard_error_at).collect();
        let best = (0..lambdas).min_by(|&k, &l| mean[k].total_cmp(&mean[l])).unwrap_or_default();
        Self { mean, standard_error, best }
    }
}

/// How one fold divides the rows.
struct Fold {
    /// For each of the rank's rows, 1 if it is a training row and 0 if it is held out.
    training_mask: Vec<f64>,
    /// The number of the user's rows that are held out.
    held_out_rows: f64,
    /// The share of the user's rows that are training rows.
    training_share: f64,
}

impl Fold {
    /// `fold_of_row` has an entry for each of the user's rows.
    fn new(whole: Instance, fold_of_row: &[usize], fold: usize) -> Self {
        let height = whole.embedding.height();
        let is_training = |real_row: usize| f64::from(fold_of_row[real_row / height] != fold);
        let held_out_rows = fold_of_row.iter().filter(|&&own| own == fold).count() as f64;
        Self {
            training_mask: whole.a.region.rows.clone().map(is_training).collect(),
            held_out_rows,
            training_share: 1.0 - held_out_rows / fold_of_row.len() as f64,
        }
    }

    /// The mean squared error of x on the held-out rows. Collective.
    fn held_out_error(&self, whole: Instance, x: &[f64]) -> f64 {
        let mut residual = whole.residual(x);
        for (entry, is_training) in residual.iter_mut().zip(&self.training_mask) {
            *entry *= 1.0 - is_training;
        }
        let entries = self.held_out_rows * whole.embedding.vectors as f64;
        whole.a.rows.dot(&residual, &residual) / entries
    }
}

impl PathSolver<'_> {
    /// Finds the held-out errors that are still missing. `masked` shares the entries of A, and has
    /// the held-out rows of each fold masked in turn. Collective.
    pub fn cross_validate(
        &mut self,
        whole: Instance,
        masked: &mut Distributed,
        path_settings: &PathSettings,
    ) -> Result<()> {
        let folds_done = self.found.errors.len() / path_settings.lambdas;
        for index in folds_done..path_settings.fold_count() {
            let fold = Fold::new(whole, &path_settings.folds, index);
            masked.mask_rows(&fold.training_mask);
            let mut b = whole.b.to_vec();
            multiply(&fold.training_mask, &mut b);
            let training = Instance { a: masked, b: &b, ..whole };

            // The squared residual shrinks with the number of rows, so λ must shrink with it.
            let lambdas_done = self.found.errors.len() % path_settings.lambdas;
            let remaining = self.found.lambdas[lambdas_done..].iter();
            let lambdas: Vec<_> = remaining.map(|lambda| fold.training_share * lambda).collect();
            self.solve_sequence(training, &lambdas, |solver, _, ending| {
                let found = &mut solver.found;
                found.errors.push(fold.held_out_error(whole, &ending.best.pair.x));
                found.fold_status = found.fold_status.max(Some(ending.status));
            })?;
        }
        Ok(())
    }
}
