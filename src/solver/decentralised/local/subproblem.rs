//! The one smooth problem behind both partitions. With A for the node's block, it is to minimise
//!
//! ```text
//! φ(y) = pᵀGp/(2α) + qᵀy + (β/2)‖y‖²,   where p = soft(Aᵀy − v, w).
//! ```
//!
//! Here α > 0 and β ≥ 0 are scalars, G is diagonal, v is the *offset*, and w holds the
//! *thresholds*. The primal point is x(y) = Gp/α, and a column is *active* where x is not zero. The
//! gradient of φ is A·x(y) + q + βy. Without groups, φ is convex and piecewise quadratic.
//!
//! A node solves a long series of these problems, each near the last. So a solve starts from an
//! extrapolation of the last two solutions. It works on a *shortlist* of the columns that are near
//! or above their thresholds. Unless the [`Screen`] proves that the other columns stay inactive, a
//! pass over the block confirms it.

use std::cell::Cell;

use super::Effort;
use super::barzilai_borwein::BarzilaiBorwein;
use super::groups;
use super::metric::Metric;
use super::newton::Newton;
use super::screen::{Activation, Ball, Screen, ScreenBuffers, Sensitivities};
use super::search::{Objective, Search, Workspace};
use crate::linalg::vector::{axpy, distance};
use crate::operator::Block;
use crate::solver::context::Deadline;
use crate::solver::settings::LocalSolver;
use crate::solver::state::WarmStart;

/// A solve starts beyond the last solution, by this share of the move between the last two.
const MOMENTUM: f64 = 0.9;
/// The shortlist allows a solve to end this many times as far from its start as recent solves have.
const RADIUS_OVER_DRIFT: f64 = 2.0;
/// The *drift* is a decaying maximum of how far solves have ended from their starts. With each
/// solve, its old value is multiplied by this.
const DRIFT_DECAY: f64 = 0.9;
/// Where the growth of the shortlist is limited, it may always gain this many columns at once.
const MIN_SHORTLIST_GROWTH: usize = 64;
/// The budget of an inexact solve is this many iterations for each solve so far.
const BUDGET_PER_SOLVE: usize = 2;
/// The budget of an exact solve, which has no limit.
const EXACT: usize = usize::MAX;
/// A pass over the block counts as this many iterations of that budget.
const ITERATIONS_PER_PASS: usize = 16;
/// Newton's method gets this many iterations beyond the budget, since its first few end far from
/// the answer.
const EXTRA_NEWTON_ITERATIONS: usize = 10;

enum Solver {
    Newton(Box<Newton>),
    BarzilaiBorwein(BarzilaiBorwein),
    /// Gradient steps, and then Newton's method if they are slow. See [`groups`].
    Both(BarzilaiBorwein, Box<Newton>),
}

/// The solver of one node's series of problems. Its points are in the coordinates of its metric.
pub struct Subproblem<'a> {
    block: &'a Block<'a>,
    metric: &'a Metric,
    screen: Screen<'a>,
    solver: Solver,
    effort: Effort,
    deadline: &'a Deadline<'a>,
    /// The number of solves that have begun.
    solves: usize,
    /// The last solution.
    solution: Vec<f64>,
    /// The point from which the next solve will start.
    start: Vec<f64>,
    /// A decaying maximum of how far solves have ended from their starts.
    drift: f64,
    /// The number of active columns at the last solution.
    active_count: usize,
}

/// The buffers of a solve. The nodes of one thread share them, so that they stay in cache.
#[derive(Default)]
struct Buffers {
    work: Workspace,
    screen: ScreenBuffers,
    /// The present iterate.
    point: Vec<f64>,
}

thread_local! {
    static BUFFERS: Cell<Buffers> = Cell::default();
}

impl<'a> Subproblem<'a> {
    /// `most_order` is the order of the largest matrix that a solve may factor.
    pub fn new(
        block: &'a Block<'a>,
        metric: &'a Metric,
        sensitivities: &'a Sensitivities,
        effort: Effort,
        most_order: usize,
        deadline: &'a Deadline<'a>,
    ) -> Self {
        let newton = || Box::new(Newton::new(most_order));
        let solver = match effort.solver {
            LocalSolver::Auto => Solver::Both(BarzilaiBorwein::default(), newton()),
            LocalSolver::Newton => Solver::Newton(newton()),
            LocalSolver::Bb => Solver::BarzilaiBorwein(BarzilaiBorwein::default()),
        };
        let origin = vec![0.0; metric.dimension(block)];
        Self {
            block,
            metric,
            screen: Screen::new(block, metric, sensitivities),
            solver,
            effort,
            deadline,
            solves: 0,
            solution: origin.clone(),
            start: origin,
            drift: 0.0,
            active_count: 0,
        }
    }

    /// Writes the last solution, with an entry for each row of the block.
    pub fn write_y(&self, y: &mut [f64]) {
        self.metric.to_rows(&self.solution, y);
    }

    /// Minimises φ for the offset `v`, and replaces `v` by x(y).
    pub fn solve(&mut self, objective: Objective, v: &mut [f64]) {
        let mut buffers = BUFFERS.take();
        self.solves += 1;
        self.minimize(objective, v, &mut buffers);
        self.active_count = buffers.work.scatter_x(v);
        self.remember(&buffers.point);
        BUFFERS.set(buffers);
    }

    /// Keeps a new solution, and extrapolates the start of the next solve.
    fn remember(&mut self, new: &[f64]) {
        self.drift = distance(new, &self.start).max(DRIFT_DECAY * self.drift);
        // start ← new − MOMENTUM·(old − new). The difference is formed in the old solution's place.
        axpy(-1.0, new, &mut self.solution);
        self.start.copy_from_slice(new);
        axpy(-MOMENTUM, &self.solution, &mut self.start);
        self.solution.copy_from_slice(new);
    }

    /// Minimises φ on a shortlist, which it extends until no other column is active. It leaves the
    /// solution in the buffers' point, and its x in their workspace.
    fn minimize(&mut self, objective: Objective, v: &[f64], buffers: &mut Buffers) {
        let activation = Activation { offset: v, threshold: objective.threshold };
        // The budget grows, which makes all solves exact in the end, as the convergence theorem
        // needs.
        let is_inexact = self.solves <= self.effort.inexact_solves;
        let budget = if is_inexact { BUDGET_PER_SOLVE * self.solves } else { EXACT };

        // An inexact solve could not tell that φ is unbounded on its shortlist. A group's prox
        // needs all of the group's columns.
        let needs_all_columns =
            (is_inexact && !objective.is_strongly_convex()) || objective.threshold.groups.is_some();
        let safe_radius = if needs_all_columns {
            self.start_with_all_columns(activation, buffers);
            None
        } else {
            self.start_with_shortlist(objective, activation, buffers)
        };

        for passes in 1.. {
            let has_converged = self.minimize_on_shortlist(objective, budget, buffers);
            let listed = buffers.work.shortlist.len();
            if listed == v.len() || self.deadline.is_overdue() {
                return;
            }
            if !has_converged && !objective.is_strongly_convex() {
                // The shortlist may be unable to meet A·x + q = 0, and then y has run far away.
                self.start_with_all_columns(activation, buffers);
                continue;
            }
            if safe_radius.is_some_and(|radius| distance(&buffers.point, &self.start) <= radius) {
                return;
            }
            self.screen.anchor_at(&buffers.point, &mut buffers.screen.y);
            let is_budget_spent = ITERATIONS_PER_PASS * passes >= budget;
            if is_budget_spent {
                return;
            }
            self.extend_shortlist(objective, activation, 0.0, buffers);
            if buffers.work.shortlist.len() == listed {
                return;
            }
        }
    }

    /// Moves to the start, and puts every column on the shortlist.
    fn start_with_all_columns(&mut self, activation: Activation, buffers: &mut Buffers) {
        let Buffers { work, screen, point } = buffers;
        point.clone_from(&self.start);
        self.screen.shortlist_all(point, activation, screen, work);
    }

    /// Moves to the start, and lists the columns that may be active near it. Returns the distance
    /// from the start within which all other columns are sure to be inactive, if there is one.
    fn start_with_shortlist(
        &mut self,
        objective: Objective,
        activation: Activation,
        buffers: &mut Buffers,
    ) -> Option<f64> {
        buffers.point.clone_from(&self.start);
        buffers.work.shortlist.clear();
        let radius = RADIUS_OVER_DRIFT * self.drift;
        let is_complete = self.extend_shortlist(objective, activation, radius, buffers);
        is_complete.then_some(radius)
    }

    /// Lists columns that may be active within `radius` of the present point. Returns true if all
    /// other columns are sure to be inactive there.
    fn extend_shortlist(
        &mut self,
        objective: Objective,
        activation: Activation,
        radius: f64,
        Buffers { work, screen, point }: &mut Buffers,
    ) -> bool {
        // A strongly convex φ has a minimum on any shortlist, so the list can grow by degrees.
        let limit = if objective.is_strongly_convex() {
            MIN_SHORTLIST_GROWTH.max(2 * self.active_count.max(work.shortlist.len()))
        } else {
            usize::MAX
        };
        let ball = Ball { centre: point, radius };
        self.screen.shortlist_near(ball, activation, limit, screen, work)
    }

    /// Minimises φ on the shortlist, within about `budget` iterations. Returns true if it
    /// converged.
    fn minimize_on_shortlist(
        &mut self,
        objective: Objective,
        budget: usize,
        Buffers { work, point, .. }: &mut Buffers,
    ) -> bool {
        let Self { block, metric, effort, deadline, .. } = *self;
        let mut search =
            Search::new(block, metric, objective, effort.tolerance, deadline, point, work);
        match &mut self.solver {
            Solver::Newton(newton) => {
                newton.minimize(&mut search, budget.saturating_add(EXTRA_NEWTON_ITERATIONS))
            }
            Solver::Both(gradient, newton) if budget == EXACT && objective.is_strongly_convex() => {
                groups::minimize(gradient, newton, &mut search)
            }
            Solver::BarzilaiBorwein(solver) | Solver::Both(solver, _) => {
                solver.minimize(&mut search, budget)
            }
        }
    }

    pub fn drop_factors(&mut self) {
        if let Solver::Newton(newton) | Solver::Both(_, newton) = &mut self.solver {
            newton.drop_factors();
        }
    }

    pub fn warm_start(&self) -> WarmStart {
        let mut warm = WarmStart {
            position: self.solution.clone(),
            start: self.start.clone(),
            drift: self.drift,
            active: self.active_count,
            solves: self.solves,
            ..WarmStart::default()
        };
        self.screen.save(&mut warm);
        if let Solver::BarzilaiBorwein(solver) | Solver::Both(solver, _) = &self.solver {
            warm.step_length = solver.step_length;
        }
        warm
    }

    /// Ignores a warm start that has another number of coordinates.
    pub fn restore(&mut self, warm: WarmStart) {
        let points = [&warm.position, &warm.start, &warm.anchor];
        if points.iter().any(|point| point.len() != self.start.len()) {
            return;
        }
        self.screen.restore(&warm);
        self.solution = warm.position;
        self.start = warm.start;
        self.drift = warm.drift;
        self.active_count = warm.active;
        self.solves = warm.solves;
        if let Solver::BarzilaiBorwein(solver) | Solver::Both(solver, _) = &mut self.solver {
            solver.step_length = warm.step_length;
        }
    }
}
