//! Limited-memory BFGS on the Lasso, min ‖Ax − b‖²/2 + λΩ(x), within the smooth piece of Ω that x
//! is in: for an ℓ1 norm, the orthant, as in OWL-QN (Andrew and Gao). λ moves until the fit is met,
//! and then y is r/λ, for the residual r. With λ = 0 it finds the least residual.
//!
//! A group's norm curves sharply near zero, and that is known exactly. So the inverse curvature that
//! the secants correct is γD, with D = (I + γλ∇²Ω)⁻¹.
//!
//! The two-loop recursion runs on the inner products of the remembered vectors, so that an iteration
//! sums its scalars only once. The objective is about a parabola along a step, so none is rejected.

use serde::{Deserialize, Serialize};

use super::continuation::Continuation;
use super::iteration::{Estimate, Iteration};
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, largest, sum, sweep, to_power};
use crate::linalg::vector::worst;
use crate::penalty::{Curvature, Penalty};
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;

/// The steps that are remembered.
const MEMORY: usize = 5;
/// A step that gains less than this share of what its slope promised is cut to the minimum.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Of an iteration beside its products, for each row and for each column in play.
const MULTIPLY_ADDS: [usize; 2] = [7, 10 + 6 * MEMORY];

/// A step s, and the change y that it made to the slope of the entries that could move.
#[derive(Default)]
struct Secant {
    s: Vec<f64>,
    y: Vec<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    continuation: Continuation,
    /// The places of the secants in use, oldest first, and their products sᵢᵀyⱼ and yᵢᵀDyⱼ by place.
    order: Vec<usize>,
    sy: [[f64; MEMORY]; MEMORY],
    yy: [[f64; MEMORY]; MEMORY],
    /// Likewise with the slope.
    s_slope: [f64; MEMORY],
    y_slope: [f64; MEMORY],
    gamma: f64,
    /// The γλ in D.
    damping: f64,
    r_square: f64,
    b_dot_r: f64,
    /// Whether λ or z has changed since the slope was computed.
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
    /// The place of the secant that holds the step of the last iteration, if that took one.
    last_step: Option<usize>,
    scalars: Scalars,
}

/// Sums over the columns, of the point and then four for each secant.
const POINT_SUMS: usize = 7;
const SUMS: usize = POINT_SUMS + 4 * MEMORY;

/// `y += a·x`, on a block.
#[inline(always)]
fn add(a: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += a * x);
}

pub fn curvature_of(penalty: &dyn Penalty) -> &dyn Curvature {
    penalty.curvature().expect("this method is chosen only for a penalty with curvature")
}

impl QuasiNewton {
    /// Without a tolerance for the fit, λ is 0 and stays so.
    pub fn new(problem: &mut Scaled, x: Vec<f64>, tol: Option<f64>) -> Self {
        let mut r = vec![0.0; problem.b.len()];
        problem.apply(&x, &mut r);
        r.iter_mut().zip(&problem.b).for_each(|(r, b)| *r = b - *r);
        let mut solver =
            Self { x, r, scalars: Scalars { gamma: 1.0, ..Scalars::default() }, ..Self::default() };
        solver.refresh(problem);
        let (Self { x, z, scalars, .. }, omega) = (&mut solver, &*problem.penalty);
        let own = omega.dual_norm(0, z).penalised;
        let largest =
            problem.instance.a.network.all_reduce(|_| own, |own, other| *own = worst(*own, other));
        let [penalty, x_dot_z] = problem.over_columns(|at| {
            [omega.value(at.start, &x[at.clone()]), dot(&x[at.clone()], &z[at])]
        });
        if let Some(tol) = tol {
            let sizes = Sizes { penalty, residual: scalars.r_square.sqrt() };
            scalars.continuation =
                Continuation::new(problem.instance.fit, tol, largest, x_dot_z, sizes);
        }
        solver
    }

    pub fn with(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    /// The step is −Σ aᵢsᵢ − D(γ·slope + Σ bᵢyᵢ). Returns the a and the b, by place.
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

    /// Moves r, and leaves the step and the old z in a secant's place. Returns that place, and the
    /// share of the step that x is yet to take.
    fn descend(&mut self, problem: &mut Scaled) -> (usize, f64) {
        let ([a, b], Scalars { order, gamma, damping, continuation, .. }) =
            (self.coefficients(), &self.scalars);
        let place = (0..MEMORY).find(|place| !order.contains(place)).unwrap_or_else(|| order[0]);
        let (mut s, penalty, lambda) =
            (std::mem::take(&mut self.secants[place].s), &*problem.penalty, continuation.lambda);
        penalty.grouping().sweep(
            0..s.len(),
            [&mut s],
            #[inline(always)]
            |at, [s]| {
                let (slope, x, mut v) =
                    (&self.slope[at.clone()], &self.x[at.clone()], Scratch::new(at.len()));
                v.iter_mut().zip(slope).for_each(|(v, slope)| *v = gamma * slope);
                for &i in order {
                    add(b[i], &self.secants[i].y[at.clone()], &mut v);
                }
                curvature_of(penalty).damp(at.start, *damping, x, slope, &mut v);
                let own = if order.contains(&place) { a[place] } else { 0.0 };
                s.iter_mut().zip(&*v).for_each(|(s, v)| *s = -own * *s - v);
                for &i in order.iter().filter(|&&i| i != place) {
                    add(-a[i], &self.secants[i].s[at.clone()], s);
                }
                curvature_of(penalty).confine(at.start, lambda, x, slope, s);
                []
            },
        );
        let [slope, bend] = problem.apply_to_step(&s, &mut self.image, |penalty, columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |at, []| {
                    let s = &s[at.clone()];
                    [
                        dot(s, &self.slope[at.clone()]),
                        curvature_of(penalty).rise_above_tangent(at.start, &self.x[at], s),
                    ]
                },
            )
        });
        let given = &problem.b;
        let [image_square, r_image, b_image, r_square, b_dot_r] = problem.over_rows(|rows| {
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
        let curvature = image_square + 2.0 * lambda * bend;
        // Least squares goes to the minimum of each line, so that its steps are those of conjugate
        // gradients, which bear uneven rows.
        let longest =
            if problem.penalty.weights().sign.is_constrained() { 1.0 } else { f64::INFINITY };
        let share = match slope + 0.5 * curvature < SUFFICIENT_DECREASE * slope {
            true if lambda == 0.0 && curvature > 0.0 => (-slope / curvature).min(longest),
            true => 1.0,
            false if slope < 0.0 => -slope / curvature,
            false => 0.0,
        };
        let scalars = &mut self.scalars;
        scalars.r_square = (r_square - share * (2.0 * r_image - share * image_square)).max(0.0);
        scalars.b_dot_r = b_dot_r - share * b_image;
        // Stopping at zero can spoil a step, but not one along the slope alone.
        scalars.order.retain(|&other| other != place && share > 0.0);
        sweep(
            0..self.r.len(),
            [&mut self.r],
            #[inline(always)]
            |at, [r]| {
                add(-share, &self.image[at], r);
                []
            },
        );
        self.secants[place].s = s;
        std::mem::swap(&mut self.secants[place].y, &mut self.z);
        problem.adjoint(&self.r, &mut self.z, |_| []);
        (place, share)
    }

    /// Moves x by this share of the step in a place, and completes the secant there.
    fn take_step(&mut self, problem: &Scaled, (place, share): (usize, f64)) {
        let (Secant { s, y }, penalty, lambda) =
            (&mut self.secants[place], &*problem.penalty, self.scalars.continuation.lambda);
        penalty.grouping().sweep(
            0..self.x.len(),
            [&mut self.x, s, y],
            #[inline(always)]
            |at, [x, s, y]| {
                for (((x, s), y), z) in
                    x.iter_mut().zip(&mut *s).zip(&mut *y).zip(&self.z[at.clone()])
                {
                    *s *= share;
                    *x += *s;
                    *y = if (*x != 0.0) | (*s != 0.0) { *y - z } else { 0.0 };
                }
                curvature_of(penalty).add_hessian_product(at.start, lambda, x, s, y);
                []
            },
        );
    }

    /// Computes the slope, and all the sums over the columns. `new` is the place of a new secant.
    fn sum_over_columns(&mut self, problem: &Scaled, new: Option<usize>) -> [f64; SUMS] {
        let (penalty, lambda) = (&*problem.penalty, self.scalars.continuation.lambda);
        self.scalars.damping = self.scalars.gamma * lambda;
        let Scalars { order, damping, r_square, .. } = &self.scalars;
        let (scales, one_sided) = (
            penalty.weights().scales().expect("scaled columns have weights"),
            penalty.weights().sign.is_constrained(),
        );
        // Sums of powers need terms near 1.
        let (per_lambda, per_r) = (lambda.recip(), r_square.sqrt().recip());
        let pull = |slope: f64, z: f64| {
            (if one_sided { z } else { z.abs() }).max(if lambda > 0.0 { 0.0 } else { slope.abs() })
        };
        problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [&mut self.slope],
                #[inline(always)]
                |at, [slope]| {
                    let (x, z, mut sums) = (&self.x[at.clone()], &self.z[at.clone()], [0.0; SUMS]);
                    let (movers, dual_norm) = (
                        curvature_of(penalty).slope(at.start, lambda, x, z, slope),
                        penalty.dual_norm(at.start, z),
                    );
                    sums[..POINT_SUMS].copy_from_slice(&[
                        penalty.value(at.start, x),
                        dot(x, z),
                        sum(slope, &scales[at.clone()], |slope, scale| {
                            (per_lambda * slope / scale).powi(2)
                        }),
                        movers,
                        to_power(per_lambda * dual_norm.penalised - 1.0),
                        to_power(per_lambda * dual_norm.free),
                        to_power(per_r * largest(slope, z, pull)),
                    ]);
                    let damped = |v: &[f64]| {
                        let mut v = Scratch::copy_of(v);
                        curvature_of(penalty).damp(at.start, *damping, x, slope, &mut v);
                        v
                    };
                    let newest = new.map(|place| &self.secants[place].y[at.clone()]);
                    let (damped_slope, newest) = (damped(slope), newest.map(|y| (y, damped(y))));
                    for i in order.iter().copied().chain(new) {
                        let (Secant { s, y }, own) =
                            (&self.secants[i], &mut sums[POINT_SUMS + 4 * i..]);
                        let (s, y) = (&s[at.clone()], &y[at.clone()]);
                        (own[0], own[1]) = (dot(s, slope), dot(y, &damped_slope));
                        if let Some((newest, damped_newest)) = &newest {
                            (own[2], own[3]) = (dot(s, newest), dot(y, damped_newest));
                        }
                    }
                    sums
                },
            )
        })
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

    /// Computes z and the sums over the rows anew from r.
    fn correlate(&mut self, problem: &mut Scaled) {
        problem.adjoint(&self.r, &mut self.z, |_| []);
        let (r, scalars) = (&self.r, &mut self.scalars);
        [scalars.r_square, scalars.b_dot_r] = problem.over_rows(|rows| {
            [dot(&r[rows.clone()], &r[rows.clone()]), dot(&problem.b[rows.clone()], &r[rows])]
        });
        scalars.is_stale = true;
    }
}

impl Iteration for QuasiNewton {
    /// After a move of λ, it only computes the new slope.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        let step = (!std::mem::take(&mut self.scalars.is_stale)).then(|| self.descend(problem));
        step.into_iter().for_each(|step| self.take_step(problem, step));
        problem.count_arithmetic(MULTIPLY_ADDS);
        let new = step.map(|(place, _)| place);
        self.last_step = new;
        let sums = self.sum_over_columns(problem, new);
        let (&[penalty, x_dot_z, error_square, movers, excess, free, cosine], secants) =
            sums.split_first_chunk().expect("they come first");
        self.remember(secants.as_chunks().0, new);

        let (Scalars { continuation, r_square, b_dot_r, is_stale, .. }, fit) =
            (&mut self.scalars, problem.instance.fit);
        let sizes = Sizes { penalty, residual: r_square.sqrt() };
        let bound =
            fit.bound(*b_dot_r, sizes.residual, continuation.lambda * (1.0 + from_power(excess)));
        let figures = Figures::new(sizes, bound, problem.b_norm, fit, 0);
        let (y_norm, unit) =
            (sizes.residual / continuation.lambda, problem.penalty.weights().free_unit());
        let weight =
            fit.bound_sensitivity(y_norm, sizes.residual).max(unit.unwrap_or(0.0) / y_norm);
        let error = (error_square / movers.max(1.0)).sqrt();
        *is_stale = step.is_some() && continuation.advance(fit, error, x_dot_z, sizes);
        let free =
            if bound > 0.0 && figures.objective > 0.0 { weight * from_power(free) } else { 0.0 };
        Some(Estimate {
            distance: worst(figures.distance(), free),
            violation: figures.violation,
            cosine: from_power(cosine),
            objective: fit.lambda().map(|_| figures.objective),
        })
    }

    fn pair(&self) -> (&[f64], &[f64], f64) {
        let lambda = self.scalars.continuation.lambda;
        (&self.x, &self.r, if lambda > 0.0 { lambda.recip() } else { 0.0 })
    }

    fn previous_x(&self) -> Option<Vec<f64>> {
        let step = &self.secants[self.last_step?].s;
        Some(self.x.iter().zip(step).map(|(x, step)| x - step).collect())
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
        self.correlate(problem);
        // The secants may have lost entries.
        let (scalars, penalty) = (&mut self.scalars, &*problem.penalty);
        let products: [f64; 2 * MEMORY * MEMORY] = problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |at, []| {
                    let mut products = [[[0.0; MEMORY]; MEMORY]; 2];
                    for &j in &scalars.order {
                        let other = &self.secants[j].y[at.clone()];
                        let mut damped = Scratch::copy_of(other);
                        curvature_of(penalty).damp(
                            at.start,
                            scalars.damping,
                            &self.x[at.clone()],
                            &self.slope[at.clone()],
                            &mut damped,
                        );
                        for &i in &scalars.order {
                            let Secant { s, y } = &self.secants[i];
                            (products[0][i][j], products[1][i][j]) =
                                (dot(&s[at.clone()], other), dot(&y[at.clone()], &damped));
                        }
                    }
                    products.as_flattened().as_flattened().try_into().expect("the lengths agree")
                },
            )
        });
        scalars.sy.as_flattened_mut().copy_from_slice(&products[..MEMORY * MEMORY]);
        scalars.yy.as_flattened_mut().copy_from_slice(&products[MEMORY * MEMORY..]);
        scalars.order.retain(|&i| scalars.sy[i][i] > 0.0);
    }

    fn correct(&mut self, problem: &mut Scaled, exact: [&[f64]; 2]) {
        self.image
            .iter_mut()
            .zip(&problem.b)
            .zip(&self.r)
            .for_each(|((image, b), r)| *image = b - r);
        let [lack, _] = problem.correct(exact, [&self.image, &self.z]);
        add(-1.0, &lack, &mut self.r);
        self.correlate(problem);
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("quasi-newton", &self.scalars);
    }
}
