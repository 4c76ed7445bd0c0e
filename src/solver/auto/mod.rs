//! The choice between the active-set and the first-order method, by counted work.
//!
//! The active-set method goes first, as it needs the fewest passes over A. It yields once it has
//! spent what the other would need at the least, or as soon as it is seen to be heading for more.
//! From then on they take turns of growing length, so that the better one gets a fixed share of the
//! work whatever the guesses were worth. A large operator, whose columns cost a product each, begins
//! with the first-order method. Each starts from the best pair that the other has found.

mod account;
mod saved;

use super::active_set::{ActiveSet, MAX_ACTIVE, Pass, Rounds, leading_columns, least_batch};
use super::cost::{Costs, SLICE};
use super::first_order::FirstOrder;
use super::history::{Candidate, Verdict};
use super::outcome::Cause;
use super::settings::Algorithm;
use crate::linalg::real::{Extended, Real};
use crate::linalg::vector::scale;
use crate::problem::{Fit, Instance, Pair, inexactness};
use account::{Account, FAVOUR, Turn};

/// Of an estimate that is not to be trusted, the entries that are at least this share of the largest
/// start the working set.
const LEADING_SHARE: f64 = 0.3;
/// An operator's errors rule out a proof if they add this many times the methods' tolerance to the gap.
/// The methods then stop once they are within `REACHABLE_MULTIPLE` times what is added.
const HOPELESS_ERROR: f64 = 1.5;
const REACHABLE_MULTIPLE: f64 = 3.0;

/// All its functions are collective.
pub struct Auto<'a> {
    instance: Instance<'a>,
    tol: f64,
    account: Account,
    active_set: Option<Box<dyn Rounds + 'a>>,
    first_order: Option<FirstOrder<'a>>,
    /// Of the pairs that have been measured.
    pub best: Option<Candidate>,
    /// The best pair's distance from a proof when the operator's errors were last measured.
    probed_distance: f64,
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
        let turn = if is_first_order { Turn::FirstOrder } else { Turn::ActiveSet };
        let initial = start.as_ref().filter(|_| !is_first_order).map(leading).unwrap_or_default();
        let account = Account::new(allowed, costs, turn, initial);
        Self {
            instance,
            tol,
            account,
            active_set: None,
            first_order: None,
            best: start,
            probed_distance: f64::INFINITY,
        }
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
        let iterates =
            solver.account.turn == Turn::FirstOrder || (is_dearer && solver.account.may_yield());
        solver.yield_to(if iterates { Turn::FirstOrder } else { Turn::ActiveSet });
        solver
    }

    /// Goes on from this answer to the next λ of a path, with the method that looks cheaper for it.
    pub fn retarget(&mut self, lambda: f64, Candidate { pair, certificate, by }: Candidate) {
        let (nonzeros, spent) =
            (certificate.figures().nonzeros.max(1), self.spent_by(self.account.turn));
        let (next, budget) = self.account.plan_next_lambda(spent, nonzeros);
        (self.instance.fit, self.account.dropped, self.account.rounds) =
            (Fit::Lambda(lambda), 0.0, 0);
        self.active_set.take_if(|rounds| next != Turn::ActiveSet || !rounds.retarget(lambda));
        self.first_order.take_if(|_| next != Turn::FirstOrder);
        self.first_order.iter_mut().for_each(|solver| solver.retarget(lambda));
        self.best =
            Some(Candidate { pair, certificate: certificate.for_fit(self.instance.fit), by });
        self.probed_distance = f64::INFINITY;
        self.yield_to(next);
        self.account.budget = budget;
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
        // The nodes' mean has no exact zeros, however good it is.
        let is_proved = |solver: &&mut Self| {
            let is_own = |best: &&Candidate| !best.by.is_decentralised();
            solver.best.as_ref().filter(is_own).is_some_and(|best| best.is_within(solver.tol))
        };
        if let Some(k) = solvers.iter().position(is_proved) {
            verdicts[k] = Verdict::Optimal(solvers[k].best().clone());
            return verdicts;
        } else if let Some(k) =
            solvers.iter_mut().position(|solver| solver.is_limited_by_operator())
        {
            verdicts[k] = Verdict::Stuck(Cause::Operator);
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
            return vec![solvers[0].round(
                Some(Pass { sharers: 1, term: &|index| a.correlations(index, &y) }),
                SLICE,
            )];
        }
        let products = a.tiles.iter().map(|tile| {
            tile.block.transposed_times_each(duals.iter().map(|y| &y[tile.rows.clone()]))
        });
        let products: Vec<_> = products.collect();
        let round = |(k, solver): (usize, &mut &mut Self)| {
            solver.round(
                Some(Pass { sharers, term: &|index| products[index].column(k).to_vec() }),
                SLICE / sharers as f64,
            )
        };
        solvers.iter_mut().enumerate().map(round).collect()
    }

    /// Whether the operator's errors rule out the tolerance, and the best pair is about as good as they
    /// allow. Measuring them takes dozens of products, so a rough estimate decides when to do that.
    fn is_limited_by_operator(&mut self) -> bool {
        let instance = self.instance;
        let (Some(inexactness), Some(best)) = (instance.inexactness, &self.best) else {
            return false;
        };
        let figures = best.certificate.figures();
        let y_scale = best.certificate.dual_scale();
        let y_norm = y_scale * best.certificate.y_norm();
        let share_of_gap = instance.fit.leverage(y_norm, figures.residual_norm);
        let is_limit = |dual_norm_error: f64| {
            let gap = share_of_gap * dual_norm_error;
            gap > HOPELESS_ERROR * self.tol && figures.distance() <= REACHABLE_MULTIPLE * gap
        };
        let rough = inexactness.adjoint_error * y_norm / instance.penalty.weights().lightest;
        if !is_limit(REACHABLE_MULTIPLE * rough) || figures.distance() > 0.5 * self.probed_distance
        {
            return false;
        }
        self.probed_distance = figures.distance();
        let mut y = best.pair.y.clone();
        scale(y_scale, &mut y);
        is_limit(inexactness::dual_norm_error(instance, &y))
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

    fn round(&mut self, pass: Option<Pass>, slice: f64) -> Verdict {
        let rounds = self.active_set.as_mut().expect("it has been started");
        let offer = &mut |candidate: Candidate| candidate.offer_to(&mut self.best);
        let mut verdict = pass.map_or(Verdict::Open(None), |pass| rounds.start_round(pass, offer));
        // The forecast comes before the round's own work, which is more than that of all before it.
        let gives_up = matches!(verdict, Verdict::Open(Some(figures))
            if self.account.is_heading_too_far(self.instance, figures) && self.first_order.is_none());
        if matches!(verdict, Verdict::Open(_)) && !gives_up {
            let left = self.account.active_set_budget(self.instance.fit) - rounds.spent();
            let allowance = slice.min(left).max(self.account.costs.pass);
            verdict = Verdict::Open(rounds.continue_round(allowance, offer));
        }
        let spent = rounds.spent();
        self.account.rounds += usize::from(!matches!(verdict, Verdict::Open(None)));
        match verdict {
            _ if gives_up => {
                self.drop_active_set();
                self.yield_to(Turn::FirstOrder);
            }
            Verdict::Open(_) if spent > self.account.active_set_budget(self.instance.fit) => {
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
        let verdict = solver
            .advance(steps, SLICE, &mut |candidate: Candidate| candidate.offer_to(&mut self.best));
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
                if is_over && costs.has_room_for(nonzeros) && self.account.may_yield() =>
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
            Candidate::measure(self.instance, pair, by).offer_to(&mut self.best);
        }
    }

    /// The best pair that has been measured. It is never worse than x = 0.
    pub fn best(&mut self) -> &Candidate {
        let zero = Candidate::zero(self.instance, self.account.allowed);
        let best = match self.best.take() {
            Some(best) => zero.combined_with(best),
            None => zero,
        };
        self.best.insert(best)
    }
}
