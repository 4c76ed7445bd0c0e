//! The proof that a pair (x, y) is optimal, from one product with A and one with Aᵀ.
//!
//! Ω is the penalty, and the entries of Aᵀy are the columns' *correlations*. y is *dual feasible* if
//! the dual norm of Aᵀy is at most 1, and it then gives a *lower bound* on the objective of every
//! feasible x. Any y can be scaled down to that. The pair is optimal if x is feasible and its
//! objective meets the bound. The *violation* and the *gap* are the relative amounts by which it
//! misses those two conditions.
//!
//! A *free* column has weight zero, so its correlation must be zero, which no scaling of y brings
//! about. What is left of it counts towards the gap.
//!
//! Every figure is in the user's own scale of the rows.

mod analysis;
mod audit;
mod conflict;
mod figures;
mod margin;
mod ridge;

pub use analysis::{BALANCED, CANCELLATION, analysis_sizes};
pub use conflict::{Conflict, ORTHOGONAL};
pub use figures::{Figures, relative_gap};
pub use ridge::ridge_z;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::sweep::{dot, sum, sweep};
use crate::linalg::vector::{squared_norm, worst};
use crate::penalty::DualNorm;
use crate::problem::{Fit, Instance, Pair, Sizes, Summary};

/// A free column's correlation below ε‖a‖₂‖y‖₂ cannot be told from zero in doubles, and is not
/// counted. That allowance is at most this share of the column's scale, since with very uneven rows
/// ε‖a‖₂‖y‖₂ is far above the true error.
const MAX_FREE_ALLOWANCE: f64 = 1e-2;

/// The sums over the whole problem from which all figures of a pair follow. It is the same on every
/// rank.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    rows: RowSums,
    columns: ColumnSums,
    fit: Fit,
    /// The scale of a free column of unit norm, if there are free columns.
    free_unit: Option<f64>,
    /// What the violation is measured against: ‖b‖₂, less what the free columns explain.
    b_norm: f64,
    /// The norm by which the rounding of large offsets in the data makes Ax − b uncertain.
    data_rounding: f64,
    /// The ridge over λ, if the penalty has a ridge.
    ridge_coefficient: Option<f64>,
}

/// Sums over the rows of A.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct RowSums {
    /// The square of ‖Ax − b‖₂.
    residual_square: f64,
    b_square: f64,
    b_dot_y: f64,
    y_square: f64,
}

/// Sums and maxima over the columns of A.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct ColumnSums {
    /// The dual norm of Aᵀy.
    dual_norm: DualNorm,
    /// The conjugate of the penalty at Aᵀy, which is zero for a norm.
    conjugate: f64,
    /// The squared distance of Aᵀy from its bounds.
    excess_square: f64,
    /// The penalty Ω(x).
    penalty: f64,
    nonzeros: usize,
    x_square: f64,
}

impl RowSums {
    /// Sums over these of the rank's rows. `image` is A·x on just those rows.
    fn of(instance: Instance, rows: Range<usize>, image: &[f64], y: &[f64]) -> Self {
        if !instance.a.is_rescaled() {
            return Self::of_given_rows(&instance.b[rows.clone()], image, &y[rows]);
        }
        let mut sums = Self::default();
        for (i, image) in rows.zip(image) {
            let b = instance.b[i];
            let factor = instance.a.row_factor(i);
            sums.merge(Self {
                residual_square: ((image - b) / factor).powi(2),
                b_square: (b / factor).powi(2),
                b_dot_y: b * y[i],
                y_square: (y[i] * factor).powi(2),
            });
        }
        sums
    }

    /// [`RowSums::of`] for rows that have no factors.
    fn of_given_rows(b: &[f64], image: &[f64], y: &[f64]) -> Self {
        let [residual_square, b_square, b_dot_y, y_square] = sweep(
            0..image.len(),
            [],
            #[inline(always)]
            |block, []| {
                let b = &b[block.clone()];
                let y = &y[block.clone()];
                let residual_square = sum(&image[block], b, |image, b| (image - b).powi(2));
                [residual_square, dot(b, b), dot(b, y), dot(y, y)]
            },
        );
        Self { residual_square, b_square, b_dot_y, y_square }
    }

    fn merge(&mut self, other: Self) {
        self.residual_square += other.residual_square;
        self.b_square += other.b_square;
        self.b_dot_y += other.b_dot_y;
        self.y_square += other.y_square;
    }
}

impl ColumnSums {
    /// Sums over these of the rank's columns. `z` is Aᵀy on just those columns.
    fn of(instance: Instance, columns: Range<usize>, z: &[f64], x: &[f64]) -> Self {
        let penalty = instance.penalty;
        let first = instance.a.region.columns.start + columns.start;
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

/// The dual norm of Aᵀy for the penalty without any ridge. It takes no product with A. Collective.
pub fn dual_norm(Instance { a, penalty, .. }: Instance, y: &[f64]) -> f64 {
    let columns = Summary {
        term: &|index| a.correlations(index, y),
        of: &|columns, z| penalty.norm().dual_norm(a.region.columns.start + columns.start, z),
        merge: &DualNorm::merge,
    };
    let ((), norm) = a.network.broadcast(a.summarise(Summary::NONE, columns));
    norm.penalised
}

impl Certificate {
    /// Measures a pair on the data. Collective.
    pub fn measure(instance: Instance, pair: &Pair) -> Self {
        match instance.analysis {
            Some(analysis) => {
                let triple = analysis.to_triple(instance.a, pair);
                Self::of_analysis(
                    instance,
                    analysis,
                    &triple,
                    &analysis.a_times(instance.a, &triple.x),
                )
            }
            None => Self::with_correlations(instance, pair, &|index| {
                instance.a.correlations(index, &pair.y)
            }),
        }
    }

    /// Saves the product with Aᵀ, when one has just bounded the dual norm and the conjugate of the
    /// penalty is known to be zero. Collective.
    pub fn with_dual_norm(instance: Instance, pair: &Pair, dual_norm: DualNorm) -> Self {
        let mut certificate = Self::with_correlations(instance, pair, &|_| Vec::new());
        certificate.columns.dual_norm = dual_norm;
        certificate
    }

    /// Measures a pair for which `correlations` gives a hosted node's term of Aᵀy. Collective.
    pub fn with_correlations(
        instance: Instance,
        Pair { x, y, .. }: &Pair,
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

    /// Measures x = 0 with y = 0. Collective.
    pub fn of_zeros(instance: Instance) -> Self {
        let zeros = vec![0.0; instance.b.len()];
        let row_sums = |at: Range<usize>| RowSums::of(instance, at.clone(), &zeros[at], &zeros);
        Self::of_sums(
            instance,
            instance.a.rows.reduce(row_sums, RowSums::merge),
            ColumnSums::default(),
        )
    }

    fn of_sums(instance: Instance, rows: RowSums, columns: ColumnSums) -> Self {
        Self {
            rows,
            columns,
            fit: instance.fit,
            free_unit: instance.penalty.weights().free_unit(),
            b_norm: instance.yardstick(rows.b_square.sqrt()),
            data_rounding: 0.0,
            ridge_coefficient: instance.embedding.form.ridge_coefficient(),
        }
    }

    /// Measures a pair without a product, from the rank's entries of A·x and of z = Aᵀy. Collective.
    pub fn of_products(
        instance: Instance,
        Pair { x, y, .. }: &Pair,
        image: &[f64],
        z: &[f64],
    ) -> Self {
        let row_sums = |at: Range<usize>| RowSums::of(instance, at.clone(), &image[at], y);
        let column_sums = |at: Range<usize>| ColumnSums::of(instance, at.clone(), &z[at], x);
        let rows = instance.a.rows.reduce(row_sums, RowSums::merge);
        let columns = instance.a.columns.reduce(column_sums, ColumnSums::merge);
        Self::of_sums(instance, rows, columns)
    }

    /// Takes the dual norm to be larger by this much, so that y is scaled further within its bounds.
    ///
    /// With a ridge, y has no bounds. If each correlation moves by this share of its weight, the conjugate
    /// grows by about that share of the penalty, so that is added instead.
    pub fn with_margin(mut self, margin: f64) -> Self {
        match self.ridge_coefficient {
            Some(_) => self.columns.conjugate += margin * self.columns.penalty,
            None => self.columns.dual_norm.penalised += margin,
        }
        self
    }

    /// The certificate of the same pair for another fit.
    pub fn for_fit(self, fit: Fit) -> Self {
        Self { fit, ..self }
    }

    /// The dual norm of Aᵀy over the penalised columns, which for an ℓ1 penalty is max |aⱼᵀy|/wⱼ.
    /// Dividing y by it, if it exceeds 1, makes y dual feasible.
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

    /// bᵀy − Ω*(Aᵀy), which takes the place of bᵀy in the lower bound of every fit.
    fn dual_value(&self) -> f64 {
        self.rows.b_dot_y - self.columns.conjugate
    }

    fn dual_objective(&self) -> f64 {
        self.fit.dual_objective(self.dual_value(), self.y_norm())
    }

    /// The factor that makes y dual feasible. It is 0 if y would prove no more than y = 0 does.
    pub fn dual_scale(&self) -> f64 {
        let divisor = worst(self.dual_norm(), 1.0);
        let is_objective_zero = self.fit.is_least(self.fit.objective(self.sizes()), self.b_norm());
        let is_bound_zero = self.fit.bound(self.dual_value(), self.y_norm(), divisor) == 0.0;
        if is_objective_zero || is_bound_zero { 0.0 } else { divisor.recip() }
    }

    /// What y proves once it is scaled: no feasible x has a smaller objective than this.
    pub fn lower_bound(&self) -> f64 {
        self.fit.bound(self.dual_value(), self.y_norm(), self.dual_scale().recip())
    }

    /// The bound that y would give if it were scaled up or down to a dual norm of 1. It is enormous
    /// if y shows that the problem is infeasible, and 0 for a fit that cannot be infeasible.
    pub fn farthest_bound(&self) -> f64 {
        if self.fit.sigma().is_some() { self.dual_objective() / self.dual_norm() } else { 0.0 }
    }

    /// The lower bound, less the share of it that the free columns' correlations put in doubt. The
    /// better of two dual vectors is the one for which this is larger.
    pub fn trusted_bound(&self) -> f64 {
        let bound = self.lower_bound() * (1.0 - self.free_gap().min(1.0));
        if bound.is_nan() { f64::NEG_INFINITY } else { bound }
    }

    /// What the user is told of the pair.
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
        let allowance = (f64::EPSILON * self.y_norm() / unit).min(MAX_FREE_ALLOWANCE);
        let correlation = self.columns.dual_norm.free - allowance;
        let sensitivity = self.fit.bound_sensitivity(self.y_norm() * scale, self.sizes().residual);
        let to_share_of_bound = sensitivity * scale;
        let to_cosine = unit / self.y_norm();
        worst(correlation * to_share_of_bound.max(to_cosine), 0.0)
    }

    /// The [`Figures::distance`] for the problem with (δ/2)‖x‖₂² added to the penalty. Its dual has
    /// no bounds on Aᵀy, and pays for the squared distance from them instead.
    pub fn regularized_distance(&self, delta: f64) -> f64 {
        let penalty = self.columns.penalty + 0.5 * delta * self.columns.x_square;
        let primal = self.fit.objective(Sizes { penalty, ..self.sizes() });
        // δ adds to the coefficient of a ridge, which lowers the conjugate by this share.
        let relief = self.ridge_coefficient.map_or(0.0, |ridge| delta / (ridge + delta));
        let cost = 0.5 * self.columns.excess_square / delta - relief * self.columns.conjugate;
        let excess = Sizes { penalty: cost, residual: 0.0 };
        let dual = self.dual_objective() - self.fit.objective(excess);
        worst(self.figures().violation, relative_gap(primal, dual))
    }
}

#[cfg(test)]
mod tests;
