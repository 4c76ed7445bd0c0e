//! The parameters of a decentralised method, and how they adapt at checks.
//!
//! | parameter | meaning | how it adapts |
//! |---|---|---|
//! | ρ | the weight of the penalty on disagreement | see [`rho`] |
//! | δ | by columns, (δ/2)‖x‖² is added to the objective, which makes the dual smooth | it is cut whenever it is what keeps the duality gap open |
//! | ridge | (ridge/2)‖y‖² is subtracted from the dual objective, which turns Ax = b into the Lasso with λ = ridge | with σ, it moves to σ/‖y‖₂, where the Lasso's residual is σ |
//!
//! [`initial`] guesses their first values. Every later decision rests on sums that a check makes
//! anyway. ρ and δ change a bounded number of times, so in the end the method's convergence theorem
//! applies.

mod initial;
mod progress;
mod rho;

use super::local::{Regularization, RhoDivisors};
use crate::certificate::Certificate;
use crate::problem::Instance;
use crate::solver::history::Candidate;
use crate::solver::outcome::Status;
use crate::solver::settings::Settings;
use crate::solver::state::TuningState;
pub use rho::Motion;

/// One check changes ρ or the ridge by at most this factor.
const MAX_CHANGE: f64 = 10.0;
/// δ is cut once the problem with δ is solved to within this share of the true problem's gap.
const DELTA_TRIGGER: f64 = 0.3;
/// A cut multiplies δ by this.
const DELTA_CUT: f64 = 0.03;
/// A ridge above this would cause overflow.
const MAX_RIDGE: f64 = 1e100;

pub struct Tuning<'a> {
    state: TuningState,
    rho_divisors: RhoDivisors,
    instance: Instance<'a>,
    /// The bound on the residual, or 0 if the fit has none.
    sigma: f64,
    tol: f64,
    is_accelerated: bool,
}

impl<'a> Tuning<'a> {
    pub fn new(instance: Instance<'a>, settings: &Settings) -> Self {
        Self {
            state: initial::state(instance, settings),
            rho_divisors: None,
            instance,
            sigma: instance.fit.sigma().unwrap_or(0.0),
            tol: settings.tol,
            is_accelerated: initial::is_accelerated(instance, settings),
        }
    }

    /// What a checkpoint must hold, apart from [`Tuning::rho_divisors`].
    pub fn state(&self) -> TuningState {
        self.state
    }

    pub fn restore(&mut self, saved: TuningState, rho_divisors: Option<Vec<f64>>) {
        // An older release may have recorded progress in a run that has one ρ for all entries. Such
        // a record must not turn on a ρ for each entry.
        let last_progress = if self.is_entrywise() { saved.last_progress } else { None };
        self.state = TuningState { last_progress, ..saved };
        self.rho_divisors = rho_divisors.map(Into::into);
    }

    pub fn rho(&self) -> f64 {
        self.state.rho
    }

    pub fn rho_divisors(&self) -> RhoDivisors {
        self.rho_divisors.clone()
    }

    pub fn regularization(&self) -> Regularization {
        Regularization { delta: self.state.delta, ridge: self.state.ridge }
    }

    /// True if the method is accelerated D-ADMM, which restarts whenever ρ changes.
    pub fn is_accelerated(&self) -> bool {
        self.is_accelerated
    }

    /// True if no parameter adapts.
    pub fn is_fixed(&self) -> bool {
        self.state.rho_changes.is_none() && !self.is_delta_automatic() && self.sigma == 0.0
    }

    fn is_delta_automatic(&self) -> bool {
        self.state.delta_floor.is_some()
    }

    /// True while each entry of x has a ρ of its own. The state has a record of the run's last
    /// progress for just that long.
    fn is_entrywise(&self) -> bool {
        self.state.last_progress.is_some()
    }

    /// How far a pair is from solving the problem with δ. It is infinite if there is no δ.
    fn regularized_distance(&self, certificate: &Certificate) -> f64 {
        if self.state.delta > 0.0 {
            certificate.regularized_distance(self.state.delta)
        } else {
            f64::INFINITY
        }
    }

    /// The status with which this certificate ends the run, if it does.
    pub fn status_shown_by(&self, certificate: &Certificate) -> Option<Status> {
        let distance = certificate.figures().distance();
        if distance <= self.tol {
            Some(Status::Optimal)
        } else if !distance.is_finite() {
            Some(Status::Diverged)
        } else if !self.is_delta_automatic() && self.regularized_distance(certificate) <= self.tol {
            Some(Status::RegularizedOptimal)
        } else {
            None
        }
    }

    /// Adapts the parameters to the check at this step. Returns true if the method must restart.
    pub fn adapt(&mut self, step: usize, motion: Motion, candidate: &Candidate) -> bool {
        self.adapt_delta(step, &candidate.certificate);
        self.adapt_ridge(&candidate.certificate);
        self.drop_entrywise_rho_if_failing(step, &candidate.certificate);
        self.adapt_rho(step, motion, candidate)
    }

    /// Cuts δ if it causes most of the gap, since only a smaller δ can then close the gap.
    fn adapt_delta(&mut self, step: usize, certificate: &Certificate) {
        let may_fall = self.state.delta_floor.is_some_and(|floor| self.state.delta > floor);
        let gap = certificate.figures().gap;
        if may_fall && self.regularized_distance(certificate) <= DELTA_TRIGGER * gap {
            self.state.delta *= DELTA_CUT;
            log::debug!("step {step}: δ falls to {:.1e}", self.state.delta);
        }
    }

    fn adapt_ridge(&mut self, certificate: &Certificate) {
        if self.sigma > 0.0 {
            let target = self.sigma / certificate.y_norm();
            self.state.ridge = move_toward(self.state.ridge, target, 1.0).min(MAX_RIDGE);
        }
    }

    /// Gives up having a ρ for each entry if the run has stalled.
    fn drop_entrywise_rho_if_failing(&mut self, step: usize, certificate: &Certificate) {
        let score = certificate.figures().shortfall();
        let Some(last_progress) = &mut self.state.last_progress else { return };
        last_progress.note(step, score);
        if last_progress.shows_stall(step) {
            self.state.last_progress = None;
            log::info!("step {step}: no recent progress; going on with one ρ for all entries");
        }
    }
}

/// Moves `value` this `share` of the way to `target` on a logarithmic scale, but by no more than
/// [`MAX_CHANGE`]. A target that is zero or NaN leaves it as it is.
fn move_toward(value: f64, target: f64, share: f64) -> f64 {
    if target > 0.0 {
        value * (target / value).powf(share).clamp(MAX_CHANGE.recip(), MAX_CHANGE)
    } else {
        value
    }
}
