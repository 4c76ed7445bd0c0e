//! What the checks need of an iteration.

use crate::problem::Scaled;
use crate::solver::state::Snapshot;

/// What an iteration can tell of its pair for free. It knows only the columns in play.
#[derive(Clone, Copy)]
pub struct Estimate {
    /// The larger of violation and gap.
    pub distance: f64,
    pub violation: f64,
    /// The largest cosine of a column with a direction along which the dual objective grows. It
    /// falls to zero if no x meets the constraints.
    pub cosine: f64,
    /// The objective, if the problem has no constraint that x could miss.
    pub objective: Option<f64>,
}

/// Its vectors are in the scaled variables. Functions that take the problem are collective.
pub trait Iteration {
    /// One iteration: at most one product with A and one with Aᵀ, one sum of a vector and one of
    /// scalars.
    fn step(&mut self, problem: &mut Scaled) -> Option<Estimate>;

    /// x, and a y with the factor that it is yet to be multiplied by.
    fn pair(&self) -> (&[f64], &[f64], f64);

    /// The x before the last step, if that can still be had.
    fn previous_x(&self) -> Option<Vec<f64>> {
        None
    }

    /// The vectors that it carries from step to step: first those over the rows, then those over the
    /// columns in play.
    fn vectors(&mut self) -> (Vec<&mut Vec<f64>>, Vec<&mut Vec<f64>>);

    /// Takes up a change of the columns in play, once its vectors have the new lengths.
    fn refresh(&mut self, problem: &mut Scaled);

    /// Takes up the exact products of its pair, as [`Scaled::correct`] does.
    fn correct(&mut self, problem: &mut Scaled, exact: [&[f64]; 2]);

    /// Saves all but its vectors.
    fn save(&self, snapshot: &mut Snapshot);
}
