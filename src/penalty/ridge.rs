//! A norm with a *ridge*: Ω(x) + ½Σ μⱼxⱼ², which makes the Lasso an elastic net.
//!
//! The fit multiplies the whole penalty by λ, so the user's (η/2)‖x‖₂² has the *coefficients* μⱼ = η/λ.
//! Along a path they therefore stay the same. The intercept has no ridge, and is then the only free column.
//!
//! Let g be what is left of the correlations once their projection onto the norm's dual set is
//! subtracted. The conjugate is ½Σ gⱼ²/μⱼ. It is finite everywhere, so y need never be shortened.

use std::ops::Range;
use std::sync::Arc;

use super::{Curvature, DualNorm, Grouping, Penalty, Screening, Weights};
use crate::linalg::sweep::sum;
use crate::linalg::vector::{scale, squared_norm};
use crate::linalg::{Scratch, vectorised};

pub struct Ridge {
    norm: Box<dyn Penalty>,
    /// The μⱼ, which are positive, and equal within a group. The intercept's columns follow those
    /// that have one.
    coefficients: Arc<[f64]>,
}

impl Ridge {
    /// Adds a ridge with this coefficient to the first `columns` columns of a norm.
    pub fn new(norm: Box<dyn Penalty>, coefficient: f64, columns: usize) -> Self {
        Self { norm, coefficients: vec![coefficient; columns].into() }
    }

    /// The penalty without the ridge.
    pub fn norm(&self) -> &dyn Penalty {
        &*self.norm
    }

    /// The μⱼ of a column, which is zero for the intercept.
    pub fn coefficient(&self, column: usize) -> f64 {
        self.coefficients.get(column).copied().unwrap_or(0.0)
    }

    /// The coefficients of those of these columns that have a ridge.
    fn coefficients_of(&self, columns: Range<usize>) -> &[f64] {
        let end = self.coefficients.len();
        &self.coefficients[columns.start.min(end)..columns.end.min(end)]
    }

    /// The coefficients for the leading entries of a vector, which begins at the column `first`.
    fn coefficients_for(&self, first: usize, vector: &[f64]) -> &[f64] {
        self.coefficients_of(first..first + vector.len())
    }

    /// The ridge's own term, ½Σ μⱼxⱼ².
    pub fn term(&self, first: usize, x: &[f64]) -> f64 {
        let coefficients = self.coefficients_for(first, x);
        vectorised(
            #[inline(always)]
            || 0.5 * sum(&x[..coefficients.len()], coefficients, |x, mu| mu * x * x),
        )
    }

    /// The conjugate of the whole penalty at `factor`·z.
    pub fn conjugate_at_multiple(&self, first: usize, factor: f64, z: &[f64]) -> f64 {
        let coefficients = self.coefficients_for(first, z);
        if coefficients.is_empty() {
            return 0.0;
        }
        let mut g = Scratch::copy_of(&z[..coefficients.len()]);
        scale(factor, &mut g);
        self.norm.subtract_dual_projection(first, 1.0, &mut g);
        vectorised(
            #[inline(always)]
            || 0.5 * sum(&g, coefficients, |g, mu| g * g / mu),
        )
    }

    /// `out += t·μ·v`, entry by entry.
    fn add_product(&self, first: usize, t: f64, v: &[f64], out: &mut [f64]) {
        for ((out, v), mu) in out.iter_mut().zip(v).zip(self.coefficients_for(first, v)) {
            *out += t * mu * v;
        }
    }

    /// Divides each entry of v by 1 + t·μⱼ.
    fn shrink(&self, first: usize, t: f64, v: &mut [f64]) {
        let coefficients = self.coefficients_for(first, v);
        for (v, mu) in v.iter_mut().zip(coefficients) {
            *v /= 1.0 + t * mu;
        }
    }

    fn curvature_of_norm(&self) -> &dyn Curvature {
        self.norm.curvature().expect("a ridge has curvature only if its norm has")
    }
}

impl Penalty for Ridge {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        self.norm.value(first, x) + self.term(first, x)
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        self.norm.prox(first, step, u);
        self.shrink(first, step, u);
        squared_norm(u)
    }

    fn conjugate(&self, first: usize, z: &[f64]) -> f64 {
        self.conjugate_at_multiple(first, 1.0, z)
    }

    /// Only the intercept's correlations have a bound.
    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let (with_ridge, of_intercept) = z.split_at(self.coefficients_for(first, z).len());
        let mut dual_norm = match of_intercept {
            [] => DualNorm::default(),
            _ => self.norm.dual_norm(first + with_ridge.len(), of_intercept),
        };
        if squared_norm(with_ridge).is_nan() {
            dual_norm.penalised = f64::NAN;
        }
        dual_norm
    }

    fn subtract_dual_projection(&self, first: usize, radius: f64, z: &mut [f64]) -> f64 {
        let (with_ridge, of_intercept) = z.split_at_mut(self.coefficients_for(first, z).len());
        with_ridge.fill(0.0);
        match of_intercept {
            [] => 0.0,
            _ => self.norm.subtract_dual_projection(first + with_ridge.len(), radius, of_intercept),
        }
    }

    fn grouping(&self) -> &Grouping {
        self.norm.grouping()
    }

    fn weights(&self) -> &Weights {
        self.norm.weights()
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        let norm = self.norm.with_weights(weights);
        Box::new(Self { norm, coefficients: self.coefficients.clone() })
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        let scaled =
            |(&j, factor): (&usize, &f64)| Some(self.coefficients.get(j)? * factor * factor);
        let coefficients = columns.iter().zip(factors).map_while(scaled).collect();
        Box::new(Self { norm: self.norm.select(columns, factors), coefficients })
    }

    fn is_l1(&self) -> bool {
        self.norm.is_l1()
    }

    fn ridge(&self) -> Option<&Ridge> {
        Some(self)
    }

    /// The ridge has no slope at zero, so it holds no other groups there than the norm does.
    fn screening(&self) -> Option<&dyn Screening> {
        self.norm.screening()
    }

    fn curvature(&self) -> Option<&dyn Curvature> {
        self.norm.curvature().map(|_| self as _)
    }
}

/// The smooth pieces are those of the norm, and the ridge adds the diagonal matrix of the μⱼ to its
/// Hessian.
impl Curvature for Ridge {
    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64 {
        let mut shifted_z = Scratch::copy_of(z);
        self.add_product(first, -lambda, x, &mut shifted_z);
        self.curvature_of_norm().slope(first, lambda, x, &shifted_z, slope)
    }

    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]) {
        self.curvature_of_norm().confine(first, lambda, x, slope, step);
    }

    fn rise_above_tangent(&self, first: usize, x: &[f64], step: &[f64]) -> f64 {
        self.curvature_of_norm().rise_above_tangent(first, x, step) + self.term(first, step)
    }

    fn add_hessian_product(&self, first: usize, t: f64, x: &[f64], v: &[f64], out: &mut [f64]) {
        self.curvature_of_norm().add_hessian_product(first, t, x, v, out);
        self.add_product(first, t, v, out);
    }

    /// Let c = 1 + t·μ, and let H be the norm's Hessian. The matrix to invert is c·(I + t·H/c), and H/c
    /// is the norm's Hessian at c·x.
    fn damp(&self, first: usize, t: f64, x: &[f64], slope: &[f64], v: &mut [f64]) {
        let mut stretched_x = Scratch::copy_of(x);
        self.add_product(first, t, x, &mut stretched_x);
        self.curvature_of_norm().damp(first, t, &stretched_x, slope, v);
        self.shrink(first, t, v);
    }
}
