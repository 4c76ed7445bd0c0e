//! When the iteration pauses for a [`Polish`], and what comes of one.

use super::iteration::{Estimate, Products};
use super::polish::{Outcome, Polish};
use super::{FirstOrder, Kind};
use crate::linalg::vector::multiply;
use crate::problem::Pair;
use crate::solver::history::{Candidate, Verdict};

/// The first polish is expected to divide the gap by this much, so it is tried when the gap is this
/// multiple of the tolerance.
const EXPECTED_REDUCTION: f64 = 40.0;
/// After a try, the gap must fall to this share before the next.
const RETRY_SHARE: f64 = 0.75;
/// A polish takes exact products, so it costs nearly as much as this many steps with quick ones.
const QUICK_STEPS_BEFORE_POLISH: usize = 80;

pub struct Polishing {
    /// The polish that is under way, if one is.
    pub current: Option<Polish>,
    /// The next polish is due when the gap is this multiple of the tolerance.
    pub due: f64,
}

impl Default for Polishing {
    fn default() -> Self {
        Self { current: None, due: EXPECTED_REDUCTION }
    }
}

impl FirstOrder<'_> {
    pub(super) fn is_polishing(&self) -> bool {
        self.polishing.current.is_some()
    }

    /// True if x seems to be feasible, and a polish is likely to close the gap. With a ridge, y
    /// has no bounds to be brought within.
    pub(super) fn calls_for_polish(&self, estimate: Estimate) -> bool {
        let needed_reduction = estimate.distance / self.tol;
        estimate.violation <= self.tol
            && (1.0..=self.polishing.due).contains(&needed_reduction)
            && self.is_polish_cheap()
            && self.instance.penalty.curvature().is_some()
            && self.instance.penalty.ridge().is_none()
            && self.has_auxiliary_iterations()
            && !self.is_small()
    }

    /// True if the iteration can have a polish, and that would add little to its work so far.
    fn is_polish_cheap(&self) -> bool {
        match self.kind {
            Kind::PrimalDual | Kind::Lasso => true,
            Kind::Proximal => self.schedule.iterations >= QUICK_STEPS_BEFORE_POLISH,
            Kind::LeastSquares | Kind::Conjugate => false,
        }
    }

    /// Starts a polish from the pair that has just been checked, if its x is indeed
    /// feasible. `z` is Aᵀy for that pair.
    pub(super) fn try_polish(&mut self, estimate: Estimate, checked: &Candidate, z: &[f64]) {
        let figures = checked.certificate.figures();
        if figures.violation <= self.tol {
            let problem = &self.problem;
            let mut y = checked.pair.y.clone();
            problem.scaling.divide_rows(&mut y);
            let mut z = z.to_vec();
            multiply(&problem.scaling.columns, &mut z);
            let x = self.iteration.iterate().x;
            self.polishing.current = Some(Polish::new(problem, x, y, problem.gather(&z), figures));
        }
        self.polishing.due = RETRY_SHARE * estimate.distance / self.tol;
    }

    /// Takes a step of the polish. If that closes the gap, this checks the pair and gives a verdict.
    pub(super) fn polish(&mut self, offer: &mut dyn FnMut(Candidate)) -> Option<Verdict> {
        let outcome = self.polishing.current.as_mut()?.step(&mut self.problem, self.tol);
        if outcome == Outcome::Unfinished {
            return None;
        }
        let polish = self.polishing.current.take()?;
        log::debug!(
            "first order: iteration {}, polishing divided the gap by {:.1}",
            self.schedule.iterations,
            polish.reduction()
        );
        // The next polish is likely to do as well as this one.
        self.polishing.due = self.polishing.due.min(polish.reduction());
        (outcome == Outcome::Closed).then(|| self.check_polished(polish.y, offer))
    }

    /// Checks the iteration's x together with a polished y.
    fn check_polished(&mut self, y: Vec<f64>, offer: &mut dyn FnMut(Candidate)) -> Verdict {
        let pair = Pair::new(self.x(), self.problem.unscale_y(y));
        let products = Products::of(self.instance.a, &pair);
        let candidate = self.certify(pair, &products.image, &products.z);
        if candidate.is_within(self.tol) {
            return Verdict::Optimal(candidate);
        }
        self.schedule.spent += self.costs.round(1);
        let figures = candidate.certificate.figures();
        offer(candidate);
        Verdict::Open(Some(figures))
    }
}
