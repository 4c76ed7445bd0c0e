//! The problem for one right-hand side, as the solvers see it.

use std::ops::Range;

use super::analysis::Analysis;
use super::centring::Centring;
use super::inexactness::Inexactness;
use super::{Distributed, Embedding, Fit, Pair, Scales};
use crate::linalg::vector::{axpy, relative_error, squared_distance, squared_norm};
use crate::penalty::Penalty;

#[derive(Clone, Copy)]
pub struct Instance<'a> {
    pub a: &'a Distributed<'a>,
    pub b: &'a [f64],
    pub penalty: &'a dyn Penalty,
    pub fit: Fit,
    pub embedding: &'a Embedding,
    /// If the problem is in the analysis form, this takes the place of `penalty`.
    pub analysis: Option<&'a Analysis<'a>>,
    /// How A, b and x differ from those that the user gave, if they do.
    pub centring: Option<&'a Centring>,
    /// The errors of the products, if A is an operator whose products are less exact than doubles.
    pub inexactness: Option<&'a Inexactness>,
    /// The known answer, as the user gave it.
    pub reference: Option<&'a [f64]>,
    /// Where the user wants the solve to begin.
    pub start: Option<&'a Pair>,
    /// The sizes of A and b, if the method has asked for them to be measured.
    pub scales: Option<Scales>,
    /// Which right-hand side this is.
    pub index: usize,
}

impl Instance<'_> {
    /// The same problem in the split view of A. It has no start and no reference, and only the
    /// [`Instance::yardstick`] of its centring may be used.
    pub fn split(self) -> Self {
        let a = self.a.split();
        Self { a, b: a.rows.held_part(self.b), start: None, reference: None, ..self }
    }

    /// The rank's rows of b − A·x. Collective.
    pub fn residual(&self, x: &[f64]) -> Vec<f64> {
        self.a.times(x).iter().zip(self.b).map(|(image, b)| b - image).collect()
    }

    /// The x of the user's problem, for an x of this one. Collective.
    pub fn to_given(self, x: &[f64]) -> Vec<f64> {
        self.centring.map_or_else(|| x.to_vec(), |centring| centring.to_given(self.a, x))
    }

    /// The x of this problem, for an x of the user's. Collective.
    pub fn to_centred(self, x: &[f64]) -> Vec<f64> {
        self.centring.map_or_else(|| x.to_vec(), |centring| centring.to_centred(self.a, x))
    }

    /// The norm that the violation is relative to. It is `b_norm`, which is ‖b‖₂, unless the
    /// problem is centred. Then it is the norm of what the free columns leave of b.
    pub fn yardstick(&self, b_norm: f64) -> f64 {
        self.centring.map_or(b_norm, |centring| centring.unexplained_norm)
    }

    /// ‖x − x_ref‖₂/‖x_ref‖₂ for an x of this problem, if the answer is known. Collective, and not
    /// counted as traffic.
    pub fn error(&self, x: &[f64]) -> Option<f64> {
        self.reference?;
        self.error_of_given(&self.a.network.unmetered(|| self.to_given(x)))
    }

    /// [`Instance::error`] for an x of the user's problem.
    pub fn error_of_given(&self, x: &[f64]) -> Option<f64> {
        let reference = self.reference?;
        let own = self.embedding.own_columns().end.saturating_sub(self.a.region.columns.start);
        let squares = |columns: Range<usize>| {
            let columns = columns.start.min(own)..columns.end.min(own);
            let reference = &reference[columns.clone()];
            [squared_distance(&x[columns], reference), squared_norm(reference)]
        };
        let sum = || self.a.columns.reduce(squares, |sums, terms| axpy(1.0, &terms, sums));
        let [distance, size] = self.a.network.unmetered(sum);
        Some(relative_error(distance, size))
    }

    /// A bound on ‖y‖₂ at the optimum. Only the Lasso has a finite one, since there y is the residual
    /// over λ. Collective.
    pub fn longest_y(&self) -> f64 {
        let b_norm = || self.a.rows.dot(self.b, self.b).sqrt();
        let length = self.fit.lambda().map(|lambda| lambda.recip() * b_norm());
        length.filter(|length| length.is_normal()).unwrap_or(f64::INFINITY)
    }

    /// If some columns have bounds too tight to be checked in doubles, this returns the penalty
    /// with those columns made free. Collective.
    pub fn without_negligible_weights(&self) -> Option<Box<dyn Penalty>> {
        let squared_norms = self.a.squared_column_norms();
        let mut group_means = squared_norms.clone();
        self.penalty.pool(0, &mut group_means);
        let weights = self.penalty.weights().without_negligible(&group_means)?;
        Some(self.penalty.with_weights(weights.for_columns(&squared_norms, self.longest_y())))
    }
}
