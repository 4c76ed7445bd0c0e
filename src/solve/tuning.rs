//! `--rho auto` and `--delta auto`. Every decision rests on sums that ride on the stopping test.
//!
//! ADMM closes the distance ρ‖x − x*‖² + ‖γ − γ*‖²/ρ, which is least when ρ is the ratio of the
//! multipliers' distance to the estimates'. How far each has just moved stands in for how far it has
//! to go. ρ and δ change a bounded number of times, so in the end the run is the paper's algorithm
//! and its convergence theorem applies.

use super::scales::Scales;
use super::settings::Choice;
use super::{Settings, Status};
use crate::algorithm::{Algorithm, Node};
use crate::certify::Survey;
use crate::graph::Graph;
use crate::linalg::vector::{squared_distance, squared_norm};
use crate::network::{Exchange, Neighborhood};
use crate::problem::{Partition, Tiling};

const MAX_RHO_CHANGES: usize = 100;
/// The most that ρ changes at once, and the furthest that it strays from its start.
const RHO_STEP: f64 = 5.0;
const RHO_RANGE: f64 = 1e6;
/// The share of the way to the measured ratio that ρ goes, on a logarithmic scale.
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
    pub delta: f64,
    regularized: bool,
    /// Present while ρ may still change.
    penalty: Option<Penalty>,
    /// The least δ that is worth trying, if δ is automatic.
    delta_floor: Option<f64>,
    /// Present while D-ADMM runs without its guarantee.
    watchdog: Option<Watchdog>,
}

struct Penalty {
    first: f64,
    changes: usize,
    next_step: usize,
    /// Each hosted node's x and γ when ρ last changed. Empty at first, when both were zero.
    marks: Vec<[Vec<f64>; 2]>,
}

pub(super) struct Watchdog {
    best: f64,
    step: usize,
}

impl Tuning {
    /// `scales` must be given if ρ or δ is automatic.
    pub fn new(settings: &Settings, tiling: Tiling, graph: &Graph, scales: Option<Scales>) -> Self {
        let scales = || scales.expect("automatic settings need the scales");
        let regularized = tiling.partition == Partition::Column;
        let adapts = settings.rho == Choice::Auto
            && matches!(settings.algorithm, Algorithm::DAdmm | Algorithm::DLasso);
        let rho = settings
            .rho
            .or_else(|| first_rho(tiling, graph, scales()) * if adapts { 1.0 } else { 10.0 });
        let delta = settings
            .delta
            .or_else(|| if regularized { FIRST_DELTA / scales().solution() } else { 0.0 });
        let unproved = adapts && settings.algorithm == Algorithm::DAdmm && graph.color_count() > 2;
        Self {
            rho,
            delta,
            regularized,
            penalty: adapts.then(|| Penalty {
                first: rho,
                changes: 0,
                next_step: 0,
                marks: Vec::new(),
            }),
            delta_floor: (regularized && settings.delta == Choice::Auto)
                .then(|| delta * settings.tol.max(1e-9)),
            watchdog: unproved.then(Watchdog::new),
        }
    }

    pub fn is_fixed(&self) -> bool {
        self.penalty.is_none() && self.delta_floor.is_none() && self.watchdog.is_none()
    }

    fn may_cut_delta(&self) -> bool {
        self.delta_floor.is_some_and(|floor| self.delta > floor)
    }

    /// How the run ends, if this survey ends it.
    pub fn verdict(&self, survey: &Survey, tol: f64) -> Option<Status> {
        let distance = survey.figures().distance();
        if distance <= tol {
            Some(Status::Optimal)
        } else if !distance.is_finite() {
            Some(Status::Diverged)
        } else {
            let solved = self.regularized
                && !self.may_cut_delta()
                && survey.regularized_distance(self.delta) <= tol;
            solved.then_some(Status::RegularizedOptimal)
        }
    }

    /// Lower for a better pair. A fixed δ keeps the gap from closing, so it is judged on its own terms.
    pub fn score(&self, survey: &Survey) -> f64 {
        let figures = survey.figures();
        let fixed_delta = self.regularized && self.delta_floor.is_none();
        figures.residual
            + if fixed_delta {
                survey.regularized_distance(self.delta).min(figures.gap)
            } else {
                figures.gap
            }
    }

    /// A hosted node's terms of the [`Motion`].
    pub fn motion(&self, index: usize, near: Neighborhood, node: &Node) -> Motion {
        let Some(penalty) = &self.penalty else { return [0.0; 2] };
        let [x, gamma] = match penalty.marks.get(index) {
            Some([x, gamma]) => {
                [squared_distance(near.own, x), squared_distance(&node.gamma, gamma)]
            }
            None => [squared_norm(near.own), squared_norm(&node.gamma)],
        };
        [x * near.degree(), gamma / near.degree()]
    }

    /// Acts on a check. Returns the method to go on with, if the present one has failed.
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
            let ratio = 1.5 * (motion[1] / motion[0]).sqrt() / self.rho;
            if ratio > 0.0 {
                let rho = self.rho * ratio.powf(SMOOTHING).clamp(RHO_STEP.recip(), RHO_STEP);
                self.rho = rho.clamp(penalty.first / RHO_RANGE, penalty.first * RHO_RANGE);
            }
            penalty.changes += 1;
            penalty.next_step = step + step / 5;
            let mark = |(index, node): (usize, &Node)| {
                [exchange.view(index).own.to_vec(), node.gamma.clone()]
            };
            penalty.marks = nodes.iter().enumerate().map(mark).collect();
        }
        // When the gap is mostly δ's doing, only a smaller δ can close it.
        if self.may_cut_delta()
            && survey.regularized_distance(self.delta) <= 0.3 * survey.figures().gap
        {
            self.delta *= DELTA_CUT;
            nodes.iter_mut().for_each(|node| node.local.set_delta(self.delta));
            log::debug!("step {step}: δ falls to {:.1e}", self.delta);
        }
        let score = self.score(survey);
        self.watchdog.take_if(|watchdog| watchdog.barks(step, score))?;
        log::info!(
            "step {step}: D-ADMM is not converging on this graph; going on with D-Lasso's schedule"
        );
        Some(Algorithm::DLasso)
    }
}

/// The ratio of the sizes that γ_p and the shared vector can be expected to reach.
fn first_rho(tiling: Tiling, graph: &Graph, scales: Scales) -> f64 {
    let (m, n, nodes) = (tiling.m as f64, tiling.n as f64, tiling.nodes as f64);
    let degree = (2.0 * graph.edge_count() as f64 / nodes).max(1.0);
    let ratio = match tiling.partition {
        Partition::Row => n.sqrt() / scales.solution(),
        Partition::Column => scales.signal * scales.column / m.sqrt(),
    };
    0.2 * ratio / (nodes.sqrt() * degree)
}

impl Watchdog {
    pub fn new() -> Self {
        Self { best: f64::INFINITY, step: 0 }
    }

    /// Whether the score has blown up, or has not fallen by a tenth for a long time.
    pub fn barks(&mut self, step: usize, score: f64) -> bool {
        if score < 0.9 * self.best {
            *self = Self { best: score, step };
        }
        score > 1e3 * self.best.max(1.0) || step > self.step + STALL
    }
}
