//! A solve from end to end: prepare the data, run the method, and state the result.

use std::time::Instant;

use super::context::{Context, Observer};
use super::ledger::{Ending, error};
use super::scales::Scales;
use super::settings::{Choice, Switch};
use super::{Outcome, Settings, Status, Work, consensus, working_set};
use crate::algorithm::Algorithm;
use crate::certify::{Finish, Verdict, scale_free_columns};
use crate::error::Result;
use crate::network::Network;
use crate::problem::{Partition, Problem};

/// Right-hand sides are solved this many at a time, which bounds the memory that they take.
pub const GROUP: usize = 32;

/// [`solve_all`] for one right-hand side, unobserved.
pub fn solve(problem: Problem, network: &Network, settings: &Settings) -> Outcome {
    solve_all(vec![problem], network, settings, &Observer::default())
        .expect("only a checkpoint can fail")
        .remove(0)
}

/// Solves problems that differ only in b. Blocks that they share with other clones are copied if
/// their rows need rescaling. Collective.
pub fn solve_all(
    mut problems: Vec<Problem>,
    network: &Network,
    settings: &Settings,
    observer: &Observer,
) -> Result<Vec<Outcome>> {
    let start = Instant::now();
    scale_free_columns(&mut problems, network);
    let by_rows = problems[0].tiling.partition == Partition::Row;
    let (is_working_set, noisy) =
        (settings.algorithm == Algorithm::WorkingSet, problems[0].form.sigma > 0.0);
    // The scale of the rows is part of what σ means and, by columns, of what a given ρ means.
    let may_rescale = !noisy
        && (is_working_set
            || settings.rho == Choice::Auto
            || (by_rows && settings.finish == Switch::On));
    let automatic = !is_working_set
        && (noisy || settings.rho == Choice::Auto || (!by_rows && settings.delta == Choice::Auto));
    let scales = if may_rescale || automatic {
        Scales::prepare(&mut problems, network, may_rescale)
    } else {
        Vec::new()
    };

    let contexts: Vec<_> = (problems.iter().enumerate())
        .map(|(k, problem)| Context {
            problem,
            network,
            settings,
            observer,
            start,
            scales: scales.get(k).copied(),
        })
        .collect();
    let mut endings = match is_working_set {
        true => contexts.chunks(GROUP).flat_map(working_set::run).collect(),
        false => consensus::run(&contexts, GROUP)?,
    };
    for (ending, problem) in endings.iter_mut().zip(&problems) {
        let factor =
            if ending.status == Status::Infeasible { 1.0 } else { ending.survey.dual_scale() };
        for (i, y) in ending.pair.y.iter_mut().enumerate() {
            *y *= factor * problem.row_factors.as_ref().map_or(1.0, |factors| factors[i]);
        }
    }
    if problems[0].row_factors.is_some()
        && endings.iter().any(|ending| ending.status == Status::Infeasible)
    {
        Problem::restore_rows(&mut problems);
        endings
            .iter_mut()
            .zip(&problems)
            .for_each(|(ending, problem)| reconsider(ending, problem, network, settings.tol));
    }

    let (seconds, traffic, work) =
        (start.elapsed().as_secs_f64(), network.traffic(), work(&problems[0], network));
    let outcomes = endings.into_iter().zip(&problems).map(
        |(Ending { status, steps, pair, survey, history }, problem)| {
            let error = error(problem, network, &pair.x);
            Outcome {
                status,
                steps,
                pair,
                figures: survey.figures(),
                error,
                history,
                traffic,
                work,
                seconds,
            }
        },
    );
    Ok(outcomes.collect())
}

/// An infeasible ending has the least residual of the rescaled rows. This seeks that of the rows
/// as the user weighted them, by which the conflict may even be within the tolerance.
fn reconsider(ending: &mut Ending, problem: &Problem, network: &Network, tol: f64) {
    if ending.status != Status::Infeasible {
        return;
    }
    let mut finish = Finish::new(problem, network, tol, None);
    let mut verdicts = (0..Finish::MAX_ROUNDS).flat_map(|_| Finish::round(&mut [&mut finish]));
    match verdicts.find(|verdict| !matches!(verdict, Verdict::Open(_))) {
        Some(Verdict::Optimal(mut pair, survey)) => {
            crate::linalg::vector::scale(survey.dual_scale(), &mut pair.y);
            (ending.status, ending.pair, ending.survey) = (Status::Optimal, pair, survey);
        }
        Some(Verdict::Infeasible(pair, survey))
            if survey.figures().residual < ending.survey.figures().residual =>
        {
            (ending.pair, ending.survey) = (pair, survey);
        }
        _ => {}
    }
}

fn work(problem: &Problem, network: &Network) -> Work {
    let [stored, read, multiplied] = network.unmetered(|| {
        network.sums(|index| {
            let block = &problem.tiles[index].block;
            [block.stored() as f64, block.work()[0] as f64, block.work()[1] as f64]
        })
    });
    Work { passes: read / stored.max(1.0), flops: 2 * multiplied as u64 }
}
