//! Testing the root's answer on the data, which can prove it optimal or the problem infeasible.
//!
//! A *conflict* is a part of b that no combination of columns explains. It shows as a least-squares
//! residual that is orthogonal to every column. All functions here are collective.

use super::ActiveSet;
use crate::certificate::{Certificate, Conflict};
use crate::linalg::real::Reals;
use crate::linalg::vector::axpy;
use crate::penalty::DualNorm;
use crate::problem::{Pair, Precision};
use crate::solver::active_set::restricted::Accuracy;
use crate::solver::active_set::{Pass, is_extended};
use crate::solver::history::{Candidate, Verdict};
use crate::solver::settings::Algorithm;

/// The number of steps of iterative refinement that go into a least-squares residual.
const RESIDUAL_REFINEMENTS: usize = 2;
/// Rounding x to doubles may move its residual from the least one by this share of ‖b‖₂.
const MAX_ROUNDING_OF_FIT: f64 = 1e-7;

impl<T: Precision> ActiveSet<'_, T> {
    /// Tests the present y with an x that is given by slot. Returns a verdict if that ends the
    /// solve. `dual_norm` is that of Aᵀy, and may leave out columns that are within their bounds.
    /// `pass` is the one that gave it.
    pub(super) fn test(
        &self,
        x: &[f64],
        dual_norm: DualNorm,
        pass: Pass,
        offer: &mut dyn FnMut(Candidate),
    ) -> Option<Verdict> {
        let pair = self.pair_with(x);
        // Before the first round ends, y is zero and the pass is that of b.
        let certificate = if self.instance.penalty.ridge().is_some() && self.y.is_some() {
            Certificate::with_correlations(self.instance, &pair, pass.term)
        } else {
            Certificate::with_dual_norm(self.instance, &pair, dual_norm)
        };
        let tested = self.candidate(pair.clone(), certificate);
        let figures = tested.certificate.figures();
        log::debug!("active set: tested {figures:?}");
        if tested.is_within(self.tol) {
            return Some(Verdict::Optimal(tested));
        }
        offer(tested);

        // Only a bound on the residual can conflict with the data.
        self.instance.fit.sigma()?;
        let residual = self.least_squares_residual(x)?;
        let conflict = Conflict::shown_by(self.instance, &residual, self.tol)?;
        if conflict == Conflict::Decisive || figures.violation > self.tol {
            let proof = Pair { y: residual, ..pair };
            return Some(Verdict::Infeasible(self.measure(proof)));
        }
        self.test_without_conflict(pair, &residual)
    }

    /// Tests a pair again after projecting a conflict out of y. A conflict that is within the
    /// tolerance does not make the problem infeasible, but it inflates bᵀy.
    fn test_without_conflict(&self, mut pair: Pair, conflict: &[f64]) -> Option<Verdict> {
        let a = self.instance.a;
        let component = a.rows.dot(conflict, &pair.y) / a.rows.dot(conflict, conflict);
        axpy(-component, conflict, &mut pair.y);
        let tested = self.measure(pair);
        tested.is_within(self.tol).then_some(Verdict::Optimal(tested))
    }

    /// Measures a pair on the data.
    pub(super) fn measure(&self, pair: Pair) -> Candidate {
        let certificate = Certificate::measure(self.instance, &pair);
        self.candidate(pair, certificate)
    }

    fn candidate(&self, pair: Pair, certificate: Certificate) -> Candidate {
        // The method holds correlations inside their bounds by their rounding error already.
        let certificate = certificate.with_rounding_margin(0.0, self.tol);
        Candidate { pair, certificate, by: Algorithm::WorkingSet }
    }

    /// The residual of x, less whatever the active columns can still explain.
    ///
    /// In extended precision, x may be so large that rounding it to doubles has spoilt its fit. The
    /// fault is then the precision's and not the data's, and the result is `None`.
    fn least_squares_residual(&self, x: &[f64]) -> Option<Vec<f64>> {
        let Self { instance, working_set, .. } = self;
        let x: Vec<_> = (0..working_set.members().len()).map(|slot| T::from(x[slot])).collect();
        let mut residual_of_x = instance.b.to_vec();
        self.subtract_image(&x, &mut residual_of_x);

        let mut residual = residual_of_x.clone();
        for _ in 0..RESIDUAL_REFINEMENTS {
            let products = working_set.correlate(&residual);
            let correction = (self.root.as_ref().zip(products)).map(|(root, products)| {
                Reals(root.restricted.least_squares(&products, Accuracy::Refined))
            });
            let correction = instance.a.network.broadcast(correction);
            self.subtract_image(&correction, &mut residual);
        }

        let mut explained = residual_of_x;
        axpy(-1.0, &residual, &mut explained);
        let explained_square = instance.a.rows.dot(&explained, &explained);
        let b_square = instance.a.rows.dot(instance.b, instance.b);
        let survives_rounding = explained_square <= MAX_ROUNDING_OF_FIT.powi(2) * b_square;
        (survives_rounding || !is_extended::<T>()).then_some(residual)
    }

    /// residual ← residual − A_W·coefficients.
    fn subtract_image(&self, coefficients: &[T], residual: &mut [f64]) {
        for (entry, image) in residual.iter_mut().zip(self.working_set.times(coefficients)) {
            *entry = (T::from(*entry) - image).to_f64();
        }
    }
}
