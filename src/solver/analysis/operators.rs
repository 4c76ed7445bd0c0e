//! A and D as the iteration and the proof use them, with what has been measured of both.

use super::preconditioner::{self, MATCHES, Preconditioner};
use crate::linalg::Scratch;
use crate::linalg::sweep::update_with;
use crate::linalg::vector::{axpy, scale};
use crate::problem::analysis::Analysis;
use crate::problem::{Distributed, Layout};

/// The number of power iterations that estimate ‖A‖₂². The iteration raises an estimate that is too low.
const POWER_ITERATIONS: usize = 3;

/// All its functions are collective.
pub struct Operators<'a> {
    a: &'a Distributed<'a>,
    pub analysis: &'a Analysis<'a>,
    pub preconditioner: Box<dyn Preconditioner + 'a>,
    /// A bound on ‖D‖₂².
    pub d_squared_norm: f64,
    /// An estimate of ‖A‖₂² from below. It is 1 if A is zero.
    pub a_squared_norm: f64,
    /// True if AᴴA is a multiple of the identity, as in denoising.
    pub has_orthogonal_columns: bool,
}

impl<'a> Operators<'a> {
    pub fn new(a: &'a Distributed<'a>, analysis: &'a Analysis<'a>) -> Self {
        let (preconditioner, d_squared_norm) = preconditioner::choose(a, analysis);
        let mut operators = Self {
            a,
            analysis,
            preconditioner,
            d_squared_norm,
            a_squared_norm: 1.0,
            has_orthogonal_columns: false,
        };
        operators.measure_a();
        operators
    }

    fn measure_a(&mut self) {
        // A constant is near the leading singular vector of most imaging operators, and the noise has a
        // part along every other.
        let mut v = self.analysis.random_x(4);
        v.iter_mut().for_each(|entry| *entry += 1.0);
        scale(self.analysis.x_norm(&v).recip(), &mut v);
        for iteration in 0..POWER_ITERATIONS {
            let mut next = self.gram_times(&v);
            let length = self.analysis.x_norm(&next);
            if !length.is_normal() {
                return;
            }
            self.a_squared_norm = length;
            scale(length.recip(), &mut next);
            axpy(-1.0, &next, &mut v);
            if iteration == 0 && self.analysis.x_norm(&v) <= MATCHES {
                self.has_orthogonal_columns = true;
                return;
            }
            v.copy_from_slice(&next);
        }
    }

    /// The layout of the working entries of y.
    pub fn rows(&self) -> &Layout<'a> {
        &self.a.split().rows
    }

    pub fn y_norm(&self, y: &[f64]) -> f64 {
        self.rows().dot(y, y).sqrt()
    }

    pub fn a_times(&self, x: &[f64]) -> Vec<f64> {
        self.analysis.a_times(self.a, x)
    }

    pub fn a_adjoint_times(&self, y: &[f64]) -> Vec<f64> {
        self.analysis.a_adjoint_times(self.a, y)
    }

    pub fn has_quick_gram(&self) -> bool {
        self.a.has_quick_gram()
    }

    /// AᴴA·x. It has only about seven digits if A has quick products of this kind.
    pub fn gram_times(&self, x: &[f64]) -> Scratch {
        let mut product = Scratch::new(x.len());
        self.write_gram_times(x, &mut product);
        product
    }

    /// Writes [`Operators::gram_times`] to `out`.
    pub fn write_gram_times(&self, x: &[f64], out: &mut [f64]) {
        if self.has_quick_gram() {
            self.a.quick_gram_times(x, out);
        } else {
            out.copy_from_slice(&self.a_adjoint_times(&self.a_times(x)));
        }
    }

    /// About ‖Ax‖₂²/‖x‖₂².
    pub fn squared_gain(&self, x: &[f64]) -> f64 {
        if !self.has_quick_gram() {
            return (self.y_norm(&self.a_times(x)) / self.analysis.x_norm(x)).powi(2);
        }
        // Singles could not hold an x of just any size.
        let mut unit = Scratch::copy_of(x);
        scale(self.analysis.x_norm(x).recip(), &mut unit);
        self.analysis.x.dot(&unit, &self.gram_times(&unit))
    }

    /// Aᴴy − Dᴴz − g, which is zero at the optimum. g is empty if x has no bounds.
    pub fn imbalance(&self, y: &[f64], z: &[f64], g: &[f64]) -> Scratch {
        self.imbalance_of(&self.a_adjoint_times(y), z, g)
    }

    /// [`Operators::imbalance`] for the y that has these correlations Aᴴy.
    pub fn imbalance_of(&self, correlations: &[f64], z: &[f64], g: &[f64]) -> Scratch {
        let mut imbalance = self.analysis.d_adjoint_times(z);
        update_with(&mut imbalance, correlations, |of_z, of_y| of_y - of_z);
        if !g.is_empty() {
            axpy(-1.0, g, &mut imbalance);
        }
        imbalance
    }
}
