//! The primal-dual hybrid gradient method, reflected and anchored as by Halpern, with the restarts
//! of cuPDLPx (Lu, Peng and Yang). Ties and many optimal answers do not slow it.
//!
//! ```text
//! x⁺ = prox(x + τAᵀy),   y⁺ = shrink(y + s(b − A(2x⁺ − x))),   τ·s·‖A‖² < 1
//! (x, y) ← (k/(k + 1))·(2(x⁺, y⁺) − (x, y)) + (x₀, y₀)/(k + 1)
//! ```
//!
//! Only x⁺ and y⁺ are multiplied by A. The products of the other points follow by linearity.

use serde::{Deserialize, Serialize};

use super::iteration::{Estimate, Iteration};
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, largest, sum, sweep, to_power};
use crate::linalg::vector::{axpy, scale, worst};
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;

/// Iterations between two measurements, beyond the first after a restart.
const INTERVAL: usize = 8;
/// It restarts once the fixed-point residual has fallen to the first share of its start, or to the
/// second and then rises, or after this share of all iterations.
const SUFFICIENT_DECAY: f64 = 0.2;
const NECESSARY_DECAY: f64 = 0.8;
const LONGEST_EPOCH: f64 = 0.36;
/// The most that a restart changes the ratio of the step lengths.
const LARGEST_CHANGE: f64 = 30.0;
/// Power iterations for a first guess at ‖A‖. A step that shows it to be too low raises it, each
/// time to this factor above what was seen.
const POWER_ITERATIONS: usize = 6;
const SAFETY: f64 = 1.02;
/// A move below this share of the point is rounding error, and says nothing of ‖A‖.
const LEAST_MOVE: f64 = 1e-10;
/// The move of y says whether the problem is feasible only after this many iterations.
const SETTLED: usize = 64;
/// Of an iteration beside its products, for each row and for each column in play.
const MULTIPLY_ADDS: [usize; 2] = [10, 10];

/// A vector and its product with A or Aᵀ.
#[derive(Clone, Default)]
struct Point {
    value: Vec<f64>,
    image: Vec<f64>,
}

#[derive(Default)]
struct Side {
    current: Point,
    next: Point,
    anchor: Point,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    norm: f64,
    /// The number of columns in play when the norm was last guessed.
    guessed_for: usize,
    /// √(s/τ)
    weight: f64,
    iterations: usize,
    /// Iterations since the last restart.
    epoch: usize,
    /// The fixed-point residual at that restart, and when last measured.
    first_residual: f64,
    last_residual: f64,
}

#[derive(Default)]
pub struct Halpern {
    x: Side,
    y: Side,
    scalars: Scalars,
}

impl Side {
    fn vectors(&mut self) -> [[&mut Vec<f64>; 3]; 2] {
        let Self { current, next, anchor } = self;
        [
            [&mut current.value, &mut next.value, &mut anchor.value],
            [&mut current.image, &mut next.image, &mut anchor.image],
        ]
    }

    fn restart(&mut self) {
        for point in [&mut self.current, &mut self.anchor] {
            point.value.clone_from(&self.next.value);
            point.image.clone_from(&self.next.image);
        }
    }
}

/// `current ← share·(2·next − current) + (1 − share)·anchor`, on a block.
#[inline(always)]
fn reflect(share: f64, current: &mut [f64], next: &[f64], anchor: &[f64]) {
    for ((current, next), anchor) in current.iter_mut().zip(next).zip(anchor) {
        *current = share * (2.0 * next - *current) + (1.0 - share) * anchor;
    }
}

#[inline(always)]
fn squared_distance(u: &[f64], v: &[f64]) -> f64 {
    sum(u, v, |u, v| (u - v) * (u - v))
}

impl Halpern {
    pub fn new(problem: &mut Scaled, x: Vec<f64>, y: Vec<f64>) -> Self {
        let mut halpern = Self::default();
        // With unit columns, ‖x‖ is about ‖b‖, and each entry of y about a weight.
        let rows = problem.instance.a.tiling.m as f64;
        let weight = problem.mean_weight() * rows.sqrt() / problem.b_length;
        halpern.scalars.weight = if weight.is_normal() { weight } else { 1.0 };
        (halpern.x.next.value, halpern.y.next.value) = (x, y);
        halpern.refresh(problem);
        halpern
    }

    pub fn with(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    /// A low guess at ‖A‖. It uses the vectors that a restart overwrites.
    fn guess_norm(&mut self, problem: &mut Scaled) -> f64 {
        let (Point { value: u, image: v }, first) =
            (&mut self.x.current, problem.instance.a.region.columns.start);
        // Any start will do that has no structure, and is the same however A is split.
        *u = problem.columns.iter().map(|j| ((first + j) as f64).powi(2).sin() + 0.5).collect();
        v.resize(problem.b.len(), 0.0);
        let mut norm = 0.0;
        for _ in 0..POWER_ITERATIONS {
            let [before] =
                problem.apply_to_step(u, v, |_, columns| [dot(&u[columns.clone()], &u[columns])]);
            let [after] = problem.adjoint_of_step(v, u, |rows| [dot(&v[rows.clone()], &v[rows])]);
            norm = (after / before).sqrt();
            scale((norm * after.sqrt()).recip(), u);
        }
        // A column has unit norm.
        norm.max(1.0)
    }

    /// Moves towards the last x⁺ and y⁺, unless this is a restart, and computes the next ones.
    fn iterate(&mut self, problem: &mut Scaled) {
        let (Self { x, y, scalars }, sigma) = (self, problem.instance.fit.sigma().unwrap_or(0.0));
        let (tau, s) = ((scalars.norm * scalars.weight).recip(), scalars.weight / scalars.norm);
        let share = scalars.epoch as f64 / (scalars.epoch + 1) as f64;
        let (penalty, b) = (&*problem.penalty, &problem.b);
        penalty.grouping().sweep(
            0..x.next.value.len(),
            [&mut x.current.value, &mut y.current.image, &mut x.next.value],
            #[inline(always)]
            |at, [current, z, next]| {
                reflect(share, current, next, &x.anchor.value[at.clone()]);
                reflect(share, z, &y.next.image[at.clone()], &y.anchor.image[at.clone()]);
                next.iter_mut()
                    .zip(&*current)
                    .zip(&*z)
                    .for_each(|((next, x), z)| *next = x + tau * z);
                penalty.prox(at.start, tau, next);
                []
            },
        );
        sweep(
            0..b.len(),
            [&mut y.current.value, &mut x.current.image],
            #[inline(always)]
            |at, [current, image]| {
                reflect(share, current, &y.next.value[at.clone()], &y.anchor.value[at.clone()]);
                reflect(share, image, &x.next.image[at.clone()], &x.anchor.image[at]);
                []
            },
        );
        problem.apply(&x.next.value, &mut x.next.image);
        let b = &problem.b;
        sweep(
            0..b.len(),
            [&mut y.next.value],
            #[inline(always)]
            |at, [next]| {
                let images = x.next.image[at.clone()].iter().zip(&x.current.image[at.clone()]);
                let terms = y.current.value[at.clone()].iter().zip(&b[at]).zip(images);
                next.iter_mut()
                    .zip(terms)
                    .for_each(|(next, ((y, b), (new, old)))| *next = y + s * (b - 2.0 * new + old));
                []
            },
        );
        let Point { value, image } = &mut y.next;
        let [square] = problem.adjoint(value, image, |rows| {
            [if sigma > 0.0 { dot(&value[rows.clone()], &value[rows]) } else { 0.0 }]
        });
        if sigma > 0.0 {
            [value, image]
                .into_iter()
                .for_each(|vector| scale((1.0 - s * sigma / square.sqrt()).max(0.0), vector));
        }
    }

    /// Measures x⁺ and y⁺, and restarts from them if that is due.
    fn measure(&mut self, problem: &Scaled) -> Estimate {
        let (Self { x, y, scalars }, instance) = (&mut *self, problem.instance);
        let (penalty, b, to_user, b_norm) =
            (&*problem.penalty, &problem.b, &problem.to_user, problem.b_norm);
        let one_sided = penalty.weights().sign.is_constrained();
        // Sums of powers need terms near 1.
        let unit = scalars.weight * problem.b_length;
        let [objective, x_move, x_travel, x_square, penalised, free, drift] =
            problem.over_columns(|columns| {
                penalty.grouping().sweep(
                    columns,
                    [],
                    #[inline(always)]
                    |at, []| {
                        let (next, z) = (&x.next.value[at.clone()], &y.next.image[at.clone()]);
                        let norm = penalty.dual_norm(at.start, z);
                        let rise = |new: f64, old: f64| {
                            if one_sided { new - old } else { (new - old).abs() }
                        };
                        [
                            penalty.value(at.start, next),
                            squared_distance(next, &x.current.value[at.clone()]),
                            squared_distance(next, &x.anchor.value[at.clone()]),
                            dot(next, next),
                            to_power(norm.penalised - 1.0),
                            to_power(norm.free),
                            to_power(largest(z, &y.anchor.image[at], rise) / unit),
                        ]
                    },
                )
            });
        let [y_move, y_travel, y_square, image_move, coupling, b_dot_y, residual] = problem
            .over_rows(|rows| {
                sweep(
                    rows,
                    [],
                    #[inline(always)]
                    |at, []| {
                        let (next, image, b) =
                            (&y.next.value[at.clone()], &x.next.image[at.clone()], &b[at.clone()]);
                        let mut buffers = [(); 3].map(|()| Scratch::new(at.len()));
                        let [moved, misfit, step] = buffers.each_mut().map(|buffer| &mut **buffer);
                        moved
                            .iter_mut()
                            .zip(image)
                            .zip(&x.current.image[at.clone()])
                            .for_each(|((out, new), old)| *out = new - old);
                        let terms = image.iter().zip(b).zip(&to_user[at.clone()]);
                        misfit
                            .iter_mut()
                            .zip(terms)
                            .for_each(|(out, ((image, b), factor))| *out = (image - b) * factor);

                        step.iter_mut()
                            .zip(next)
                            .zip(&y.current.value[at.clone()])
                            .for_each(|((out, new), old)| *out = new - old);

                        let travel = squared_distance(next, &y.anchor.value[at]);
                        [
                            dot(step, step),
                            travel,
                            dot(next, next),
                            dot(moved, moved),
                            dot(step, moved),
                            dot(b, next),
                            dot(misfit, misfit),
                        ]
                    },
                )
            });
        let bound = instance.fit.bound(b_dot_y, y_square.sqrt(), 1.0 + from_power(penalised));
        let sizes = Sizes { penalty: objective, residual: residual.sqrt() };
        let figures = Figures::new(sizes, bound, b_norm, instance.fit, 0);
        let cosine = from_power(drift) * unit / y_travel.sqrt();
        let estimate = Estimate {
            distance: worst(
                figures.distance(),
                if objective > 0.0 { from_power(free) } else { 0.0 },
            ),
            violation: figures.violation,
            cosine: if scalars.epoch >= SETTLED { cosine } else { 1.0 },
            objective: None,
        };

        let seen = if x_move > LEAST_MOVE * LEAST_MOVE * x_square {
            (image_move / x_move).sqrt()
        } else {
            0.0
        };
        let square =
            scalars.norm * (scalars.weight * x_move + y_move / scalars.weight) + 2.0 * coupling;
        let residual = square.max(0.0).sqrt();
        if scalars.epoch == 1 {
            (scalars.first_residual, scalars.last_residual) = (residual, residual);
        }
        let decay = residual / scalars.first_residual;
        let is_due = scalars.epoch > 1
            && (decay <= SUFFICIENT_DECAY
                || (decay <= NECESSARY_DECAY && residual > scalars.last_residual)
                || scalars.epoch as f64 >= LONGEST_EPOCH * scalars.iterations as f64);
        scalars.last_residual = residual;
        if seen > scalars.norm {
            scalars.norm = SAFETY * seen;
        } else if is_due {
            // The steps should match how far y and x have to go, for which how far they came stands.
            let change = ((y_travel / x_travel).sqrt() / scalars.weight).sqrt();
            scalars.weight *= if change.is_nan() {
                1.0
            } else {
                change.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE)
            };
        } else {
            return estimate;
        }
        self.restart();
        estimate
    }

    fn restart(&mut self) {
        self.x.restart();
        self.y.restart();
        self.scalars.epoch = 0;
    }
}

impl Iteration for Halpern {
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        self.iterate(problem);
        problem.count_arithmetic(MULTIPLY_ADDS);
        self.scalars.iterations += 1;
        self.scalars.epoch += 1;
        (self.scalars.epoch == 1 || self.scalars.epoch.is_multiple_of(INTERVAL))
            .then(|| self.measure(problem))
    }

    fn pair(&self) -> (&[f64], &[f64], f64) {
        (&self.x.next.value, &self.y.next.value, 1.0)
    }

    fn vectors(&mut self) -> (Vec<&mut Vec<f64>>, Vec<&mut Vec<f64>>) {
        let ([x, x_images], [y, y_images]) = (self.x.vectors(), self.y.vectors());
        (y.into_iter().chain(x_images).collect(), x.into_iter().chain(y_images).collect())
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        // Fewer columns have a smaller norm, and so allow longer steps.
        if self.scalars.guessed_for == 0 || 2 * problem.count < self.scalars.guessed_for {
            (self.scalars.norm, self.scalars.guessed_for) =
                (SAFETY * self.guess_norm(problem), problem.count);
        }
        let (x, y) = (&mut self.x.next, &mut self.y.next);
        x.image.resize(y.value.len(), 0.0);
        y.image.resize(x.value.len(), 0.0);
        problem.apply(&x.value, &mut x.image);
        problem.adjoint(&y.value, &mut y.image, |_| []);
        self.restart();
    }

    fn correct(&mut self, problem: &mut Scaled, exact: [&[f64]; 2]) {
        let lacks = problem.correct(exact, [&self.x.next.image, &self.y.next.image]);
        for (side, lack) in [&mut self.x, &mut self.y].into_iter().zip(lacks) {
            let [_, images] = side.vectors();
            images.into_iter().for_each(|image| axpy(1.0, &lack, image));
        }
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("halpern", &self.scalars);
    }
}
