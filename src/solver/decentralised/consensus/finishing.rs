//! Handing a run over to the finish, and acting on what the finish finds. All functions are
//! collective.
//!
//! The finish normally ends the run. If the run is to stop near a reference and the finish does not
//! get there, the steps go on.

use super::Consensus;
use crate::solver::auto::Report;
use crate::solver::context::Request;
use crate::solver::decentralised::finish::Finisher;
use crate::solver::history::{Candidate, Termination};
use crate::solver::outcome::{Progress, Status};

impl<'a> Consensus<'a> {
    pub(super) fn start_finish(&mut self, start: Option<Candidate>) {
        let costs = self.finish_costs.expect("a run with a finish knows its costs");
        self.finisher = Some(Finisher::begin(self.instance, self.context.settings, costs, start));
        self.is_finish_due = false;
    }

    /// Stops the finish if it is under way, and keeps the best pair that it has found.
    pub(super) fn abandon_finish(&mut self) {
        if let Some(finisher) = self.finisher.take() {
            self.history.offer(finisher.into_answer());
        }
    }

    /// Does a piece of work on runs that are all in the finish. Returns what the ranks have been
    /// asked to do.
    pub(super) fn advance_finishes(runs: &mut [&mut Self]) -> Request {
        let reports = Finisher::advance_together(&mut Self::finishers(runs));
        for (run, report) in runs.iter_mut().zip(reports) {
            run.act_on(report);
        }
        let must_poll = Finisher::count_piece(&mut Self::finishers(runs));
        if must_poll { runs[0].context.agreed_request() } else { Request::Continue }
    }

    /// The finishes that are under way among these runs.
    fn finishers<'r>(runs: &'r mut [&mut Self]) -> Vec<&'r mut Finisher<'a>> {
        runs.iter_mut().filter_map(|run| run.finisher.as_mut()).collect()
    }

    fn act_on(&mut self, report: Report) {
        let solver = &self.finisher.as_ref().expect("the finish is under way").solver;
        let round = solver.steps();
        self.is_ill_conditioned = solver.is_ill_conditioned();
        match report {
            Report::Ended(end) if end.status == Status::Stalled => self.give_up_finish(end),
            Report::Ended(end) => self.conclude(end.status, round),
            Report::Open(figures) => {
                if figures.is_some() && self.stops_on_proof() {
                    self.record(Progress { round, figures, ..Progress::default() });
                }
            }
        }
    }

    /// Ends the finish, which has proved `status` in this round.
    fn conclude(&mut self, mut status: Status, round: usize) {
        let best = self.finisher.take().expect("the finish is under way").into_answer();
        let error = self.instance.error(&best.pair.x);
        if status == Status::Optimal
            && let Some(target) = self.context.settings.stop_at_error
            && let Some(error) = error
        {
            if error <= target {
                status = Status::ReferenceReached;
            } else {
                // The reference is another optimum, or is not optimal. The steps may yet come near
                // it.
                return self.end_if_out_of_steps();
            }
        }
        let figures = Some(best.certificate.figures());
        self.record(Progress { round, figures, error, ..Progress::default() });
        self.history.accept(best);
        self.end = Some(status.into());
    }

    /// Whatever keeps the finish from a proof would keep the steps from one too. So the run ends,
    /// unless all it needs is to come near the reference.
    fn give_up_finish(&mut self, stall: Termination) {
        self.abandon_finish();
        self.end = self.stops_on_proof().then_some(stall);
        self.end_if_out_of_steps();
    }
}
