//! The sum Σ w_g‖x_g‖₂ over runs of columns, perhaps with x ≥ 0. A complex entry is a group of two.
//!
//! Each sum over a group is copied to all its entries. The rest is then done entry by entry, which
//! vectorises whatever the groups' sizes.

use std::sync::Arc;

use super::{DualNorm, Penalty, Weights};
use crate::linalg::sweep::{dot, sum};
use crate::linalg::{Scratch, vectorised};

pub struct Groups {
    /// Each column has its group's.
    weights: Weights,
    /// Where each group starts, and where the last ends.
    starts: Arc<[usize]>,
    are_pairs: bool,
}

/// `part/whole`, or 0 if the whole is.
#[inline(always)]
fn share(part: f64, whole: f64) -> f64 {
    if whole == 0.0 { 0.0 } else { part / whole }
}

/// A buffer with `of` each index.
#[inline(always)]
fn each(length: usize, of: impl Fn(usize) -> f64) -> Scratch {
    let mut out = Scratch::new(length);
    out.iter_mut().enumerate().for_each(|(j, out)| *out = of(j));
    out
}

impl Groups {
    pub fn new(weights: Weights, starts: Vec<usize>) -> Self {
        assert!(weights.values().is_some());
        let are_pairs = starts.windows(2).all(|group| group[1] - group[0] == 2);
        Self { weights, starts: starts.into(), are_pairs }
    }

    #[inline(always)]
    fn own_weights(&self, first: usize, length: usize) -> &[f64] {
        &self.weights.values().expect("groups have weights")[first..][..length]
    }

    /// What the bound limits of a correlation: all of it or, if x ≥ 0, its positive part.
    #[inline(always)]
    fn limited(&self, z: f64) -> f64 {
        if self.weights.nonnegative & (z < 0.0) { 0.0 } else { z }
    }

    #[inline(always)]
    fn for_each_group(&self, first: usize, mut values: &mut [f64], visit: impl Fn(&mut [f64])) {
        let mut groups =
            self.starts[self.starts.partition_point(|&start| start < first)..].windows(2);
        while let Some(group) =
            groups.next().and_then(|group| values.split_off_mut(..group[1] - group[0]))
        {
            visit(group);
        }
    }

    /// For each entry, its group's uᵀv.
    #[inline(always)]
    fn dots(&self, first: usize, u: &[f64], v: &[f64]) -> Scratch {
        let mut sums = Scratch::new(u.len());
        if self.are_pairs {
            let terms = u.as_chunks::<2>().0.iter().zip(v.as_chunks::<2>().0);
            for (sums, (u, v)) in sums.as_chunks_mut().0.iter_mut().zip(terms) {
                *sums = [u[0] * v[0] + u[1] * v[1]; 2];
            }
        } else {
            sums.iter_mut().zip(u).zip(v).for_each(|((sum, u), v)| *sum = u * v);
            self.for_each_group(first, &mut sums, |group| group.fill(group.iter().sum()));
        }
        sums
    }
}

impl Penalty for Groups {
    fn value(&self, first: usize, x: &[f64]) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let (n, xx) = (x.len(), self.dots(first, x, x));
                let (xx, weights) = (&xx[..n], self.own_weights(first, n));
                let terms = each(n, |j| weights[j] * share(x[j] * x[j], xx[j].sqrt()));
                let one_sided = self.weights.nonnegative;
                sum(&terms, x, |term, x| if one_sided & (x < 0.0) { f64::INFINITY } else { term })
            },
        )
    }

    fn dual_norm(&self, first: usize, z: &[f64]) -> DualNorm {
        let magnitudes = vectorised(
            #[inline(always)]
            || {
                let (n, limited) = (z.len(), each(z.len(), |j| self.limited(z[j])));
                let zz = self.dots(first, &limited, &limited);
                let (zz, weights) = (&zz[..n], self.own_weights(first, n));
                each(n, |j| if weights[j] > 0.0 { zz[j].sqrt() } else { z[j] })
            },
        );
        self.weights.dual_norm(first, &magnitudes)
    }

    fn prox(&self, first: usize, step: f64, u: &mut [f64]) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                u.iter_mut().for_each(|u| *u = self.limited(*u));
                let (uu, weights) = (self.dots(first, u, u), self.own_weights(first, u.len()));
                for ((u, uu), weight) in u.iter_mut().zip(&*uu).zip(weights) {
                    let length = uu.sqrt();
                    // Adding zero turns −0 into 0.
                    *u = *u * share((length - step * weight).max(0.0), length) + 0.0;
                }
                dot(u, u)
            },
        )
    }

    fn weights(&self) -> &Weights {
        &self.weights
    }

    fn with_weights(&self, weights: Weights) -> Box<dyn Penalty> {
        Box::new(Self { weights, starts: self.starts.clone(), ..*self })
    }

    fn select(&self, columns: &[usize], factors: &[f64]) -> Box<dyn Penalty> {
        let (mut starts, mut rest) = (Vec::new(), self.starts.iter().peekable());
        for (place, column) in columns.iter().enumerate() {
            if std::iter::from_fn(|| rest.next_if(|start| *start <= column)).count() > 0 {
                starts.push(place);
            }
        }
        starts.push(columns.len());
        Box::new(Self::new(self.weights.select(columns, factors), starts))
    }

    fn is_separable(&self) -> bool {
        false
    }

    fn boundary(&self, column: usize) -> usize {
        if self.are_pairs {
            return column.next_multiple_of(2);
        }
        self.starts[self.starts.partition_point(|&start| start < column)]
    }

    fn pool(&self, first: usize, values: &mut [f64]) {
        self.for_each_group(first, values, |group| {
            group.fill(group.iter().sum::<f64>() / group.len() as f64)
        });
    }

    fn slope(&self, first: usize, lambda: f64, x: &[f64], z: &[f64], slope: &mut [f64]) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let (n, xx) = (x.len(), self.dots(first, x, x));
                let (xx, z, weights, slope) =
                    (&xx[..n], &z[..n], self.own_weights(first, n), &mut slope[..n]);
                let pull = |j: usize| if x[j] == 0.0 { self.limited(z[j]) } else { z[j] };
                // The direction in which the group lies, or would leave zero.
                let d = each(n, |j| if xx[j] > 0.0 { x[j] } else { pull(j) });
                let mut moving = self.dots(first, &d, &d);
                let (d, dd) = (&d[..n], &mut moving[..n]);
                for j in 0..n {
                    let length = dd[j].sqrt();
                    let (unit, moves) =
                        (share(d[j], length), (xx[j] > 0.0) | (length > lambda * weights[j]));
                    slope[j] = if moves { lambda * weights[j] * unit - pull(j) } else { 0.0 };
                    dd[j] = if moves { unit } else { 0.0 };
                }
                dot(dd, dd)
            },
        )
    }

    fn confine(&self, first: usize, lambda: f64, x: &[f64], slope: &[f64], step: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (n, xx) = (x.len(), self.dots(first, x, x));
                let (xx, slope, weights, step) =
                    (&xx[..n], &slope[..n], self.own_weights(first, n), &mut step[..n]);
                if self.weights.nonnegative {
                    for j in 0..n {
                        step[j] = if (x[j] == 0.0) & (slope[j] == 0.0) {
                            0.0
                        } else {
                            step[j].max(-x[j])
                        };
                    }
                }
                let d = each(n, |j| if xx[j] > 0.0 { x[j] } else { -slope[j] });
                let (dd, ds) = (self.dots(first, &d, &d), self.dots(first, &d, step));
                let (d, dd, ds) = (&d[..n], &dd[..n], &ds[..n]);
                for j in 0..n {
                    let leaving = d[j] * share(ds[j].max(0.0), dd[j]);
                    let going_on = if xx[j] + ds[j] > 0.0 { step[j] } else { -x[j] };
                    let confined = if xx[j] > 0.0 { going_on } else { leaving };
                    step[j] = if lambda * weights[j] > 0.0 { confined } else { step[j] };
                }
            },
        );
    }

    fn bend(&self, first: usize, x: &[f64], step: &[f64]) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let n = x.len();
                let (xx, xs, ss) = (
                    self.dots(first, x, x),
                    self.dots(first, x, step),
                    self.dots(first, step, step),
                );
                let (xx, xs, ss, weights) =
                    (&xx[..n], &xs[..n], &ss[..n], self.own_weights(first, n));
                // In units of ‖x_g‖, x + step goes this far along x, and the root of this far across.
                let terms = each(n, |j| {
                    let (along, size) = (share(xs[j], xx[j]), share(ss[j], xx[j]));
                    let (along, across) = (1.0 + along, (size - along * along).max(0.0));
                    let rise = share(across, (along * along + across).sqrt() + along.max(0.0));
                    rise * share(x[j] * x[j], xx[j].sqrt())
                });
                dot(&terms, weights)
            },
        )
    }

    fn add_curvature(&self, first: usize, t: f64, x: &[f64], v: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (n, xx, xv) = (x.len(), self.dots(first, x, x), self.dots(first, x, v));
                let (xx, xv, v, weights, out) =
                    (&xx[..n], &xv[..n], &v[..n], self.own_weights(first, n), &mut out[..n]);
                for j in 0..n {
                    let inverse = share(1.0, xx[j].sqrt());
                    out[j] += t * weights[j] * inverse * (v[j] - x[j] * inverse * xv[j] * inverse);
                }
            },
        );
    }

    /// At zero the curvature is infinite in all directions but that of the slope.
    fn damp(&self, first: usize, t: f64, x: &[f64], slope: &[f64], v: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                let (n, xx) = (x.len(), self.dots(first, x, x));
                let (xx, slope, weights, v) =
                    (&xx[..n], &slope[..n], self.own_weights(first, n), &mut v[..n]);
                let d = each(n, |j| if xx[j] > 0.0 { x[j] } else { slope[j] });
                let (dd, dv) = (self.dots(first, &d, &d), self.dots(first, &d, v));
                let (d, dd, dv) = (&d[..n], &dd[..n], &dv[..n]);
                for j in 0..n {
                    let across = v[j] - d[j] * share(dv[j], dd[j]);
                    v[j] -= across * share(t * weights[j], xx[j].sqrt() + t * weights[j]);
                }
            },
        );
    }
}
