//! `working-set`: the active-set method from a cold start, with a step for each round.

use super::rounds::{ActiveSet, Verdict};
use crate::error::{Result, refuse};
use crate::network::Route;
use crate::problem::{Instance, Preparation};
use crate::solver::context::Context;
use crate::solver::history::{Candidate, Ending, History};
use crate::solver::method::{GROUP, Method, Outline};
use crate::solver::outcome::{Progress, Status};
use crate::solver::settings::{Finish, Settings};

pub struct WorkingSet;

impl Method for WorkingSet {
    fn check(&self, outline: Outline, settings: &Settings) -> Result<()> {
        let name = settings.algorithm;
        if settings.finish == Finish::Off {
            refuse!(Setting: "{name} is the finish alone, so it cannot take `finish` off; use d-admm");
        } else if outline.has_checkpoints {
            refuse!(Setting: "{name} cannot resume from a checkpoint; leave out `checkpoint`, or use d-admm");
        }
        Ok(())
    }

    fn route(&self) -> Route {
        Route::Collectives
    }

    fn preparation(&self, outline: Outline, _: &Settings) -> Preparation {
        if outline.fit.ignores_row_scale() { Preparation::Equilibrate } else { Preparation::None }
    }

    fn run(&self, context: Context, instances: &[Instance]) -> Result<Vec<Ending>> {
        Ok(instances.chunks(GROUP).flat_map(|group| run_together(context, group)).collect())
    }
}

struct Run<'a> {
    instance: Instance<'a>,
    solver: ActiveSet<'a>,
    history: History,
    end: Option<(Status, usize)>,
}

/// The runs go in step, so that they share each pass over A.
fn run_together(context: Context, instances: &[Instance]) -> Vec<Ending> {
    let start = |&instance| Run {
        instance,
        solver: ActiveSet::new(instance, context.settings.tol, None),
        history: History::default(),
        end: None,
    };
    let mut runs: Vec<_> = instances.iter().map(start).collect();
    for step in 1.. {
        let mut open: Vec<_> = runs.iter_mut().filter(|run| run.end.is_none()).collect();
        if open.is_empty() {
            break;
        }
        let verdicts =
            ActiveSet::round(&mut Vec::from_iter(open.iter_mut().map(|run| &mut run.solver)));
        let limit = context.limit(context.agreed_request(), step);
        for (run, verdict) in open.into_iter().zip(verdicts) {
            run.end = run.judge(context, step, verdict, limit).map(|status| (status, step));
        }
    }
    let close = |run: Run| run.end.map(|(status, steps)| run.history.close(status, steps));
    runs.into_iter().filter_map(close).collect()
}

impl Run<'_> {
    fn judge(
        &mut self,
        context: Context,
        step: usize,
        verdict: Verdict,
        limit: Option<Status>,
    ) -> Option<Status> {
        let mut progress = Progress { step, ..Progress::default() };
        let mut end = match verdict {
            Verdict::Optimal(best) => Some((Status::Optimal, best)),
            Verdict::Infeasible(best) => Some((Status::Infeasible, best)),
            Verdict::Stuck => Some((Status::Stalled, self.solver.best())),
            Verdict::Open(figures) => {
                progress.figures = Some(figures);
                limit.map(|status| (status, self.solver.best()))
            }
        };
        if let Some(target) = context.settings.stop_at_error {
            let pair =
                end.as_ref().map_or_else(|| self.solver.estimate(), |(_, best)| best.pair.clone());
            progress.error = self.instance.error(&pair.x);
            if progress.error.is_some_and(|error| error <= target) {
                end = Some((Status::ReferenceReached, Candidate::measure(self.instance, pair)));
            }
        }
        if let Some((_, best)) = &end {
            progress.figures = Some(best.certificate.figures());
            progress.error = self.instance.error(&best.pair.x);
        }
        self.history.record(context, self.instance, progress);
        let (status, best) = end?;
        self.history.accept(best);
        Some(status)
    }
}
