//! A piece of the first-order method's work, and the decisions that follow it. All functions are
//! collective.

use super::{Auto, InnerMethod};
use crate::certificate::Figures;
use crate::linalg::vector::scale;
use crate::solver::cost::SLICE;
use crate::solver::first_order::FirstOrder;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::outcome::Cause;

impl Auto<'_> {
    /// Iterates until the method's next check, for at most `most_steps` iterations and about a
    /// slice of work.
    pub(super) fn advance_first_order(&mut self, most_steps: usize) -> Verdict {
        self.ensure_first_order();
        let first_order = self.first_order.as_mut().expect("it has been built");
        let offer = &mut |candidate: Candidate| candidate.offer_to(&mut self.best);
        let verdict = first_order.advance(most_steps, SLICE, offer);
        let nonzeros = first_order.nonzeros();
        let is_over_budget = first_order.spent() > self.scheduler.first_order_budget(nonzeros);
        match verdict {
            Verdict::Stuck(cause) => {
                self.scheduler.first_order_failure = Some(cause);
                self.fall_back_on(InnerMethod::ActiveSet)
            }
            Verdict::Open(Some(figures)) if self.has_settled(figures) => Verdict::Settled,
            Verdict::Open(figures) if is_over_budget => {
                // Where even extended precision has failed, this method gets only one turn.
                if self.scheduler.active_set_failure == Some(Cause::Precision) {
                    return Verdict::Stuck(Cause::Precision);
                }
                // A turn ends only at a check, when the best pair is up to date.
                let has_checked = figures.is_some();
                if has_checked && self.scheduler.may_return_to_active_set(nonzeros) {
                    self.hand_over_to(InnerMethod::ActiveSet);
                }
                verdict
            }
            _ => verdict,
        }
    }

    /// True if the solve may end by the change of x, and the check that found these figures allows it.
    /// An x that is infeasible, or that belongs to another λ, has not settled however slowly it moves.
    fn has_settled(&mut self, figures: Figures) -> bool {
        let (Some(settling), Some(first_order)) = (&mut self.settling, &self.first_order) else {
            return false;
        };
        let x = first_order.x();
        let is_still = settling.observe(&self.instance.a.columns, x, first_order.iterations());
        is_still && figures.violation <= settling.limit && first_order.has_reached_fit(figures)
    }

    /// Builds the first-order method, unless it exists. It starts from the best pair, with y scaled
    /// to be feasible.
    fn ensure_first_order(&mut self) {
        if self.first_order.is_some() {
            return;
        }
        let mut start = self.best_or_zero().clone();
        scale(start.certificate.dual_scale(), &mut start.pair.y);
        let costs = self.scheduler.costs;
        let first_order =
            self.first_order.insert(FirstOrder::new(self.instance, self.tol, costs, start));
        if self.settling.is_some() {
            first_order.skip_continuation();
        } else {
            // With a limit on its columns, x could be still for a while and yet far from its end.
            first_order.limit_columns();
        }
    }
}
