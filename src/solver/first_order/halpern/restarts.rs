//! The step lengths of the primal-dual iteration, and its restarts.
//!
//! The lengths are t = 1/(‖A‖₂·ω) and s = ω/‖A‖₂, for a *primal weight* ω. The *fixed-point
//! residual* is the length of the last step, in the norm in which the iteration is nonexpansive.

use serde::{Deserialize, Serialize};

/// The iteration is measured after the first step of an epoch, and after every this many steps.
const MEASUREMENT_INTERVAL: usize = 8;
/// An epoch ends once the fixed-point residual has fallen to this share of its first value.
const SUFFICIENT_DECAY: f64 = 0.2;
/// It also ends if the residual has fallen to this share, and then rises.
const NECESSARY_DECAY: f64 = 0.8;
/// It ends in any case once it has lasted for this share of all steps.
const LONGEST_EPOCH: f64 = 0.36;
/// A restart changes the primal weight by at most this factor.
const LARGEST_WEIGHT_CHANGE: f64 = 30.0;
/// ‖A‖₂ is taken to be this many times the largest stretch of a vector that has been seen.
const NORM_SAFETY: f64 = 1.02;
/// A step below this share of ‖x‖₂ is rounding error, and says nothing of ‖A‖₂.
const LEAST_STEP: f64 = 1e-10;

#[derive(Default, Serialize, Deserialize)]
pub struct Control {
    /// The guess at ‖A‖₂.
    norm: f64,
    /// The number of columns that were in play when that was last guessed, or 0 before then.
    guessed_for: usize,
    pub primal_weight: f64,
    steps: usize,
    pub steps_in_epoch: usize,
    /// The fixed-point residual after the first step of this epoch.
    first_residual: f64,
    /// The fixed-point residual when it was last measured.
    last_residual: f64,
}

/// How far the iteration has moved. The last step was Δx = x⁺ − x and Δy = y⁺ − y.
#[derive(Clone, Copy)]
pub struct Moves {
    /// ‖x⁺‖₂²
    pub x_square: f64,
    /// ‖Δx‖₂²
    pub x_step_square: f64,
    /// ‖Δy‖₂²
    pub y_step_square: f64,
    /// ‖AΔx‖₂²
    pub image_step_square: f64,
    /// ΔyᵀAΔx
    pub coupling: f64,
    /// ‖x⁺ − x₀‖₂²
    pub x_travel_square: f64,
    /// ‖y⁺ − y₀‖₂²
    pub y_travel_square: f64,
}

impl Control {
    /// The primal weight should be a guess at ‖y‖₂/‖x‖₂.
    pub fn new(primal_weight: f64) -> Self {
        let primal_weight = if primal_weight.is_normal() { primal_weight } else { 1.0 };
        Self { primal_weight, ..Self::default() }
    }

    /// The step length t.
    pub fn primal_step(&self) -> f64 {
        (self.norm * self.primal_weight).recip()
    }

    /// The step length s.
    pub fn dual_step(&self) -> f64 {
        self.primal_weight / self.norm
    }

    /// The share k/(k + 1) of the reflected point, beside the anchor.
    pub fn reflection_share(&self) -> f64 {
        self.steps_in_epoch as f64 / (self.steps_in_epoch + 1) as f64
    }

    /// True if ‖A‖₂ should be guessed for this many columns in play. Far fewer columns have a
    /// smaller norm, and so allow longer steps.
    pub fn needs_norm_for(&self, columns: usize) -> bool {
        self.guessed_for == 0 || 2 * columns < self.guessed_for
    }

    /// Takes a low guess at ‖A‖₂, for this many columns in play.
    pub fn set_norm(&mut self, guess: f64, columns: usize) {
        self.norm = NORM_SAFETY * guess;
        self.guessed_for = columns;
    }

    pub fn start_epoch(&mut self) {
        self.steps_in_epoch = 0;
    }

    pub fn count_step(&mut self) {
        self.steps += 1;
        self.steps_in_epoch += 1;
    }

    pub fn is_measurement_due(&self) -> bool {
        self.steps_in_epoch == 1 || self.steps_in_epoch.is_multiple_of(MEASUREMENT_INTERVAL)
    }

    /// Takes in a measurement. If the iteration must restart, this sets the step lengths for the
    /// next epoch and returns true.
    pub fn calls_for_restart(&mut self, moves: Moves) -> bool {
        let residual = self.fixed_point_residual(moves);
        if self.steps_in_epoch == 1 {
            self.first_residual = residual;
        }
        let is_epoch_over = self.steps_in_epoch > 1 && self.ends_epoch(residual);
        self.last_residual = residual;

        let stretch = moves.stretch();
        if stretch > self.norm {
            self.norm = NORM_SAFETY * stretch;
            return true;
        }
        if is_epoch_over {
            self.rebalance(moves);
        }
        is_epoch_over
    }

    /// The square root of ‖Δx‖₂²/t + ‖Δy‖₂²/s + 2ΔyᵀAΔx.
    fn fixed_point_residual(&self, moves: Moves) -> f64 {
        let omega = self.primal_weight;
        let uncoupled = self.norm * (omega * moves.x_step_square + moves.y_step_square / omega);
        (uncoupled + 2.0 * moves.coupling).max(0.0).sqrt()
    }

    fn ends_epoch(&self, residual: f64) -> bool {
        let decay = residual / self.first_residual;
        decay <= SUFFICIENT_DECAY
            || (decay <= NECESSARY_DECAY && residual > self.last_residual)
            || self.steps_in_epoch as f64 >= LONGEST_EPOCH * self.steps as f64
    }

    /// The primal weight should be the ratio of how far y and x have yet to go. So it moves halfway,
    /// on a logarithmic scale, to the ratio of how far they went in this epoch.
    fn rebalance(&mut self, moves: Moves) {
        let travel_ratio = (moves.y_travel_square / moves.x_travel_square).sqrt();
        let change = (travel_ratio / self.primal_weight).sqrt();
        if !change.is_nan() {
            self.primal_weight *=
                change.clamp(LARGEST_WEIGHT_CHANGE.recip(), LARGEST_WEIGHT_CHANGE);
        }
    }
}

impl Moves {
    /// ‖AΔx‖₂/‖Δx‖₂, which is a lower bound on ‖A‖₂. It is 0 if Δx is only rounding error.
    fn stretch(self) -> f64 {
        if self.x_step_square > LEAST_STEP * LEAST_STEP * self.x_square {
            (self.image_step_square / self.x_step_square).sqrt()
        } else {
            0.0
        }
    }
}
