//! Tall data, whose path costs about one pass over A.
//!
//! Let M = [A b]. Every figure of a Lasso answer with y = (b − Ax)/λ depends on the data only through
//! the *Gram matrix* MᵀM. So one pass forms that matrix, and a *factor* R with RᵀR = MᵀM then takes the
//! place of M. It has no more rows than columns, and every rank solves that *compressed* problem alone,
//! with the ordinary methods. M is the centred problem, so large offsets have cancelled before any
//! product is taken.
//!
//! The proof is for the user's data, since it allows for the rounding error in RᵀR. If that leaves no
//! proof, as with nearly dependent columns and a tiny λ, the path goes on with A itself.
//!
//! | module | its job |
//! |---|---|
//! | [`gram`] | deciding whether the data is tall, and the pass that forms each fold's Gram matrix |
//! | [`factor`] | the compressed problem, and the allowance for rounding in its proofs |
//! | [`start`] | using that problem for a single λ |

mod factor;
mod gram;
mod start;

pub use factor::Factor;
pub use gram::Grams;
pub use start::tall_start;

use crate::solver::settings::Settings;

/// A compressed problem is solved to this share of the tolerance, which leaves room for the allowance for
/// rounding, and for a y that is no better than the residual.
const COMPRESSED_SHARE: f64 = 0.1;
/// The rounding error in an inner product of two columns is taken to be at most this share of the product
/// of their norms. The sums are taken in three short stages, which leave an error of a few ε.
const PRODUCT_ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The settings with which a compressed problem is solved.
pub fn compressed_settings(settings: &Settings) -> Settings {
    Settings { tol: COMPRESSED_SHARE * settings.tol, ..settings.clone() }
}

/// Σ|xⱼ|‖aⱼ‖₂ + ‖b‖₂, given the `norms` of the columns of [A b]. It is the size of the terms that cancel in
/// b − Ax, so the rounding error of an inner product with that residual is proportional to it.
fn size_of_terms(norms: &[f64], x: &[f64]) -> f64 {
    let multiples = x.iter().chain(&[1.0]);
    norms.iter().zip(multiples).map(|(norm, multiple)| norm * multiple.abs()).sum()
}
