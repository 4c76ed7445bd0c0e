//! `--rho auto`, `--delta auto`, and the ridge, which is λ or stands for σ. Every decision rests on sums that
//! ride on the stopping test.
//!
//! ADMM closes the distance ρ‖x − x*‖² + ‖γ − γ*‖²/ρ, which is least when ρ is the ratio of the
//! multipliers' distance to the estimates'. How far each has just moved stands in for how far it
//! has to go. ρ and δ change a bounded number of times, so in the end the run is the paper's
//! algorithm and its convergence theorem applies.

use serde::{Deserialize, Serialize};

use super::local::Smoothing;
use super::methods::Node;
use crate::certificate::Certificate;
use crate::linalg::vector::{squared_distance, squared_norm};
use crate::network::{Exchange, Neighborhood};
use crate::problem::{Fit, Instance, Partition, Scales};
use crate::solver::outcome::Status;
use crate::solver::settings::{Algorithm, Choice, Settings};
use crate::solver::state::{Earlier, LastGain, RhoChanges, TuningState};

const MAX_RHO_CHANGES: usize = 100;
/// The most that ρ or the ridge changes at once, and the furthest that ρ strays from its start.
const LARGEST_CHANGE: f64 = 5.0;
const RHO_RANGE: f64 = 1e6;
/// The share of the way to a measured ratio that is gone, on a logarithmic scale.
const SMOOTHING: f64 = 0.3;
/// ρ aims this much above the measured ratio, since estimates settle sooner than multipliers.
const RHO_BIAS: f64 = 1.5;
/// ρ rests for one step in this many of the run so far, so that its effect can show.
const RHO_REST: usize = 5;
/// The first ρ over its estimate from the sizes. A lone node has no multiplier to adapt ρ by, and a
/// low one makes its local problem the whole.
const FIRST_RHO: f64 = 0.2;
const LONE_RHO: f64 = 10.0;
/// By columns, γ_p ends at about this many times its share of b.
const COLUMN_MULTIPLIER: f64 = 3.0;
/// The paper runs the double-looped methods at this many times the ρ of the others.
const DOUBLE_LOOP_RHO: f64 = 10.0;
/// δ·‖x‖₂ at the start. The duality gap that δ causes is about this large.
const FIRST_DELTA: f64 = 0.1;
const DELTA_CUT: f64 = 0.03;
/// δ is cut once the regularised problem is solved to within this share of the true gap.
const DELTA_TRIGGER: f64 = 0.3;
/// δ may fall until its gap is this share of the tolerance, but by no more than the second factor,
/// beyond which x = soft(Aᵀy)/δ is rounding error.
const DELTA_FLOOR: (f64, f64) = (1e-3, 1e-12);
/// With τ, the steps before the finish guess that the residual is this share of ‖b‖₂.
const LIKELY_RESIDUAL: f64 = 0.1;
/// A ridge above this would overflow.
const MAX_RIDGE: f64 = 1e100;
/// On a graph that is not bipartite, D-ADMM is given up after this many steps in which the score
/// has not fallen to this share, or when the score has grown by this factor.
const STALL: usize = 1000;
const GAIN: f64 = 0.9;
const BLOW_UP: f64 = 1e3;

/// Σ_p D_p‖Δx_p‖² and Σ_p ‖Δγ_p‖²/D_p, since ρ last changed.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Motion {
    estimates: f64,
    multipliers: f64,
}

impl Motion {
    pub fn merge(&mut self, other: Self) {
        self.estimates += other.estimates;
        self.multipliers += other.multipliers;
    }
}

pub struct Tuning {
    pub state: TuningState,
    sigma: f64,
    /// Whether D-ADMM began without its guarantee.
    unproved: bool,
}

impl Tuning {
    pub fn new(instance: Instance, settings: &Settings) -> Self {
        let scales = || instance.scales.expect("automatic settings need the scales");
        let (weights, sigma) = (instance.penalty.weights(), instance.fit.sigma().unwrap_or(0.0));
        let by_columns = instance.a.tiling.partition == Partition::Column;
        let adapts = settings.rho == Choice::Auto
            && matches!(settings.algorithm, Algorithm::DAdmm | Algorithm::DLasso);
        let factor = if adapts { 1.0 } else { DOUBLE_LOOP_RHO };
        let rho = settings.rho.or_else(|| first_rho(instance, scales()) * factor);
        let delta = match by_columns {
            true => settings.delta.or_else(|| FIRST_DELTA * weights.unit / scales().solution()),
            false => 0.0,
        };
        let floor =
            (DELTA_FLOOR.0 * settings.tol * weights.lightest / weights.unit).max(DELTA_FLOOR.1);
        let is_bipartite = instance.a.network.graph.color_count() <= 2;
        let unproved = adapts && settings.algorithm == Algorithm::DAdmm && !is_bipartite;
        let state = TuningState {
            rho,
            delta,
            ridge: match instance.fit {
                Fit::Noise(0.0) => 0.0,
                Fit::Noise(sigma) => sigma / dual_size(instance, scales()),
                Fit::Lambda(lambda) => lambda,
                Fit::Budget(_) => LIKELY_RESIDUAL * scales().b_norm / dual_size(instance, scales()),
            },
            delta_floor: (by_columns && settings.delta == Choice::Auto).then_some(delta * floor),
            rho_changes: adapts.then(|| RhoChanges { first_rho: rho, ..RhoChanges::default() }),
            last_gain: unproved.then_some(LastGain::NONE),
        };
        Self { state, sigma, unproved }
    }

    pub fn smoothing(&self) -> Smoothing {
        Smoothing { delta: self.state.delta, ridge: self.state.ridge }
    }

    pub fn is_fixed(&self) -> bool {
        self.state.rho_changes.is_none() && self.state.delta_floor.is_none() && self.sigma == 0.0
    }

    fn may_cut_delta(&self) -> bool {
        self.state.delta_floor.is_some_and(|floor| self.state.delta > floor)
    }

    /// The distance from solving the problem with δ added, if δ is.
    fn regularized_distance(&self, certificate: &Certificate) -> f64 {
        if self.state.delta > 0.0 {
            certificate.regularized_distance(self.state.delta)
        } else {
            f64::INFINITY
        }
    }

    /// How the run ends, if this certificate ends it.
    pub fn verdict(&self, certificate: &Certificate, tol: f64) -> Option<Status> {
        let distance = certificate.figures().distance();
        if distance <= tol {
            Some(Status::Optimal)
        } else if !distance.is_finite() {
            Some(Status::Diverged)
        } else if self.state.delta_floor.is_none() {
            (self.regularized_distance(certificate) <= tol).then_some(Status::RegularizedOptimal)
        } else {
            None
        }
    }

    /// Lower for a better pair. A fixed δ keeps the gap from closing, so it is judged on its own
    /// terms.
    pub fn score(&self, certificate: &Certificate) -> f64 {
        let mut figures = certificate.figures();
        if self.state.delta_floor.is_none() {
            figures.gap = figures.gap.min(self.regularized_distance(certificate));
        }
        figures.shortfall()
    }

    /// A node's terms of the [`Motion`].
    pub fn motion(&self, near: Neighborhood, node: &Node) -> Motion {
        let [x, gamma] = match &node.earlier {
            _ if self.state.rho_changes.is_none() => [0.0; 2],
            Some(Earlier { estimate, gamma }) => {
                [squared_distance(near.own, estimate), squared_distance(&node.gamma, gamma)]
            }
            None => [squared_norm(near.own), squared_norm(&node.gamma)],
        };
        Motion { estimates: x * near.degree(), multipliers: gamma / near.degree() }
    }

    /// Acts on a check. Returns the method to go on with, if the present one has just failed.
    pub fn adapt(
        &mut self,
        step: usize,
        motion: Motion,
        certificate: &Certificate,
        exchange: &Exchange,
        nodes: &mut [Node],
    ) -> Option<Algorithm> {
        let TuningState { rho, rho_changes, .. } = &mut self.state;
        let is_due = |changes: &&mut RhoChanges| {
            step >= changes.next_step && changes.count < MAX_RHO_CHANGES
        };
        if let Some(changes) = rho_changes.as_mut().filter(is_due) {
            *rho =
                toward(*rho, RHO_BIAS * (motion.multipliers / motion.estimates).sqrt(), SMOOTHING)
                    .clamp(changes.first_rho / RHO_RANGE, changes.first_rho * RHO_RANGE);
            changes.count += 1;
            changes.next_step = step + step / RHO_REST;
            for (index, node) in nodes.iter_mut().enumerate() {
                let estimate = exchange.view(index).own.to_vec();
                node.earlier = Some(Earlier { estimate, gamma: node.gamma.clone() });
            }
        }
        // When the gap is mostly δ's doing, only a smaller δ can close it.
        if self.may_cut_delta()
            && self.regularized_distance(certificate) <= DELTA_TRIGGER * certificate.figures().gap
        {
            self.state.delta *= DELTA_CUT;
            log::debug!("step {step}: δ falls to {:.1e}", self.state.delta);
        }
        if self.sigma > 0.0 {
            self.state.ridge =
                toward(self.state.ridge, self.sigma / certificate.y_norm(), 1.0).min(MAX_RIDGE);
        }
        nodes.iter_mut().for_each(|node| node.local.smooth(self.smoothing()));

        let score = self.score(certificate);
        self.state.last_gain.take_if(|gain| gain.is_overdue(step, score))?;
        log::info!(
            "step {step}: D-ADMM is not converging on this graph; going on with D-Lasso's schedule"
        );
        self.fallback()
    }

    /// The method that has taken over from D-ADMM. It has the same state, and converges on any
    /// graph.
    pub fn fallback(&self) -> Option<Algorithm> {
        (self.unproved && self.state.last_gain.is_none()).then_some(Algorithm::DLasso)
    }
}

/// `share` of the way from `value` to `target` on a logarithmic scale, within [`LARGEST_CHANGE`].
fn toward(value: f64, target: f64, share: f64) -> f64 {
    if target > 0.0 {
        value * (target / value).powf(share).clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE)
    } else {
        value
    }
}

/// A guess at ‖y‖₂: that of a y whose product with a typical column is a typical weight.
fn dual_size(instance: Instance, scales: Scales) -> f64 {
    instance.penalty.weights().unit * (instance.a.tiling.m as f64).sqrt() / scales.column
}

/// The ratio of the sizes that γ_p and the shared vector can be expected to reach.
fn first_rho(instance: Instance, scales: Scales) -> f64 {
    let (tiling, nodes) = (instance.a.tiling, instance.a.tiling.nodes() as f64);
    let degree = (2.0 * instance.a.network.graph.edge_count() as f64 / nodes).max(1.0);
    let ratio = match tiling.partition {
        Partition::Row => {
            instance.penalty.weights().unit * (tiling.n as f64).sqrt() / scales.solution()
        }
        Partition::Column => COLUMN_MULTIPLIER * scales.b_norm / dual_size(instance, scales),
    };
    (if nodes == 1.0 { LONE_RHO } else { FIRST_RHO }) * ratio / (nodes.sqrt() * degree)
}

impl LastGain {
    const NONE: Self = Self { score: f64::INFINITY, step: 0 };

    /// Notes a score, and tells whether it has blown up or has not fallen for a long time.
    fn is_overdue(&mut self, step: usize, score: f64) -> bool {
        if score < GAIN * self.score {
            *self = Self { score, step };
        }
        score > BLOW_UP * self.score.max(1.0) || step > self.step + STALL
    }
}

#[test]
fn stalls_and_blow_ups_are_noticed_but_slow_progress_is_not() {
    let first_notice = |score: fn(f64) -> f64| {
        let mut gain = LastGain::NONE;
        (0..10_000).step_by(20).find(|&step| gain.is_overdue(step, score(step as f64)))
    };
    assert_eq!(first_notice(|step| (-step / 2000.0).exp()), None);
    assert_eq!(first_notice(|_| 0.3), Some(1020));
    assert_eq!(first_notice(|step| (step / 10.0).exp()), Some(80));
}
