//! The weighted ℓ1 norm Σ wⱼ|xⱼ|, perhaps with x ≥ 0.

use super::{Curvature, DualNorm, Grouping, Penalty, Ridge, Screening, Weights};
use crate::linalg::shrink::soft;
use crate::linalg::sweep::sum;
use crate::linalg::vectorised;

pub struct L1 {
    weights: Weights,
}

impl L1 {
    pub fn new(weights: Weights) -> Self {
        Self { weights }
    }

    /// The weights from this column on. Curvature is asked only of a penalty that
    /// [`Penalty::select`] made, which stores its weights even if all are 1.
    fn stored_weights(&self, first: usize) -> &[f64] {
        &self.weights.values().expect("selected columns have weights")[first..]
    }
}

impl Penalty for L1 {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        let sign = self.weights.sign;
        let term = move |x: f64, weight: f64| {
            if sign.forbids(x) { f64::INFINITY } else { weight * x.abs() }
        };
        vectorised(
            #[inline(always)]
            || match self.weights.values() {
                Some(weights) => sum(x, &weights[first..], term),
                None => sum(x, x, |x, _| term(x, 1.0)),
            },
        )
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        soft(self.weights.band(first..first + u.len(), step), 1.0, u)
    }

    /// The conjugate of a norm is zero on its dual set.
    fn conjugate(&self, _first: usize, _z: &[f64]) -> f64 {
        0.0
    }

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        self.weights.dual_norm(first, z)
    }

    /// For a norm this is the prox, by Moreau's identity.
    fn subtract_dual_projection(&self, first: usize, radius: f64, z: &mut [f64]) -> f64 {
        self.prox(first, radius, z)
    }

    fn grouping(&self) -> &Grouping {
        &Grouping::Singles
    }

    fn weights(&self) -> &Weights {
        &self.weights
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        Box::new(Self { weights })
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        self.with_weights(self.weights.select(columns, factors))
    }

    fn is_l1(&self) -> bool {
        true
    }

    fn ridge(&self) -> Option<&Ridge> {
        None
    }

    fn screening(&self) -> Option<&dyn Screening> {
        Some(self)
    }

    fn curvature(&self) -> Option<&dyn Curvature> {
        Some(self)
    }
}

impl Screening for L1 {
    fn screen(&self, first: usize, margin: f64, z: &mut [f64]) {
        self.prox(first, 1.0 - margin, z);
    }
}

/// The smooth pieces are the orthants. The norm is linear within each, so its Hessian is zero.
impl Curvature for L1 {
    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64 {
        let sign = self.weights.sign;
        vectorised(
            #[inline(always)]
            || {
                let entries = slope.iter_mut().zip(x).zip(z).zip(self.stored_weights(first));
                for (((slope, &x), &z), weight) in entries {
                    let excess = sign.largest_product(z) - lambda * weight;
                    let at_zero = if excess > 0.0 { -excess.copysign(z) } else { 0.0 };
                    *slope = if x == 0.0 { at_zero } else { (lambda * weight).copysign(x) - z };
                }
                sum(slope, x, |slope, x| f64::from((slope != 0.0) | (x != 0.0)))
            },
        )
    }

    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]) {
        let sign = self.weights.sign;
        vectorised(
            #[inline(always)]
            || {
                let entries = step.iter_mut().zip(x).zip(slope).zip(self.stored_weights(first));
                for (((step, &x), slope), weight) in entries {
                    // This number has the sign of the orthant, or is zero if x must stay zero.
                    let side = if x == 0.0 { -slope } else { x };
                    let has_kink = (lambda * weight > 0.0) | sign.is_constrained();
                    let leaves_orthant = ((x + *step) * side.signum() < 0.0) | (side == 0.0);
                    *step = if has_kink & leaves_orthant { -x } else { *step };
                }
            },
        );
    }

    fn rise_above_tangent(&self, _first: usize, _x: &[f64], _step: &[f64]) -> f64 {
        0.0
    }

    fn add_hessian_product(&self, _first: usize, _t: f64, _x: &[f64], _v: &[f64], _: &mut [f64]) {}

    fn damp(&self, _first: usize, _t: f64, _x: &[f64], _slope: &[f64], _v: &mut [f64]) {}
}
