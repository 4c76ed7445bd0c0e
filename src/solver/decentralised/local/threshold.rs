//! The prox of the penalty on a node's columns, multiplied by the diagonal G.
//!
//! Without groups, the prox is the soft threshold of each entry. With groups, it shrinks the norm
//! of each group.

use crate::linalg::Scratch;
use crate::linalg::shrink::{Band, Bend, bend, soft};
use crate::linalg::vector::{axpy, dot, multiply, scale, squared_norm};
use crate::penalty::{Curvature, Penalty};

/// A difference of squared norms has lost too many digits if it is below this share of them.
const CANCELLATION: f64 = 1e-10;

#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    /// The threshold of each column, which is its weight times the step of the prox.
    pub band: Band<'a>,
    /// This is `None` for the ℓ1 norm. With groups, the shortlist must hold every column.
    pub groups: Option<Groups<'a>>,
    /// The diagonal of G, which is constant within a group. `None` stands for the identity.
    pub rho_divisors: Option<&'a [f64]>,
}

/// A penalty with groups, and the place of the node's block in it.
#[derive(Clone, Copy)]
pub struct Groups<'a> {
    pub penalty: &'a dyn Penalty,
    /// The column of A at which the node's block begins.
    pub first_column: usize,
}

/// The Hessian H of the penalty at p = prox(u), multiplied by the step of the prox. On the active
/// columns, the derivative of the prox at u is (I + H)⁻¹.
pub struct GroupHessian<'a> {
    curvature: &'a dyn Curvature,
    first_column: usize,
    step: f64,
    p: Scratch,
}

impl GroupHessian<'_> {
    /// Column j of H, with an entry for each column of the block.
    pub fn column(&self, j: usize) -> Scratch {
        let mut unit = Scratch::zeros(self.p.len());
        unit[j] = 1.0;
        let mut column = Scratch::zeros(self.p.len());
        self.curvature.add_hessian_product(
            self.first_column,
            self.step,
            &self.p,
            &unit,
            &mut column,
        );
        column
    }
}

/// The entries of a threshold's vectors for the columns on a shortlist. If the threshold has no
/// weights, or no G, that vector here is unused.
#[derive(Default)]
pub struct ListedEntries {
    weights: Vec<f64>,
    rho_divisors: Vec<f64>,
}

impl ListedEntries {
    /// Keeps the first `kept` entries, and appends those of these columns.
    pub fn extend(&mut self, kept: usize, columns: &[usize], threshold: Threshold) {
        let extend = |listed: &mut Vec<f64>, all: Option<&[f64]>| {
            listed.truncate(kept);
            if let Some(all) = all {
                listed.extend(columns.iter().map(|&j| all[j]));
            }
        };
        extend(&mut self.weights, threshold.band.weights);
        extend(&mut self.rho_divisors, threshold.rho_divisors);
    }
}

impl<'a> Threshold<'a> {
    /// The same threshold, for vectors that have an entry for each column on a shortlist.
    pub fn on_shortlist(self, listed: &'a ListedEntries) -> Self {
        let weights = self.band.weights.and(Some(&listed.weights[..]));
        let rho_divisors = self.rho_divisors.and(Some(&listed.rho_divisors[..]));
        Self { band: Band { weights, ..self.band }, rho_divisors, ..self }
    }

    /// `u ← factor·G·prox(u)`. Returns the new `‖u‖₂²`.
    pub fn apply(self, factor: f64, u: &mut [f64]) -> f64 {
        let square = self.prox(factor, u);
        let Some(divisors) = self.rho_divisors else { return square };
        multiply(divisors, u);
        squared_norm(u)
    }

    /// `u ← factor·prox(u)`. Returns the new `‖u‖₂²`.
    fn prox(self, factor: f64, u: &mut [f64]) -> f64 {
        let Some(Groups { penalty, first_column }) = self.groups else {
            return soft(self.band, factor, u);
        };
        let square = penalty.prox(first_column, self.band.scale, u);
        scale(factor, u);
        factor * factor * square
    }

    /// The curvature of the penalty where the primal point is `x` = G·p/α, if the penalty has groups.
    pub fn group_hessian(self, x: &[f64], alpha: f64) -> Option<GroupHessian<'a>> {
        let groups = self.groups?;
        let mut p = Scratch::copy_of(x);
        scale(alpha, &mut p);
        for (entry, divisor) in p.iter_mut().zip(self.rho_divisors.unwrap_or_default()) {
            *entry /= divisor;
        }
        Some(GroupHessian {
            curvature: groups.penalty.curvature()?,
            first_column: groups.first_column,
            step: self.band.scale,
            p,
        })
    }

    /// How h(t) = pᵀGp/2, for p = prox(u + t·e), departs from its tangent at t = 0.
    pub fn bend(self, u: &[f64], e: &[f64], t: f64) -> Bend {
        match self.groups {
            None => bend(u, e, self.band, self.rho_divisors, t),
            Some(_) => self.bend_with_groups(u, e, t),
        }
    }

    /// Computes [`Threshold::bend`] from the prox at both ends of the step. The curvature is the
    /// mean over the step.
    fn bend_with_groups(self, u: &[f64], e: &[f64], t: f64) -> Bend {
        let mut p_start = Scratch::copy_of(u);
        let start_square = self.prox(1.0, &mut p_start);
        let mut p_change = Scratch::copy_of(u);
        axpy(t, e, &mut p_change);
        let end_square = self.prox(1.0, &mut p_change);
        axpy(-1.0, &p_start, &mut p_change);

        let slope = self.weighted_dot(&p_change, e);
        let rise = if t * slope > CANCELLATION * (start_square + end_square) {
            self.weighted_dot(&p_start, &p_change) - t * self.weighted_dot(&p_start, e)
                + 0.5 * self.weighted_dot(&p_change, &p_change)
        } else {
            // The exact formula would be lost in rounding, so h is taken to be a parabola.
            0.5 * t * slope
        };
        Bend { rise, slope, curvature: slope / t }
    }

    /// Returns uᵀGv.
    fn weighted_dot(self, u: &[f64], v: &[f64]) -> f64 {
        match self.rho_divisors {
            Some(divisors) => u.iter().zip(v).zip(divisors).map(|((u, v), g)| u * v * g).sum(),
            None => dot(u, v),
        }
    }
}
