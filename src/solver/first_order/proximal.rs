//! Proximal gradient steps with momentum on the Lasso, for an A that has quick products with AᵀA.
//!
//! Such a product takes less time than the sweeps of a [quasi-Newton](super::quasi_newton) step, so the
//! simplest steps are the quickest. They need only z = Aᵀr and ‖r‖₂², for the residual r = b − Ax, and both
//! follow from the product of each step with AᵀA. So r is never formed, except by the checks. Those also
//! remove the errors of the quick products.
//!
//! The momentum is the best one for a quadratic whose least curvature is a share of that along the last step.
//! It is dropped whenever it has led uphill, as O'Donoghue and Candès propose. Under σ, each step also moves λ
//! a little towards the value at which ‖r‖₂ = σ.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::iteration::{Estimate, Iterate, Iteration, Products, Vectors};
use super::sums::{DualSums, named_sums};
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, product};
use crate::linalg::vector::{count_stored, scale, squared_distance};
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;

/// A step has this length over ‖A‖₂². Any length below 4/3 is stable, whatever the momentum.
const STEP_LENGTH: f64 = 1.3;
/// A step is shortened if its length proves to be more than this over the curvature.
const TOO_LONG: f64 = 1.5;
/// The least curvature is taken to be this share of that along the last step.
const LEAST_CURVATURE_SHARE: f64 = 0.5;
/// The first steps lie along the directions that curve most, and so tell little of the least curvature. For
/// this many steps, the momentum is at least this.
const FIRST_STEPS: usize = 16;
const FIRST_MOMENTUM: f64 = 0.85;
/// Under σ, a step moves the logarithm of λ by this share of the way that seems to be left.
const LAMBDA_SHARE: f64 = 0.2;
/// That way counts as no longer than this.
const LONGEST_LAMBDA_WAY: f64 = 1.5;
/// If no x meets σ, λ ceases to fall at this share of its first value.
const LEAST_LAMBDA_SHARE: f64 = 1e-9;
/// ‖r‖₂² is computed anew once it has fallen to this share of its last exact value. The errors of the quick
/// products would soon make up all of it.
const LEAST_RESIDUAL_SHARE: f64 = 1e-5;
/// One step in this many makes an estimate, which takes as long as the step's other sweeps.
const ESTIMATE_INTERVAL: usize = 3;
/// Beside its product, a step takes this many multiply-adds for each column.
const WORK_PER_COLUMN: usize = 12;
/// The name of the scalars in a snapshot.
const SAVED: &str = "proximal";

/// It needs a problem with all columns in play, and with one factor for them all.
#[derive(Default)]
pub struct Proximal {
    x: Vec<f64>,
    z: Vec<f64>,
    /// The last step s.
    step: Vec<f64>,
    /// AᵀA·s, by which that step made z fall.
    fall: Vec<f64>,
    scalars: Scalars,
}

#[derive(Default, Serialize, Deserialize)]
struct Scalars {
    lambda: f64,
    least_lambda: f64,
    /// The estimate of ‖A‖₂² from below.
    a_squared_norm: f64,
    /// The multiple of the last step that the next one starts with.
    momentum: f64,
    r_square: f64,
    /// ‖r‖₂² when it was last exact.
    exact_r_square: f64,
    /// ‖z‖₂² after the last step.
    z_square: f64,
    steps: usize,
}

named_sums! {
    /// The sums of a step s that are known before its product.
    struct StepSums {
        square: f64,
        dot_z: f64,
        /// It is positive if the momentum has led uphill.
        overshoot: f64,
    }
}

named_sums! {
    struct FallSums {
        /// ‖As‖₂²
        image_square: f64,
        /// ‖AᵀAs‖₂²
        square: f64,
        /// ‖z‖₂² after the step.
        z_square: f64,
    }
}

named_sums! {
    struct DescentSums {
        step: StepSums,
        fall: FallSums,
    }
}

named_sums! {
    struct PairSums {
        penalty: f64,
        x_dot_z: f64,
        dual: DualSums,
    }
}

impl Proximal {
    /// Collective.
    pub fn new(problem: &Scaled, x: Vec<f64>) -> Self {
        // The scaling has brought a typical singular value to 1.
        let scalars = Scalars { a_squared_norm: 1.0, ..Scalars::default() };
        let mut solver = Self { x, scalars, ..Self::default() };
        solver.vectors().allocate(problem);
        solver.correlate(problem);
        let fit = problem.instance.fit;
        solver.scalars.lambda = fit.lambda().unwrap_or_else(|| solver.first_lambda(problem));
        solver.scalars.least_lambda = LEAST_LAMBDA_SHARE * solver.scalars.lambda;
        solver
    }

    /// An iteration whose vectors are yet to be filled in.
    pub fn from_saved(snapshot: &mut Snapshot) -> Option<Self> {
        Some(Self { scalars: snapshot.take(SAVED)?, ..Self::default() })
    }

    /// The λ that would meet σ if it fell in proportion to ‖r‖₂. In truth it falls faster. Collective.
    fn first_lambda(&self, problem: &Scaled) -> f64 {
        problem.dual_norm(&self.z) * self.share_of_sigma(problem).min(1.0)
    }

    /// σ/‖r‖₂.
    fn share_of_sigma(&self, problem: &Scaled) -> f64 {
        let sigma = problem.instance.fit.sigma().expect("a fit without λ has σ");
        sigma / self.scalars.r_square.sqrt()
    }

    /// Computes z and ‖r‖₂² by exact products. Collective.
    fn correlate(&mut self, problem: &Scaled) {
        let is_zero = problem.over_columns(|at| [count_stored(&self.x[at]) as f64]) == [0.0];
        if is_zero {
            problem.adjoint_of_step(&problem.b, &mut self.z, |_| []);
            return self.set_exact_r_square(problem.scaled_b_norm.powi(2));
        }
        let r = problem.residual_of(&problem.instance.a.times(&problem.unscale_x(&self.x)));
        problem.adjoint_of_step(&r, &mut self.z, |_| []);
        self.set_exact_r_square(problem.instance.a.rows.dot(&r, &r));
    }

    fn set_exact_r_square(&mut self, r_square: f64) {
        self.scalars.r_square = r_square;
        self.scalars.exact_r_square = r_square;
    }

    /// Moves x to the prox of a gradient step of this length, from where the momentum leads. Returns this
    /// rank's terms of the sums.
    fn move_x(&mut self, problem: &Scaled, length: f64) -> StepSums {
        let Self { x, z, step, fall, scalars } = self;
        let Scalars { momentum, lambda, .. } = *scalars;
        let penalty = &*problem.penalty;
        StepSums::unpack(penalty.grouping().sweep(
            0..x.len(),
            [x, step],
            #[inline(always)]
            |block, [x, step]| {
                let z = &z[block.clone()];
                let mut next = Scratch::new(block.len());
                let starts = x.iter().zip(&*step).zip(z.iter().zip(&fall[block.clone()]));
                for (next, ((x, step), (z, fall))) in next.iter_mut().zip(starts) {
                    *next = x + momentum * step + length * (z - momentum * fall);
                }
                penalty.prox(block.start, length * lambda, &mut next);
                // From here on, `next` has the last step.
                for ((x, step), next) in x.iter_mut().zip(&mut *step).zip(&mut *next) {
                    (*x, *step, *next) = (*next, *next - *x, *step);
                }
                let square = dot(step, step);
                let overshoot = momentum * dot(&next, step) - square;
                StepSums { square, dot_z: dot(step, z), overshoot }.pack()
            },
        ))
    }

    /// Takes the product of the step, and moves z. Returns this rank's terms of the sums. Collective.
    fn move_z(&mut self, problem: &Scaled) -> FallSums {
        let Self { z, step, fall, .. } = self;
        problem.instance.a.quick_gram_times(step, fall);
        let factor = problem.scaling.columns.first().map_or(1.0, |factor| factor * factor);
        FallSums::unpack(problem.penalty.grouping().sweep(
            0..z.len(),
            [z, fall],
            #[inline(always)]
            |block, [z, fall]| {
                for (z, fall) in z.iter_mut().zip(&mut *fall) {
                    *fall *= factor;
                    *z -= *fall;
                }
                let image_square = dot(&step[block], fall);
                FallSums { image_square, square: dot(fall, fall), z_square: dot(z, z) }.pack()
            },
        ))
    }

    /// Takes back all but this share of the last step.
    fn shorten_step(&mut self, share: f64) {
        for (x, step) in self.x.iter_mut().zip(&self.step) {
            *x -= (1.0 - share) * step;
        }
        for (z, fall) in self.z.iter_mut().zip(&self.fall) {
            *z += (1.0 - share) * fall;
        }
    }

    /// Moves x, z and ‖r‖₂² by one step, and chooses the next length and momentum. Collective.
    fn descend(&mut self, problem: &Scaled) {
        let length = STEP_LENGTH / self.scalars.a_squared_norm;
        let terms = DescentSums { step: self.move_x(problem, length), fall: self.move_z(problem) };
        // With quick products a rank is one node, so its terms are those of all its columns.
        let DescentSums { step, fall } =
            DescentSums::unpack(problem.over_columns(|_| terms.pack()));

        // This quotient is nearer to ‖A‖₂² than the curvature along the step is, and never above it.
        let curvature = fall.square / fall.image_square;
        let is_too_long = curvature.is_finite() && length * curvature > TOO_LONG;
        let share = if is_too_long { (length * curvature).recip() } else { 1.0 };
        if is_too_long {
            self.shorten_step(share);
        }
        let scalars = &mut self.scalars;
        if curvature.is_finite() {
            scalars.a_squared_norm = scalars.a_squared_norm.max(curvature);
        }
        scalars.z_square = fall.z_square;
        scalars.r_square -= share * (2.0 * step.dot_z - share * fall.image_square);
        let least_curvature = LEAST_CURVATURE_SHARE * fall.image_square.abs() / step.square;
        let root = (length * least_curvature).sqrt().min(1.0);
        let may_go_on = !is_too_long && step.overshoot <= 0.0;
        let least_momentum =
            if (1..FIRST_STEPS).contains(&scalars.steps) { FIRST_MOMENTUM } else { 0.0 };
        let momentum = least_momentum.max((1.0 - root) / (1.0 + root));
        scalars.momentum = if may_go_on { momentum } else { 0.0 };

        if scalars.r_square < LEAST_RESIDUAL_SHARE * scalars.exact_r_square {
            self.correlate(problem);
        }
    }

    /// The estimate for x and y = r/λ. Collective.
    fn estimate(&self, problem: &Scaled) -> Estimate {
        let penalty = &*problem.penalty;
        let y_factor = self.iterate().y_factor;
        let sums = PairSums::unpack(problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let x = &self.x[block.clone()];
                    let mut z = Scratch::copy_of(&self.z[block.clone()]);
                    let x_dot_z = dot(x, &z);
                    scale(y_factor, &mut z);
                    let dual = DualSums::of(penalty, block.start, &z);
                    PairSums { penalty: penalty.value(block.start, x), x_dot_z, dual }.pack()
                },
            )
        }));
        let r_square = self.scalars.r_square;
        let sizes = Sizes { penalty: sums.penalty, residual: r_square.sqrt() };
        // This follows from b = r + Ax.
        let b_dot_r = r_square + sums.x_dot_z;
        sums.dual.estimate(problem, sizes, y_factor * b_dot_r, y_factor * sizes.residual)
    }

    /// The λ for the next step. Only the part of r in the range of A falls with λ, and the square of that part
    /// is about ‖z‖₂²/‖A‖₂². With more rows than columns it may be a small part, and λ must then move far.
    fn next_lambda(&self, problem: &Scaled) -> f64 {
        let Scalars { lambda, least_lambda, a_squared_norm, r_square, z_square, .. } = self.scalars;
        problem.instance.fit.lambda().unwrap_or_else(|| {
            let movable_share = (z_square / (a_squared_norm * r_square)).min(1.0);
            let way = self.share_of_sigma(problem).ln() / movable_share;
            let change = LAMBDA_SHARE * way.clamp(-LONGEST_LAMBDA_WAY, LONGEST_LAMBDA_WAY);
            least_lambda.max(lambda * change.exp())
        })
    }
}

impl Iteration for Proximal {
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        if self.scalars.steps > 0 {
            self.scalars.lambda = self.next_lambda(problem);
        }
        self.descend(problem);
        problem.count_arithmetic([0, WORK_PER_COLUMN]);
        self.scalars.steps += 1;
        self.scalars.steps.is_multiple_of(ESTIMATE_INTERVAL).then(|| self.estimate(problem))
    }

    fn iterate(&self) -> Iterate<'_> {
        let lambda = self.scalars.lambda;
        Iterate { x: &self.x, y: None, y_factor: if lambda > 0.0 { lambda.recip() } else { 0.0 } }
    }

    fn vectors(&mut self) -> Vectors<'_> {
        let Self { x, z, step, fall, .. } = self;
        Vectors { rows: Vec::new(), columns: vec![x, z, step, fall] }
    }

    /// Its columns in play never change.
    fn refresh(&mut self, _: &mut Scaled) {}

    fn correct(&mut self, problem: &mut Scaled, exact: &Products) {
        product(&problem.scaling.columns, &exact.z, &mut self.z);
        let b = &*problem.b;
        let square = |rows: Range<usize>| [squared_distance(&b[rows.clone()], &exact.image[rows])];
        let [r_square] = problem.over_rows(square);
        self.set_exact_r_square(r_square);
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put(SAVED, &self.scalars);
    }
}
