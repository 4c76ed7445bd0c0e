//! What is minimised, and how closely Ax must meet b: min Σ wⱼ|xⱼ| subject to ‖Ax − b‖₂ ≤ σ, and
//! perhaps x ≥ 0.
//!
//! The dual is max bᵀy − σ‖y‖₂ subject to a bound on each column's price zⱼ = aⱼᵀy: |zⱼ| ≤ wⱼ or,
//! if x ≥ 0, only zⱼ ≤ wⱼ.

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::shrink::Band;

#[derive(Clone)]
pub struct Form {
    /// For every column of A, on every rank. `None` is all ones.
    weights: Option<Arc<[f64]>>,
    /// What each price is measured against, if some weights are zero and cannot serve.
    pub price_scales: Option<Arc<[f64]>>,
    /// The median and the least of the positive weights.
    pub unit: f64,
    pub lightest: f64,
    pub nonnegative: bool,
    pub sigma: f64,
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
        let mut positive: Vec<_> =
            weights.iter().flatten().copied().filter(|&weight| weight > 0.0).collect();
        let middle = positive.len() / 2;
        let unit = if positive.is_empty() {
            1.0
        } else {
            *positive.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        let lightest = positive.into_iter().fold(unit, f64::min);
        Self {
            weights: weights.map(Arc::from),
            price_scales: None,
            unit,
            lightest,
            nonnegative,
            sigma,
        }
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    pub fn bound(&self, column: usize) -> Bound {
        let weight = self.weights().map_or(1.0, |weights| weights[column]);
        let scale = self.price_scales.as_ref().map_or(weight, |scales| scales[column]);
        Bound { weight, one_sided: self.nonnegative, scale }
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
