//! The *path*: the Lasso for a falling sequence of λ, each solved from the answer for the one
//! before, and its cross-validation. A *point* is the answer for one λ.
//!
//! | module | its job |
//! |---|---|
//! | [`settings`] | what the user asks for |
//! | [`lambdas`] | choosing the values of λ |
//! | [`sequence`] | solving for one λ after another, with checkpoints |
//! | [`point_solver`] | the methods that can do so |
//! | [`points`], [`dual`] | what is kept of each answer, and making its y again |
//! | [`validation`] | solving again for each fold, and the held-out errors |
//! | [`tall`] | a small problem that stands in for one with many rows |

mod dual;
mod lambdas;
mod point_solver;
mod points;
mod sequence;
mod settings;
mod tall;
mod validation;

pub use dual::{Duals, KeptDuals};
pub use settings::PathSettings;
pub(super) use tall::tall_start;
pub use validation::Validation;

use std::time::Instant;

use super::conclusion::working_settings;
use super::context::{Context, Observer};
use super::driver;
use super::outcome::{Cost, Status};
use super::settings::Settings;
use super::state::PathState;
use crate::error::Result;
use crate::network::Network;
use crate::problem::{HostedProblem, Preparation, Prepared};
use points::Points;
use sequence::PathSolver;
use tall::Grams;
use validation::Fold;

/// A path as far as it was followed.
pub struct Path {
    /// The points and the held-out errors. There are fewer points than values of λ only if the path
    /// was stopped.
    pub found: PathState,
    /// The dual vectors that each point keeps. [`Duals`] gives every y.
    pub kept: Vec<KeptDuals>,
    /// The worst status of all solves, those of the folds included.
    pub status: Status,
    /// The result of cross-validation, once all folds are done.
    pub validation: Option<Validation>,
    pub cost: Cost,
}

/// Follows the path, and then cross-validates it if there are folds. After each solve, `on_solved`
/// is told how many are done, those of the folds included. Collective.
pub fn follow(
    problem: &HostedProblem,
    network: &Network,
    settings: &Settings,
    path_settings: &PathSettings,
    observer: &Observer,
    on_solved: &dyn Fn(usize),
) -> Result<Path> {
    let start = Instant::now();
    let prepared = Prepared::new(problem, network, Preparation::None, Some(settings.disclosure()));
    prepared.check_adjoint(settings.tol)?;
    let mut working = working_settings(&prepared, settings);
    let whole = prepared.instances().next().expect("there is a right-hand side");
    let points = Points::new(problem, network.world, path_settings, settings.tol);
    working.tol *= points.share_of_tolerance();
    // The caller watches the count of solves, and not the progress within each.
    let observer = &Observer { watch: None, ..*observer };
    let context = Context { a: whole.a, settings: &working, observer, start };
    let folds = Fold::all(whole, path_settings)?;
    let mut solver = PathSolver::resume(context, whole, points, on_solved)?;

    let grams = Grams::form(context, whole, path_settings);
    let factor = grams.as_ref().and_then(Grams::factor);
    let first_answer = solver.choose_lambdas(whole, factor.as_ref(), path_settings)?;
    solver.solve_points(whole, factor.as_ref(), first_answer)?;
    let mut masked = whole.a.unscaled();
    for fold in &folds {
        solver.cross_validate(whole, &mut masked, grams.as_ref(), fold)?;
    }

    let cost = driver::cost(&[whole.a, &masked], start);
    driver::agree_on_failure(&[whole.a, &masked])?;
    let status = solver.worst_status();
    let is_validated = solver.stop.is_none() && !folds.is_empty();
    let Points { found, kept, .. } = solver.points;
    let validation = is_validated.then(|| Validation::of(&found.errors, path_settings.lambdas));
    Ok(Path { found, kept, status, validation, cost })
}
