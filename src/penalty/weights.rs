//! The weight of each column, and the signs that x may have.

use std::ops::Range;
use std::sync::Arc;

use super::{Bound, DualNorm, Sign};
use crate::linalg::shrink::Band;
use crate::linalg::sweep::largest;
use crate::linalg::vector::{median, norm_max};
use crate::linalg::vectorised;

/// A weight is negligible if its ratio to its column's norm is below this share of the typical such
/// ratio. The rounding error of the column's correlation is then a fair part of its bound, or more.
const NEGLIGIBLE: f64 = 1e-11;

#[derive(Clone)]
pub struct Weights {
    /// `None` means that every weight is 1.
    values: Option<Arc<[f64]>>,
    /// This is present if some weights are zero, once [`Weights::for_columns`] has been called.
    free: Option<Arc<FreeColumns>>,
    /// The median of the positive weights.
    pub unit: f64,
    /// The least of the positive weights.
    pub lightest: f64,
    pub sign: Sign,
}

/// What the correlations of the free columns are measured against, since their weights are zero.
struct FreeColumns {
    /// The [`Bound::scale`] of every column.
    scales: Vec<f64>,
    /// The scale of a free column that is as long as a typical penalised one.
    typical_scale: f64,
    /// The scale of a free column of unit norm.
    unit_scale: f64,
}

impl Weights {
    /// `values` has a weight for each column. Without it, every weight is 1.
    pub fn new(values: Option<Vec<f64>>, sign: Sign) -> Self {
        let positive = || values.iter().flatten().copied().filter(|&weight| weight > 0.0);
        let unit = median(positive()).unwrap_or(1.0);
        let lightest = positive().fold(unit, f64::min);
        Self { values: values.map(Arc::from), free: None, unit, lightest, sign }
    }

    /// The weight of every column, or `None` if none were given.
    pub fn values(&self) -> Option<&[f64]> {
        self.values.as_deref()
    }

    /// The [`Bound::scale`] of every column, or `None` if no weights were given.
    pub fn scales(&self) -> Option<&[f64]> {
        match &self.free {
            Some(free) => Some(&free.scales),
            None => self.values(),
        }
    }

    pub fn bound(&self, column: usize) -> Bound {
        let weight = self.values().map_or(1.0, |weights| weights[column]);
        let scale = self.free.as_ref().map_or(weight, |free| free.scales[column]);
        Bound { weight, sign: self.sign, scale }
    }

    /// The bounds of some columns, multiplied by `scale`, in the form that the kernels take.
    pub fn band(&self, columns: Range<usize>, scale: f64) -> Band<'_> {
        let weights = self.values().map(|weights| &weights[columns]);
        Band { scale, weights, one_sided: self.sign.is_constrained() }
    }

    /// The dual norm of the weighted ℓ1 norm, for the correlations from the column `first` on.
    pub fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let sign = self.sign;
        // Unlike `largest`, this norm does not hide a NaN.
        let largest_magnitude = norm_max(z);
        let penalised = match self.values() {
            _ if largest_magnitude.is_nan() => {
                return DualNorm { penalised: largest_magnitude, free: 0.0 };
            }
            None if sign.is_constrained() => largest(z, z, |z, _| z),
            None => largest_magnitude,
            Some(weights) => vectorised(
                #[inline(always)]
                || {
                    largest(z, &weights[first..][..z.len()], |z, weight| {
                        if weight > 0.0 { sign.largest_product(z) / weight } else { 0.0 }
                    })
                },
            ),
        };
        DualNorm { penalised, free: self.largest_free_correlation(first, z) }
    }

    /// Computes [`DualNorm::free`].
    fn largest_free_correlation(&self, first: usize, z: &[f64]) -> f64 {
        let (Some(weights), Some(free)) = (self.values(), &self.free) else { return 0.0 };
        let weights = &weights[first..][..z.len()];
        let scales = &free.scales[first..][..z.len()];
        let free_columns = (0..z.len()).filter(|&j| weights[j] == 0.0);
        free_columns.map(|j| self.sign.largest_product(z[j]) / scales[j]).fold(0.0, f64::max)
    }

    /// True if the column's entry of x costs nothing.
    pub fn is_free(&self, column: usize) -> bool {
        self.bound(column).weight == 0.0
    }

    pub fn has_free_columns(&self) -> bool {
        self.values().is_some_and(|weights| weights.contains(&0.0))
    }

    /// The same weights with zeros in place of the negligible ones, or `None` if there are no such.
    pub fn without_negligible(&self, squared_norms: &[f64]) -> Option<Self> {
        let columns = 0..squared_norms.len();
        let weight = |j: usize| self.bound(j).weight;
        let ratio = |j: usize| weight(j) / squared_norms[j].sqrt();
        let typical = median(columns.clone().map(ratio).filter(|ratio| ratio.is_normal()))?;
        let is_negligible = |j: usize| weight(j) > 0.0 && ratio(j) <= NEGLIGIBLE * typical;
        if !columns.clone().any(is_negligible) {
            return None;
        }
        let kept = columns.map(|j| if is_negligible(j) { 0.0 } else { weight(j) });
        Some(Self::new(Some(kept.collect()), self.sign))
    }

    /// The same weights with a scale for each free column, given the squared norms of all columns.
    ///
    /// A free column's scale is its norm times the least ‖y‖₂ that can bring a penalised column to
    /// its bound, or times `longest_y` if that is less. So the test of its correlation does not
    /// depend on its own units.
    pub fn for_columns(&self, squared_norms: &[f64], longest_y: f64) -> Self {
        let Some(weights) = self.values() else { return self.clone() };
        let columns =
            || weights.iter().zip(squared_norms).map(|(&weight, square)| (weight, square.sqrt()));

        let ratios = columns().map(|(weight, norm)| weight / norm);
        let least_ratio = ratios.filter(|ratio| ratio.is_normal()).reduce(f64::min);
        let unit_scale = least_ratio.unwrap_or(1.0).min(longest_y);

        let penalised = columns().filter(|&(weight, norm)| weight > 0.0 && norm > 0.0);
        let typical_norm = median(penalised.map(|(_, norm)| norm)).unwrap_or(1.0);
        let typical_scale = unit_scale * typical_norm;

        let scales = columns().map(|(weight, norm)| match weight {
            0.0 if norm > 0.0 => unit_scale * norm,
            // A zero column has no correlation, so any scale will do.
            0.0 => typical_scale,
            _ => weight,
        });
        let free = FreeColumns { scales: scales.collect(), typical_scale, unit_scale };
        Self { free: Some(Arc::new(free)), ..self.clone() }
    }

    /// The factor that gives a free column a typical norm. For a penalised column it is 1.
    pub fn column_factor(&self, column: usize) -> f64 {
        match &self.free {
            Some(free) if self.is_free(column) => free.typical_scale / free.scales[column],
            _ => 1.0,
        }
    }

    /// The weights of these columns alone, once each column is multiplied by its factor.
    pub fn select(&self, columns: &[usize], factors: &[f64]) -> Self {
        let selected = || columns.iter().map(|&j| self.bound(j)).zip(factors);
        let values = selected().map(|(bound, factor)| bound.weight * factor).collect();
        let free = self.free.as_deref().map(|free| {
            let scales = selected().map(|(bound, factor)| bound.scale * factor).collect();
            Arc::new(FreeColumns { scales, ..*free })
        });
        Self { values: Some(values), free, ..*self }
    }

    /// The scale of a free column of unit norm, if there are free columns.
    pub fn free_unit(&self) -> Option<f64> {
        self.free.as_ref().map(|free| free.unit_scale)
    }
}
