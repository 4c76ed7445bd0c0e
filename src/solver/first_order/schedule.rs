//! The record of a run's progress, from which it follows when to check and when to lose patience.

use serde::{Deserialize, Serialize};

/// Between two checks, the iterations do at least this many times the work of a check.
const WORK_PER_CHECK: f64 = 4.0;
/// They also number at least this many, and at least this share of all iterations so far.
const LEAST_INTERVAL: usize = 12;
const INTERVAL_SHARE: f64 = 0.4;
/// An objective has risen if it exceeds the least by this share, which rounding does not explain.
const RISE: f64 = 1e-9;

#[derive(Serialize, Deserialize)]
pub struct Schedule {
    pub iterations: usize,
    /// The work so far, in the units of [`Costs`](crate::solver::cost::Costs).
    pub spent: f64,
    /// The iteration at which a check is due, whatever the estimates say.
    next_check: usize,
    /// The iteration at which the last check was made.
    last_check: usize,
    /// The share of the tolerance that an estimate must reach to be a claim.
    pub strictness: f64,
    /// True once least squares has found an x that meets the constraints.
    pub is_feasible: bool,
    /// The number of nonzeros that x had at the last check.
    pub nonzeros: usize,
    /// When the error of the present iteration last halved.
    iteration_halving: Halving,
    /// When the distance from a proof last halved, under any iteration.
    overall_halving: Halving,
    pub least_objective: LeastObjective,
}

/// The last time that an error fell to half of what it was the time before.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Halving {
    error: f64,
    iteration: usize,
}

/// How long to wait for the error to halve. Both limits must pass.
#[derive(Clone, Copy)]
pub struct Patience {
    pub iterations: usize,
    /// A multiple of the number of iterations that it took to get to the last halving.
    pub multiple: usize,
}

/// The least objective of any iterate so far.
#[derive(Serialize, Deserialize)]
pub struct LeastObjective {
    value: f64,
    /// True until the objective has risen from that value.
    is_current: bool,
}

impl Schedule {
    pub fn new(nonzeros: usize, spent: f64) -> Self {
        Self {
            iterations: 0,
            spent,
            next_check: LEAST_INTERVAL,
            last_check: 0,
            strictness: 1.0,
            is_feasible: false,
            nonzeros,
            iteration_halving: Halving::awaited_from(0),
            overall_halving: Halving::awaited_from(0),
            least_objective: LeastObjective { value: f64::INFINITY, is_current: false },
        }
    }

    /// The number of iterations from one check to the next, given what each of those costs.
    pub fn interval(&self, check_cost: f64, iteration_cost: f64) -> usize {
        let by_work = (WORK_PER_CHECK * check_cost / iteration_cost) as usize;
        let by_age = (INTERVAL_SHARE * self.iterations as f64) as usize;
        by_work.max(by_age).max(LEAST_INTERVAL)
    }

    pub fn is_check_due(&self) -> bool {
        self.iterations >= self.next_check
    }

    /// Makes the next check due after this many more iterations.
    pub fn plan_check(&mut self, interval: usize) {
        self.last_check = self.iterations;
        self.next_check = self.iterations + interval;
    }

    /// True if a check has followed the last iteration.
    pub fn ends_with_check(&self) -> bool {
        self.iterations > 0 && self.iterations == self.last_check
    }

    /// True if fewer than [`LEAST_INTERVAL`] iterations have passed since the last check.
    pub fn has_just_checked(&self) -> bool {
        self.iterations - self.last_check < LEAST_INTERVAL
    }

    /// Notes what a check has found: the error of the present iteration, and the distance from a proof.
    pub fn record_errors(&mut self, own_error: f64, distance: f64) {
        self.iteration_halving.record(own_error, self.iterations);
        self.overall_halving.record(distance, self.iterations);
    }

    /// Starts the wait for a halving anew, for another iteration.
    pub fn forget_error(&mut self) {
        self.iteration_halving = Halving::awaited_from(self.iterations);
    }

    /// True if the present iteration's error has not halved for longer than this patience allows.
    pub fn has_exhausted(&self, patience: Patience) -> bool {
        self.iteration_halving.is_overdue(self.iterations, patience)
    }

    /// The same for the distance from a proof. A change of iteration does not end this wait.
    pub fn has_exhausted_overall(&self, patience: Patience) -> bool {
        self.overall_halving.is_overdue(self.iterations, patience)
    }
}

impl Halving {
    fn awaited_from(iteration: usize) -> Self {
        Self { error: f64::INFINITY, iteration }
    }

    fn record(&mut self, error: f64, iteration: usize) {
        if error < 0.5 * self.error {
            *self = Self { error, iteration };
        }
    }

    fn is_overdue(self, now: usize, patience: Patience) -> bool {
        now - self.iteration > patience.iterations.max(patience.multiple * self.iteration)
    }
}

impl LeastObjective {
    /// Notes the objective of a new iterate. Returns true if it is the first to rise from the least.
    pub fn rises_to(&mut self, objective: f64) -> bool {
        if objective <= self.value {
            *self = Self { value: objective, is_current: true };
            return false;
        }
        let is_first_rise = self.is_current && objective > (1.0 + RISE) * self.value;
        if is_first_rise {
            self.is_current = false;
        }
        is_first_rise
    }
}
