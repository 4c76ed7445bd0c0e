//! The choice between the active-set and the first-order method, by counted work.
//!
//! The active-set method goes first, as it needs the fewest passes over A. It yields once it has
//! spent what the other would need at the least, or as soon as it is seen to be heading for more.
//! From then on they take turns of growing length, so that the better one gets a fixed share of the
//! work whatever the guesses were worth. A large operator, whose columns cost a product each, begins
//! with the first-order method. Each starts from the best pair that the other has found.

use serde::{Deserialize, Serialize};

use super::active_set::{ActiveSet, MAX_ACTIVE, Pass, Rounds, leading_columns, least_batch};
use super::cost::{Costs, SLICE};
use super::first_order::FirstOrder;
use super::history::{Candidate, Verdict};
use super::outcome::Cause;
use super::settings::Algorithm;
use super::state::Snapshot;
use crate::certificate::Figures;
use crate::linalg::real::{Extended, Real};
use crate::linalg::vector::scale;
use crate::problem::{Fit, Instance, Pair};

/// The first-order method gets this many times the work of the other, which is the more often
/// stopped by ties or by size.
const FAVOUR: f64 = 2.0;
/// Rounds after which the fall of the residual tells how many nonzeros x will have; and the factor by
/// which the work must look dearer a round before that.
const FORECAST_AFTER: usize = 3;
const EARLY_FORECAST: f64 = 20.0;
/// Of an estimate that is not to be trusted, the entries that are at least this share of the largest
/// start the working set.
const LEADING_SHARE: f64 = 0.3;

/// Along a path, the other method takes over if its next λ looks this many times cheaper.
const WORTH_CHANGING: f64 = 1.5;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Turn {
    ActiveSet,
    FirstOrder,
}

#[derive(Serialize, Deserialize)]
struct Account {
    /// `auto`, or the only method allowed.
    allowed: Algorithm,
    costs: Costs,
    turn: Turn,
    /// The least work that the solver whose turn it is may have spent when the turn ends.
    budget: f64,
    /// The work of solvers that have been dropped.
    dropped: f64,
    is_extended: bool,
    /// Why either method can go no further.
    active_set_end: Option<Cause>,
    first_order_end: Option<Cause>,
    /// The active-set method's rounds, and its nonzeros and residual in the last.
    rounds: usize,
    last: (usize, f64),
    /// The first working set, until the active-set method starts.
    initial: Vec<usize>,
    /// Along a path, what each method last spent on one λ, and the nonzeros that x had then.
    each_lambda: [Option<(f64, usize)>; 2],
}

/// All its functions are collective.
pub struct Auto<'a> {
    instance: Instance<'a>,
    tol: f64,
    account: Account,
    active_set: Option<Box<dyn Rounds + 'a>>,
    first_order: Option<FirstOrder<'a>>,
    /// Of the pairs that have been measured.
    pub best: Option<Candidate>,
}

fn offer(best: &mut Option<Candidate>, candidate: Candidate) {
    if best.as_ref().is_none_or(|best| candidate.shortfall() <= best.shortfall()) {
        *best = Some(candidate);
    }
}

impl<'a> Auto<'a> {
    pub fn new(
        instance: Instance<'a>,
        tol: f64,
        allowed: Algorithm,
        costs: Costs,
        start: Option<Candidate>,
    ) -> Self {
        let allowed = if instance.penalty.is_separable() { allowed } else { Algorithm::FirstOrder };
        let is_first_order = allowed == Algorithm::FirstOrder
            || (allowed == Algorithm::Auto && costs.has_dear_columns());
        let leading = |start: &Candidate| {
            leading_columns(instance, &start.pair.x, least_batch(instance, 1), LEADING_SHARE)
        };
        let account = Account {
            allowed,
            costs,
            turn: if is_first_order { Turn::FirstOrder } else { Turn::ActiveSet },
            budget: 0.0,
            dropped: 0.0,
            is_extended: false,
            active_set_end: None,
            first_order_end: None,
            rounds: 0,
            last: (0, 0.0),
            each_lambda: [None; 2],
            initial: start.as_ref().filter(|_| !is_first_order).map(leading).unwrap_or_default(),
        };
        Self { instance, tol, account, active_set: None, first_order: None, best: start }
    }

    /// From the user's start if there is one, and otherwise from `estimate`.
    pub fn begin(
        instance: Instance<'a>,
        tol: f64,
        allowed: Algorithm,
        costs: Costs,
        estimate: Option<Candidate>,
    ) -> Self {
        let Some(given) = Candidate::given(instance, allowed) else {
            return Self::new(instance, tol, allowed, costs, estimate);
        };
        let (mut solver, nonzeros) =
            (Self::new(instance, tol, allowed, costs, None), given.certificate.figures().nonzeros);
        let is_dearer = costs.active_set(nonzeros as f64)
            > costs.first_order(nonzeros as f64, instance.fit.is_exact());
        solver.best = Some(given);
        let iterates = solver.account.turn == Turn::FirstOrder || (is_dearer && solver.may_yield());
        solver.yield_to(if iterates { Turn::FirstOrder } else { Turn::ActiveSet });
        solver
    }

    /// Goes on from this answer to the next λ of a path, with the method that looks cheaper for it.
    pub fn retarget(&mut self, lambda: f64, Candidate { pair, certificate, by }: Candidate) {
        let (nonzeros, spent) =
            (certificate.figures().nonzeros.max(1), self.spent_by(self.account.turn));
        let has_room = self.has_room_for(nonzeros);
        let (may_yield, Account { costs, each_lambda, turn, .. }) =
            (self.may_yield(), &mut self.account);
        each_lambda[*turn as usize] = Some((spent, nonzeros));
        // The factor's work grows as the square of the nonzeros, and an iteration's as their number.
        let forecast = |turn: Turn, power| {
            each_lambda[turn as usize]
                .map(|(spent, then)| spent * (nonzeros as f64 / then as f64).powi(power))
        };
        let active_set = forecast(Turn::ActiveSet, 2).unwrap_or(f64::INFINITY);
        let first_order =
            forecast(Turn::FirstOrder, 1).unwrap_or(costs.first_order_again(nonzeros as f64));
        let next = match *turn {
            Turn::ActiveSet if may_yield && active_set > WORTH_CHANGING * first_order => {
                Turn::FirstOrder
            }
            Turn::FirstOrder
                if may_yield && first_order > WORTH_CHANGING * active_set && has_room =>
            {
                Turn::ActiveSet
            }
            turn => turn,
        };
        (self.instance.fit, self.account.dropped, self.account.rounds) =
            (Fit::Lambda(lambda), 0.0, 0);
        self.active_set.take_if(|rounds| next != Turn::ActiveSet || !rounds.retarget(lambda));
        self.first_order.take_if(|_| next != Turn::FirstOrder);
        self.first_order.iter_mut().for_each(|solver| solver.retarget(lambda));
        self.best =
            Some(Candidate { pair, certificate: certificate.for_fit(self.instance.fit), by });
        self.yield_to(next);
        self.account.budget = FAVOUR
            * WORTH_CHANGING
            * spent.max(if next == Turn::FirstOrder { first_order } else { 0.0 });
    }

    /// Runs until there is a verdict, or `goes_on` says to stop.
    pub fn solve(&mut self, mut goes_on: impl FnMut() -> bool) -> Verdict {
        loop {
            match Self::advance(&mut [&mut *self], &|_| usize::MAX).remove(0) {
                Verdict::Open(_) if goes_on() => {}
                verdict => return verdict,
            }
        }
    }

    /// A bounded piece of work, of at most `steps(k)` steps for solver k. The solvers have the same A.
    /// Those in the active-set method share a pass over it. The first-order method keeps a copy of
    /// A, so it has one solver at a time.
    pub fn advance(solvers: &mut [&mut Self], steps: &dyn Fn(usize) -> usize) -> Vec<Verdict> {
        let mut verdicts: Vec<_> = solvers.iter().map(|_| Verdict::Open(None)).collect();
        let is_proved = |solver: &&mut Self| {
            solver
                .best
                .as_ref()
                .is_some_and(|best| solver.instance.start.is_some() && best.is_within(solver.tol))
        };
        if let Some(k) = solvers.iter().position(is_proved) {
            verdicts[k] = Verdict::Optimal(solvers[k].best().clone());
            return verdicts;
        } else if let Some(k) =
            solvers.iter().position(|solver| solver.account.turn == Turn::FirstOrder)
        {
            verdicts[k] = solvers[k].iterate(steps(k));
            return verdicts;
        }
        solvers.iter_mut().for_each(|solver| solver.start_active_set());
        let dual =
            |k: usize| solvers[k].active_set.as_ref().and_then(|rounds| rounds.dual_to_price());
        if let Some(k) = (0..solvers.len()).find(|&k| dual(k).is_none()) {
            verdicts[k] = solvers[k].round(None, SLICE);
            return verdicts;
        }
        let (a, sharers) = (solvers[0].instance.a, solvers.len());
        let duals: Vec<_> = (0..sharers).filter_map(dual).collect();
        if let [y] = duals[..] {
            let y = y.to_vec();
            return vec![solvers[0].round(Some((1, &|index| a.correlations(index, &y))), SLICE)];
        }
        let products = a.tiles.iter().map(|tile| {
            tile.block.transposed_times_each(duals.iter().map(|y| &y[tile.rows.clone()]))
        });
        let products: Vec<_> = products.collect();
        let round = |(k, solver): (usize, &mut &mut Self)| {
            solver.round(
                Some((sharers, &|index| products[index].column(k).to_vec())),
                SLICE / sharers as f64,
            )
        };
        solvers.iter_mut().enumerate().map(round).collect()
    }

    /// Rounds of the one method and iterations of the other.
    pub fn steps(&self) -> usize {
        self.account.rounds + self.first_order.as_ref().map_or(0, FirstOrder::iterations)
    }

    /// All the work so far.
    pub fn spent(&self) -> f64 {
        self.account.dropped + self.spent_by(Turn::ActiveSet) + self.spent_by(Turn::FirstOrder)
    }

    fn spent_by(&self, turn: Turn) -> f64 {
        match turn {
            Turn::ActiveSet => self.active_set.as_ref().map_or(0.0, |rounds| rounds.spent()),
            Turn::FirstOrder => self.first_order.as_ref().map_or(0.0, FirstOrder::spent),
        }
    }

    /// Whether doubles were not enough for the active-set method.
    pub fn is_ill_conditioned(&self) -> bool {
        self.account.is_extended
    }

    fn start_active_set(&mut self) {
        let Self { instance, tol, account: Account { costs, initial, is_extended, .. }, .. } = self;
        self.active_set.get_or_insert_with(|| match is_extended {
            true => Box::new(ActiveSet::<Extended>::new(
                *instance,
                *tol,
                *costs,
                std::mem::take(initial),
            )),
            false => {
                Box::new(ActiveSet::<f64>::new(*instance, *tol, *costs, std::mem::take(initial)))
            }
        });
    }

    fn has_room_for(&self, nonzeros: usize) -> bool {
        2 * nonzeros <= MAX_ACTIVE && self.account.costs.has_room_for(nonzeros)
    }

    fn may_yield(&self) -> bool {
        let Account { allowed, active_set_end, first_order_end, .. } = self.account;
        allowed == Algorithm::Auto && active_set_end.or(first_order_end).is_none()
    }

    /// The work after which the active-set method yields.
    fn active_set_budget(&self) -> f64 {
        let Account { costs, budget, last: (nonzeros, _), .. } = self.account;
        let least = costs.first_order(nonzeros as f64, self.instance.fit.is_exact());
        if self.may_yield() { budget.max(least) } else { f64::INFINITY }
    }

    fn round(&mut self, pass: Option<Pass>, slice: f64) -> Verdict {
        let budget = self.active_set_budget();
        let rounds = self.active_set.as_mut().expect("it has been started");
        let allowance = slice.min(budget - rounds.spent()).max(self.account.costs.pass);
        let verdict =
            rounds.advance(pass, allowance, &mut |candidate| offer(&mut self.best, candidate));
        let spent = rounds.spent();
        self.account.rounds += usize::from(!matches!(verdict, Verdict::Open(None)));
        match verdict {
            Verdict::Open(Some(figures)) if self.is_heading_too_far(figures) => {
                self.drop_active_set();
                self.yield_to(Turn::FirstOrder);
            }
            Verdict::Open(_) if spent > self.active_set_budget() => {
                self.measure_latest();
                self.yield_to(Turn::FirstOrder);
            }
            Verdict::Stuck(cause) => {
                self.drop_active_set();
                if cause == Cause::Precision && !self.account.is_extended {
                    log::info!("the active-set method goes on in extended precision");
                    self.account.is_extended = true;
                    self.account.budget = Extended::COST * spent.max(self.account.budget);
                } else {
                    self.account.active_set_end = Some(cause);
                    return self.after_end(Turn::FirstOrder);
                }
                return Verdict::Open(None);
            }
            _ => {}
        }
        verdict
    }

    /// Whether so many nonzeros are to come that the first-order method will be cheaper. They are
    /// at least as many as would take the residual to σ at its present rate of decay.
    fn is_heading_too_far(&mut self, Figures { nonzeros, residual_norm, .. }: Figures) -> bool {
        let (sigma, Account { costs, last, .. }) =
            (self.instance.fit.sigma().unwrap_or(0.0), &self.account);
        let rate = (last.1 / residual_norm).ln() / (nonzeros as f64 - last.0 as f64);
        let forecast = nonzeros as f64 + (residual_norm / sigma).ln().max(0.0) / rate;
        let forecast = forecast.min(self.instance.a.tiling.m as f64);
        let margin = if self.account.rounds > FORECAST_AFTER { 1.0 } else { EARLY_FORECAST };
        let is_dearer = sigma > 0.0
            && rate > 0.0
            && costs.active_set(forecast) > margin * costs.first_order(forecast, false);
        self.account.last = (nonzeros, residual_norm);
        is_dearer
            && self.account.rounds >= FORECAST_AFTER
            && self.first_order.is_none()
            && self.may_yield()
    }

    fn drop_active_set(&mut self) {
        self.measure_latest();
        self.account.dropped += self.active_set.take().map_or(0.0, |rounds| rounds.spent());
    }

    fn iterate(&mut self, steps: usize) -> Verdict {
        if self.first_order.is_none() {
            let mut start = self.best().clone();
            scale(start.certificate.dual_scale(), &mut start.pair.y);
            self.first_order =
                Some(FirstOrder::new(self.instance, self.tol, self.account.costs, start));
        }
        let solver = self.first_order.as_mut().expect("it has been started");
        let verdict =
            solver.advance(steps, SLICE, &mut |candidate| offer(&mut self.best, candidate));
        let (nonzeros, Account { costs, budget, is_extended, active_set_end, .. }) =
            (solver.nonzeros(), &self.account);
        let other =
            costs.active_set(nonzeros as f64) * if *is_extended { Extended::COST } else { 1.0 };
        let is_over = solver.spent() > budget.max(FAVOUR * other);
        match verdict {
            Verdict::Stuck(cause) => {
                self.account.first_order_end = Some(cause);
                return self.after_end(Turn::ActiveSet);
            }
            // Where even extended precision has failed, this method gets one turn.
            Verdict::Open(_) if is_over && *active_set_end == Some(Cause::Precision) => {
                return Verdict::Stuck(Cause::Precision);
            }
            Verdict::Open(Some(_))
                if is_over && self.has_room_for(nonzeros) && self.may_yield() =>
            {
                self.yield_to(Turn::ActiveSet);
            }
            _ => {}
        }
        verdict
    }

    /// Goes on with the other method, unless it too has ended or is not allowed.
    fn after_end(&mut self, other: Turn) -> Verdict {
        match self.account {
            Account { active_set_end: Some(cause), first_order_end: Some(second), .. } => {
                Verdict::Stuck(if cause == Cause::Size { second } else { cause })
            }
            Account { allowed: Algorithm::Auto, .. } => {
                self.yield_to(other);
                Verdict::Open(None)
            }
            Account { active_set_end, first_order_end, .. } => {
                Verdict::Stuck(active_set_end.or(first_order_end).expect("one has ended"))
            }
        }
    }

    fn yield_to(&mut self, turn: Turn) {
        let first_order = self.spent_by(Turn::FirstOrder);
        self.account.budget = match turn {
            Turn::FirstOrder => FAVOUR * (self.spent() - first_order).max(first_order),
            Turn::ActiveSet => {
                let spent = self.spent_by(Turn::ActiveSet);
                if self.active_set.is_none() {
                    let (instance, x) = (self.instance, &self.best().pair.x);
                    self.account.initial =
                        leading_columns(instance, x, instance.a.tiling.m.min(MAX_ACTIVE / 2), 0.0);
                }
                self.first_order.iter_mut().for_each(FirstOrder::release);
                spent + first_order / FAVOUR
            }
        };
        log::info!(
            "after work {:.1e}, {} takes over",
            self.spent(),
            if turn == Turn::ActiveSet { "working-set" } else { "first-order" }
        );
        self.account.turn = turn;
    }

    /// The pair of the solver whose turn it is, and that solver.
    pub fn estimate(&self) -> Option<(Pair, Algorithm)> {
        match self.account.turn {
            Turn::ActiveSet => {
                self.active_set.as_ref().map(|rounds| (rounds.estimate(), Algorithm::WorkingSet))
            }
            Turn::FirstOrder => {
                self.first_order.as_ref().map(|solver| (solver.estimate(), Algorithm::FirstOrder))
            }
        }
    }

    /// Brings the best pair up to date.
    pub fn measure_latest(&mut self) {
        if let Some((pair, by)) = self.estimate() {
            offer(&mut self.best, Candidate::measure(self.instance, pair, by));
        }
    }

    /// The best pair that has been measured. It is never worse than x = 0.
    pub fn best(&mut self) -> &Candidate {
        let zero = Candidate::zero(self.instance, self.account.allowed);
        self.best.take_if(|best| best.shortfall() > zero.shortfall());
        self.best.get_or_insert(zero)
    }

    pub fn save(&mut self, snapshot: &mut Snapshot) {
        snapshot
            .put("auto", &(&self.account, self.active_set.is_some(), self.first_order.is_some()));
        self.active_set.iter().for_each(|rounds| rounds.save(snapshot));
        self.first_order.iter_mut().for_each(|solver| solver.save(snapshot));
        if let Some(Candidate { pair, by, .. }) = &self.best {
            snapshot.put("auto/best", by);
            snapshot.rows.insert("auto/best".into(), pair.y.clone());
            snapshot.columns.insert("auto/best".into(), pair.x.clone());
        }
    }

    /// `None`, on every rank, if the snapshot has no solver or one that this version cannot read.
    pub fn restore(instance: Instance<'a>, tol: f64, snapshot: &mut Snapshot) -> Option<Self> {
        let mut read = || {
            let (account, has_active_set, has_first_order): (Account, bool, bool) =
                snapshot.take("auto")?;
            let first_order = match has_first_order {
                true => Some(FirstOrder::restore(instance, tol, account.costs, snapshot)?),
                false => None,
            };
            let best = snapshot
                .columns
                .remove("auto/best")
                .zip(snapshot.rows.remove("auto/best"))
                .zip(snapshot.take("auto/best"));
            let best = best.map(|((x, y), by)| Candidate::measure(instance, Pair { x, y }, by));
            // This comes last, since only the root can tell that its part is unreadable.
            let active_set: Option<Box<dyn Rounds>> = match (has_active_set, account.is_extended) {
                (false, _) => None,
                (true, true) => Some(Box::new(ActiveSet::<Extended>::restore(
                    instance,
                    tol,
                    account.costs,
                    snapshot,
                )?)),
                (true, false) => Some(Box::new(ActiveSet::<f64>::restore(
                    instance,
                    tol,
                    account.costs,
                    snapshot,
                )?)),
            };
            Some(Self { instance, tol, account, active_set, first_order, best })
        };
        let restored = read();
        let is_whole = !instance.a.network.world.share(&restored.is_some()).contains(&false);
        restored.filter(|_| is_whole)
    }
}
