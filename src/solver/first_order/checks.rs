//! A check: measuring the iteration's pair on the user's data, and acting on what that shows.

use std::borrow::Cow;

use super::iteration::{Estimate, Products};
use super::schedule::Patience;
use super::{FirstOrder, Kind};
use crate::certificate::{Certificate, Conflict, Figures, ORTHOGONAL};
use crate::linalg::sweep::{dot, sweep};
use crate::linalg::vector::scale;
use crate::problem::Pair;
use crate::solver::history::{Candidate, Verdict};
use crate::solver::outcome::Cause;
use crate::solver::settings::Algorithm;

/// The method gives up when this patience runs out.
const PATIENCE: Patience = Patience { iterations: 100_000, multiple: 3 };
/// Two iterations that take turns never exhaust that patience, but they do exhaust this one.
const OVERALL_PATIENCE: Patience = Patience { iterations: 200_000, multiple: 8 };
/// An [`Estimate::cosine`] below this suggests that no x meets the constraints.
const SUSPICIOUS_COSINE: f64 = 1e-4;
/// Rounding makes the correlation of a column a uncertain by this many times ‖a‖₂‖y‖₂.
const CORRELATION_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// The iteration's pair, as a check has measured it.
struct Measurement {
    candidate: Candidate,
    /// Aᵀy, for the candidate's y.
    z: Vec<f64>,
    /// If the iteration takes rounded products, these are the exact products of its own
    /// x and y, without the factor of y.
    exact: Option<Products>,
}

impl FirstOrder<'_> {
    pub(super) fn calls_for_check(&self, estimate: Estimate) -> bool {
        self.schedule.is_check_due()
            || self.is_claim(estimate)
            || self.calls_for_polish(estimate)
            || estimate.violation.is_nan()
    }

    /// True if by this estimate the iteration has finished its job, or has found it impossible.
    fn is_claim(&self, estimate: Estimate) -> bool {
        let target = self.schedule.strictness * self.tol;
        match self.kind {
            Kind::PrimalDual => estimate.distance <= target || self.doubts_feasibility(estimate),
            Kind::Conjugate | Kind::Proximal => estimate.distance <= target,
            Kind::Lasso => estimate.distance <= target || self.claims_conflict(estimate),
            Kind::LeastSquares => estimate.violation <= target || self.claims_conflict(estimate),
        }
    }

    /// True if the residual seems to be too large, and yet orthogonal to every column.
    fn claims_conflict(&self, estimate: Estimate) -> bool {
        self.instance.fit.sigma().is_some()
            && estimate.violation > 0.0
            && estimate.cosine <= self.schedule.strictness * ORTHOGONAL
    }

    /// True if the primal-dual iteration's y seems to run away, and least squares could tell why.
    fn doubts_feasibility(&self, estimate: Estimate) -> bool {
        !self.schedule.is_feasible
            && estimate.cosine <= SUSPICIOUS_COSINE
            && estimate.violation > self.tol
            && self.instance.penalty.curvature().is_some()
            && self.has_auxiliary_iterations()
    }

    pub(super) fn check(
        &mut self,
        estimate: Estimate,
        offer: &mut dyn FnMut(Candidate),
    ) -> Verdict {
        let Measurement { candidate, z, exact } = self.measure();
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
        self.record_progress(estimate, figures);
        if let Some(verdict) = self.end_failing_iteration(estimate, &candidate) {
            offer(candidate);
            return verdict;
        }

        let has_missed_column = self.review_columns(&candidate, &z);
        if let Some(exact) = exact {
            self.iteration.correct(&mut self.problem, &exact);
        }
        // A column that was missed is enough to explain a false claim.
        if self.is_claim(estimate) && !has_missed_column {
            if let Some(proof) = self.prove_infeasibility(estimate, &candidate) {
                return Verdict::Infeasible(proof);
            }
            self.answer_claim(estimate, &candidate);
        }
        if self.calls_for_polish(estimate) {
            self.try_polish(estimate, &candidate, &z);
        }
        offer(candidate);
        self.schedule.plan_check(self.check_interval());
        Verdict::Open(Some(figures))
    }

    fn takes_rounded_products(&self) -> bool {
        self.problem.is_rounded || self.kind == Kind::Proximal
    }

    /// The iteration's pair as a check would measure it, unless the last step ended with a check.
    pub fn unchecked_pair(&self) -> Option<Candidate> {
        (!self.schedule.ends_with_check()).then(|| self.measure().candidate)
    }

    fn measure(&self) -> Measurement {
        let a = self.instance.a;
        let x = self.x();
        let image = a.times(&x);
        let mut y = self.unscaled_y(|| &image);
        let mut z = a.transposed_times(&y);
        let exact_z = self.takes_rounded_products().then(|| z.clone());
        let y_factor = self.iteration.iterate().y_factor;
        scale(y_factor, &mut y);
        scale(y_factor, &mut z);
        let candidate = self.certify(Pair::new(x, y), &image, &z);
        Measurement { candidate, z, exact: exact_z.map(|z| Products { image, z }) }
    }

    /// Makes a pair's certificate from A·x and z = Aᵀy, with a margin that keeps y feasible however z is summed.
    pub(super) fn certify(&self, pair: Pair, image: &[f64], z: &[f64]) -> Candidate {
        let certificate = Certificate::of_products(self.instance, &pair, image, z);
        let rounding = self.correlation_rounding(&pair.y);
        let certificate = certificate.with_rounding_margin(rounding, self.tol);
        Candidate { pair, certificate, by: Algorithm::FirstOrder }
    }

    /// The share of its bound by which a correlation with y may change if it is summed in another
    /// order. It is worked out in the scaled problem, where every column has unit norm.
    fn correlation_rounding(&self, y: &[f64]) -> f64 {
        let mut y = Cow::from(y);
        if self.problem.scaling.rows.is_some() {
            self.problem.scaling.divide_rows(y.to_mut());
        }
        let [y_square] = self.problem.over_rows(|rows| {
            sweep(
                rows,
                [],
                #[inline(always)]
                |block, []| [dot(&y[block.clone()], &y[block])],
            )
        });
        CORRELATION_ROUNDING * y_square.sqrt() / self.problem.lightest
    }

    fn record_progress(&mut self, estimate: Estimate, figures: Figures) {
        self.schedule.nonzeros = figures.nonzeros;
        self.schedule.spent += self.costs.round(1);
        let own_error = match self.kind {
            // Least squares has finished when either of these is zero.
            Kind::LeastSquares => estimate.cosine.min(estimate.violation),
            _ => figures.distance(),
        };
        self.schedule.record_errors(own_error, figures.distance());
    }

    /// If the iteration is too slow or has broken down, starts another or gives up, and returns the
    /// verdict of the check.
    fn end_failing_iteration(
        &mut self,
        estimate: Estimate,
        checked: &Candidate,
    ) -> Option<Verdict> {
        let figures = checked.certificate.figures();
        let has_broken_down = estimate.violation.is_nan() || figures.distance().is_nan();
        let is_too_slow = self.schedule.has_exhausted(PATIENCE)
            || self.schedule.has_exhausted_overall(OVERALL_PATIENCE);
        if self.fall_back(checked, has_broken_down) {
            Some(Verdict::Open(Some(figures)))
        } else if figures.distance().is_nan() || is_too_slow {
            Some(Verdict::Stuck(Cause::Convergence))
        } else if self.take_turns(checked) {
            Some(Verdict::Open(Some(figures)))
        } else {
            None
        }
    }

    /// The checked x with its residual, if that proves that no x meets the constraints.
    fn prove_infeasibility(&self, estimate: Estimate, checked: &Candidate) -> Option<Candidate> {
        let violation = checked.certificate.figures().violation;
        let may_prove = match self.kind {
            Kind::Lasso => true,
            Kind::LeastSquares => violation > self.tol,
            // These iterations do not seek the least residual.
            Kind::PrimalDual | Kind::Conjugate | Kind::Proximal => false,
        };
        if !(may_prove && estimate.cosine <= SUSPICIOUS_COSINE) {
            return None;
        }
        // This is the residual of the user's own rows, as a dual vector for the rescaled ones.
        let y = self.problem.unscale_y(self.iteration.iterate().y?.to_vec());
        let conflict = Conflict::shown_by(self.instance, &y, self.tol)?;
        let pair = Pair::new(checked.pair.x.clone(), y);
        (conflict == Conflict::Decisive || violation > self.tol)
            .then(|| Candidate::measure(self.instance, pair, Algorithm::FirstOrder))
    }

    /// Acts on a claim that has led to no proof.
    fn answer_claim(&mut self, estimate: Estimate, checked: &Candidate) {
        let is_feasible = checked.certificate.figures().violation <= self.tol;
        match self.kind {
            Kind::PrimalDual if self.doubts_feasibility(estimate) => {
                self.switch_keeping_x(Kind::LeastSquares, &checked.pair.x);
            }
            Kind::LeastSquares if is_feasible => {
                self.schedule.is_feasible = true;
                let usual = Kind::usual(self.instance, &checked.certificate);
                self.switch_keeping_x(usual, &checked.pair.x);
            }
            // After many steps with rounded products, their errors explain a false claim. They have just been
            // corrected, so nothing more is needed.
            _ if self.takes_rounded_products() && !self.schedule.has_just_checked() => {}
            _ => self.schedule.strictness *= 0.5,
        }
    }
}
