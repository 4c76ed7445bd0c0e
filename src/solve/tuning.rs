//! `--rho auto`, `--delta auto`, and the ridge that stands for σ. Every decision rests on sums that
//! ride on the stopping test.
//!
//! ADMM closes the distance ρ‖x − x*‖² + ‖γ − γ*‖²/ρ, which is least when ρ is the ratio of the
//! multipliers' distance to the estimates'. How far each has just moved stands in for how far it
//! has to go. ρ and δ change a bounded number of times, so in the end the run is the paper's
//! algorithm and its convergence theorem applies.

use super::Status;
use super::context::Context;
use super::scales::Scales;
use super::settings::Choice;
use crate::algorithm::{Algorithm, Node};
use crate::certify::Survey;
use crate::linalg::vector::{squared_distance, squared_norm};
use crate::local::Smoothing;
use crate::network::{Exchange, Neighborhood};
use crate::problem::Partition;
use crate::tape::Tape;

const MAX_RHO_CHANGES: usize = 100;
/// The most that ρ or the ridge changes at once, and the furthest that ρ strays from its start.
const LARGEST_CHANGE: f64 = 5.0;
const RHO_RANGE: f64 = 1e6;
/// The share of the way to a measured ratio that is gone, on a logarithmic scale.
const SMOOTHING: f64 = 0.3;
/// δ·‖x‖₂ at the start. The duality gap that δ causes is about this large.
const FIRST_DELTA: f64 = 0.1;
const DELTA_CUT: f64 = 0.03;
/// Steps without progress after which D-ADMM is given up on a graph that is not bipartite.
const STALL: usize = 1000;

/// Σ_p D_p‖Δx_p‖² and Σ_p ‖Δγ_p‖²/D_p, since ρ last changed.
pub type Motion = [f64; 2];

pub struct Tuning {
    pub rho: f64,
    pub smoothing: Smoothing,
    sigma: f64,
    /// Present if ρ adapts. Each node's memory then holds its x and γ when ρ last changed.
    penalty: Option<Penalty>,
    /// The least δ that is worth trying, if δ is automatic.
    delta_floor: Option<f64>,
    /// Whether D-ADMM began without its guarantee. If so, the watchdog is present while it lasts.
    unproved: bool,
    watchdog: Option<Watchdog>,
}

#[derive(Default)]
struct Penalty {
    first: f64,
    changes: usize,
    next_step: usize,
}

pub(super) struct Watchdog {
    best: f64,
    step: usize,
}

impl Tuning {
    pub fn new(context: Context) -> Self {
        let Context { problem, network, settings, .. } = context;
        let scales = || context.scales.expect("automatic settings need the scales");
        let (by_columns, form) = (problem.tiling.partition == Partition::Column, &problem.form);
        let adapts = settings.rho == Choice::Auto
            && matches!(settings.algorithm, Algorithm::DAdmm | Algorithm::DLasso);
        // The paper runs the double-looped methods at ten times the ρ of the others.
        let rho =
            settings.rho.or_else(|| first_rho(context, scales()) * if adapts { 1.0 } else { 10.0 });
        let delta = if by_columns {
            settings.delta.or_else(|| FIRST_DELTA * form.unit / scales().solution())
        } else {
            0.0
        };
        let ridge = if form.sigma > 0.0 { form.sigma / dual_size(context, scales()) } else { 0.0 };
        let unproved =
            adapts && settings.algorithm == Algorithm::DAdmm && network.graph.color_count() > 2;
        Self {
            rho,
            smoothing: Smoothing { delta, ridge },
            sigma: form.sigma,
            penalty: adapts.then(|| Penalty { first: rho, ..Penalty::default() }),
            delta_floor: (by_columns && settings.delta == Choice::Auto)
                .then(|| delta * (1e-3 * settings.tol * form.lightest / form.unit).max(1e-12)),
            unproved,
            watchdog: unproved.then(Watchdog::default),
        }
    }

    pub fn is_fixed(&self) -> bool {
        self.penalty.is_none() && self.delta_floor.is_none() && self.sigma == 0.0
    }

    fn may_cut_delta(&self) -> bool {
        self.delta_floor.is_some_and(|floor| self.smoothing.delta > floor)
    }

    /// The distance from solving the problem with δ added, if δ is.
    fn regularized_distance(&self, survey: &Survey) -> f64 {
        if self.smoothing.delta > 0.0 {
            survey.regularized_distance(self.smoothing.delta)
        } else {
            f64::INFINITY
        }
    }

    /// How the run ends, if this survey ends it.
    pub fn verdict(&self, survey: &Survey, tol: f64) -> Option<Status> {
        let distance = survey.figures().distance();
        if distance <= tol {
            Some(Status::Optimal)
        } else if !distance.is_finite() {
            Some(Status::Diverged)
        } else if self.delta_floor.is_none() {
            (self.regularized_distance(survey) <= tol).then_some(Status::RegularizedOptimal)
        } else {
            None
        }
    }

    /// Lower for a better pair. A fixed δ keeps the gap from closing, so it is judged on its own
    /// terms.
    pub fn score(&self, survey: &Survey) -> f64 {
        let mut figures = survey.figures();
        if self.delta_floor.is_none() {
            figures.gap = figures.gap.min(self.regularized_distance(survey));
        }
        figures.shortfall()
    }

    /// A node's terms of the [`Motion`].
    pub fn motion(&self, near: Neighborhood, node: &Node) -> Motion {
        let [x, gamma] = match &node.memory[..] {
            _ if self.penalty.is_none() => [0.0; 2],
            [x, gamma] => [squared_distance(near.own, x), squared_distance(&node.gamma, gamma)],
            _ => [squared_norm(near.own), squared_norm(&node.gamma)],
        };
        [x * near.degree(), gamma / near.degree()]
    }

    /// Acts on a check. Returns the method to go on with, if the present one has just failed.
    pub fn adapt(
        &mut self,
        step: usize,
        motion: Motion,
        survey: &Survey,
        exchange: &Exchange,
        nodes: &mut [Node],
    ) -> Option<Algorithm> {
        if let Some(penalty) = self
            .penalty
            .as_mut()
            .filter(|penalty| step >= penalty.next_step && penalty.changes < MAX_RHO_CHANGES)
        {
            self.rho = toward(self.rho, 1.5 * (motion[1] / motion[0]).sqrt(), SMOOTHING)
                .clamp(penalty.first / RHO_RANGE, penalty.first * RHO_RANGE);
            penalty.changes += 1;
            penalty.next_step = step + step / 5;
            for (index, node) in nodes.iter_mut().enumerate() {
                node.memory = vec![exchange.view(index).own.to_vec(), node.gamma.clone()];
            }
        }
        // When the gap is mostly δ's doing, only a smaller δ can close it.
        if self.may_cut_delta() && self.regularized_distance(survey) <= 0.3 * survey.figures().gap {
            self.smoothing.delta *= DELTA_CUT;
            log::debug!("step {step}: δ falls to {:.1e}", self.smoothing.delta);
        }
        if self.sigma > 0.0 {
            self.smoothing.ridge =
                toward(self.smoothing.ridge, self.sigma / survey.dual_norm(), 1.0).min(1e100);
        }
        nodes.iter_mut().for_each(|node| node.local.smooth(self.smoothing));

        let score = self.score(survey);
        self.watchdog.take_if(|watchdog| watchdog.barks(step, score))?;
        log::info!(
            "step {step}: D-ADMM is not converging on this graph; going on with D-Lasso's schedule"
        );
        self.fallback()
    }

    /// The method that has taken over from D-ADMM. It has the same state, and converges on any
    /// graph.
    pub fn fallback(&self) -> Option<Algorithm> {
        (self.unproved && self.watchdog.is_none()).then_some(Algorithm::DLasso)
    }

    pub fn persist(&mut self, tape: &mut Tape) {
        [&mut self.rho, &mut self.smoothing.delta, &mut self.smoothing.ridge]
            .into_iter()
            .for_each(|value| tape.number(value));
        tape.option(&mut self.delta_floor, Tape::number);
        tape.option(&mut self.penalty, |tape, penalty| {
            tape.number(&mut penalty.first);
            tape.count(&mut penalty.changes);
            tape.count(&mut penalty.next_step);
        });
        tape.option(&mut self.watchdog, |tape, watchdog| {
            tape.number(&mut watchdog.best);
            tape.count(&mut watchdog.step);
        });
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
fn dual_size(context: Context, scales: Scales) -> f64 {
    context.problem.form.unit * (context.problem.tiling.m as f64).sqrt() / scales.column
}

/// The ratio of the sizes that γ_p and the shared vector can be expected to reach.
fn first_rho(context: Context, scales: Scales) -> f64 {
    let (tiling, nodes) = (context.problem.tiling, context.problem.tiling.nodes as f64);
    let degree = (2.0 * context.network.graph.edge_count() as f64 / nodes).max(1.0);
    let ratio = match tiling.partition {
        Partition::Row => context.problem.form.unit * (tiling.n as f64).sqrt() / scales.solution(),
        Partition::Column => 3.0 * scales.signal / dual_size(context, scales),
    };
    // A lone node has no multiplier to adapt ρ by, and a low one makes its local problem the whole.
    (if tiling.nodes == 1 { 10.0 } else { 0.2 }) * ratio / (nodes.sqrt() * degree)
}

impl Default for Watchdog {
    fn default() -> Self {
        Self { best: f64::INFINITY, step: 0 }
    }
}

impl Watchdog {
    /// Whether the score has blown up, or has not fallen by a tenth for a long time.
    pub fn barks(&mut self, step: usize, score: f64) -> bool {
        if score < 0.9 * self.best {
            *self = Self { best: score, step };
        }
        score > 1e3 * self.best.max(1.0) || step > self.step + STALL
    }
}
