//! The sum Σ w_g‖x_g‖₂ over groups g, perhaps with x ≥ 0. A complex entry is a group of two.
//!
//! Each function is written for one group, without branches. Where all groups are pairs, the
//! compiler then vectorises it across them.

use super::{Curvature, DualNorm, Grouping, Penalty, Ridge, Screening, Sign, Weights};
use crate::linalg::sweep::sum;
use crate::linalg::{Scratch, vectorised};

pub struct Groups {
    /// Each column has the weight of its group.
    weights: Weights,
    grouping: Grouping,
}

/// `part/whole`, or 0 if the whole is 0.
#[inline(always)]
fn ratio(part: f64, whole: f64) -> f64 {
    if whole == 0.0 { 0.0 } else { part / whole }
}

/// The sum of `term(j)` over the indices j of a group.
#[inline(always)]
fn total(group: &[f64], term: impl Fn(usize) -> f64) -> f64 {
    let mut sum = term(0);
    for j in 1..group.len() {
        sum += term(j);
    }
    sum
}

#[inline(always)]
fn dot(u: &[f64], v: &[f64]) -> f64 {
    total(u, |j| u[j] * v[j])
}

/// The norm of those entries of a group whose sign x may have.
#[inline(always)]
fn projected_norm(sign: Sign, group: &[f64]) -> f64 {
    total(group, |j| sign.project(group[j]).powi(2)).sqrt()
}

impl Groups {
    /// `starts` has the column at which each group starts, and then the number of columns.
    pub fn new(weights: Weights, starts: Vec<usize>) -> Self {
        Self { weights, grouping: Grouping::new(starts) }
    }

    /// The sum of the norms of pairs, such as complex entries, with no weights. It holds nothing for each column.
    pub fn of_pairs(sign: Sign) -> Self {
        Self { weights: Weights::new(None, sign), grouping: Grouping::Pairs }
    }

    /// [`Grouping::for_each`], with this penalty's weights.
    #[inline(always)]
    fn for_each<const N: usize>(
        &self,
        first: usize,
        read: [&[f64]; N],
        out: &mut [f64],
        task: impl Fn(f64, [&[f64]; N], &mut [f64]),
    ) {
        let ones;
        let weights = match self.weights.values() {
            Some(weights) => &weights[first..][..out.len()],
            None => {
                ones = vec![1.0; out.len()];
                &ones
            }
        };
        self.grouping.for_each(first, weights, read, out, task);
    }

    /// The sum over the groups of a term, which gets each group's weight and its entries of `read`.
    #[inline(always)]
    fn sum<const N: usize>(
        &self,
        first: usize,
        read: [&[f64]; N],
        term: impl Fn(f64, [&[f64]; N]) -> f64,
    ) -> f64 {
        // Each group's term goes into its first entry, so that a vectorised sum can add them.
        let mut terms = Scratch::new(read[0].len());
        self.for_each(
            first,
            read,
            &mut terms,
            #[inline(always)]
            move |weight, read, terms| {
                let term = term(weight, read);
                for (j, out) in terms.iter_mut().enumerate() {
                    *out = if j == 0 { term } else { 0.0 };
                }
            },
        );
        vectorised(
            #[inline(always)]
            || sum(&terms, &terms, |term, _| term),
        )
    }
}

impl Penalty for Groups {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        let sign = self.weights.sign;
        if sign.is_constrained() && x.iter().any(|&x| sign.forbids(x)) {
            return f64::INFINITY;
        }
        self.sum(
            first,
            [x],
            #[inline(always)]
            |weight, [x]| weight * dot(x, x).sqrt(),
        )
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        let sign = self.weights.sign;
        self.for_each(
            first,
            [],
            u,
            #[inline(always)]
            move |weight, [], u| {
                let norm = projected_norm(sign, u);
                let factor = ratio((norm - step * weight).max(0.0), norm);
                for u in u {
                    // Adding zero turns −0 into 0.
                    *u = sign.project(*u) * factor + 0.0;
                }
            },
        );
        vectorised(
            #[inline(always)]
            || sum(u, u, |u, _| u * u),
        )
    }

    /// The conjugate of a norm is zero on its dual set.
    fn conjugate(&self, _first: usize, _z: &[f64]) -> f64 {
        0.0
    }

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let sign = self.weights.sign;
        // A penalised column is judged by the norm of its group, and a free one by itself.
        let mut magnitudes = Scratch::new(z.len());
        self.for_each(
            first,
            [z],
            &mut magnitudes,
            #[inline(always)]
            move |weight, [z], magnitudes| {
                let norm = projected_norm(sign, z);
                for j in 0..z.len() {
                    magnitudes[j] = if weight > 0.0 { norm } else { z[j] };
                }
            },
        );
        self.weights.dual_norm(first, &magnitudes)
    }

    /// For a norm this is the prox, by Moreau's identity.
    fn subtract_dual_projection(&self, first: usize, radius: f64, z: &mut [f64]) -> f64 {
        self.prox(first, radius, z)
    }

    fn grouping(&self) -> &Grouping {
        &self.grouping
    }

    fn weights(&self) -> &Weights {
        &self.weights
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        Box::new(Self { weights, grouping: self.grouping.clone() })
    }

    /// The columns of a group must share one factor.
    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        let weights = self.weights.select(columns, factors);
        Box::new(Self { weights, grouping: self.grouping.select(columns) })
    }

    fn is_l1(&self) -> bool {
        false
    }

    fn ridge(&self) -> Option<&Ridge> {
        None
    }

    fn screening(&self) -> Option<&dyn Screening> {
        Some(self)
    }

    fn curvature(&self) -> Option<&dyn Curvature> {
        Some(self)
    }
}

impl Screening for Groups {
    fn screen(&self, first: usize, margin: f64, z: &mut [f64]) {
        self.prox(first, 1.0 - margin, z);
    }
}

/// A group's term is smooth except at zero. Its Hessian is (w/‖x‖₂)(I − ddᵀ), for the unit vector d
/// along x. So it does not curve along x, and curves ever more sharply across x as x nears zero.
impl Curvature for Groups {
    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64 {
        let sign = self.weights.sign;
        self.for_each(
            first,
            [x, z],
            slope,
            #[inline(always)]
            move |weight, [x, z], slope| {
                let is_zero = dot(x, x) == 0.0;
                // A correlation does not count if it only presses a zero entry against its bound.
                let correlation =
                    |j: usize| if (x[j] == 0.0) & sign.forbids(z[j]) { 0.0 } else { z[j] };
                // This is the direction in which the group lies, or in which it would leave zero.
                let direction = |j: usize| x[j] + f64::from(is_zero) * correlation(j);
                let norm = total(x, |j| direction(j) * direction(j)).sqrt();
                let factor = ratio(lambda * weight, norm);
                let can_move = !is_zero | (norm > lambda * weight);
                for (j, slope) in slope.iter_mut().enumerate() {
                    *slope = if can_move { factor * direction(j) - correlation(j) } else { 0.0 };
                }
            },
        );
        self.sum(
            first,
            [x, slope],
            #[inline(always)]
            |_, [x, slope]| if dot(x, x) + dot(slope, slope) > 0.0 { 1.0 } else { 0.0 },
        )
    }

    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]) {
        if self.weights.sign.is_constrained() {
            for ((step, &x), &slope) in step.iter_mut().zip(x).zip(slope) {
                *step = if (x == 0.0) & (slope == 0.0) { 0.0 } else { step.max(-x) };
            }
        }
        self.for_each(
            first,
            [x, slope],
            step,
            #[inline(always)]
            move |weight, [x, slope], step| {
                let x_square = dot(x, x);
                let x_dot_step = dot(x, step);
                let downhill = ratio((-dot(slope, step)).max(0.0), dot(slope, slope));
                for j in 0..x.len() {
                    // A group stops at zero if it would turn by a right angle or more. A group that
                    // is zero takes only the part of its step that leads straight downhill.
                    let if_nonzero = if x_square + x_dot_step > 0.0 { step[j] } else { -x[j] };
                    let confined = if x_square > 0.0 { if_nonzero } else { -slope[j] * downhill };
                    step[j] = if lambda * weight > 0.0 { confined } else { step[j] };
                }
            },
        );
    }

    fn rise_above_tangent(&self, first: usize, x: &[f64], step: &[f64]) -> f64 {
        self.sum(
            first,
            [x, step],
            #[inline(always)]
            |weight, [x, step]| {
                // All lengths are in units of ‖x‖₂, and are split into parts along x and across it.
                let x_square = dot(x, x);
                let step_along = ratio(dot(x, step), x_square);
                let step_square = ratio(dot(step, step), x_square);
                let across_square = (step_square - step_along * step_along).max(0.0);
                let end_along = 1.0 + step_along;
                let end_norm = (end_along * end_along + across_square).sqrt();
                // The ratio is `end_norm − end_along`, in a form that does not cancel.
                weight * x_square.sqrt() * ratio(across_square, end_norm + end_along.max(0.0))
            },
        )
    }

    fn add_hessian_product(&self, first: usize, t: f64, x: &[f64], v: &[f64], out: &mut [f64]) {
        self.for_each(
            first,
            [x, v],
            out,
            #[inline(always)]
            move |weight, [x, v], out| {
                let inverse_norm = ratio(1.0, dot(x, x).sqrt());
                let along = inverse_norm * dot(x, v) * inverse_norm;
                for j in 0..x.len() {
                    out[j] += t * weight * inverse_norm * (v[j] - x[j] * along);
                }
            },
        );
    }

    /// At zero, the curvature is infinite in every direction but that of the slope.
    fn damp(&self, first: usize, t: f64, x: &[f64], slope: &[f64], v: &mut [f64]) {
        self.for_each(
            first,
            [x, slope],
            v,
            #[inline(always)]
            move |weight, [x, slope], v| {
                let x_square = dot(x, x);
                let direction = |j: usize| x[j] + f64::from(x_square == 0.0) * slope[j];
                let direction_square = total(x, |j| direction(j) * direction(j));
                let along = ratio(total(x, |j| direction(j) * v[j]), direction_square);
                // The part of v across the direction loses this share.
                let lost = ratio(t * weight, x_square.sqrt() + t * weight);
                for (j, v) in v.iter_mut().enumerate() {
                    *v -= (*v - direction(j) * along) * lost;
                }
            },
        );
    }
}
