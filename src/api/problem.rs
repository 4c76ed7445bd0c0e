//! A problem as the caller states it.

use pulp::bytemuck::cast_slice;

use super::analysis::{GivenAnalysis, GivenMatrix};
use super::{Matrix, Scalar};
use crate::problem::{Fit, Form};

/// Minimise Σ wⱼ|xⱼ| subject to ‖Ax − b‖₂ ≤ σ, or one of its relatives. Unless they are set, w is 1
/// and σ is 0. `T` is the type of b, x and y, which must be complex if A is.
///
/// Over several ranks, each states the part that goes with its own block of A: the entries of b and
/// the weights of its rows, and the weights and groups of its columns. Blocks are in rank order, and may have any
/// size.
pub struct Problem<'a, T = f64> {
    pub(super) a: Matrix<'a>,
    pub(super) b: &'a [T],
    pub(super) right_hand_sides: usize,
    pub(super) weights: Option<&'a [f64]>,
    pub(super) row_weights: Option<&'a [f64]>,
    pub(super) groups: Option<&'a [i64]>,
    pub(super) reference: Option<&'a [T]>,
    pub(super) start: Option<Start<'a, T>>,
    pub(super) form: Form,
    pub(super) analysis: GivenAnalysis<'a>,
}

/// The point that a solve begins from.
pub(super) struct Start<'a, T> {
    pub x: &'a [T],
    pub y: Option<&'a [T]>,
    pub intercept: Option<&'a [T]>,
}

impl<'a, T: Scalar> Problem<'a, T> {
    /// Basis Pursuit: minimise ‖x‖₁ subject to Ax = b.
    pub fn new(a: impl Into<Matrix<'a>>, b: &'a [T]) -> Self {
        Self {
            a: a.into(),
            b,
            right_hand_sides: 1,
            weights: None,
            row_weights: None,
            groups: None,
            reference: None,
            start: None,
            form: Form::default(),
            analysis: GivenAnalysis::default(),
        }
    }

    /// Allows for noise: requires only ‖Ax − b‖₂ ≤ σ.
    pub fn sigma(self, sigma: f64) -> Self {
        self.fit(Fit::Noise(sigma))
    }

    /// Poses the Lasso instead: minimise ‖Ax − b‖₂²/2 + λ Σ wⱼ|xⱼ|.
    pub fn lambda(self, lambda: f64) -> Self {
        self.fit(Fit::Lambda(lambda))
    }

    /// Poses the problem with a budget τ instead: minimise ‖Ax − b‖₂ subject to Σ wⱼ|xⱼ| ≤ τ.
    pub fn tau(self, tau: f64) -> Self {
        self.fit(Fit::Budget(tau))
    }

    /// With [`lambda`](Self::lambda), adds (η/2)‖x‖₂² to the objective, which makes it an elastic net.
    /// The intercept has no ridge.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { form: Form { ridge: Some(ridge), ..self.form }, ..self }
    }

    /// Gives each λ of a path, or the one [`lambda`](Self::lambda), the [`ridge`](Self::ridge) λ(1 − R)/R,
    /// for a ratio R above 0 and at most 1.
    pub fn l1_ratio(self, ratio: f64) -> Self {
        Self { form: Form { l1_ratio: Some(ratio), ..self.form }, ..self }
    }

    fn fit(self, fit: Fit) -> Self {
        Self { form: Form { fit, ..self.form }, ..self }
    }

    /// Sets a weight for each column or, with groups, for each group in order of label. A zero
    /// weight leaves its variables free, and an infinite one holds them at zero.
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Sets a weight sᵢ for each row. The problem is then as if row i of A, of b and of the intercept's
    /// column were multiplied by √sᵢ, and y is that problem's. A zero weight leaves its row out.
    pub fn row_weights(self, weights: &'a [f64]) -> Self {
        Self { row_weights: Some(weights), ..self }
    }

    /// Puts the columns in groups, by a label for each. The penalty is then Σ w_g‖x_g‖₂. The labels
    /// may come in any order, but a group must lie within one rank's columns.
    pub fn groups(self, labels: &'a [i64]) -> Self {
        Self { groups: Some(labels), ..self }
    }

    /// Puts the penalty on D·x, for a stored matrix or an expression D. The weights and the groups then
    /// belong to the rows of D. Every rank gives all of D, and all of those.
    ///
    /// A proof takes far longer in this form, so a tolerance of 1e-4 suits it better than the default.
    pub fn analysis(mut self, d: impl Into<Matrix<'a>>) -> Self {
        self.analysis.matrix = Some(GivenMatrix::Any(d.into()));
        self
    }

    /// Makes the penalty the isotropic total variation of an x of this shape, in C order. It is the
    /// [`analysis`](Self::analysis) form with D = `gradient(…)`, and with a group for each entry of x.
    pub fn total_variation(mut self, shape: &'a [usize]) -> Self {
        self.analysis.matrix = Some(GivenMatrix::Gradient(shape));
        self
    }

    /// Makes x real, and bounds it from below: by one number, or by one for each entry of all of x. A bound
    /// may be infinite. Every rank then gives all the weights and groups too.
    pub fn lower(mut self, bounds: &'a [f64]) -> Self {
        self.analysis.lower = Some(bounds);
        self
    }

    /// Does what [`lower`](Self::lower) does, from above.
    pub fn upper(mut self, bounds: &'a [f64]) -> Self {
        self.analysis.upper = Some(bounds);
        self
    }

    /// Adds the [`z`](super::Solution::z) of an earlier solution to the [`start`](Self::start).
    pub fn start_z(mut self, z: &'a [T]) -> Self {
        self.analysis.start_z = Some(cast_slice(z));
        self
    }

    /// Whether to require x ≥ 0.
    pub fn nonnegative(self, nonnegative: bool) -> Self {
        Self { form: Form { nonnegative, ..self.form }, ..self }
    }

    /// Whether the imaginary parts of x must be zero.
    pub fn real(self, real: bool) -> Self {
        Self { form: Form { real, ..self.form }, ..self }
    }

    /// Whether to add a free constant to Ax.
    pub fn intercept(self, intercept: bool) -> Self {
        Self { form: Form { intercept, ..self.form }, ..self }
    }

    /// Whether to multiply each column's weight by its standard deviation.
    pub fn standardize(self, standardize: bool) -> Self {
        Self { form: Form { standardize, ..self.form }, ..self }
    }

    /// Says that b holds this many right-hand sides, one after another. Each is solved apart, and
    /// they share the passes over A.
    pub fn right_hand_sides(self, count: usize) -> Self {
        Self { right_hand_sides: count, ..self }
    }

    /// Whether the right-hand sides are instead one problem, in which each row of X is a group.
    pub fn joint(self, joint: bool) -> Self {
        Self { form: Form { joint, ..self.form }, ..self }
    }

    /// Sets the point to begin from. Its vectors are laid out as in a [`Solution`](super::Solution).
    pub fn start(self, x: &'a [T], y: Option<&'a [T]>, intercept: Option<&'a [T]>) -> Self {
        Self { start: Some(Start { x, y, intercept }), ..self }
    }

    /// Gives a known answer, laid out as x will be. The solve only reports its distance from it.
    pub fn reference(self, x: &'a [T]) -> Self {
        Self { reference: Some(x), ..self }
    }
}
