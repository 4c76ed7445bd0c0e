//! The first-order method, which needs only products with A and Aᵀ, and keeps only vectors.
//!
//! It runs one of several [iterations](Kind) on a scaled problem, and from time to time checks the
//! result. Only a check can end the solve. These terms are used throughout:
//!
//! | term | meaning |
//! |---|---|
//! | iteration | an algorithm that improves the pair step by step. Where iterations are counted, each is one such step |
//! | pair | a primal vector x with a dual vector y |
//! | correlations | z = Aᵀy, each of which has a bound in the dual |
//! | distance | the larger of a pair's violation and gap. The pair is optimal if that is within the tolerance |
//! | columns in play | the columns that the iteration works on. The other entries of x are zero |
//! | estimate | what an iteration can tell of its pair without further products |
//! | claim | an estimate by which the iteration has finished its job |
//! | check | a measurement of the pair on the user's own data, with all columns |
//! | polish | a few steps that improve y alone, once x is nearly optimal |
//!
//! This file has the main loop. [`checks`] says what happens at a check, and [`schedule`] when one
//! is due. [`switching`] chooses the iteration, and [`columns`] the columns in play, whose number
//! may have a [`column_limit`].

mod checks;
mod column_limit;
mod columns;
mod conjugate;
mod continuation;
mod direction;
mod halpern;
mod iteration;
mod polish;
mod polishing;
mod proximal;
mod quasi_newton;
mod saved;
mod schedule;
mod sums;
mod switching;

use crate::certificate::Figures;
use crate::linalg::vector::scale;
use crate::problem::{Fit, Instance, Pair, Scaled};
use crate::solver::cost::Costs;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::settings::Algorithm;
use iteration::{Estimate, Iteration};
use polishing::Polishing;
use schedule::Schedule;
use switching::Kind;

/// Scaling the problem and copying its columns take about as much work as this many passes over A.
const SETUP_PASSES: f64 = 4.0;
/// A step with a quick product takes about this share of the work of one with two exact products.
const QUICK_STEP_SHARE: f64 = 0.2;
/// The Lasso counts as having reached the given σ, λ or τ if it misses that by no more than this share.
const NEAR_FIT: f64 = 0.02;

/// The state of the method. Its functions are collective, except those that only read it.
pub struct FirstOrder<'a> {
    instance: Instance<'a>,
    tol: f64,
    costs: Costs,
    problem: Scaled<'a>,
    kind: Kind,
    iteration: Box<dyn Iteration>,
    schedule: Schedule,
    polishing: Polishing,
    /// The y at which the columns in play were last reviewed.
    last_y: Vec<f64>,
    /// True if the number of columns in play has a [`column_limit`].
    has_column_limit: bool,
}

impl<'a> FirstOrder<'a> {
    pub fn new(instance: Instance<'a>, tol: f64, costs: Costs, start: Candidate) -> Self {
        let kind = Kind::first(instance, &start.certificate);
        let nonzeros = start.certificate.figures().nonzeros;
        let (problem, iteration) = kind.begin(instance, tol, start.pair);
        Self {
            instance,
            tol,
            costs,
            problem,
            kind,
            iteration,
            schedule: Schedule::new(nonzeros, SETUP_PASSES * costs.pass),
            polishing: Polishing::default(),
            last_y: vec![0.0; instance.b.len()],
            has_column_limit: false,
        }
    }

    /// If the fit gives λ, this starts there, and does not come down to it by degrees. The proof may then
    /// take longer, but x is near its final value much sooner.
    pub fn skip_continuation(&mut self) {
        if let Some(lambda) = self.instance.fit.lambda() {
            self.iteration.jump_to_lambda(lambda);
        }
    }

    /// Goes on to the next λ of a path, and counts its work anew.
    pub fn retarget(&mut self, lambda: f64) {
        self.problem.reclaim();
        let pair = self.estimate();
        // The factor of y is 1/λ, for the λ that the iteration has reached.
        let relative_fall = 1.0 - lambda * self.iteration.iterate().y_factor;
        self.instance.fit = Fit::Lambda(lambda);
        self.problem.instance.fit = self.instance.fit;
        self.schedule = Schedule::new(self.schedule.nonzeros, self.costs.round(1));
        self.polishing = Polishing::default();
        self.foresee_columns(&pair, relative_fall);
        self.last_y = pair.y;
        self.schedule.plan_check(self.check_interval());
    }

    /// Iterates until the next check, for at most `steps` iterations and about `allowance` of work.
    /// Every pair that it measures, and does not return, goes to `offer`.
    pub fn advance(
        &mut self,
        steps: usize,
        allowance: f64,
        offer: &mut dyn FnMut(Candidate),
    ) -> Verdict {
        self.problem.reclaim();
        let cost = self.iteration_cost();
        let affordable = (allowance / cost).ceil() as usize;
        for _ in 0..steps.min(affordable).max(1) {
            self.schedule.iterations += 1;
            self.schedule.spent += cost;
            let y_factor = self.iteration.iterate().y_factor;
            if self.is_polishing() {
                if let Some(verdict) = self.polish(offer) {
                    return verdict;
                }
            } else if let Some(estimate) = self.iteration.step(&mut self.problem) {
                self.keep_least_objective(estimate, offer);
                if self.calls_for_check(estimate) || self.has_outgrown_columns(y_factor) {
                    return self.check(estimate, offer);
                }
            }
        }
        Verdict::Open(None)
    }

    /// While λ is on its way down, a step may raise the objective for the final λ. The x before such
    /// a step is offered if it was the best so far, so that a later stop never returns a worse one.
    fn keep_least_objective(&mut self, estimate: Estimate, offer: &mut dyn FnMut(Candidate)) {
        if let Some(objective) = estimate.objective
            && self.schedule.least_objective.rises_to(objective)
            && let Some(x) = self.iteration.previous_x()
        {
            let x = self.problem.unscale_x(&x);
            offer(Candidate::without_dual(self.instance, x, Algorithm::FirstOrder));
        }
    }

    /// The iteration's pair, in the variables of the instance. Collective.
    pub fn estimate(&self) -> Pair {
        let x = self.x();
        let mut y = self.unscaled_y(|| self.instance.a.times(&x));
        scale(self.iteration.iterate().y_factor, &mut y);
        Pair::new(x, y)
    }

    /// The iteration's x, in the variables of the instance.
    pub fn x(&self) -> Vec<f64> {
        self.problem.unscale_x(self.iteration.iterate().x)
    }

    /// The iteration's y without its factor, in the variables of the instance. `image` gives A·x if that is
    /// needed.
    fn unscaled_y<I: AsRef<[f64]>>(&self, image: impl FnOnce() -> I) -> Vec<f64> {
        self.problem.unscale_y(match self.iteration.iterate().y {
            Some(y) => y.to_vec(),
            None => self.problem.residual_of(image().as_ref()),
        })
    }

    /// False while the iteration works on another problem than the given one, as it does while λ is on
    /// its way. `figures` are those of its pair.
    pub fn has_reached_fit(&self, figures: Figures) -> bool {
        match self.kind {
            Kind::PrimalDual | Kind::Conjugate => true,
            Kind::LeastSquares => false,
            Kind::Lasso | Kind::Proximal => {
                let lambda = self.iteration.iterate().y_factor.recip();
                self.instance.fit.mismatch(lambda, figures.sizes()) <= NEAR_FIT
            }
        }
    }

    /// All its work so far, in the units of [`Costs`].
    pub fn spent(&self) -> f64 {
        self.schedule.spent
    }

    pub fn iterations(&self) -> usize {
        self.schedule.iterations
    }

    /// The number of nonzeros that x had at the last check.
    pub fn nonzeros(&self) -> usize {
        self.schedule.nonzeros
    }

    /// Frees its copies of A, until it next iterates.
    pub fn release(&mut self) {
        self.problem.release();
    }

    fn iteration_cost(&self) -> f64 {
        let share = if self.kind == Kind::Proximal { QUICK_STEP_SHARE } else { 1.0 };
        share * self.costs.iteration(self.problem.count as f64, self.problem.cost)
    }

    fn check_interval(&self) -> usize {
        self.schedule.interval(self.costs.round(1), self.iteration_cost())
    }
}

#[cfg(test)]
mod tests;
