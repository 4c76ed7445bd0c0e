//! What the main loop and the checks need of an iteration.

use crate::problem::{Distributed, Pair, Scaled};
use crate::solver::state::Snapshot;

/// An iteration on the scaled problem. Its functions that take the problem are collective.
pub trait Iteration {
    /// Takes one step, with at most one product with A and one with Aᵀ. An iteration need not
    /// return an estimate after every step.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate>;

    fn iterate(&self) -> Iterate<'_>;

    /// The x before the last step. An iteration that gives an [`Estimate::objective`] must have it
    /// whenever that step moved x.
    fn previous_x(&self) -> Option<Vec<f64>> {
        None
    }

    /// Makes an iteration that would come down to this λ by degrees go there at once.
    fn jump_to_lambda(&mut self, _lambda: f64) {}

    /// The vectors that it carries from step to step.
    fn vectors(&mut self) -> Vectors<'_>;

    /// Adapts to a change of the columns in play. Its vectors have been rearranged already.
    fn refresh(&mut self, problem: &mut Scaled);

    /// Removes the error that rounded products have left in its vectors, given the exact
    /// products of its pair in the variables of the instance. See [`Scaled::correct`].
    fn correct(&mut self, problem: &mut Scaled, exact: &Products);

    /// Saves all but its vectors.
    fn save(&self, snapshot: &mut Snapshot);
}

/// What an iteration can tell of its pair without further products, from the columns in play alone.
#[derive(Clone, Copy)]
pub struct Estimate {
    /// The larger of the violation and the gap.
    pub distance: f64,
    pub violation: f64,
    /// The largest cosine of a column with a direction along which the dual objective grows. It
    /// falls to zero if no x meets the constraints, and is 1 if nothing is known.
    pub cosine: f64,
    /// The objective, if the problem has no constraint that x could miss.
    pub objective: Option<f64>,
}

impl Estimate {
    /// The estimate of an iteration that cannot go on.
    pub const BREAKDOWN: Self =
        Self { distance: f64::NAN, violation: f64::NAN, cosine: 1.0, objective: None };
}

/// An iteration's pair, in the scaled variables. The dual vector is `y_factor` times `y`.
pub struct Iterate<'a> {
    pub x: &'a [f64],
    /// `None` stands for the residual of x, for an iteration that never forms it.
    pub y: Option<&'a [f64]>,
    pub y_factor: f64,
}

/// The rank's entries of the two products of a pair.
pub struct Products {
    /// A·x
    pub image: Vec<f64>,
    /// Aᵀy
    pub z: Vec<f64>,
}

impl Products {
    /// Collective.
    pub fn of(a: &Distributed, pair: &Pair) -> Self {
        Self { image: a.times(&pair.x), z: a.transposed_times(&pair.y) }
    }
}

pub struct Vectors<'a> {
    /// The vectors that have an entry for each of the rank's rows.
    pub rows: Vec<&'a mut Vec<f64>>,
    /// The vectors that have an entry for each of the rank's columns in play.
    pub columns: Vec<&'a mut Vec<f64>>,
}

impl Vectors<'_> {
    /// Fills with zeros the vectors that are still empty.
    pub fn allocate(self, problem: &Scaled) {
        for vector in self.rows {
            vector.resize(problem.b.len(), 0.0);
        }
        for vector in self.columns {
            vector.resize(problem.columns.len(), 0.0);
        }
    }
}
