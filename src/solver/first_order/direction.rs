//! The search direction of nonlinear conjugate gradients, as Polak and Ribière choose it.

use std::ops::Range;

use super::sums::named_sums;
use crate::linalg::sweep::dot;
use crate::linalg::vector::{axpy, scale};

/// A direction d in which y moves.
#[derive(Default)]
pub struct Direction {
    pub value: Vec<f64>,
    /// Aᵀd, which is how the correlations move.
    pub image: Vec<f64>,
    /// The gradient from which d was made.
    pub gradient: Vec<f64>,
}

named_sums! {
    /// The inner products of a new gradient.
    pub struct GradientSums {
        pub square: f64,
        with_last_gradient: f64,
        with_last_direction: f64,
    }
}

impl Direction {
    /// The terms of some rows in the sums that [`Direction::turn`] needs.
    pub fn sums(&self, gradient: &[f64], rows: Range<usize>) -> GradientSums {
        let gradient = &gradient[rows.clone()];
        GradientSums {
            square: dot(gradient, gradient),
            with_last_gradient: dot(gradient, &self.gradient[rows.clone()]),
            with_last_direction: dot(gradient, &self.value[rows]),
        }
    }

    /// Sets d ← g + βd for a new gradient g, whose product with Aᵀ is `image`. Returns the slope gᵀd.
    ///
    /// `last_square` is the squared norm of the last gradient. If that is zero, or the slope would
    /// not be positive, then β = 0.
    pub fn turn(
        &mut self,
        gradient: &[f64],
        image: &[f64],
        sums: GradientSums,
        last_square: f64,
    ) -> f64 {
        let slope_for = |beta: f64| sums.square + beta * sums.with_last_direction;
        let proposed = (sums.square - sums.with_last_gradient) / last_square;
        let is_usable = proposed.is_finite() && proposed > 0.0 && slope_for(proposed) > 0.0;
        let beta = if is_usable { proposed } else { 0.0 };
        scale(beta, &mut self.value);
        axpy(1.0, gradient, &mut self.value);
        scale(beta, &mut self.image);
        axpy(1.0, image, &mut self.image);
        self.gradient.copy_from_slice(gradient);
        slope_for(beta)
    }
}
