//! The answer to a solve, as the caller gets it.

use serde::Serialize;

use super::Scalar;
use super::report::Report;
use super::session::Solved;
use super::source::CallerSource;
use crate::certificate::Figures;
use crate::solver::{Cost, Progress, Status, Summary};

/// An answer and its proof.
///
/// A rank gets the entries of x for its own columns and those of y for its own rows. The vectors of
/// several right-hand sides stand one after another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<T = f64> {
    /// The best x found.
    pub x: Vec<T>,
    /// A feasible point of the dual problem. No feasible x has an objective below bᵀy − σ‖y‖₂.
    pub y: Vec<T>,
    /// With [`analysis`](super::Problem::analysis), total variation or bounds, the rest of the proof: an entry
    /// for each row of D, on every rank. With a [`ridge`](super::Problem::ridge) alone, it is laid out as x
    /// is. It is empty otherwise.
    pub z: Vec<T>,
    /// The constant added to Ax, for each right-hand side. It is empty without an intercept.
    pub intercept: Vec<T>,
    /// How the solve ended. With several right-hand sides, it is the worst of their endings.
    pub status: Status,
    /// How good the answer is. With several right-hand sides, the objectives and the counts of
    /// nonzeros are summed, and every other figure is the worst.
    pub figures: Figures,
    /// A summary for each right-hand side, or a single one for a joint problem.
    pub results: Vec<Summary>,
    /// Time, arithmetic and traffic.
    pub cost: Cost,
    /// All the progress that the run reported, in order of right-hand side.
    pub history: Vec<Progress>,
    /// What may not have gone as the caller meant, such as a setting that the method does not use
    /// or a checkpoint that could not be saved.
    pub warnings: Vec<String>,
    report: Report,
}

impl<T> Solution<T> {
    /// The fields that the command's `--json` prints.
    pub fn report(&self) -> impl Serialize {
        &self.report
    }
}

impl<T: Scalar> Solution<T> {
    /// Translates what a session found into the caller's numbers. Collective.
    pub(super) fn new(source: &CallerSource<T>, Solved { outcome, report }: Solved) -> Self {
        let mut solution = Self {
            x: Vec::new(),
            y: Vec::new(),
            z: Vec::new(),
            intercept: Vec::new(),
            status: report.summary.status,
            figures: report.summary.figures,
            results: Vec::new(),
            cost: outcome.cost,
            history: Vec::new(),
            warnings: report.warnings.clone(),
            report,
        };
        for answer in outcome.answers {
            source.unpack_x(&answer.pair.x, &mut solution.x, &mut solution.intercept);
            solution.y.extend(source.unpack_y(&answer.pair.y));
            solution.z.extend(source.unpack_z(&answer.pair.z));
            solution.results.push(answer.summary);
            solution.history.extend(answer.history);
        }
        solution
    }
}
