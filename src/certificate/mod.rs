//! Proof: the violation and the dual bound of a pair (x, y), from one product with A and one with
//! Aᵀ. All is in the user's own scale of the rows.

mod audit;
mod conflict;
mod figures;

pub use conflict::{Conflict, ORTHOGONAL};
pub use figures::Figures;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::vector::{squared_norm, worst};
use crate::penalty::DualNorm;
use crate::problem::{Fit, Instance, Pair, Sizes, Summary};
pub use figures::relative_gap;

/// A free column's correlation below ε‖a‖₂‖y‖₂ cannot be told from zero in doubles. That excuses at
/// most this much of its scale, since with very uneven rows the bound is far too high.
const MOST_FORGIVEN: f64 = 1e-2;

/// Sums over the whole problem, the same on every rank.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    rows: RowSums,
    columns: ColumnSums,
    fit: Fit,
    free_unit: Option<f64>,
    /// What the violation is measured against: ‖b‖₂, less what the free columns explain.
    b_norm: f64,
    /// The norm by which the rounding of large offsets in the data makes Ax − b uncertain.
    data_rounding: f64,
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
    /// The dual norm of Aᵀy.
    dual_norm: DualNorm,
    /// The conjugate of the penalty at Aᵀy, which is zero for a norm.
    conjugate: f64,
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
            conjugate: penalty.conjugate(first, z),
            excess_square: penalty.subtract_dual_projection(first, 1.0, &mut z.to_vec()),
            penalty: penalty.value(first, x),
            nonzeros: instance.embedding.nonzeros(first, x),
            x_square: squared_norm(x),
        }
    }

    fn merge(&mut self, other: Self) {
        self.dual_norm.merge(other.dual_norm);
        self.conjugate += other.conjugate;
        self.excess_square += other.excess_square;
        self.penalty += other.penalty;
        self.nonzeros += other.nonzeros;
        self.x_square += other.x_square;
    }
}

/// [`Certificate::dual_norm`] alone, which takes no product with A. Collective.
pub fn dual_norm(Instance { a, penalty, .. }: Instance, y: &[f64]) -> f64 {
    let columns = Summary {
        term: &|index| a.correlations(index, y),
        of: &|columns, z| penalty.dual_norm(a.region.columns.start + columns.start, z),
        merge: &DualNorm::merge,
    };
    a.network.broadcast(a.summarise(Summary::NONE, columns)).1.penalised
}

impl Certificate {
    /// Collective.
    pub fn measure(instance: Instance, pair: &Pair) -> Self {
        Self::sum(instance, pair, &|index| instance.a.correlations(index, &pair.y))
    }

    /// Saves the product with Aᵀ, when one has just bounded the dual norm and the conjugate of the
    /// penalty is known to be zero. Collective.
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
        Self::of_sums(instance, rows, columns)
    }

    fn of_sums(instance: Instance, rows: RowSums, columns: ColumnSums) -> Self {
        Self {
            rows,
            columns,
            fit: instance.fit,
            free_unit: instance.penalty.weights().free_unit(),
            b_norm: instance.yardstick(rows.b_square.sqrt()),
            data_rounding: 0.0,
        }
    }

    /// Saves both products, given the rank's entries of A·x and Aᵀy. Collective.
    pub fn of_products(instance: Instance, Pair { x, y }: &Pair, image: &[f64], z: &[f64]) -> Self {
        let rows = instance
            .a
            .over_rows(|at| RowSums::of(instance, at.clone(), &image[at], y), RowSums::merge);
        let columns = instance
            .a
            .over_columns(|at| ColumnSums::of(instance, at.clone(), &z[at], x), ColumnSums::merge);
        Self::of_sums(instance, rows, columns)
    }

    /// Takes the dual norm to be larger by this much, so that y is scaled to within its bounds.
    pub fn with_margin(mut self, margin: f64) -> Self {
        self.columns.dual_norm.penalised += margin;
        self
    }

    pub fn for_fit(self, fit: Fit) -> Self {
        Self { fit, ..self }
    }

    /// ‖Aᵀy‖∞, weighted. Dividing y by it, if it exceeds 1, makes y dual feasible.
    pub fn dual_norm(&self) -> f64 {
        self.columns.dual_norm.penalised
    }

    /// The dual norm that y has once it is multiplied by [`Certificate::dual_scale`].
    pub fn scaled_dual_norm(&self) -> DualNorm {
        let DualNorm { penalised, free } = self.columns.dual_norm;
        DualNorm { penalised: penalised * self.dual_scale(), free: free * self.dual_scale() }
    }

    /// The certificate of this x together with the y of another.
    pub fn with_dual_of(mut self, other: &Self) -> Self {
        self.rows.b_dot_y = other.rows.b_dot_y;
        self.rows.y_square = other.rows.y_square;
        self.columns.dual_norm = other.columns.dual_norm;
        self.columns.conjugate = other.columns.conjugate;
        self.columns.excess_square = other.columns.excess_square;
        self
    }

    /// What the violation is measured against: ‖b‖₂, less what the free columns explain.
    pub fn b_norm(&self) -> f64 {
        self.b_norm
    }

    pub fn y_norm(&self) -> f64 {
        self.rows.y_square.sqrt()
    }

    fn sizes(&self) -> Sizes {
        Sizes { penalty: self.columns.penalty, residual: self.rows.residual_square.sqrt() }
    }

    /// The conjugate of the penalty at Aᵀy, which is zero for a norm.
    pub fn conjugate(&self) -> f64 {
        self.columns.conjugate
    }

    /// bᵀy − Ω*(Aᵀy), which takes the place of bᵀy in the lower bound of every fit.
    fn dual_value(&self) -> f64 {
        self.rows.b_dot_y - self.columns.conjugate
    }

    fn dual_objective(&self) -> f64 {
        self.fit.dual_objective(self.dual_value(), self.y_norm())
    }

    /// The factor that makes the most of y: it makes y feasible, or replaces it by the feasible 0.
    pub fn dual_scale(&self) -> f64 {
        let divisor = worst(self.dual_norm(), 1.0);
        let useless = self.fit.is_least(self.fit.objective(self.sizes()), self.b_norm())
            || self.fit.bound(self.dual_value(), self.y_norm(), divisor) == 0.0;
        if useless { 0.0 } else { divisor.recip() }
    }

    /// No feasible x has a smaller objective.
    pub fn lower_bound(&self) -> f64 {
        self.fit.bound(self.dual_value(), self.y_norm(), self.dual_scale().recip())
    }

    /// What y would prove if it were scaled up to its bounds: enormous if the problem is
    /// infeasible.
    pub fn farthest_bound(&self) -> f64 {
        self.fit.sigma().map_or(0.0, |_| self.dual_objective() / self.dual_norm())
    }

    /// The lower bound, less the share of it that the free columns' correlations put in doubt. It is
    /// what one y is compared with another by.
    pub fn trusted_bound(&self) -> f64 {
        let bound = self.lower_bound() * (1.0 - self.free_gap().min(1.0));
        if bound.is_nan() { f64::NEG_INFINITY } else { bound }
    }

    pub fn figures(&self) -> Figures {
        let nonzeros = self.columns.nonzeros;
        let mut figures =
            Figures::new(self.sizes(), self.lower_bound(), self.b_norm, self.fit, nonzeros);
        figures.gap = worst(figures.gap, self.free_gap());
        // If σ is met at no cost and with room to spare, rounding in the data cannot matter.
        let largest_residual = figures.residual_norm + self.data_rounding;
        let is_beyond_doubt = figures.penalty == 0.0
            && self.fit.sigma().is_some_and(|sigma| largest_residual <= sigma);
        if self.data_rounding > 0.0 && !is_beyond_doubt {
            figures.gap = worst(figures.gap, self.data_rounding / self.b_norm);
        }
        figures
    }

    /// The least gap that the correlations of the free columns allow. No scaling of y removes them, so
    /// the bound is only as good as they are small. Each counts at least as much as its cosine with y.
    fn free_gap(&self) -> f64 {
        let Some(unit) = self.free_unit else { return 0.0 };
        let scale = self.dual_scale();
        if scale == 0.0 {
            return 0.0;
        }
        let unmeasurable = (f64::EPSILON * self.y_norm() / unit).min(MOST_FORGIVEN);
        let leverage = self.fit.leverage(self.y_norm() * scale, self.sizes().residual);
        let weight = (leverage * scale).max(unit / self.y_norm());
        worst((self.columns.dual_norm.free - unmeasurable) * weight, 0.0)
    }

    /// [`Figures::distance`] when (δ/2)‖x‖₂² is added to the penalty, which unbinds the dual.
    pub fn regularized_distance(&self, delta: f64) -> f64 {
        let penalty = self.columns.penalty + 0.5 * delta * self.columns.x_square;
        let primal = self.fit.objective(Sizes { penalty, ..self.sizes() });
        let excess = Sizes { penalty: 0.5 * self.columns.excess_square / delta, residual: 0.0 };
        let dual = self.dual_objective() - self.fit.objective(excess);
        worst(self.figures().violation, relative_gap(primal, dual))
    }
}

#[cfg(test)]
mod tests;
