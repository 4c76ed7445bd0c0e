//! Whose turn it is, how long the turn may last, and forecasts of each method's work.
//!
//! Everything here is the same on all ranks, and nothing communicates.

use serde::{Deserialize, Serialize};

use crate::certificate::Figures;
use crate::problem::{Fit, Instance};
use crate::solver::cost::Costs;
use crate::solver::outcome::Cause;
use crate::solver::settings::Algorithm;

/// The first-order method gets this many times the work of the active-set method, which is the more
/// often stopped by ties or by size.
pub const FIRST_ORDER_WORK_RATIO: f64 = 2.0;
/// The fall of the residual first forecasts the nonzeros of x after this many whole rounds.
const ROUNDS_BEFORE_FORECAST: usize = 2;
/// That first forecast is rough. It is acted on only if it makes the active-set method look this
/// many times as costly as the other.
const FIRST_FORECAST_MARGIN: f64 = 20.0;
/// Once the active-set method has found x and lacks only the proof, it may work this many times as
/// long. The first-order method would take about as long for that proof as for a whole solve.
const PATIENCE_FOR_PROOF: f64 = 3.0;
/// The method is taken to have found x when the relative residual is below this.
const VANISHING_RESIDUAL: f64 = 1e-2;
/// That holds only if A has at least this many rows for each nonzero of x.
const ROWS_PER_NONZERO: usize = 4;
/// Along a path, the other method takes over if it looks this many times cheaper for the next λ.
const SWITCHING_MARGIN: f64 = 1.5;

/// One of the two methods that `auto` chooses between.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum InnerMethod {
    ActiveSet,
    FirstOrder,
}

impl InnerMethod {
    /// The name by which users know it.
    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::ActiveSet => Algorithm::WorkingSet,
            Self::FirstOrder => Algorithm::FirstOrder,
        }
    }
}

/// A method, and the work that it may do before the other gets its chance.
pub struct Turn {
    pub method: InnerMethod,
    pub budget: f64,
}

/// The state of the choice between the methods.
#[derive(Serialize, Deserialize)]
pub struct Scheduler {
    /// Either `auto`, or the only method that may be used.
    pub allowed: Algorithm,
    pub costs: Costs,
    /// The method whose turn it is.
    pub current: InnerMethod,
    /// The turn lasts at least until the current method's total work exceeds this.
    pub budget: f64,
    /// The work of active-set solvers whose state has been discarded.
    pub discarded_work: f64,
    /// True once the active-set method has found that doubles are not enough.
    pub uses_extended_precision: bool,
    /// Why the active-set method can go no further, if it cannot.
    pub active_set_failure: Option<Cause>,
    /// Why the first-order method can go no further, if it cannot.
    pub first_order_failure: Option<Cause>,
    /// The number of active-set rounds that have ended.
    pub rounds: usize,
    /// The columns that the working set will start with, when the active-set method is next built.
    pub initial_columns: Vec<usize>,
    last_round: RoundStart,
    /// Along a path, the last λ that the active-set method solved.
    active_set_solve: Option<PastSolve>,
    /// Along a path, the last λ that the first-order method solved.
    first_order_solve: Option<PastSolve>,
}

/// How x stood at the start of an active-set round.
#[derive(Default, Serialize, Deserialize)]
struct RoundStart {
    nonzeros: usize,
    residual_norm: f64,
    /// True if x all but solves Ax = b with too few nonzeros for that to be chance.
    has_found_support: bool,
}

/// What a method spent on one λ of a path, and the nonzeros of its answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct PastSolve {
    work: f64,
    nonzeros: usize,
}

impl PastSolve {
    /// The work for an x with this many nonzeros, if it grows as this power of their number.
    fn extrapolate(self, nonzeros: usize, power: i32) -> f64 {
        self.work * (nonzeros as f64 / self.nonzeros as f64).powi(power)
    }
}

impl Scheduler {
    pub fn new(allowed: Algorithm, costs: Costs) -> Self {
        let is_first_order = allowed == Algorithm::FirstOrder
            || (allowed == Algorithm::Auto && costs.has_costly_columns());
        Self {
            allowed,
            costs,
            current: if is_first_order { InnerMethod::FirstOrder } else { InnerMethod::ActiveSet },
            budget: 0.0,
            discarded_work: 0.0,
            uses_extended_precision: false,
            active_set_failure: None,
            first_order_failure: None,
            rounds: 0,
            initial_columns: Vec::new(),
            last_round: RoundStart::default(),
            active_set_solve: None,
            first_order_solve: None,
        }
    }

    /// True if both methods are allowed, and neither has failed.
    fn has_choice(&self) -> bool {
        self.allowed == Algorithm::Auto
            && self.active_set_failure.is_none()
            && self.first_order_failure.is_none()
    }

    /// The method that goes first, from a start whose x has this many nonzeros.
    pub fn method_for_start(&self, nonzeros: usize, fit: Fit) -> InnerMethod {
        let active_set_work = self.costs.active_set(nonzeros as f64);
        let first_order_work = self.costs.first_order(nonzeros as f64, fit.is_exact());
        if self.has_choice() && active_set_work > first_order_work {
            InnerMethod::FirstOrder
        } else {
            self.current
        }
    }

    /// The total work after which the active-set method hands over. It is never less than what the
    /// first-order method would need at the least.
    pub fn active_set_budget(&self, fit: Fit) -> f64 {
        if !self.has_choice() {
            return f64::INFINITY;
        }
        let least = self.costs.first_order(self.last_round.nonzeros as f64, fit.is_exact());
        let patience = if self.last_round.has_found_support { PATIENCE_FOR_PROOF } else { 1.0 };
        self.budget.max(patience * least)
    }

    /// The total work after which the first-order method's turn is over, if its x has this many
    /// nonzeros. It is at least [`FIRST_ORDER_WORK_RATIO`] times the forecast of a whole solve by the
    /// active-set method.
    pub fn first_order_budget(&self, nonzeros: usize) -> f64 {
        let active_set_work = self.costs.active_set(nonzeros as f64);
        self.budget.max(FIRST_ORDER_WORK_RATIO * active_set_work)
    }

    /// True if the active-set method may take over an x with this many nonzeros.
    pub fn may_return_to_active_set(&self, nonzeros: usize) -> bool {
        self.has_choice() && self.costs.has_room_for(nonzeros)
    }

    /// Why the solve has stalled, if every method that is allowed has failed.
    pub fn cause_of_stall(&self) -> Option<Cause> {
        match (self.active_set_failure, self.first_order_failure) {
            // Size is no obstacle to the first-order method, so its own cause says more.
            (Some(Cause::Size), Some(cause)) | (Some(cause), Some(_)) => Some(cause),
            _ if self.allowed == Algorithm::Auto => None,
            (active_set, first_order) => active_set.or(first_order),
        }
    }

    pub fn note_round_start(&mut self, instance: Instance, figures: Figures) {
        let Figures { nonzeros, residual, residual_norm, .. } = figures;
        let is_sparse = ROWS_PER_NONZERO * nonzeros <= instance.a.tiling.m;
        let has_found_support =
            instance.fit.is_exact() && is_sparse && residual <= VANISHING_RESIDUAL;
        self.last_round = RoundStart { nonzeros, residual_norm, has_found_support };
    }

    /// True if the figures at the start of a round show that x will have so many nonzeros that the
    /// first-order method is cheaper.
    pub fn expects_too_many_nonzeros(&self, instance: Instance, figures: Figures) -> bool {
        if self.rounds < ROUNDS_BEFORE_FORECAST || !self.has_choice() {
            return false;
        }
        let Some(nonzeros) = self.forecast_nonzeros(instance, figures) else { return false };
        let is_first_forecast = self.rounds == ROUNDS_BEFORE_FORECAST;
        let margin = if is_first_forecast { FIRST_FORECAST_MARGIN } else { 1.0 };
        self.costs.active_set(nonzeros) > margin * self.costs.first_order(nonzeros, false)
    }

    /// The nonzeros that would take the residual down to σ, if each further one divided it by the
    /// same factor as those of the last round. There is no forecast without a positive σ, or if
    /// the residual does not fall as nonzeros are added.
    fn forecast_nonzeros(&self, instance: Instance, figures: Figures) -> Option<f64> {
        let sigma = instance.fit.sigma()?;
        let nonzeros = figures.nonzeros as f64;
        let added = nonzeros - self.last_round.nonzeros as f64;
        let decay_rate = (self.last_round.residual_norm / figures.residual_norm).ln() / added;
        let decay_to_come = (figures.residual_norm / sigma).ln().max(0.0);
        let forecast = (nonzeros + decay_to_come / decay_rate).min(instance.a.tiling.m as f64);
        (sigma > 0.0 && decay_rate > 0.0).then_some(forecast)
    }

    /// Notes that the current method has solved a λ of a path with this much work, and that x has
    /// this many nonzeros. Returns the first turn for the next λ.
    pub fn begin_next_lambda(&mut self, work: f64, nonzeros: usize, has_ridge: bool) -> Turn {
        let forecast = self.costs.first_order_again(nonzeros as f64, has_ridge);
        let solve = Some(PastSolve { work, nonzeros });
        match self.current {
            InnerMethod::ActiveSet => self.active_set_solve = solve,
            // The method's first solve begins with all columns in play, so it says little of the next.
            InnerMethod::FirstOrder if self.first_order_solve.is_none() => {
                self.first_order_solve = Some(PastSolve { work: work.min(forecast), nonzeros });
            }
            InnerMethod::FirstOrder => self.first_order_solve = solve,
        }
        self.discarded_work = 0.0;
        self.rounds = 0;

        let method = self.method_for_next_lambda(nonzeros, forecast);
        Turn { method, budget: FIRST_ORDER_WORK_RATIO * SWITCHING_MARGIN * work }
    }

    /// `first_order_forecast` serves until the first-order method has solved a λ. From then on, its work
    /// is taken to grow in proportion to the number of nonzeros.
    fn method_for_next_lambda(&self, nonzeros: usize, first_order_forecast: f64) -> InnerMethod {
        let active_set_work = self.active_set_work_for_next_lambda(nonzeros);
        let first_order_work = self
            .first_order_solve
            .map_or(first_order_forecast, |solve| solve.extrapolate(nonzeros, 1));
        match self.current {
            InnerMethod::ActiveSet
                if self.has_choice() && active_set_work > SWITCHING_MARGIN * first_order_work =>
            {
                InnerMethod::FirstOrder
            }
            InnerMethod::FirstOrder
                if self.may_return_to_active_set(nonzeros)
                    && first_order_work > SWITCHING_MARGIN * active_set_work =>
            {
                InnerMethod::ActiveSet
            }
            current => current,
        }
    }

    /// The work of updating the factor grows as the square of the number of nonzeros.
    fn active_set_work_for_next_lambda(&self, nonzeros: usize) -> f64 {
        self.active_set_solve.map_or(f64::INFINITY, |solve| solve.extrapolate(nonzeros, 2))
    }
}
