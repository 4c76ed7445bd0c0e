//! The proof for [the analysis form](crate::problem::analysis).
//!
//! Let g = Aᴴy − Dᴴz. If every ‖z_g‖₂ ≤ w_g, then each x within the bounds has
//! Ω(Dx) ≥ ⟨z, Dx⟩ = ⟨y, Ax⟩ − ⟨g, x⟩, and ⟨g, x⟩ is at most the support function of the bounds at g.
//! So that function takes the place of the conjugate of the penalty, in the lower bound of every fit.
//!
//! The *imbalance* is the part of g that meets no bound. It must be zero, but for rounding.

use super::{Certificate, ColumnSums, RowSums};
use crate::linalg::vector::{axpy, squared_distance, squared_norm};
use crate::penalty::DualNorm;
use crate::problem::analysis::{Analysis, Triple};
use crate::problem::{Instance, Sizes};

/// An imbalance is rounding error if it is below this share of the two terms of g.
pub const BALANCED: f64 = 1e-10;
/// Where Aᴴy nearly cancels, its rounding error may be this share of ‖A‖‖y‖₂.
pub const CANCELLATION: f64 = 1e-13;
/// An inexact operator may leave an imbalance of this many times the error of its adjoint.
const ADJOINT_ERRORS: f64 = 10.0;
/// D·x is rounding error if it is below this share of what D makes of a random x of the same norm.
const VANISHING: f64 = 1e-12;

/// Ω(Dx), or 0 if D·x is only rounding error, plus any ridge. Collective.
fn penalty(analysis: &Analysis, x: &[f64]) -> f64 {
    let transformed = analysis.d_times(x);
    let own = [analysis.norm.value(&transformed), squared_norm(&transformed)];
    let ([penalty, square], [x_square]) =
        analysis.z.sums_with(|_| own, &analysis.x, |part| [squared_norm(&x[part])]);
    let vanishes = square.sqrt() <= VANISHING * analysis.typical_gain * x_square.sqrt();
    let ridge_term = 0.5 * analysis.bounds.ridge * x_square;
    ridge_term + if vanishes { 0.0 } else { penalty }
}

/// The sizes of a working x, given its image A·x. Collective.
pub fn analysis_sizes(instance: Instance, analysis: &Analysis, x: &[f64], image: &[f64]) -> Sizes {
    let Instance { a, b, .. } = instance.split();
    let [square] = a.rows.sums(|part| [squared_distance(&image[part.clone()], &b[part])]);
    Sizes { penalty: penalty(analysis, x), residual: square.sqrt() }
}

impl Certificate {
    /// Measures working vectors on the data, given A·x. It takes one product with each of Aᴴ, D and Dᴴ.
    /// Collective.
    pub fn of_analysis(
        instance: Instance,
        analysis: &Analysis,
        triple: &Triple,
        image: &[f64],
    ) -> Self {
        let Triple { x, y, z } = triple;
        let split = instance.split();
        let row_sums = |at: std::ops::Range<usize>| RowSums::of(split, at.clone(), &image[at], y);
        let rows = split.a.rows.reduce(row_sums, RowSums::merge);
        let [x_square, violations, nonzeros] = analysis.x.sums(|part| {
            let nonzeros = instance.embedding.nonzeros(analysis.x.held.start, &x[part.clone()]);
            let violations = analysis.bounds.violations(part.clone(), x);
            [squared_norm(&x[part]), violations as f64, nonzeros as f64]
        });
        let penalty = penalty(analysis, x);
        let norms = Norms {
            x: x_square.sqrt(),
            y: rows.y_square.sqrt(),
            image: split.a.rows.dot(image, image).sqrt(),
        };
        let columns = ColumnSums {
            dual_norm: DualNorm { penalised: analysis.dual_norm(z), free: 0.0 },
            conjugate: support(instance, analysis, triple, norms),
            excess_square: 0.0,
            penalty: if violations > 0.0 { f64::INFINITY } else { penalty },
            nonzeros: nonzeros as usize,
            x_square,
        };
        Self::of_sums(instance, rows, columns)
    }
}

/// The Euclidean norms of x, y and A·x.
struct Norms {
    x: f64,
    y: f64,
    image: f64,
}

/// The support function of the bounds at g, plus what rounding and the operator's errors may add to
/// ⟨g, x⟩. If the imbalance is more than those explain, it is so large that nothing is proved. Collective.
fn support(instance: Instance, analysis: &Analysis, triple: &Triple, norms: Norms) -> f64 {
    let Norms { x: x_norm, y: y_norm, image: image_norm } = norms;
    let z_norm = analysis.z_norm(&triple.z);
    if y_norm == 0.0 && z_norm == 0.0 && !analysis.has_simple_terms {
        return 0.0;
    }
    let mut g = analysis.a_adjoint_times(instance.a, &triple.y);
    let scale = analysis.x_norm(&g) + analysis.typical_gain * z_norm;
    axpy(-1.0, &analysis.d_adjoint_times(&triple.z), &mut g);
    let [support, square] = analysis.x.sums(|part| analysis.bounds.support(part, &g, x_norm));
    let imbalance = square.sqrt();
    let adjoint_error = instance.inexactness.map_or(0.0, |errors| errors.adjoint_error * y_norm);
    let a_gain = if x_norm > 0.0 { image_norm / x_norm } else { 0.0 };
    let rounding = BALANCED * scale + CANCELLATION * a_gain * y_norm;
    let is_balanced = imbalance <= rounding + ADJOINT_ERRORS * adjoint_error;
    if is_balanced { support + (imbalance + adjoint_error) * x_norm } else { f64::MAX }
}
