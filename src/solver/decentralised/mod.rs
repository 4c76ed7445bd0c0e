//! The paper's methods, in which nodes talk only to their neighbours and no node is central.

mod attempt;
mod consensus;
mod local;
mod methods;
mod state;
mod tuning;

use super::context::Context;
use super::history::Ending;
use super::method::{GROUP, Method, Outline};
use super::settings::{Algorithm, Choice, Finish, Settings};
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Partition, Preparation};
use consensus::{CHECK_INTERVAL, Consensus};
use local::{Effort, Plan};

/// Local solves are this much more accurate than the answer must be, within the range in which
/// they neither chase rounding error nor change the count of steps.
const LOCAL_ACCURACY: f64 = 1e-4;
const LOCAL_RANGE: (f64, f64) = (1e-14, 1e-7);

pub struct Decentralised;

impl Method for Decentralised {
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        let name = settings.algorithm;
        if outline.fit.sigma() > 0.0 && !matches!(name, Algorithm::DAdmm | Algorithm::DLasso) {
            refuse!(Setting: "{name} cannot take `sigma`; use d-admm, d-lasso or working-set");
        } else if outline.has_checkpoints && outline.right_hand_sides > 1 {
            refuse!(Setting:
                "a solve of several right-hand sides cannot resume; leave out `checkpoint`, or solve them one by one"
            );
        }
        Ok(())
    }

    fn route(&self) -> Route {
        Route::Edges
    }

    /// The scale of the rows is part of what σ means and, by columns, of what a given ρ means.
    fn preparation(&self, outline: Outline, settings: &Settings) -> Preparation {
        match (outline.partition, settings.rho, settings.delta, settings.finish) {
            _ if !outline.fit.ignores_row_scale() => Preparation::Measure,
            (_, Choice::Auto, ..) | (Partition::Row, .., Finish::On) => Preparation::Equilibrate,
            (Partition::Column, _, Choice::Auto, _) => Preparation::Measure,
            _ => Preparation::None,
        }
    }

    /// Right-hand sides share the nodes' factorisations, and the passes over A of the finish.
    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>> {
        let plan = |index| Plan::new(context.a, context.fit, index, effort(context));
        let (plans, mut endings) =
            (Vec::from_iter((0..context.a.tiles.len()).map(plan)), Vec::new());
        for group in instances.chunks(GROUP) {
            let start = |&instance| Consensus::new(context, instance, &plans).resumed();
            let mut runs = group.iter().map(start).collect::<Result<Vec<_>>>()?;
            while runs.iter().any(|run| run.status.is_none()) {
                let mut waiting = Vec::new();
                for run in runs.iter_mut().filter(|run| run.status.is_none()) {
                    waiting.extend(run.advance()?.map(|check| (run, check)));
                }
                attempt::finish_together(waiting)?;
            }
            endings.extend(
                runs.into_iter().filter_map(|run| Some(run.history.close(run.status?, run.step))),
            );
        }
        Ok(endings)
    }
}

fn effort(Context { a, settings, .. }: Context) -> Effort {
    let accuracy = settings.stop_at_error.unwrap_or(settings.tol);
    // By columns, rough solves unsettle the iteration, so they serve only to start the finish.
    let rough_solves = match (settings.rho, a.tiling.partition, settings.finish) {
        (Choice::Auto, Partition::Row, _) => usize::MAX,
        (Choice::Auto, Partition::Column, Finish::On) => CHECK_INTERVAL.0,
        _ => 0,
    };
    let tolerance = (LOCAL_ACCURACY * accuracy).clamp(LOCAL_RANGE.0, LOCAL_RANGE.1);
    Effort { solver: settings.local_solver, tolerance, rough_solves }
}
