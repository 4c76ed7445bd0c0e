//! The weighted ℓ1 norm Σ wⱼ|xⱼ|, perhaps with x ≥ 0.
//!
//! Its dual bounds each column's correlation zⱼ = aⱼᵀy: |zⱼ| ≤ wⱼ or, if x ≥ 0, only zⱼ ≤ wⱼ.

use std::ops::Range;
use std::sync::Arc;

use super::{DualNorm, Penalty};
use crate::linalg::shrink::{Band, soft};
use crate::linalg::vector::{median, norm_max};

#[derive(Clone)]
pub struct L1 {
    /// `None` is all ones.
    weights: Option<Arc<[f64]>>,
    /// Present if some weights are zero.
    free: Option<Arc<FreeColumns>>,
    /// The median and the least of the positive weights.
    pub unit: f64,
    pub lightest: f64,
    pub nonnegative: bool,
}

/// Sizes for the free columns, whose units are no part of the problem.
struct FreeColumns {
    /// The [`Bound::scale`] of every column.
    scales: Vec<f64>,
    /// The scale of a free column that is as long as a typical weighted one.
    typical_scale: f64,
    /// The scale of a free column of unit norm.
    unit_scale: f64,
}

/// One column's constraint in the dual.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Bound {
    pub weight: f64,
    pub one_sided: bool,
    /// What an excess of correlation is measured against: the weight, unless that is zero.
    pub scale: f64,
}

impl L1 {
    pub fn new(weights: Option<Vec<f64>>, nonnegative: bool) -> Self {
        let positive = || weights.iter().flatten().copied().filter(|&weight| weight > 0.0);
        let unit = median(positive()).unwrap_or(1.0);
        let lightest = positive().fold(unit, f64::min);
        Self { weights: weights.map(Arc::from), free: None, unit, lightest, nonnegative }
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// Every column's [`Bound::scale`], if there are weights.
    pub fn scales(&self) -> Option<&[f64]> {
        self.free.as_ref().map(|free| &free.scales[..]).or(self.weights())
    }

    pub fn bound(&self, column: usize) -> Bound {
        let weight = self.weights().map_or(1.0, |weights| weights[column]);
        let scale = self.free.as_ref().map_or(weight, |free| free.scales[column]);
        Bound { weight, one_sided: self.nonnegative, scale }
    }

    /// The bounds of some columns, multiplied by `scale`, for the kernels.
    pub fn band(&self, columns: Range<usize>, scale: f64) -> Band<'_> {
        let weights = self.weights().map(|weights| &weights[columns]);
        Band { scale, weights, one_sided: self.nonnegative }
    }
}

impl Penalty for L1 {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        let term = |(column, &x): (usize, &f64)| match self.nonnegative && x < 0.0 {
            true => f64::INFINITY,
            false => self.bound(column).weight * x.abs(),
        };
        (first..).zip(x).filter(|(_, x)| **x != 0.0).map(term).fold(0.0, |sum, term| sum + term)
    }

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let mut norm = DualNorm::default();
        if self.weights.is_none() && !self.nonnegative {
            return DualNorm { penalised: norm_max(z), ..norm };
        }
        for (column, &z) in (first..).zip(z) {
            norm.merge(self.bound(column).dual_norm(z));
        }
        norm
    }

    fn prox(&self, first: usize, step: f64, u: &[f64], out: &mut [f64]) -> f64 {
        soft(u, self.band(first..first + u.len(), step), 1.0, out)
    }

    /// A free column's scale is its norm times the least ‖y‖₂ that can make a weighted column
    /// active. So the test of it does not depend on its own units, and is at least as strict as one
    /// of its cosine with y.
    fn for_columns(&self, squared_norms: &dyn Fn() -> Vec<f64>) -> Box<dyn Penalty> {
        let Some(weights) = self.weights().filter(|weights| weights.contains(&0.0)) else {
            return Box::new(self.clone());
        };
        let squares = squared_norms();
        let columns =
            || weights.iter().zip(&squares).map(|(&weight, square)| (weight, square.sqrt()));
        let ratios = columns().map(|(weight, norm)| weight / norm);
        let least = ratios.filter(|ratio| ratio.is_normal()).reduce(f64::min).unwrap_or(1.0);
        let weighted = columns().filter(|&(weight, norm)| weight > 0.0 && norm > 0.0);
        let typical = median(weighted.map(|(_, norm)| norm)).unwrap_or(1.0);
        // A zero column has no correlation, so any scale will do.
        let scale = |(weight, norm)| match weight {
            0.0 => least * if norm > 0.0 { norm } else { typical },
            _ => weight,
        };
        let free = FreeColumns {
            scales: columns().map(scale).collect(),
            typical_scale: least * typical,
            unit_scale: least,
        };
        Box::new(Self { free: Some(Arc::new(free)), ..self.clone() })
    }

    fn column_factor(&self, column: usize) -> f64 {
        let Bound { weight, scale, .. } = self.bound(column);
        self.free.as_ref().filter(|_| weight == 0.0).map_or(1.0, |free| free.typical_scale / scale)
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        let each = |of: fn(Bound) -> f64| {
            columns.iter().zip(factors).map(move |(&j, factor)| of(self.bound(j)) * factor)
        };
        let free = self
            .free
            .as_ref()
            .map(|free| FreeColumns { scales: each(|bound| bound.scale).collect(), ..**free });
        Box::new(Self {
            weights: Some(each(|bound| bound.weight).collect()),
            free: free.map(Arc::new),
            ..*self
        })
    }

    fn free_unit(&self) -> f64 {
        self.free.as_ref().map_or(f64::INFINITY, |free| free.unit_scale)
    }

    fn is_free(&self, column: usize) -> bool {
        self.bound(column).weight == 0.0
    }

    fn is_nonnegative(&self) -> bool {
        self.nonnegative
    }

    fn l1(&self) -> Option<&L1> {
        Some(self)
    }
}

impl Bound {
    /// What the bound limits: |z|, or only its positive part if x ≥ 0.
    pub fn magnitude(self, z: f64) -> f64 {
        if self.one_sided && z < 0.0 { 0.0 } else { z.abs() }
    }

    /// The column's term of the dual norm.
    pub fn dual_norm(self, z: f64) -> DualNorm {
        let term = self.magnitude(z) / self.scale;
        if self.weight > 0.0 {
            DualNorm { penalised: term, free: 0.0 }
        } else {
            DualNorm { penalised: 0.0, free: term }
        }
    }

    /// One number for either kind of column, which is at most 1 if the bound holds.
    pub fn ratio(self, z: f64) -> f64 {
        let magnitude = self.magnitude(z);
        magnitude / self.scale + f64::from(self.weight == 0.0 && magnitude > 0.0)
    }
}
