//! How ρ adapts.
//!
//! ADMM reduces the distance ρ‖x − x*‖² + ‖γ − γ*‖²/ρ from a solution (x*, γ*). That distance is
//! least when ρ is the ratio of the multipliers' distance to the estimates'. Neither is known, so
//! how far each has just moved stands in for how far it has to go.
//!
//! By rows, accelerated D-ADMM also has an *entrywise* ρ: entry j of x uses ρ/G_jj, for a diagonal
//! matrix G of divisors. Where x is zero the divisor is 1. The high ρ holds the entry at zero, and
//! lets its multiplier move fast. Where x is large the divisor is large too, so that the entry can
//! move.

use serde::{Deserialize, Serialize};

use super::initial::typical_weights_norm;
use super::{Tuning, move_toward};
use crate::linalg::vector::{axpy, norm, squared_norm, worst};
use crate::network::Neighborhood;
use crate::problem::Partition;
use crate::solver::decentralised::methods::Node;
use crate::solver::history::Candidate;

/// After this many changes, ρ stays as it is.
const MAX_CHANGES: usize = 100;
/// ρ stays within this factor of its first value.
const MAX_DRIFT: f64 = 1e6;
/// After a change, ρ rests for the number of steps so far divided by this, so that the effect can
/// show.
const STEPS_PER_RESTING_STEP: usize = 8;

/// How ρ follows the measured ratio of the multipliers' motion to the estimates'.
struct Rule {
    /// ρ aims at this multiple of the ratio.
    multiple: f64,
    /// One change goes this share of the way there, on a logarithmic scale.
    share: f64,
}

/// With one ρ for all entries, the ratio is noisy, and the estimates settle sooner than the
/// multipliers.
const UNIFORM_RULE: Rule = Rule { multiple: 1.5, share: 0.3 };
/// With an entrywise ρ, a high value no longer slows the large entries, and it brings out the small
/// ones sooner.
const ENTRYWISE_RULE: Rule = Rule { multiple: 3.0, share: 0.8 };

/// The divisor of ρ for a very large entry of x.
const MAX_DIVISOR: f64 = 30.0;
/// An entry x_j begins to count as large once ρ·|x_j|·Σ_p D_p is this share of its weight.
const LARGE_ENTRY_SHARE: f64 = 0.3;
/// ρ·Σ_p D_p times the norm of the error in x stays within this multiple of the norm of the
/// weights.
const MAX_PENALTY_GRADIENT: f64 = 200.0;

/// How far the nodes' vectors have moved since ρ last changed.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Motion {
    /// Σ_p D_p·Δx_pᵀG⁻¹Δx_p, where x_p is node p's estimate.
    estimates: f64,
    /// Σ_p Δγ_pᵀGΔγ_p/D_p.
    multipliers: f64,
}

impl Motion {
    pub fn merge(&mut self, other: Self) {
        self.estimates += other.estimates;
        self.multipliers += other.multipliers;
    }

    /// The distance that the multipliers have moved, over the distance that the estimates have.
    fn ratio(self) -> f64 {
        (self.multipliers / self.estimates).sqrt()
    }
}

impl Tuning<'_> {
    /// One node's terms of the [`Motion`]. They are zero if ρ does not adapt.
    pub fn motion(&self, near: Neighborhood, node: &Node) -> Motion {
        if self.state.rho_changes.is_none() {
            return Motion::default();
        }
        let mut x_move = near.own.to_vec();
        let mut gamma_move = node.gamma.clone();
        if let Some(earlier) = &node.earlier {
            axpy(-1.0, &earlier.estimate, &mut x_move);
            axpy(-1.0, &earlier.gamma, &mut gamma_move);
        }
        if let Some(divisors) = self.rho_divisors.as_deref() {
            for ((x, gamma), divisor) in x_move.iter_mut().zip(&mut gamma_move).zip(divisors) {
                *x /= divisor.sqrt();
                *gamma *= divisor.sqrt();
            }
        }
        Motion {
            estimates: squared_norm(&x_move) * near.degree(),
            multipliers: squared_norm(&gamma_move) / near.degree(),
        }
    }

    /// Changes ρ and its divisors if that is due. Returns true if the method must restart. Restarts
    /// stay due at the same intervals once ρ has ceased to change.
    pub(super) fn adapt_rho(&mut self, step: usize, motion: Motion, candidate: &Candidate) -> bool {
        let Some(mut changes) = self.state.rho_changes else { return false };
        if step < changes.next_step {
            return false;
        }
        changes.next_step = step + step / STEPS_PER_RESTING_STEP;
        if changes.count < MAX_CHANGES {
            changes.count += 1;
            let lowest = changes.first_rho / MAX_DRIFT;
            let highest = changes.first_rho * MAX_DRIFT;
            self.state.rho = self.next_rho(motion, candidate).clamp(lowest, highest);
            self.rho_divisors =
                self.is_entrywise().then(|| self.divisors_at(&candidate.pair.x).into());
        }
        self.state.rho_changes = Some(changes);
        true
    }

    fn next_rho(&self, motion: Motion, candidate: &Candidate) -> f64 {
        let rule = if self.is_entrywise() { ENTRYWISE_RULE } else { UNIFORM_RULE };
        let mut target = match self.ceiling_once_x_is_found(motion, candidate) {
            Some(ceiling) => motion.ratio().min(ceiling),
            None => rule.multiple * motion.ratio(),
        };
        if self.is_entrywise() {
            target = target.min(self.ceiling_against_freezing(candidate));
        }
        move_toward(self.state.rho, target, rule.share)
    }

    /// The most that ρ may aim for, if A is split by rows and x has settled within the tolerance.
    ///
    /// What is left of the motion of x is then the error of local solves. ρ magnifies that error in
    /// the multipliers, which keeps the gap open and seems to call for a yet higher ρ.
    fn ceiling_once_x_is_found(&self, motion: Motion, candidate: &Candidate) -> Option<f64> {
        if self.instance.a.tiling.partition != Partition::Row {
            return None;
        }
        let figures = candidate.certificate.figures();
        let x_square = squared_norm(&candidate.pair.x);
        let relative_move = (motion.estimates / (self.total_degree() * x_square)).sqrt();
        let x_error = worst(figures.violation, relative_move);
        (x_error <= self.tol).then_some(self.state.rho)
    }

    /// The most that ρ may aim for while x is infeasible. On a large graph a high ρ can freeze x
    /// far from Ax = b, and that lack of motion seems to call for a yet higher ρ.
    fn ceiling_against_freezing(&self, candidate: &Candidate) -> f64 {
        let weights_norm = typical_weights_norm(self.instance);
        let violation = candidate.certificate.figures().violation;
        let gradient_over_rho = self.total_degree() * violation * norm(&candidate.pair.x);
        MAX_PENALTY_GRADIENT * weights_norm / gradient_over_rho
    }

    /// The diagonal of G for this x. It rises smoothly from 1 at a zero to [`MAX_DIVISOR`] at a
    /// large or unpenalised entry, and is the same throughout a group.
    fn divisors_at(&self, x: &[f64]) -> Vec<f64> {
        let penalty = self.instance.penalty;
        let mut mean_squares: Vec<_> = x.iter().map(|entry| entry * entry).collect();
        penalty.pool(0, &mut mean_squares);
        let to_weight_scale = self.state.rho * self.total_degree() / LARGE_ENTRY_SHARE;
        let divisor = |(column, mean_square): (usize, &f64)| {
            let size = to_weight_scale * mean_square.sqrt();
            let weight = penalty.weights().bound(column).weight;
            let smallness = if weight > 0.0 { weight / (weight + size) } else { 0.0 };
            MAX_DIVISOR / (1.0 + (MAX_DIVISOR - 1.0) * smallness)
        };
        mean_squares.iter().enumerate().map(divisor).collect()
    }

    /// Σ_p D_p, which is twice the number of edges.
    fn total_degree(&self) -> f64 {
        2.0 * self.instance.a.network.graph.edge_count() as f64
    }
}
