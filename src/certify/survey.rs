//! Residual, objective and dual bound of a pair, from one product with A and one with Aᵀ.
//!
//! One of the two products is complete at each node, which sends only its summary. The other is
//! summed along the tree, and the root summarises it.

use super::Pair;
use crate::linalg::vector::worst;
use crate::network::{Combine, Network};
use crate::problem::{Form, Partition, Problem};
use crate::tape::Tape;

/// Sums over the whole problem, the same on every rank.
#[derive(Clone, Copy, Debug, Default)]
pub struct Survey {
    /// ‖Aᵀy‖∞, weighted. Dividing y by it, if it exceeds 1, makes y dual feasible.
    pub correlation: f64,
    /// The largest price of a free variable, which should be zero, over its scale.
    leak: f64,
    /// Σ wⱼ|xⱼ|
    objective: f64,
    nonzeros: f64,
    /// ‖x‖₂²
    energy: f64,
    /// The sum of squares of the prices' excess over their bounds.
    overshoot: f64,
    /// ‖Ax − b‖₂²
    misfit: f64,
    /// ‖b‖₂²
    signal: f64,
    /// bᵀy
    gain: f64,
    /// ‖y‖₂²
    dual_energy: f64,
    sigma: f64,
}

/// What a user is told of a pair.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Figures {
    pub objective: f64,
    /// ‖Ax − b‖₂ / ‖b‖₂
    pub residual: f64,
    /// ‖Ax − b‖₂
    pub residual_norm: f64,
    /// By how much ‖Ax − b‖₂ exceeds σ, over ‖b‖₂. Without noise it is the residual.
    pub violation: f64,
    /// The distance between the objective and the dual bound, over the larger of the two.
    pub gap: f64,
    pub nonzeros: usize,
}

impl Figures {
    pub fn new(
        objective: f64,
        bound: f64,
        residual_norm: f64,
        signal: f64,
        sigma: f64,
        nonzeros: usize,
    ) -> Self {
        Self {
            objective,
            residual: ratio(residual_norm, signal),
            residual_norm,
            violation: ratio(worst(residual_norm - sigma, 0.0), signal),
            gap: relative_gap(objective, bound),
            nonzeros,
        }
    }

    /// The least tolerance at which the pair is optimal. NaN meets none.
    pub fn distance(&self) -> f64 {
        worst(self.violation, self.gap)
    }

    /// Lower for a better pair. A small gap means little while x is far from feasible.
    pub fn shortfall(&self) -> f64 {
        let shortfall = self.violation + 0.1 * self.gap.min(1.0);
        if self.distance().is_nan() { f64::INFINITY } else { shortfall }
    }

    /// For two right-hand sides together: the sums of objective and nonzeros, and the worst of the
    /// rest.
    pub fn merge(self, other: Self) -> Self {
        Self {
            objective: self.objective + other.objective,
            residual: worst(self.residual, other.residual),
            residual_norm: worst(self.residual_norm, other.residual_norm),
            violation: worst(self.violation, other.violation),
            gap: worst(self.gap, other.gap),
            nonzeros: self.nonzeros + other.nonzeros,
        }
    }

    pub fn persist(tape: &mut Tape, figures: &mut Self) {
        let Self { objective, residual, residual_norm, violation, gap, nonzeros } = figures;
        [objective, residual, residual_norm, violation, gap]
            .into_iter()
            .for_each(|value| tape.number(value));
        tape.count(nonzeros);
    }
}

const MAXIMA: usize = 2;
const COLUMN_TERMS: usize = MAXIMA + 4;
const TERMS: usize = COLUMN_TERMS + 4;

impl Survey {
    /// Collective.
    pub fn take(problem: &Problem, network: &Network, pair: &Pair) -> Self {
        Self::sum(problem, network, pair, |index| problem.correlations(index, &pair.y))
    }

    /// Saves the pass over A when one has just shown that no price's pressure exceeds
    /// max(`pressure`, 1). Collective.
    pub fn after_pricing(problem: &Problem, network: &Network, pair: &Pair, pressure: f64) -> Self {
        let has_free = problem.form.free.is_some();
        let leak = if has_free { worst(pressure - 1.0, 0.0) } else { 0.0 };
        Self { correlation: pressure, leak, ..Self::sum(problem, network, pair, |_| Vec::new()) }
    }

    fn sum(
        problem: &Problem,
        network: &Network,
        Pair { x, y }: &Pair,
        prices: impl Fn(usize) -> Vec<f64>,
    ) -> Self {
        let (by_rows, form) = (problem.tiling.partition == Partition::Row, &problem.form);
        let total = network.reduce(Combine::Sum { maxima: MAXIMA }, |index| {
            let (tile, first) = (&problem.tiles[index], problem.column_range(index).start);
            let (x, mut fit) = (&x[tile.columns.clone()], vec![0.0; tile.rows.len()]);
            tile.block.times(x, &mut fit);
            match by_rows {
                true => [
                    &[0.0; COLUMN_TERMS][..],
                    &row_terms(problem, tile.rows.start, &fit, y),
                    &prices(index),
                ]
                .concat(),
                false => [
                    &column_terms(form, first, &prices(index), x)[..],
                    &[0.0; TERMS - COLUMN_TERMS],
                    &fit,
                ]
                .concat(),
            }
        });
        let terms = network.broadcast(total.map(|mut terms| {
            let product = terms.split_off(TERMS);
            match by_rows {
                true => terms[..COLUMN_TERMS].copy_from_slice(&column_terms(form, 0, &product, x)),
                false => terms[COLUMN_TERMS..].copy_from_slice(&row_terms(problem, 0, &product, y)),
            }
            terms
        }));
        let mut survey = Self { sigma: form.sigma, ..Self::default() };
        survey.terms().into_iter().zip(terms).for_each(|(field, term)| *field = term);
        survey
    }

    fn terms(&mut self) -> [&mut f64; TERMS] {
        let Self {
            correlation,
            leak,
            objective,
            nonzeros,
            energy,
            overshoot,
            misfit,
            signal,
            gain,
            dual_energy,
            ..
        } = self;
        [
            correlation,
            leak,
            objective,
            nonzeros,
            energy,
            overshoot,
            misfit,
            signal,
            gain,
            dual_energy,
        ]
    }

    pub fn persist(&mut self, tape: &mut Tape) {
        self.terms().into_iter().for_each(|value| tape.number(value));
        tape.number(&mut self.sigma);
    }

    /// ‖y‖₂
    pub fn dual_norm(&self) -> f64 {
        self.dual_energy.sqrt()
    }

    fn dual_objective(&self) -> f64 {
        self.gain - self.sigma * self.dual_norm()
    }

    /// The factor that makes the most of y: it makes y feasible, or replaces it by the feasible 0.
    pub fn dual_scale(&self) -> f64 {
        let useless = self.objective == 0.0 || self.dual_objective() < 0.0;
        if useless { 0.0 } else { worst(self.correlation, 1.0).recip() }
    }

    /// No feasible x has a smaller objective.
    pub fn lower_bound(&self) -> f64 {
        self.dual_objective() * self.dual_scale()
    }

    /// What y would prove if it were scaled up to its bounds: enormous if the problem is
    /// infeasible.
    pub fn farthest_bound(&self) -> f64 {
        self.dual_objective() / self.correlation
    }

    pub fn figures(&self) -> Figures {
        let (residual, signal) = (self.misfit.sqrt(), self.signal.sqrt());
        let figures = Figures::new(
            self.objective,
            self.lower_bound(),
            residual,
            signal,
            self.sigma,
            self.nonzeros as usize,
        );
        // No scaling of y removes a free variable's price, so the bound is only as good as that is
        // small.
        Figures { gap: worst(figures.gap, self.leak * self.dual_scale()), ..figures }
    }

    /// [`Figures::distance`] when (δ/2)‖x‖₂² is added to the objective, which unbinds the dual.
    pub fn regularized_distance(&self, delta: f64) -> f64 {
        let primal = self.objective + 0.5 * delta * self.energy;
        let dual = self.dual_objective() - 0.5 * self.overshoot / delta;
        worst(self.figures().violation, relative_gap(primal, dual))
    }
}

/// `prices` and `x` start at the column `first`.
fn column_terms(form: &Form, first: usize, prices: &[f64], x: &[f64]) -> [f64; COLUMN_TERMS] {
    let [mut correlation, mut leak, mut objective, mut nonzeros, mut energy, mut overshoot] =
        [0.0; COLUMN_TERMS];
    for (column, &price) in (first..).zip(prices) {
        let bound = form.bound(column);
        let largest = if bound.weight > 0.0 { &mut correlation } else { &mut leak };
        *largest = worst(*largest, bound.pull(price) / bound.scale);
        overshoot += (bound.pull(price) - bound.weight).max(0.0).powi(2);
    }
    for (column, &x) in (first..).zip(x).filter(|(_, x)| **x != 0.0) {
        objective += if form.nonnegative && x < 0.0 {
            f64::INFINITY
        } else {
            form.bound(column).weight * x.abs()
        };
        nonzeros += 1.0;
        energy += x * x;
    }
    [correlation, leak, objective, nonzeros, energy, overshoot]
}

/// `fit` is A·x from the rank's row `first` on. All is in the user's own scale of the rows.
fn row_terms(
    problem: &Problem,
    first: usize,
    fit: &[f64],
    y: &[f64],
) -> [f64; TERMS - COLUMN_TERMS] {
    let [mut misfit, mut signal, mut gain, mut dual_energy] = [0.0; 4];
    for (i, fit) in (first..).zip(fit) {
        let (b, factor) =
            (problem.b[i], problem.row_factors.as_ref().map_or(1.0, |factors| factors[i]));
        misfit += ((fit - b) / factor).powi(2);
        signal += (b / factor).powi(2);
        gain += b * y[i];
        dual_energy += (y[i] * factor).powi(2);
    }
    [misfit, signal, gain, dual_energy]
}

fn relative_gap(primal: f64, dual: f64) -> f64 {
    ratio((primal - dual).abs(), worst(primal, dual.abs()))
}

/// A quotient in which 0/0 is 0: x = 0 solves b = 0 exactly.
fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}
