//! What the factor tells about x and y: least squares on the active columns, and the norms that
//! guide the choice of t.
//!
//! y is the sum of two parts. Its *parallel part* lies in the span of the active columns, and gives
//! them their correlations. It stays the same as t grows, until the active columns change. Its
//! *orthogonal part* is t times the least-squares residual of b on those columns.

use super::Restricted;
use crate::linalg::real::Real;

/// A difference of two squared norms is rounding error if it is below this share of them.
const CANCELLATION: f64 = 1e-12;
/// The first solve with the factor is biased by the ridge, and a second one removes that bias.
const LEAST_SQUARES_SOLVES: usize = 2;

/// Which x on the active columns is wanted.
#[derive(Clone, Copy)]
pub enum Estimator {
    /// ξ/t, which is the Lasso's answer for λ = 1/t.
    Lasso,
    /// The least-squares fit of b that is nearest to ξ/t.
    LeastSquares,
}

impl<T: Real> Restricted<T> {
    /// Returns x, by slot. It drops small entries, which together add about `negligible` or less to
    /// the norm of A·x.
    pub fn solution(&self, t: f64, estimator: Estimator, negligible: f64) -> Vec<f64> {
        // The correction to ξ takes the active columns' correlations to their targets for the
        // Lasso, and to zero for least squares.
        let wanted = |slot: usize| match estimator {
            Estimator::Lasso => self.target(slot),
            Estimator::LeastSquares => T::NAUGHT,
        };
        let excess: Vec<_> =
            (0..self.slot_count()).map(|slot| self.z[slot] - wanted(slot)).collect();
        let correction = self.least_squares(&excess);

        let negligible_each = negligible / (self.active_count().max(1) as f64).sqrt();
        let entry = |slot: usize| {
            let x = (self.xi[slot] + correction[slot]).to_f64() / t;
            let contribution = self.bounds[slot].magnitude(x) * self.column_norm(slot);
            if contribution <= negligible_each { 0.0 } else { x }
        };
        (0..self.slot_count()).map(entry).collect()
    }

    /// The coefficients of the active columns that best fit a vector v, given `products` = A_Wᵀv.
    /// Both are indexed by slot.
    pub fn least_squares(&self, products: &[T]) -> Vec<T> {
        let active = self.active_slots();
        let mut coefficients = vec![T::NAUGHT; products.len()];
        for _ in 0..LEAST_SQUARES_SOLVES {
            let unexplained =
                |&slot: &usize| products[slot] - T::dot(&self.gram[slot], &coefficients);
            let mut step: Vec<_> = active.iter().map(unexplained).collect();
            self.factor.count(active.len() * coefficients.len());
            self.factor.solve(&mut step);
            for (&slot, step) in active.iter().zip(step) {
                coefficients[slot] += step;
            }
        }
        coefficients
    }

    /// vᵀG⁻¹v on the active columns, corrected for the ridge to first order. `v` gives the entry
    /// for a slot.
    fn inverse_quadratic_form(&self, v: impl Fn(usize) -> T) -> T {
        let active = self.active_slots();
        let mut solution: Vec<_> = active.iter().map(|&slot| v(slot)).collect();
        self.factor.solve(&mut solution);
        let mut sum = T::NAUGHT;
        for (&slot, entry) in active.iter().zip(solution) {
            sum += entry * (v(slot) + self.ridge(slot) * entry);
        }
        sum
    }

    /// The norm of the parallel part of y.
    pub fn parallel_norm(&self) -> f64 {
        self.inverse_quadratic_form(|slot| self.target(slot)).to_f64().max(0.0).sqrt()
    }

    /// The norm of the orthogonal part of y, or zero if that is lost in the rounding of the
    /// measured y.
    pub fn orthogonal_norm(&self) -> f64 {
        // Multiples of active columns do not change the orthogonal part. So y can be replaced by u,
        // the measured y times its growth, updated only for the columns that are now inactive.
        // `products` is A_Wᵀu, and `square` is ‖u‖².
        let growth = self.update.growth;
        let mut products = self.measured_z.to_vec();
        T::scale(growth.into(), &mut products);
        let mut square = T::from((growth * self.measured_y_norm).powi(2));
        for slot in self.inactive_slots() {
            let change = self.update.change[slot];
            if change != T::NAUGHT {
                let column = &self.gram[slot];
                square += change * (change * column[slot] - products[slot] - products[slot]);
                T::axpy(-change, column, &mut products);
            }
        }
        let square_in_span = self.inverse_quadratic_form(|slot| products[slot]);
        let rest = (square - square_in_span).to_f64();
        if rest > CANCELLATION * square.to_f64() { rest.sqrt() } else { 0.0 }
    }

    /// The least ‖y‖₂ with which each active column, taken alone, could reach its bound.
    pub fn least_y_norm(&self) -> f64 {
        let needed = |&slot: &usize| self.bounds[slot].scale / self.column_norm(slot);
        self.active_slots().iter().map(needed).fold(0.0, f64::max)
    }

    /// The norm of an orthogonal part that would typically put an unrelated column on its bound by
    /// chance. Random vectors in d dimensions have a cosine of about 1/√d.
    pub fn chance_norm(&self) -> f64 {
        let dimensions = self.rows.saturating_sub(self.active_count()).max(1);
        self.least_y_norm() * (dimensions as f64).sqrt()
    }

    /// bᵀy for a y that has just been measured. It follows from t·b = y + A_W·ξ.
    pub fn b_dot_y(&self, t: f64) -> f64 {
        (self.measured_y_norm.powi(2) + T::dot(&self.z, &self.xi).to_f64()) / t
    }

    /// The weighted ℓ1 norm of ξ.
    pub fn penalty_of_multipliers(&self) -> f64 {
        let xi: Vec<_> = self.xi.iter().map(|entry| entry.to_f64()).collect();
        self.penalty_of(&xi)
    }

    /// The weighted ℓ1 norm of an x that is given by slot.
    pub fn penalty_of(&self, x: &[f64]) -> f64 {
        let mut sum = 0.0;
        for (entry, bound) in x.iter().zip(&self.bounds) {
            sum += bound.weight * entry.abs();
        }
        sum
    }
}
