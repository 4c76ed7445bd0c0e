//! Centring: taking out of b, and out of the columns of A, what the free columns can explain.
//!
//! A column is *free* if its entry of x costs nothing, as the intercept's does. Adding a multiple of a free
//! column to b or to another column changes only the free column's own entry of x. But it makes
//! ‖b‖₂ a poor scale for the relative violation, and the columns nearly parallel. So the solvers
//! get an equivalent problem without such offsets:
//!
//! ```text
//! A′ = A − U·K,    b′ = b − A′·x₀,    x′ = x + K·x − x₀,    y′ = y
//! ```
//!
//! U is an orthogonal basis of the free columns, and K·x adds only to their entries of x. The
//! *origin* x₀ is the least-squares fit of b by the free columns. With an intercept alone, this is
//! the statistician's subtraction of means. The free columns stay in the problem, so K and x₀ need
//! not be exact for the two problems to be the same. Data without large offsets is left as it is.

mod basis;
mod columns;
mod least_squares;

use std::rc::Rc;

use super::{Distributed, Embedding, Fit};
use crate::linalg::real::{Extended, Real, Reals};
use crate::linalg::vector::axpy;
use crate::penalty::Penalty;
use basis::Basis;
use columns::Coefficients;
use least_squares::LeastSquares;

/// b is centred if that divides its norm by more than this.
const WORTH_CENTRING_B: f64 = 2.0;
/// An offset is large if removing it divides a vector's norm by more than this, so that it costs a digit.
/// The columns are centred only if one of them has a large offset.
const LARGE_OFFSET: f64 = 10.0;
/// The fit of b ends once the cosine of its residual with the free columns is below this.
const COSINE_FOR_B: f64 = 1e-4;
/// The root mean square of the relative errors that come from storing numbers as doubles.
const STORAGE_ERROR: f64 = 0.2 * f64::EPSILON;

/// What nodes may send to each other in order to centre the columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Disclosure {
    /// Free columns, and their inner products with the others.
    FreeColumns,
    /// Only sums of vectors. The columns are then centred by the intercept alone.
    Sums,
    /// Nothing that concerns the columns, which then stay as they are. Only b is centred.
    Nothing,
}

/// The free columns of a problem, and what has been subtracted from the columns of A.
pub struct FreeColumns {
    basis: Basis,
    /// K, unless the columns of A have been left as they are.
    coefficients: Option<Coefficients>,
    /// Least squares on the free columns whose entries of x may have either sign.
    of_either_sign: LeastSquares,
    /// Nonnegative least squares on all the free columns. It is present if x ≥ 0 and some column
    /// other than the intercept is free.
    nonnegative: Option<LeastSquares>,
    /// True if there are at least two free columns, and more of them than the intercept has basis
    /// vectors.
    has_several: bool,
}

/// How the problem that the solvers get for one right-hand side differs from the given one.
pub struct Centring {
    free: Rc<FreeColumns>,
    /// The rank's entries of x₀.
    origin: Vec<f64>,
    /// ‖b‖₂ before centring.
    pub given_b_norm: f64,
    /// The norm of the part of b that the free columns cannot explain, against which the violation is
    /// measured. If they explain all of b, it is ‖b‖₂.
    pub unexplained_norm: f64,
}

impl FreeColumns {
    /// Centres the columns of A where that is needed. `squared_norms` has the squared norms of all
    /// columns, and is kept up to date. Collective.
    pub fn centre(
        a: &mut Distributed,
        embedding: &Embedding,
        penalty: &dyn Penalty,
        disclosure: Disclosure,
        squared_norms: &mut Vec<f64>,
    ) -> Self {
        let weights = penalty.weights();
        let free = Vec::from_iter((0..a.tiling.n).filter(|&j| penalty.is_free(j)));
        let mut basis = Basis::of_intercept(a, embedding);
        let intercept = Vec::from_iter(basis.members.iter().map(|member| member.column));
        if disclosure == Disclosure::FreeColumns && !weights.sign.is_constrained() {
            basis.extend(
                a,
                &Vec::from_iter(free.iter().copied().filter(|j| !intercept.contains(j))),
            );
        }
        let coefficients = match disclosure {
            Disclosure::Nothing => None,
            _ => columns::centre(a, &basis, embedding, squared_norms),
        };
        if coefficients.is_none() {
            basis.keep_only(intercept.len());
        }
        let of_either_sign = if weights.sign.is_constrained() { &intercept } else { &free };
        let has_bounded_ones = weights.sign.is_constrained() && free.len() > 2 * intercept.len();
        Self {
            of_either_sign: LeastSquares::new(a, of_either_sign, squared_norms, false),
            nonnegative: has_bounded_ones.then(|| LeastSquares::new(a, &free, squared_norms, true)),
            has_several: free.len() > intercept.len().max(1),
            basis,
            coefficients,
        }
    }

    pub fn has_centred_columns(&self) -> bool {
        self.coefficients.is_some()
    }
}

impl Centring {
    /// Centres the rank's entries of b if that is needed. Returns `None` if neither b nor A has an
    /// offset. Collective.
    pub fn of(a: &Distributed, free: &Rc<FreeColumns>, fit: Fit, b: &mut Vec<f64>) -> Option<Self> {
        let given_b_norm = a.rows.dot(b, b).sqrt();
        let mut centring = Self {
            free: free.clone(),
            origin: vec![0.0; a.region.columns.len()],
            given_b_norm,
            unexplained_norm: given_b_norm,
        };
        let mut is_needed = free.has_centred_columns();

        let fitted = free.of_either_sign.fit(a, b, COSINE_FOR_B);
        if WORTH_CENTRING_B * fitted.residual_norm < given_b_norm {
            is_needed = true;
            centring.origin = fitted.x;
            // If only rounding error is left of b, it is set to zero, unless it exceeds a positive
            // σ.
            let exceeds_sigma = fit.sigma().is_some_and(|s| s > 0.0 && fitted.residual_norm > s);
            if fitted.is_exact && !exceeds_sigma {
                b.fill(0.0);
            } else {
                *b = fitted.residual;
                centring.unexplained_norm = fitted.residual_norm;
            }
        }
        // Subtracting these columns from b would move their bounds, so b stays as it is. Only the
        // norm against which the violation is measured changes.
        if let Some(least_squares) = &free.nonnegative {
            let fitted = least_squares.fit(a, b, COSINE_FOR_B);
            if !fitted.is_exact
                && WORTH_CENTRING_B * fitted.residual_norm < centring.unexplained_norm
            {
                is_needed = true;
                centring.unexplained_norm = fitted.residual_norm;
            }
        }
        is_needed.then_some(centring)
    }

    /// True if taking an answer back to the given problem may change its figures noticeably.
    pub fn has_large_offsets(&self) -> bool {
        self.free.has_centred_columns() || self.given_b_norm > LARGE_OFFSET * self.unexplained_norm
    }

    pub fn has_several_free_columns(&self) -> bool {
        self.free.has_several
    }

    /// The x′ of the centred problem for this x of the given one. Collective.
    pub fn to_centred(&self, a: &Distributed, x: &[f64]) -> Vec<f64> {
        let values = self.basis_values(a, x, -1.0, |j| x[j]);
        let mut centred = x.to_vec();
        axpy(-1.0, &self.origin, &mut centred);
        for (member, value) in self.free.basis.members.iter().zip(values) {
            member.write(a, value.to_f64(), &mut centred);
        }
        centred
    }

    /// The x of the given problem for this x′ of the centred one. Collective.
    pub fn to_given(&self, a: &Distributed, centred: &[f64]) -> Vec<f64> {
        let members = &self.free.basis.members;
        let mut x = centred.to_vec();
        axpy(1.0, &self.origin, &mut x);
        members.iter().for_each(|member| member.write(a, 0.0, &mut x));
        let mut values = self.basis_values(a, centred, 1.0, |j| -x[j]);
        // A member's column was centred by those before it, so their values depend on its own.
        for (index, member) in members.iter().enumerate().rev() {
            let value = values[index].to_f64();
            for (earlier, &coefficient) in values.iter_mut().zip(&member.coefficients) {
                *earlier -= Extended::from(coefficient) * Extended::from(value);
            }
            member.write(a, value, &mut x);
        }
        x
    }

    /// For each member of the basis, its entry of `x + origin_sign·x₀ + K·multiplied`. The terms may
    /// cancel almost wholly, so they are summed in extended precision. Collective.
    fn basis_values(
        &self,
        a: &Distributed,
        x: &[f64],
        origin_sign: f64,
        multiplied: impl Fn(usize) -> f64,
    ) -> Vec<Extended> {
        let members = &self.free.basis.members;
        let terms = |columns: std::ops::Range<usize>| {
            let mut sums = vec![Extended::NAUGHT; members.len()];
            for (sum, member) in sums.iter_mut().zip(members) {
                *sum += Extended::from(member.read(a, columns.clone(), x));
                *sum += Extended::from(origin_sign * member.read(a, columns.clone(), &self.origin));
            }
            if let Some(coefficients) = &self.free.coefficients {
                for j in columns.filter(|&j| multiplied(j) != 0.0) {
                    for (k, coefficient) in coefficients.of_column(j) {
                        sums[k] += Extended::from(coefficient) * Extended::from(multiplied(j));
                    }
                }
            }
            Reals(sums)
        };
        a.columns.reduce(terms, |sums, other| Extended::axpy(1.0.into(), &other, sums)).0
    }

    /// About how far Ax − b would move, in norm, if the offsets that were removed had been stored
    /// with other rounding errors. The data do not determine the residual more accurately than
    /// that. Collective.
    pub fn data_rounding(&self, a: &Distributed, x: &[f64]) -> f64 {
        let offsets = |columns: std::ops::Range<usize>| match &self.free.coefficients {
            Some(coefficients) => columns
                .map(|j| x[j].powi(2) * coefficients.offset_square(&self.free.basis, j))
                .sum(),
            None => 0.0,
        };
        let square: f64 = a.columns.reduce(offsets, |sum, term| *sum += term);
        STORAGE_ERROR * (square + self.given_b_norm.powi(2)).sqrt()
    }

    /// The part of y that is orthogonal to the free columns, as nearly as doubles allow. Any other part
    /// would be magnified by the offsets when the proof is checked on the given data. Collective.
    pub fn project(&self, a: &Distributed, y: &[f64]) -> Vec<f64> {
        self.free.of_either_sign.fit(a, y, f64::EPSILON).residual
    }
}
