//! The primal-dual hybrid gradient method, reflected and anchored as by Halpern, with the restarts
//! of cuPDLPx (Lu, Peng and Yang). Ties and many optimal answers do not slow it.
//!
//! The *anchor* (x₀, y₀) is the pair at the last restart, and an *epoch* is the run of steps from one
//! restart to the next. With step lengths t and s such that t·s·‖A‖₂² < 1, step k of an epoch is
//!
//! ```text
//! x⁺ = prox_{tΩ}(x + tAᵀy)
//! y⁺ = y + s(b − A(2x⁺ − x)),  shortened by sσ
//! (x, y) ← (k/(k + 1))·(2(x⁺, y⁺) − (x, y)) + (x₀, y₀)/(k + 1)
//! ```
//!
//! Only x⁺ and y⁺ are multiplied by A. The products of the other points follow by linearity.

mod measure;
mod restarts;

use super::iteration::{Estimate, Iterate, Iteration, Products, Vectors};
use crate::linalg::sweep::{dot, sweep};
use crate::linalg::vector::{axpy, scale};
use crate::problem::Scaled;
use crate::solver::state::Snapshot;
use restarts::Control;

/// The number of power iterations in a guess at ‖A‖₂.
const POWER_ITERATIONS: usize = 6;
/// Beside its products, a step takes this many multiply-adds for each row and each column in play.
const WORK_PER_ROW: usize = 10;
const WORK_PER_COLUMN: usize = 10;

#[derive(Default)]
pub struct Halpern {
    x: Variable,
    y: Variable,
    control: Control,
}

/// The three points that the method keeps of x, or of y.
#[derive(Default)]
struct Variable {
    current: Point,
    /// x⁺ or y⁺, which is also what the method offers as its answer.
    next: Point,
    anchor: Point,
}

#[derive(Default)]
struct Point {
    value: Vec<f64>,
    /// The product of the value with A if it is an x, or with Aᵀ if it is a y.
    image: Vec<f64>,
}

impl Variable {
    fn points(&mut self) -> [&mut Point; 3] {
        [&mut self.current, &mut self.next, &mut self.anchor]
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

impl Halpern {
    pub fn new(problem: &mut Scaled, x: Vec<f64>, y: Vec<f64>) -> Self {
        // With columns of unit norm, ‖x‖₂ is about ‖b‖₂, and each entry of y is about a weight.
        let likely_y_norm = problem.mean_weight() * (problem.instance.a.tiling.m as f64).sqrt();
        let control = Control::new(likely_y_norm / problem.scaled_b_norm);
        let mut halpern = Self { control, ..Self::default() };
        halpern.x.next.value = x;
        halpern.y.next.value = y;
        halpern.refresh(problem);
        halpern
    }

    /// An iteration whose vectors are yet to be filled in.
    pub fn from_saved(snapshot: &mut Snapshot) -> Option<Self> {
        Some(Self { control: snapshot.take("halpern")?, ..Self::default() })
    }

    /// A low guess at ‖A‖₂, by power iteration. It overwrites the current x, so a restart must follow.
    fn guess_norm(&mut self, problem: &mut Scaled) -> f64 {
        let Point { value: u, image: v } = &mut self.x.current;
        let first = problem.instance.a.region.columns.start;
        // Any start will do that has no structure, and is the same however A is split.
        *u = problem.columns.iter().map(|j| ((first + j) as f64).powi(2).sin() + 0.5).collect();
        v.resize(problem.b.len(), 0.0);
        let square = |part: &[f64]| [dot(part, part)];
        let mut norm = 0.0;
        for _ in 0..POWER_ITERATIONS {
            let [u_square] = problem.apply_to_step(u, v, |_, columns| square(&u[columns]));
            let [v_square] = problem.adjoint_of_step(v, u, |rows| square(&v[rows]));
            norm = (v_square / u_square).sqrt();
            scale((norm * v_square.sqrt()).recip(), u);
        }
        // ‖A‖₂ is at least the norm of a column.
        norm.max(1.0)
    }

    /// Ends the previous step with its reflection, for x and Aᵀy, and computes x⁺, in one sweep.
    fn primal_step(&mut self, problem: &Scaled) {
        let Self { x, y, control } = self;
        let share = control.reflection_share();
        let t = control.primal_step();
        let penalty = &*problem.penalty;
        penalty.grouping().sweep(
            0..x.next.value.len(),
            [&mut x.current.value, &mut y.current.image, &mut x.next.value],
            #[inline(always)]
            |block, [current, z, next]| {
                reflect(share, current, next, &x.anchor.value[block.clone()]);
                reflect(share, z, &y.next.image[block.clone()], &y.anchor.image[block.clone()]);
                for ((next, x), z) in next.iter_mut().zip(&*current).zip(&*z) {
                    *next = x + t * z;
                }
                penalty.prox(block.start, t, next);
                []
            },
        );
    }

    /// Ends the previous step with its reflection, for y and A·x. It must come before A·x⁺ is renewed.
    fn reflect_rows(&mut self) {
        let Self { x, y, control } = self;
        let share = control.reflection_share();
        sweep(
            0..y.next.value.len(),
            [&mut y.current.value, &mut x.current.image],
            #[inline(always)]
            |block, [current, image]| {
                let y_anchor = &y.anchor.value[block.clone()];
                reflect(share, current, &y.next.value[block.clone()], y_anchor);
                reflect(share, image, &x.next.image[block.clone()], &x.anchor.image[block]);
                []
            },
        );
    }

    /// Computes y⁺ and Aᵀy⁺.
    fn dual_step(&mut self, problem: &mut Scaled) {
        let Self { x, y, control } = self;
        let s = control.dual_step();
        let b = &*problem.b;
        sweep(
            0..b.len(),
            [&mut y.next.value],
            #[inline(always)]
            |block, [next]| {
                let images =
                    x.next.image[block.clone()].iter().zip(&x.current.image[block.clone()]);
                let terms = y.current.value[block.clone()].iter().zip(&b[block]).zip(images);
                for (next, ((y, b), (next_image, image))) in next.iter_mut().zip(terms) {
                    *next = y + s * (b - 2.0 * next_image + image);
                }
                []
            },
        );
        // y⁺ is shortened after its product, so that its norm can be summed in the same messages.
        let sigma = problem.instance.fit.sigma().expect("primal-dual steps need Ax = b or σ");
        let Point { value, image } = &mut y.next;
        if sigma == 0.0 {
            problem.adjoint(value, image, |_| []);
            return;
        }
        let [square] =
            problem.adjoint(value, image, |rows| [dot(&value[rows.clone()], &value[rows])]);
        let factor = (1.0 - s * sigma / square.sqrt()).max(0.0);
        scale(factor, value);
        scale(factor, image);
    }

    /// Makes (x⁺, y⁺) the current point and the anchor.
    fn restart(&mut self) {
        self.x.restart();
        self.y.restart();
        self.control.start_epoch();
    }
}

impl Iteration for Halpern {
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        self.primal_step(problem);
        self.reflect_rows();
        problem.apply(&self.x.next.value, &mut self.x.next.image);
        self.dual_step(problem);
        problem.count_arithmetic([WORK_PER_ROW, WORK_PER_COLUMN]);
        self.control.count_step();
        if !self.control.is_measurement_due() {
            return None;
        }
        let (estimate, moves) = self.measure(problem);
        if self.control.calls_for_restart(moves) {
            self.restart();
        }
        Some(estimate)
    }

    fn iterate(&self) -> Iterate<'_> {
        Iterate { x: &self.x.next.value, y: Some(&self.y.next.value), y_factor: 1.0 }
    }

    fn vectors(&mut self) -> Vectors<'_> {
        let mut vectors = Vectors { rows: Vec::new(), columns: Vec::new() };
        for (x, y) in self.x.points().into_iter().zip(self.y.points()) {
            vectors.rows.extend([&mut y.value, &mut x.image]);
            vectors.columns.extend([&mut x.value, &mut y.image]);
        }
        vectors
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        if self.control.needs_norm_for(problem.count) {
            let guess = self.guess_norm(problem);
            self.control.set_norm(guess, problem.count);
        }
        self.vectors().allocate(problem);
        problem.apply(&self.x.next.value, &mut self.x.next.image);
        problem.adjoint(&self.y.next.value, &mut self.y.next.image, |_| []);
        self.restart();
    }

    fn correct(&mut self, problem: &mut Scaled, exact: &Products) {
        let [image_correction, z_correction] =
            problem.correct([&exact.image, &exact.z], [&self.x.next.image, &self.y.next.image]);
        for point in self.x.points() {
            axpy(1.0, &image_correction, &mut point.image);
        }
        for point in self.y.points() {
            axpy(1.0, &z_correction, &mut point.image);
        }
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("halpern", &self.control);
    }
}
