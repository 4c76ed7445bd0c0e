//! The one smooth problem behind both partitions:
//!
//! min φ(y) = ‖soft(Aᵀy − v, w)‖²/(2α) + qᵀy + (β/2)‖y‖².
//!
//! With x(y) = soft(Aᵀy − v, w)/α, its gradient is A·x(y) + q + βy. It is convex and piecewise
//! quadratic, and each solve starts from the previous solution.

use std::cell::Cell;

use super::barzilai_borwein::BarzilaiBorwein;
use super::metric::Metric;
use super::newton::Newton;
use super::{Effort, LocalSolver};
use crate::linalg::Block;
use crate::linalg::shrink::{Bend, bend, soft};
use crate::linalg::vector::{axpy, dot, norm, squared_norm};

/// Aᵀy is updated as y moves, and recomputed after this many solves to shed rounding errors.
const REFRESH_INTERVAL: usize = 32;

/// The data of φ other than A and v.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    /// w
    pub threshold: f64,
    pub alpha: f64,
    pub beta: f64,
    /// q
    pub linear: &'a [f64],
}

enum Solver {
    Newton(Box<Newton>),
    BarzilaiBorwein(BarzilaiBorwein),
}

pub struct Subproblem<'a> {
    block: &'a Block,
    metric: Metric,
    solver: Solver,
    tolerance: f64,
    y: Vec<f64>,
    /// Aᵀy between solves, and Aᵀy − v during one.
    correlations: Vec<f64>,
    solves: usize,
}

/// Buffers that the nodes of one thread share, so that they stay in cache.
#[derive(Default)]
pub struct Scratch {
    x: Vec<f64>,
    /// Aᵀ·direction
    image: Vec<f64>,
    direction: Vec<f64>,
    /// In the metric's coordinates.
    pub gradient: Vec<f64>,
    /// In the metric's coordinates.
    pub step: Vec<f64>,
}

thread_local! {
    static SCRATCH: Cell<Scratch> = Cell::default();
}

impl<'a> Subproblem<'a> {
    pub fn new(block: &'a Block, metric: Metric, effort: Effort) -> Self {
        let solver = match effort.solver {
            LocalSolver::Auto | LocalSolver::Newton => Solver::Newton(Box::default()),
            LocalSolver::Bb => Solver::BarzilaiBorwein(BarzilaiBorwein::default()),
        };
        let (y, correlations) = (vec![0.0; block.rows()], vec![0.0; block.columns()]);
        Self { block, metric, solver, tolerance: effort.tolerance, y, correlations, solves: 0 }
    }

    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// Minimises φ, and replaces `v` by x(y).
    pub fn solve(&mut self, terms: Terms, v: &mut [f64]) {
        self.solves += 1;
        if self.solves.is_multiple_of(REFRESH_INTERVAL) {
            self.block.transposed_times(&self.y, &mut self.correlations);
        }
        let mut scratch = SCRATCH.take();
        scratch.x.resize(v.len(), 0.0);
        scratch.image.resize(v.len(), 0.0);
        scratch.direction.resize(self.y.len(), 0.0);
        self.metric.covector(terms.linear, &mut scratch.gradient);

        axpy(-1.0, v, &mut self.correlations);
        let mut search = Search {
            block: self.block,
            metric: &self.metric,
            terms,
            tolerance: self.tolerance,
            linear_norm: norm(&scratch.gradient),
            x_norm: 0.0,
            y: &mut self.y,
            u: &mut self.correlations,
            scratch: &mut scratch,
        };
        search.update_x();
        match &mut self.solver {
            Solver::Newton(newton) => newton.minimize(&mut search),
            Solver::BarzilaiBorwein(gradient) => gradient.minimize(&mut search),
        }
        axpy(1.0, v, &mut self.correlations);
        v.copy_from_slice(&scratch.x);
        SCRATCH.set(scratch);
    }
}

/// A solve in progress. A solver measures the gradient, writes a step, aims and advances.
pub struct Search<'a> {
    pub block: &'a Block,
    pub metric: &'a Metric,
    pub terms: Terms<'a>,
    pub scratch: &'a mut Scratch,
    tolerance: f64,
    linear_norm: f64,
    x_norm: f64,
    y: &'a mut [f64],
    /// Aᵀy − v
    u: &'a mut [f64],
}

/// φ along the current step, as a function of the step length t.
#[derive(Clone, Copy)]
pub struct Ray {
    /// φ′(0), negative.
    pub slope: f64,
    /// The part of φ″ that comes from β.
    ridge: f64,
}

impl Search<'_> {
    pub fn x(&self) -> &[f64] {
        &self.scratch.x
    }

    fn update_x(&mut self) {
        let Terms { threshold, alpha, .. } = self.terms;
        self.x_norm = soft(self.u, threshold, alpha.recip(), &mut self.scratch.x).sqrt();
    }

    /// Computes the gradient, and returns its norm as a multiple of the accuracy asked for.
    pub fn measure_gradient(&mut self) -> f64 {
        let Scratch { x, direction: raw, gradient, .. } = self.scratch;
        self.block.times(x, raw);
        let fitted = if self.terms.beta > 0.0 { norm(raw) } else { self.x_norm };
        axpy(1.0, self.terms.linear, raw);
        axpy(self.terms.beta, self.y, raw);
        self.metric.covector(raw, gradient);
        // Each entry of x has a rounding error of about ε·w/α, which no solver can remove.
        let noise = 8.0 * f64::EPSILON * self.terms.threshold / self.terms.alpha;
        let blur = if self.x_norm > 0.0 {
            noise * fitted / self.x_norm * (raw.len() as f64).sqrt()
        } else {
            0.0
        };
        norm(gradient) / (self.tolerance * (self.linear_norm + fitted) + blur + f64::MIN_POSITIVE)
    }

    /// Prepares a search along `scratch.step`, at the cost of one pass over the block.
    pub fn aim(&mut self) -> Ray {
        let Scratch { image, direction, gradient, step, .. } = self.scratch;
        let ray = Ray { slope: dot(gradient, step), ridge: self.terms.beta * squared_norm(step) };
        self.metric.vector(step, direction);
        self.block.transposed_times(direction, image);
        ray
    }

    /// How φ departs from its tangent at step length `t`.
    pub fn probe(&self, ray: Ray, t: f64) -> Bend {
        let Terms { threshold, alpha, .. } = self.terms;
        let Bend { rise, slope, curvature } = bend(self.u, &self.scratch.image, threshold, t);
        Bend {
            rise: rise / alpha + 0.5 * t * t * ray.ridge,
            slope: slope / alpha + t * ray.ridge,
            curvature: curvature / alpha + ray.ridge,
        }
    }

    pub fn advance(&mut self, t: f64) {
        axpy(t, &self.scratch.direction, self.y);
        axpy(t, &self.scratch.image, self.u);
        self.update_x();
    }
}
