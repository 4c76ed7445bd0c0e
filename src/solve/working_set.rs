//! `--algorithm working-set`: the exact finish from a cold start, with a step for each round.

use super::Status;
use super::driver::Context;
use super::ledger::{Ending, Ledger, error};
use super::outcome::Progress;
use crate::certify::{Finish, Survey, Verdict};
use crate::network::Combine;

pub fn run(context: Context) -> Ending {
    let Context { problem, network, settings, .. } = context;
    let mut finish = Finish::new(problem, network, settings.tol, None);
    let mut ledger = Ledger::default();
    for step in 1.. {
        let (status, pair, survey) = match finish.round() {
            Verdict::Optimal(pair, survey) => (Some(Status::Optimal), pair, survey),
            Verdict::Infeasible(pair, survey) => (Some(Status::Infeasible), pair, survey),
            verdict => {
                let alarm =
                    network.all_reduce(Combine::Sum { maxima: 1 }, |_| vec![context.alarm()])[0];
                let status = if matches!(verdict, Verdict::Stuck) {
                    Some(Status::StepLimit)
                } else {
                    context.limit(alarm, step)
                };
                let pair = finish.estimate();
                // Only the last look pays for a pass over A.
                let survey = if status.is_some() {
                    Survey::take(problem, network, &pair)
                } else {
                    finish.glance(&pair)
                };
                (status, pair, survey)
            }
        };
        let error = error(problem, network, &pair.x);
        context.record(
            &mut ledger.history,
            Progress { step, rho: None, figures: Some(survey.figures()), error },
        );
        let status = match (settings.stop_at_error.zip(error), status) {
            (Some((target, error)), _) if error <= target => Some(Status::ReferenceReached),
            _ => status,
        };
        if let Some(status) = status {
            let survey = if status == Status::ReferenceReached {
                Survey::take(problem, network, &pair)
            } else {
                survey
            };
            ledger.accept(pair, survey);
            return ledger.close(status, step);
        }
    }
    unreachable!("the step limit ends the loop")
}
