//! Measuring the errors of an operator's products, so that a proof can allow for them.
//!
//! A is what the operator's forward product defines. A product may be rounded, as in single precision,
//! and the adjoint may not quite be the transpose. Both show as a difference between ⟨Ax, y⟩ and
//! ⟨x, Aᵀy⟩. The errors are estimated from products with random vectors, not bounded rigorously.

use std::ops::Range;

use super::{Distributed, Instance};
use crate::error::{Result, refuse};
use crate::linalg::vector::{axpy, dot, scale, worst};

/// A smaller relative mismatch is the rounding of doubles, for which every proof allows anyway.
const EXACT: f64 = 1e-13;
/// An adjoint is refused if its relative mismatch exceeds both this and the tolerance.
const ADJOINT_MISMATCH: f64 = 1e-4;
/// An inexact operator is multiplied by this many random vectors from each side.
const PROBES: u64 = 3;
/// Multiplying a vector by this changes all its digits, and so the rounding errors of its product.
const OTHER_DIGITS: f64 = 1.372_583_946_1;
/// The adjoint's errors for one y are summed within each of this many ranges of columns. Each sum
/// is taken `DRAWS` times, with other random signs.
const BUCKETS: usize = 16;
const DRAWS: u64 = 2;
/// A sum of errors shows a wrong adjoint if it exceeds this many standard deviations of what
/// rounding alone would give.
const SIGNIFICANT: f64 = 5.0;
/// The largest error that was seen is multiplied by this, since another may be larger.
const SAFETY: f64 = 1.5;

/// What random vectors have shown of an inexact operator.
#[derive(Clone, Copy)]
pub struct Inexactness {
    /// The root mean square of ⟨Ax, y⟩ − ⟨x, Aᵀy⟩, divided by ‖Ax‖₂ + ‖Aᵀy‖₂.
    pub mismatch: f64,
    /// The typical norm of the error in Aᵀy, for a y of unit norm.
    pub adjoint_error: f64,
    /// ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ for one pair of vectors.
    example: [f64; 2],
}

/// A number of random sign and of a size from 1 to 1.25, so that it hides no column's error. It
/// depends only on the arguments, so that a random vector is the same however A is split. The
/// mixing is that of SplitMix64.
fn noise(seed: u64, index: usize) -> f64 {
    let mut bits = (index as u64 + 1 + (seed << 40)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    let uniform = (bits >> 11) as f64 / (1_u64 << 53) as f64;
    let magnitude = 1.0 + 0.25 * uniform;
    if bits & 1 == 0 { magnitude } else { -magnitude }
}

pub(super) fn random_vector(seed: u64, entries: &Range<usize>) -> Vec<f64> {
    entries.clone().map(|index| noise(seed, index)).collect()
}

/// uᵀv, for vectors with an entry for each column. Collective.
fn column_dot(a: &Distributed, u: &[f64], v: &[f64]) -> f64 {
    a.columns.reduce(|at| dot(&u[at.clone()], &v[at]), |sum, term| *sum += term)
}

/// A sample of the rounding error in `result`, which is the product with `vector`. The product is
/// repeated with a multiple of the vector, which rounds differently, and the two are subtracted.
fn rounding_of(product: impl Fn(&[f64]) -> Vec<f64>, vector: &[f64], result: &[f64]) -> Vec<f64> {
    let mut other = vector.to_vec();
    scale(OTHER_DIGITS, &mut other);
    let mut difference = product(&other);
    scale(OTHER_DIGITS.recip(), &mut difference);
    axpy(-1.0, result, &mut difference);
    difference
}

impl Inexactness {
    /// Measures the errors of A's products. Returns `None` if A is stored, or if its products are
    /// as exact as doubles are. Collective.
    pub fn measure(a: &Distributed) -> Option<Self> {
        let is_inexact = a.storage.is_matrix_free && Self::probe(a, 1).mismatch > EXACT;
        is_inexact.then(|| Self::probe(a, PROBES))
    }

    /// Multiplies A by this many vectors from each side, and compares all pairs. Collective.
    fn probe(a: &Distributed, count: u64) -> Self {
        let xs = Vec::from_iter((0..count).map(|k| random_vector(2 * k, &a.region.columns)));
        let images = Vec::from_iter(xs.iter().map(|x| a.times(x)));
        let image_norm = a.rows.dot(&images[0], &images[0]).sqrt();
        let mut pairs = Vec::new();
        let mut size = 0.0;
        for k in 0..count {
            let y = random_vector(2 * k + 1, &a.region.rows);
            let correlations = a.transposed_times(&y);
            size = image_norm + column_dot(a, &correlations, &correlations).sqrt();
            for (x, image) in xs.iter().zip(&images) {
                pairs.push([a.rows.dot(image, &y), column_dot(a, x, &correlations)]);
            }
        }
        let squares = pairs.iter().map(|[forward, backward]| (forward - backward).powi(2));
        let difference = (squares.sum::<f64>() / pairs.len() as f64).sqrt();
        Self {
            mismatch: difference / size,
            adjoint_error: difference / (a.tiling.m as f64).sqrt(),
            example: pairs[0],
        }
    }

    /// Refuses an adjoint that is too far from the transpose for any proof within this tolerance.
    pub fn check(&self, tol: f64) -> Result<()> {
        let [forward, backward] = self.example;
        if self.mismatch > ADJOINT_MISMATCH.max(tol) {
            refuse!(Value:
                "the operator's adjoint is not its transpose: for random x and y, ⟨Ax, y⟩ is {forward:e} but ⟨x, Aᵀy⟩ is {backward:e}; mend the adjoint or, if it is meant to be approximate, give a `tol` well above its relative error of {:.0e}",
                2.0 * self.mismatch
            );
        }
        Ok(())
    }
}

/// The norm of the rounding error in A·x. Collective.
pub fn image_error(a: &Distributed, x: &[f64]) -> f64 {
    let rounding = rounding_of(|x| a.times(x), x, &a.times(x));
    a.rows.dot(&rounding, &rounding).sqrt()
}

/// By how much the true dual norm of Aᵀy may exceed the one that the adjoint gives. Collective.
///
/// Rounding is seen entry by entry, from a second product with other digits. A wrong adjoint is seen
/// only in sums of its errors over many columns, which are counted as if one column had them all.
pub fn dual_norm_error(instance: Instance, y: &[f64]) -> f64 {
    let a = instance.a;
    let penalty = instance.penalty.norm();
    let first = a.region.columns.start;
    let z = a.transposed_times(y);
    let rounding = rounding_of(|y| a.transposed_times(y), y, &z);
    let rounding_norm = |columns: Range<usize>| {
        let sizes = Vec::from_iter(rounding[columns.clone()].iter().map(|error| error.abs()));
        penalty.dual_norm(first + columns.start, &sizes).penalised
    };
    let rounding_error = a.columns.reduce(rounding_norm, |own, other| *own = worst(*own, other));

    let products = Adjoint { instance, y, z: &z, rounding: &rounding };
    let mut mismatch = products.largest_mismatch(&vec![true; z.len()]);
    if mismatch > 0.0 {
        // Only the columns that such an error could take beyond their bounds matter.
        let mut excess = z.clone();
        let radius = (1.0 - 2.0 * SAFETY * mismatch).max(0.0);
        penalty.subtract_dual_projection(first, radius, &mut excess);
        excess.iter_mut().for_each(|excess| *excess = excess.abs());
        penalty.pool(first, &mut excess);
        let is_near = Vec::from_iter(excess.iter().map(|&excess| excess > 0.0));
        mismatch = products.largest_mismatch(&is_near);
    }
    SAFETY * (rounding_error + mismatch)
}

/// One product z of the adjoint with y, and a sample of its rounding errors.
struct Adjoint<'a> {
    instance: Instance<'a>,
    y: &'a [f64],
    z: &'a [f64],
    rounding: &'a [f64],
}

impl Adjoint<'_> {
    /// The largest randomly signed sum of the errors in z, each divided by its column's bound, over
    /// the chosen columns in one of the `BUCKETS` ranges. It is zero if rounding explains all such
    /// sums. Collective.
    fn largest_mismatch(&self, is_chosen: &[bool]) -> f64 {
        let Instance { a, penalty, .. } = self.instance;
        let y_deviation = (a.rows.dot(self.y, self.y) / a.tiling.m as f64).sqrt();
        let mut largest: f64 = 0.0;
        let mut is_significant = false;
        for (draw, bucket) in (0..DRAWS).flat_map(|draw| (0..BUCKETS).map(move |k| (draw, k))) {
            let entry = |(j, &is_chosen): (usize, &bool)| {
                let is_probed = is_chosen && j * BUCKETS / a.tiling.n == bucket;
                if is_probed { noise(draw, j) / penalty.weights().bound(j).scale } else { 0.0 }
            };
            let probe = Vec::from_iter(a.region.columns.clone().zip(is_chosen).map(entry));
            let image = a.times(&probe);
            let difference = (a.rows.dot(&image, self.y) - column_dot(a, &probe, self.z)).abs();
            if difference > largest {
                largest = difference;
                is_significant =
                    difference > SIGNIFICANT * self.deviation(&probe, &image, y_deviation);
            }
        }
        if is_significant { largest } else { 0.0 }
    }

    /// The standard deviation that rounding alone gives ⟨A·probe, y⟩ − ⟨probe, z⟩. Collective.
    fn deviation(&self, probe: &[f64], image: &[f64], y_deviation: f64) -> f64 {
        let a = self.instance.a;
        let image_rounding = rounding_of(|x| a.times(x), probe, image);
        let forward = a.rows.dot(&image_rounding, &image_rounding).sqrt() * y_deviation;
        let terms = Vec::from_iter(probe.iter().zip(self.rounding).map(|(p, error)| p * error));
        forward.hypot(column_dot(a, &terms, &terms).sqrt())
    }
}
