//! Each column's weight and sign, and so its constraint in the dual.
//!
//! That bounds the column's correlation zⱼ = aⱼᵀy: |zⱼ| ≤ wⱼ or, if x ≥ 0, only zⱼ ≤ wⱼ.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::linalg::shrink::Band;
use crate::linalg::sweep::largest;
use crate::linalg::vector::{median, norm_max, worst};
use crate::linalg::vectorised;

/// A weight over its column's norm is negligible below this share of the typical such ratio. The
/// rounding error of the column's correlation is then a fair part of its bound, or more.
const NEGLIGIBLE: f64 = 1e-11;

#[derive(Clone)]
pub struct Weights {
    /// `None` is all ones.
    values: Option<Arc<[f64]>>,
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
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Bound {
    pub weight: f64,
    pub one_sided: bool,
    /// What an excess of correlation is measured against: the weight, unless that is zero.
    pub scale: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct DualNorm {
    /// Over the penalised columns. Dividing y by it, if it exceeds 1, brings them within bounds.
    pub penalised: f64,
    /// The largest correlation of a free column, which should be zero, over its scale.
    pub free: f64,
}

impl DualNorm {
    pub fn merge(&mut self, other: Self) {
        self.penalised = worst(self.penalised, other.penalised);
        self.free = worst(self.free, other.free);
    }
}

impl Weights {
    pub fn new(values: Option<Vec<f64>>, nonnegative: bool) -> Self {
        let positive = || values.iter().flatten().copied().filter(|&weight| weight > 0.0);
        let unit = median(positive()).unwrap_or(1.0);
        let lightest = positive().fold(unit, f64::min);
        Self { values: values.map(Arc::from), free: None, unit, lightest, nonnegative }
    }

    pub fn values(&self) -> Option<&[f64]> {
        self.values.as_deref()
    }

    /// Every column's [`Bound::scale`], if there are weights.
    pub fn scales(&self) -> Option<&[f64]> {
        self.free.as_ref().map(|free| &free.scales[..]).or(self.values())
    }

    pub fn bound(&self, column: usize) -> Bound {
        let weight = self.values().map_or(1.0, |weights| weights[column]);
        let scale = self.free.as_ref().map_or(weight, |free| free.scales[column]);
        Bound { weight, one_sided: self.nonnegative, scale }
    }

    /// The bounds of some columns, multiplied by `scale`, for the kernels.
    pub fn band(&self, columns: Range<usize>, scale: f64) -> Band<'_> {
        let weights = self.values().map(|weights| &weights[columns]);
        Band { scale, weights, one_sided: self.nonnegative }
    }

    /// Of correlations that each have a bound of their own.
    pub fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let (one_sided, size) = (self.nonnegative, norm_max(z));
        let magnitude = move |z: f64| if one_sided { z } else { z.abs() };
        let Some((weights, scales)) = self.values().zip(self.scales()).filter(|_| !size.is_nan())
        else {
            let penalised =
                if one_sided && !size.is_nan() { largest(z, z, |z, _| z) } else { size };
            return DualNorm { penalised, free: 0.0 };
        };
        let (weights, scales) = (&weights[first..][..z.len()], &scales[first..][..z.len()]);
        let penalised = vectorised(
            #[inline(always)]
            || {
                largest(
                    z,
                    weights,
                    |z, weight| if weight > 0.0 { magnitude(z) / weight } else { 0.0 },
                )
            },
        );
        let free = (0..self.free.as_ref().map_or(0, |_| z.len())).filter(|&j| weights[j] == 0.0);
        DualNorm { penalised, free: free.map(|j| magnitude(z[j]) / scales[j]).fold(0.0, f64::max) }
    }

    pub fn has_free_columns(&self) -> bool {
        self.values().is_some_and(|weights| weights.contains(&0.0))
    }

    /// The same weights with zeros in place of those that are negligible for columns with these squared
    /// norms, if any is.
    pub fn without_negligible(&self, squares: &[f64]) -> Option<Self> {
        let weight = |j: usize| self.bound(j).weight;
        let ratio = |j: usize| weight(j) / squares[j].sqrt();
        let typical = median((0..squares.len()).map(ratio).filter(|ratio| ratio.is_normal()))?;
        let is_negligible = |j: usize| weight(j) > 0.0 && ratio(j) <= NEGLIGIBLE * typical;
        let kept = (0..squares.len()).map(|j| if is_negligible(j) { 0.0 } else { weight(j) });
        let has_any = (0..squares.len()).any(is_negligible);
        has_any.then(|| Self::new(Some(kept.collect()), self.nonnegative))
    }

    /// The same weights, with a scale for each free column, given the squared norms of all columns.
    ///
    /// A free column's scale is its norm times the least ‖y‖₂ that can make a weighted column
    /// active, or times `longest_y` if that is less. So the test of it does not depend on its own
    /// units.
    pub fn for_columns(&self, squares: &[f64], longest_y: f64) -> Self {
        let Some(weights) = self.values() else { return self.clone() };
        let columns =
            || weights.iter().zip(squares).map(|(&weight, square)| (weight, square.sqrt()));
        let ratios = columns().map(|(weight, norm)| weight / norm);
        let least =
            ratios.filter(|ratio| ratio.is_normal()).reduce(f64::min).unwrap_or(1.0).min(longest_y);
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
        Self { free: Some(Arc::new(free)), ..self.clone() }
    }

    /// The factor that gives a free column a typical norm. For the others it is 1.
    pub fn column_factor(&self, column: usize) -> f64 {
        let Bound { weight, scale, .. } = self.bound(column);
        self.free.as_ref().filter(|_| weight == 0.0).map_or(1.0, |free| free.typical_scale / scale)
    }

    /// For these columns alone, each multiplied by its factor.
    pub fn select(&self, columns: &[usize], factors: &[f64]) -> Self {
        let each = |of: fn(Bound) -> f64| {
            columns.iter().zip(factors).map(move |(&j, factor)| of(self.bound(j)) * factor)
        };
        let free = self
            .free
            .as_ref()
            .map(|free| FreeColumns { scales: each(|bound| bound.scale).collect(), ..**free });
        Self {
            values: Some(each(|bound| bound.weight).collect()),
            free: free.map(Arc::new),
            ..*self
        }
    }

    /// What [`DualNorm::free`] divides the correlation of a free column of unit norm by.
    pub fn free_unit(&self) -> Option<f64> {
        self.free.as_ref().map(|free| free.unit_scale)
    }

    /// Whether the column's entry of x costs nothing.
    pub fn is_free(&self, column: usize) -> bool {
        self.bound(column).weight == 0.0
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
