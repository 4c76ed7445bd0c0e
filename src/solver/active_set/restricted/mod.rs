//! The restricted problem: the root's projection within the working set, from inner products alone.
//!
//! Let A_W be the columns of the working set, and G = A_WᵀA_W their Gram matrix. With unit weights,
//! the root finds the multipliers ξ that minimise
//!
//! ```text
//! ‖ξ‖₁ + ‖y‖²/2,   where y = t·b − A_W·ξ.
//! ```
//!
//! ξ is optimal when the correlations z = A_Wᵀy equal sign(ξ) on the active columns, and lie within
//! ±1 on the others. With weights, each column's weight takes the place of 1.
//!
//! The root never sees b. It works on changes from the *measured y*, which is the last y whose
//! correlations the nodes computed from the data. So nothing cancels however large t is, and each
//! round undoes the rounding error of the last.
//!
//! This file holds the state and manages the slots. [`gram`] stores G, [`projection`] and
//! [`line_search`] do the minimisation, [`least_squares`] derives x and its residual, [`margin`]
//! allows for rounding, and [`ridge`] adds the ridge of an elastic net.

mod gram;
mod least_squares;
mod line_search;
mod margin;
mod projection;
mod ridge;

use serde::{Deserialize, Serialize};

use crate::linalg::Cholesky;
use crate::linalg::real::{Real, Reals};
use crate::penalty::Bound;
use crate::problem::InnerProducts;
use gram::Gram;
use least_squares::PartsOfY;
pub use least_squares::{Accuracy, Estimator};
use projection::Projection;

/// The diagonal of G is enlarged by this many rounding errors, relatively, before it is factored.
/// With this *jitter*, a dependent column gives a long Newton step along the dependence. The step
/// ends when another column drops out, so it acts as a pivot of the simplex method.
const JITTER_IN_ROUNDING_ERRORS: f64 = 450.0;
/// Inactive columns often become active again. So this many keep their slots.
const SPARE_SLOTS: usize = 32;
/// One more inactive column keeps its slot for this many active ones.
const ACTIVE_PER_SPARE_SLOT: usize = 8;
/// The factor starts with room for this many active columns. Room that is never used takes no memory,
/// while making more room means copying the factor.
const FIRST_CAPACITY: usize = 1024;
/// Storing an entry of G takes as long as reading this many, since its memory is mostly new.
const STORING_COST: usize = 8;

/// The state of the restricted problem. All its vectors are indexed by slot. Snapshots hold these
/// fields in this order.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Restricted<T: Real> {
    /// The number of rows of A, which bounds the rank of G.
    rows: usize,
    gram: Gram<T>,
    bounds: Vec<Bound>,
    /// The correlations with the present y.
    z: Reals<T>,
    /// The multipliers ξ.
    xi: Reals<T>,
    /// The sign of the bound that each active column is held on, and 0 for an inactive column.
    sign: Vec<f64>,
    /// The correlations with the measured y.
    measured_z: Reals<T>,
    measured_y_norm: f64,
    /// How the present y follows from the measured one.
    update: Update<T>,
    /// The error to allow for in the measured correlation of a column of unit norm. It is 0 in the
    /// first round.
    unit_error: f64,
    /// The Cholesky factor of G on the active columns, with the jitter. Its members are their slots.
    factor: Cholesky<T>,
    projection: Projection,
    /// The number of projections that rounding error has kept from converging.
    pub failed_projections: usize,
    /// All the work so far, in units of one dense entry read.
    pub work: f64,
    #[serde(skip)]
    parts_of_y: PartsOfY,
    /// The ridge of each column. It is empty if the penalty has none.
    #[serde(skip)]
    ridges: Vec<f64>,
}

/// The map from the measured y to the present one: y ← `growth`·y − A_W·`change`.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Update<T: Real> {
    /// The factor by which t has grown.
    pub growth: f64,
    /// The change in ξ, beyond its multiplication by `growth`.
    pub change: Reals<T>,
}

impl<T: Real> Update<T> {
    fn identity(slots: usize) -> Self {
        Self { growth: 1.0, change: Reals(vec![T::NAUGHT; slots]) }
    }
}

impl<T: Real> Restricted<T> {
    const JITTER: f64 = JITTER_IN_ROUNDING_ERRORS * T::ROUNDING;

    /// `most_members` is the size of the largest working set for which there is memory.
    pub fn new(rows: usize, most_members: usize) -> Self {
        Self {
            rows,
            gram: Gram::new(),
            bounds: Vec::new(),
            z: Reals::default(),
            xi: Reals::default(),
            sign: Vec::new(),
            measured_z: Reals::default(),
            measured_y_norm: 0.0,
            update: Update::identity(0),
            unit_error: 0.0,
            factor: Cholesky::with_capacity(rows.min(FIRST_CAPACITY).min(most_members)),
            projection: Projection::default(),
            failed_projections: 0,
            work: 0.0,
            parts_of_y: PartsOfY::default(),
            ridges: Vec::new(),
        }
    }

    /// Takes b as the measured y. Its norm says nothing of the rounding error of later y, so no
    /// margin is set.
    pub fn start_from_b(&mut self, b_norm: f64) {
        self.measured_y_norm = b_norm;
        self.parts_of_y.forget();
    }

    /// Takes the correlations and the norm of a newly measured y. `safety_factor` is the multiple
    /// of their likely rounding error to allow for.
    pub fn set_measured(&mut self, correlations: &[T], y_norm: f64, safety_factor: f64) {
        self.z.copy_from_slice(correlations);
        self.measured_z.copy_from_slice(correlations);
        self.measured_y_norm = y_norm;
        self.unit_error = safety_factor * Self::CORRELATION_ERROR * y_norm;
        self.add_ridge_to_measured();
        self.parts_of_y.forget();
    }

    pub fn measured_y_norm(&self) -> f64 {
        self.measured_y_norm
    }

    /// Multiplies t, and with it y and ξ, by `factor`. That starts a new projection.
    pub fn multiply_t(&mut self, factor: f64) {
        // The nodes will multiply y by the total growth as a double, so the factor is adjusted to
        // agree with that rounded product.
        let total_growth = self.update.growth * factor;
        let factor = T::from(total_growth) / T::from(self.update.growth);
        for vector in [&mut self.z, &mut self.xi, &mut self.update.change] {
            T::scale(factor, vector);
        }
        self.update.growth = total_growth;
        self.projection.restart();
        self.parts_of_y.forget();
    }

    /// True if t has fallen to less than half of its value at the measured y. The first round does
    /// not count, because b has no t of its own.
    pub fn has_retreated(&self) -> bool {
        self.unit_error > 0.0 && self.update.growth < 0.5
    }

    /// Hands over the update that the nodes must now apply to their y.
    pub fn take_update(&mut self) -> Update<T> {
        self.parts_of_y.forget();
        let identity = Update::identity(self.slot_count());
        std::mem::replace(&mut self.update, identity)
    }

    /// The slots that new columns may take, in the order in which they do. They are those of the inactive
    /// columns that are furthest inside their bounds.
    pub fn reusable_slots(&self) -> Vec<usize> {
        let mut slots: Vec<_> =
            self.inactive_slots().filter(|&slot| self.ratio(slot) < 1.0).collect();
        slots.sort_by(|&i, &j| self.ratio(i).total_cmp(&self.ratio(j)));
        let spare = self.active_count() / ACTIVE_PER_SPARE_SLOT + SPARE_SLOTS;
        slots.truncate(slots.len().saturating_sub(spare));
        slots
    }

    /// Returns slots for `count` new columns, in increasing order. It reuses slots, and then makes new ones.
    pub fn allocate_slots(&mut self, count: usize) -> Vec<usize> {
        let mut slots = self.reusable_slots();
        let reused = slots.len().min(count);
        slots.truncate(reused);
        slots.sort_unstable();

        let new_size = self.slot_count() + count - reused;
        slots.extend(self.slot_count()..new_size);
        self.grow_to(new_size);
        slots
    }

    fn grow_to(&mut self, size: usize) {
        self.bounds.resize(size, Bound::default());
        self.sign.resize(size, 0.0);
        self.gram.grow_to(size);
        for vector in [&mut self.measured_z, &mut self.z, &mut self.xi, &mut self.update.change] {
            vector.resize(size, T::NAUGHT);
        }
    }

    pub fn set_bound(&mut self, slot: usize, bound: Bound) {
        self.bounds[slot] = bound;
    }

    /// Records the inner products of new columns with the known ones, and with the measured y.
    pub fn set_products(&mut self, products: InnerProducts<T>) {
        self.gram.set(&products);
        let InnerProducts { known, new, values } = products;
        self.add_ridge_to_gram(new);
        for (&slot, &with_y) in new.iter().zip(values.row(known.len()).iter()) {
            self.z[slot] = with_y;
            self.measured_z[slot] = with_y;
        }
        self.charge((STORING_COST * known.len() * new.len()) as f64);
    }

    pub fn active_count(&self) -> usize {
        self.factor.len()
    }

    fn slot_count(&self) -> usize {
        self.z.len()
    }

    /// The slots of the active columns, in the order of the factor.
    fn active_slots(&self) -> &[usize] {
        self.factor.members()
    }

    fn inactive_slots(&self) -> impl Iterator<Item = usize> {
        (0..self.slot_count()).filter(|&slot| !self.is_active(slot))
    }

    fn is_active(&self, slot: usize) -> bool {
        self.sign[slot] != 0.0
    }

    fn column_norm(&self, slot: usize) -> f64 {
        self.gram.column_norm(slot)
    }

    pub fn ratio(&self, slot: usize) -> f64 {
        self.bounds[slot].ratio(self.z[slot].to_f64())
    }

    /// What the jitter adds to a column's diagonal entry of G.
    fn jitter(&self, slot: usize) -> T {
        self.gram.diagonal(slot) * T::from(Self::JITTER)
    }

    /// `out −= G·v`.
    fn subtract_gram_product(&self, v: &[T], out: &mut [T]) {
        self.factor.count(self.gram.subtract_product(v, out));
    }

    /// Counts the work of reading this many entries in the precision `T`.
    pub fn charge(&mut self, entries: f64) {
        self.work += T::COST * entries;
    }

    /// The arithmetic with G and its factor since the last call.
    pub fn take_multiply_adds(&self) -> usize {
        self.factor.take_multiply_adds()
    }
}
