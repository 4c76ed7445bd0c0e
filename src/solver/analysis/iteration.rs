//! The primal-dual iteration for the analysis form.
//!
//! It seeks a saddle point of ⟨y, b − Ax⟩ + ⟨z, Dx⟩ + ⟨g, x⟩, less one convex term in each of y, z and g.
//! Those terms come from the fit, the penalty and the bounds. One step, T, moves x by the solution of
//!
//! ```text
//! (s_y‖A‖₂²·I + s_z·G + s_g·I)·Δx = Aᴴy − Dᴴz − g,
//! ```
//!
//! where G is that of the [preconditioner](super::preconditioner). It then takes a proximal step of the
//! length s_y, s_z or s_g in each dual vector, at x + 2Δx. The next point lies beyond T(u), on the line
//! from u. From time to time the three lengths are adapted to the way that has been gone since the *anchor*,
//! which is the point at which they were last adapted.

use serde::{Deserialize, Serialize};

use super::fit_dual::{Data, FitDual, Start};
use super::opening::Opening;
use super::operators::Operators;
use crate::linalg::Scratch;
use crate::linalg::sweep::{sweep, update, update_with};
use crate::linalg::vector::{scale, squared_distance, squared_norm};
use crate::problem::analysis::Triple;
use crate::problem::{Fit, Layout};

/// The estimate of ‖A‖₂² is kept this many times above any value that has been seen.
const NORM_MARGIN: f64 = 1.05;
/// The iteration moves this multiple of the way from u to T(u). It converges for any multiple below 2.
const RELAXATION: f64 = 1.85;
/// The step lengths are adapted once this share of all steps has passed since the anchor.
const ADAPTATION_INTERVAL: f64 = 0.36;
/// The estimate of the step of z is shortened by this factor, which brings a proof sooner.
const Z_STEP_BIAS: f64 = 0.7;
/// The term of the bounds in the step of x starts at this share of that of A.
const FIRST_BOUNDS_SHARE: f64 = 0.3;
/// It never falls below this share, so that a bound can still become active.
const LEAST_BOUNDS_SHARE: f64 = 0.01;
/// If y were the residual itself, as it is under a budget, this would be a good first length for its step.
const FIRST_RESIDUAL_STEP: f64 = 0.3;
/// With λ, the first step of z is shortened by this factor, which brings a good picture sooner.
const FIRST_Z_STEP_BIAS: f64 = 0.6;
/// A step length moves this share of the way to its new estimate, on a logarithmic scale.
const ADAPTATION: f64 = 0.5;
/// No estimate counts as further than this factor from the present step length.
const LARGEST_CHANGE: f64 = 100.0;
/// The terms of the matrix in the step of x stay within this factor of the largest.
const WIDEST_RATIO: f64 = 1e12;
/// D·x is at first taken to be this share of ‖D‖₂‖x‖₂, since D is chosen to make it small.
const LIKELY_ROUGHNESS: f64 = 0.02;
/// At first, the term of A in the step of x is this share of the largest that the term of D can be.
const FIRST_BALANCE: f64 = 0.125;

/// The working entries of x, y and z, and those of g, which is empty if x has no bounds.
#[derive(Clone)]
pub struct Point {
    pub triple: Triple,
    pub g: Vec<f64>,
}

impl Point {
    fn vectors(&self) -> [&[f64]; 4] {
        [&self.triple.x, &self.triple.y, &self.triple.z, &self.g]
    }

    fn vectors_mut(&mut self) -> [&mut [f64]; 4] {
        [&mut self.triple.x, &mut self.triple.y, &mut self.triple.z, &mut self.g]
    }
}

/// All that the iteration remembers beside its points.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scalars {
    a_squared_norm: f64,
    y_step: f64,
    z_step: f64,
    /// It is 0 if x has no bounds.
    g_step: f64,
    /// The radius of the ball that z was last projected onto. It is 1 unless Ω has a budget.
    pub radius: f64,
    /// The number of steps until the anchor.
    anchor_steps: usize,
}

/// All its functions are collective.
pub struct Iteration<'a> {
    operators: &'a Operators<'a>,
    fit: Fit,
    b: &'a [f64],
    /// It takes the steps until the first check, if there is one.
    pub opening: Option<Opening>,
    pub fit_dual: Box<dyn FitDual + 'a>,
    /// Its y has the coordinates of `fit_dual`.
    pub current: Point,
    pub anchor: Point,
    /// The result of the last step. Its y has those coordinates too.
    latest: Point,
    /// Until the first step, `latest` has no y.
    has_stepped: bool,
    pub scalars: Scalars,
}

/// Sets `next` to x + Δx, where Δx is `factor·change`. Returns x + 2Δx in the memory of `change`.
fn move_x(x: &[f64], factor: f64, mut change: Scratch, next: &mut [f64]) -> Scratch {
    sweep(
        0..x.len(),
        [next, &mut change],
        #[inline(always)]
        |block, [next, change]| {
            for ((next, change), x) in next.iter_mut().zip(change).zip(&x[block]) {
                *next = x + factor * *change;
                *change = 2.0 * *next - x;
            }
            []
        },
    );
    change
}

fn difference(u: &[f64], v: &[f64]) -> Vec<f64> {
    u.iter().zip(v).map(|(u, v)| u - v).collect()
}

/// ‖u − v‖₂². It is 0 for vectors that are empty on every rank.
fn squared_gap(layout: &Layout, u: &[f64], v: &[f64]) -> f64 {
    let of_part = |part: std::ops::Range<usize>| match u.is_empty() {
        true => [0.0],
        false => [squared_distance(&u[part.clone()], &v[part])],
    };
    let [square] = layout.sums(of_part);
    square
}

impl Scalars {
    /// The first step lengths, which follow the scales of A, D, b and the weights.
    pub fn new(operators: &Operators, fit: Fit, x_norm: f64, has_bounds: bool) -> Self {
        let analysis = operators.analysis;
        let a_squared_norm = NORM_MARGIN * operators.a_squared_norm;
        let [weight_square] = analysis.z.sums(|_| [squared_norm(&analysis.norm.weights)]);
        let likely_transformed = LIKELY_ROUGHNESS * operators.d_squared_norm.sqrt() * x_norm;
        let y_over_z = FIRST_BALANCE * operators.d_squared_norm / a_squared_norm;
        let mut z_step = weight_square.sqrt() / likely_transformed;
        // Under a budget, the weights say nothing of the size of z.
        if fit.constrains_penalty() || !z_step.is_normal() {
            z_step = FIRST_RESIDUAL_STEP / y_over_z;
        }
        let mut y_step = y_over_z * z_step;
        // With λ, y is the residual over λ, which gives a second guess. The steps take the geometric mean.
        if let Some(lambda) = fit.lambda() {
            let correction = (FIRST_RESIDUAL_STEP / (lambda * y_step)).sqrt();
            y_step *= correction;
            z_step *= FIRST_Z_STEP_BIAS * correction;
        }
        Self {
            a_squared_norm,
            y_step,
            z_step,
            g_step: if has_bounds { FIRST_BOUNDS_SHARE * y_step * a_squared_norm } else { 0.0 },
            radius: 1.0,
            anchor_steps: 0,
        }
    }
}

impl<'a> Iteration<'a> {
    /// Starts from the x, z and g of a point, and from the y with these coordinates. `point` is called for
    /// each of the copies that it keeps.
    pub fn new(
        Data { operators, fit, b }: Data<'a>,
        (fit_dual, y): Start<'a>,
        point: impl Fn() -> Point,
        scalars: Scalars,
    ) -> Self {
        let with_y = |y: Vec<f64>| {
            let mut point = point();
            point.triple.y = y;
            point
        };
        Self {
            operators,
            fit,
            b,
            opening: None,
            fit_dual,
            current: with_y(y),
            anchor: point(),
            latest: with_y(Vec::new()),
            has_stepped: false,
            scalars,
        }
    }

    /// The x and z that the last step led to.
    pub fn latest_x_and_z(&self) -> [&[f64]; 2] {
        [&self.latest.triple.x, &self.latest.triple.z]
    }

    /// The entries of the y that the last step led to. `image` is A times its x, or an x near that.
    pub fn latest_y(&self, image: &[f64]) -> Vec<f64> {
        if let Some(Opening { lambda, .. }) = self.opening {
            return self.b.iter().zip(image).map(|(b, image)| (b - image) / lambda).collect();
        }
        let point = if self.has_stepped { &self.latest } else { &self.current };
        self.fit_dual.entries(&point.triple.y)
    }

    /// False if the latest y and z are too far from balanced to give any bound. In an opening that is so, unless
    /// A has orthogonal columns.
    pub fn has_useful_dual(&self) -> bool {
        self.opening.is_none() || self.operators.has_orthogonal_columns
    }

    /// The g that the last step led to.
    pub fn latest_g(&self) -> &[f64] {
        &self.latest.g
    }

    /// Sets `latest` to T(`current`), or takes a step of the opening.
    pub fn step(&mut self) {
        self.has_stepped = true;
        if let Some(opening) = &mut self.opening {
            let Triple { x, z, .. } = &mut self.latest.triple;
            return opening.step(self.operators, x, z);
        }
        let Self { operators, ref current, scalars, .. } = *self;
        let Triple { x, y, z } = &current.triple;
        let mut change = operators.imbalance_of(&self.fit_dual.correlations(y), z, &current.g);
        let shift = scalars.y_step * scalars.a_squared_norm + scalars.g_step;
        operators.preconditioner.solve(shift / scalars.z_step, &mut change);
        let extrapolated = move_x(x, scalars.z_step.recip(), change, &mut self.latest.triple.x);
        self.fit_dual.step(y, &extrapolated, scalars.y_step, &mut self.latest.triple.y);
        self.step_z(&extrapolated);
        self.step_g(&extrapolated);
    }

    fn step_z(&mut self, x: &[f64]) {
        let analysis = self.operators.analysis;
        let step = self.scalars.z_step;
        let z = &self.current.triple.z;
        analysis.write_d_times(x, &mut self.latest.triple.z);
        update_with(&mut self.latest.triple.z, z, |transformed, z| z + step * transformed);
        let magnitudes = analysis.norm.magnitudes(&self.latest.triple.z);
        if let Some(tau) = self.fit.tau() {
            self.scalars.radius = self.radius_for_budget(&magnitudes, step * tau);
        }
        analysis.norm.project(self.scalars.radius, magnitudes, &mut self.latest.triple.z);
    }

    /// The radius of the ball beyond which these magnitudes leave a part whose penalty is the budget. It is
    /// 0 if their whole penalty is less. Newton's method finds it exactly, since that penalty is a convex
    /// and piecewise linear function of the radius.
    fn radius_for_budget(&self, magnitudes: &[f64], budget: f64) -> f64 {
        let analysis = self.operators.analysis;
        let newton_step = |radius: f64| {
            let mut own = [0.0; 2];
            for (&magnitude, &weight) in magnitudes.iter().zip(&analysis.norm.weights) {
                if magnitude > radius * weight {
                    own[0] += weight * magnitude;
                    own[1] += weight * weight;
                }
            }
            let [penalty, slope] = analysis.z.sums(|_| own);
            if penalty > budget { (penalty - budget) / slope } else { 0.0 }
        };
        // After the first step, the radius rises until it is right.
        let mut radius = newton_step(self.scalars.radius);
        loop {
            match newton_step(radius) {
                next if next > radius => radius = next,
                _ => return radius,
            }
        }
    }

    fn step_g(&mut self, x: &[f64]) {
        let step = self.scalars.g_step;
        let bounds = &self.operators.analysis.bounds;
        let g = &mut self.latest.g;
        update(g, &self.current.g, x, |_, g, x| g / step + x);
        bounds.step_dual(step, g);
    }

    /// Moves `current` past `latest`.
    pub fn relax(&mut self) {
        if self.opening.is_some() {
            return;
        }
        for (current, latest) in self.current.vectors_mut().into_iter().zip(self.latest.vectors()) {
            update_with(current, latest, |current, latest| {
                current + RELAXATION * (latest - current)
            });
        }
    }

    /// Adapts the step lengths if that is due, and goes on from `latest`. Otherwise it relaxes. `steps`
    /// counts all the steps so far. `checked` has the latest y with the latest x or one near it, and `image` is A
    /// times that x.
    pub fn adapt_or_relax(&mut self, steps: usize, mut checked: Triple, image: &[f64]) {
        self.raise_norm_of_a();
        let since_anchor = steps - self.scalars.anchor_steps;
        if let Some(opening) = self.opening.take() {
            let share = opening.balancing_share(self.operators, &checked.x, &checked.z);
            log::debug!("the opening ends, and y keeps {share:.2} of the residual over λ");
            scale(share, &mut checked.y);
            let a_squared_norm = &mut self.scalars.a_squared_norm;
            *a_squared_norm = a_squared_norm.max(NORM_MARGIN * opening.a_squared_norm);
        } else if (since_anchor as f64) < ADAPTATION_INTERVAL * steps as f64 {
            return self.relax();
        }
        let coordinates = self.fit_dual.renew(&checked.y, &checked.x, image);
        self.latest.triple.y = checked.y;
        self.adapt_steps();
        self.anchor = self.latest.clone();
        self.latest.triple.y = coordinates;
        self.current = self.latest.clone();
        self.scalars.anchor_steps = steps;
        let Scalars { y_step, z_step, g_step, .. } = self.scalars;
        log::debug!(
            "step lengths after {steps} steps: y {y_step:.2e}, z {z_step:.2e}, g {g_step:.2e}"
        );
    }

    /// Raises the estimate of ‖A‖₂² if the last step shows it to be too low. A direction in which the
    /// iteration is unstable soon makes up most of the step.
    fn raise_norm_of_a(&mut self) {
        let change = difference(&self.latest.triple.x, &self.current.triple.x);
        let gain = self.operators.squared_gain(&change);
        if gain.is_finite() {
            self.scalars.a_squared_norm = self.scalars.a_squared_norm.max(NORM_MARGIN * gain);
        }
    }

    /// Moves each step length towards the one that would have made the way from the anchor shortest. That is
    /// the distance that its dual vector has moved, over the distance that its term in the step of x sees.
    fn adapt_steps(&mut self) {
        let Self { operators, anchor, latest, scalars, .. } = self;
        let analysis = operators.analysis;
        let change = difference(&latest.triple.x, &anchor.triple.x);
        let x_square = analysis.x.dot(&change, &change);
        let transformed_square = match operators.preconditioner.is_exact() {
            true => analysis.z_norm(&analysis.d_times(&change)).powi(2),
            false => operators.d_squared_norm * x_square,
        };
        let adapt = |step: &mut f64, dual_square: f64, primal_square: f64| {
            let ratio = (dual_square / primal_square).sqrt() / *step;
            if !ratio.is_nan() {
                *step *= ratio.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE).powf(ADAPTATION);
            }
        };
        let y_square = squared_gap(operators.rows(), &latest.triple.y, &anchor.triple.y);
        adapt(&mut scalars.y_step, y_square, scalars.a_squared_norm * x_square);
        let z_square = squared_gap(&analysis.z, &latest.triple.z, &anchor.triple.z);
        adapt(&mut scalars.z_step, Z_STEP_BIAS.powi(2) * z_square, transformed_square);
        let y_term = scalars.y_step * scalars.a_squared_norm;
        let least_term = y_term.max(scalars.z_step * operators.d_squared_norm) / WIDEST_RATIO;
        scalars.y_step = scalars.y_step.max(least_term / scalars.a_squared_norm);
        scalars.z_step = scalars.z_step.max(least_term / operators.d_squared_norm);
        if scalars.g_step > 0.0 {
            adapt(&mut scalars.g_step, squared_gap(&analysis.x, &latest.g, &anchor.g), x_square);
            scalars.g_step = scalars.g_step.max(LEAST_BOUNDS_SHARE * y_term);
        }
    }
}
