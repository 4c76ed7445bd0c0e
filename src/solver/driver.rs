//! A solve from end to end: choose the method, prepare the data, run it, and state the result.

use std::time::Instant;

use super::advice::suggest_sigma;
use super::auto::solve_afresh;
use super::conclusion::{conclude, state_dual, working_settings};
use super::context::{Context, Observer};
use super::cost::Costs;
use super::decentralised::Decentralised;
use super::global::Global;
use super::history::Ending;
use super::method::{Method, Outline};
use super::outcome::{Answer, Cost, Outcome, Status, Summary};
use super::settings::{Algorithm, Settings, check_fit};
use crate::error::{Result, refuse};
use crate::network::{Network, Route};
use crate::operator::Block;
use crate::problem::{Distributed, HostedProblem, Instance, Prepared};

fn choose(algorithm: Algorithm) -> &'static dyn Method {
    if algorithm.is_decentralised() { &Decentralised } else { &Global }
}

/// The network that a method needs.
pub fn route(algorithm: Algorithm) -> Route {
    choose(algorithm).route()
}

/// Refuses settings that are out of range, or do not suit each other or the problem.
pub fn check(outline: Outline, settings: &Settings) -> Result<()> {
    settings.validate()?;
    check_fit(outline.fit)?;
    if settings.stop_at_error.is_some() && !outline.has_reference {
        refuse!(Setting: "`stop_at_error` needs the known answer, x_ref; add it, or stop by `tol`");
    }
    choose(settings.algorithm).check(outline, settings)
}

/// Collective.
pub fn solve(
    problem: &HostedProblem,
    network: &Network,
    settings: &Settings,
    observer: &Observer,
) -> Result<Outcome> {
    let (start, method) = (Instant::now(), choose(settings.algorithm));
    let outline = Outline::of(problem);
    check(outline, settings)?;
    let preparation = method.preparation(outline, settings);
    let mut prepared = Prepared::new(problem, network, preparation, Some(settings.disclosure()));
    prepared.check_adjoint(settings.tol)?;
    let working = &working_settings(&prepared, settings);
    let context = Context { a: &prepared.a, settings: working, observer, start };
    let mut endings = method.run(context, &Vec::from_iter(prepared.instances()))?;
    endings.iter_mut().for_each(|ending| state_dual(ending, &prepared.a));

    let was_rescaled = prepared.a.is_rescaled();
    prepared.restore_rows();
    let context = Context { a: &prepared.a, settings: working, observer, start };
    let mut summaries = Vec::new();
    for (ending, instance) in endings.iter_mut().zip(prepared.instances()) {
        if was_rescaled {
            reconsider(ending, context, instance);
        }
        conclude(ending, context, instance, settings.tol);
        let suggested_sigma = suggest_sigma(ending, context, instance);
        summaries.push(Summary { suggested_sigma, ..ending.summary(instance) });
    }
    let cost = cost(&[&prepared.a], start);
    network.world.agree(prepared.a.failure().cloned().map_or(Ok(()), Err))?;
    let answer =
        |(summary, Ending { best, history, .. })| Answer { summary, pair: best.pair, history };
    Ok(Outcome { answers: summaries.into_iter().zip(endings).map(answer).collect(), cost })
}

/// An infeasible ending has the least residual of the rescaled rows. This seeks that of the rows
/// as the user weighted them, by which the conflict may even be within the tolerance.
fn reconsider(ending: &mut Ending, context: Context, instance: Instance) {
    // The first-order method has looked at the user's rows already.
    if ending.status != Status::Infeasible || ending.best.by == Algorithm::FirstOrder {
        return;
    }
    let (status, mut solver) = solve_afresh(context, instance, Costs::measure(context.a));
    match status {
        Status::Optimal => {
            ending.status = Status::Optimal;
            ending.best = solver.answer();
            state_dual(ending, instance.a);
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

/// Of the work on these views of one A.
pub(super) fn cost(views: &[&Distributed], start: Instant) -> Cost {
    let (solve_seconds, network) = (start.elapsed().as_secs_f64(), views[0].network);
    let traffic = network.traffic();
    let [stored, read, multiplied] = network.unmetered(|| {
        network.sums(|index| {
            let blocks = || views.iter().map(|a| &a.tiles[index].block);
            let read = blocks().map(|block| block.entries_read() as f64).sum();
            let multiplied = blocks().map(|block| block.product_multiply_adds() as f64).sum();
            [views[0].tiles[index].block.stored() as f64, read, multiplied]
        })
    });
    let busiest = |count: fn(&Block) -> u64| {
        let each = |index: usize| views.iter().map(|a| count(&a.tiles[index].block)).sum();
        network.unmetered(|| {
            network.all_reduce(each, |most: &mut u64, other| *most = other.max(*most))
        })
    };
    Cost {
        traffic,
        passes: read / stored.max(1.0),
        products: busiest(|block| block.products()),
        flops: 2 * multiplied as u64,
        busiest_flops: busiest(|block| block.flops()),
        solve_seconds,
    }
}
