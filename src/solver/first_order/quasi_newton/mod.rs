//! Limited-memory BFGS on the Lasso, min ‖Ax − b‖₂²/2 + λΩ(x), within the smooth piece of Ω that x
//! is in. For an ℓ1 norm that is an orthant, as in OWL-QN (Andrew and Gao).
//!
//! λ moves until the fit is met, and the dual vector is y = r/λ, for the residual r = b − Ax. With
//! λ = 0 the iteration finds the least residual. In this folder z is Aᵀr, and the *slope* is the
//! objective's subgradient of least norm.
//!
//! The objective is about a parabola along a step, so a step may be shortened but is never tried
//! again. [`memory`] has the BFGS recursion, and [`measure`] the sums that it and the estimate need.

mod measure;
mod memory;

use serde::{Deserialize, Serialize};

use super::continuation::Continuation;
use super::iteration::{Estimate, Iterate, Iteration, Products, Vectors};
use super::sums::named_sums;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, sweep};
use crate::penalty::{Curvature, Penalty};
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;
use memory::{Memory, SLOTS, Secant};

/// A step is cut short unless it lowers the objective by this share of what its slope promised.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Beside its products, a step takes this many multiply-adds for each row and each column in play.
const WORK_PER_ROW: usize = 7;
const WORK_PER_COLUMN: usize = 10 + 6 * SLOTS;

#[derive(Clone, Copy)]
pub enum Goal {
    /// Meet the problem's fit, to this tolerance.
    Fit { tol: f64 },
    /// Find the least residual, with λ = 0 throughout.
    LeastResidual,
}

#[derive(Default)]
pub struct QuasiNewton {
    x: Vec<f64>,
    r: Vec<f64>,
    z: Vec<f64>,
    slope: Vec<f64>,
    secants: [Secant; SLOTS],
    /// Room for the product of a step with A.
    image: Vec<f64>,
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

named_sums! {
    /// The sums over the columns that describe the objective along a step s.
    struct StepColumnSums {
        /// The derivative of the objective along s.
        derivative: f64,
        /// By how much Ω(x + s) lies above its tangent.
        rise: f64,
    }
}

named_sums! {
    /// The inner products of r, b and the image As of a step.
    struct StepRowSums {
        image_square: f64,
        r_dot_image: f64,
        b_dot_image: f64,
        r_square: f64,
        b_dot_r: f64,
    }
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
        let mut r = vec![0.0; problem.b.len()];
        problem.apply(&x, &mut r);
        for (r, b) in r.iter_mut().zip(&*problem.b) {
            *r = b - *r;
        }
        let mut solver = Self { x, r, ..Self::default() };
        solver.refresh(problem);
        if let Goal::Fit { tol } = goal {
            solver.scalars.continuation = solver.first_continuation(problem, tol);
        }
        solver
    }

    /// An iteration whose vectors are yet to be filled in.
    pub fn from_saved(snapshot: &mut Snapshot) -> Option<Self> {
        Some(Self { scalars: snapshot.take("quasi-newton")?, ..Self::default() })
    }

    /// Chooses the first λ, while all columns are still in play.
    fn first_continuation(&self, problem: &Scaled, tol: f64) -> Continuation {
        let penalty = &*problem.penalty;
        let dual_norm = problem.dual_norm(&self.z);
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
        let slot = self.scalars.memory.next_slot();
        self.propose_step(&*problem.penalty, slot);
        let (columns, rows) = self.multiply_step(problem, slot);
        let length = self.step_length(&*problem.penalty, columns, rows);

        self.scalars.memory.forget(slot);
        let is_descent = length > 0.0;
        if !is_descent {
            // Confining a step can spoil it, but not if it is made from the slope alone.
            self.scalars.memory.forget_all();
        }
        self.move_r(length, rows);
        // The old z waits in the secant until the new one is subtracted from it.
        std::mem::swap(&mut self.secants[slot].y, &mut self.z);
        problem.adjoint(&self.r, &mut self.z, |_| []);
        self.move_x(&*problem.penalty, slot, length);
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

    /// Sets `image` to A times the step in this slot, and returns the sums that describe that step.
    fn multiply_step(&mut self, problem: &Scaled, slot: usize) -> (StepColumnSums, StepRowSums) {
        let step = &self.secants[slot].s;
        let penalty = &*problem.penalty;
        let curvature = curvature_of(penalty);
        let of_columns = |columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let step = &step[block.clone()];
                    let derivative = dot(step, &self.slope[block.clone()]);
                    let rise = curvature.rise_above_tangent(block.start, &self.x[block], step);
                    StepColumnSums { derivative, rise }.pack()
                },
            )
        };
        let b = &*problem.b;
        let of_rows = |rows, image: &[f64]| {
            sweep(
                rows,
                [],
                #[inline(always)]
                |block, []| {
                    let image = &image[block.clone()];
                    let r = &self.r[block.clone()];
                    let b = &b[block];
                    let terms = StepRowSums {
                        image_square: dot(image, image),
                        r_dot_image: dot(r, image),
                        b_dot_image: dot(b, image),
                        r_square: dot(r, r),
                        b_dot_r: dot(b, r),
                    };
                    terms.pack()
                },
            )
        };
        let (columns, rows) =
            problem.apply_to_step_and_sum(step, &mut self.image, of_columns, of_rows);
        (StepColumnSums::unpack(columns), StepRowSums::unpack(rows))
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

    /// Subtracts this multiple of the step's image from r, and updates the sums that involve r.
    fn move_r(&mut self, length: f64, sums: StepRowSums) {
        let fall = length * (2.0 * sums.r_dot_image - length * sums.image_square);
        self.scalars.r_square = (sums.r_square - fall).max(0.0);
        self.scalars.b_dot_r = sums.b_dot_r - length * sums.b_dot_image;
        sweep(
            0..self.r.len(),
            [&mut self.r],
            #[inline(always)]
            |block, [r]| {
                add(-length, &self.image[block], r);
                []
            },
        );
    }

    /// Moves x by this multiple of the step in a slot, and completes the secant there, whose y has
    /// the z from before the step.
    fn move_x(&mut self, penalty: &dyn Penalty, slot: usize, length: f64) {
        let curvature = curvature_of(penalty);
        let lambda = self.lambda();
        let Secant { s, y } = &mut self.secants[slot];
        penalty.grouping().sweep(
            0..self.x.len(),
            [&mut self.x, s, y],
            #[inline(always)]
            |block, [x, s, y]| {
                let entries = x.iter_mut().zip(&mut *s).zip(&mut *y).zip(&self.z[block.clone()]);
                for (((x, s), y), z) in entries {
                    *s *= length;
                    *x += *s;
                    let is_held_at_zero = (*x == 0.0) & (*s == 0.0);
                    *y = if is_held_at_zero { 0.0 } else { *y - z };
                }
                curvature.add_hessian_product(block.start, lambda, x, s, y);
                []
            },
        );
    }

    /// Computes z, ‖r‖₂² and bᵀr anew from r.
    fn correlate(&mut self, problem: &mut Scaled) {
        problem.adjoint(&self.r, &mut self.z, |_| []);
        [self.scalars.r_square, self.scalars.b_dot_r] = problem.over_rows(|rows| {
            let r = &self.r[rows.clone()];
            [dot(r, r), dot(&problem.b[rows], r)]
        });
        self.scalars.is_slope_stale = true;
    }
}

impl Iteration for QuasiNewton {
    /// If the slope is stale, this only computes it anew, and takes no product.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        let moves_x = !self.scalars.is_slope_stale;
        self.last_slot = moves_x.then(|| self.descend(problem));
        problem.count_arithmetic([WORK_PER_ROW, WORK_PER_COLUMN]);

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
        Iterate { x: &self.x, y: Some(&self.r), y_factor }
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
        columns.extend(self.secants.iter_mut().flat_map(|Secant { s, y }| [s, y]));
        Vectors { rows: vec![&mut self.r, &mut self.image], columns }
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        self.vectors().allocate(problem);
        self.correlate(problem);
        // The secants may have lost entries.
        let products = self.secant_products(problem);
        self.scalars.memory.replace_products(products);
    }

    fn correct(&mut self, problem: &mut Scaled, exact: &Products) {
        for ((image, b), r) in self.image.iter_mut().zip(&*problem.b).zip(&self.r) {
            *image = b - r;
        }
        let [image_correction, _] =
            problem.correct([&exact.image, &exact.z], [&self.image, &self.z]);
        add(-1.0, &image_correction, &mut self.r);
        self.correlate(problem);
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("quasi-newton", &self.scalars);
    }
}
