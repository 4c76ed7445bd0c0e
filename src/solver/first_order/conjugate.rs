//! Conjugate gradients on the dual of a proximal step, for Ax = b. This iteration needs the fewest
//! sums over the network when x is sparse, and is slow when it is not.
//!
//! Adding ‖x − c‖₂²/(2s) to Ω(x), for a *centre* c and a *proximal step* s, makes the dual smooth.
//! Its gradient is the residual r = b − A·x(y), where x(y) = prox_{sΩ}(c + s·Aᵀy). The centre moves
//! to x whenever x is nearly feasible, so in the end the added term vanishes. Aᵀy moves along a line
//! when y does, so a line search takes no product.

use serde::{Deserialize, Serialize};

use super::direction::{Direction, GradientSums};
use super::iteration::{Estimate, Iterate, Iteration, Products, Vectors};
use super::sums::{DualSums, named_sums};
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, sum};
use crate::linalg::vector::axpy;
use crate::penalty::Penalty;
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;

/// The proximal step times a typical weight is this share of ‖b‖₂. With columns of unit norm, that
/// is about the largest entry of x.
const PROXIMAL_STEP: f64 = 0.25;
/// The centre moves once the residual is below this share of x's distance from it.
const FEASIBLE_ENOUGH: f64 = 0.25;
/// A line search finds the slopes at this many lengths in one sum. Each is twice the one before.
const PROBES: usize = 12;
/// The shortest of them is this share of the length of the last step.
const SHORTEST_PROBE: f64 = 1.0 / 16.0;
/// If the dual still rises after this many such sums, it is taken to have no maximum.
const MAX_SEARCHES: usize = 4;
/// Beside its products, a step takes this many multiply-adds for each row and each column in play.
const WORK_PER_ROW: usize = 9;
const WORK_PER_COLUMN: usize = 8 + 3 * PROBES;

#[derive(Default)]
pub struct Conjugate {
    y: Vec<f64>,
    /// Aᵀy
    z: Vec<f64>,
    x: Vec<f64>,
    centre: Vec<f64>,
    /// The direction in which y moves next. Its gradient is the residual of x.
    direction: Direction,
    scalars: Scalars,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    proximal_step: f64,
    /// The length of the last step, in units of its direction.
    length: f64,
    /// The dual's slope along the direction, or 0 if there is no direction yet.
    slope: f64,
    /// ‖r‖₂², or 0 if the next direction is to be the next r itself.
    r_square: f64,
    /// True if the next step is to move the centre.
    moves_centre: bool,
}

named_sums! {
    struct ColumnSums {
        /// Ω(x)
        penalty: f64,
        /// ‖x − c‖₂²
        from_centre_square: f64,
        dual: DualSums,
    }
}

named_sums! {
    struct RowSums {
        gradient: GradientSums,
        b_dot_y: f64,
        /// ‖r‖₂² in the user's own scale of the rows.
        user_residual_square: f64,
    }
}

/// A point of a line search, and the dual's slope there.
#[derive(Clone, Copy)]
struct Probe {
    length: f64,
    slope: f64,
}

impl Conjugate {
    pub fn new(problem: &mut Scaled, x: Vec<f64>, y: Vec<f64>) -> Self {
        let step = PROXIMAL_STEP * problem.scaled_b_norm / problem.mean_weight();
        let proximal_step = if step.is_normal() { step } else { 1.0 };
        let scalars =
            Scalars { proximal_step, length: proximal_step.recip(), ..Scalars::default() };
        let mut solver = Self { centre: x.clone(), x, y, scalars, ..Self::default() };
        solver.refresh(problem);
        solver
    }

    /// An iteration whose vectors are yet to be filled in.
    pub fn from_saved(snapshot: &mut Snapshot) -> Option<Self> {
        Some(Self { scalars: snapshot.take("conjugate")?, ..Self::default() })
    }

    /// Writes x(y + t·direction), for the columns from `first` on.
    #[inline(always)]
    fn primal(&self, penalty: &dyn Penalty, first: usize, t: f64, x: &mut [f64]) {
        let s = self.scalars.proximal_step;
        let image = &self.direction.image[first..];
        let terms = self.centre[first..].iter().zip(&self.z[first..]).zip(image);
        for (x, ((c, z), image)) in x.iter_mut().zip(terms) {
            *x = c + s * (z + t * image);
        }
        penalty.prox(first, s, x);
    }

    /// The length at which the dual is greatest along the direction, if it has a maximum there.
    fn line_search(&self, problem: &Scaled) -> Option<f64> {
        let mut rising = Probe { length: 0.0, slope: self.scalars.slope };
        let mut next_length = SHORTEST_PROBE * self.scalars.length;
        for _ in 0..MAX_SEARCHES {
            let mut lengths = [0.0; PROBES];
            for length in &mut lengths {
                *length = next_length;
                next_length *= 2.0;
            }
            for probe in self.probe(problem, lengths) {
                if probe.slope <= 0.0 {
                    // The line through the last two slopes is zero here.
                    let width = probe.length - rising.length;
                    let fall = rising.slope - probe.slope;
                    return Some(rising.length + width * rising.slope / fall);
                }
                rising = probe;
            }
        }
        None
    }

    /// Finds the dual's slope along the direction d at each of these lengths t. It has fallen there
    /// by (x(y + t·d) − x(y))ᵀAᵀd.
    fn probe(&self, problem: &Scaled, lengths: [f64; PROBES]) -> [Probe; PROBES] {
        let penalty = &*problem.penalty;
        let falls = problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let mut change = Scratch::new(block.len());
                    lengths.map(|t| {
                        self.primal(penalty, block.start, t, &mut change);
                        for (change, x) in change.iter_mut().zip(&self.x[block.clone()]) {
                            *change -= x;
                        }
                        dot(&change, &self.direction.image[block.clone()])
                    })
                },
            )
        });
        std::array::from_fn(|k| Probe { length: lengths[k], slope: self.scalars.slope - falls[k] })
    }

    /// Sets x to x(y), and moves the centre if that is due.
    fn update_x(&mut self, penalty: &dyn Penalty) {
        let mut x = std::mem::take(&mut self.x);
        self.primal(penalty, 0, 0.0, &mut x);
        if self.scalars.moves_centre {
            self.centre.copy_from_slice(&x);
            self.primal(penalty, 0, 0.0, &mut x);
            // The dual is now another function, of which the old direction tells nothing.
            self.scalars.r_square = 0.0;
        }
        self.x = x;
    }

    /// Writes r = b − A·x, and sums over the columns in the same messages.
    fn residual(&self, problem: &mut Scaled, r: &mut [f64]) -> ColumnSums {
        let sums = problem.apply_to_step(&self.x, r, |penalty, columns| {
            let x = &self.x[columns.clone()];
            let centre = &self.centre[columns.clone()];
            let terms = ColumnSums {
                penalty: penalty.value(columns.start, x),
                from_centre_square: sum(x, centre, |x, c| (x - c) * (x - c)),
                dual: DualSums::of(penalty, columns.start, &self.z[columns]),
            };
            terms.pack()
        });
        // The product of a step leaves out the correction for a rounded copy of A.
        for (image, correction) in r.iter_mut().zip(&problem.corrections[0]) {
            *image += correction;
        }
        for (r, b) in r.iter_mut().zip(&*problem.b) {
            *r = b - *r;
        }
        ColumnSums::unpack(sums)
    }

    /// Writes Aᵀr to `image`, and sums over the rows in the same messages.
    fn correlate(&self, problem: &mut Scaled, r: &[f64], image: &mut [f64]) -> RowSums {
        // These are copies because the product borrows the whole problem.
        let b = Scratch::copy_of(&problem.b);
        let to_user = Scratch::copy_of(problem.to_user());
        RowSums::unpack(problem.adjoint_of_step(r, image, |rows| {
            let user_square = |r: f64, factor: f64| (r * factor).powi(2);
            let terms = RowSums {
                gradient: self.direction.sums(r, rows.clone()),
                b_dot_y: dot(&b[rows.clone()], &self.y[rows.clone()]),
                user_residual_square: sum(&r[rows.clone()], &to_user[rows], user_square),
            };
            terms.pack()
        }))
    }

    /// Measures the pair, and chooses the next direction.
    fn measure_and_turn(&mut self, problem: &mut Scaled) -> Estimate {
        let mut r = Scratch::new(self.y.len());
        let mut image = Scratch::new(self.z.len());
        let columns = self.residual(problem, &mut r);
        let rows = self.correlate(problem, &r, &mut image);

        let scalars = &mut self.scalars;
        scalars.slope = self.direction.turn(&r, &image, rows.gradient, scalars.r_square);
        scalars.r_square = rows.gradient.square;
        scalars.moves_centre =
            scalars.r_square < FEASIBLE_ENOUGH.powi(2) * columns.from_centre_square;

        let sizes = Sizes { penalty: columns.penalty, residual: rows.user_residual_square.sqrt() };
        // With Ax = b, the lower bound does not depend on ‖y‖₂.
        columns.dual.estimate(problem, sizes, rows.b_dot_y, 0.0)
    }

    fn forget_direction(&mut self) {
        self.scalars.slope = 0.0;
        self.scalars.r_square = 0.0;
    }
}

impl Iteration for Conjugate {
    /// If the dual has no maximum, the estimate is NaN and the pair stays as it was.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        problem.count_arithmetic([WORK_PER_ROW, WORK_PER_COLUMN]);
        if self.scalars.slope > 0.0 {
            let Some(length) = self.line_search(problem) else {
                return Some(Estimate::BREAKDOWN);
            };
            self.scalars.length = length;
            axpy(length, &self.direction.value, &mut self.y);
            axpy(length, &self.direction.image, &mut self.z);
        }
        self.update_x(&*problem.penalty);
        Some(self.measure_and_turn(problem))
    }

    fn iterate(&self) -> Iterate<'_> {
        Iterate { x: &self.x, y: Some(&self.y), y_factor: 1.0 }
    }

    fn vectors(&mut self) -> Vectors<'_> {
        let Self { y, z, x, centre, direction: Direction { value, image, gradient }, .. } = self;
        Vectors { rows: vec![y, gradient, value], columns: vec![x, centre, z, image] }
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        self.vectors().allocate(problem);
        problem.adjoint(&self.y, &mut self.z, |_| []);
        self.forget_direction();
    }

    fn correct(&mut self, problem: &mut Scaled, exact: &Products) {
        let r = &self.direction.gradient;
        let image = Vec::from_iter(problem.b.iter().zip(r).map(|(b, r)| b - r));
        let [_, z_correction] = problem.correct([&exact.image, &exact.z], [&image, &self.z]);
        axpy(1.0, &z_correction, &mut self.z);
        self.forget_direction();
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("conjugate", &self.scalars);
    }
}
