//! The loop around an iteration: when to check it on the data, which columns to keep in play, and
//! when to change to another iteration.

use serde::{Deserialize, Serialize};

use super::halpern::Halpern;
use super::iteration::{Estimate, Iteration};
use super::quasi_newton::QuasiNewton;
use crate::certificate::{Certificate, Conflict, ORTHOGONAL};
use crate::linalg::threads;
use crate::linalg::vector::{divide, multiply, scale, squared_distance, squared_norm};
use crate::penalty::DualNorm;
use crate::problem::{Instance, Pair, Scaled, Scaling};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::outcome::Cause;
use crate::solver::settings::Algorithm;
use crate::solver::state::Snapshot;

/// Below this share of ‖b‖₂, σ makes a Lasso that is as degenerate as Basis Pursuit itself.
const LEAST_NOISE: f64 = 1e-4;
/// Between two checks the iterations do this many times a check's work, and are at least this many
/// and this share of those so far.
const WORK_PER_CHECK: f64 = 4.0;
const LEAST_INTERVAL: usize = 12;
const INTERVAL_SHARE: f64 = 0.4;
/// A column stays in play if its correlation is within this many times y's last relative move of
/// its bound, and in any case within this share of it.
const MARGIN: f64 = 1.5;
const LEAST_MARGIN: f64 = 0.05;
/// Columns are taken out of play only if at most this share would stay.
const WORTH_SHRINKING: f64 = 0.8;
/// A pass that costs less than this is too short for a choice of columns to matter.
const SMALL: f64 = 1e5;
/// The distance down to which a matrix rounded to single precision is as good as the true one.
const SINGLE_PRECISION: f64 = 3e-7;
/// Below this cosine, the primal-dual iteration suspects that no x meets the constraints.
const SUSPICIOUS: f64 = 1e-4;
/// It gives up when the distance has not halved for this many iterations, and for this many times as
/// long as it took to get there.
const PATIENCE: (usize, usize) = (100_000, 3);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Kind {
    PrimalDual,
    Lasso,
    /// Finds out whether the problem is feasible.
    LeastSquares,
}

#[derive(Serialize, Deserialize)]
struct Schedule {
    kind: Kind,
    iterations: usize,
    next_check: usize,
    /// The share of the tolerance that an estimate must reach to call for a check.
    strictness: f64,
    may_round: bool,
    is_feasible: bool,
    /// The distance when it last halved, and the iteration.
    last_gain: (f64, usize),
    nonzeros: usize,
    spent: f64,
}

/// All its functions are collective.
pub struct FirstOrder<'a> {
    instance: Instance<'a>,
    tol: f64,
    costs: Costs,
    problem: Scaled<'a>,
    iteration: Box<dyn Iteration>,
    schedule: Schedule,
    /// At the last check.
    last_y: Vec<f64>,
}

impl<'a> FirstOrder<'a> {
    pub fn new(instance: Instance<'a>, tol: f64, costs: Costs, start: &Candidate) -> Self {
        let kind = usual_kind(instance, start);
        let (problem, iteration) = begin(instance, kind, &start.pair, true);
        let schedule = Schedule {
            kind,
            iterations: 0,
            next_check: LEAST_INTERVAL,
            strictness: 1.0,
            may_round: true,
            is_feasible: false,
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
            last_y: vec![0.0; instance.b.len()],
        }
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
        self.problem.reclaim(self.schedule.may_round);
        let each = self.iteration_cost();
        let most = steps.min((allowance / each).ceil() as usize).max(1);
        for _ in 0..most {
            let estimate = self.iteration.step(&mut self.problem);
            self.schedule.iterations += 1;
            self.schedule.spent += each;
            if let Some(estimate) = estimate.filter(|&estimate| self.calls_for_check(estimate)) {
                return self.check(estimate, offer);
            }
        }
        Verdict::Open(None)
    }

    fn iteration_cost(&self) -> f64 {
        self.costs.iteration(self.problem.count as f64, self.problem.cost)
    }

    /// Whether the iteration takes itself to be done, as far as its precision allows.
    fn is_claimed(&self, estimate: Estimate) -> bool {
        let Schedule { kind, strictness, is_feasible, .. } = self.schedule;
        let floor = if self.problem.is_rounded { SINGLE_PRECISION } else { 0.0 };
        let target = (strictness * self.tol).max(floor);
        let conflicts =
            estimate.violation > 0.0 && estimate.cosine <= (strictness * ORTHOGONAL).max(floor);
        match kind {
            Kind::PrimalDual => {
                estimate.distance <= target || (!is_feasible && self.suspects(estimate))
            }
            Kind::Lasso => estimate.distance <= target || conflicts,
            Kind::LeastSquares => estimate.violation <= target || conflicts,
        }
    }

    fn suspects(&self, estimate: Estimate) -> bool {
        estimate.cosine <= SUSPICIOUS && estimate.violation > self.tol
    }

    fn calls_for_check(&self, estimate: Estimate) -> bool {
        self.schedule.iterations >= self.schedule.next_check
            || self.is_claimed(estimate)
            || estimate.violation.is_nan()
    }

    /// The iteration's pair, in the variables of the instance.
    pub fn estimate(&self) -> Pair {
        let ((x, y, factor), Scaling { rows, columns }) =
            (self.iteration.pair(), &self.problem.scaling);
        let mut pair = Pair { x: self.problem.scatter(x), y: y.to_vec() };
        multiply(columns, &mut pair.x);
        multiply(rows, &mut pair.y);
        scale(factor, &mut pair.y);
        pair
    }

    fn check(&mut self, estimate: Estimate, offer: &mut dyn FnMut(Candidate)) -> Verdict {
        let (instance, a, pair) = (self.instance, self.instance.a, self.estimate());
        let (is_claimed, first) = (self.is_claimed(estimate), a.region.columns.start);
        let z = a.sum_into_columns(|index| a.correlations(index, &pair.y));
        let dual_norm = a.over_columns(
            |at| instance.penalty.dual_norm(first + at.start, &z[at]),
            DualNorm::merge,
        );
        let certificate = Certificate::with_dual_norm(instance, &pair, dual_norm);
        let (figures, candidate) =
            (certificate.figures(), Candidate { pair, certificate, by: Algorithm::FirstOrder });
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
        if distance.is_nan() || waited > PATIENCE.0.max(PATIENCE.1 * schedule.last_gain.1) {
            offer(candidate);
            return Verdict::Stuck(Cause::Convergence);
        }
        let has_missed = schedule.kind != Kind::LeastSquares && self.choose_columns(&candidate, &z);
        if is_claimed
            && !has_missed
            && let Some(verdict) = self.follow_up(estimate, &candidate)
        {
            return verdict;
        }
        offer(candidate);
        let balanced = (WORK_PER_CHECK * self.costs.round(1) / self.iteration_cost()) as usize;
        let schedule = &mut self.schedule;
        let interval = balanced
            .max(LEAST_INTERVAL)
            .max((INTERVAL_SHARE * schedule.iterations as f64) as usize);
        schedule.next_check = schedule.iterations + interval;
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
            Kind::Lasso | Kind::LeastSquares
                if estimate.cosine <= SUSPICIOUS && !self.problem.is_rounded =>
            {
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
        if self.problem.is_rounded {
            self.schedule.may_round = false;
            self.put_in_play(self.problem.columns.clone());
        } else {
            self.schedule.strictness *= 0.5;
        }
        None
    }

    fn change_to(&mut self, kind: Kind, pair: &Pair) {
        let start = Pair { x: pair.x.clone(), y: vec![0.0; pair.y.len()] };
        // The old copies of A go before the new ones come.
        self.problem.release();
        (self.problem, self.iteration) =
            begin(self.instance, kind, &start, self.schedule.may_round);
        (self.schedule.kind, self.schedule.last_gain) =
            (kind, (f64::INFINITY, self.schedule.iterations));
    }

    /// Changes the columns in play, if that would save much or some have been missed. Tells whether
    /// some had been.
    fn choose_columns(&mut self, candidate: &Candidate, z: &[f64]) -> bool {
        let Candidate { pair: Pair { x, y }, certificate, .. } = candidate;
        let Instance { a, penalty, .. } = self.instance;
        if self.costs.pass < SMALL || a.storage.is_matrix_free {
            return false;
        }
        let sums = |rows: std::ops::Range<usize>| {
            (squared_distance(&y[rows.clone()], &self.last_y[rows.clone()]), squared_norm(&y[rows]))
        };
        let (moved, size) =
            a.over_rows(sums, |sums, terms| *sums = (sums.0 + terms.0, sums.1 + terms.1));
        self.last_y.clone_from(y);
        // While the residual is far from σ, λ has far to go, and y with it.
        let mismatch = match self.schedule.kind {
            Kind::Lasso => {
                (certificate.figures().residual_norm / self.instance.fit.sigma() - 1.0).abs()
            }
            _ => 0.0,
        };
        let margin = (MARGIN * (moved / size).sqrt().max(mismatch)).clamp(LEAST_MARGIN, 1.0);
        let first = a.region.columns.start;
        let beyond = |share: f64| {
            let mut excess = vec![0.0; z.len()];
            penalty.prox(first, share, z, &mut excess);
            excess
        };
        let (near, mut missed) = (beyond(1.0 - margin), beyond(1.0));
        self.problem.columns.iter().for_each(|&j| missed[j] = 0.0);
        let is_wanted = |&j: &usize| near[j] != 0.0 || x[j] != 0.0 || penalty.is_free(first + j);
        let counts = |at: std::ops::Range<usize>| {
            (at.clone().filter(is_wanted).count(), missed[at].iter().any(|&excess| excess != 0.0))
        };
        let (wanted, has_missed) =
            a.over_columns(counts, |own, other| *own = (own.0 + other.0, own.1 | other.1));
        if has_missed || wanted as f64 <= WORTH_SHRINKING * self.problem.count as f64 {
            self.put_in_play((0..z.len()).filter(is_wanted).collect());
        }
        has_missed
    }

    fn put_in_play(&mut self, columns: Vec<usize>) {
        let mut earlier = self.problem.columns.iter().enumerate().peekable();
        let places = columns.iter().map(|j| {
            while earlier.next_if(|(_, k)| *k < j).is_some() {}
            earlier.next_if(|(_, k)| *k == j).map_or(usize::MAX, |(place, _)| place)
        });
        let (places, vectors): (Vec<_>, _) = (places.collect(), self.iteration.vectors().1);
        threads::for_each(places.len() * vectors.len(), vectors.into_iter(), |vector| {
            *vector =
                places.iter().map(|&place| vector.get(place).copied().unwrap_or(0.0)).collect();
        });
        self.problem.choose(columns, self.schedule.may_round);
        self.iteration.refresh(&mut self.problem);
        self.schedule.spent += WORK_PER_CHECK * self.iteration_cost();
    }

    pub fn save(&mut self, snapshot: &mut Snapshot) {
        let Self { problem, iteration, .. } = self;
        snapshot.put("first-order", &self.schedule);
        iteration.save(snapshot);
        let (rows, columns) = iteration.vectors();
        let in_play = problem.scatter(&vec![1.0; problem.columns.len()]);
        let rows = [&problem.scaling.rows, &self.last_y]
            .into_iter()
            .chain(rows.into_iter().map(|vector| &*vector))
            .cloned();
        let columns = [problem.scaling.columns.clone(), in_play]
            .into_iter()
            .chain(columns.into_iter().map(|vector| problem.scatter(vector)));
        snapshot.rows.extend((0..).map(vector_name).zip(rows));
        snapshot.columns.extend((0..).map(vector_name).zip(columns));
    }

    pub fn restore(
        instance: Instance<'a>,
        tol: f64,
        costs: Costs,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let schedule: Schedule = snapshot.take("first-order")?;
        let mut iteration: Box<dyn Iteration> = match schedule.kind {
            Kind::PrimalDual => Box::new(Halpern::with(snapshot.take("halpern")?)),
            Kind::Lasso | Kind::LeastSquares => {
                Box::new(QuasiNewton::with(snapshot.take("quasi-newton")?))
            }
        };
        let mut rows = (0..).map_while(|k| snapshot.rows.remove(&vector_name(k)));
        let mut columns = (0..).map_while(|k| snapshot.columns.remove(&vector_name(k)));
        let (scaling, last_y, in_play) = (
            Scaling { rows: rows.next()?, columns: columns.next()? },
            rows.next()?,
            columns.next()?,
        );
        let mut problem = Scaled::new(instance, scaling);
        problem.choose(
            (0..in_play.len()).filter(|&j| in_play[j] != 0.0).collect(),
            schedule.may_round,
        );
        let (own_rows, own_columns) = iteration.vectors();
        for vector in own_rows {
            *vector = rows.next()?;
        }
        for vector in own_columns {
            *vector = problem.gather(&columns.next()?);
        }
        Some(Self { instance, tol, costs, problem, iteration, schedule, last_y })
    }
}

fn vector_name(index: usize) -> String {
    format!("first-order/{index}")
}

fn usual_kind(instance: Instance, any: &Candidate) -> Kind {
    if instance.fit.sigma() > LEAST_NOISE * any.certificate.b_norm() {
        Kind::Lasso
    } else {
        Kind::PrimalDual
    }
}

/// An iteration from this pair, with all columns in play.
fn begin<'a>(
    instance: Instance<'a>,
    kind: Kind,
    start: &Pair,
    may_round: bool,
) -> (Scaled<'a>, Box<dyn Iteration>) {
    let scaling = match kind == Kind::PrimalDual && instance.fit.ignores_row_scale() {
        true => Scaling::equilibrating(instance.a),
        false => Scaling::of_columns(instance.a),
    };
    let Pair { mut x, mut y } = start.clone();
    divide(&scaling.columns, &mut x);
    divide(&scaling.rows, &mut y);
    let mut problem = Scaled::new(instance, scaling);
    problem.choose((0..x.len()).collect(), may_round);
    let iteration: Box<dyn Iteration> = match kind {
        Kind::PrimalDual => Box::new(Halpern::new(&mut problem, x, y)),
        Kind::Lasso | Kind::LeastSquares => {
            Box::new(QuasiNewton::new(&mut problem, x, kind == Kind::Lasso))
        }
    };
    (problem, iteration)
}
