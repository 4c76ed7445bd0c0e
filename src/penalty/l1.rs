//! The weighted ℓ1 norm Σ wⱼ|xⱼ|, perhaps with x ≥ 0.

use super::{DualNorm, Penalty, Weights};
use crate::linalg::shrink::soft;
use crate::linalg::sweep::sum;
use crate::linalg::vectorised;

pub struct L1(pub Weights);

impl L1 {
    /// The weights of a selection, from this column on.
    fn selected(&self, first: usize) -> &[f64] {
        &self.0.values().expect("selected columns have weights")[first..]
    }
}

impl Penalty for L1 {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        let one_sided = self.0.nonnegative;
        let term = move |x: f64, weight: f64| {
            if one_sided & (x < 0.0) { f64::INFINITY } else { weight * x.abs() }
        };
        vectorised(
            #[inline(always)]
            || match self.0.values() {
                Some(weights) => sum(x, &weights[first..], term),
                None => sum(x, x, |x, _| term(x, 1.0)),
            },
        )
    }

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        self.0.dual_norm(first, z)
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        soft(self.0.band(first..first + u.len(), step), 1.0, u)
    }

    fn weights(&self) -> &Weights {
        &self.0
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        Box::new(Self(weights))
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        Box::new(Self(self.0.select(columns, factors)))
    }

    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64 {
        let one_sided = self.0.nonnegative;
        vectorised(
            #[inline(always)]
            || {
                for (((slope, &x), &z), weight) in
                    slope.iter_mut().zip(x).zip(z).zip(self.selected(first))
                {
                    let excess = if one_sided { z } else { z.abs() } - lambda * weight;
                    let at_zero = if excess > 0.0 { -excess.copysign(z) } else { 0.0 };
                    *slope = if x == 0.0 { at_zero } else { (lambda * weight).copysign(x) - z };
                }
                sum(slope, x, |slope, x| f64::from((slope != 0.0) | (x != 0.0)))
            },
        )
    }

    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]) {
        let one_sided = self.0.nonnegative;
        vectorised(
            #[inline(always)]
            || {
                for (((s, &x), slope), weight) in
                    step.iter_mut().zip(x).zip(slope).zip(self.selected(first))
                {
                    let side = if x == 0.0 { -slope } else { x };
                    let has_kink = (lambda * weight > 0.0) | one_sided;
                    let stops = ((x + *s) * side.signum() < 0.0) | (side == 0.0);
                    *s = if has_kink & stops { -x } else { *s };
                }
            },
        );
    }
}
