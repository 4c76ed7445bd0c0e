//! [`Columns`] for an operator that offers only products.
//!
//! A column is found as the product with a unit vector, and the norms of rows and columns are
//! estimated from products with random vectors.
//!
//! This is also where a product of the caller's operator may fail. A solver need not check for
//! that. After a failure every product is NaN, so nothing can be proved from it, and all the ranks
//! learn of the error when they next agree on whether to stop.

use std::sync::{Arc, OnceLock};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Columns, Dense, Operator, OperatorError, Panel, Products};
use crate::error::Error;
use crate::linalg::Scratch;
use crate::linalg::vector::{add_squares, axpy, median, norm_max};

/// Norms are estimated from products with this many random vectors. An estimate is then within a
/// factor of two for all but one row or column in a thousand.
const PROBES: usize = 16;
/// Sampling error seldom changes the estimate of a squared norm by more than this factor.
const SAMPLING_ERROR: f64 = 2.0;
/// A product is taken to cost as much as reading this many entries for each row and column.
const COST: usize = 16;

/// [`Operator::apply`] or [`Operator::adjoint`].
type Product = fn(&dyn Operator, &[f64], &mut [f64]) -> Result<(), OperatorError>;

#[derive(Clone)]
pub struct MatrixFree<'a> {
    operator: Arc<dyn Operator + 'a>,
    /// The error of the first product that failed.
    failure: Arc<OnceLock<Error>>,
    /// The number of this rank, if the operator is its part of a spread map.
    spread_rank: Option<usize>,
}

impl<'a> MatrixFree<'a> {
    pub fn new(operator: Arc<dyn Operator + 'a>, spread_rank: Option<usize>) -> Self {
        Self { operator, failure: Arc::default(), spread_rank }
    }

    pub fn spread_rank(&self) -> Option<usize> {
        self.spread_rank
    }

    /// The parts of a spread map must draw different random numbers, since they make up one vector.
    fn seed(&self) -> u64 {
        self.spread_rank.unwrap_or(0) as u64
    }

    /// Goes on with another operator. A failure of the first is remembered.
    pub fn set_operator(&mut self, operator: Arc<dyn Operator + 'a>) {
        self.operator = operator;
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Takes a product, unless one has failed before. On any failure, `out` is all NaN.
    fn multiply(&self, product: Product, vector: &[f64], out: &mut [f64]) {
        if self.failure().is_some() && self.spread_rank.is_some() {
            // The other ranks wait for this one's share.
            product(&*self.operator, vector, out).ok();
        } else if self.failure().is_none() {
            let Err(cause) = self.checked_product(product, vector, out) else { return };
            let message = format!("a product with the operator failed: {cause}");
            // If another thread has failed meanwhile, its error is the one that is kept.
            self.failure.set(Error::Operator { message, source: Some(Arc::from(cause)) }).ok();
        }
        out.fill(f64::NAN);
    }

    /// Takes a product. A result that is not finite is an error, unless the vector itself was so
    /// large, or not finite, that the operator is not to blame.
    fn checked_product(
        &self,
        product: Product,
        vector: &[f64],
        out: &mut [f64],
    ) -> Result<(), OperatorError> {
        product(&*self.operator, vector, out)?;
        if !norm_max(out).is_finite() && norm_max(vector) < f64::MAX.sqrt() {
            return Err("its result is not finite".into());
        }
        Ok(())
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.multiply(|operator, x, out| operator.apply(x, out), x, out);
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        self.multiply(|operator, y, out| operator.adjoint(y, out), y, out);
    }
}

/// Estimates Σⱼ (M[i, j]·deviations[j])² for each of the `length` rows i of the matrix M that
/// `product` applies. That sum is the mean square of entry i of M·z, if the zⱼ are independent and
/// normal with these standard deviations.
fn estimate_squares(
    seed: u64,
    deviations: &[f64],
    length: usize,
    product: impl Fn(&[f64], &mut [f64]),
) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut image = vec![0.0; length];
    let mut means = vec![0.0; length];
    for _ in 0..PROBES {
        let draw = |deviation: &f64| deviation * rng.sample::<f64, _>(StandardNormal);
        let probe: Vec<_> = deviations.iter().map(draw).collect();
        product(&probe, &mut image);
        add_squares((PROBES as f64).sqrt().recip(), &image, &mut means);
    }
    // Sampling error must not make equal norms look unequal. So each estimate moves towards the
    // median of them all, by up to the factor by which it may be in error.
    let middle = median(means.iter().copied()).unwrap_or_default();
    means.iter().map(|mean| middle.max(mean / SAMPLING_ERROR).min(mean * SAMPLING_ERROR)).collect()
}

impl Products for MatrixFree<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let Some(chosen) = chosen else { return self.adjoint(y, out) };
        let (_, columns) = self.operator.shape();
        let mut all_dots = Scratch::new(columns);
        self.adjoint(y, &mut all_dots);
        for (out, &j) in out.iter_mut().zip(chosen) {
            *out = all_dots[j];
        }
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let mut image = Scratch::new(out.len());
        self.combine(chosen, weights, &mut image);
        axpy(1.0, &image, out);
    }

    fn combine(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let Some(chosen) = chosen else { return self.apply(weights, out) };
        let (_, columns) = self.operator.shape();
        let mut x = Scratch::zeros(columns);
        for (&j, weight) in chosen.iter().zip(weights) {
            x[j] += weight;
        }
        self.apply(&x, out);
    }
}

impl Columns for MatrixFree<'_> {
    fn stored(&self) -> usize {
        let (rows, columns) = self.operator.shape();
        COST * (rows + columns)
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let (rows, columns) = self.operator.shape();
        let mut copy = Dense::zeros(rows, chosen.len());
        let mut unit = vec![0.0; columns];
        for (k, &j) in chosen.iter().enumerate() {
            unit[j] = 1.0;
            self.apply(&unit, copy.column_mut(k));
            unit[j] = 0.0;
        }
        Panel::Dense(copy)
    }

    /// These sums are only estimates.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let (rows, columns) = self.operator.shape();
        let deviation = |j: usize| if j.is_multiple_of(stride) { factor(j) } else { 0.0 };
        let deviations = Vec::from_iter((0..columns).map(deviation));
        estimate_squares(self.seed(), &deviations, rows, |x, out| self.apply(x, out))
    }

    /// These sums are only estimates.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let (rows, columns) = self.operator.shape();
        let deviations = factors.map_or_else(|| vec![1.0; rows], <[f64]>::to_vec);
        estimate_squares(self.seed(), &deviations, columns, |y, out| self.adjoint(y, out))
    }
}
