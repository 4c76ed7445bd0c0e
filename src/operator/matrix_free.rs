//! The columns of an operator that offers only products.
//!
//! A solver need not look for errors: after a failure every product is NaN, which proves nothing,
//! and the ranks learn of it when they next look at the clock.

use std::sync::{Arc, OnceLock};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Columns, Dense, Operator, OperatorError, Panel, Products};
use crate::error::Error;
use crate::linalg::Scratch;
use crate::linalg::vector::{add_squares, axpy, median, norm_max};

/// Norms are estimated from products with this many random vectors, which is within a factor of
/// two for all but one row or column in a thousand.
const PROBES: usize = 16;
/// The factor by which chance alone puts few of the squared norms off.
const CHANCE: f64 = 2.0;
/// A product is taken to cost as much as reading this many entries for each row and column.
const COST: usize = 32;

type Product = fn(&dyn Operator, &[f64], &mut [f64]) -> Result<(), OperatorError>;

pub struct MatrixFree<'a> {
    operator: Arc<dyn Operator + 'a>,
    failure: OnceLock<Error>,
}

impl<'a> MatrixFree<'a> {
    pub fn new(operator: Arc<dyn Operator + 'a>) -> Self {
        Self { operator, failure: OnceLock::new() }
    }

    /// Goes on with another operator. A failure of the first is remembered.
    pub fn set_operator(&mut self, operator: Arc<dyn Operator + 'a>) {
        self.operator = operator;
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    fn multiply(&self, product: Product, vector: &[f64], out: &mut [f64]) {
        if self.failure().is_none() {
            let result = product(&*self.operator, vector, out).and_then(|()| {
                let is_spoilt = !norm_max(out).is_finite() && norm_max(vector) < f64::MAX.sqrt();
                if is_spoilt { Err("its result is not finite".into()) } else { Ok(()) }
            });
            let Err(cause) = result else { return };
            let message = format!("a product with the operator failed: {cause}");
            self.failure.set(Error::Operator { message, source: Some(Arc::from(cause)) }).ok();
        }
        out.fill(f64::NAN);
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.multiply(|operator, x, out| operator.apply(x, out), x, out);
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        self.multiply(|operator, y, out| operator.adjoint(y, out), y, out);
    }
}

/// The mean squares of the entries of `product` with random vectors, whose entries have these
/// deviations.
fn mean_squares(
    deviations: &[f64],
    length: usize,
    product: impl Fn(&[f64], &mut [f64]),
) -> Vec<f64> {
    let (mut rng, mut image, mut sums) =
        (ChaCha8Rng::seed_from_u64(0), vec![0.0; length], vec![0.0; length]);
    for _ in 0..PROBES {
        let probe = deviations.iter().map(|size| size * rng.sample::<f64, _>(StandardNormal));
        product(&probe.collect::<Vec<_>>(), &mut image);
        add_squares((PROBES as f64).sqrt().recip(), &image, &mut sums);
    }
    // Chance must not make equal norms unequal, so each estimate moves towards their median by as
    // much as chance could have put it away.
    let middle = median(sums.iter().copied()).unwrap_or_default();
    sums.iter().map(|sum| middle.max(sum / CHANCE).min(sum * CHANCE)).collect()
}

impl Products for MatrixFree<'_> {
    fn dots(&self, chosen: Option<&[usize]>, y: &[f64], out: &mut [f64]) {
        let Some(chosen) = chosen else { return self.adjoint(y, out) };
        let mut all = Scratch::new(self.operator.shape().1);
        self.adjoint(y, &mut all);
        out.iter_mut().zip(chosen).for_each(|(out, &j)| *out = all[j]);
    }

    fn add(&self, chosen: Option<&[usize]>, weights: &[f64], out: &mut [f64]) {
        let mut image = Scratch::new(out.len());
        match chosen {
            None => self.apply(weights, &mut image),
            Some(chosen) => {
                let mut x = Scratch::zeros(self.operator.shape().1);
                chosen.iter().zip(weights).for_each(|(&j, weight)| x[j] += weight);
                self.apply(&x, &mut image);
            }
        }
        axpy(1.0, &image, out);
    }
}

impl Columns for MatrixFree<'_> {
    fn stored(&self) -> usize {
        let (rows, columns) = self.operator.shape();
        COST * (rows + columns)
    }

    fn copy(&self, chosen: &[usize]) -> Panel<'static> {
        let (rows, columns) = self.operator.shape();
        let (mut copy, mut unit) = (Dense::zeros(rows, chosen.len()), vec![0.0; columns]);
        for (k, &j) in chosen.iter().enumerate() {
            unit[j] = 1.0;
            self.apply(&unit, copy.column_mut(k));
            unit[j] = 0.0;
        }
        Panel::Dense(copy)
    }

    /// An estimate.
    fn row_squares(&self, stride: usize, factor: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let (rows, columns) = self.operator.shape();
        let deviation = |j: usize| if j.is_multiple_of(stride) { factor(j) } else { 0.0 };
        mean_squares(&Vec::from_iter((0..columns).map(deviation)), rows, |x, out| {
            self.apply(x, out)
        })
    }

    /// An estimate.
    fn column_squares(&self, factors: Option<&[f64]>) -> Vec<f64> {
        let (rows, columns) = self.operator.shape();
        let deviations = factors.map_or_else(|| vec![1.0; rows], <[f64]>::to_vec);
        mean_squares(&deviations, columns, |y, out| self.adjoint(y, out))
    }
}
