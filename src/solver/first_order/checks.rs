//! The loop around an iteration: when to check it on the data, and when
//! to change to another iteration.

use super::conjugate::Conjugate;
use super::halpern::Halpern;
use super::iteration::{Estimate, Iteration};
use super::polishing::Polishing;
use super::quasi_newton::QuasiNewton;
use super::{FirstOrder, Kind, Schedule};
use crate::certificate::{Certificate, Conflict, ORTHOGONAL};
use crate::linalg::vector::{multiply, scale};
use crate::network::Route;
use crate::problem::{Fit, Instance, Pair, Scaled, Scaling};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::outcome::Cause;
use crate::solver::settings::Algorithm;

/// Below this share of ‖b‖₂, σ makes a Lasso that is as degenerate as Basis Pursuit itself.
const LEAST_NOISE: f64 = 1e-4;
/// Between two checks the iterations do this many times a check's work, and are at least this many
/// and this share of those so far.
pub const WORK_PER_CHECK: f64 = 4.0;
const LEAST_INTERVAL: usize = 12;
const INTERVAL_SHARE: f64 = 0.4;
/// The next λ of a path starts with the columns that it needs, so its first check waits this many intervals.
const INTERVALS_AFTER_LAMBDA: usize = 2;
/// A correlation is uncertain by this many times ‖a‖₂‖y‖₂.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
/// Below this cosine, the primal-dual iteration suspects that no x meets the constraints.
const SUSPICIOUS: f64 = 1e-4;
/// It gives up when the distance has not halved for this many iterations, and for this many times as
/// long as it took to get there.
const PATIENCE: (usize, usize) = (100_000, 3);
/// With σ, an iteration crawls if the distance has not halved for this many iterations, and for
/// `CRAWL_MULTIPLE` times as long as it took to get there. The other iteration then takes over.
const CRAWL_PATIENCE: usize = 1500;
const CRAWL_MULTIPLE: usize = 2;
/// If the rows are orthogonal, a primal-dual step is an exact projection, and it gets its turn sooner.
const CRAWL_PATIENCE_WITH_ORTHOGONAL_ROWS: usize = 100;
/// The primal-dual iteration takes over from conjugate gradients after this many such iterations.
const CONJUGATE_PATIENCE: usize = 100;
/// An objective has risen if it exceeds the last by this share, which rounding error does not explain.
const RISE: f64 = 1e-9;

impl<'a> FirstOrder<'a> {
    pub fn new(instance: Instance<'a>, tol: f64, costs: Costs, start: Candidate) -> Self {
        let sums_are_dear =
            instance.a.network.route == Route::Edges && instance.a.tiling.nodes() > 1;
        let kind = match sums_are_dear && instance.fit.is_exact() {
            true => Kind::Conjugate,
            false => usual_kind(instance, &start),
        };
        let (problem, iteration) = begin(instance, tol, kind, start.pair);
        let schedule = Schedule {
            kind,
            iterations: 0,
            next_check: LEAST_INTERVAL,
            strictness: 1.0,
            last_check: 0,
            is_feasible: false,
            least_objective: f64::INFINITY,
            is_least_unoffered: false,
            last_gain: (f64::INFINITY, 0),
            nonzeros: start.certificate.figures().nonzeros,
            spent: WORK_PER_CHECK * costs.pass,
        };
        Self {
            instance,
            tol,
            costs,
            problem,
            iteration,
            schedule,
            polishing: Polishing::default(),
            last_y: vec![0.0; instance.b.len()],
        }
    }

    /// Goes on to the next λ of a path, and counts its work anew.
    pub fn retarget(&mut self, lambda: f64) {
        self.problem.reclaim();
        let Pair { x, y } = self.estimate();
        let step = 1.0 - lambda * self.iteration.pair().2;
        (self.instance.fit, self.problem.instance.fit) = (Fit::Lambda(lambda), Fit::Lambda(lambda));
        let (spent, last_gain) = (self.costs.round(1), (f64::INFINITY, 0));
        self.schedule = Schedule {
            iterations: 0,
            last_check: 0,
            strictness: 1.0,
            least_objective: f64::INFINITY,
            last_gain,
            spent,
            ..self.schedule
        };
        self.polishing = Polishing::default();
        self.foresee_columns(&x, &y, step);
        (self.last_y, self.schedule.next_check) = (y, INTERVALS_AFTER_LAMBDA * self.interval());
    }

    /// All its work so far.
    pub fn spent(&self) -> f64 {
        self.schedule.spent
    }

    pub fn iterations(&self) -> usize {
        self.schedule.iterations
    }

    /// Frees its copies of A, until it next iterates.
    pub fn release(&mut self) {
        self.problem.release();
    }

    /// Of x at the last check.
    pub fn nonzeros(&self) -> usize {
        self.schedule.nonzeros
    }

    /// Iterates until the next check, for at most `steps` iterations and about `allowance` of work.
    /// A pair that it measures goes to `offer`.
    pub fn advance(
        &mut self,
        steps: usize,
        allowance: f64,
        offer: &mut dyn FnMut(Candidate),
    ) -> Verdict {
        self.problem.reclaim();
        let each = self.iteration_cost();
        let most = steps.min((allowance / each).ceil() as usize).max(1);
        for _ in 0..most {
            self.schedule.iterations += 1;
            self.schedule.spent += each;
            if self.is_polishing() {
                if let Some(verdict) = self.polish(offer) {
                    return verdict;
                }
            } else if let Some(estimate) = self.iteration.step(&mut self.problem) {
                self.keep_least_objective(estimate, offer);
                if self.calls_for_check(estimate) {
                    return self.check(estimate, offer);
                }
            }
        }
        Verdict::Open(None)
    }

    /// While λ is on its way down, a step may raise the objective for the final λ. The x before such
    /// a step is offered if it was the best so far, so that a later stop never returns a worse one.
    fn keep_least_objective(&mut self, estimate: Estimate, offer: &mut dyn FnMut(Candidate)) {
        let Some(objective) = estimate.objective else { return };
        let schedule = &mut self.schedule;
        if objective <= schedule.least_objective {
            schedule.least_objective = objective;
            schedule.is_least_unoffered = true;
        } else if objective > (1.0 + RISE) * schedule.least_objective
            && std::mem::take(&mut schedule.is_least_unoffered)
            && let Some(x) = self.iteration.previous_x()
        {
            let pair = self.problem.unscale(&x, &vec![0.0; self.instance.b.len()]);
            offer(Candidate::without_dual(self.instance, pair.x, Algorithm::FirstOrder));
        }
    }

    pub(super) fn iteration_cost(&self) -> f64 {
        self.costs.iteration(self.problem.count as f64, self.problem.cost)
    }

    /// Whether the iteration takes itself to be done.
    fn is_claimed(&self, estimate: Estimate) -> bool {
        let Schedule { kind, strictness, is_feasible, .. } = self.schedule;
        let target = strictness * self.tol;
        let conflicts = self.instance.fit.sigma().is_some()
            && estimate.violation > 0.0
            && estimate.cosine <= strictness * ORTHOGONAL;
        match kind {
            Kind::PrimalDual => {
                estimate.distance <= target || (!is_feasible && self.suspects(estimate))
            }
            Kind::Conjugate => estimate.distance <= target,
            Kind::Lasso => estimate.distance <= target || conflicts,
            Kind::LeastSquares => estimate.violation <= target || conflicts,
        }
    }

    fn suspects(&self, estimate: Estimate) -> bool {
        estimate.cosine <= SUSPICIOUS
            && estimate.violation > self.tol
            && self.instance.penalty.curvature().is_some()
    }

    fn calls_for_check(&self, estimate: Estimate) -> bool {
        self.schedule.iterations >= self.schedule.next_check
            || self.is_claimed(estimate)
            || self.calls_for_polish(estimate)
            || estimate.violation.is_nan()
    }

    /// The iteration's pair in the variables of the instance, and the factor that y is yet to take.
    fn unscaled(&self) -> (Pair, f64) {
        let (x, y, factor) = self.iteration.pair();
        (self.problem.unscale(x, y), factor)
    }

    pub fn estimate(&self) -> Pair {
        let (mut pair, factor) = self.unscaled();
        scale(factor, &mut pair.y);
        pair
    }

    /// From the rank's entries of A·x and Aᵀy.
    pub(super) fn candidate(&self, pair: Pair, image: &[f64], z: &[f64]) -> Candidate {
        let certificate = Certificate::of_products(self.instance, &pair, image, z);
        let certificate = certificate.with_rounding_margin(self.rounding(&pair.y), self.tol);
        Candidate { pair, certificate, by: Algorithm::FirstOrder }
    }

    fn check(&mut self, estimate: Estimate, offer: &mut dyn FnMut(Candidate)) -> Verdict {
        let (instance, is_claimed, (mut pair, factor)) =
            (self.instance, self.is_claimed(estimate), self.unscaled());
        let (image, mut z) = (instance.a.times(&pair.x), instance.a.transposed_times(&pair.y));
        let unfactored = self.problem.is_rounded.then(|| z.clone());
        [&mut pair.y, &mut z].into_iter().for_each(|vector| scale(factor, vector));
        let candidate = self.candidate(pair, &image, &z);
        let figures = candidate.certificate.figures();
        log::debug!(
            "first order: iteration {}, {} nonzeros in {} columns, distance {:.1e}, estimated {:.1e}",
            self.schedule.iterations,
            figures.nonzeros,
            self.problem.count,
            figures.distance(),
            estimate.distance,
        );
        if candidate.is_within(self.tol) {
            return Verdict::Optimal(candidate);
        }
        let (schedule, distance) = (&mut self.schedule, figures.distance());
        (schedule.nonzeros, schedule.spent) =
            (figures.nonzeros, schedule.spent + self.costs.round(1));
        let measure = if schedule.kind == Kind::LeastSquares {
            estimate.cosine.min(estimate.violation)
        } else {
            distance
        };
        if measure < 0.5 * schedule.last_gain.0 {
            schedule.last_gain = (measure, schedule.iterations);
        }
        let waited = schedule.iterations - schedule.last_gain.1;
        if schedule.kind == Kind::Conjugate
            && (waited > CONJUGATE_PATIENCE || (estimate.violation + distance).is_nan())
        {
            let zero = Pair::zeros(&instance.a.region);
            self.change_to(Kind::PrimalDual, if distance < 1.0 { &candidate.pair } else { &zero });
            offer(candidate);
            return Verdict::Open(Some(figures));
        }
        if distance.is_nan() || waited > PATIENCE.0.max(PATIENCE.1 * schedule.last_gain.1) {
            offer(candidate);
            return Verdict::Stuck(Cause::Convergence);
        }
        let patience = match self.problem.scaling.has_orthogonal_rows {
            true => CRAWL_PATIENCE_WITH_ORTHOGONAL_ROWS,
            false => CRAWL_PATIENCE,
        };
        let crawls = waited > patience.max(CRAWL_MULTIPLE * schedule.last_gain.1);
        let has_two_iterations =
            instance.fit.sigma().is_some() && usual_kind(instance, &candidate) == Kind::Lasso;
        let other = match schedule.kind {
            Kind::Lasso => Some(Kind::PrimalDual),
            Kind::PrimalDual => Some(Kind::Lasso),
            _ => None,
        };
        if let Some(other) = other.filter(|_| crawls && has_two_iterations) {
            let mut start = candidate.pair.clone();
            scale(candidate.certificate.dual_scale(), &mut start.y);
            self.change_to_from(other, start);
            offer(candidate);
            return Verdict::Open(Some(figures));
        }
        let chooses =
            matches!(schedule.kind, Kind::PrimalDual | Kind::Lasso) && self.chooses_columns();

        let has_missed = chooses && {
            let margin = self.margin(&candidate, factor);
            self.choose_columns(&candidate.pair.x, &z, margin, 0.0)
        };
        if let Some(z) = unfactored {
            self.iteration.correct(&mut self.problem, [&image, &z]);
        }

        if is_claimed
            && !has_missed
            && let Some(verdict) = self.follow_up(estimate, &candidate)
        {
            return verdict;
        }
        if self.calls_for_polish(estimate) {
            self.try_polish(estimate, &candidate, &z);
        }
        offer(candidate);
        let (interval, schedule) = (self.interval(), &mut self.schedule);
        (schedule.last_check, schedule.next_check) =
            (schedule.iterations, schedule.iterations + interval);
        Verdict::Open(Some(figures))
    }

    /// Acts on a claim that the check has not borne out, and that no missed column explains.
    fn follow_up(&mut self, estimate: Estimate, candidate: &Candidate) -> Option<Verdict> {
        let (instance, violation) = (self.instance, candidate.certificate.figures().violation);
        match self.schedule.kind {
            Kind::PrimalDual if !self.schedule.is_feasible && self.suspects(estimate) => {
                self.change_to(Kind::LeastSquares, &candidate.pair);
                return None;
            }
            Kind::LeastSquares if violation <= self.tol => {
                self.schedule.is_feasible = true;
                self.change_to(usual_kind(instance, candidate), &candidate.pair);
                return None;
            }
            Kind::Lasso | Kind::LeastSquares if estimate.cosine <= SUSPICIOUS => {
                // The residual of the user's own rows, as a dual vector for the rescaled ones.
                let mut y = self.iteration.pair().1.to_vec();
                multiply(&self.problem.scaling.rows, &mut y);
                if Conflict::shown_by(instance, &y, self.tol)
                    .is_some_and(|conflict| conflict == Conflict::Decisive || violation > self.tol)
                {
                    let pair = Pair { x: candidate.pair.x.clone(), y };
                    return Some(Verdict::Infeasible(Candidate::measure(
                        instance,
                        pair,
                        Algorithm::FirstOrder,
                    )));
                }
            }
            _ => {}
        }
        // A long run on a rounded matrix is sure to be off, and has just been corrected.
        if !self.problem.is_rounded
            || self.schedule.iterations - self.schedule.last_check < LEAST_INTERVAL
        {
            self.schedule.strictness *= 0.5;
        }
        None
    }

    fn change_to(&mut self, kind: Kind, pair: &Pair) {
        self.change_to_from(kind, Pair { x: pair.x.clone(), y: vec![0.0; pair.y.len()] });
    }

    fn change_to_from(&mut self, kind: Kind, start: Pair) {
        // The old copies of A go before the new ones come.
        self.problem.release();
        (self.problem, self.iteration) = begin(self.instance, self.tol, kind, start);
        (self.schedule.kind, self.schedule.last_gain) =
            (kind, (f64::INFINITY, self.schedule.iterations));
    }

    /// The share of a bound by which a correlation with y may differ if it is summed in another order.
    fn rounding(&self, y: &[f64]) -> f64 {
        let (a, rows) = (self.instance.a, &self.problem.scaling.rows);
        let square = a.over_rows(
            |at| at.map(|i| (y[i] / rows[i]).powi(2)).sum::<f64>(),
            |sum, term| *sum += term,
        );
        ROUNDING * square.sqrt() / self.problem.lightest
    }

    fn interval(&self) -> usize {
        let balanced = (WORK_PER_CHECK * self.costs.round(1) / self.iteration_cost()) as usize;
        balanced
            .max(LEAST_INTERVAL)
            .max((INTERVAL_SHARE * self.schedule.iterations as f64) as usize)
    }
}

fn usual_kind(instance: Instance, any: &Candidate) -> Kind {
    let is_exact =
        instance.fit.sigma().is_some_and(|sigma| sigma <= LEAST_NOISE * any.certificate.b_norm());
    if is_exact || instance.penalty.curvature().is_none() { Kind::PrimalDual } else { Kind::Lasso }
}

/// An iteration from this pair, with all columns in play.
fn begin<'a>(
    instance: Instance<'a>,
    tol: f64,
    kind: Kind,
    Pair { mut x, mut y }: Pair,
) -> (Scaled<'a>, Box<dyn Iteration>) {
    let scaling = match Scaling::keeping_orthogonal_rows(instance.a) {
        Some(scaling) => scaling,
        None if matches!(kind, Kind::PrimalDual | Kind::Conjugate) && instance.fit.is_exact() => {
            Scaling::equilibrating(instance)
        }
        None => Scaling::of_columns(instance),
    };
    let mut problem = Scaled::new(instance, scaling);
    problem.scale(&mut x, &mut y);
    problem.choose((0..x.len()).collect());
    let iteration: Box<dyn Iteration> = match kind {
        Kind::PrimalDual => Box::new(Halpern::new(&mut problem, x, y)),
        Kind::Conjugate => Box::new(Conjugate::new(&mut problem, x, y)),
        Kind::Lasso | Kind::LeastSquares => {
            Box::new(QuasiNewton::new(&mut problem, x, (kind == Kind::Lasso).then_some(tol)))
        }
    };
    (problem, iteration)
}
