//! From the iteration's dual vectors to a pair that proves a lower bound.
//!
//! A proof needs Aᴴy = Dᴴz + g to rounding, with z in its ball. The iteration keeps z in the ball, and meets
//! the equation only in the limit. So y and z are first *balanced*: moved a little to meet it. That takes z
//! out of the ball. *Polishing* then brings z nearer to the ball without changing Dᴴz, and finally y and z
//! are both divided by what excess is left.

use super::operators::Operators;
use crate::certificate::{BALANCED, CANCELLATION};
use crate::linalg::Scratch;
use crate::linalg::vector::{axpy, scale};
use crate::problem::analysis::Triple;

/// Balancing aims for this share of the imbalance that a proof allows.
const AIM: f64 = 0.1;
/// With an exact preconditioner, a move of y is made so costly that it serves only where z cannot. Its term
/// in the equations has this share of the size of that of z.
pub const NEGLIGIBLE_SHARE: f64 = 1e-12;
/// Without one, the term has this share, which keeps the equations well conditioned.
const EVEN_SHARE: f64 = 0.3;

/// Moves y and z so that Aᴴy = Dᴴz + g, by the shortest way in a weighted norm. It gives up after
/// `most_steps` steps of conjugate gradients, and returns the number that it took. Collective.
pub fn balance(operators: &Operators, triple: &mut Triple, g: &[f64], most_steps: usize) -> usize {
    // A move of y alone leaves z in its ball, and changes the bound only to second order.
    if operators.has_orthogonal_columns {
        let imbalance = operators.imbalance(&triple.y, &triple.z, g);
        axpy(-operators.a_squared_norm.recip(), &operators.a_times(&imbalance), &mut triple.y);
        return 1;
    }
    let share = if operators.preconditioner.is_exact() { NEGLIGIBLE_SHARE } else { EVEN_SHARE };
    balance_with_share(operators, triple, g, share, most_steps)
}

/// Does what [`balance`] does, where the term of y in the equations has this `share` of the size of that of
/// z. Collective.
pub fn balance_with_share(
    operators: &Operators,
    triple: &mut Triple,
    g: &[f64],
    share: f64,
    most_steps: usize,
) -> usize {
    let analysis = operators.analysis;
    let mut imbalance = operators.imbalance(&triple.y, &triple.z, g);
    let shift = share * operators.d_squared_norm;
    let y_weight = shift / operators.a_squared_norm;
    let least_goal =
        AIM * AIM * CANCELLATION * operators.a_squared_norm.sqrt() * operators.y_norm(&triple.y);
    let mut direction = vec![0.0; imbalance.len()];
    let mut previous_size = f64::INFINITY;
    for step in 0..most_steps {
        let goal = AIM * BALANCED * analysis.typical_gain * analysis.z_norm(&triple.z);
        let mut preconditioned = imbalance.to_vec();
        if analysis.x_norm(&imbalance) <= goal.max(least_goal) {
            return step;
        }
        operators.preconditioner.solve(shift, &mut preconditioned);
        let size = analysis.x.dot(&imbalance, &preconditioned);
        axpy(size / previous_size, &direction, &mut preconditioned);
        direction = preconditioned;
        previous_size = size;

        let transformed = analysis.d_times(&direction);
        // The products with A are saved if the move of y could not matter. The preconditioner's guess then
        // stands for their term.
        let direction_norm = analysis.x_norm(&direction);
        let image = (shift * direction_norm > AIM * goal).then(|| operators.a_times(&direction));
        let term_of_y = match &image {
            Some(image) => y_weight * operators.rows().dot(image, image),
            None => shift * direction_norm * direction_norm,
        };
        let curvature = analysis.z.dot(&transformed, &transformed) + term_of_y;
        let length = size / curvature;
        if !length.is_normal() {
            return step;
        }
        axpy(length, &transformed, &mut triple.z);
        axpy(-length, &analysis.d_adjoint_times(&transformed), &mut imbalance);
        if let Some(image) = image {
            axpy(-length * y_weight, &image, &mut triple.y);
            axpy(-length * y_weight, &operators.a_adjoint_times(&image), &mut imbalance);
        } else {
            // The guess has spoilt the conjugacy, so the next direction starts afresh.
            previous_size = f64::INFINITY;
        }
    }
    most_steps
}

/// True if [`polish`] is possible, and could change z.
pub fn can_polish(operators: &Operators) -> bool {
    let analysis = operators.analysis;
    let has_spare_rows = analysis.form.matrix.rows() * analysis.x_parts > analysis.x_length();
    has_spare_rows && operators.preconditioner.is_exact() && !operators.has_orthogonal_columns
}

/// Seeks a z with the same Dᴴz in the ball of this radius, by the Douglas-Rachford iteration. It ends once
/// the dual norm of z is at most `enough`, and returns the number of steps. Collective.
pub fn polish(
    operators: &Operators,
    z: &mut [f64],
    radius: f64,
    enough: f64,
    most_steps: usize,
) -> usize {
    let analysis = operators.analysis;
    let target = analysis.d_adjoint_times(z);
    let mut least_norm = analysis.dual_norm(z);
    let mut point = Scratch::copy_of(z);
    let mut balanced = Scratch::copy_of(z);
    for step in 0..most_steps {
        if least_norm <= enough {
            return step;
        }
        let mut in_ball = Scratch::copy_of(&balanced);
        scale(2.0, &mut in_ball);
        axpy(-1.0, &point, &mut in_ball);
        analysis.norm.project(radius, analysis.norm.magnitudes(&in_ball), &mut in_ball);
        axpy(1.0, &in_ball, &mut point);
        axpy(-1.0, &balanced, &mut point);

        let mut excess = analysis.d_adjoint_times(&point);
        axpy(-1.0, &target, &mut excess);
        operators.preconditioner.solve(NEGLIGIBLE_SHARE * operators.d_squared_norm, &mut excess);
        balanced.copy_from_slice(&point);
        axpy(-1.0, &analysis.d_times(&excess), &mut balanced);
        let norm = analysis.dual_norm(&balanced);
        if norm < least_norm {
            least_norm = norm;
            z.copy_from_slice(&balanced);
        }
    }
    most_steps
}
