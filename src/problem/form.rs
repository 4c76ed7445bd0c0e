//! What is minimised, and how closely Ax must meet b: min Σ wⱼ|xⱼ| subject to ‖Ax − b‖₂ ≤ σ, and
//! perhaps x ≥ 0.
//!
//! The dual is max bᵀy − σ‖y‖₂ subject to a bound on each column's price zⱼ = aⱼᵀy: |zⱼ| ≤ wⱼ or,
//! if x ≥ 0, only zⱼ ≤ wⱼ.

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::shrink::Band;
use crate::linalg::vector::median;

#[derive(Clone)]
pub struct Form {
    /// For every column of A, on every rank. `None` is all ones.
    weights: Option<Arc<[f64]>>,
    /// Present if some weights are zero.
    pub free: Option<Arc<FreeColumns>>,
    /// The median and the least of the positive weights.
    pub unit: f64,
    pub lightest: f64,
    pub nonnegative: bool,
    pub sigma: f64,
}

/// Sizes for the free columns, whose units are no part of the problem.
pub struct FreeColumns {
    /// What each price is measured against: the weight or, if that is zero, a multiple of the
    /// column's norm.
    pub price_scales: Vec<f64>,
    /// The price scale of a free column that is as long as a typical weighted one.
    pub typical_scale: f64,
}

/// One column's constraint in the dual.
#[derive(Clone, Copy, Default)]
pub struct Bound {
    pub weight: f64,
    pub one_sided: bool,
    /// What an excess of price is measured against: the weight, unless that is zero.
    pub scale: f64,
}

impl Default for Form {
    fn default() -> Self {
        Self::new(None, false, 0.0)
    }
}

impl Form {
    pub fn new(weights: Option<Vec<f64>>, nonnegative: bool, sigma: f64) -> Self {
        let positive = || weights.iter().flatten().copied().filter(|&weight| weight > 0.0);
        let unit = median(positive()).unwrap_or(1.0);
        let lightest = positive().fold(unit, f64::min);
        Self { weights: weights.map(Arc::from), free: None, unit, lightest, nonnegative, sigma }
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    pub fn bound(&self, column: usize) -> Bound {
        let weight = self.weights().map_or(1.0, |weights| weights[column]);
        let scale = self.free.as_ref().map_or(weight, |free| free.price_scales[column]);
        Bound { weight, one_sided: self.nonnegative, scale }
    }

    /// The factor that gives a free column a typical norm. For the others it is 1.
    pub fn column_factor(&self, column: usize) -> f64 {
        let Bound { weight, scale, .. } = self.bound(column);
        self.free.as_ref().filter(|_| weight == 0.0).map_or(1.0, |free| free.typical_scale / scale)
    }

    /// The bounds of some columns, multiplied by `scale`, for the kernels.
    pub fn band(&self, columns: Range<usize>, scale: f64) -> Band<'_> {
        Band {
            scale,
            weights: self.weights().map(|weights| &weights[columns]),
            one_sided: self.nonnegative,
        }
    }
}

impl Bound {
    /// How hard a price pushes: |z|, or only its positive part if x ≥ 0.
    pub fn pull(self, price: f64) -> f64 {
        if self.one_sided && price < 0.0 { 0.0 } else { price.abs() }
    }

    /// A measure of a price that is at most 1 if the bound holds.
    pub fn pressure(self, price: f64) -> f64 {
        let pull = self.pull(price);
        pull / self.scale + f64::from(self.weight == 0.0 && pull > 0.0)
    }
}
