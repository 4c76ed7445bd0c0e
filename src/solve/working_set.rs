//! `--algorithm working-set`: the exact finish from a cold start, with a step for each round.

use super::context::Context;
use super::ledger::{Ending, error};
use super::{Progress, Status};
use crate::certify::{Finish, Survey, Verdict};

struct Run<'a> {
    context: Context<'a>,
    finish: Finish<'a>,
    history: Vec<Progress>,
    ending: Option<Ending>,
}

/// The runs go in step, so that they share each pass over A.
pub fn run(contexts: &[Context]) -> Vec<Ending> {
    let start = |&context| {
        let Context { problem, network, settings, .. } = context;
        Run {
            context,
            finish: Finish::new(problem, network, settings.tol, None),
            history: Vec::new(),
            ending: None,
        }
    };
    let mut runs: Vec<_> = contexts.iter().map(start).collect();
    for step in 1.. {
        let mut open: Vec<_> = runs.iter_mut().filter(|run| run.ending.is_none()).collect();
        if open.is_empty() {
            break;
        }
        let verdicts =
            Finish::round(&mut open.iter_mut().map(|run| &mut run.finish).collect::<Vec<_>>());
        let limit = contexts[0].limit(contexts[0].agreed_alarm(), step);
        open.into_iter()
            .zip(verdicts)
            .for_each(|(run, verdict)| run.ending = run.judge(step, verdict, limit));
    }
    runs.into_iter().filter_map(|run| run.ending).collect()
}

impl Run<'_> {
    fn judge(&mut self, step: usize, verdict: Verdict, limit: Option<Status>) -> Option<Ending> {
        let Context { problem, network, settings, .. } = self.context;
        let mut progress = Progress { step, ..Progress::default() };
        let mut end = match verdict {
            Verdict::Optimal(pair, survey) => Some((Status::Optimal, (pair, survey))),
            Verdict::Infeasible(pair, survey) => Some((Status::Infeasible, (pair, survey))),
            Verdict::Stuck => Some((Status::Stalled, self.finish.best())),
            Verdict::Open(figures) => {
                progress.figures = Some(figures);
                limit.map(|status| (status, self.finish.best()))
            }
        };
        if let Some(target) = settings.stop_at_error {
            let pair =
                end.as_ref().map_or_else(|| self.finish.estimate(), |(_, (pair, _))| pair.clone());
            progress.error = error(problem, network, &pair.x);
            if progress.error.is_some_and(|error| error <= target) {
                let survey = Survey::take(problem, network, &pair);
                end = Some((Status::ReferenceReached, (pair, survey)));
            }
        }
        if let Some((_, (pair, survey))) = &end {
            (progress.figures, progress.error) =
                (Some(survey.figures()), error(problem, network, &pair.x));
        }
        self.context.record(&mut self.history, progress);
        let (status, (pair, survey)) = end?;
        Some(Ending {
            status,
            steps: step,
            pair,
            survey,
            history: std::mem::take(&mut self.history),
        })
    }
}
