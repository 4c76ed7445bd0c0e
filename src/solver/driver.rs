//! A solve from end to end: choose the method, prepare the data, run it, and state the result.

use std::time::Instant;

use super::advice::suggest_sigma;
use super::analysis::PrimalDual;
use super::auto::solve_afresh;
use super::conclusion::{conclude, finalize_dual, working_settings};
use super::context::{Context, Observer};
use super::cost::Costs;
use super::decentralised::Decentralised;
use super::global::Global;
use super::history::Ending;
use super::method::{Method, Outline};
use super::outcome::{Answer, Cost, Outcome, Status, Summary};
use super::settings::{Algorithm, Choice, Finish, Settings, check_fit};
use crate::certificate::ridge_z;
use crate::error::{Result, refuse};
use crate::network::{Network, Route};
use crate::operator::Block;
use crate::problem::{Distributed, HostedProblem, Instance, Preparation, Prepared};

fn choose(algorithm: Algorithm) -> &'static dyn Method {
    if algorithm.is_decentralised() { &Decentralised } else { &Global }
}

/// True if the settings ask for D-ADMM, but the solve on this many nodes is its finish alone. That is the
/// default for a lone node, which has nobody to agree with.
pub fn skips_steps(settings: &Settings, nodes: usize) -> bool {
    let is_default = settings.algorithm == Algorithm::DAdmm
        && settings.rho == Choice::Auto
        && settings.finish == Finish::On;
    is_default && nodes == 1
}

/// The method that solves this problem.
fn choose_for(problem: &HostedProblem, settings: &Settings) -> &'static dyn Method {
    if problem.analysis.is_some() {
        &PrimalDual
    } else if skips_steps(settings, problem.tiling.nodes()) {
        &Global
    } else {
        choose(settings.algorithm)
    }
}

/// The route that this algorithm's messages must take.
pub fn route(algorithm: Algorithm) -> Route {
    choose(algorithm).route()
}

/// What a solve with these settings does about the sizes of the rows.
pub fn preparation(problem: &HostedProblem, settings: &Settings) -> Preparation {
    choose_for(problem, settings).preparation(Outline::of(problem), settings)
}

/// Refuses settings that are out of range, or do not suit each other or the problem.
pub fn check(outline: Outline, settings: &Settings) -> Result<()> {
    settings.validate()?;
    check_fit(outline.fit)?;
    if settings.stop_at_error.is_some() && !outline.has_reference {
        refuse!(Setting: "`stop_at_error` needs the known answer, x_ref; add it, or stop by `tol`");
    }
    let method = if outline.has_analysis_form { &PrimalDual } else { choose(settings.algorithm) };
    method.check(outline, settings)
}

/// Solves the problem for each of its right-hand sides. Collective.
pub fn solve(
    problem: &HostedProblem,
    network: &Network,
    settings: &Settings,
    observer: &Observer,
) -> Result<Outcome> {
    let start = Instant::now();
    let outline = Outline::of(problem);
    check(outline, settings)?;
    let method = choose_for(problem, settings);
    let preparation = preparation(problem, settings);
    let mut prepared = Prepared::new(problem, network, preparation, Some(settings.disclosure()));
    prepared.check_adjoint(settings.tol)?;
    let working = &working_settings(&prepared, settings);

    let context = Context { a: &prepared.a, settings: working, observer, start };
    let mut endings = method.run(context, &Vec::from_iter(prepared.instances()))?;
    for ending in &mut endings {
        finalize_dual(ending, &prepared.a);
    }

    // From here on, the rows are in the user's own scale.
    let was_rescaled = prepared.a.is_rescaled();
    prepared.restore_rows();
    let context = Context { a: &prepared.a, settings: working, observer, start };
    let mut answers = Vec::new();
    for (mut ending, instance) in endings.into_iter().zip(prepared.instances()) {
        if was_rescaled {
            reconsider_infeasibility(&mut ending, context, instance);
        }
        conclude(&mut ending, context, instance, settings.tol);
        if instance.penalty.ridge().is_some() && instance.analysis.is_none() {
            ending.best.pair.z = ridge_z(instance, &ending.best.pair.y);
        }
        let suggested_sigma = suggest_sigma(&ending, context, instance);
        let summary = Summary { suggested_sigma, ..ending.summary(instance) };
        answers.push(Answer { summary, pair: ending.best.pair, history: ending.history });
    }
    let cost = cost(&[&prepared.a], start);
    agree_on_failure(&[&prepared.a])?;
    Ok(Outcome { answers, cost })
}

/// An infeasible ending has the least residual of the rescaled rows. This seeks the least residual
/// of the rows as the user weighted them, which may even be within the tolerance. Collective.
fn reconsider_infeasibility(ending: &mut Ending, context: Context, instance: Instance) {
    // The first-order method has looked at the user's rows already.
    if ending.status != Status::Infeasible || ending.best.by == Algorithm::FirstOrder {
        return;
    }
    let (status, mut solver) = solve_afresh(context, instance, Costs::measure(context.a));
    match status {
        Status::Optimal => {
            ending.status = Status::Optimal;
            ending.best = solver.answer();
            finalize_dual(ending, instance.a);
        }
        Status::Infeasible => {
            let found = solver.answer();
            if found.certificate.figures().residual < ending.best.certificate.figures().residual {
                ending.best = found;
            }
        }
        _ => {}
    }
}

/// Returns an error on every rank if a product with any of these views of A has failed on any rank.
/// Collective.
pub(super) fn agree_on_failure(views: &[&Distributed]) -> Result<()> {
    let failure = views.iter().find_map(|a| a.failure()).cloned();
    views[0].network.world.agree(failure.map_or(Ok(()), Err))
}

/// The cost of all the work since `start`, which has gone through these views of one A. Collective,
/// and not counted as traffic.
pub(super) fn cost(views: &[&Distributed], start: Instant) -> Cost {
    let solve_seconds = start.elapsed().as_secs_f64();
    let network = views[0].network;
    let traffic = network.traffic();
    let entries_at_node = |index: usize| {
        let stored = views[0].tiles[index].block.stored();
        let read = count_at_node(views, index, |block| block.entries_read());
        let multiplied = count_at_node(views, index, |block| block.product_multiply_adds());
        [stored as f64, read as f64, multiplied as f64]
    };
    let [stored, read, multiplied] = network.unmetered(|| network.sums(entries_at_node));
    Cost {
        traffic,
        passes: read / stored.max(1.0),
        products: most_at_any_node(views, |block| block.products()),
        flops: 2 * multiplied as u64,
        busiest_flops: most_at_any_node(views, |block| block.flops()),
        solve_seconds,
    }
}

/// Sums a count over the views of a hosted node's block.
fn count_at_node(views: &[&Distributed], index: usize, count: fn(&Block) -> u64) -> u64 {
    views.iter().map(|a| count(&a.tiles[index].block)).sum()
}

/// The largest [`count_at_node`] of any node. Collective, and not counted as traffic.
fn most_at_any_node(views: &[&Distributed], count: fn(&Block) -> u64) -> u64 {
    let network = views[0].network;
    let at_node = |index| count_at_node(views, index, count);
    let keep_larger = |most: &mut u64, other: u64| *most = other.max(*most);
    network.unmetered(|| network.all_reduce(at_node, keep_larger))
}
