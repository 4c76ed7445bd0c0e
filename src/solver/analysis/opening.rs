//! The *opening*: the steps from zero to the first check, for λ and an A whose Gram matrix is cheap.
//!
//! Each is a gradient step on ‖Ax − b‖₂²/2 with momentum, and then a rough prox of λΩ(Dx). That prox is a few
//! projected gradient steps on z, from where the last one ended. This brings a good picture far sooner than the
//! primal-dual iteration does. But it need not converge, so the primal-dual iteration goes on from its result.

use super::operators::Operators;
use crate::linalg::Scratch;
use crate::linalg::sweep::{sweep, update, update_with};
use crate::linalg::vector::axpy;

/// A gradient step has this length over ‖A‖₂². Any length below 4/3 is stable, whatever the momentum.
const STEP_LENGTH: f64 = 1.3;
/// A gradient step starts with this multiple of the last step.
const MOMENTUM: f64 = 0.8;
/// Long steps with momentum leave x swinging in the directions that A sees best, which spoils r/λ as a guess
/// at y. So after this many steps, the rest are plain ones.
const UNDAMPED_STEPS: usize = 8;
/// The prox takes this many steps on z.
const Z_STEPS: usize = 2;
/// Each has this length over ‖D‖₂². Any length below 2 is stable.
const Z_STEP_LENGTH: f64 = 1.9;

/// All its functions are collective.
pub struct Opening {
    pub lambda: f64,
    /// The number of steps so far.
    pub steps: usize,
    /// An estimate of ‖A‖₂² from below, which the steps raise.
    pub a_squared_norm: f64,
    /// The length of the last gradient step.
    length: f64,
    /// The point at which that step ended.
    target: Vec<f64>,
    /// The x before the last step, and Aᴴr for its residual r.
    earlier_x: Vec<f64>,
    correlations: Vec<f64>,
}

impl Opening {
    /// Starts from x = 0 and z = 0, given Aᴴb.
    pub fn new(operators: &Operators, lambda: f64, correlations: Vec<f64>) -> Self {
        let a_squared_norm = operators.a_squared_norm;
        let length = a_squared_norm.recip();
        let target = correlations.iter().map(|correlation| length * correlation).collect();
        let earlier_x = vec![0.0; correlations.len()];
        Self { lambda, steps: 0, a_squared_norm, length, target, earlier_x, correlations }
    }

    pub fn step(&mut self, operators: &Operators, x: &mut [f64], z: &mut [f64]) {
        if self.steps == 0 {
            x.copy_from_slice(&self.target);
        } else if !operators.has_orthogonal_columns {
            // With orthogonal columns, every gradient step would end where the first did.
            self.descend(operators, x);
        }
        let analysis = operators.analysis;
        let weight = self.length * self.lambda;
        let z_length = Z_STEP_LENGTH / (weight * operators.d_squared_norm);
        for _ in 0..Z_STEPS {
            axpy(z_length, &analysis.d_times(x), z);
            analysis.norm.project(1.0, analysis.norm.magnitudes(z), z);
            let correction = analysis.d_adjoint_times(z);
            update(x, &self.target, &correction, |_, target, correction| {
                target - weight * correction
            });
        }
        self.steps += 1;
    }

    /// The share of r/λ that best balances z, as y, where r is the residual of this x. If x is still far from
    /// its end, all of r/λ would be far too long, and would throw the next step back.
    pub fn balancing_share(&self, operators: &Operators, x: &[f64], z: &[f64]) -> f64 {
        let analysis = operators.analysis;
        let mut step = Scratch::copy_of(x);
        axpy(-1.0, &self.earlier_x, &mut step);
        let mut correlations = operators.gram_times(&step);
        update_with(&mut correlations, &self.correlations, |fall, earlier| earlier - fall);
        let along_z = analysis.x.dot(&correlations, &analysis.d_adjoint_times(z));
        let share = self.lambda * along_z / analysis.x.dot(&correlations, &correlations);
        if share.is_nan() { 1.0 } else { share.clamp(0.0, 1.0) }
    }

    /// Takes a gradient step from x. It moves x as far as the target moves, which is a good start for the prox.
    fn descend(&mut self, operators: &Operators, x: &mut [f64]) {
        // From here to the sweep, `earlier_x` has the last step.
        update_with(&mut self.earlier_x, x, |earlier, x| x - earlier);
        let fall = operators.gram_times(&self.earlier_x);
        let layout = &operators.analysis.x;
        // This quotient is never above ‖A‖₂², and it nears that in any direction that is unstable.
        let curvature = layout.dot(&fall, &fall) / layout.dot(&self.earlier_x, &fall);
        if curvature.is_finite() {
            self.a_squared_norm = self.a_squared_norm.max(curvature);
        }
        let is_damped = self.steps >= UNDAMPED_STEPS;
        let length = if is_damped { 1.0 } else { STEP_LENGTH } / self.a_squared_norm;
        // The step from zero is far longer than the way that is left.
        let momentum = if is_damped || self.steps == 1 { 0.0 } else { MOMENTUM };
        self.length = length;
        sweep(
            0..x.len(),
            [x, &mut self.earlier_x, &mut self.target, &mut self.correlations],
            #[inline(always)]
            |block, [x, steps, targets, correlations]| {
                let points = x.iter_mut().zip(steps).zip(targets);
                let slopes = correlations.iter_mut().zip(&fall[block]);
                for (((x, step), target), (correlation, fall)) in points.zip(slopes) {
                    *correlation -= fall;
                    let next = *x + momentum * *step + length * (*correlation - momentum * fall);
                    *step = *x;
                    *x += next - *target;
                    *target = next;
                }
                []
            },
        );
    }
}
