//! Limited-memory BFGS on the Lasso, min ‖Ax − b‖²/2 + λ Σ wⱼ|xⱼ|, within the current orthant, as in
//! OWL-QN (Andrew and Gao). λ moves until the residual r has the norm σ, and then y is r/λ. With
//! λ = 0 it finds the least residual.
//!
//! The two-loop recursion runs on the inner products of the remembered vectors, so that an iteration
//! sums its scalars only once. The objective is a parabola along a step, so none is ever rejected.

use serde::{Deserialize, Serialize};

use super::iteration::{Estimate, Iteration};
use crate::certificate::Figures;
use crate::linalg::sweep::{BLOCK, dot, from_power, largest, sum, sweep, to_power};
use crate::linalg::vector::worst;
use crate::problem::Scaled;
use crate::solver::state::Snapshot;

/// The steps that are remembered.
const MEMORY: usize = 5;
/// λ moves once the Lasso's optimality conditions hold, in root mean square, to this share of the
/// residual's relative mismatch, which counts up to the second number. It moves by a factor within
/// this range.
const ACCURACY: (f64, f64) = (0.2, 2.0);
const CHANGE: (f64, f64) = (0.4, 2.0);
/// A step that gains less than this share of what its slope promised is cut to the minimum.
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// A step s, and the change y that it made to the gradient of the entries that could move.
#[derive(Default)]
struct Secant {
    s: Vec<f64>,
    y: Vec<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    lambda: f64,
    /// λ² and ‖r‖² when λ last moved.
    last: Option<(f64, f64)>,
    /// The places of the secants in use, oldest first, and their products sᵢᵀyⱼ and yᵢᵀyⱼ by place.
    order: Vec<usize>,
    sy: [[f64; MEMORY]; MEMORY],
    yy: [[f64; MEMORY]; MEMORY],
    /// Their products with the slope.
    s_slope: [f64; MEMORY],
    y_slope: [f64; MEMORY],
    /// The inverse curvature that is assumed in all other directions.
    gamma: f64,
    r_square: f64,
    b_dot_r: f64,
    /// Whether λ has moved since the slope was computed.
    is_stale: bool,
}

#[derive(Default)]
pub struct QuasiNewton {
    x: Vec<f64>,
    /// r = b − A·x, and z = Aᵀr.
    r: Vec<f64>,
    z: Vec<f64>,
    /// The objective's subgradient of least norm.
    slope: Vec<f64>,
    secants: [Secant; MEMORY],
    /// A times the step.
    image: Vec<f64>,
    scalars: Scalars,
}

/// Sums over the columns, of the point and then four for each secant.
const POINT_SUMS: usize = 7;
const SUMS: usize = POINT_SUMS + 4 * MEMORY;

impl QuasiNewton {
    /// If `penalised` is false, λ is 0 and stays so.
    pub fn new(problem: &mut Scaled, x: Vec<f64>, penalised: bool) -> Self {
        let mut solver =
            Self { x, scalars: Scalars { gamma: 1.0, ..Scalars::default() }, ..Self::default() };
        solver.refresh(problem);
        let own = problem.penalty.dual_norm(0, &solver.z).penalised;
        let largest =
            problem.instance.a.network.all_reduce(|_| own, |own, other| *own = worst(*own, other));
        solver.scalars.lambda = if penalised { CHANGE.0 * largest } else { 0.0 };
        solver
    }

    pub fn with(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    /// The step is −(γ·slope + Σ aᵢsᵢ + bᵢyᵢ). Returns the a and the b, by place.
    fn coefficients(&self) -> [[f64; MEMORY]; 2] {
        let Scalars { order, sy, yy, s_slope, y_slope, gamma, .. } = &self.scalars;
        let (mut alpha, mut a) = ([0.0; MEMORY], [0.0; MEMORY]);
        for (age, &i) in order.iter().enumerate().rev() {
            alpha[i] = (s_slope[i]
                - order[age + 1..].iter().map(|&j| alpha[j] * sy[i][j]).sum::<f64>())
                / sy[i][i];
        }
        for (age, &i) in order.iter().enumerate() {
            let initial =
                gamma * (y_slope[i] - order.iter().map(|&j| alpha[j] * yy[i][j]).sum::<f64>());
            a[i] = alpha[i]
                - (initial + order[..age].iter().map(|&j| a[j] * sy[j][i]).sum::<f64>()) / sy[i][i];
        }
        [a, alpha.map(|alpha| -gamma * alpha)]
    }

    /// Moves x and r, and leaves the step and the old z in a secant's place. Returns that place, and
    /// the share of the step that x is yet to take.
    fn descend(&mut self, problem: &mut Scaled) -> (usize, f64) {
        let ([a, b], Scalars { order, gamma, lambda, .. }) = (self.coefficients(), &self.scalars);
        let place = (0..MEMORY).find(|place| !order.contains(place)).unwrap_or_else(|| order[0]);
        let (mut s, l1) = (std::mem::take(&mut self.secants[place].s), problem.l1());
        let (weights, one_sided) =
            (l1.weights().expect("scaled columns have weights"), l1.nonnegative);
        sweep(
            0..s.len(),
            [&mut s],
            #[inline(always)]
            |at, [s]| {
                let (slope, x) = (&self.slope[at.clone()], &self.x[at.clone()]);
                let own = if order.contains(&place) { a[place] } else { 0.0 };
                s.iter_mut().zip(slope).for_each(|(s, slope)| *s = -own * *s - gamma * slope);
                for &i in order {
                    let Secant { s: earlier, y } = &self.secants[i];
                    s.iter_mut().zip(&y[at.clone()]).for_each(|(s, y)| *s -= b[i] * y);
                    if i != place {
                        s.iter_mut()
                            .zip(&earlier[at.clone()])
                            .for_each(|(s, earlier)| *s -= a[i] * earlier);
                    }
                }
                for (((s, &x), slope), weight) in s.iter_mut().zip(x).zip(slope).zip(&weights[at]) {
                    // An entry stops at zero, and leaves it only downhill.
                    let side = if x == 0.0 { -slope } else { x };
                    let has_kink = (lambda * weight > 0.0) | one_sided;
                    *s = if has_kink & ((x + *s) * side.signum() < 0.0 || side == 0.0) {
                        -x
                    } else {
                        *s
                    };
                }
                []
            },
        );
        let slope = problem.apply(&s, &mut self.image, |columns| {
            sweep(
                columns,
                [],
                #[inline(always)]
                |at, []| [dot(&s[at.clone()], &self.slope[at])],
            )[0]
        });
        let given = &problem.b;
        let [curvature, r_image, b_image, r_square, b_dot_r] = problem.over_rows(|rows| {
            sweep(
                rows,
                [],
                #[inline(always)]
                |at, []| {
                    let (image, r, b) = (&self.image[at.clone()], &self.r[at.clone()], &given[at]);
                    [dot(image, image), dot(r, image), dot(b, image), dot(r, r), dot(b, r)]
                },
            )
        });
        let gains = slope + 0.5 * curvature < SUFFICIENT_DECREASE * slope;
        let share = if gains {
            1.0
        } else if slope < 0.0 {
            -slope / curvature
        } else {
            0.0
        };
        let scalars = &mut self.scalars;
        scalars.r_square = (r_square - share * (2.0 * r_image - share * curvature)).max(0.0);
        scalars.b_dot_r = b_dot_r - share * b_image;
        // Stopping at zero can spoil a step, but not one along the slope alone.
        scalars.order.retain(|&other| other != place && share > 0.0);
        sweep(
            0..self.r.len(),
            [&mut self.r],
            #[inline(always)]
            |at, [r]| {
                r.iter_mut().zip(&self.image[at]).for_each(|(r, image)| *r -= share * image);
                []
            },
        );
        self.secants[place].s = s;
        std::mem::swap(&mut self.secants[place].y, &mut self.z);
        problem.adjoint(&self.r, &mut self.z, |_| 0.0);
        (place, share)
    }

    /// Completes a step that [`QuasiNewton::descend`] left, if there is one. Then computes the slope,
    /// and all the sums over the columns.
    fn sum_over_columns(&mut self, problem: &Scaled, step: Option<(usize, f64)>) -> [f64; SUMS] {
        let (Scalars { order, lambda, r_square, .. }, l1) = (&self.scalars, problem.l1());
        let (weights, scales) = l1.weights().zip(l1.scales()).expect("scaled columns have weights");
        // Sums of powers need terms near 1.
        let (per_lambda, per_r) = (lambda.recip(), r_square.sqrt().recip());
        let magnitude = |z: f64| if l1.nonnegative { z } else { z.abs() };
        let mut new = step
            .map_or_else(Secant::default, |(place, _)| std::mem::take(&mut self.secants[place]));
        if let Some((_, share)) = step {
            sweep(
                0..self.x.len(),
                [&mut self.x, &mut new.s, &mut new.y],
                #[inline(always)]
                |at, [x, s, y]| {
                    for (((x, s), y), z) in x.iter_mut().zip(s).zip(y).zip(&self.z[at]) {
                        *s *= share;
                        *x += *s;
                        *y = if (*x != 0.0) | (*s != 0.0) { *y - z } else { 0.0 };
                    }
                    []
                },
            );
        }
        let sums = problem.over_columns(|columns| {
            sweep(
                columns,
                [&mut self.slope],
                #[inline(always)]
                |at, [slope]| {
                    let (x, z, weights) =
                        (&self.x[at.clone()], &self.z[at.clone()], &weights[at.clone()]);
                    for (((slope, &x), &z), weight) in slope.iter_mut().zip(x).zip(z).zip(weights) {
                        let excess = magnitude(z) - lambda * weight;
                        let at_zero = if excess > 0.0 { -excess.copysign(z) } else { 0.0 };
                        *slope = if x == 0.0 { at_zero } else { (lambda * weight).copysign(x) - z };
                    }
                    let (mut sums, mut relative) = ([0.0; SUMS], [0.0; BLOCK]);
                    let (scales, relative) = (&scales[at.clone()], &mut relative[..at.len()]);
                    for ((relative, slope), scale) in relative.iter_mut().zip(&*slope).zip(scales) {
                        *relative = per_lambda * slope.abs() / scale;
                    }
                    // The slope is the excess of a correlation, unless that of a nonzero falls short.
                    let mut excesses = [0.0; BLOCK];
                    for (((out, &relative), &slope), &z) in
                        excesses.iter_mut().zip(&*relative).zip(&*slope).zip(z)
                    {
                        *out = if slope * z < 0.0 { relative } else { 0.0 };
                    }
                    let pull = |slope: f64, z: f64| {
                        magnitude(z).max(if *lambda > 0.0 { 0.0 } else { slope.abs() })
                    };
                    sums[..POINT_SUMS].copy_from_slice(&[
                        sum(x, weights, |x, weight| weight * x.abs()),
                        dot(x, z),
                        dot(relative, relative),
                        sum(slope, x, |slope, x| f64::from((slope != 0.0) | (x != 0.0))),
                        to_power(largest(weights, &excesses, |weight, excess| {
                            if weight > 0.0 { excess } else { 0.0 }
                        })),
                        to_power(largest(weights, relative, |weight, relative| {
                            if weight > 0.0 { 0.0 } else { relative }
                        })),
                        to_power(per_r * largest(slope, z, pull)),
                    ]);
                    let newest = step.map(|(place, _)| (place, &new));
                    for (i, Secant { s, y }) in
                        order.iter().map(|&i| (i, &self.secants[i])).chain(newest)
                    {
                        let (s, y, own) =
                            (&s[at.clone()], &y[at.clone()], &mut sums[POINT_SUMS + 4 * i..]);
                        (own[0], own[1]) = (dot(s, slope), dot(y, slope));
                        if step.is_some() {
                            (own[2], own[3]) =
                                (dot(s, &new.y[at.clone()]), dot(y, &new.y[at.clone()]));
                        }
                    }
                    sums
                },
            )
        });
        if let Some((place, _)) = step {
            self.secants[place] = new;
        }
        sums
    }

    /// Stores the secants' products, and starts to use a new one if it shows curvature.
    fn remember(&mut self, sums: &[[f64; 4]], new: Option<usize>) {
        let scalars = &mut self.scalars;
        for (i, &[s_slope, y_slope, sy, yy]) in sums.iter().enumerate() {
            (scalars.s_slope[i], scalars.y_slope[i]) = (s_slope, y_slope);
            if let Some(j) = new {
                (scalars.sy[i][j], scalars.yy[i][j], scalars.yy[j][i]) = (sy, yy, yy);
            }
        }
        if let Some(j) = new.filter(|&j| {
            (scalars.sy[j][j] / scalars.yy[j][j]).is_normal() && scalars.sy[j][j] > 0.0
        }) {
            scalars.order.push(j);
            scalars.gamma = scalars.sy[j][j] / scalars.yy[j][j];
        }
    }

    /// Moves λ towards the value at which ‖r‖ is σ. While the nonzeros of x stay the same, ‖r‖² is
    /// linear in λ², so this is the secant method in those.
    fn move_lambda(&mut self, lambda: f64, sigma: f64) {
        let Scalars { r_square, last, .. } = self.scalars;
        let rise = last.map(|(lambda_square, earlier)| {
            (lambda * lambda - lambda_square) / (r_square - earlier)
        });
        // ‖r‖ grows no faster than λ.
        let rise =
            rise.filter(|rise| rise.is_finite()).unwrap_or(0.0).max(lambda * lambda / r_square);
        let target = (lambda * lambda + rise * (sigma * sigma - r_square)).max(0.0).sqrt();
        self.scalars.lambda = target.clamp(CHANGE.0 * lambda, CHANGE.1 * lambda);
        (self.scalars.last, self.scalars.is_stale) = (Some((lambda * lambda, r_square)), true);
    }
}

impl Iteration for QuasiNewton {
    /// After a move of λ, it only computes the new slope.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        let step = (!std::mem::take(&mut self.scalars.is_stale)).then(|| self.descend(problem));
        let sums = self.sum_over_columns(problem, step);
        let (&[objective, x_dot_z, error_square, movers, excess, free, cosine], secants) =
            sums.split_first_chunk().expect("they come first");
        self.remember(secants.as_chunks().0, step.map(|(place, _)| place));

        let (Scalars { lambda, r_square, b_dot_r, .. }, fit) =
            (&self.scalars, problem.instance.fit);
        let (lambda, length, error) =
            (*lambda, r_square.sqrt(), (error_square / movers.max(1.0)).sqrt());
        let bound =
            fit.dual_objective(*b_dot_r, length).max(0.0) / (lambda * (1.0 + from_power(excess)));
        let figures = Figures::new(objective, bound, length, problem.b_norm, fit, 0);
        // The mean correlation of the nonzeros is the λ for which x is most nearly optimal.
        let effective = if objective > 0.0 {
            (x_dot_z / objective).clamp(0.5 * lambda, 2.0 * lambda)
        } else {
            lambda
        };
        let mismatch = (length / fit.sigma() - 1.0).abs().min(ACCURACY.1);
        if lambda > 0.0 && step.is_some() && error < ACCURACY.0 * mismatch {
            self.move_lambda(effective, fit.sigma());
        }
        let free = if objective > 0.0 { from_power(free) } else { 0.0 };
        Some(Estimate {
            distance: worst(figures.distance(), free),
            violation: figures.violation,
            cosine: from_power(cosine),
        })
    }

    fn pair(&self) -> (&[f64], &[f64], f64) {
        let lambda = self.scalars.lambda;
        (&self.x, &self.r, if lambda > 0.0 { lambda.recip() } else { 0.0 })
    }

    fn vectors(&mut self) -> (Vec<&mut Vec<f64>>, Vec<&mut Vec<f64>>) {
        let secants = self.secants.iter_mut().flat_map(|Secant { s, y }| [s, y]);
        (
            vec![&mut self.r, &mut self.image],
            [&mut self.x, &mut self.z, &mut self.slope].into_iter().chain(secants).collect(),
        )
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        let (length, (rows, columns)) = (self.x.len(), self.vectors());
        rows.into_iter().for_each(|vector| vector.resize(problem.b.len(), 0.0));
        columns.into_iter().for_each(|vector| vector.resize(length, 0.0));
        problem.apply(&self.x, &mut self.r, |_| 0.0);
        self.r.iter_mut().zip(&problem.b).for_each(|(r, b)| *r = b - *r);
        problem.adjoint(&self.r, &mut self.z, |_| 0.0);
        let (r, scalars) = (&self.r, &mut self.scalars);
        [scalars.r_square, scalars.b_dot_r] = problem.over_rows(|rows| {
            [dot(&r[rows.clone()], &r[rows.clone()]), dot(&problem.b[rows.clone()], &r[rows])]
        });
        // The secants may have lost entries.
        let products: [f64; 2 * MEMORY * MEMORY] = problem.over_columns(|columns| {
            sweep(
                columns,
                [],
                #[inline(always)]
                |at, []| {
                    let mut products = [[[0.0; MEMORY]; MEMORY]; 2];
                    for (&i, &j) in
                        scalars.order.iter().flat_map(|i| scalars.order.iter().map(move |j| (i, j)))
                    {
                        let (Secant { s, y }, other) =
                            (&self.secants[i], &self.secants[j].y[at.clone()]);
                        (products[0][i][j], products[1][i][j]) =
                            (dot(&s[at.clone()], other), dot(&y[at.clone()], other));
                    }
                    products.as_flattened().as_flattened().try_into().expect("the lengths agree")
                },
            )
        });
        scalars.sy.as_flattened_mut().copy_from_slice(&products[..MEMORY * MEMORY]);
        scalars.yy.as_flattened_mut().copy_from_slice(&products[MEMORY * MEMORY..]);
        scalars.order.retain(|&i| scalars.sy[i][i] > 0.0);
        scalars.is_stale = true;
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("quasi-newton", &self.scalars);
    }
}
