//! The semismooth Newton method, for the function φ of [`super::subproblem`].
//!
//! φ is quadratic on each *piece*, where the active columns stay the same. A step minimises the
//! quadratic of the piece that holds the present point. A step that ends on the piece where it
//! began is exact, so a warm start often needs just one. With groups, φ is only smooth on each
//! piece, and a solve takes a few steps more.
//!
//! Without β, the Hessian is singular while few columns are active. A multiple of the identity, the
//! *damping*, is then added to it, as in the Levenberg-Marquardt method.

use super::barzilai_borwein::BarzilaiBorwein;
use super::newton_system::{NewtonSystem, SystemData};
use super::search::{Ray, Search};
use crate::linalg::vector::{count_stored, squared_norm};

const MAX_ITERATIONS: usize = 2000;
/// After this many iterations on one piece that fail to halve the gradient, only rounding error is
/// left.
const MAX_STALLS: usize = 3;
/// With groups, φ is not quadratic on a piece, and the gradient may take this long to halve.
const MAX_STALLS_WITH_GROUPS: usize = 30;

/// The least damping. It need not be scaled to the data, because with orthonormal rows the norm of
/// A_S·G·A_Sᵀ is at most the largest entry of G.
const MIN_DAMPING: f64 = 1e-12;
/// A step length below this shows that the quadratic model had too little curvature.
const SHORT_STEP: f64 = 0.1;
/// After a short step, the damping is this share of the damping that would have given that step a
/// length of 1.
const DAMPING_SHARE: f64 = 0.03;
/// After any other step, the damping is multiplied by this.
const DAMPING_DECAY: f64 = 0.2;

/// The line search accepts a length at which the slope is at most this share of the first slope.
const FLAT_ENOUGH: f64 = 0.05;
/// Until the line search has passed the minimum, it falls back on lengthening the step by this
/// factor.
const EXPANSION: f64 = 4.0;
const MAX_PROBES: usize = 100;

pub struct Newton {
    system: NewtonSystem,
    /// The largest matrix that may be factored. A solve that would need more goes on by gradient steps.
    most_order: usize,
}

impl Newton {
    pub fn new(most_order: usize) -> Self {
        Self { system: NewtonSystem::default(), most_order }
    }

    pub fn drop_factors(&mut self) {
        self.system.reset();
    }

    /// Takes at most `budget` iterations. Returns true if the tolerance was met.
    pub fn minimize(&mut self, search: &mut Search, budget: usize) -> bool {
        let mut damping = MIN_DAMPING;
        let mut least_error = f64::INFINITY;
        let mut stalls = 0;
        let has_groups = search.objective.threshold.groups.is_some();
        let max_stalls = if has_groups { MAX_STALLS_WITH_GROUPS } else { MAX_STALLS };
        for _ in 0..budget.min(MAX_ITERATIONS) {
            let error = search.measure_gradient();
            if error <= 1.0 {
                return true;
            }
            if !error.is_finite() || stalls == max_stalls {
                return false;
            }
            if order_of_system(search) > self.most_order {
                return BarzilaiBorwein::default().minimize(search, budget);
            }
            let is_new_piece =
                self.system.set_active(search.block, &search.work.shortlist, &search.work.x);
            // On an unchanged piece, only rounding error can keep the gradient from falling.
            stalls = if is_new_piece || error < 0.5 * least_error { 0 } else { stalls + 1 };
            least_error = least_error.min(error);

            if !self.write_step(search, damping) {
                return false;
            }
            let ray = search.begin_line_search();
            let Some(t) = line_search(search, ray) else { return false };
            search.advance(t);
            damping = next_damping(damping, search, ray, t);
        }
        false
    }

    /// Writes the Newton step into the workspace. Returns false if the deadline passed first.
    fn write_step(&mut self, search: &mut Search, damping: f64) -> bool {
        // The system is the Newton equation multiplied by α.
        let objective = search.objective;
        let shift =
            if objective.is_strongly_convex() { objective.alpha * objective.beta } else { damping };
        let group_hessian = objective.threshold.group_hessian(&search.work.x, objective.alpha);
        let data = SystemData {
            block: search.block,
            metric: search.metric,
            rho_divisors: objective.threshold.rho_divisors,
            shift,
            group_hessian: group_hessian.as_ref(),
        };
        search.work.set_step_along_gradient(-objective.alpha);
        self.system.solve(data, search.deadline, &mut search.work.step).is_ok()
    }
}

/// The order of a square matrix as large as any that a step from the present point makes. With groups, that
/// includes a copy of the active columns.
fn order_of_system(search: &Search) -> usize {
    let active = count_stored(&search.work.x);
    let rows = search.block.rows();
    let has_groups = search.objective.threshold.groups.is_some();
    if has_groups { active.max((active * rows).isqrt()) } else { active.min(rows) }
}

/// The damping for the next step, after the line search has chosen the length `t` for this one.
fn next_damping(damping: f64, search: &Search, ray: Ray, t: f64) -> f64 {
    let next = if t < SHORT_STEP {
        let step_square = squared_norm(&search.work.step);
        let missing_curvature =
            search.objective.alpha * (t.recip() - 1.0) * -ray.slope / step_square;
        DAMPING_SHARE * (damping + missing_curvature)
    } else {
        DAMPING_DECAY * damping
    };
    next.max(MIN_DAMPING)
}

/// Finds a step length near the minimum along the ray, by Newton's method on φ′ within a bracket.
/// Returns `None` if φ does not fall along the ray, or seems to fall without end.
fn line_search(search: &Search, ray: Ray) -> Option<f64> {
    let is_descent = ray.slope < 0.0;
    if !is_descent {
        return None;
    }
    let mut low = 0.0;
    let mut high = f64::INFINITY;
    let mut t = 1.0;
    for _ in 0..MAX_PROBES {
        let bend = search.probe(ray, t);
        let slope = ray.slope + bend.slope;
        let is_flat = slope.abs() <= -FLAT_ENOUGH * ray.slope;
        let has_fallen = bend.rise < -t * ray.slope;
        if is_flat && has_fallen {
            return Some(t);
        }
        if slope < 0.0 {
            low = t;
        } else {
            high = t;
        }
        let newton_t = t - slope / bend.curvature;
        t = if low < newton_t && newton_t < high {
            newton_t
        } else if high.is_finite() {
            0.5 * (low + high)
        } else {
            EXPANSION * low
        };
    }
    (low > 0.0 && high.is_finite()).then_some(low)
}
