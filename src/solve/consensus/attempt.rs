//! An attempt at the exact finish, in the middle of a check.

use super::{Check, Consensus};
use crate::certify::{Finish, Verdict};
use crate::error::Result;
use crate::solve::context::{Alarm, Context};
use crate::solve::ledger::error;
use crate::solve::{Progress, Status};

/// The ranks look at the clock and signals after this many rounds. Most attempts end sooner.
const ALARM_INTERVAL: usize = 12;
/// After a failure, the method spends this many times the attempt's messages before the next one.
const PATIENCE: usize = 8;

/// The attempts go in step, so that they share each pass over A.
pub fn finish_together(waiting: Vec<(&mut Consensus, Check)>) -> Result<()> {
    let mut open = Vec::new();
    for (run, check) in waiting {
        let Context { problem, network, settings, .. } = run.context;
        open.push((Finish::new(problem, network, settings.tol, Some(&check.pair.x)), run, check));
    }
    for round in 1..=Finish::MAX_ROUNDS {
        let verdicts =
            Finish::round(&mut open.iter_mut().map(|(finish, ..)| finish).collect::<Vec<_>>());
        let looks = open.first().filter(|_| round.is_multiple_of(ALARM_INTERVAL));
        let alarm = looks.map_or(Alarm::Quiet, |(_, run, _)| run.context.agreed_alarm());
        for ((finish, run, mut check), verdict) in
            std::mem::take(&mut open).into_iter().zip(verdicts)
        {
            let Verdict::Open(figures) = verdict else {
                run.end_attempt(check, finish, verdict, round);
                continue;
            };
            if run.context.settings.stop_at_error.is_none() {
                run.record(Progress { round, figures: Some(figures), ..Progress::default() });
            }
            if alarm > Alarm::Quiet {
                run.save_if_due(alarm, check.before)?;
                check.alarm = alarm;
            }
            if alarm >= Alarm::Late || round == Finish::MAX_ROUNDS {
                run.end_attempt(check, finish, Verdict::Stuck, round);
            } else {
                open.push((finish, run, check));
            }
        }
    }
    Ok(())
}

impl Consensus<'_> {
    fn end_attempt(&mut self, check: Check, mut finish: Finish, verdict: Verdict, round: usize) {
        let Context { problem, network, settings, .. } = self.context;
        let (status, pair, survey) = match verdict {
            Verdict::Optimal(pair, survey) => (Status::Optimal, pair, survey),
            Verdict::Infeasible(pair, survey) => (Status::Infeasible, pair, survey),
            _ => {
                let (pair, survey) = finish.best();
                self.ledger.offer(self.tuning.score(&survey), pair, survey);
                let messages = (network.sent().global_rounds - check.before.0.global_rounds)
                    as usize
                    * (network.graph.nodes() - 1);
                let steps = messages / (2 * network.graph.edge_count()).max(1);
                self.next_finish = Some((self.step + PATIENCE * steps).max(4 * self.step));
                log::info!("step {}: the finish found no proof in {round} rounds", self.step);
                return self.conclude(check);
            }
        };
        let error = error(problem, network, &pair.x);
        self.status =
            Some(match settings.stop_at_error.zip(error).filter(|_| status == Status::Optimal) {
                None => status,
                Some((target, error)) if error <= target => Status::ReferenceReached,
                Some(_) => {
                    // The known answer is another optimum, or not one at all.
                    self.next_finish = None;
                    return self.conclude(check);
                }
            });
        self.record(Progress {
            round,
            figures: Some(survey.figures()),
            error,
            ..Progress::default()
        });
        self.ledger.accept(pair, survey);
    }
}
