//! The one smooth problem behind both partitions:
//!
//! min φ(y) = ‖soft(Aᵀy − v, w)‖²/(2α) + qᵀy + (β/2)‖y‖².
//!
//! With x(y) = soft(Aᵀy − v, w)/α, its gradient is A·x(y) + q + βy. It is convex and piecewise
//! quadratic, and each solve starts from an extrapolation of the previous two.
//!
//! Columns far below the threshold w play no part, so the solver sees only a shortlist. One pass
//! over the block then confirms that no other column has become active.

use std::cell::Cell;

use super::barzilai_borwein::BarzilaiBorwein;
use super::metric::Metric;
use super::newton::Newton;
use super::search::{Search, Terms, Workspace};
use super::{Effort, LocalSolver};
use crate::linalg::Block;
use crate::linalg::shrink::list_near;
use crate::linalg::vector::{axpy, norm_max, shifted_difference, track};
use crate::tape::Tape;

/// A solve starts this share of the last move beyond the last solution.
const MOMENTUM: f64 = 0.9;
/// The shortlist allows Aᵀy to stray this many times as far from its prediction as it has lately.
const CAUTION: f64 = 4.0;
/// The fewest columns that a rationed shortlist may gain at once.
const LEAST_RATION: usize = 64;
/// What a pass over the block takes from the budget of an inexact solve, in iterations.
const PASS_COST: usize = 16;

enum Solver {
    Newton(Box<Newton>),
    BarzilaiBorwein(BarzilaiBorwein),
}

/// A vector at the last solution, and its move from the one before.
struct Trail {
    last: Vec<f64>,
    drift: Vec<f64>,
}

impl Trail {
    fn new(length: usize) -> Self {
        Self { last: vec![0.0; length], drift: vec![0.0; length] }
    }

    /// Returns the largest error of the prediction.
    fn advance(&mut self, new: &[f64]) -> f64 {
        track(new, MOMENTUM, &mut self.last, &mut self.drift)
    }
}

pub struct Subproblem<'a> {
    block: &'a Block,
    metric: &'a Metric,
    solver: Solver,
    effort: Effort,
    solves: usize,
    /// y
    dual: Trail,
    /// Aᵀy
    correlations: Trail,
    /// A fading maximum of how far an entry of Aᵀy has ended from its prediction.
    surprise: f64,
    /// The number of nonzeros in the last x.
    active: usize,
}

/// Buffers that the nodes of one thread share, so that they stay in cache.
#[derive(Default)]
struct Scratch {
    workspace: Workspace,
    y: Vec<f64>,
    /// Aᵀy − v, for every column.
    u: Vec<f64>,
    /// The same, as if every threshold were alike.
    flat: Vec<f64>,
    /// Aᵀy at the end of a search.
    fresh: Vec<f64>,
    newcomers: Vec<usize>,
}

thread_local! {
    static SCRATCH: Cell<Scratch> = Cell::default();
}

impl<'a> Subproblem<'a> {
    pub fn new(block: &'a Block, metric: &'a Metric, effort: Effort) -> Self {
        let solver = match effort.solver {
            LocalSolver::Auto | LocalSolver::Newton => Solver::Newton(Box::default()),
            LocalSolver::Bb => Solver::BarzilaiBorwein(BarzilaiBorwein::default()),
        };
        let (dual, correlations) = (Trail::new(block.rows()), Trail::new(block.columns()));
        Self {
            block,
            metric,
            solver,
            effort,
            solves: 0,
            dual,
            correlations,
            surprise: 0.0,
            active: 0,
        }
    }

    pub fn y(&self) -> &[f64] {
        &self.dual.last
    }

    /// Minimises φ, and replaces `v` by x(y).
    pub fn solve(&mut self, terms: Terms, v: &mut [f64]) {
        let mut scratch = SCRATCH.take();
        let Scratch { workspace, y, u, flat, fresh, newcomers } = &mut scratch;
        // With β > 0 every shortlist gives a bounded problem, so it can grow by degrees.
        let (bounded, edge) = (terms.beta > 0.0, terms.band.scale);
        self.solves += 1;
        // Growing budgets make all solves exact in the end, as the convergence theorem needs.
        let rough = self.solves <= self.effort.rough_solves;
        let budget = if rough { 2 * self.solves } else { usize::MAX };
        self.predict(v, y, u, workspace);
        fresh.resize(v.len(), 0.0);
        flatten(u, terms, flat);
        list_near(flat, &self.correlations.drift, edge, CAUTION * self.surprise, newcomers);
        let mut take_all = !bounded && rough;
        for passes in 1.. {
            if take_all {
                newcomers.clear();
                newcomers.extend(0..v.len());
            } else if bounded {
                keep_largest(
                    flat,
                    LEAST_RATION.max(2 * self.active.max(workspace.shortlist.len())),
                    newcomers,
                );
            }
            workspace.enlist(newcomers, u, terms.band);
            let converged = self.search(terms, budget, y, workspace);

            self.block.transposed_times(y, fresh);
            shifted_difference(fresh, 0.0, fresh, v, u);
            flatten(u, terms, flat);
            workspace.shortlist.iter().for_each(|&j| flat[j] = 0.0);
            let missed = norm_max(flat) > edge;
            if bounded && missed && PASS_COST * passes < budget {
                list_near(flat, flat, edge, 0.0, newcomers);
            } else if bounded || (converged && !missed) || workspace.shortlist.len() == v.len() {
                break;
            } else {
                // The shortlist may be unable to meet A·x + q = 0, and then y has run far away.
                self.predict(v, y, u, workspace);
                take_all = true;
            }
        }
        self.dual.advance(y);
        self.surprise = self.correlations.advance(fresh).max(0.7 * self.surprise);
        self.active = workspace.scatter_x(v);
        SCRATCH.set(scratch);
    }

    /// Starts afresh from where the last two solutions point.
    fn predict(&self, v: &[f64], y: &mut Vec<f64>, u: &mut Vec<f64>, workspace: &mut Workspace) {
        y.clone_from(&self.dual.last);
        axpy(MOMENTUM, &self.dual.drift, y);
        u.resize(v.len(), 0.0);
        shifted_difference(&self.correlations.last, MOMENTUM, &self.correlations.drift, v, u);
        workspace.shortlist.clear();
    }

    pub fn forget(&mut self) {
        if let Solver::Newton(newton) = &mut self.solver {
            newton.forget();
        }
    }

    pub fn persist(&mut self, tape: &mut Tape) {
        for trail in [&mut self.dual, &mut self.correlations] {
            tape.vector(&mut trail.last);
            tape.vector(&mut trail.drift);
        }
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
        y: &mut [f64],
        workspace: &mut Workspace,
    ) -> bool {
        let mut search =
            Search::new(self.block, self.metric, terms, self.effort.tolerance, y, workspace);
        match &mut self.solver {
            Solver::Newton(newton) => newton.minimize(&mut search, budget.saturating_add(10)),
            Solver::BarzilaiBorwein(gradient) => gradient.minimize(&mut search, budget),
        }
    }
}

fn flatten(u: &[f64], terms: Terms, flat: &mut Vec<f64>) {
    u.clone_into(flat);
    terms.band.flatten(flat);
}

/// Cuts `indices` down to the `count` with the largest |u|.
fn keep_largest(u: &[f64], count: usize, indices: &mut Vec<usize>) {
    if indices.len() > count {
        indices.select_nth_unstable_by(count, |&i, &j| {
            u[j].abs().total_cmp(&u[i].abs()).then(i.cmp(&j))
        });
        indices.truncate(count);
        indices.sort_unstable();
    }
}
