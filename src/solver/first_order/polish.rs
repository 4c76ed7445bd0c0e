//! A polish moves y within its bounds while x stands still. That gives a proof long before the
//! iteration would.
//!
//! The gap of a nearly optimal pair is mostly the cost of dividing y by its dual norm: the worst
//! correlation's excess, times all of Ω(x). Moving y itself costs only Σ |xⱼ|·(wⱼ − |zⱼ|), for
//! z = Aᵀy and the weights w. Little of that is left if the correlations of the large entries of x
//! end on their bounds. As those are few, this problem is far better conditioned than the whole.
//!
//! Let the *centre* c be a multiple of x, shrunk so that only its large entries are left. Then the
//! *excess* g = prox(z + c) − c is how far each correlation is from where it should be. Where c is
//! large, g is the distance of z from its bound, and where c is zero, g is the part of z beyond its bound.
//! Conjugate gradients minimise ‖prox(z + c)‖₂²/2 − cᵀz over y, whose gradient is A·g.

use serde::{Deserialize, Serialize};

use super::direction::{Direction, GradientSums};
use super::iteration::Vectors;
use super::quasi_newton::curvature_of;
use super::sums::{DualSums, named_sums};
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::dot;
use crate::linalg::vector::{axpy, scale, worst};
use crate::penalty::Penalty;
use crate::problem::{Scaled, Sizes};

/// An entry of x is large if it exceeds this share of the mean nonzero entry.
const LARGE: f64 = 0.6;
/// A polish goes on for as long as the gap halves in this many steps.
const STEPS_PER_REVIEW: usize = 4;
/// The length of a step is between these multiples of the last length.
const LEAST_LENGTH_RATIO: f64 = 0.1;
const LARGEST_LENGTH_RATIO: f64 = 4.0;
/// Beside its products, a step takes this many multiply-adds for each row and each column in play.
const WORK_PER_ROW: usize = 7;
const WORK_PER_COLUMN: usize = 11;

/// Its vectors are in the scaled variables. Functions that take the problem are collective.
#[derive(Default)]
pub struct Polish {
    pub y: Vec<f64>,
    /// Aᵀy
    z: Vec<f64>,
    centre: Vec<f64>,
    /// Each step subtracts a multiple of this from y.
    direction: Direction,
    pub scalars: Scalars,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Scalars {
    /// The penalty and the residual of x.
    sizes: Sizes,
    steps: usize,
    /// The length of the last step, in units of its direction.
    length: f64,
    /// The squared norm of the last gradient.
    gradient_square: f64,
    first_gap: f64,
    /// The gap when its fall was last reviewed.
    reviewed_gap: f64,
    /// The gap now, on the columns in play.
    gap: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Unfinished,
    /// The gap seems to be within the tolerance.
    Closed,
    /// The gap has ceased to fall.
    Stalled,
}

named_sums! {
    struct RowSums {
        b_dot_y: f64,
        y_square: f64,
    }
}

impl Polish {
    /// Starts from a pair that has these figures, and from z = Aᵀy.
    pub fn new(problem: &Scaled, x: &[f64], y: Vec<f64>, z: Vec<f64>, figures: Figures) -> Self {
        let scalars = Scalars {
            sizes: figures.sizes(),
            steps: 0,
            length: 1.0,
            gradient_square: 0.0,
            first_gap: figures.gap,
            reviewed_gap: figures.gap,
            gap: figures.gap,
        };
        let centre = centre(problem, x, figures.penalty);
        let mut polish = Self { y, z, centre, direction: Direction::default(), scalars };
        polish.vectors().allocate(problem);
        polish
    }

    /// A polish whose vectors are yet to be filled in.
    pub fn from_saved(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    pub fn vectors(&mut self) -> Vectors<'_> {
        let Self { y, z, centre, direction: Direction { value, image, gradient }, .. } = self;
        Vectors { rows: vec![y, gradient, value], columns: vec![centre, z, image] }
    }

    /// The factor by which the gap has been divided so far.
    pub fn reduction(&self) -> f64 {
        self.scalars.first_gap / self.scalars.gap
    }

    pub fn step(&mut self, problem: &mut Scaled, tol: f64) -> Outcome {
        problem.count_arithmetic([WORK_PER_ROW, WORK_PER_COLUMN]);
        let slope = self.choose_direction(problem);
        self.descend(problem, slope);
        let gap = self.measure_gap(problem);

        let scalars = &mut self.scalars;
        scalars.gap = gap;
        scalars.steps += 1;
        if scalars.steps.is_multiple_of(STEPS_PER_REVIEW) {
            let has_halved = 2.0 * gap < scalars.reviewed_gap;
            if !has_halved {
                return Outcome::Stalled;
            }
            scalars.reviewed_gap = gap;
        }
        if gap > tol { Outcome::Unfinished } else { Outcome::Closed }
    }

    /// Writes the excess g at y − t·direction, for the columns from `first` on.
    #[inline(always)]
    fn excess(&self, penalty: &dyn Penalty, first: usize, t: f64, g: &mut [f64]) {
        let centre = &self.centre[first..];
        let terms = centre.iter().zip(&self.z[first..]).zip(&self.direction.image[first..]);
        for (g, ((c, z), image)) in g.iter_mut().zip(terms) {
            *g = c + z - t * image;
        }
        penalty.prox(first, 1.0, g);
        for (g, c) in g.iter_mut().zip(centre) {
            *g -= c;
        }
    }

    /// Makes the next direction from the gradient at y, and returns the slope along it.
    fn choose_direction(&mut self, problem: &mut Scaled) -> f64 {
        let penalty = &*problem.penalty;
        let mut excess = Scratch::new(self.z.len());
        penalty.grouping().sweep(
            0..excess.len(),
            [&mut excess],
            #[inline(always)]
            |block, [excess]| {
                self.excess(penalty, block.start, 0.0, excess);
                []
            },
        );
        let mut gradient = Scratch::new(self.y.len());
        problem.apply_to_step(&excess, &mut gradient, |_, _| []);

        // The excess is no longer needed, so its memory is used again.
        let mut image = excess;
        let terms = |rows| self.direction.sums(&gradient, rows).pack();
        let sums = GradientSums::unpack(problem.adjoint_of_step(&gradient, &mut image, terms));
        let slope = self.direction.turn(&gradient, &image, sums, self.scalars.gradient_square);
        self.scalars.gradient_square = sums.square;
        slope
    }

    /// Measures the slope again after a trial step as long as the last step, and moves y to where
    /// the line through the two slopes is zero.
    fn descend(&mut self, problem: &Scaled, slope: f64) {
        let trial_slope = self.slope_after(problem, self.scalars.length);
        let ratio =
            if trial_slope < slope { slope / (slope - trial_slope) } else { LARGEST_LENGTH_RATIO };
        self.scalars.length *= ratio.clamp(LEAST_LENGTH_RATIO, LARGEST_LENGTH_RATIO);
        axpy(-self.scalars.length, &self.direction.value, &mut self.y);
        axpy(-self.scalars.length, &self.direction.image, &mut self.z);
    }

    /// The slope along the direction d at y − t·d. It is gᵀ(Aᵀd), and so takes no product.
    fn slope_after(&self, problem: &Scaled, t: f64) -> f64 {
        let penalty = &*problem.penalty;
        let [slope] = problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let mut excess = Scratch::new(block.len());
                    self.excess(penalty, block.start, t, &mut excess);
                    [dot(&excess, &self.direction.image[block])]
                },
            )
        });
        slope
    }

    fn measure_gap(&self, problem: &Scaled) -> f64 {
        let (dual, rows) = problem.over_columns_and_rows(
            |columns| DualSums::of(&*problem.penalty, columns.start, &self.z[columns]).pack(),
            |rows| {
                let y = &self.y[rows.clone()];
                RowSums { b_dot_y: dot(y, &problem.b[rows]), y_square: dot(y, y) }.pack()
            },
        );
        let dual = DualSums::unpack(dual);
        let rows = RowSums::unpack(rows);
        let fit = problem.instance.fit;
        let lower_bound = dual.lower_bound(fit, rows.b_dot_y, rows.y_square.sqrt());
        let figures = Figures::new(self.scalars.sizes, lower_bound, problem.b_norm, fit, 0);
        worst(figures.gap, dual.free_gap())
    }
}

/// The centre c, for an x whose penalty is `penalty_of_x`. Collective.
fn centre(problem: &Scaled, x: &[f64], penalty_of_x: f64) -> Vec<f64> {
    let penalty = &*problem.penalty;
    // The squared norm of the slope of Ω at x is the sum of the squared weights of the nonzeros of x.
    let [weights_square] = problem.over_columns(|columns| {
        let zeros = Scratch::zeros(columns.len());
        let mut slope = Scratch::new(columns.len());
        curvature_of(penalty).slope(columns.start, 1.0, &x[columns], &zeros, &mut slope);
        [dot(&slope, &slope)]
    });
    // Ω(x) over that sum is a mean of |xⱼ|/wⱼ. So after this scaling, the prox keeps what is large.
    let mut centre = x.to_vec();
    scale(weights_square / (LARGE * penalty_of_x), &mut centre);
    penalty.prox(0, 1.0, &mut centre);
    centre
}
