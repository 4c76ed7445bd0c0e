//! The method for [the analysis form](crate::problem::analysis), which has total variation and bounds as
//! special cases. It needs only products with A and D, so users know it as `first-order`.
//!
//! | module | its job |
//! |---|---|
//! | [`operators`] | has the products with A and D, and estimates of their norms |
//! | [`preconditioner`], [`banded`] | solve with DᴴD |
//! | [`opening`] | takes the first steps, where those can be quicker |
//! | [`iteration`] | takes the primal-dual steps |
//! | [`fit_dual`] | holds y, and takes its steps |
//! | [`proof`] | makes the dual vectors feasible |
//! | [`run`] | decides when to try a proof, and when to stop |
//! | [`conflict`] | shows that no x meets the constraints |
//! | [`largest_lambda`] | finds where a path starts |
//! | [`saved`] | starts an iteration, and saves and restores it |

mod banded;
mod conflict;
mod fit_dual;
mod iteration;
mod largest_lambda;
mod opening;
mod operators;
mod preconditioner;
mod proof;
mod run;
mod saved;

pub use largest_lambda::largest_lambda_bound;
pub use operators::Operators;
pub use run::AnalysisRun;

use super::context::Context;
use super::history::Ending;
use super::method::{Method, Outline};
use super::runs;
use super::settings::{Algorithm, Finish, Settings};
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Preparation};

pub struct PrimalDual;

impl Method for PrimalDual {
    fn check(&self, _: Outline, settings: &Settings) -> Result<()> {
        let algorithm = settings.algorithm;
        if !matches!(algorithm, Algorithm::Auto | Algorithm::FirstOrder | Algorithm::DAdmm) {
            refuse!(Setting: "{algorithm} cannot take `analysis`, `tv`, `lower` or `upper`; use auto or first-order, or d-admm to follow a graph");
        }
        if settings.finish == Finish::Off {
            refuse!(Setting: "only the finish takes `analysis`, `tv`, `lower` or `upper`, so `finish` cannot be off; use on or private");
        }
        if settings.stop_at_error.is_some() {
            refuse!(Setting: "`stop_at_error` cannot be combined with `analysis`, `tv`, `lower` or `upper`; stop by `tol` or `stop_at_change`");
        }
        Ok(())
    }

    fn route(&self) -> Route {
        Route::Collectives
    }

    fn preparation(&self, _: Outline, _: &Settings) -> Preparation {
        Preparation::None
    }

    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>> {
        let analysis = instances[0].analysis.expect("the problem is in the analysis form");
        let operators = Operators::new(context.a, analysis);
        let checkpoint = runs::load(context, instances)?;
        runs::drive(context, instances, checkpoint, |instance, saved| {
            let (history, state) = saved.unwrap_or_default();
            AnalysisRun::start(context, instance, &operators, history, state)
        })
    }
}
