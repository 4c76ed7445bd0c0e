//! The two ways in which the iteration follows the residual r = b − Ax, and with it z = Aᵀr.
//!
//! As a rule it stores r, and a step takes a product with A and one with Aᵀ. But a step needs only z and a
//! few inner products of r, all of which follow from the step's product with AᵀA. So where that product is
//! quick, r is only *implied* by x. The errors of the quick products are removed at every check.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::memory::{SLOTS, Secant};
use super::{add, curvature_of};
use crate::linalg::sweep::{dot, sweep};
use crate::linalg::vector::count_stored;
use crate::penalty::Penalty;
use crate::problem::{Gram, Scaled};
use crate::solver::first_order::iteration::Products;
use crate::solver::first_order::sums::named_sums;
use crate::solver::state::Snapshot;

/// An implied ‖r‖₂² is computed anew once it has fallen to this share of its last exact value. The errors of
/// single precision would soon make up all of it.
const LEAST_IMPLIED_SHARE: f64 = 1e-5;
/// The name of an implied residual in a snapshot.
const SAVED_IMPLIED: &str = "quasi-newton/implied";

/// Its functions that take the problem are collective.
pub trait Residual: Sync {
    /// The entries of r, if they are stored.
    fn entries(&self) -> Option<&[f64]>;

    /// The number of secants that are worth remembering.
    fn secant_count(&self) -> usize;

    /// The vectors over the rows that it carries from step to step.
    fn vectors(&mut self) -> Vec<&mut Vec<f64>>;

    /// Computes z and the sums anew. `exact` has the products of x and its residual, if a check has just
    /// made them.
    fn correlate(
        &mut self,
        problem: &mut Scaled,
        x: &[f64],
        exact: Option<&Products>,
        z: &mut [f64],
    ) -> ResidualSums;

    /// Prepares for [`Residual::correlate`], by removing the errors that these exact products show.
    fn correct(&mut self, _problem: &mut Scaled, _exact: &Products, _z: &[f64]) {}

    /// True if the sums have lost too many digits to be used.
    fn has_worn_out(&self, _sums: ResidualSums) -> bool {
        false
    }

    /// Multiplies the step in a secant, and returns the sums that describe it. It may use the secant's y.
    fn multiply(
        &mut self,
        problem: &mut Scaled,
        from: Point,
        secant: &mut Secant,
    ) -> (StepColumnSums, StepRowSums);

    /// Follows this multiple of the step that was multiplied last. What is left of the work on z and on the
    /// secant's y is for the [`Completion`] that it returns.
    fn follow(
        &mut self,
        problem: &mut Scaled,
        length: f64,
        z: &mut Vec<f64>,
        secant: &mut Secant,
    ) -> Completion;

    fn save(&self, _snapshot: &mut Snapshot) {}
}

/// The point from which a step starts.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub x: &'a [f64],
    pub z: &'a [f64],
    pub slope: &'a [f64],
    pub sums: ResidualSums,
}

#[derive(Clone, Copy, Default)]
pub struct ResidualSums {
    pub r_square: f64,
    pub b_dot_r: f64,
}

/// How to make z that of the new x, and a secant's y the amount by which z has fallen.
#[derive(Clone, Copy)]
pub enum Completion {
    /// z is new already, and y has the old z.
    FromOldZ,
    /// z is still old, and falls by this multiple of y.
    FromRate(f64),
}

named_sums! {
    /// The sums over the columns that describe the objective along a step s.
    pub struct StepColumnSums {
        /// The derivative of the objective along s.
        pub derivative: f64,
        /// By how much Ω(x + s) lies above its tangent.
        pub rise: f64,
    }
}

named_sums! {
    /// The inner products of r, b and the image As of a step.
    pub struct StepRowSums {
        pub image_square: f64,
        r_dot_image: f64,
        b_dot_image: f64,
        r_square: f64,
        b_dot_r: f64,
    }
}

/// The residual of x. It is implied if the caller allows that and the problem has quick products. Collective.
pub fn begin(problem: &mut Scaled, x: &[f64], may_be_implied: bool) -> Box<dyn Residual> {
    if may_be_implied && problem.instance.a.has_quick_gram() && Gram::suits(problem.scaled_b_norm) {
        let [x_square] = problem.over_columns(|at| [dot(&x[at.clone()], &x[at])]);
        if x_square == 0.0 || Gram::suits(x_square.sqrt()) {
            return Box::new(Implied::default());
        }
    }
    Box::new(Stored { r: of_x(problem, x), image: Vec::new() })
}

/// The residual that a snapshot describes. Its vectors are yet to be filled in.
pub fn from_saved(snapshot: &mut Snapshot) -> Box<dyn Residual> {
    match snapshot.take::<Implied>(SAVED_IMPLIED) {
        Some(implied) => Box::new(implied),
        None => Box::new(Stored::default()),
    }
}

/// b − Ax. Collective.
fn of_x(problem: &mut Scaled, x: &[f64]) -> Vec<f64> {
    let mut r = vec![0.0; problem.b.len()];
    problem.apply(x, &mut r);
    for (r, b) in r.iter_mut().zip(&*problem.b) {
        *r = b - *r;
    }
    r
}

/// Collective.
fn sums_of(problem: &Scaled, r: &[f64]) -> ResidualSums {
    let b = &*problem.b;
    let [r_square, b_dot_r] = problem.over_rows(|rows| {
        sweep(
            rows,
            [],
            #[inline(always)]
            |block, []| {
                let r = &r[block.clone()];
                [dot(r, r), dot(&b[block], r)]
            },
        )
    });
    ResidualSums { r_square, b_dot_r }
}

impl Point<'_> {
    /// A block's terms in the sums of a step.
    #[inline(always)]
    fn step_sums(self, penalty: &dyn Penalty, block: Range<usize>, step: &[f64]) -> StepColumnSums {
        let step = &step[block.clone()];
        StepColumnSums {
            derivative: dot(step, &self.slope[block.clone()]),
            rise: curvature_of(penalty).rise_above_tangent(block.start, &self.x[block], step),
        }
    }
}

impl StepRowSums {
    /// The sums of the residual after this multiple of the step.
    pub fn after(self, length: f64) -> ResidualSums {
        let fall = length * (2.0 * self.r_dot_image - length * self.image_square);
        ResidualSums {
            r_square: (self.r_square - fall).max(0.0),
            b_dot_r: self.b_dot_r - length * self.b_dot_image,
        }
    }
}

impl Completion {
    /// Does the work on a block of z and of the secant's y.
    #[inline(always)]
    pub fn apply(self, z: &mut [f64], y: &mut [f64]) {
        let entries = z.iter_mut().zip(y);
        match self {
            Self::FromOldZ => entries.for_each(|(z, y)| *y -= *z),
            Self::FromRate(length) => {
                for (z, y) in entries {
                    *y *= length;
                    *z -= *y;
                }
            }
        }
    }
}

#[derive(Default)]
struct Stored {
    r: Vec<f64>,
    /// Room for the product of a step with A.
    image: Vec<f64>,
}

impl Residual for Stored {
    fn entries(&self) -> Option<&[f64]> {
        Some(&self.r)
    }

    fn secant_count(&self) -> usize {
        SLOTS
    }

    fn vectors(&mut self) -> Vec<&mut Vec<f64>> {
        vec![&mut self.r, &mut self.image]
    }

    fn correlate(
        &mut self,
        problem: &mut Scaled,
        _: &[f64],
        _: Option<&Products>,
        z: &mut [f64],
    ) -> ResidualSums {
        problem.adjoint(&self.r, z, |_| []);
        sums_of(problem, &self.r)
    }

    fn correct(&mut self, problem: &mut Scaled, exact: &Products, z: &[f64]) {
        for ((image, b), r) in self.image.iter_mut().zip(&*problem.b).zip(&self.r) {
            *image = b - r;
        }
        let [image_correction, _] = problem.correct([&exact.image, &exact.z], [&self.image, z]);
        add(-1.0, &image_correction, &mut self.r);
    }

    fn multiply(
        &mut self,
        problem: &mut Scaled,
        from: Point,
        secant: &mut Secant,
    ) -> (StepColumnSums, StepRowSums) {
        let step = &secant.s;
        let penalty = &*problem.penalty;
        let of_columns = |columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| from.step_sums(penalty, block, step).pack(),
            )
        };
        let b = &*problem.b;
        let r = &self.r;
        let of_rows = |rows, image: &[f64]| {
            sweep(
                rows,
                [],
                #[inline(always)]
                |block, []| {
                    let image = &image[block.clone()];
                    let r = &r[block.clone()];
                    let b = &b[block];
                    let terms = StepRowSums {
                        image_square: dot(image, image),
                        r_dot_image: dot(r, image),
                        b_dot_image: dot(b, image),
                        r_square: dot(r, r),
                        b_dot_r: dot(b, r),
                    };
                    terms.pack()
                },
            )
        };
        let (columns, rows) =
            problem.apply_to_step_and_sum(step, &mut self.image, of_columns, of_rows);
        (StepColumnSums::unpack(columns), StepRowSums::unpack(rows))
    }

    fn follow(
        &mut self,
        problem: &mut Scaled,
        length: f64,
        z: &mut Vec<f64>,
        secant: &mut Secant,
    ) -> Completion {
        sweep(
            0..self.r.len(),
            [&mut self.r],
            #[inline(always)]
            |block, [r]| {
                add(-length, &self.image[block], r);
                []
            },
        );
        std::mem::swap(&mut secant.y, z);
        problem.adjoint(&self.r, z, |_| []);
        Completion::FromOldZ
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Implied {
    /// ‖r‖₂² when it was last exact.
    exact_square: f64,
}

named_sums! {
    /// The sums of a step s that involve AᵀA·s or z, with its other sums over the columns.
    struct GramSums {
        step: StepColumnSums,
        image_square: f64,
        r_dot_image: f64,
        /// ⟨Ax, As⟩
        image_dot_image_of_x: f64,
    }
}

impl Residual for Implied {
    fn entries(&self) -> Option<&[f64]> {
        None
    }

    /// The sweeps over more secants would take longer than the product, and sampled Fourier transforms need
    /// no fewer steps with them.
    fn secant_count(&self) -> usize {
        1
    }

    fn vectors(&mut self) -> Vec<&mut Vec<f64>> {
        Vec::new()
    }

    fn correlate(
        &mut self,
        problem: &mut Scaled,
        x: &[f64],
        exact: Option<&Products>,
        z: &mut [f64],
    ) -> ResidualSums {
        let sums = if let Some(exact) = exact {
            problem.scale_correlations(&exact.z, z);
            sums_of(problem, &problem.residual_of(&exact.image))
        } else if problem.over_columns(|at| [count_stored(&x[at]) as f64]) == [0.0] {
            problem.adjoint_of_step(&problem.b, z, |_| []);
            let b_square = problem.scaled_b_norm.powi(2);
            ResidualSums { r_square: b_square, b_dot_r: b_square }
        } else {
            let r = of_x(problem, x);
            problem.adjoint_of_step(&r, z, |_| []);
            sums_of(problem, &r)
        };
        self.exact_square = sums.r_square;
        sums
    }

    fn has_worn_out(&self, sums: ResidualSums) -> bool {
        sums.r_square < LEAST_IMPLIED_SHARE * self.exact_square
    }

    fn multiply(
        &mut self,
        problem: &mut Scaled,
        from: Point,
        secant: &mut Secant,
    ) -> (StepColumnSums, StepRowSums) {
        let Secant { s: step, y: product } = secant;
        problem.gram_times_step(step, product);
        let penalty = &*problem.penalty;
        let sums = GramSums::unpack(problem.over_columns(|columns| {
            penalty.grouping().sweep(
                columns,
                [],
                #[inline(always)]
                |block, []| {
                    let product = &product[block.clone()];
                    let terms = GramSums {
                        image_square: dot(&step[block.clone()], product),
                        r_dot_image: dot(&step[block.clone()], &from.z[block.clone()]),
                        image_dot_image_of_x: dot(&from.x[block.clone()], product),
                        step: from.step_sums(penalty, block, step),
                    };
                    terms.pack()
                },
            )
        }));
        let rows = StepRowSums {
            image_square: sums.image_square.abs(),
            r_dot_image: sums.r_dot_image,
            b_dot_image: sums.r_dot_image + sums.image_dot_image_of_x,
            r_square: from.sums.r_square,
            b_dot_r: from.sums.b_dot_r,
        };
        (sums.step, rows)
    }

    fn follow(
        &mut self,
        _: &mut Scaled,
        length: f64,
        _: &mut Vec<f64>,
        _: &mut Secant,
    ) -> Completion {
        Completion::FromRate(length)
    }

    fn save(&self, snapshot: &mut Snapshot) {
        snapshot.put(SAVED_IMPLIED, self);
    }
}
