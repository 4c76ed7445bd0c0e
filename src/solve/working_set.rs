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
        let (status, found, estimate) = match verdict {
            Verdict::Optimal(pair, survey) => (Some(Status::Optimal), Some((pair, survey)), None),
            Verdict::Infeasible(pair, survey) => {
                (Some(Status::Infeasible), Some((pair, survey)), None)
            }
            Verdict::Stuck => (Some(Status::Stalled), None, None),
            Verdict::Open(figures) => (limit, None, Some(figures)),
        };
        let mut progress = Progress { step, figures: estimate, ..Progress::default() };
        let (mut pair, survey) = found.unzip();
        if status.is_some() || settings.stop_at_error.is_some() {
            progress.error =
                error(problem, network, &pair.get_or_insert_with(|| self.finish.estimate()).x);
        }
        let reached = settings
            .stop_at_error
            .zip(progress.error)
            .is_some_and(|(target, error)| error <= target);
        let end = reached.then_some(Status::ReferenceReached).or(status).zip(pair).map(
            |(status, pair)| {
                let survey = survey.unwrap_or_else(|| Survey::take(problem, network, &pair));
                progress.figures = Some(survey.figures());
                (status, pair, survey)
            },
        );
        self.context.record(&mut self.history, progress);
        end.map(|(status, pair, survey)| Ending {
            status,
            steps: step,
            pair,
            survey,
            history: std::mem::take(&mut self.history),
        })
    }
}
