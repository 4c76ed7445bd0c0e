//! What the factor tells about x and y: least squares on the active columns, and the norms that
//! guide the choice of t.
//!
//! y is the sum of two parts. Its *parallel part* lies in the span of the active columns, and gives
//! them their correlations. It stays the same as t grows, until the active columns change. Its
//! *orthogonal part* is t times the least-squares residual of b on those columns.

use std::cell::OnceCell;

use super::Restricted;
use crate::linalg::real::Real;

/// A difference of two squared norms is rounding error if it is below this share of them.
const CANCELLATION: f64 = 1e-12;

/// Which x on the active columns is wanted.
#[derive(Clone, Copy)]
pub enum Estimator {
    /// ξ/t, which is the Lasso's answer for λ = 1/t.
    Lasso,
    /// The least-squares fit of b that is nearest to ξ/t.
    LeastSquares,
}

/// How accurate a least-squares fit must be.
#[derive(Clone, Copy, PartialEq)]
pub enum Accuracy {
    /// One solve with the factor is made, which the jitter biases. That is enough to report progress.
    Rough,
    /// A second solve removes that bias.
    Refined,
}

/// The norms of the two parts of y. Each costs a solve, so it is kept until y or the active columns
/// change.
#[derive(Default)]
pub struct PartsOfY {
    parallel_norm: OnceCell<f64>,
    orthogonal_norm: OnceCell<f64>,
}

impl PartsOfY {
    pub fn forget(&mut self) {
        *self = Self::default();
    }
}

impl<T: Real> Restricted<T> {
    /// Returns x, by slot. It drops small entries, which together add about `negligible` or less to
    /// the norm of A·x.
    pub fn solution(
        &self,
        t: f64,
        estimator: Estimator,
        accuracy: Accuracy,
        negligible: f64,
    ) -> Vec<f64> {
        // The correction to ξ takes the active columns' correlations to their targets for the
        // Lasso, and to zero for least squares.
        let wanted = |slot: usize| match estimator {
            Estimator::Lasso => self.target(slot),
            Estimator::LeastSquares => T::NAUGHT,
        };
        let excess: Vec<_> =
            (0..self.slot_count()).map(|slot| self.z[slot] - wanted(slot)).collect();
        let correction = self.least_squares(&excess, accuracy);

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
    pub fn least_squares(&self, products: &[T], accuracy: Accuracy) -> Vec<T> {
        let mut coefficients = vec![T::NAUGHT; products.len()];
        self.add_solution(products, &mut coefficients);
        if accuracy == Accuracy::Refined {
            let mut unexplained = products.to_vec();
            self.subtract_gram_product(&coefficients, &mut unexplained);
            self.add_solution(&unexplained, &mut coefficients);
        }
        coefficients
    }

    /// `out += G⁻¹v` on the active columns, by the factor. Both vectors are indexed by slot.
    fn add_solution(&self, v: &[T], out: &mut [T]) {
        let active = self.active_slots();
        let mut solution: Vec<_> = active.iter().map(|&slot| v[slot]).collect();
        self.factor.solve(&mut solution);
        for (&slot, entry) in active.iter().zip(solution) {
            out[slot] += entry;
        }
    }

    /// vᵀG⁻¹v on the active columns, corrected for the jitter to first order. `v` gives the entry
    /// for a slot.
    fn inverse_quadratic_form(&self, v: impl Fn(usize) -> T) -> T {
        let active = self.active_slots();
        let mut solution: Vec<_> = active.iter().map(|&slot| v(slot)).collect();
        self.factor.solve(&mut solution);
        let mut sum = T::NAUGHT;
        for (&slot, entry) in active.iter().zip(solution) {
            sum += entry * (v(slot) + self.jitter(slot) * entry);
        }
        sum
    }

    /// The norm of the parallel part of y.
    pub fn parallel_norm(&self) -> f64 {
        let square = || self.inverse_quadratic_form(|slot| self.target(slot)).to_f64();
        *self.parts_of_y.parallel_norm.get_or_init(|| square().max(0.0).sqrt())
    }

    /// The norm of the orthogonal part of y, or zero if that is lost in the rounding of the
    /// measured y.
    pub fn orthogonal_norm(&self) -> f64 {
        *self.parts_of_y.orthogonal_norm.get_or_init(|| self.find_orthogonal_norm())
    }

    fn find_orthogonal_norm(&self) -> f64 {
        // Multiples of active columns do not change the orthogonal part. So y can be replaced by
        // u = growth·(measured y) − A_W·change, where `change` is zero on the active columns.
        // `products` is A_Wᵀu, and `square` is ‖u‖². Both start without the second term of u.
        let growth = self.update.growth;
        let mut products = self.measured_z.to_vec();
        T::scale(growth.into(), &mut products);
        let mut square = T::from((growth * self.measured_y_norm).powi(2));
        let mut change = self.update.change.to_vec();
        self.active_slots().iter().for_each(|&slot| change[slot] = T::NAUGHT);
        // Subtracting A_W·change from u lowers ‖u‖² by changeᵀ(old products + new products).
        square -= T::dot(&change, &products);
        self.subtract_gram_product(&change, &mut products);
        square -= T::dot(&change, &products);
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
        let dimensions = self.rank_left().max(1);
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
