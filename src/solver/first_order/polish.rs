//! Moves y within its bounds while x stands still, which gives a proof long before the iteration would.
//!
//! The gap of a nearly optimal pair is mostly the cost of dividing y by its dual norm: the worst
//! correlation's excess, times all of Ω(x). Moving y itself costs only Σ |xⱼ|·(wⱼ − |zⱼ|), for z = Aᵀy,
//! and little of that if the correlations of the large entries of x end on their bounds. As those are
//! few, the problem is far better conditioned than the whole.
//!
//! With c the large entries, g = prox(z + c) − c is how far each correlation is from where it should be.
//! Conjugate gradients bring the convex function of y whose gradient is A·g to its minimum.

use serde::{Deserialize, Serialize};

use super::conjugate::redirect;
use super::quasi_newton::curvature_of;
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, to_power};
use crate::linalg::vector::{axpy, scale, worst};
use crate::penalty::Penalty;
use crate::problem::{Scaled, Sizes};

/// An entry of x is large above this share of the mean nonzero one.
const LARGE: f64 = 0.6;
/// It goes on for as long as the gap halves in this many steps.
const PATIENCE: usize = 4;
/// A step is within these multiples of the last.
const CHANGE: (f64, f64) = (0.1, 4.0);
/// Of a step beside its products, for each row and for each column in play.
const MULTIPLY_ADDS: [usize; 2] = [7, 11];

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    /// Of x.
    sizes: Sizes,
    steps: usize,
    length: f64,
    gradient_square: f64,
    /// The gap at the start, when last reviewed, and now.
    first_gap: f64,
    reviewed_gap: f64,
    gap: f64,
}

/// Its vectors are in the scaled variables. Functions that take the problem are collective.
#[derive(Default)]
pub struct Polish {
    pub y: Vec<f64>,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    centre: Vec<f64>,
    /// Aᵀy, and Aᵀ times the direction.
    z: Vec<f64>,
    image: Vec<f64>,
    pub scalars: Scalars,
}

impl Polish {
    /// From a pair with these figures, and z = Aᵀy.
    pub fn new(problem: &Scaled, x: &[f64], y: Vec<f64>, z: Vec<f64>, figures: Figures) -> Self {
        let (penalty, image, mut centre) = (&*problem.penalty, vec![0.0; x.len()], x.to_vec());
        // The slope of Ω alone is as long as the weights of the nonzeros.
        let [weights_square] = problem.over_columns(|at| {
            let slope = &mut centre[at.clone()];
            curvature_of(penalty).slope(at.start, 1.0, &x[at.clone()], &image[at], slope);
            [dot(slope, slope)]
        });
        centre.copy_from_slice(x);
        scale(weights_square / (LARGE * figures.penalty), &mut centre);
        penalty.prox(0, 1.0, &mut centre);
        let (sizes, gap, zeros) = (figures.sizes(), figures.gap, vec![0.0; y.len()]);
        let scalars = Scalars {
            sizes,
            length: 1.0,
            first_gap: gap,
            reviewed_gap: gap,
            gap,
            ..Scalars::default()
        };
        Self { y, gradient: zeros.clone(), direction: zeros, centre, z, image, scalars }
    }

    pub fn with(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    /// Those over the rows, and those over the columns in play.
    pub fn vectors(&mut self) -> (Vec<&mut Vec<f64>>, Vec<&mut Vec<f64>>) {
        let Self { y, gradient, direction, centre, z, image, .. } = self;
        (vec![y, gradient, direction], vec![centre, z, image])
    }

    /// The factor by which the gap has shrunk.
    pub fn gain(&self) -> f64 {
        self.scalars.first_gap / self.scalars.gap
    }

    /// Takes a step, and returns the gap on the columns in play unless that has ceased to fall.
    pub fn step(&mut self, problem: &mut Scaled) -> Option<f64> {
        problem.count_arithmetic(MULTIPLY_ADDS);
        let slope = self.aim(problem);
        self.descend(problem, slope);
        let (gap, scalars) = (self.measure(problem), &mut self.scalars);
        (scalars.gap, scalars.steps) = (gap, scalars.steps + 1);
        let is_falling = !scalars.steps.is_multiple_of(PATIENCE)
            || 2.0 * gap < std::mem::replace(&mut scalars.reviewed_gap, gap);
        is_falling.then_some(gap)
    }

    /// Writes g for y − t·direction, from the entry `first` on.
    #[inline(always)]
    fn excess(&self, penalty: &dyn Penalty, first: usize, t: f64, g: &mut [f64]) {
        let centre = &self.centre[first..];
        let terms = centre.iter().zip(&self.z[first..]).zip(&self.image[first..]);
        g.iter_mut().zip(terms).for_each(|(g, ((c, z), image))| *g = c + z - t * image);
        penalty.prox(first, 1.0, g);
        g.iter_mut().zip(centre).for_each(|(g, c)| *g -= c);
    }

    /// Chooses the direction, and returns the slope along it.
    fn aim(&mut self, problem: &mut Scaled) -> f64 {
        let (mut g, mut new) = (Scratch::new(self.z.len()), Scratch::new(self.y.len()));
        let penalty = &*problem.penalty;
        penalty.grouping().sweep(
            0..g.len(),
            [&mut g],
            #[inline(always)]
            |at, [g]| {
                self.excess(penalty, at.start, 0.0, g);
                []
            },
        );
        problem.apply_to_step(&g, &mut new, |_, _| []);
        let products = problem.adjoint_of_step(&new, &mut g, |at| {
            [&new[..], &self.gradient, &self.direction]
                .map(|other| dot(&new[at.clone()], &other[at.clone()]))
        });
        self.gradient.copy_from_slice(&new);
        let last_square = std::mem::replace(&mut self.scalars.gradient_square, products[0]);
        redirect(products, last_square, [(&mut self.direction, &new), (&mut self.image, &g)])
    }

    /// Moves to where the secant of the slope, over a step as long as the last, is zero.
    fn descend(&mut self, problem: &Scaled, slope: f64) {
        let (penalty, last) = (&*problem.penalty, self.scalars.length);
        let [further] = problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |at, []| {
                    let mut g = Scratch::new(at.len());
                    self.excess(penalty, at.start, last, &mut g);
                    [dot(&g, &self.image[at])]
                },
            )
        });
        let change = if further < slope { slope / (slope - further) } else { CHANGE.1 };
        self.scalars.length *= change.clamp(CHANGE.0, CHANGE.1);
        axpy(-self.scalars.length, &self.direction, &mut self.y);
        axpy(-self.scalars.length, &self.image, &mut self.z);
    }

    fn measure(&self, problem: &Scaled) -> f64 {
        let (y, fit) = (&self.y, problem.instance.fit);
        let [excess, free] = problem.over_columns(|at| {
            let norm = problem.penalty.dual_norm(at.start, &self.z[at]);
            [norm.penalised - 1.0, norm.free].map(to_power)
        });
        let [b_dot_y, y_square] = problem
            .over_rows(|at| [&problem.b, y].map(|other| dot(&y[at.clone()], &other[at.clone()])));
        let bound = fit.bound(b_dot_y, y_square.sqrt(), 1.0 + from_power(excess));
        worst(Figures::new(self.scalars.sizes, bound, problem.b_norm, fit, 0).gap, from_power(free))
    }
}
