//! The decentralised methods of Mota, Xavier, Aguiar and Püschel, *Distributed Basis Pursuit* ("the
//! paper"). Nodes talk only to their neighbours in a graph, and no node is central.
//!
//! The P nodes agree on a vector z that minimises Σ_p f_p(z), where only node p knows f_p. If A is
//! split by rows, z is x. If it is split by columns, z is the dual vector y.
//!
//! | term | meaning |
//! |---|---|
//! | shared vector | z, of which each node has its own *estimate* |
//! | private vector | the other one of x and y, of which each node has only its own entries |
//! | D_p | the number of neighbours of node p |
//! | γ_p | node p's Lagrange multiplier for agreeing with its neighbours |
//! | ρ | the weight of the quadratic penalty on disagreement between neighbours |
//! | step | every node solves its local problem, and sends its new estimate to its neighbours |
//! | check | the mean of the estimates is measured on the data, by sums along a spanning tree |
//! | finish | a faster method that takes over from the steps, along that tree |
//!
//! | module | its job |
//! |---|---|
//! | [`consensus`] | one run: its steps and checks, and the handover to the finish |
//! | [`methods`] | the step of each method |
//! | [`local`] | the f_p, and the solvers that minimise them |
//! | [`tuning`] | the automatic choice of ρ and the other parameters |
//! | [`finish`] | the finish, in pieces of bounded work |
//!
//! This file checks the settings, and does the set-up that all right-hand sides share.

mod consensus;
mod finish;
mod local;
mod methods;
mod tuning;

use super::context::{Context, Deadline, Request};
use super::cost::Costs;
use super::history::Ending;
use super::method::{Method, Outline};
use super::runs;
use super::settings::{Choice, Finish, LocalSolver, Settings};
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Partition, Preparation};
use consensus::{Consensus, MIN_CHECK_INTERVAL};
use local::{Effort, LocalSetup};

/// The tolerance of local solves is this share of the accuracy that is asked of the answer.
const LOCAL_TOLERANCE_SHARE: f64 = 1e-4;
/// With a smaller tolerance, local solves would try to get below their own rounding error.
const MIN_LOCAL_TOLERANCE: f64 = 1e-14;
/// With a larger tolerance, local solves would change the number of steps.
const MAX_LOCAL_TOLERANCE: f64 = 1e-7;

pub struct Decentralised;

impl Method for Decentralised {
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        let name = settings.algorithm;
        let is_general = name.takes_any_form();
        if !is_general && !outline.fit.is_exact() {
            let (setting, _) = outline.fit.setting();
            refuse!(Setting: "{name} cannot take `{setting}`; use d-admm, d-lasso or auto");
        } else if !is_general && !outline.is_separable {
            refuse!(Setting: "{name} cannot take groups, a complex x or `joint`; use d-admm, d-lasso or auto");
        } else if outline.fit.constrains_penalty() && settings.finish == Finish::Off {
            refuse!(Setting: "`tau` ties all nodes together, so it needs the finish; leave `finish` on, or give `lambda`");
        } else if settings.local_solver == LocalSolver::Newton && !outline.is_separable {
            refuse!(Setting: "`local_solver` newton cannot take groups, a complex x or `joint`; use bb");
        }
        Ok(())
    }

    fn route(&self) -> Route {
        Route::Edges
    }

    fn preparation(&self, outline: Outline, settings: &Settings) -> Preparation {
        let by_rows = outline.partition == Partition::Row;
        if !outline.fit.is_exact() {
            // Scaling the rows would change the norm of the residual, and so the problem.
            Preparation::Measure
        } else if settings.rho == Choice::Auto || (by_rows && settings.finish != Finish::Off) {
            // By columns the rows are scaled only if ρ is automatic, since their scale is part of
            // what a given ρ means.
            Preparation::Equilibrate
        } else if !by_rows && settings.delta == Choice::Auto {
            Preparation::Measure
        } else {
            Preparation::None
        }
    }

    /// Right-hand sides share the nodes' factorisations, and the finish's passes over A.
    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>> {
        let Context { a, settings, .. } = context;
        let finish_costs = (settings.finish != Finish::Off).then(|| Costs::measure(a));
        let saved = runs::load(context, instances)?;
        let deadline = Deadline::new(context);

        // A resumed run must get past its factorisations whatever its time limit, or else a series
        // of short runs would never make progress.
        let may_stop = || saved.runs.is_empty() || context.request() == Request::Interrupt;
        let is_overdue = || may_stop() && deadline.is_overdue();
        let effort = local_effort(context);
        let setups: Vec<_> = (0..a.tiles.len())
            .map(|index| LocalSetup::new(instances[0], index, effort, &is_overdue))
            .collect();

        runs::drive(context, instances, saved, |instance, saved| {
            let mut run = Consensus::new(context, instance, &setups, &deadline, finish_costs);
            match saved {
                Some((history, state)) => run.restore(history, state),
                None => run.adopt_given_start(),
            }
            run
        })
    }
}

/// How accurately the nodes solve their local problems. With a fixed ρ, every solve is exact.
fn local_effort(Context { a, settings, .. }: Context) -> Effort {
    let accuracy = settings.stop_at_error.unwrap_or(settings.tol);
    let is_automatic = settings.rho == Choice::Auto;
    let has_finish = settings.finish != Finish::Off;
    Effort {
        solver: settings.local_solver,
        tolerance: (LOCAL_TOLERANCE_SHARE * accuracy)
            .clamp(MIN_LOCAL_TOLERANCE, MAX_LOCAL_TOLERANCE),
        // The steps before the first check only give the finish a start.
        inexact_solves: if is_automatic && has_finish { MIN_CHECK_INTERVAL } else { 0 },
        // By columns, inexact solves make the iteration unstable.
        stays_inexact: is_automatic && a.tiling.partition == Partition::Row,
    }
}
