//! What the user asks of a path, beyond the settings of each solve.

use crate::error::{Result, refuse};
use crate::problem::{Fit, Storage, Tiling};
use crate::solver::driver;
use crate::solver::method::Outline;
use crate::solver::settings::{Finish, Settings, positive};

/// More values of λ than this are taken for a mistake.
const MOST_LAMBDAS: usize = 10_000;
/// The smallest λ is at least this share of the largest.
const LEAST_MIN_RATIO: f64 = 1e-12;
/// The y of all points take little memory if they have at most this many entries.
const FEW_DUAL_ENTRIES: f64 = 2e6;
/// They also take little if they have at most this share of the entries of a dense A.
const SMALL_SHARE: f64 = 0.25;

/// The values of λ and the folds of a path.
#[derive(Default)]
pub struct PathSettings {
    /// The number of values of λ. Unless they are given, they fall geometrically from the least λ
    /// at which no penalised column is used.
    pub lambdas: usize,
    /// The ratio of the smallest λ to the largest, unless they are given.
    pub min_ratio: f64,
    /// The values of λ that the user gave. It is empty if the solver is to choose them.
    pub given: Vec<f64>,
    /// The fold of each of the user's rows, counting from 0. It is empty without cross-validation.
    pub folds: Vec<usize>,
}

impl PathSettings {
    pub fn fold_count(&self) -> usize {
        self.folds.iter().max().map_or(0, |last| last + 1)
    }

    /// The number of solves, those of the folds included.
    pub fn solves(&self) -> usize {
        self.lambdas * (1 + self.fold_count())
    }

    /// True if each point keeps its y, and not just a factor of its residual. That is so if they take little
    /// memory, or if A is an operator or the problem is in the analysis form, where the residual is a poor
    /// proof. `tiling` has the rows and columns of the real problem.
    pub fn keeps_each_y(&self, tiling: &Tiling, storage: Storage, has_analysis_form: bool) -> bool {
        let lambdas = self.lambdas as f64;
        let is_small_beside_a = !storage.is_sparse && lambdas <= SMALL_SHARE * tiling.n as f64;
        let is_small = is_small_beside_a || lambdas * tiling.m as f64 <= FEW_DUAL_ENTRIES;
        is_small || storage.is_matrix_free || has_analysis_form
    }

    /// Refuses what a path cannot do.
    pub fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        if !(1..=MOST_LAMBDAS).contains(&self.lambdas) {
            refuse!(Setting: "`lambdas` is {} but must be from 1 to {MOST_LAMBDAS}", self.lambdas);
        }
        if !self.given.is_sorted_by(|a, b| a >= b) {
            refuse!(Setting: "`lambdas` must be numbers that fall from first to last");
        }
        if self.given.is_empty() && !(LEAST_MIN_RATIO..1.0).contains(&self.min_ratio) {
            refuse!(Setting: "`lambda_min_ratio` is {:e} but must be below 1, and at least {LEAST_MIN_RATIO:e}", self.min_ratio);
        }
        if settings.finish == Finish::Off {
            refuse!(Setting: "a path is followed by the finish, so it cannot take `finish` off");
        }
        if !settings.algorithm.takes_any_form() {
            refuse!(Setting: "{} cannot follow a path; use auto", settings.algorithm);
        }
        if settings.stop_at_error.is_some() {
            refuse!(Setting: "a path has many answers, so it cannot take `stop_at_error`");
        }
        if settings.stop_at_change.is_some() {
            refuse!(Setting: "a path proves each of its answers, so it cannot take `stop_at_change`; loosen `tol` instead");
        }
        for &lambda in &self.given {
            positive("lambdas", lambda, "")?;
        }
        // The remaining checks are those of a single Lasso, with any valid λ.
        driver::check(Outline { fit: Fit::Lambda(1.0), ..outline }, settings)
    }

    /// The values of λ that fall geometrically from `largest`.
    pub(super) fn lambdas_from(&self, largest: f64) -> Vec<f64> {
        let intervals = (self.lambdas - 1).max(1) as f64;
        (0..self.lambdas).map(|l| largest * self.min_ratio.powf(l as f64 / intervals)).collect()
    }
}
