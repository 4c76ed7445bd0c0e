//! A piece of the active-set method's work, and the decisions that follow it. All functions that
//! work on a round are collective.

use super::{Auto, InnerMethod};
use crate::certificate::Figures;
use crate::linalg::real::{Extended, Real};
use crate::solver::active_set::{ActiveSet, Pass};
use crate::solver::cost::SLICE;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::outcome::Cause;

impl Auto<'_> {
    /// Builds the active-set method, unless it exists.
    pub(super) fn ensure_active_set(&mut self) {
        if self.active_set.is_some() {
            return;
        }
        let Self { instance, tol, .. } = *self;
        let costs = self.scheduler.costs;
        let columns = std::mem::take(&mut self.scheduler.initial_columns);
        self.active_set = Some(if self.scheduler.uses_extended_precision {
            Box::new(ActiveSet::<Extended>::new(instance, tol, costs, columns))
        } else {
            Box::new(ActiveSet::<f64>::new(instance, tol, costs, columns))
        });
    }

    /// The y that the next round needs Aᵀy for, or `None` while a round is under way.
    pub(super) fn dual_to_price(&self) -> Option<&[f64]> {
        self.active_set.as_ref()?.dual_to_price()
    }

    /// Starts a round of every solver, with one pass over A for them all.
    pub(super) fn start_rounds_together(solvers: &mut [&mut Self]) -> Vec<Verdict> {
        let a = solvers[0].instance.a;
        let sharers = solvers.len();
        let duals: Vec<_> = solvers.iter().filter_map(|solver| solver.dual_to_price()).collect();
        if let [y] = duals[..] {
            let y = y.to_vec();
            let term = |index| a.correlations(index, &y);
            return vec![solvers[0].start_round(Pass { sharers, term: &term })];
        }
        // For each hosted block, column k of its product is its term of Aᵀy for solver k.
        let products = a.correlations_of_each(&duals);
        let mut verdicts = Vec::new();
        for (k, solver) in solvers.iter_mut().enumerate() {
            let term = |index: usize| products[index].column(k).to_vec();
            verdicts.push(solver.start_round(Pass { sharers, term: &term }));
        }
        verdicts
    }

    /// Does the first half of a round and, if that settles nothing, a slice of the second.
    fn start_round(&mut self, pass: Pass) -> Verdict {
        let slice = SLICE / pass.sharers as f64;
        let active_set = self.active_set.as_mut().expect("it has been built");
        let offer = &mut |candidate: Candidate| candidate.offer_to(&mut self.best);
        let verdict = active_set.start_round(pass, offer);
        match verdict {
            // The forecast comes before the second half, which costs more than all earlier rounds.
            Verdict::Open(Some(figures)) if self.forecast_favours_first_order(figures) => {
                self.scheduler.rounds += 1;
                self.discard_active_set();
                self.hand_over_to(InnerMethod::FirstOrder);
                verdict
            }
            Verdict::Open(_) => self.continue_round(slice),
            Verdict::Stuck(cause) => {
                self.scheduler.rounds += 1;
                self.recover_from_stuck_active_set(cause)
            }
            Verdict::Optimal(_) | Verdict::Infeasible(_) | Verdict::Settled => {
                self.scheduler.rounds += 1;
                verdict
            }
        }
    }

    /// Does another slice of the round that is under way.
    pub(super) fn resume_round(&mut self) -> Verdict {
        self.continue_round(SLICE)
    }

    /// Does about `slice` of the round's remaining work, and hands over if that exhausts the budget.
    fn continue_round(&mut self, slice: f64) -> Verdict {
        let budget = self.scheduler.active_set_budget(self.instance.fit);
        let active_set = self.active_set.as_mut().expect("it has been built");
        let allowance = slice.min(budget - active_set.spent()).max(self.scheduler.costs.pass);
        let offer = &mut |candidate: Candidate| candidate.offer_to(&mut self.best);
        let figures_at_end = active_set.continue_round(allowance, offer);
        if figures_at_end.is_some() {
            self.scheduler.rounds += 1;
        }
        if active_set.spent() > budget {
            self.measure_iterate();
            self.hand_over_to(InnerMethod::FirstOrder);
        }
        Verdict::Open(figures_at_end)
    }

    /// Notes the figures that a round starts with. Returns true if they show that the first-order
    /// method, which has not had a turn yet, will be cheaper.
    fn forecast_favours_first_order(&mut self, figures: Figures) -> bool {
        let expects_too_many = self.scheduler.expects_too_many_nonzeros(self.instance, figures);
        self.scheduler.note_round_start(self.instance, figures);
        expects_too_many && self.first_order.is_none()
    }

    /// If doubles were the obstacle, the method starts again in extended precision. Otherwise it
    /// has failed for good.
    fn recover_from_stuck_active_set(&mut self, cause: Cause) -> Verdict {
        let spent = self.spent_by(InnerMethod::ActiveSet);
        self.discard_active_set();
        if cause != Cause::Precision || self.scheduler.uses_extended_precision {
            self.scheduler.active_set_failure = Some(cause);
            return self.fall_back_on(InnerMethod::FirstOrder);
        }
        log::info!("the active-set method goes on in extended precision");
        self.scheduler.uses_extended_precision = true;
        self.scheduler.budget = Extended::COST * spent.max(self.scheduler.budget);
        Verdict::Open(None)
    }

    /// Frees the method's state, and keeps its pair if that is the best.
    fn discard_active_set(&mut self) {
        self.measure_iterate();
        self.scheduler.discarded_work += self.spent_by(InnerMethod::ActiveSet);
        self.active_set = None;
    }
}
