//! An attempt at the exact finish, in the middle of a check.

use super::consensus::{Check, Consensus};
use crate::error::Result;
use crate::solver::active_set::{ActiveSet, MAX_ROUNDS, Verdict};
use crate::solver::context::Request;
use crate::solver::outcome::{Progress, Status};

/// The ranks look at the clock and signals after this many rounds. Most attempts end sooner.
const REQUEST_INTERVAL: usize = 12;
/// After a failure, the method spends this many times the attempt's messages before the next one,
/// and makes the run at least this many times as long.
const PATIENCE: usize = 8;
const LEAST_GROWTH: usize = 4;

/// The attempts go in step, so that they share each pass over A.
pub fn finish_together(waiting: Vec<(&mut Consensus, Check)>) -> Result<()> {
    let mut open = Vec::new();
    for (run, check) in waiting {
        let solver =
            ActiveSet::new(run.instance, run.context.settings.tol, Some(&check.candidate.pair.x));
        open.push((solver, run, check));
    }
    for round in 1..=MAX_ROUNDS {
        let verdicts =
            ActiveSet::round(&mut Vec::from_iter(open.iter_mut().map(|(solver, ..)| solver)));
        let looks = open.first().filter(|_| round.is_multiple_of(REQUEST_INTERVAL));
        let request = looks.map_or(Request::Continue, |(_, run, _)| run.context.agreed_request());
        for ((solver, run, mut check), verdict) in
            std::mem::take(&mut open).into_iter().zip(verdicts)
        {
            let Verdict::Open(figures) = verdict else {
                run.end_attempt(check, solver, verdict, round);
                continue;
            };
            if run.context.settings.stop_at_error.is_none() {
                run.record(Progress { round, figures: Some(figures), ..Progress::default() });
            }
            if request != Request::Continue {
                run.save_if_due(request, check.before)?;
                check.request = request;
            }
            if request.status().is_some() || round == MAX_ROUNDS {
                run.end_attempt(check, solver, Verdict::Stuck, round);
            } else {
                open.push((solver, run, check));
            }
        }
    }
    Ok(())
}

impl Consensus<'_> {
    fn end_attempt(&mut self, check: Check, mut solver: ActiveSet, verdict: Verdict, round: usize) {
        let (network, settings) = (self.instance.a.network, self.context.settings);
        let (status, best) = match verdict {
            Verdict::Optimal(best) => (Status::Optimal, best),
            Verdict::Infeasible(best) => (Status::Infeasible, best),
            _ => {
                let best = solver.best();
                self.history.offer(self.tuning.score(&best.certificate), best);
                let rounds = network.sent().global_rounds - check.before.traffic.global_rounds;
                let messages = rounds as usize * (network.graph.nodes() - 1);
                let steps = messages / (2 * network.graph.edge_count()).max(1);
                self.next_finish =
                    Some((self.step + PATIENCE * steps).max(LEAST_GROWTH * self.step));
                log::info!("step {}: the finish found no proof in {round} rounds", self.step);
                return self.conclude(check);
            }
        };
        let error = self.instance.error(&best.pair.x);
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
            figures: Some(best.certificate.figures()),
            error,
            ..Progress::default()
        });
        self.history.accept(best);
    }
}
