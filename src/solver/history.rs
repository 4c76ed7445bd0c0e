//! What a run has seen, and how it ends.
//!
//! A *pair* is a primal vector x with a dual vector y. A run's *best pair* joins the best x that it
//! has measured with the best y, which need not come from one iterate.

use super::context::Context;
use super::outcome::{Cause, Progress, Status, Summary};
use super::settings::{Algorithm, Settings};
use crate::certificate::{Certificate, Figures, dual_norm};
use crate::linalg::vector::scale;
use crate::penalty::DualNorm;
use crate::problem::{Instance, Pair};

/// A pair that has been measured on the data.
#[derive(Clone)]
pub struct Candidate {
    pub pair: Pair,
    pub certificate: Certificate,
    /// The method that made x.
    pub by: Algorithm,
}

impl Candidate {
    /// Measures a pair, with one product with A and one with Aᵀ. Collective.
    pub fn measure(instance: Instance, pair: Pair, by: Algorithm) -> Self {
        Self { certificate: Certificate::measure(instance, &pair), pair, by }
    }

    /// Measures this x with y = 0, which takes no product with Aᵀ. Collective.
    pub fn without_dual(instance: Instance, x: Vec<f64>, by: Algorithm) -> Self {
        let pair = Pair::new(x, vec![0.0; instance.b.len()]);
        let certificate = Certificate::with_dual_norm(instance, &pair, DualNorm::default());
        Self { pair, certificate, by }
    }

    /// Measures x = 0 with y = 0, which takes no product. Collective.
    pub fn zero(instance: Instance, by: Algorithm) -> Self {
        Self {
            pair: Pair::zeros(&instance.a.region),
            certificate: Certificate::of_zeros(instance),
            by,
        }
    }

    /// Measures the user's start, if there is one. Collective.
    pub fn given(instance: Instance, by: Algorithm) -> Option<Self> {
        let a = instance.a;
        let mut pair = instance.start?.clone();
        // With a step of zero, the prox only projects x onto the domain of the penalty.
        instance.penalty.prox(a.region.columns.start, 0.0, &mut pair.x);
        let has_y = a.rows.reduce(|_| pair.y.len(), |sum, length| *sum += length) > 0;
        if has_y {
            a.remove_row_factors(&mut pair.y);
        } else {
            pair.y = guess_dual(instance, &pair.x);
        }
        Some(Self::measure(instance, pair, by))
    }

    /// Keeps in `best` the best x and the best y so far, which need not come from one pair.
    pub fn offer_to(self, best: &mut Option<Self>) {
        *best = Some(match best.take() {
            Some(best) => best.combined_with(self),
            None => self,
        });
    }

    /// The better x of the two pairs, with the better y. Of equally good ones, the newer is kept.
    pub fn combined_with(self, newer: Self) -> Self {
        let has_better_y = newer.certificate.trusted_bound() >= self.certificate.trusted_bound();
        let dual = if has_better_y { newer.certificate } else { self.certificate };
        let with_old_x = self.certificate.with_dual_of(&dual);
        let with_new_x = newer.certificate.with_dual_of(&dual);
        let has_better_x = with_new_x.figures().has_no_worse_x_than(&with_old_x.figures());
        let (x, certificate, by) = if has_better_x {
            (newer.pair.x, with_new_x, newer.by)
        } else {
            (self.pair.x, with_old_x, self.by)
        };
        let (y, z) =
            if has_better_y { (newer.pair.y, newer.pair.z) } else { (self.pair.y, self.pair.z) };
        Self { pair: Pair { x, y, z }, certificate, by }
    }

    /// A score that is lower for a better pair.
    pub fn shortfall(&self) -> f64 {
        self.certificate.figures().shortfall()
    }

    /// True if the pair is optimal to this tolerance.
    pub fn is_within(&self, tol: f64) -> bool {
        self.certificate.figures().distance() <= tol
    }
}

/// The Lasso's dual vector for this x, which is its residual over λ. If the fit does not give λ,
/// the least λ that makes y feasible is used. Collective.
fn guess_dual(instance: Instance, x: &[f64]) -> Vec<f64> {
    let mut y = instance.residual(x);
    let lambda = instance.fit.lambda().unwrap_or_else(|| dual_norm(instance, &y));
    scale(if lambda > 0.0 { lambda.recip() } else { 0.0 }, &mut y);
    y
}

/// What a bounded piece of the active-set or the first-order method's work has led to.
pub enum Verdict {
    /// This pair is within the tolerance.
    Optimal(Candidate),
    /// x has the least residual, and y is a direction with Aᵀy = 0 and bᵀy > σ‖y‖₂.
    Infeasible(Candidate),
    /// More work may yet give a proof. The figures, if there are new ones, may be estimates.
    Open(Option<Figures>),
    /// x has nearly ceased to change, and the user asked for no more than that.
    Settled,
    /// The method can go no further.
    Stuck(Cause),
}

/// Why a run ends.
#[derive(Clone, Copy)]
pub struct Termination {
    pub status: Status,
    /// Why the run stalled, if the status is [`Status::Stalled`].
    pub cause: Option<Cause>,
}

impl Termination {
    pub fn stalled(cause: Cause) -> Self {
        Self { status: Status::Stalled, cause: Some(cause) }
    }
}

impl From<Status> for Termination {
    fn from(status: Status) -> Self {
        Self { status, cause: None }
    }
}

/// All that a finished run hands back, for one right-hand side.
pub struct Ending {
    pub status: Status,
    pub cause: Option<Cause>,
    /// True if doubles were not enough for the active-set method.
    pub is_ill_conditioned: bool,
    pub steps: usize,
    pub best: Candidate,
    pub history: Vec<Progress>,
}

impl Ending {
    /// What the user is told of this ending. `conclusion::conclude` must first have taken it back
    /// to the user's problem. Collective.
    pub fn summary(&self, instance: Instance) -> Summary {
        Summary {
            status: self.status,
            cause: self.cause,
            suggested_sigma: None,
            solved_by: self.best.by,
            steps: self.steps,
            figures: self.best.certificate.figures().of_answer(instance, &self.best.pair.x),
            error: instance.error_of_given(&self.best.pair.x),
        }
    }
}

/// The progress of a run, and its best pair.
#[derive(Default)]
pub struct History {
    pub entries: Vec<Progress>,
    /// The best x and the best y so far.
    pub best: Option<Candidate>,
}

impl History {
    /// A history with this best pair and no entries.
    pub fn of(best: Candidate) -> Self {
        Self { entries: Vec::new(), best: Some(best) }
    }

    /// Adds an entry, and shows it to the observer.
    pub fn record(&mut self, context: Context, instance: Instance, progress: Progress) {
        let figures = progress.figures.map(|figures| figures.as_given(instance));
        let progress = Progress { rhs: instance.index, figures, ..progress };
        if let Some(watch) = context.observer.watch {
            watch(&progress);
        }
        self.entries.push(progress);
    }

    /// Keeps the candidate's x if it is no worse than the best x so far, and does the same for its
    /// y.
    pub fn offer(&mut self, candidate: Candidate) {
        candidate.offer_to(&mut self.best);
    }

    /// Makes the candidate the best pair, even if an earlier one was better.
    pub fn accept(&mut self, candidate: Candidate) {
        self.best = Some(candidate);
    }

    /// Moves the best pair and the entries into an ending. A run that has stalled or met a limit is
    /// optimal after all if its best pair is within the tolerance.
    pub fn close(&mut self, termination: Termination, steps: usize, settings: &Settings) -> Ending {
        let best = self.best.take().expect("a run ends by looking at a pair");
        let is_proved = termination.status.is_unfinished()
            && settings.stop_at_error.is_none()
            && best.is_within(settings.tol);
        let Termination { status, cause } =
            if is_proved { Status::Optimal.into() } else { termination };
        Ending {
            status,
            cause,
            is_ill_conditioned: false,
            steps,
            best,
            history: std::mem::take(&mut self.entries),
        }
    }
}
