//! A solve from end to end: prepare the data, run the method, and state the result.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::consensus::Consensus;
use super::ledger::{Ending, error};
use super::scales::Scales;
use super::settings::{Choice, Switch};
use super::{Outcome, Progress, Settings, Status, Work, working_set};
use crate::algorithm::Algorithm;
use crate::certify::{Finish, Pair, Survey, Verdict};
use crate::network::Network;
use crate::problem::{Partition, Problem};

/// The caller's view of a run, and its say in it.
#[derive(Default)]
pub struct Observer<'a> {
    /// Sees each entry of the history as it is made.
    pub watch: Option<&'a dyn Fn(&Progress)>,
    /// Raised on any rank, it ends the run early.
    pub interrupt: Option<&'a AtomicBool>,
}

/// What every part of a run needs.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub problem: &'a Problem,
    pub network: &'a Network<'a>,
    pub settings: &'a Settings,
    pub observer: &'a Observer<'a>,
    start: Instant,
}

impl Context<'_> {
    /// This rank's reason to stop early: 0 for none. The ranks must agree on the largest.
    pub fn alarm(&self) -> f64 {
        let interrupted = self.observer.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let late = self
            .settings
            .time_limit
            .is_some_and(|limit| self.start.elapsed().as_secs_f64() >= limit);
        if interrupted { 2.0 } else { f64::from(late) }
    }

    /// The limit that the run has met, given the agreed alarm.
    pub fn limit(&self, alarm: f64, steps: usize) -> Option<Status> {
        let exhausted = (steps >= self.settings.max_steps).then_some(Status::StepLimit);
        [exhausted, Some(Status::TimeLimit), Some(Status::Interrupted)][alarm as usize]
    }

    pub fn record(&self, history: &mut Vec<Progress>, progress: Progress) {
        self.observer.watch.inspect(|watch| watch(&progress));
        history.push(progress);
    }
}

/// Solves the problem. Blocks that it shares with a clone are copied only if its rows need rescaling. Collective.
pub fn solve(
    mut problem: Problem,
    network: &Network,
    settings: &Settings,
    observer: &Observer,
) -> Outcome {
    let start = Instant::now();
    let by_rows = problem.tiling.partition == Partition::Row;
    let working_set = settings.algorithm == Algorithm::WorkingSet;
    // By columns, the scale of the rows is part of what a given ρ means.
    let may_rescale =
        working_set || settings.rho == Choice::Auto || (by_rows && settings.finish == Switch::On);
    let needs_scales = may_rescale || (!by_rows && settings.delta == Choice::Auto);
    let scales = needs_scales.then(|| Scales::prepare(&mut problem, network, may_rescale));

    let context = Context { problem: &problem, network, settings, observer, start };
    let Ending { status, steps, mut pair, mut survey, history } =
        if working_set { working_set::run(context) } else { Consensus::new(context, scales).run() };
    let factor = survey.dual_scale();
    for (i, y) in pair.y.iter_mut().enumerate() {
        *y *= factor * problem.row_factors.as_ref().map_or(1.0, |factors| factors[i]);
    }
    if status == Status::Infeasible && problem.row_factors.is_some() {
        problem.restore_rows();
        (pair, survey) =
            least_residual(&problem, network, settings.tol, survey).unwrap_or((pair, survey));
    }
    let seconds = start.elapsed().as_secs_f64();
    let error = error(&problem, network, &pair.x);
    Outcome {
        status,
        steps,
        pair,
        figures: survey.figures(),
        error,
        history,
        traffic: network.traffic(),
        work: work(&problem, network),
        seconds,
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

/// The least residual of the rows as the user weighted them, if it is below that of `found`.
fn least_residual(
    problem: &Problem,
    network: &Network,
    tol: f64,
    found: Survey,
) -> Option<(Pair, Survey)> {
    let mut finish = Finish::new(problem, network, tol, None);
    match (0..100).map(|_| finish.round()).find(|verdict| !matches!(verdict, Verdict::Open))? {
        Verdict::Infeasible(mut pair, survey)
            if survey.figures().residual < found.figures().residual =>
        {
            crate::linalg::vector::scale(survey.dual_scale(), &mut pair.y);
            Some((pair, survey))
        }
        _ => None,
    }
}
