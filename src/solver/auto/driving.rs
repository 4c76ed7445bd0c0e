//! Advancing a solver, and running it until it ends. This is the only place where a method's
//! [`Verdict`] becomes a status. All functions are collective.

use std::convert::Infallible;

use super::{Auto, InnerMethod};
use crate::certificate::Figures;
use crate::problem::Instance;
use crate::solver::context::Context;
use crate::solver::cost::Costs;
use crate::solver::history::{Termination, Verdict};
use crate::solver::outcome::{Cause, Status};

/// The active-set method usually ends with an answer that is exact but for rounding. So the best of
/// its earlier pairs ends the solve only if it is within this share of the tolerance.
const SHARE_TO_CUT_ACTIVE_SET_SHORT: f64 = 0.1;

/// What a piece of work has led to.
#[derive(Clone, Copy)]
pub enum Report {
    /// The solve goes on. The figures, if there are new ones, may be estimates.
    Open(Option<Figures>),
    /// The solve is optimal, infeasible, settled or stalled. [`Auto::answer`] has its pair.
    Ended(Termination),
}

/// Solves a side problem, such as the same one with another σ. It starts from zero, has no step
/// limit, does not settle and saves no checkpoint, but it obeys the time limit and interrupts. Returns the status,
/// and the solver that holds the answer.
pub fn solve_afresh<'a>(
    context: Context,
    instance: Instance<'a>,
    costs: Costs,
) -> (Status, Auto<'a>) {
    let instance = Instance { start: None, ..instance };
    let mut solver = Auto::begin(instance, context.settings, costs, None);
    solver.settling = None;
    let status = solver.run_until(|| context.agreed_request().status());
    (status, solver)
}

impl Auto<'_> {
    /// Works until the solve ends or has taken `step_limit` steps. Between two pieces of work it
    /// calls `poll`, which may save the solver, and which stops it by returning a status.
    pub fn run<E>(
        &mut self,
        step_limit: usize,
        mut poll: impl FnMut(&mut Self) -> Result<Option<Status>, E>,
    ) -> Result<Termination, E> {
        loop {
            let steps_left = step_limit.saturating_sub(self.steps());
            let reports = Self::advance_together(&mut [&mut *self], &|_| steps_left);
            if let Report::Ended(termination) = reports[0] {
                return Ok(termination);
            }
            if self.steps() >= step_limit {
                return Ok(Status::StepLimit.into());
            }
            if let Some(status) = poll(self)? {
                return Ok(status.into());
            }
        }
    }

    /// Does what [`Auto::run`] does, with no step limit and with a `poll` that cannot fail.
    pub fn run_until(&mut self, mut poll: impl FnMut() -> Option<Status>) -> Status {
        let Ok(termination) = self.run(usize::MAX, |_| Ok::<_, Infallible>(poll()));
        termination.status
    }

    /// Does a bounded piece of work on solvers that have the same A, and returns a report for each.
    /// Solver k takes at most `most_steps(k)` steps.
    pub fn advance_together(
        solvers: &mut [&mut Self],
        most_steps: &dyn Fn(usize) -> usize,
    ) -> Vec<Report> {
        let Some((k, verdict)) = Self::advance_one_alone(solvers, most_steps) else {
            let verdicts = Self::start_rounds_together(solvers);
            let solvers = solvers.iter_mut();
            return solvers.zip(verdicts).map(|(solver, verdict)| solver.report(verdict)).collect();
        };
        let mut reports = vec![Report::Open(None); solvers.len()];
        reports[k] = solvers[k].report(verdict);
        reports
    }

    /// Only the pass over A that starts an active-set round can be shared. This advances the first
    /// solver that has anything else to do, and returns its position and its verdict. It returns
    /// `None` once all are waiting for such a pass.
    fn advance_one_alone(
        solvers: &mut [&mut Self],
        most_steps: &dyn Fn(usize) -> usize,
    ) -> Option<(usize, Verdict)> {
        if let Some(k) = solvers.iter().position(|solver| solver.holds_proof()) {
            return Some((k, Verdict::Optimal(solvers[k].best_or_zero().clone())));
        }
        if let Some(k) = solvers.iter_mut().position(|solver| solver.is_limited_by_operator()) {
            return Some((k, Verdict::Stuck(Cause::Operator)));
        }
        // The first-order method keeps a copy of A, so one solver ends its turn before the next
        // begins.
        let is_first_order = |solver: &Self| solver.scheduler.current == InnerMethod::FirstOrder;
        if let Some(k) = solvers.iter().position(|solver| is_first_order(solver)) {
            return Some((k, solvers[k].advance_first_order(most_steps(k))));
        }
        for solver in solvers.iter_mut() {
            solver.ensure_active_set();
        }
        let k = solvers.iter().position(|solver| solver.dual_to_price().is_none())?;
        Some((k, solvers[k].resume_round()))
    }

    /// True if the best pair is within the tolerance. The mean of a decentralised method's nodes
    /// does not count however good it is, because it has no exact zeros.
    fn holds_proof(&self) -> bool {
        let Some(best) = &self.best else { return false };
        let is_active_set_at_work =
            self.scheduler.current == InnerMethod::ActiveSet && self.active_set.is_some();
        let share = if is_active_set_at_work { SHARE_TO_CUT_ACTIVE_SET_SHORT } else { 1.0 };
        !best.by.is_decentralised() && best.is_within(share * self.tol)
    }

    /// Turns a verdict into a report, and keeps the pair that comes with a proof.
    fn report(&mut self, verdict: Verdict) -> Report {
        let (status, proof) = match verdict {
            Verdict::Open(figures) => return Report::Open(figures),
            Verdict::Settled => return Report::Ended(Status::Settled.into()),
            Verdict::Stuck(cause) => return Report::Ended(Termination::stalled(cause)),
            Verdict::Optimal(proof) => (Status::Optimal, proof),
            Verdict::Infeasible(proof) => (Status::Infeasible, proof),
        };
        self.answer = Some(proof);
        Report::Ended(status.into())
    }
}
