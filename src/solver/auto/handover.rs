//! Passing from one method to the other. All functions are collective.

use super::scheduler::FIRST_ORDER_WORK_RATIO;
use super::{Auto, InnerMethod};
use crate::solver::active_set::{MAX_ACTIVE, leading_columns};
use crate::solver::history::Verdict;

impl Auto<'_> {
    /// Gives the turn to this method, with a budget that grows with the work so far.
    pub(super) fn hand_over_to(&mut self, method: InnerMethod) {
        let first_order_work = self.spent_by(InnerMethod::FirstOrder);
        self.scheduler.budget = match method {
            InnerMethod::FirstOrder => {
                let active_set_work = self.spent() - first_order_work;
                FIRST_ORDER_WORK_RATIO * active_set_work.max(first_order_work)
            }
            InnerMethod::ActiveSet => {
                self.prepare_for_active_set();
                self.spent_by(InnerMethod::ActiveSet) + first_order_work / FIRST_ORDER_WORK_RATIO
            }
        };
        log::info!("after work {:.1e}, {} takes over", self.spent(), method.algorithm());
        self.scheduler.current = method;
    }

    /// Frees the first-order method's copies of A. If the active-set method must be built anew, its
    /// working set will start with the support of the best x, as far as there is room.
    fn prepare_for_active_set(&mut self) {
        if self.active_set.is_none() {
            let instance = self.instance;
            let most = instance.a.tiling.m.min(MAX_ACTIVE / 2);
            let columns = leading_columns(instance, &self.best_or_zero().pair.x, most);
            self.scheduler.initial_columns = columns;
        }
        if let Some(first_order) = &mut self.first_order {
            first_order.release();
        }
    }

    /// After one method has failed, goes on with the other, unless that too has failed or is not
    /// allowed.
    pub(super) fn fall_back_on(&mut self, other: InnerMethod) -> Verdict {
        if let Some(cause) = self.scheduler.cause_of_stall() {
            return Verdict::Stuck(cause);
        }
        self.hand_over_to(other);
        Verdict::Open(None)
    }
}
