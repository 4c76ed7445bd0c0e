//! The steps between two checks.
//!
//! At every check the ranks *poll*: they agree on whether any has been asked to stop or to save. If
//! steps are slow they also poll in between, so that a run stops promptly. The clock decides only
//! when they poll, and never what they compute.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{Consensus, MAX_CHECK_INTERVAL, MIN_CHECK_INTERVAL};
use crate::solver::context::{Deadline, Request};

/// Within its limits, the interval between checks is the number of steps so far divided by this.
const STEPS_PER_INTERVAL_STEP: usize = 8;

/// What the ranks agree on when they poll.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Poll {
    /// The most urgent request of any rank.
    request: Request,
    /// The longest that any rank has lately taken for a step.
    seconds_per_step: f32,
}

impl Poll {
    pub fn merge(&mut self, other: Self) {
        self.request.merge(other.request);
        self.seconds_per_step = self.seconds_per_step.max(other.seconds_per_step);
    }
}

impl Consensus<'_> {
    /// Takes the steps up to the next check, and makes that check. Returns what the ranks have been
    /// asked to do. Collective.
    pub(super) fn step_and_check(&mut self) -> Request {
        if self.end.is_some() {
            return Request::Continue;
        }
        let Some(seconds_per_step) = self.step_until_check() else { return Request::Continue };
        self.prepare_nodes_for_check();
        self.schedule_next_check();
        let request = if self.needs_checks() {
            self.check(seconds_per_step)
        } else {
            self.poll(seconds_per_step)
        };
        self.end_if_out_of_steps();
        request
    }

    /// Steps until a check is due, or until the ranks are asked to stop while it is still far off.
    /// Returns the seconds that a step has lately taken, or `None` if the run has ended.
    fn step_until_check(&mut self) -> Option<f32> {
        let last_step = self.next_check.min(self.step_limit());
        let mut seconds_per_step = 0.0;
        while self.step < last_step {
            let count = self.steps_per_poll.min(last_step - self.step);
            seconds_per_step = self.take_timed_steps(count)?;
            if self.step < last_step {
                let is_asked_to_stop = self.poll(seconds_per_step).status().is_some();
                // A run that reaches its scheduled check resumes to the same bits, so it goes on to
                // a check that is near.
                let is_check_near = last_step - self.step <= self.steps_per_poll;
                if is_asked_to_stop && !is_check_near {
                    break;
                }
            }
        }
        Some(seconds_per_step)
    }

    /// Returns the mean seconds for each of `count` steps, or `None` if one of them has ended the
    /// run.
    fn take_timed_steps(&mut self, count: usize) -> Option<f32> {
        let clock = Instant::now();
        for _ in 0..count {
            self.step += 1;
            self.method.step(&mut self.exchange, &mut self.nodes, self.tuning.rho());
            if let Some(status) = self.compare_with_reference() {
                self.end = Some(status.into());
                return None;
            }
        }
        Some(clock.elapsed().as_secs_f32() / count as f32)
    }

    /// Brings the nodes to the state that a checkpoint can hold.
    fn prepare_nodes_for_check(&mut self) {
        self.method.recover_multipliers(&mut self.exchange, &mut self.nodes, self.tuning.rho());
        // A checkpoint does not hold the local solvers' factors. Every check drops them, so that a
        // resumed run has the same bits as one that never stopped.
        for node in &mut self.nodes {
            node.local.drop_factors();
        }
    }

    fn schedule_next_check(&mut self) {
        self.is_on_schedule = self.step == self.next_check;
        let interval = self.step / STEPS_PER_INTERVAL_STEP;
        self.next_check = self.step + interval.clamp(MIN_CHECK_INTERVAL, MAX_CHECK_INTERVAL);
    }

    /// Polls outside a check. That is no part of the method, so it does not count as traffic.
    fn poll(&mut self, seconds_per_step: f32) -> Request {
        let network = self.instance.a.network;
        let own = self.own_poll(seconds_per_step);
        let agreed = network.unmetered(|| network.all_reduce(|_| own, Poll::merge));
        self.adopt_poll(agreed)
    }

    /// This rank's contribution to a poll.
    pub(super) fn own_poll(&self, seconds_per_step: f32) -> Poll {
        Poll { request: self.context.request(), seconds_per_step }
    }

    /// Sets how often to poll from now on, and returns the agreed request.
    pub(super) fn adopt_poll(&mut self, agreed: Poll) -> Request {
        let steps_within_grace = Deadline::GRACE / f64::from(agreed.seconds_per_step);
        self.steps_per_poll = (steps_within_grace as usize).clamp(1, MAX_CHECK_INTERVAL);
        agreed.request
    }
}
