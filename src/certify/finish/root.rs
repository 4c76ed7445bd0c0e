//! The root's decisions in the finish: how far to raise t, which columns to admit, when to test.

use super::columns::Prices;
use super::restricted::Restricted;
use crate::certify::Figures;
use crate::linalg::vector::worst;
use crate::problem::Form;
use crate::tape::Tape;

/// The root holds two square matrices of about this size at most.
const MAX_COLUMNS: usize = 16_384;
/// The largest pressure of t·b at the start.
const FIRST_PRESSURE: f64 = 3.0;
/// The reach, t·‖b‖₂ over the length that y needs, at which the rounding error of b would swamp y.
const MAX_REACH: f64 = 1e14;
/// While there is a residual, t is such that a column unrelated to it has about this price.
const CHANCE_SHARE: f64 = 0.6;
/// The growth of t in a round that found violators, and in one that found none.
const SLOW_GROWTH: f64 = 1.5;
const FAST_GROWTH: f64 = 30.0;
/// In one round, beyond which the rounding error of the last prices would swamp the new ones.
const MAX_GROWTH: f64 = 1e7;
const MAX_TESTS: usize = 10;

#[derive(Clone, Copy, Default)]
pub enum Action {
    /// The details are a slot and a column for each newcomer.
    #[default]
    Grow,
    /// y is the projection, and the details are the x to test.
    Test,
    GiveUp,
}

/// What the root tells the nodes after seeing the prices.
#[derive(Default)]
pub struct Order {
    pub action: Action,
    pub details: Vec<f64>,
    /// The largest of any column's price.
    pub pressure: f64,
    pub figures: Figures,
}

impl Order {
    pub fn persist(&mut self, tape: &mut Tape) {
        let mut action = self.action as usize;
        tape.count(&mut action);
        self.action = [Action::Grow, Action::Test, Action::GiveUp][action];
        tape.vector(&mut self.details);
        tape.number(&mut self.pressure);
        Figures::persist(tape, &mut self.figures);
    }
}

pub struct Root<'a> {
    pub restricted: Restricted,
    form: &'a Form,
    /// ‖b‖₂
    signal: f64,
    tol: f64,
    /// The columns to start with, until the first prices come.
    leaders: Option<Vec<usize>>,
    /// The t that y was last moved to, and the least one for the next move.
    t: f64,
    next_t: f64,
    /// The t at which an answer was last tested.
    tested_t: f64,
    /// Whether t is where the residual is σ.
    meets_noise: bool,
    /// Rounds in a row that have had nothing to do but undo rounding error.
    idle: usize,
    tests: usize,
}

impl<'a> Root<'a> {
    pub fn new(form: &'a Form, rows: usize, tol: f64, leaders: Vec<usize>) -> Self {
        let (restricted, leaders) = (Restricted::new(rows), Some(leaders));
        Self {
            restricted,
            form,
            signal: 0.0,
            tol,
            leaders,
            t: 1.0,
            next_t: 0.0,
            tested_t: 0.0,
            meets_noise: false,
            idle: 0,
            tests: 0,
        }
    }

    pub fn decide(&mut self, prices: &Prices) -> Order {
        if let Some(leaders) = self.leaders.take() {
            return self.open(leaders, prices);
        }
        let slack = 0.1 * self.tol;
        let pressure_of = |&(column, price): &(usize, f64)| self.form.bound(column).pressure(price);
        self.restricted.measure(&prices.members, prices.length);
        // The new y may show a residual that was lost in the rounding of the last.
        self.meets_noise = self.meets_noise && self.noise_t().is_finite();
        let pressure =
            prices.outsiders.iter().map(pressure_of).fold(self.restricted.pressure(), worst);
        let violators =
            prices.outsiders.iter().filter(|outsider| pressure_of(outsider) > 1.0 + slack).count();

        let exact = violators == 0 && self.restricted.violation() <= slack;
        self.idle = if violators == 0 && !exact { self.idle + 1 } else { 0 };
        let settled = exact || self.idle > 2;
        let (reach, active) = (self.t / self.unit_t(), self.restricted.active());
        log::debug!(
            "finish: reach {reach:.1e}, {active} of {} columns active, {violators} violators, largest price {pressure:.9}",
            prices.members.len(),
        );

        let (x, crowded) = (self.answer(), active + violators > MAX_COLUMNS / 2);
        let figures = self.figures(&x, pressure);
        let (action, details) =
            if crowded || !pressure.is_finite() || reach > MAX_REACH || self.tests == MAX_TESTS {
                (Action::GiveUp, Vec::new())
            } else if settled && 2.0 * self.t >= self.goal() {
                (self.tests, self.idle) = (self.tests + 1, 0);
                (self.tested_t, self.next_t) = (self.t, FAST_GROWTH * self.t);
                (Action::Test, x)
            } else {
                self.next_t = (self.t * if settled { FAST_GROWTH } else { SLOW_GROWTH })
                    .min(self.goal().max(self.t));
                let near = if violators == 0 { &[][..] } else { &prices.outsiders };
                (Action::Grow, self.admit(near.iter().map(|&(column, _)| column).collect()))
            };
        Order { action, details, pressure, figures }
    }

    /// The t at which t·b has the length that y needs.
    fn unit_t(&self) -> f64 {
        self.restricted.bias().max(self.restricted.level()) / self.signal
    }

    /// The t to aim for. It shifts with the active columns, so an answer is tested from half of it
    /// on. After a failed test, it is further out.
    fn goal(&self) -> f64 {
        // Free columns may explain b to within the tolerance, and yet leave far more than σ.
        let too_early = self.form.sigma > 0.0 && self.restricted.bias() == 0.0;
        let furthest = 0.01 * MAX_REACH;
        let reach = if too_early { furthest } else { furthest.min(2.0 / self.tol) };
        if self.meets_noise {
            self.t
        } else {
            (reach * self.unit_t()).max(FAST_GROWTH * self.tested_t)
        }
    }

    /// The first working set: the leaders, and the columns most correlated with b.
    fn open(&mut self, mut columns: Vec<usize>, prices: &Prices) -> Order {
        self.signal = prices.length;
        self.restricted.start(self.signal);
        let strength = |&(column, price): &(usize, f64)| {
            let bound = self.form.bound(column);
            bound.pull(price) / bound.scale
        };
        let strongest = prices.outsiders.iter().map(strength).fold(0.0, worst);
        // Nothing bounds the optimum yet.
        let figures = Figures { gap: 1.0, ..self.figures(&[], 0.0) };
        if strongest == 0.0 || self.signal <= self.form.sigma {
            // Either x = 0 will do, or nothing can improve on it.
            return Order { action: Action::Test, figures, ..Order::default() };
        }
        self.next_t = FIRST_PRESSURE / strongest;
        columns.extend(prices.outsiders.iter().map(|&(column, _)| column));
        columns.sort_unstable();
        columns.dedup();
        Order { details: self.admit(columns), figures, ..Order::default() }
    }

    /// Finds slots for new columns. Returns a slot and a column for each.
    fn admit(&mut self, newcomers: Vec<usize>) -> Vec<f64> {
        let slots = self.restricted.vacate(newcomers.len());
        let placements = slots.into_iter().zip(newcomers).flat_map(|(slot, column)| {
            self.restricted.occupy(slot, self.form.bound(column));
            [slot as f64, column as f64]
        });
        placements.collect()
    }

    fn move_to(&mut self, t: f64) {
        self.restricted.project(t / self.t, 0.01 * self.tol);
        self.t = t;
    }

    /// The least ‖b − A·x‖₂ on the active columns.
    fn residual(&self) -> f64 {
        self.restricted.remainder() / self.t
    }

    /// Projects within the working set. Returns the next round's ration of columns, and the move
    /// of y.
    ///
    /// t follows the least-squares residual, so that only columns which stand out from it become
    /// active. Once that residual vanishes, t goes straight to the goal.
    pub fn project(&mut self) -> Vec<f64> {
        self.move_to(self.next_t);
        loop {
            let (residual, noise_t) = (self.residual(), self.noise_t());
            self.meets_noise = noise_t <= self.t * (1.0 + 1e-9);
            if self.meets_noise {
                self.match_noise();
                break;
            }
            let chance_t = CHANCE_SHARE * self.restricted.chance_remainder() / residual;
            let t = chance_t.min(self.goal()).min(noise_t).min(MAX_GROWTH * self.next_t);
            if t <= self.t || (t < 1.3 * self.t && t < noise_t) {
                break;
            }
            self.move_to(t);
        }
        // Columns that fit noise mostly stay active, so more of them are worth admitting.
        let ration = self.restricted.active() / if self.meets_noise { 1 } else { 4 };
        [vec![ration as f64], self.restricted.take_move()].concat()
    }

    /// The t at which the residual is σ, if the active columns stay as they are; else infinity.
    /// There, the residual is that of least squares plus, at right angles, a bias over t.
    fn noise_t(&self) -> f64 {
        let sigma = self.form.sigma;
        let room = if sigma > 0.0 { sigma * sigma - self.residual().powi(2) } else { 0.0 };
        if room > 0.0 { self.restricted.bias() / room.sqrt() } else { f64::INFINITY }
    }

    /// Lowers t until the residual is σ. The residual falls as t rises, so t can be bracketed.
    fn match_noise(&mut self) {
        let (mut low, mut high) = (0.0, self.t);
        for _ in 0..60 {
            let t = self.noise_t();
            if t == 0.0 {
                // Free columns alone come within σ, at no cost.
                break;
            }
            *if t > self.t { &mut low } else { &mut high } = self.t;
            if (t - self.t).abs() <= 1e-3 * self.tol * self.t
                || high - low <= 1e-3 * self.tol * high
            {
                break;
            }
            self.move_to(if low <= t && t < high { t } else { 0.5 * (low + high) });
        }
    }

    /// The best x on the active columns, with entries that are mere rounding error set to zero.
    pub fn answer(&self) -> Vec<f64> {
        // What seemed negligible may be why a test failed, or may be all that stands above σ.
        let share = 0.01 * self.tol / FAST_GROWTH.powi(self.tests as i32).min(1e4);
        let size =
            if self.meets_noise { self.signal.min(1e4 * self.form.sigma) } else { self.signal };
        self.restricted.solution(self.t, self.meets_noise, share * size)
    }

    fn figures(&self, x: &[f64], pressure: f64) -> Figures {
        let (least, sigma) = (self.residual(), self.form.sigma);
        let residual =
            if self.meets_noise { least.hypot(self.restricted.bias() / self.t) } else { least };
        let bound = self.restricted.dual_objective(self.t, sigma);
        let nonzeros = x.iter().filter(|x| **x != 0.0).count();
        Figures::new(
            self.restricted.objective(x),
            bound.max(0.0) / pressure.max(1.0),
            residual,
            self.signal,
            sigma,
            nonzeros,
        )
    }
}
