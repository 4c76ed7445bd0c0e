//! The *path*: the Lasso for a falling sequence of λ, each solved from the answer for the one
//! before, and its cross-validation. A *point* is the answer for one λ.
//!
//! | module | its job |
//! |---|---|
//! | [`settings`] | what the user asks for |
//! | [`lambdas`] | choosing the values of λ |
//! | [`sequence`] | solving for one λ after another, with checkpoints |
//! | [`validation`] | doing that again for each fold, and the held-out errors |

mod lambdas;
mod sequence;
mod settings;
mod validation;

pub use settings::PathSettings;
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
use crate::problem::{HostedProblem, Instance, Preparation, Prepared};
use sequence::PathSolver;

/// A path as far as it was followed.
pub struct Path {
    /// The points and the held-out errors. There are fewer points than values of λ only if the path
    /// was stopped.
    pub found: PathState,
    /// For each point, the rank's entries of y.
    pub y: Vec<Vec<f64>>,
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
    let working = working_settings(&prepared, settings);
    let whole = prepared.instances().next().expect("there is a right-hand side");
    let context = Context { a: whole.a, settings: &working, observer, start };

    let owned_columns = problem.owned_columns(&network.world);
    let mut solver = PathSolver::resume(context, whole, owned_columns, settings.tol, on_solved)?;
    let first_answer = solver.choose_lambdas(whole, path_settings)?;
    solver.solve_points(Instance { start: first_answer.as_ref(), ..whole })?;
    let mut masked = whole.a.unscaled();
    solver.cross_validate(whole, &mut masked, path_settings)?;

    let cost = driver::cost(&[whole.a, &masked], start);
    driver::agree_on_failure(&[whole.a, &masked])?;
    let status = solver.worst_status();
    let is_validated = solver.stop.is_none() && !path_settings.folds.is_empty();
    let validation =
        is_validated.then(|| Validation::of(&solver.found.errors, path_settings.lambdas));
    Ok(Path { found: solver.found, y: solver.y, status, validation, cost })
}
