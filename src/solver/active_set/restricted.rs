//! The root's problem: project within the working set, knowing only inner products.
//!
//! With G = A_WᵀA_W, it minimises ‖ξ‖₁ + ‖y‖²/2 for y = t·b − A_W·ξ. The optimality condition is
//! that the correlations z = A_Wᵀy are sign(ξ) on the active columns and within ±1 on the rest (times their
//! weights, if they have any). It is an active-set method that adds and drops many columns at a time.
//!
//! It never sees b. It works on changes from the y that was last measured on the data, so nothing
//! cancels however large t is, and each round undoes the rounding error of the last.

use serde::{Deserialize, Serialize};

use crate::linalg::real::{Real, Reals};
use crate::linalg::vector::worst;
use crate::linalg::{Cholesky, PANEL};
use crate::penalty::{Bound, DualNorm};
use crate::problem::InnerProducts;
use crate::solver::cost::SLICE;

/// This many rounding errors are added to the diagonal, relatively, when factoring. A dependent
/// column then gives a long step along the dependence, which ends when another column drops out: a
/// simplex pivot.
const RIDGE: f64 = 450.0;
/// The ridge keeps every squared sine above itself, so this share of it is rounding error.
const DEPENDENT: f64 = 0.1;
/// A correlation is uncertain by about this many times ε‖a‖₂‖y‖₂: the first in doubles, and the second
/// when only the user's own check of it is in doubles. Active ones aim a few times that short.
const ROUNDING: (f64, f64) = (2.0, 0.25);
const MARGIN: f64 = 4.0;
/// Idle columns that keep their slots, beyond half as many as are active, since they often return.
const SPARE_SLOTS: usize = 32;
/// A projection needs far fewer changes of the active set than the first of these plus the second
/// for each column. They only end a cycle.
const MOST_CHANGES: (usize, usize) = (100, 10);
/// Newton steps on one active set. All but the first only undo rounding error.
const MAX_REFINEMENTS: usize = 8;
/// At full rank, columns enter one for this many rows at a time, as each costs a pivot.
const ROWS_PER_PIVOT: usize = 100;
/// The most that a step is lengthened to make up for the ridge.
const LONGEST_STEP: f64 = 1e3;
/// A difference of squared norms below this share of them is rounding error.
const CANCELLATION: f64 = 1e-12;
/// The cost of a Newton step beside its matrix products, for each column of the set.
const BOOKKEEPING: f64 = 150.0;

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Restricted<T: Real> {
    /// The number of rows of A, which bounds the rank.
    rows: usize,
    /// Everything is indexed by slot in the working set.
    gram: Vec<Reals<T>>,
    bounds: Vec<Bound>,
    z: Reals<T>,
    xi: Reals<T>,
    /// ±1 on the active columns, else 0.
    sign: Vec<f64>,
    /// The correlations and the length of the measured y.
    measured: Reals<T>,
    length: f64,
    /// Now y is `growth` times that one, less A_W·`change`.
    growth: f64,
    change: Reals<T>,
    /// The uncertainty in the correlation of a column of unit norm.
    rounding: f64,
    /// Of G on the active columns.
    factor: Cholesky<T>,
    projection: Projection,
    /// Projections that rounding error has kept from their end.
    pub failures: usize,
    /// All the work so far, in dense entries read.
    pub work: f64,
}

/// How far the present projection has come.
#[derive(Default, Serialize, Deserialize)]
struct Projection {
    /// Columns that have their signs, and have yet to join the factor.
    waiting: Vec<usize>,
    /// If those are violators, the number of active columns before them.
    entering: Option<usize>,
    changes: usize,
    refinements: usize,
}

impl<T: Real> Restricted<T> {
    const RIDGE: f64 = RIDGE * T::ROUNDING;
    const ROUNDING: f64 =
        f64::EPSILON * if T::ROUNDING < f64::EPSILON { ROUNDING.1 } else { ROUNDING.0 };

    pub fn new(rows: usize) -> Self {
        Self {
            rows,
            gram: Vec::new(),
            bounds: Vec::new(),
            z: Reals::default(),
            xi: Reals::default(),
            sign: Vec::new(),
            measured: Reals::default(),
            length: 0.0,
            growth: 1.0,
            change: Reals::default(),
            rounding: 0.0,
            factor: Cholesky::default(),
            projection: Projection::default(),
            failures: 0,
            work: 0.0,
        }
    }

    /// The first y is b, whose length says nothing of the rounding of later ones.
    pub fn start(&mut self, length: f64) {
        self.length = length;
    }

    pub fn active(&self) -> usize {
        self.factor.len()
    }

    /// Whether the y that was last measured on the data is more than twice the present one.
    pub fn has_retreated(&self) -> bool {
        self.rounding > 0.0 && self.growth < 0.5
    }

    fn idle(&self) -> impl Iterator<Item = usize> {
        (0..self.sign.len()).filter(|&slot| self.sign[slot] == 0.0)
    }

    /// Slots for `count` new columns: those of idle columns far from their bounds, and then new ones.
    pub fn vacate(&mut self, count: usize) -> Vec<usize> {
        let size = self.z.len();
        let mut idle: Vec<_> = self.idle().filter(|&slot| self.ratio(slot) < 1.0).collect();
        idle.sort_by(|&i, &j| self.ratio(i).total_cmp(&self.ratio(j)));
        let spare = self.active() / 2 + SPARE_SLOTS;
        idle.truncate(idle.len().saturating_sub(spare).min(count));
        let grown = size + count - idle.len();
        idle.sort_unstable();
        idle.extend(size..grown);
        self.bounds.resize(grown, Bound::default());
        self.sign.resize(grown, 0.0);
        self.gram.resize(grown, Reals::default());
        for vector in [&mut self.measured, &mut self.z, &mut self.xi, &mut self.change]
            .into_iter()
            .chain(&mut self.gram)
        {
            let more = grown - vector.len();
            vector.reserve_exact(more);
            vector.resize(grown, T::NAUGHT);
        }
        self.spend((grown * grown) as f64);
        idle
    }

    pub fn occupy(&mut self, slot: usize, bound: Bound) {
        self.bounds[slot] = bound;
    }

    /// `caution` is the multiple of the likely rounding error that is allowed for.
    pub fn measure(&mut self, correlations: &[T], length: f64, caution: f64) {
        self.z.copy_from_slice(correlations);
        self.measured.copy_from_slice(correlations);
        (self.length, self.rounding) = (length, caution * Self::ROUNDING * length);
    }

    pub fn spend(&mut self, entries: f64) {
        self.work += T::COST * entries;
    }

    fn norm(&self, slot: usize) -> f64 {
        self.gram[slot][slot].to_f64().sqrt()
    }

    fn ratio(&self, slot: usize) -> f64 {
        self.bounds[slot].ratio(self.z[slot].to_f64())
    }

    /// The ratio that this uncertainty, in the correlation of a unit column, could add.
    fn uncertainty(&self, slot: usize, rounding: f64) -> f64 {
        rounding * self.norm(slot) / self.bounds[slot].scale
    }

    /// Over the set. Weighted columns must keep their bounds however their sums are rounded.
    pub fn dual_norm(&self) -> DualNorm {
        let mut norm = DualNorm::default();
        for (slot, bound) in self.bounds.iter().enumerate() {
            let mut own = bound.dual_norm(self.z[slot].to_f64());
            own.penalised +=
                if bound.weight > 0.0 { self.uncertainty(slot, self.rounding) } else { 0.0 };
            norm.merge(own);
        }
        norm
    }

    /// The ‖y‖₂ at which rounding takes this share of the bound, even of the most lenient active column.
    pub fn longest_y(&self, share: f64) -> f64 {
        share * self.least_y_norm() / (MARGIN * Self::ROUNDING)
    }

    /// The share of the dual objective that the margin costs, for a y this long.
    pub fn cost_of_margin(&self, length: f64) -> f64 {
        let weighted = self.factor.members().iter().filter(|&&slot| self.bounds[slot].weight > 0.0);
        let size: f64 = weighted.map(|&slot| self.xi[slot].to_f64().abs() * self.norm(slot)).sum();
        (MARGIN * Self::ROUNDING * length * size / self.penalty()).max(f64::MIN_POSITIVE)
    }

    /// The least ‖y‖₂ that the most demanding active column needs.
    pub fn least_y_norm(&self) -> f64 {
        let least = |&slot: &usize| self.bounds[slot].scale / self.norm(slot);
        self.factor.members().iter().map(least).fold(0.0, f64::max)
    }

    /// The correlation that an active column must have.
    fn target(&self, slot: usize) -> T {
        let weight = self.bounds[slot].weight;
        (self.sign[slot] * (weight - (MARGIN * self.rounding * self.norm(slot)).min(0.5 * weight)))
            .into()
    }

    /// Whether an active column's ξ may pass through zero.
    fn is_free(&self, slot: usize) -> bool {
        self.bounds[slot].weight == 0.0 && !self.bounds[slot].one_sided
    }

    /// Records the products of the `new` columns with the `known` ones and, in the last row, with
    /// the measured y.
    pub fn set_products(&mut self, InnerProducts { known, new, values }: InnerProducts<T>) {
        for (&slot, products) in new.iter().zip(values.col_iter()) {
            known
                .iter()
                .zip(products.iter())
                .for_each(|(&other, &product)| self.gram[slot][other] = product);
            (self.z[slot], self.measured[slot]) = (products[known.len()], products[known.len()]);
        }
        for (&other, products) in known.iter().zip(values.row_iter()) {
            new.iter()
                .zip(products.iter())
                .for_each(|(&slot, &product)| self.gram[other][slot] = product);
        }
    }

    /// How far the correlations are from meeting the optimality condition, beyond what the rounding of y
    /// explains.
    pub fn violation(&self) -> f64 {
        let excess = |slot: usize| match self.sign[slot] {
            0.0 => self.ratio(slot) - 1.0,
            _ => (self.z[slot] - self.target(slot)).to_f64().abs() / self.bounds[slot].scale,
        };
        (0..self.z.len())
            .map(|slot| excess(slot) - self.uncertainty(slot, self.rounding))
            .fold(0.0, worst)
    }

    /// The growth, and then the change, that the nodes must now apply to y.
    pub fn take_move(&mut self) -> (f64, Reals<T>) {
        let change = std::mem::replace(&mut self.change, Reals(vec![T::NAUGHT; self.z.len()]));
        (std::mem::replace(&mut self.growth, 1.0), change)
    }

    /// Multiplies t by `growth`, which starts a projection.
    pub fn raise(&mut self, growth: f64) {
        // The nodes multiply y by one double, so that product is what counts.
        let total = self.growth * growth;
        let growth = T::from(total) / T::from(self.growth);
        [&mut self.z, &mut self.xi, &mut self.change].into_iter().for_each(|v| T::scale(growth, v));
        (self.growth, self.projection) = (total, Projection::default());
    }

    /// Takes a bounded step towards the optimality condition, and tells whether that now holds to
    /// within `slack`, or as nearly as it ever will.
    pub fn advance(&mut self, slack: f64) -> bool {
        if !self.projection.waiting.is_empty() {
            let count = self.projection.waiting.len().min(PANEL);
            let slots: Vec<_> = self.projection.waiting.drain(..count).collect();
            self.activate(&slots);
            return self.projection.waiting.is_empty()
                && self.projection.entering.take() == Some(self.active());
        }
        if self.projection.refinements < MAX_REFINEMENTS && self.newton_step(slack) {
            return false;
        }
        // Rounding error grows with y, and would bring in free columns that depend on active ones.
        let rounding = MARGIN * Self::ROUNDING * self.growth * self.length;
        let mut violators: Vec<_> = self
            .idle()
            .filter(|&slot| self.ratio(slot) > 1.0 + slack + self.uncertainty(slot, rounding))
            .collect();
        let is_cycling = self.projection.changes >= MOST_CHANGES.0 + MOST_CHANGES.1 * self.z.len();
        if violators.is_empty() || is_cycling {
            self.failures +=
                usize::from(is_cycling || self.projection.refinements == MAX_REFINEMENTS);
            return true;
        }
        let excess = |slot: usize| {
            (self.z[slot].to_f64().abs() - self.bounds[slot].weight) / self.norm(slot)
        };
        violators.sort_by(|&i, &j| excess(j).total_cmp(&excess(i)));
        // Beyond the rank, each newcomer must push another column out.
        let room = self.rows.saturating_sub(self.active());
        violators.truncate((room / 2).max(1 + self.rows / ROWS_PER_PIVOT));
        violators.iter().for_each(|&slot| self.sign[slot] = self.z[slot].to_f64().signum());
        let (entering, changes) = (Some(self.active()), self.projection.changes + 1);
        self.projection = Projection { waiting: violators, entering, changes, refinements: 0 };
        false
    }

    /// Appends columns, which have their signs, to the factor.
    fn activate(&mut self, slots: &[usize]) {
        let (gram, before) = (&self.gram, self.factor.len());
        self.factor.extend_from(slots, DEPENDENT * Self::RIDGE, |i, j| match i == j {
            true => gram[j][i] + gram[j][i] * T::from(Self::RIDGE),
            false => gram[j][i],
        });
        let mut accepted = self.factor.members()[before..].iter().peekable();
        for slot in slots {
            if accepted.next_if_eq(&slot).is_none() {
                // Rounding error made it look more than dependent. It leaves, and may come back.
                T::axpy(self.xi[*slot], &self.gram[*slot], &mut self.z);
                self.change[*slot] -= std::mem::replace(&mut self.xi[*slot], T::NAUGHT);
                self.sign[*slot] = 0.0;
            }
        }
        self.spend(
            Cholesky::<T>::cost_of_extending(before, before + slots.len())
                + (before * before) as f64,
        );
    }

    /// A Newton step on the active columns, which drops those that reach zero. Tells whether one was
    /// needed, to bring their correlations to their targets.
    fn newton_step(&mut self, slack: f64) -> bool {
        let members = self.factor.members().to_vec();
        let excess: Vec<_> = members.iter().map(|&slot| self.z[slot] - self.target(slot)).collect();
        // The rounding error of the measured correlations has grown with y. Where columns depend on
        // each other, no step can remove it.
        let noise = MARGIN * T::ROUNDING * self.growth * self.length;
        let allowed = |&slot: &usize| slack * self.bounds[slot].scale + noise * self.norm(slot);
        let allowed: Vec<_> = members.iter().map(allowed).collect();
        let is_met = |(excess, allowed): (&T, &f64)| excess.to_f64().abs() <= *allowed;
        if excess.iter().zip(&allowed).all(is_met) {
            return false;
        }
        let mut direction = excess.clone();
        self.factor.solve(&mut direction);
        let step = self.search(&members, excess, &allowed, &direction);
        T::combine(
            members.iter().zip(&step).map(|(&slot, &step)| (-step, &self.gram[slot][..])),
            &mut self.z,
        );
        for (&slot, step) in members.iter().zip(step) {
            self.xi[slot] += step;
            self.change[slot] += step;
        }
        self.projection.refinements +=
            usize::from(members.iter().all(|&slot| self.sign[slot] != 0.0));
        let (again, rotated) =
            self.factor.retain_or_cut(SLICE / T::COST, |slot| self.sign[slot] != 0.0);
        self.projection.waiting = again;
        let (active, size) = (members.len() as f64, self.z.len() as f64);
        self.spend(active * (active + size) + rotated);
        self.work += BOOKKEEPING * size;
        true
    }

    /// The first minimum along the Newton direction, bent so that each entry of ξ stops at zero.
    /// Clears the signs of those that do, and returns the step.
    fn search(
        &mut self,
        members: &[usize],
        mut excess: Vec<T>,
        allowed: &[f64],
        newton: &[T],
    ) -> Vec<T> {
        let positive = |value: T| if value > T::NAUGHT { value } else { T::NAUGHT };
        // The step to the minimum of a parabola, if that is less than `most`.
        let minimum = |descent: T, curvature: T, most: T| {
            if descent < most * curvature { descent / curvature } else { most }
        };
        let shrinking = (0..members.len()).filter(|&k| {
            newton[k].to_f64() * self.sign[members[k]] < 0.0 && !self.is_free(members[k])
        });
        let mut stops: Vec<_> =
            shrinking.map(|k| (positive(-self.xi[members[k]] / newton[k]), k)).collect();
        stops.sort_by(|a, b| a.0.to_f64().total_cmp(&b.0.to_f64()));

        let mut direction = newton.to_vec();
        // G·direction, which for the Newton direction the factor has already given.
        let ridge = |k: usize| self.gram[members[k]][members[k]] * T::from(Self::RIDGE) * newton[k];
        let mut image: Vec<_> = (0..members.len()).map(|k| excess[k] - ridge(k)).collect();
        // The ridge shortens the step, by much where columns are nearly dependent. If what it leaves
        // undone is allowed, the dependence is a tie, and following it would only spoil the rest.
        let is_tie =
            allowed.iter().enumerate().all(|(k, allowed)| ridge(k).to_f64().abs() <= *allowed);
        let most = if is_tie { 1.0 } else { LONGEST_STEP };
        let longest = minimum(T::dot(&excess, newton), T::dot(&image, newton), most.into());
        let (mut length, mut end) = (T::NAUGHT, longest);
        for (stop, k) in stops {
            if stop > end {
                break;
            }
            T::axpy(length - stop, &image, &mut excess);
            let (column, removed) =
                (&self.gram[members[k]], std::mem::replace(&mut direction[k], T::NAUGHT));
            image
                .iter_mut()
                .zip(members)
                .for_each(|(image, &slot)| *image -= removed * column[slot]);
            self.sign[members[k]] = 0.0;
            length = stop;
            let (descent, curvature) = (T::dot(&excess, &direction), T::dot(&image, &direction));
            end = if descent > T::NAUGHT {
                length + minimum(descent, curvature, longest - length)
            } else {
                length
            };
        }
        let step = |(&slot, direction): (&usize, T)| {
            if self.sign[slot] == 0.0 { -self.xi[slot] } else { end * direction }
        };
        members.iter().zip(direction).map(step).collect()
    }

    /// The weights on the active columns that best fit a vector, from its inner products with the
    /// set.
    pub fn fit(&self, products: &[T]) -> Vec<T> {
        let mut weights = vec![T::NAUGHT; products.len()];
        // The second pass takes out the ridge's bias.
        for _ in 0..2 {
            let members = self.factor.members();
            let mut step: Vec<_> = members
                .iter()
                .map(|&slot| products[slot] - T::dot(&self.gram[slot], &weights))
                .collect();
            self.factor.solve(&mut step);
            members.iter().zip(step).for_each(|(&slot, step)| weights[slot] += step);
        }
        weights
    }

    /// vᵀG⁻¹v on the active columns, corrected for the ridge to first order.
    fn inverse_form(&self, v: impl Fn(usize) -> T) -> T {
        let members = self.factor.members();
        let mut weights: Vec<_> = members.iter().map(|&slot| v(slot)).collect();
        self.factor.solve(&mut weights);
        let term = |(&slot, weight): (&usize, T)| {
            weight * (v(slot) + self.gram[slot][slot] * T::from(Self::RIDGE) * weight)
        };
        members.iter().zip(weights).map(term).fold(T::NAUGHT, |sum, term| sum + term)
    }

    /// The length of the part of y that no active column spans: t times the least-squares
    /// residual. It is zero if it is lost in the rounding of the measured y.
    pub fn remainder(&self) -> f64 {
        // Up to active columns, y is the measured one, grown, plus those that have left since.
        let mut products = self.measured.to_vec();
        T::scale(self.growth.into(), &mut products);
        let mut square = T::from((self.growth * self.length).powi(2));
        for (slot, change) in self
            .idle()
            .map(|slot| (slot, self.change[slot]))
            .filter(|(_, change)| *change != T::NAUGHT)
        {
            square += change * (change * self.gram[slot][slot] - products[slot] - products[slot]);
            T::axpy(-change, &self.gram[slot], &mut products);
        }
        let rest = (square - self.inverse_form(|slot| products[slot])).to_f64();
        if rest > CANCELLATION * square.to_f64() { rest.sqrt() } else { 0.0 }
    }

    /// The remainder that would give an unrelated column the correlation of an active one.
    pub fn chance_remainder(&self) -> f64 {
        self.least_y_norm() * (self.rows.saturating_sub(self.active()).max(1) as f64).sqrt()
    }

    /// The length of the part of y that gives the active columns their correlations.
    pub fn bias(&self) -> f64 {
        self.inverse_form(|slot| self.target(slot)).to_f64().max(0.0).sqrt()
    }

    /// bᵀy and ‖y‖₂, for a y that has just been measured.
    pub fn dual_sums(&self, t: f64) -> (f64, f64) {
        ((self.length.powi(2) + T::dot(&self.z, &self.xi).to_f64()) / t, self.length)
    }

    /// Of ξ.
    pub fn penalty(&self) -> f64 {
        self.objective(&Vec::from_iter(self.xi.iter().map(|xi| xi.to_f64())))
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        x.iter()
            .zip(&self.bounds)
            .map(|(x, bound)| bound.weight * x.abs())
            .fold(0.0, |sum, term| sum + term)
    }

    /// ξ/t if `shrunk`, and otherwise the least-squares x nearest to it. Entries that together add
    /// under `negligible` to A·x are dropped.
    pub fn solution(&self, t: f64, shrunk: bool, negligible: f64) -> Vec<f64> {
        let unwanted =
            |slot: usize| self.z[slot] - if shrunk { self.target(slot) } else { T::NAUGHT };
        let correction = self.fit(&(0..self.z.len()).map(unwanted).collect::<Vec<_>>());
        let share = negligible / (self.active().max(1) as f64).sqrt();
        let entry = |(slot, correction): (usize, T)| {
            let x = (self.xi[slot] + correction).to_f64() / t;
            if self.bounds[slot].magnitude(x) * self.norm(slot) <= share { 0.0 } else { x }
        };
        correction.into_iter().enumerate().map(entry).collect()
    }
}
