//! Residual, objective and dual bound of a pair, from one product with A and one with Aᵀ.
//!
//! One of the two products is complete at each node, which sends only its summary. The other is
//! summed along the tree, and the root summarises it.

use super::Pair;
use crate::linalg::vector::{norm_1, norm_max, squared_norm, worst};
use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// Sums over the whole problem, the same on every rank.
#[derive(Clone, Copy, Debug)]
pub struct Survey {
    /// ‖Aᵀy‖∞. Dividing y by it, if it exceeds 1, makes y dual feasible.
    pub correlation: f64,
    /// ‖x‖₁
    objective: f64,
    nonzeros: f64,
    /// ‖x‖₂²
    energy: f64,
    /// ‖soft(Aᵀy, 1)‖₂²
    overshoot: f64,
    /// ‖Ax − b‖₂²
    misfit: f64,
    /// ‖b‖₂²
    signal: f64,
    /// bᵀy
    gain: f64,
}

/// What a user is told of a pair.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Figures {
    /// ‖x‖₁
    pub objective: f64,
    /// ‖Ax − b‖₂ / ‖b‖₂
    pub residual: f64,
    /// |‖x‖₁ − bᵀy| over the larger of the two, for y scaled to be feasible.
    pub gap: f64,
    pub nonzeros: usize,
}

impl Figures {
    /// The least tolerance at which the pair is optimal. NaN meets none.
    pub fn distance(&self) -> f64 {
        worst(self.residual, self.gap)
    }
}

const COLUMN_TERMS: usize = 5;
const TERMS: usize = COLUMN_TERMS + 3;

impl Survey {
    /// Collective.
    pub fn take(problem: &Problem, network: &Network, pair: &Pair) -> Self {
        Self::sum(problem, network, pair, |index| problem.correlations(index, &pair.y))
    }

    /// Saves the pass over A when one has just shown that ‖Aᵀy‖∞ ≤ max(`correlation`, 1). Collective.
    pub fn after_pricing(
        problem: &Problem,
        network: &Network,
        pair: &Pair,
        correlation: f64,
    ) -> Self {
        Self { correlation, ..Self::sum(problem, network, pair, |_| Vec::new()) }
    }

    fn sum(
        problem: &Problem,
        network: &Network,
        Pair { x, y }: &Pair,
        correlations: impl Fn(usize) -> Vec<f64>,
    ) -> Self {
        let by_rows = problem.tiling.partition == Partition::Row;
        let total = network.reduce(Combine::Sum { maxima: 1 }, |index| {
            let tile = &problem.tiles[index];
            let (x, mut fit) = (&x[tile.columns.clone()], vec![0.0; tile.rows.len()]);
            tile.block.times(x, &mut fit);
            match by_rows {
                true => [
                    &[0.0; COLUMN_TERMS][..],
                    &row_terms(problem, tile.rows.start, &fit, y),
                    &correlations(index),
                ]
                .concat(),
                false => {
                    [&column_terms(&correlations(index), x)[..], &[0.0; TERMS - COLUMN_TERMS], &fit]
                        .concat()
                }
            }
        });
        let terms = network.broadcast(total.map(|mut terms| {
            let product = terms.split_off(TERMS);
            match by_rows {
                true => terms[..COLUMN_TERMS].copy_from_slice(&column_terms(&product, x)),
                false => terms[COLUMN_TERMS..].copy_from_slice(&row_terms(problem, 0, &product, y)),
            }
            terms
        }));
        let [correlation, objective, nonzeros, energy, overshoot, misfit, signal, gain] = terms[..]
        else {
            unreachable!("the root sends every term");
        };
        Self { correlation, objective, nonzeros, energy, overshoot, misfit, signal, gain }
    }

    /// bᵀy for y scaled to be feasible: no x with Ax = b has a smaller ‖x‖₁.
    pub fn lower_bound(&self) -> f64 {
        self.gain * self.dual_scale()
    }

    /// The factor that makes y feasible.
    pub fn dual_scale(&self) -> f64 {
        worst(self.correlation, 1.0).recip()
    }

    pub fn figures(&self) -> Figures {
        Figures {
            objective: self.objective,
            residual: ratio(self.misfit.sqrt(), self.signal.sqrt()),
            gap: relative_gap(self.objective, self.lower_bound()),
            nonzeros: self.nonzeros as usize,
        }
    }

    /// [`Figures::distance`] for the problem min ‖x‖₁ + (δ/2)‖x‖₂², whose dual is unconstrained.
    pub fn regularized_distance(&self, delta: f64) -> f64 {
        let primal = self.objective + 0.5 * delta * self.energy;
        let dual = self.gain - 0.5 * self.overshoot / delta;
        worst(self.figures().residual, relative_gap(primal, dual))
    }
}

fn column_terms(correlations: &[f64], x: &[f64]) -> [f64; COLUMN_TERMS] {
    let nonzeros = x.iter().filter(|x| **x != 0.0).count();
    let overshoot = correlations.iter().map(|z| (z.abs() - 1.0).max(0.0).powi(2)).sum();
    [norm_max(correlations), norm_1(x), nonzeros as f64, squared_norm(x), overshoot]
}

/// `fit` is A·x from the rank's row `first` on. The residual is in the user's own scale.
fn row_terms(
    problem: &Problem,
    first: usize,
    fit: &[f64],
    y: &[f64],
) -> [f64; TERMS - COLUMN_TERMS] {
    let [mut misfit, mut signal, mut gain] = [0.0; 3];
    for (i, fit) in (first..).zip(fit) {
        let (b, factor) =
            (problem.b[i], problem.row_factors.as_ref().map_or(1.0, |factors| factors[i]));
        misfit += ((fit - b) / factor).powi(2);
        signal += (b / factor).powi(2);
        gain += b * y[i];
    }
    [misfit, signal, gain]
}

fn relative_gap(primal: f64, dual: f64) -> f64 {
    ratio((primal - dual).abs(), worst(primal, dual.abs()))
}

/// A quotient in which 0/0 is 0: x = 0 solves b = 0 exactly.
fn ratio(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}
