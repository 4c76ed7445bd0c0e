//! Proof: the violation and the dual bound of a pair (x, y), from one product with A and one with
//! Aᵀ. All is in the user's own scale of the rows.

mod conflict;
mod figures;

pub use conflict::{Conflict, ORTHOGONAL};
pub use figures::Figures;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::vector::{squared_norm, worst};
use crate::penalty::DualNorm;
use crate::problem::{Fit, Instance, Pair, Summary};
use figures::relative_gap;

/// A free column's correlation below ε‖a‖₂‖y‖₂ cannot be told from zero in doubles. That excuses at
/// most this much of its scale, since with very uneven rows the bound is far too high.
const MOST_FORGIVEN: f64 = 1e-2;

/// Sums over the whole problem, the same on every rank.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    rows: RowSums,
    columns: ColumnSums,
    fit: Fit,
    free_unit: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct RowSums {
    /// ‖Ax − b‖₂²
    residual_square: f64,
    b_square: f64,
    b_dot_y: f64,
    y_square: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct ColumnSums {
    /// Of Aᵀy.
    dual_norm: DualNorm,
    /// The squared distance of Aᵀy from its bounds.
    excess_square: f64,
    /// Ω(x)
    penalty: f64,
    nonzeros: usize,
    x_square: f64,
}

impl RowSums {
    /// `image` is A·x on these of the rank's rows.
    fn of(instance: Instance, rows: Range<usize>, image: &[f64], y: &[f64]) -> Self {
        let mut sums = Self::default();
        for (i, image) in rows.zip(image) {
            let (b, factor) = (instance.b[i], instance.a.row_factor(i));
            sums.merge(Self {
                residual_square: ((image - b) / factor).powi(2),
                b_square: (b / factor).powi(2),
                b_dot_y: b * y[i],
                y_square: (y[i] * factor).powi(2),
            });
        }
        sums
    }

    fn merge(&mut self, other: Self) {
        self.residual_square += other.residual_square;
        self.b_square += other.b_square;
        self.b_dot_y += other.b_dot_y;
        self.y_square += other.y_square;
    }
}

impl ColumnSums {
    /// `z` is Aᵀy on these of the rank's columns.
    fn of(instance: Instance, columns: Range<usize>, z: &[f64], x: &[f64]) -> Self {
        let (penalty, first) = (instance.penalty, instance.a.region.columns.start + columns.start);
        let x = &x[columns];
        Self {
            dual_norm: penalty.dual_norm(first, z),
            excess_square: penalty.prox(first, 1.0, z, &mut vec![0.0; z.len()]),
            penalty: penalty.value(first, x),
            nonzeros: x.iter().filter(|x| **x != 0.0).count(),
            x_square: squared_norm(x),
        }
    }

    fn merge(&mut self, other: Self) {
        self.dual_norm.merge(other.dual_norm);
        self.excess_square += other.excess_square;
        self.penalty += other.penalty;
        self.nonzeros += other.nonzeros;
        self.x_square += other.x_square;
    }
}

impl Certificate {
    /// Collective.
    pub fn measure(instance: Instance, pair: &Pair) -> Self {
        Self::sum(instance, pair, &|index| instance.a.correlations(index, &pair.y))
    }

    /// Saves the product with Aᵀ, when one has just bounded the dual norm. Collective.
    pub fn with_dual_norm(instance: Instance, pair: &Pair, dual_norm: DualNorm) -> Self {
        let mut certificate = Self::sum(instance, pair, &|_| Vec::new());
        certificate.columns.dual_norm = dual_norm;
        certificate
    }

    fn sum(
        instance: Instance,
        Pair { x, y }: &Pair,
        correlations: &dyn Fn(usize) -> Vec<f64>,
    ) -> Self {
        let rows = Summary {
            term: &|index| instance.a.image(index, x),
            of: &|rows, image| RowSums::of(instance, rows, image, y),
            merge: &RowSums::merge,
        };
        let columns = Summary {
            term: correlations,
            of: &|columns, z| ColumnSums::of(instance, columns, z, x),
            merge: &ColumnSums::merge,
        };
        let (rows, columns) = instance.a.network.broadcast(instance.a.summarise(rows, columns));
        Self { rows, columns, fit: instance.fit, free_unit: instance.penalty.free_unit() }
    }

    /// ‖Aᵀy‖∞, weighted. Dividing y by it, if it exceeds 1, makes y dual feasible.
    pub fn dual_norm(&self) -> f64 {
        self.columns.dual_norm.penalised
    }

    pub fn b_norm(&self) -> f64 {
        self.rows.b_square.sqrt()
    }

    pub fn y_norm(&self) -> f64 {
        self.rows.y_square.sqrt()
    }

    fn dual_objective(&self) -> f64 {
        self.fit.dual_objective(self.rows.b_dot_y, self.y_norm())
    }

    /// The factor that makes the most of y: it makes y feasible, or replaces it by the feasible 0.
    pub fn dual_scale(&self) -> f64 {
        let useless = self.columns.penalty == 0.0 || self.dual_objective() < 0.0;
        if useless { 0.0 } else { worst(self.dual_norm(), 1.0).recip() }
    }

    /// No feasible x has a smaller objective.
    pub fn lower_bound(&self) -> f64 {
        self.dual_objective() * self.dual_scale()
    }

    /// What y would prove if it were scaled up to its bounds: enormous if the problem is
    /// infeasible.
    pub fn farthest_bound(&self) -> f64 {
        self.dual_objective() / self.dual_norm()
    }

    pub fn figures(&self) -> Figures {
        let ColumnSums { penalty, nonzeros, dual_norm, .. } = self.columns;
        let (residual, b_norm) = (self.rows.residual_square.sqrt(), self.b_norm());
        let figures =
            Figures::new(penalty, self.lower_bound(), residual, b_norm, self.fit, nonzeros);
        // No scaling of y removes a free column's correlation, so the bound is only as good as
        // that is small.
        let unmeasurable = (f64::EPSILON * self.y_norm() / self.free_unit).min(MOST_FORGIVEN);
        Figures {
            gap: worst(figures.gap, (dual_norm.free - unmeasurable) * self.dual_scale()),
            ..figures
        }
    }

    /// [`Figures::distance`] when (δ/2)‖x‖₂² is added to the objective, which unbinds the dual.
    pub fn regularized_distance(&self, delta: f64) -> f64 {
        let primal = self.columns.penalty + 0.5 * delta * self.columns.x_square;
        let dual = self.dual_objective() - 0.5 * self.columns.excess_square / delta;
        worst(self.figures().violation, relative_gap(primal, dual))
    }
}

#[cfg(test)]
mod tests;
