//! The one smooth problem behind both partitions:
//!
//! min φ(y) = ‖soft(Aᵀy − v, w)‖²/(2α) + qᵀy + (β/2)‖y‖².
//!
//! With x(y) = soft(Aᵀy − v, w)/α, its gradient is A·x(y) + q + βy. It is convex and piecewise
//! quadratic, and each solve starts from an extrapolation of the previous two.
//!
//! Columns far below the threshold w play no part, so the solver sees only a shortlist. Unless the
//! screen vouches for the rest, a pass over the block confirms that none has become active.

use std::cell::Cell;

use super::barzilai_borwein::BarzilaiBorwein;
use super::metric::Metric;
use super::newton::Newton;
use super::screen::{Ball, Reach, Screen, Sieve};
use super::search::{Search, Terms, Workspace};
use super::{Effort, LocalSolver};
use crate::linalg::Block;
use crate::linalg::vector::{axpy, distance};
use crate::tape::Tape;

/// A solve starts this share of the last move beyond the last solution.
const MOMENTUM: f64 = 0.9;
/// The shortlist allows y to end this many times as far from its start as it has lately.
const CAUTION: f64 = 2.0;
/// The share of that distance which is remembered for the next solve.
const FADING: f64 = 0.9;
/// The fewest columns that a rationed shortlist may gain at once.
const LEAST_RATION: usize = 64;
/// What a pass over the block takes from the budget of an inexact solve, in iterations.
const PASS_COST: usize = 16;

enum Solver {
    Newton(Box<Newton>),
    BarzilaiBorwein(BarzilaiBorwein),
}

pub struct Subproblem<'a> {
    block: &'a Block,
    metric: &'a Metric,
    screen: Screen<'a>,
    solver: Solver,
    effort: Effort,
    solves: usize,
    /// The last solution, in the metric's coordinates, and where the next solve will start.
    position: Vec<f64>,
    start: Vec<f64>,
    /// A fading maximum of how far a solve has ended from its start.
    surprise: f64,
    /// The number of nonzeros in the last x.
    active: usize,
}

/// Buffers that the nodes of one thread share, so that they stay in cache.
#[derive(Default)]
struct Scratch {
    work: Workspace,
    sieve: Sieve,
    point: Vec<f64>,
}

thread_local! {
    static SCRATCH: Cell<Scratch> = Cell::default();
}

impl<'a> Subproblem<'a> {
    pub fn new(block: &'a Block, metric: &'a Metric, reach: &'a Reach, effort: Effort) -> Self {
        let solver = match effort.solver {
            LocalSolver::Auto | LocalSolver::Newton => Solver::Newton(Box::default()),
            LocalSolver::Bb => Solver::BarzilaiBorwein(BarzilaiBorwein::default()),
        };
        let origin = vec![0.0; metric.dimension(block)];
        Self {
            block,
            metric,
            screen: Screen::new(block, metric, reach),
            solver,
            effort,
            solves: 0,
            position: origin.clone(),
            start: origin,
            surprise: 0.0,
            active: 0,
        }
    }

    pub fn write_y(&self, y: &mut [f64]) {
        self.metric.vector(&self.position, y);
    }

    /// Minimises φ, and replaces `v` by x(y).
    pub fn solve(&mut self, terms: Terms, v: &mut [f64]) {
        let mut scratch = SCRATCH.take();
        self.solves += 1;
        self.minimize(terms, v, &mut scratch);
        let Scratch { work, point, .. } = &scratch;
        self.active = work.scatter_x(v);
        self.surprise = distance(point, &self.start).max(FADING * self.surprise);
        self.start.copy_from_slice(point);
        axpy(-1.0, point, &mut self.position);
        axpy(-MOMENTUM, &self.position, &mut self.start);
        self.position.copy_from_slice(point);
        SCRATCH.set(scratch);
    }

    /// Leaves the solution in the scratch's point, and its x in the workspace.
    fn minimize(&mut self, terms: Terms, v: &[f64], Scratch { work, sieve, point }: &mut Scratch) {
        // With β > 0 every shortlist gives a bounded problem, so it can grow by degrees.
        let (bounded, thresholds) = (terms.beta > 0.0, (v, terms.band));
        // Growing budgets make all solves exact in the end, as the convergence theorem needs.
        let rough = self.solves <= self.effort.rough_solves;
        let budget = if rough { 2 * self.solves } else { usize::MAX };
        let (radius, active) = (CAUTION * self.surprise, self.active);
        let ration = |listed: usize| match bounded {
            true => LEAST_RATION.max(2 * active.max(listed)),
            false => usize::MAX,
        };

        point.clone_from(&self.start);
        work.shortlist.clear();
        let mut vouched = false;
        if rough && !bounded {
            self.screen.enlist_all(point, thresholds, sieve, work);
        } else {
            let ball = Ball { centre: point, radius };
            vouched = self.screen.enlist(ball, thresholds, ration(0), sieve, work);
        }
        for passes in 1.. {
            let (converged, listed) =
                (self.search(terms, budget, point, work), work.shortlist.len());
            if listed == v.len() {
                return;
            }
            if !bounded && !converged {
                // The shortlist may be unable to meet A·x + q = 0, and then y has run far away.
                point.clone_from(&self.start);
                self.screen.enlist_all(point, thresholds, sieve, work);
                continue;
            }
            if vouched && distance(point, &self.start) <= radius {
                return;
            }
            self.screen.anchor_at(point, &mut sieve.y);
            if PASS_COST * passes < budget {
                let ball = Ball { centre: point, radius: 0.0 };
                self.screen.enlist(ball, thresholds, ration(listed), sieve, work);
            }
            if work.shortlist.len() == listed {
                return;
            }
        }
    }

    pub fn forget(&mut self) {
        if let Solver::Newton(newton) = &mut self.solver {
            newton.forget();
        }
    }

    pub fn persist(&mut self, tape: &mut Tape) {
        tape.vector(&mut self.position);
        tape.vector(&mut self.start);
        self.screen.persist(tape);
        tape.number(&mut self.surprise);
        tape.count(&mut self.active);
        tape.count(&mut self.solves);
        if let Solver::BarzilaiBorwein(gradient) = &mut self.solver {
            tape.option(&mut gradient.length, Tape::number);
        }
    }

    /// Minimises φ on the shortlist, within about `budget` iterations. Tells whether it converged.
    fn search(
        &mut self,
        terms: Terms,
        budget: usize,
        point: &mut [f64],
        work: &mut Workspace,
    ) -> bool {
        let mut search =
            Search::new(self.block, self.metric, terms, self.effort.tolerance, point, work);
        match &mut self.solver {
            Solver::Newton(newton) => newton.minimize(&mut search, budget.saturating_add(10)),
            Solver::BarzilaiBorwein(gradient) => gradient.minimize(&mut search, budget),
        }
    }
}
