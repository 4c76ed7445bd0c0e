//! What a run has seen: its progress, and its best pair.

use super::context::Context;
use super::outcome::{Cause, Progress, Status, Summary};
use super::settings::{Algorithm, Settings};
use crate::certificate::{Certificate, Figures, dual_norm};
use crate::linalg::vector::scale;
use crate::penalty::DualNorm;
use crate::problem::{Instance, Pair};

/// A pair, and what the data says of it.
#[derive(Clone)]
pub struct Candidate {
    pub pair: Pair,
    pub certificate: Certificate,
    /// The method that made it.
    pub by: Algorithm,
}

impl Candidate {
    /// Collective.
    pub fn measure(instance: Instance, pair: Pair, by: Algorithm) -> Self {
        Self { certificate: Certificate::measure(instance, &pair), pair, by }
    }

    /// This x with y = 0, which takes no product with Aᵀ. Collective.
    pub fn without_dual(instance: Instance, x: Vec<f64>, by: Algorithm) -> Self {
        let pair = Pair { x, y: vec![0.0; instance.b.len()] };
        let certificate = Certificate::with_dual_norm(instance, &pair, DualNorm::default());
        Self { pair, certificate, by }
    }

    /// x = 0 and y = 0. Collective.
    pub fn zero(instance: Instance, by: Algorithm) -> Self {
        Self::without_dual(instance, vec![0.0; instance.a.region.columns.len()], by)
    }

    /// The user's start, if there is one. Without a y, it takes the residual. Collective.
    pub fn given(instance: Instance, by: Algorithm) -> Option<Self> {
        let (a, mut pair) = (instance.a, instance.start?.clone());
        instance.penalty.prox(a.region.columns.start, 0.0, &mut pair.x);
        if a.over_rows(|_| pair.y.len(), |sum, length| *sum += length) > 0 {
            a.remove_row_factors(&mut pair.y);
            return Some(Self::measure(instance, pair, by));
        }
        pair.y = instance.residual(&pair.x);
        let lambda = instance.fit.lambda().unwrap_or_else(|| dual_norm(instance, &pair.y));
        scale(if lambda > 0.0 { lambda.recip() } else { 0.0 }, &mut pair.y);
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
        let [old, new] = [&self, &newer].map(|own| own.certificate.with_dual_of(&dual));
        let has_better_x = new.figures().has_no_worse_x_than(&old.figures());
        let (x, certificate, by) = match has_better_x {
            true => (newer.pair.x, new, newer.by),
            false => (self.pair.x, old, self.by),
        };
        let y = if has_better_y { newer.pair.y } else { self.pair.y };
        Self { pair: Pair { x, y }, certificate, by }
    }

    pub fn shortfall(&self) -> f64 {
        self.certificate.figures().shortfall()
    }

    pub fn is_within(&self, tol: f64) -> bool {
        self.certificate.figures().distance() <= tol
    }
}

/// What a bounded piece of a solver's work has led to.
pub enum Verdict {
    Optimal(Candidate),
    /// x has the least residual, and y is a direction with Aᵀy = 0 and bᵀy > σ‖y‖₂.
    Infeasible(Candidate),
    /// More work may yet give a proof. The figures, if there are new ones, may be estimates.
    Open(Option<Figures>),
    Stuck(Cause),
}

/// Why a run ends.
#[derive(Clone, Copy)]
pub struct Termination {
    pub status: Status,
    /// Present if the status is [`Status::Stalled`].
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

/// How a method ended, for one right-hand side.
pub struct Ending {
    pub status: Status,
    pub cause: Option<Cause>,
    /// Whether doubles were not enough for the active-set method.
    pub is_ill_conditioned: bool,
    pub steps: usize,
    pub best: Candidate,
    pub history: Vec<Progress>,
}

impl Ending {
    /// What the user is told of an ending that has been concluded. Collective.
    pub fn summary(&self, instance: Instance) -> Summary {
        Summary {
            status: self.status,
            cause: self.cause,
            suggested_sigma: None,
            solved_by: self.best.by,
            steps: self.steps,
            figures: self.best.certificate.figures().as_given(instance),
            error: instance.error_of_given(&self.best.pair.x),
        }
    }
}

#[derive(Default)]
pub struct History {
    pub entries: Vec<Progress>,
    /// The best x and the best y so far.
    pub best: Option<Candidate>,
}

impl History {
    pub fn record(&mut self, context: Context, instance: Instance, progress: Progress) {
        let figures = progress.figures.map(|figures| figures.as_given(instance));
        let progress = Progress { rhs: instance.index, figures, ..progress };
        context.observer.watch.inspect(|watch| watch(&progress));
        self.entries.push(progress);
    }

    pub fn offer(&mut self, candidate: Candidate) {
        candidate.offer_to(&mut self.best);
    }

    /// Keeps the candidate whatever came before.
    pub fn accept(&mut self, candidate: Candidate) {
        self.best = Some(candidate);
    }

    /// A limit or a stall with a proof in hand is neither.
    pub fn close(
        &mut self,
        Termination { status, cause }: Termination,
        steps: usize,
        settings: &Settings,
    ) -> Ending {
        let best = self.best.take().expect("a run ends by looking at a pair");
        let is_proved = status.is_unfinished()
            && settings.stop_at_error.is_none()
            && best.is_within(settings.tol);
        let (status, cause) = if is_proved { (Status::Optimal, None) } else { (status, cause) };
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
