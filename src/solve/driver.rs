//! The loop that steps a decentralised method and decides when to stop.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::{Outcome, Progress, Settings, Status, reference};
use crate::algorithm::Node;
use crate::certify::{Pair, Survey};
use crate::linalg::vector::scale;
use crate::local::{ColumnForm, Effort, LocalProblem, RowForm};
use crate::network::{Combine, Exchange, Network};
use crate::problem::{Partition, Problem};

/// Solves the problem. `watch` sees each entry of the history as it is made, and `interrupt` asks
/// for an early end. Collective.
pub fn solve(
    problem: &Problem,
    network: &Network,
    settings: &Settings,
    interrupt: &AtomicBool,
    watch: &mut dyn FnMut(&Progress),
) -> Outcome {
    let start = Instant::now();
    let mut exchange = Exchange::new(network, problem.tiling.shared_length());
    let mut nodes = nodes(problem, settings);
    let mut method = settings.algorithm.start(&exchange, &mut nodes);
    let mut history = Vec::new();
    let mut best: Option<(f64, Pair, Survey)> = None;
    let mut next_check = 5;
    let mut step = 0;
    let status = loop {
        step += 1;
        method.step(&mut exchange, &mut nodes, settings.rho);
        let mut verdict = None;
        if let Some(target) = settings.stop_at_error {
            let private = private(problem, &nodes);
            let error =
                reference::error(problem, network, |index| match problem.tiling.partition {
                    Partition::Row => exchange.view(index).own,
                    Partition::Column => &private[problem.tiles[index].columns.clone()],
                });
            history.push(Progress { step, rho: settings.rho, figures: None, error });
            watch(&history[history.len() - 1]);
            let error = error.expect("the caller checks for a reference");
            verdict = if error <= target {
                Some(Status::ReferenceReached)
            } else {
                (!error.is_finite()).then_some(Status::Diverged)
            };
        }
        if step < next_check && step < settings.max_steps && verdict.is_none() {
            continue;
        }
        next_check = step + (step / 8).clamp(5, 20);
        let late = settings.time_limit.is_some_and(|limit| start.elapsed().as_secs_f64() >= limit);
        let flags = [interrupt.load(Ordering::Relaxed), late].map(f64::from);
        let agree = || network.sums(|_| flags);
        let [interrupted, late] =
            if settings.stop_at_error.is_some() { network.unmetered(agree) } else { agree() };
        let limit = [
            (interrupted > 0.0, Status::Interrupted),
            (late > 0.0, Status::TimeLimit),
            (step >= settings.max_steps, Status::StepLimit),
        ];
        let limit = limit.into_iter().find_map(|(hit, status)| hit.then_some(status));
        if settings.stop_at_error.is_some() && verdict.or(limit).is_none() {
            continue;
        }
        let mut mean = network.all_reduce(Combine::SUM, |index| exchange.view(index).own.to_vec());
        scale((network.graph.nodes() as f64).recip(), &mut mean);
        let pair = match problem.tiling.partition {
            Partition::Row => Pair { x: mean, y: private(problem, &nodes) },
            Partition::Column => Pair { x: private(problem, &nodes), y: mean },
        };
        let survey = Survey::take(problem, network, &pair);
        let mut distance = survey.figures().distance();
        if settings.stop_at_error.is_none() {
            let error = reference::error(problem, network, |index| {
                &pair.x[problem.tiles[index].columns.clone()]
            });
            history.push(Progress {
                step,
                rho: settings.rho,
                figures: Some(survey.figures()),
                error,
            });
            watch(&history[history.len() - 1]);
            if distance <= settings.tol {
                verdict = Some(Status::Optimal);
            } else if !distance.is_finite() {
                verdict = Some(Status::Diverged);
            } else if problem.tiling.partition == Partition::Column {
                distance = distance.min(survey.regularized_distance(settings.delta));
                verdict = (distance <= settings.tol).then_some(Status::RegularizedOptimal);
            }
        }
        if best.as_ref().is_none_or(|(least, ..)| distance <= *least) {
            best = Some((distance, pair, survey));
        }
        if let Some(status) = verdict.or(limit) {
            break status;
        }
    };
    let (_, mut pair, survey) = best.expect("a run ends at a check");
    scale(survey.dual_scale(), &mut pair.y);
    let seconds = start.elapsed().as_secs_f64();
    let error =
        reference::error(problem, network, |index| &pair.x[problem.tiles[index].columns.clone()]);
    Outcome {
        status,
        steps: step,
        pair,
        figures: survey.figures(),
        error,
        history,
        traffic: network.traffic(),
        seconds,
    }
}

fn nodes<'a>(problem: &'a Problem, settings: &Settings) -> Vec<Node<'a>> {
    let finest = settings.stop_at_error.unwrap_or(settings.tol);
    let effort =
        Effort { solver: settings.local_solver, tolerance: (1e-4 * finest).clamp(1e-14, 1e-7) };
    let count = problem.tiling.nodes;
    let nodes = problem.tiles.iter().map(|tile| {
        let b = &problem.b[tile.rows.clone()];
        let local: Box<dyn LocalProblem> = match problem.tiling.partition {
            Partition::Row => Box::new(RowForm::new(&tile.block, b, count, effort)),
            Partition::Column => {
                Box::new(ColumnForm::new(&tile.block, b, count, settings.delta, effort))
            }
        };
        Node::new(local, problem.tiling.shared_length())
    });
    nodes.collect()
}

fn private(problem: &Problem, nodes: &[Node]) -> Vec<f64> {
    let mut private = vec![0.0; problem.spread_length()];
    for (index, node) in nodes.iter().enumerate() {
        node.local.write_private(&mut private[problem.spread_range(index)]);
    }
    private
}
