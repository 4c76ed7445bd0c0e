//! Limited-memory BFGS on the Lasso, min ‖Ax − b‖₂²/2 + λΩ(x), within the smooth piece of Ω that x
//! is in. For an ℓ1 norm that is an orthant, as in OWL-QN (Andrew and Gao).
//!
//! λ moves until the fit is met, and the dual vector is y = r/λ, for the residual r = b − Ax. With
//! λ = 0 the iteration finds the least residual. In this folder z is Aᵀr, and the *slope* is the
//! objective's subgradient of least norm.
//!
//! The objective is about a parabola along a step, so a step may be shortened but is never tried
//! again. [`memory`] has the BFGS recursion, and [`measure`] the sums that it and the estimate need.
//! [`residual`] takes the products.

mod measure;
mod memory;
mod residual;

use serde::{Deserialize, Serialize};

use super::continuation::Continuation;
use super::iteration::{Estimate, Iterate, Iteration, Products, Vectors};
use crate::linalg::Scratch;
use crate::linalg::sweep::dot;
use crate::linalg::vector::worst;
use crate::penalty::{Curvature, Penalty};
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;
use memory::{Memory, SLOTS, Secant};
use residual::{Completion, Point, Residual, ResidualSums, StepColumnSums, StepRowSums};

/// A step is cut short unless it lowers the objective by this share of what its slope promised.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Beside its products, a step takes this many multiply-adds for each stored entry of r, and each column
/// in play.
const WORK_PER_ROW: usize = 7;
const WORK_PER_COLUMN: usize = 10;
/// Each secant adds this many for each column in play.
const WORK_PER_SECANT: usize = 6;

#[derive(Clone, Copy)]
pub enum Goal {
    /// Meet the problem's fit, to this tolerance.
    Fit { tol: f64 },
    /// Find the least residual, with λ = 0 throughout.
    LeastResidual,
}

pub struct QuasiNewton {
    x: Vec<f64>,
    residual: Box<dyn Residual>,
    z: Vec<f64>,
    slope: Vec<f64>,
    secants: [Secant; SLOTS],
    /// The slot whose secant has the step of the last iteration, if that moved x.
    last_slot: Option<usize>,
    scalars: Scalars,
}

#[derive(Default, Serialize, Deserialize)]
struct Scalars {
    continuation: Continuation,
    memory: Memory,
    r_square: f64,
    b_dot_r: f64,
    /// True if λ or z has changed since the slope was computed.
    is_slope_stale: bool,
}

/// The curvature of a penalty for which a method that needs it has been chosen.
pub fn curvature_of(penalty: &dyn Penalty) -> &dyn Curvature {
    penalty.curvature().expect("this method is chosen only for a penalty with curvature")
}

/// `y += a·x` on a block. Unlike `axpy`, it is inlined into a sweep, and rounds the product.
#[inline(always)]
fn add(a: f64, x: &[f64], y: &mut [f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += a * x;
    }
}

impl QuasiNewton {
    pub fn new(problem: &mut Scaled, x: Vec<f64>, goal: Goal) -> Self {
        // The least residual must be found to more digits than the quick products have.
        let residual = residual::begin(problem, &x, matches!(goal, Goal::Fit { .. }));
        let mut solver = Self { x, ..Self::without_vectors(residual, Scalars::default()) };
        solver.vectors().allocate(problem);
        solver.correlate(problem, None);
        if let Goal::Fit { tol } = goal {
            solver.scalars.continuation = solver.first_continuation(problem, tol);
        }
        solver
    }

    /// An iteration whose vectors are yet to be filled in.
    pub fn from_saved(snapshot: &mut Snapshot) -> Option<Self> {
        let scalars = snapshot.take("quasi-newton")?;
        Some(Self::without_vectors(residual::from_saved(snapshot), scalars))
    }

    fn without_vectors(residual: Box<dyn Residual>, scalars: Scalars) -> Self {
        Self {
            x: Vec::new(),
            residual,
            z: Vec::new(),
            slope: Vec::new(),
            secants: Default::default(),
            last_slot: None,
            scalars,
        }
    }

    fn residual_sums(&self) -> ResidualSums {
        ResidualSums { r_square: self.scalars.r_square, b_dot_r: self.scalars.b_dot_r }
    }

    fn set_residual_sums(&mut self, sums: ResidualSums) {
        self.scalars.r_square = sums.r_square;
        self.scalars.b_dot_r = sums.b_dot_r;
    }

    /// Chooses the first λ, while all columns are still in play.
    fn first_continuation(&self, problem: &Scaled, tol: f64) -> Continuation {
        let penalty = &*problem.penalty;
        let own_norm = penalty.norm().dual_norm(0, &self.z).penalised;
        let network = problem.instance.a.network;
        let dual_norm = network.all_reduce(|_| own_norm, |own, other| *own = worst(*own, other));
        let [value, x_dot_z] = problem.over_columns(|columns| {
            let x = &self.x[columns.clone()];
            [penalty.value(columns.start, x), dot(x, &self.z[columns])]
        });
        let sizes = Sizes { penalty: value, residual: self.scalars.r_square.sqrt() };
        Continuation::new(problem.instance.fit, tol, dual_norm, x_dot_z, sizes)
    }

    fn lambda(&self) -> f64 {
        self.scalars.continuation.lambda
    }

    /// Moves x, r and z by one step. Returns the slot that has the secant of that step.
    fn descend(&mut self, problem: &mut Scaled) -> usize {
        let slot = self.scalars.memory.next_slot(self.residual.secant_count());
        self.propose_step(&*problem.penalty, slot);
        let from = Point { x: &self.x, z: &self.z, slope: &self.slope, sums: self.residual_sums() };
        let (columns, rows) = self.residual.multiply(problem, from, &mut self.secants[slot]);
        let length = self.step_length(&*problem.penalty, columns, rows);

        self.scalars.memory.forget(slot);
        let is_descent = length > 0.0;
        if !is_descent {
            // Confining a step can spoil it, but not if it is made from the slope alone.
            self.scalars.memory.forget_all();
        }
        self.set_residual_sums(rows.after(length));
        let completion =
            self.residual.follow(problem, length, &mut self.z, &mut self.secants[slot]);
        self.move_x(&*problem.penalty, slot, length, completion);
        if self.residual.has_worn_out(self.residual_sums()) {
            self.correlate(problem, None);
        }
        slot
    }

    /// Writes the quasi-Newton step, confined to the smooth piece of Ω, over the s of this slot.
    fn propose_step(&mut self, penalty: &dyn Penalty, slot: usize) {
        let curvature = curvature_of(penalty);
        let lambda = self.lambda();
        let memory = &self.scalars.memory;
        let coefficients = memory.coefficients();
        // The s that is being overwritten may itself be a term of the step.
        let of_overwritten =
            if memory.order.contains(&slot) { coefficients.of_s[slot] } else { 0.0 };
        let mut step = std::mem::take(&mut self.secants[slot].s);
        penalty.grouping().sweep(
            0..step.len(),
            [&mut step],
            #[inline(always)]
            |block, [step]| {
                let x = &self.x[block.clone()];
                let slope = &self.slope[block.clone()];

                // v = D(γ·slope + Σ bᵢyᵢ)
                let mut v = Scratch::new(block.len());
                for (v, slope) in v.iter_mut().zip(slope) {
                    *v = coefficients.of_slope * slope;
                }
                for &i in &memory.order {
                    add(coefficients.of_y[i], &self.secants[i].y[block.clone()], &mut v);
                }
                curvature.damp(block.start, memory.damping, x, slope, &mut v);

                // step = −v − Σ aᵢsᵢ
                for (step, v) in step.iter_mut().zip(&*v) {
                    *step = -of_overwritten * *step - v;
                }
                for &i in memory.order.iter().filter(|&&i| i != slot) {
                    add(-coefficients.of_s[i], &self.secants[i].s[block.clone()], step);
                }
                curvature.confine(block.start, lambda, x, slope, step);
                []
            },
        );
        self.secants[slot].s = step;
    }

    /// The multiple of the proposed step to take, judged by the parabola that the objective follows
    /// along it. It is 0 if the step does not lead downhill.
    fn step_length(
        &self,
        penalty: &dyn Penalty,
        columns: StepColumnSums,
        rows: StepRowSums,
    ) -> f64 {
        let derivative = columns.derivative;
        let second_derivative = rows.image_square + 2.0 * self.lambda() * columns.rise;
        let to_minimum = -derivative / second_derivative;
        let change_by_whole_step = derivative + 0.5 * second_derivative;
        let is_whole_step_good = change_by_whole_step < SUFFICIENT_DECREASE * derivative;
        if !is_whole_step_good {
            return if derivative < 0.0 { to_minimum } else { 0.0 };
        }
        if self.lambda() == 0.0 && second_derivative > 0.0 {
            // Least squares goes to the minimum of each line, so that its steps are those of
            // conjugate gradients, which cope with uneven rows. Only x ≥ 0 limits their length.
            let longest = if penalty.weights().sign.is_constrained() { 1.0 } else { f64::INFINITY };
            return to_minimum.min(longest);
        }
        1.0
    }

    /// Moves x by this multiple of the step in a slot, and completes z and the secant there.
    fn move_x(&mut self, penalty: &dyn Penalty, slot: usize, length: f64, completion: Completion) {
        let curvature = curvature_of(penalty);
        let lambda = self.lambda();
        let Secant { s, y } = &mut self.secants[slot];
        penalty.grouping().sweep(
            0..self.x.len(),
            [&mut self.x, &mut self.z, s, y],
            #[inline(always)]
            |block, [x, z, s, y]| {
                completion.apply(z, y);
                for ((x, s), y) in x.iter_mut().zip(&mut *s).zip(&mut *y) {
                    *s *= length;
                    *x += *s;
                    let is_held_at_zero = (*x == 0.0) & (*s == 0.0);
                    *y = if is_held_at_zero { 0.0 } else { *y };
                }
                curvature.add_hessian_product(block.start, lambda, x, s, y);
                []
            },
        );
    }

    /// Computes z, ‖r‖₂² and bᵀr anew. `exact` is as in [`Residual::correlate`].
    fn correlate(&mut self, problem: &mut Scaled, exact: Option<&Products>) {
        let sums = self.residual.correlate(problem, &self.x, exact, &mut self.z);
        self.set_residual_sums(sums);
        self.scalars.is_slope_stale = true;
    }
}

impl Iteration for QuasiNewton {
    /// If the slope is stale, this only computes it anew, and takes no product.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        let moves_x = !self.scalars.is_slope_stale;
        self.last_slot = moves_x.then(|| self.descend(problem));
        let work_per_row = if self.residual.entries().is_some() { WORK_PER_ROW } else { 0 };
        let work_per_column = WORK_PER_COLUMN + WORK_PER_SECANT * self.residual.secant_count();
        problem.count_arithmetic([work_per_row, work_per_column]);

        self.scalars.memory.set_damping(self.lambda());
        let sums = self.update_slope(problem);
        self.scalars.memory.remember(&sums.secants, self.last_slot);

        let sizes = Sizes { penalty: sums.penalty, residual: self.scalars.r_square.sqrt() };
        let estimate = self.estimate(problem, &sums, sizes);
        let fit = problem.instance.fit;
        let continuation = &mut self.scalars.continuation;
        self.scalars.is_slope_stale =
            moves_x && continuation.advance(fit, sums.optimality_error(), sums.x_dot_z, sizes);
        Some(estimate)
    }

    fn iterate(&self) -> Iterate<'_> {
        let y_factor = if self.lambda() > 0.0 { self.lambda().recip() } else { 0.0 };
        Iterate { x: &self.x, y: self.residual.entries(), y_factor }
    }

    fn previous_x(&self) -> Option<Vec<f64>> {
        let step = &self.secants[self.last_slot?].s;
        Some(self.x.iter().zip(step).map(|(x, step)| x - step).collect())
    }

    fn jump_to_lambda(&mut self, lambda: f64) {
        self.scalars.continuation.lambda = lambda;
        self.scalars.is_slope_stale = true;
    }

    fn vectors(&mut self) -> Vectors<'_> {
        let mut columns = vec![&mut self.x, &mut self.z, &mut self.slope];
        let secants = &mut self.secants[..self.residual.secant_count()];
        columns.extend(secants.iter_mut().flat_map(|Secant { s, y }| [s, y]));
        Vectors { rows: self.residual.vectors(), columns }
    }

    fn refresh(&mut self, problem: &mut Scaled, exact: Option<&Products>) {
        self.vectors().allocate(problem);
        self.correlate(problem, exact);
        // The secants may have lost entries.
        let products = self.secant_products(problem);
        self.scalars.memory.replace_products(products);
    }

    fn correct(&mut self, problem: &mut Scaled, exact: &Products) {
        self.residual.correct(problem, exact, &self.z);
        self.correlate(problem, Some(exact));
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("quasi-newton", &self.scalars);
        self.residual.save(snapshot);
    }
}
