//! The root's problem: project within the working set, knowing only inner products.
//!
//! With G = A_WᵀA_W, it minimises ‖ξ‖₁ + ‖y‖²/2 for y = t·b − A_W·ξ. The optimality condition is
//! that the correlations z = A_Wᵀy are sign(ξ) on the active columns and within ±1 on the rest (times their
//! weights, if they have any). It is an active-set method that adds and drops many columns at a time.
//!
//! It never sees b. It works on changes from the y that was last measured on the data, so nothing
//! cancels however large t is, and each round undoes the rounding error of the last.

use crate::linalg::vector::{axpy, dot, scale, worst};
use crate::linalg::{Cholesky, combine};
use crate::penalty::Bound;
use crate::problem::InnerProducts;

/// Added to the diagonal, relatively, when factoring. A dependent column then gives a long step
/// along the dependence, which ends when another column drops out: a simplex pivot.
const RIDGE: f64 = 1e-13;
/// The ridge keeps every squared sine above itself, so one this far below is rounding error.
const DEPENDENT: f64 = 0.1 * RIDGE;
/// A correlation is uncertain by about this much of ‖a‖₂‖y‖₂, so active ones aim a few times that short.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const MARGIN: f64 = 4.0;
/// Idle columns that keep their slots, beyond half as many as are active, since they often return.
const SPARE_SLOTS: usize = 32;
/// A projection needs far fewer changes of the active set than the first of these plus the second
/// for each column. They only end a cycle.
const MOST_CHANGES: (usize, usize) = (100, 10);
/// At full rank, columns enter one for this many rows at a time, as each costs a pivot.
const ROWS_PER_PIVOT: usize = 100;
/// The most that a step is lengthened to make up for the ridge.
const LONGEST_STEP: f64 = 1e3;
/// A difference of squared norms below this share of them is rounding error.
const CANCELLATION: f64 = 1e-12;

#[derive(Default)]
pub struct Restricted {
    /// The number of rows of A, which bounds the rank.
    rows: usize,
    /// Everything is indexed by slot in the working set.
    gram: Vec<Vec<f64>>,
    bounds: Vec<Bound>,
    z: Vec<f64>,
    xi: Vec<f64>,
    /// ±1 on the active columns, else 0.
    sign: Vec<f64>,
    /// The correlations and the length of the measured y.
    measured: Vec<f64>,
    length: f64,
    /// Now y is `growth` times that one, less A_W·`change`.
    growth: f64,
    change: Vec<f64>,
    /// The uncertainty in the correlation of a column of unit norm.
    rounding: f64,
    /// Of G on the active columns.
    factor: Cholesky,
}

impl Restricted {
    pub fn new(rows: usize) -> Self {
        Self { rows, growth: 1.0, ..Self::default() }
    }

    /// The first y is b, whose length says nothing of the rounding of later ones.
    pub fn start(&mut self, length: f64) {
        self.length = length;
    }

    pub fn active(&self) -> usize {
        self.factor.len()
    }

    /// Slots for `count` new columns: those of idle columns with low correlations, and then new ones.
    pub fn vacate(&mut self, count: usize) -> Vec<usize> {
        let size = self.z.len();
        let mut idle: Vec<_> =
            (0..size).filter(|&slot| self.sign[slot] == 0.0 && self.ratio(slot) < 1.0).collect();
        idle.sort_by(|&i, &j| self.ratio(i).total_cmp(&self.ratio(j)));
        let spare = self.active() / 2 + SPARE_SLOTS;
        idle.truncate(idle.len().saturating_sub(spare).min(count));
        let grown = size + count - idle.len();
        idle.sort_unstable();
        idle.extend(size..grown);
        self.bounds.resize(grown, Bound::default());
        self.gram.resize(grown, Vec::new());
        for vector in
            [&mut self.measured, &mut self.z, &mut self.xi, &mut self.sign, &mut self.change]
                .into_iter()
                .chain(&mut self.gram)
        {
            vector.reserve_exact(grown - vector.len());
            vector.resize(grown, 0.0);
        }
        idle
    }

    pub fn occupy(&mut self, slot: usize, bound: Bound) {
        self.bounds[slot] = bound;
    }

    pub fn measure(&mut self, correlations: &[f64], length: f64) {
        self.z.copy_from_slice(correlations);
        self.measured.copy_from_slice(correlations);
        (self.length, self.rounding) = (length, ROUNDING * length);
    }

    fn norm(&self, slot: usize) -> f64 {
        self.gram[slot][slot].sqrt()
    }

    fn ratio(&self, slot: usize) -> f64 {
        self.bounds[slot].ratio(self.z[slot])
    }

    /// The ratio that this uncertainty, in the correlation of a unit column, could add.
    fn uncertainty(&self, slot: usize, rounding: f64) -> f64 {
        rounding * self.norm(slot) / self.bounds[slot].scale
    }

    /// The largest ratio of a correlation to its bound. Weighted ones must hold however they are rounded.
    pub fn largest_ratio(&self) -> f64 {
        let rounding =
            |slot: usize| if self.bounds[slot].weight > 0.0 { self.rounding } else { 0.0 };
        let ratio = |slot: usize| self.ratio(slot) + self.uncertainty(slot, rounding(slot));
        (0..self.z.len()).map(ratio).fold(0.0, worst)
    }

    /// The least ‖y‖₂ that the most demanding active column needs.
    pub fn least_y_norm(&self) -> f64 {
        let least_y_norm = |&slot: &usize| self.bounds[slot].scale / self.norm(slot);
        self.factor.members().iter().map(least_y_norm).fold(0.0, f64::max)
    }

    /// The correlation that an active column must have.
    fn target(&self, slot: usize) -> f64 {
        let weight = self.bounds[slot].weight;
        self.sign[slot] * (weight - (MARGIN * self.rounding * self.norm(slot)).min(0.5 * weight))
    }

    /// Whether an active column's ξ may pass through zero.
    fn is_free(&self, slot: usize) -> bool {
        self.bounds[slot].weight == 0.0 && !self.bounds[slot].one_sided
    }

    /// Records the products of the `new` columns with the `known` ones and, in the last row, with
    /// the measured y.
    pub fn set_products(&mut self, InnerProducts { known, new, values: products }: InnerProducts) {
        for (&slot, products) in new.iter().zip(products.col_iter()) {
            known
                .iter()
                .zip(products.iter())
                .for_each(|(&other, &product)| self.gram[slot][other] = product);
            (self.z[slot], self.measured[slot]) = (products[known.len()], products[known.len()]);
        }
        for (&other, products) in known.iter().zip(products.row_iter()) {
            new.iter()
                .zip(products.iter())
                .for_each(|(&slot, &product)| self.gram[other][slot] = product);
        }
    }

    /// How far the correlations are from meeting the optimality condition.
    pub fn violation(&self) -> f64 {
        let excess = |slot: usize| match self.sign[slot] {
            0.0 => self.ratio(slot) - 1.0,
            _ => (self.z[slot] - self.target(slot)).abs() / self.bounds[slot].scale,
        };
        (0..self.z.len()).map(excess).fold(0.0, worst)
    }

    /// The growth, and then the change, that the nodes must now apply to y.
    pub fn take_move(&mut self) -> (f64, Vec<f64>) {
        let change = std::mem::replace(&mut self.change, vec![0.0; self.z.len()]);
        (std::mem::replace(&mut self.growth, 1.0), change)
    }

    /// Multiplies t by `growth`, and restores the optimality condition to within `slack`.
    pub fn project(&mut self, growth: f64, slack: f64) {
        self.growth *= growth;
        [&mut self.z, &mut self.xi, &mut self.change].into_iter().for_each(|v| scale(growth, v));
        // Rounding error grows with y, and would bring in free columns that depend on active ones.
        let rounding = MARGIN * ROUNDING * self.growth * self.length;
        for _ in 0..MOST_CHANGES.0 + MOST_CHANGES.1 * self.z.len() {
            self.settle(slack);
            let idle = (0..self.z.len()).filter(|&slot| self.sign[slot] == 0.0);
            let mut violators: Vec<_> = idle
                .filter(|&slot| self.ratio(slot) > 1.0 + slack + self.uncertainty(slot, rounding))
                .collect();
            let excess =
                |slot: usize| (self.z[slot].abs() - self.bounds[slot].weight) / self.norm(slot);
            violators.sort_by(|&i, &j| excess(j).total_cmp(&excess(i)));
            // Beyond the rank, each newcomer must push another column out.
            let room = self.rows.saturating_sub(self.active());
            violators.truncate((room / 2).max(1 + self.rows / ROWS_PER_PIVOT));
            violators.iter().for_each(|&slot| self.sign[slot] = self.z[slot].signum());
            let before = self.active();
            self.activate(&violators);
            if self.active() == before {
                break;
            }
        }
    }

    /// Appends columns, which have their signs, to the factor.
    fn activate(&mut self, slots: &[usize]) {
        let (gram, before) = (&self.gram, self.factor.len());
        self.factor.extend_from(slots, DEPENDENT, |i, j| {
            gram[j][i] * if i == j { 1.0 + RIDGE } else { 1.0 }
        });
        let mut accepted = self.factor.members()[before..].iter().peekable();
        for slot in slots {
            if accepted.next_if_eq(&slot).is_none() {
                // Rounding error made it look more than dependent. It leaves, and may come back.
                axpy(self.xi[*slot], &self.gram[*slot], &mut self.z);
                self.change[*slot] -= std::mem::take(&mut self.xi[*slot]);
                self.sign[*slot] = 0.0;
            }
        }
    }

    /// Newton steps on the active columns, dropping those that reach zero, until their correlations are
    /// their targets.
    fn settle(&mut self, slack: f64) {
        const MAX_REFINEMENTS: usize = 8;
        let mut refinements = 0;
        while refinements < MAX_REFINEMENTS {
            let members = self.factor.members().to_vec();
            let excess: Vec<_> =
                members.iter().map(|&slot| self.z[slot] - self.target(slot)).collect();
            if excess
                .iter()
                .zip(&members)
                .all(|(excess, &slot)| excess.abs() <= slack * self.bounds[slot].scale)
            {
                break;
            }
            let mut direction = excess.clone();
            self.factor.solve(&mut direction);
            let step = self.search(&members, excess, &direction);
            self.subtract_gram(&members, &step);
            for (&slot, step) in members.iter().zip(step) {
                self.xi[slot] += step;
                self.change[slot] += step;
            }
            if members.iter().all(|&slot| self.sign[slot] != 0.0) {
                refinements += 1;
            }
            let again = self.factor.retain_or_cut(|slot| self.sign[slot] != 0.0);
            self.activate(&again);
        }
    }

    /// z −= G[:, slots]·weights.
    fn subtract_gram(&mut self, slots: &[usize], weights: &[f64]) {
        combine(
            slots.iter().zip(weights).map(|(&slot, weight)| (-weight, &self.gram[slot][..])),
            &mut self.z,
        );
    }

    /// The first minimum along the Newton direction, bent so that each entry of ξ stops at zero.
    /// Clears the signs of those that do, and returns the step.
    fn search(&mut self, members: &[usize], mut excess: Vec<f64>, newton: &[f64]) -> Vec<f64> {
        let shrinking = (0..members.len())
            .filter(|&k| newton[k] * self.sign[members[k]] < 0.0 && !self.is_free(members[k]));
        let mut stops: Vec<_> =
            shrinking.map(|k| ((-self.xi[members[k]] / newton[k]).max(0.0), k)).collect();
        stops.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut direction = newton.to_vec();
        // G·direction, which for the Newton direction the factor has already given.
        let ridge = |k: usize| RIDGE * self.gram[members[k]][members[k]] * newton[k];
        let mut image: Vec<_> = (0..members.len()).map(|k| excess[k] - ridge(k)).collect();
        // The ridge shortens the step, by much where columns are nearly dependent.
        let longest = (dot(&excess, newton) / dot(&image, newton).max(0.0)).min(LONGEST_STEP);
        let (mut length, mut end) = (0.0, longest);
        for (stop, k) in stops {
            if stop > end {
                break;
            }
            axpy(length - stop, &image, &mut excess);
            let (column, removed) = (&self.gram[members[k]], std::mem::take(&mut direction[k]));
            image
                .iter_mut()
                .zip(members)
                .for_each(|(image, &slot)| *image -= removed * column[slot]);
            self.sign[members[k]] = 0.0;
            length = stop;
            let (descent, curvature) = (dot(&excess, &direction), dot(&image, &direction));
            end = if descent > 0.0 {
                (length + descent / curvature.max(0.0)).min(longest)
            } else {
                length
            };
        }
        let step = |(&slot, direction): (&usize, f64)| {
            if self.sign[slot] == 0.0 { -self.xi[slot] } else { end * direction }
        };
        members.iter().zip(direction).map(step).collect()
    }

    /// The weights on the active columns that best fit a vector, from its inner products with the
    /// set.
    pub fn fit(&self, products: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0; products.len()];
        // The second pass takes out the ridge's bias.
        for _ in 0..2 {
            let members = self.factor.members();
            let mut step: Vec<_> = members
                .iter()
                .map(|&slot| products[slot] - dot(&self.gram[slot], &weights))
                .collect();
            self.factor.solve(&mut step);
            members.iter().zip(step).for_each(|(&slot, step)| weights[slot] += step);
        }
        weights
    }

    /// vᵀG⁻¹v on the active columns, corrected for the ridge to first order.
    fn inverse_form(&self, v: impl Fn(usize) -> f64) -> f64 {
        let members = self.factor.members();
        let mut weights: Vec<_> = members.iter().map(|&slot| v(slot)).collect();
        self.factor.solve(&mut weights);
        members
            .iter()
            .zip(weights)
            .map(|(&slot, weight)| weight * (v(slot) + RIDGE * self.gram[slot][slot] * weight))
            .sum()
    }

    /// The length of the part of y that no active column spans: t times the least-squares
    /// residual. It is zero if it is lost in the rounding of the measured y.
    pub fn remainder(&self) -> f64 {
        // Up to active columns, y is the measured one, grown, plus those that have left since.
        let mut products = self.measured.clone();
        scale(self.growth, &mut products);
        let mut square = (self.growth * self.length).powi(2);
        for slot in (0..self.z.len()).filter(|&slot| self.sign[slot] == 0.0) {
            let change = self.change[slot];
            if change != 0.0 {
                square += change * (change * self.gram[slot][slot] - 2.0 * products[slot]);
                axpy(-change, &self.gram[slot], &mut products);
            }
        }
        let rest = square - self.inverse_form(|slot| products[slot]);
        if rest > CANCELLATION * square { rest.sqrt() } else { 0.0 }
    }

    /// The remainder that would give an unrelated column the correlation of an active one.
    pub fn chance_remainder(&self) -> f64 {
        self.least_y_norm() * (self.rows.saturating_sub(self.active()).max(1) as f64).sqrt()
    }

    /// The length of the part of y that gives the active columns their correlations.
    pub fn bias(&self) -> f64 {
        self.inverse_form(|slot| self.target(slot)).max(0.0).sqrt()
    }

    /// bᵀy − σ‖y‖₂, for a y that has just been measured.
    pub fn dual_objective(&self, t: f64, sigma: f64) -> f64 {
        (self.length.powi(2) + dot(&self.z, &self.xi)) / t - sigma * self.length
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
        let unwanted = |slot: usize| self.z[slot] - if shrunk { self.target(slot) } else { 0.0 };
        let mut x = self.fit(&(0..self.z.len()).map(unwanted).collect::<Vec<_>>());
        axpy(1.0, &self.xi, &mut x);
        scale(t.recip(), &mut x);
        let share = negligible / (self.active().max(1) as f64).sqrt();
        for (slot, x) in x.iter_mut().enumerate() {
            if self.bounds[slot].magnitude(*x) * self.norm(slot) <= share {
                *x = 0.0;
            }
        }
        x
    }
}
