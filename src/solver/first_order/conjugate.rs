//! Conjugate gradients on the dual of a proximal step, for Ax = b. It needs the fewest sums over the
//! network when x is sparse, and is slow when it is not.
//!
//! With ‖x − c‖²/(2s) added to Ω(x), the dual is smooth. Its gradient is the residual of
//! x(y) = prox_{sΩ}(c + s·Aᵀy). The centre c moves to x whenever x is nearly feasible, so in the end
//! nothing is added. Aᵀy moves in a line with y, so a line search takes no product.

use serde::{Deserialize, Serialize};

use super::iteration::{Estimate, Iteration};
use crate::certificate::Figures;
use crate::linalg::Scratch;
use crate::linalg::sweep::{dot, from_power, sum, to_power};
use crate::linalg::vector::{axpy, scale, worst};
use crate::penalty::Penalty;
use crate::problem::{Scaled, Sizes};
use crate::solver::state::Snapshot;

/// s times a typical weight, over ‖b‖₂. With unit columns, that is about the largest entry of x.
const PROXIMAL_STEP: f64 = 0.25;
/// The centre moves once the residual is this share of x's distance from it.
const FEASIBLE_ENOUGH: f64 = 0.25;
/// A line search sums the slopes at this many lengths at once, each twice the last, from this share of
/// the last step on. If the dual still rises after this many such sums, it has no maximum.
const PROBES: usize = 12;
const SHORTEST_PROBE: f64 = 1.0 / 16.0;
const MAX_SEARCHES: usize = 4;
/// For each row and each column, in an iteration.
const MULTIPLY_ADDS: [usize; 2] = [9, 8 + 3 * PROBES];

#[derive(Default, Serialize, Deserialize)]
pub struct Scalars {
    /// s
    proximal_step: f64,
    /// The length of the last step, in units of its direction.
    length: f64,
    /// The dual's slope along the direction, or 0 if there is none.
    slope: f64,
    /// ‖r‖₂², or 0 if the next direction is to be r itself.
    r_square: f64,
    moves_centre: bool,
}

#[derive(Default)]
pub struct Conjugate {
    y: Vec<f64>,
    /// r = b − A·x
    r: Vec<f64>,
    direction: Vec<f64>,
    x: Vec<f64>,
    centre: Vec<f64>,
    /// Aᵀy, and Aᵀ times the direction.
    z: Vec<f64>,
    image: Vec<f64>,
    scalars: Scalars,
}

impl Conjugate {
    pub fn new(problem: &mut Scaled, x: Vec<f64>, y: Vec<f64>) -> Self {
        let step = PROXIMAL_STEP * problem.b_length / problem.mean_weight();
        let proximal_step = if step.is_normal() { step } else { 1.0 };
        let scalars =
            Scalars { proximal_step, length: proximal_step.recip(), ..Scalars::default() };
        let mut solver = Self { centre: x.clone(), x, y, scalars, ..Self::default() };
        solver.refresh(problem);
        solver
    }

    pub fn with(scalars: Scalars) -> Self {
        Self { scalars, ..Self::default() }
    }

    /// Writes x(y + t·direction), for the entries from `first` on.
    #[inline(always)]
    fn primal(&self, penalty: &dyn Penalty, first: usize, t: f64, x: &mut [f64]) {
        let s = self.scalars.proximal_step;
        let terms = self.centre[first..].iter().zip(&self.z[first..]).zip(&self.image[first..]);
        x.iter_mut().zip(terms).for_each(|(x, ((c, z), image))| *x = c + s * (z + t * image));
        penalty.prox(first, s, x);
    }

    /// The length at which the dual is greatest along the direction, if it is anywhere.
    fn line_search(&self, problem: &Scaled) -> Option<f64> {
        let (penalty, Scalars { slope, length, .. }) = (&*problem.penalty, &self.scalars);
        let (mut next, mut last) = (SHORTEST_PROBE * length, (0.0, *slope));
        for _ in 0..MAX_SEARCHES {
            let lengths = [(); PROBES].map(|()| {
                next *= 2.0;
                0.5 * next
            });
            let falls = problem.over_columns(|columns| {
                penalty.grouping().sweep(
                    columns,
                    [],
                    #[inline(always)]
                    |at, []| {
                        let mut moved = Scratch::new(at.len());
                        lengths.map(|t| {
                            self.primal(penalty, at.start, t, &mut moved);
                            moved
                                .iter_mut()
                                .zip(&self.x[at.clone()])
                                .for_each(|(new, x)| *new -= x);
                            dot(&moved, &self.image[at.clone()])
                        })
                    },
                )
            });
            for (t, slope) in lengths.into_iter().zip(falls.map(|fall| slope - fall)) {
                if slope <= 0.0 {
                    return Some(last.0 + (t - last.0) * last.1 / (last.1 - slope));
                }
                last = (t, slope);
            }
        }
        None
    }

    /// Moves y, and perhaps the centre, and makes x(y).
    fn ascend(&mut self, problem: &Scaled) -> Option<()> {
        if self.scalars.slope > 0.0 {
            self.scalars.length = self.line_search(problem)?;
            axpy(self.scalars.length, &self.direction, &mut self.y);
            axpy(self.scalars.length, &self.image, &mut self.z);
        }
        let mut x = std::mem::take(&mut self.x);
        self.primal(&*problem.penalty, 0, 0.0, &mut x);
        if self.scalars.moves_centre {
            self.centre.copy_from_slice(&x);
            self.primal(&*problem.penalty, 0, 0.0, &mut x);
            self.scalars.r_square = 0.0;
        }
        self.x = x;
        Some(())
    }

    /// Measures the pair, and chooses the next direction as Polak and Ribière do.
    fn aim(&mut self, problem: &mut Scaled) -> Estimate {
        let Self { y, r, direction, x, centre, z, image, scalars } = self;
        let (mut residual, mut gradient) = (Scratch::new(r.len()), Scratch::new(z.len()));
        let [objective, travel, excess, free] =
            problem.apply_to_step(x, &mut residual, |penalty, at| {
                let (x, norm) = (&x[at.clone()], penalty.dual_norm(at.start, &z[at.clone()]));
                let travel = sum(x, &centre[at.clone()], |x, c| (x - c) * (x - c));
                let [excess, free] = [norm.penalised - 1.0, norm.free].map(to_power);
                [penalty.value(at.start, x), travel, excess, free]
            });
        residual.iter_mut().zip(&problem.defects[0]).for_each(|(image, lack)| *image += lack);
        residual.iter_mut().zip(&problem.b).for_each(|(image, b)| *image = b - *image);
        let (b, to_user) = (Scratch::copy_of(&problem.b), Scratch::copy_of(&problem.to_user));
        let [square, with_last, with_direction, b_dot_y, misfit] =
            problem.adjoint_of_step(&residual, &mut gradient, |at| {
                let new = &residual[at.clone()];
                let [square, last, direction] =
                    [&residual[..], r, direction].map(|other| dot(new, &other[at.clone()]));
                let misfit = sum(new, &to_user[at.clone()], |r, factor| (r * factor).powi(2));
                [square, last, direction, dot(&b[at.clone()], &y[at]), misfit]
            });
        r.copy_from_slice(&residual);

        let products = [square, with_last, with_direction];
        let pairs = [(&mut direction[..], &residual[..]), (image, &gradient)];
        (scalars.slope, scalars.r_square) = (redirect(products, scalars.r_square, pairs), square);
        scalars.moves_centre = square < FEASIBLE_ENOUGH.powi(2) * travel;

        let (fit, sizes) =
            (problem.instance.fit, Sizes { penalty: objective, residual: misfit.sqrt() });
        let bound = fit.bound(b_dot_y, 0.0, 1.0 + from_power(excess));
        let figures = Figures::new(sizes, bound, problem.b_norm, fit, 0);
        let distance =
            worst(figures.distance(), if objective > 0.0 { from_power(free) } else { 0.0 });
        Estimate { distance, violation: figures.violation, cosine: 1.0, objective: None }
    }
}

/// Polak and Ribière's next direction, and the slope along it. It takes the gradient's inner products with
/// itself, with the last gradient and with the last direction; the last gradient's square; and then the
/// direction and the gradient, and the products of those two with Aᵀ.
pub fn redirect(
    [square, with_last, with_direction]: [f64; 3],
    last_square: f64,
    pairs: [(&mut [f64], &[f64]); 2],
) -> f64 {
    let kept = Some((square - with_last) / last_square)
        .filter(|kept| kept.is_finite() && *kept > 0.0 && square + kept * with_direction > 0.0)
        .unwrap_or(0.0);
    for (old, new) in pairs {
        scale(kept, old);
        axpy(1.0, new, old);
    }
    square + kept * with_direction
}

impl Iteration for Conjugate {
    /// If the dual has no maximum, the estimate is NaN and the pair stays as it was.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate> {
        problem.count_arithmetic(MULTIPLY_ADDS);
        Some(match self.ascend(problem) {
            Some(()) => self.aim(problem),
            None => {
                Estimate { distance: f64::NAN, violation: f64::NAN, cosine: 1.0, objective: None }
            }
        })
    }

    fn pair(&self) -> (&[f64], &[f64], f64) {
        (&self.x, &self.y, 1.0)
    }

    fn vectors(&mut self) -> (Vec<&mut Vec<f64>>, Vec<&mut Vec<f64>>) {
        let Self { y, r, direction, x, centre, z, image, .. } = self;
        (vec![y, r, direction], vec![x, centre, z, image])
    }

    fn refresh(&mut self, problem: &mut Scaled) {
        let (length, (rows, columns)) = (self.x.len(), self.vectors());
        rows.into_iter().for_each(|vector| vector.resize(problem.b.len(), 0.0));
        columns.into_iter().for_each(|vector| vector.resize(length, 0.0));
        problem.adjoint(&self.y, &mut self.z, |_| []);
        (self.scalars.slope, self.scalars.r_square) = (0.0, 0.0);
    }

    fn correct(&mut self, problem: &mut Scaled, exact: [&[f64]; 2]) {
        let image = Vec::from_iter(problem.b.iter().zip(&self.r).map(|(b, r)| b - r));
        let [_, lack] = problem.correct(exact, [&image, &self.z]);
        axpy(1.0, &lack, &mut self.z);
        (self.scalars.slope, self.scalars.r_square) = (0.0, 0.0);
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put("conjugate", &self.scalars);
    }
}
