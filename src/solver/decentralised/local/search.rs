//! A minimisation in progress of the function φ of [`super::subproblem`], on a shortlist of
//! columns.
//!
//! Both solvers repeat the same sequence:
//!
//! 1. [`Search::measure_gradient`] computes the gradient, and says whether it is small enough.
//! 2. The solver writes a step into the workspace.
//! 3. [`Search::begin_line_search`] multiplies that step by Aᵀ.
//! 4. [`Search::probe`] evaluates φ at any number of step lengths, with no further product.
//! 5. [`Search::advance`] moves by the chosen length.

use super::metric::Metric;
use super::threshold::{ListedEntries, Threshold};
use crate::linalg::shrink::Bend;
use crate::linalg::vector::{axpy, count_stored, dot, norm, squared_norm};
use crate::operator::Block;
use crate::solver::context::Deadline;

/// The relative rounding error of a soft threshold and the sums around it.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The data of φ(y) = pᵀGp/(2α) + qᵀy + (β/2)‖y‖², for p = soft(Aᵀy − v, w), other than A and v.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    /// The thresholds w, and the diagonal G.
    pub threshold: Threshold<'a>,
    pub alpha: f64,
    /// If β is positive, the metric must be Euclidean.
    pub beta: f64,
    pub q: &'a [f64],
}

impl Objective<'_> {
    pub fn is_strongly_convex(self) -> bool {
        self.beta > 0.0
    }
}

/// The vectors of a search.
#[derive(Default)]
pub struct Workspace {
    /// The columns that the search uses.
    pub shortlist: Vec<usize>,
    /// Aᵀy − v, on the shortlist.
    u: Vec<f64>,
    /// The weights and the diagonal of G, on the shortlist.
    listed: ListedEntries,
    /// x(y), on the shortlist.
    pub x: Vec<f64>,
    /// The change in `u` for a step of length 1.
    u_step: Vec<f64>,
    /// A buffer with an entry for each row of the block.
    by_row: Vec<f64>,
    /// The gradient of φ, in the metric's coordinates.
    pub gradient: Vec<f64>,
    /// The direction of the line search, in the metric's coordinates.
    pub step: Vec<f64>,
}

impl Workspace {
    /// Adds columns to the shortlist. `u` has their entries of Aᵀy − v.
    pub fn add_to_shortlist(&mut self, columns: &[usize], u: &[f64], threshold: Threshold) {
        // The other vectors may still hold the entries of a shortlist that has since been cleared.
        let kept = self.shortlist.len();
        self.listed.extend(kept, columns, threshold);
        self.u.truncate(kept);
        self.u.extend_from_slice(u);
        self.shortlist.extend_from_slice(columns);
        self.x.resize(self.u.len(), 0.0);
        self.u_step.resize(self.u.len(), 0.0);
    }

    /// Writes x for every column of the block, and returns its number of nonzeros.
    pub fn scatter_x(&self, out: &mut [f64]) -> usize {
        out.fill(0.0);
        for (&j, &x) in self.shortlist.iter().zip(&self.x) {
            out[j] = x;
        }
        count_stored(&self.x)
    }

    /// Sets the step to `factor` times the gradient.
    pub fn set_step_along_gradient(&mut self, factor: f64) {
        self.step.clear();
        self.step.extend(self.gradient.iter().map(|entry| factor * entry));
    }
}

pub struct Search<'a> {
    pub block: &'a Block<'a>,
    pub metric: &'a Metric,
    pub objective: Objective<'a>,
    pub work: &'a mut Workspace,
    pub deadline: &'a Deadline<'a>,
    tolerance: f64,
    /// The norm of q, in the metric's coordinates.
    q_norm: f64,
    x_norm: f64,
    /// True once the search has taken a step.
    has_moved: bool,
    /// The present y, in the metric's coordinates.
    point: &'a mut [f64],
}

/// What is known of φ along the present step, as a function of the step length t, before any probe.
#[derive(Clone, Copy)]
pub struct Ray {
    /// φ′(0), which is negative for a direction of descent.
    pub slope: f64,
    /// The part of φ″ that comes from β.
    beta_curvature: f64,
}

impl<'a> Search<'a> {
    /// The workspace must hold a shortlist, with its entries of Aᵀy − v at this point.
    pub fn new(
        block: &'a Block<'a>,
        metric: &'a Metric,
        objective: Objective<'a>,
        tolerance: f64,
        deadline: &'a Deadline<'a>,
        point: &'a mut [f64],
        work: &'a mut Workspace,
    ) -> Self {
        work.by_row.resize(block.rows(), 0.0);
        metric.gradient_to_coordinates(objective.q, &mut work.gradient);
        let q_norm = norm(&work.gradient);
        let mut search = Self {
            block,
            metric,
            objective,
            work,
            deadline,
            tolerance,
            q_norm,
            x_norm: 0.0,
            has_moved: false,
            point,
        };
        search.update_x();
        search
    }

    /// x ← G·soft(u, w)/α.
    fn update_x(&mut self) {
        let Objective { threshold, alpha, .. } = self.objective;
        let Workspace { u, listed, x, .. } = self.work;
        x.copy_from_slice(u);
        self.x_norm = threshold.on_shortlist(listed).apply(alpha.recip(), x).sqrt();
    }

    /// Computes the gradient A·x + q + βy. Returns its norm as a multiple of the largest acceptable
    /// norm, so the search has converged if the result is at most 1.
    pub fn measure_gradient(&mut self) -> f64 {
        let Workspace { shortlist, x, by_row, gradient, .. } = self.work;
        by_row.fill(0.0);
        self.block.add_columns(Some(shortlist), x, by_row);
        // Without β the metric scales the rows to unit norm, and ‖x‖₂ stands in for ‖A·x‖₂.
        let image_norm =
            if self.objective.is_strongly_convex() { norm(by_row) } else { self.x_norm };
        axpy(1.0, self.objective.q, by_row);
        self.metric.gradient_to_coordinates(by_row, gradient);
        axpy(self.objective.beta, self.point, gradient);
        let gradient_norm = norm(gradient);

        let requested = self.tolerance * (self.q_norm + image_norm);
        gradient_norm / (requested + self.gradient_rounding(image_norm) + f64::MIN_POSITIVE)
    }

    /// The norm below which a gradient may be mere rounding error, given ‖A·x‖₂.
    fn gradient_rounding(&self, image_norm: f64) -> f64 {
        // A gradient below that norm may still be genuine, so nothing is allowed for rounding until
        // one step has been taken.
        if self.has_moved && self.x_norm > 0.0 {
            // Each entry of x has a rounding error of about ε·w/α, which no solver can remove.
            let entry_error = ROUNDING * self.objective.threshold.band.scale / self.objective.alpha;
            entry_error * image_norm / self.x_norm * (self.block.rows() as f64).sqrt()
        } else {
            0.0
        }
    }

    /// Prepares a line search along the workspace's step.
    pub fn begin_line_search(&mut self) -> Ray {
        let Workspace { shortlist, u_step, by_row, gradient, step, .. } = self.work;
        self.metric.to_rows(step, by_row);
        self.block.column_dots(Some(shortlist), by_row, u_step);
        Ray { slope: dot(gradient, step), beta_curvature: self.objective.beta * squared_norm(step) }
    }

    /// How φ at the step length `t` departs from its tangent at 0.
    pub fn probe(&self, ray: Ray, t: f64) -> Bend {
        let Objective { threshold, alpha, .. } = self.objective;
        let Workspace { u, u_step, listed, .. } = &*self.work;
        let Bend { rise, slope, curvature } = threshold.on_shortlist(listed).bend(u, u_step, t);
        Bend {
            rise: rise / alpha + 0.5 * t * t * ray.beta_curvature,
            slope: slope / alpha + t * ray.beta_curvature,
            curvature: curvature / alpha + ray.beta_curvature,
        }
    }

    /// Moves by `t` times the workspace's step.
    pub fn advance(&mut self, t: f64) {
        self.has_moved = true;
        axpy(t, &self.work.step, self.point);
        axpy(t, &self.work.u_step, &mut self.work.u);
        self.update_x();
    }
}
