//! What a path has found so far, and its place in a checkpoint.

use std::ops::Range;

use super::PathSettings;
use super::dual::{Answer, KeptDuals, Rounding};
use crate::error::Result;
use crate::machine::reserve;
use crate::network::World;
use crate::problem::{HostedProblem, Instance};
use crate::solver::conclusion::{conclude, finalize_dual};
use crate::solver::context::Context;
use crate::solver::history::Ending;
use crate::solver::outcome::Status;
use crate::solver::state::{PathPoint, PathState, RunState};

/// A path keeps every y if they have no more entries than this in all.
const FEW_DUAL_ENTRIES: f64 = 1e6;
/// The margin for a user who sums the correlations of a residual in another order, as a share of the
/// tolerance.
const MARGIN_SHARE: f64 = 1e-4;

pub struct Points<'a> {
    pub found: PathState,
    /// The dual vectors that each point keeps.
    pub kept: Vec<KeptDuals>,
    /// The user's tolerance, which may be looser than the one that the methods work with.
    pub tol: f64,
    problem: &'a HostedProblem<'a>,
    world: World<'a>,
    /// The columns whose nonzeros this rank keeps for each point.
    owned_columns: Range<usize>,
    /// Whether to try a multiple of the residual in place of the y that a method has found.
    tries_residuals: bool,
    /// Whether there is known to be memory for a y at every λ.
    has_room_for_y: bool,
}

impl<'a> Points<'a> {
    /// No points yet. Refuses a path whose answers cannot fit in memory. Collective.
    pub fn new(
        problem: &'a HostedProblem,
        world: World<'a>,
        path_settings: &PathSettings,
        tol: f64,
    ) -> Result<Self> {
        let has_many_entries =
            problem.tiling.m as f64 * path_settings.lambdas as f64 > FEW_DUAL_ENTRIES;
        let mut points = Self {
            found: PathState::default(),
            kept: Vec::new(),
            tol,
            problem,
            world,
            owned_columns: problem.owned_columns(&world),
            tries_residuals: has_many_entries
                && problem.analysis.is_none()
                && !problem.storage.is_matrix_free,
            has_room_for_y: false,
        };
        if !points.tries_residuals {
            points.reserve(path_settings.lambdas)?;
        }
        Ok(points)
    }

    /// Refuses the path unless this many more points can keep their vectors. Collective.
    fn reserve(&mut self, count: usize) -> Result<()> {
        let mut doubles =
            self.problem.region().rows.len() + self.problem.z_share(&self.world).len();
        // In the analysis form x is dense, and each of its entries is kept with its index.
        if self.problem.analysis.is_some() {
            doubles += 2 * self.owned_columns.len();
        }
        self.has_room_for_y = true;
        reserve(&self.world, (size_of::<f64>() * doubles) as f64 * count as f64)
            .map_err(|error| error.about("the answers for all values of λ"))
    }

    /// The values of λ that have no point yet.
    pub fn missing_lambdas(&self) -> Vec<f64> {
        self.found.lambdas[self.found.points.len()..].to_vec()
    }

    /// The number of solves that are done, those of the folds included.
    pub fn solves(&self) -> usize {
        self.found.points.len() + self.found.errors.len()
    }

    /// Takes an ending back to the user's problem, and makes it the next point. Collective.
    pub fn conclude_and_add(
        &mut self,
        context: Context,
        instance: Instance,
        mut ending: Ending,
    ) -> Result<()> {
        finalize_dual(&mut ending, instance.a);
        conclude(&mut ending, context, instance, self.tol);
        if self.tries_residuals {
            let rounding = Rounding { dual_norm: MARGIN_SHARE * self.tol, objective: 0.0 };
            let x = ending.best.pair.x.clone();
            let answer = Answer::by_residual(instance, x, &ending, rounding, self.tol);
            if answer.is_proved() || ending.status != Status::Optimal {
                self.add(answer);
                return Ok(());
            }
        }
        if !self.has_room_for_y {
            self.reserve(self.missing_lambdas().len())?;
        }
        self.add(Answer::of(instance, ending));
        Ok(())
    }

    /// Makes an answer the next point.
    pub fn add(&mut self, Answer { summary, x, residual_factor, kept }: Answer) {
        let first_held = self.problem.region().columns.start;
        let entries = self.owned_columns.clone().map(|column| (column, x[column - first_held]));
        let x = entries.filter(|&(_, value)| value != 0.0).collect();
        self.found.points.push(PathPoint { summary, x, residual_factor });
        self.kept.push(kept);
    }

    /// Moves all that has been found into the state for a checkpoint.
    pub fn move_to(&mut self, run: &mut RunState) {
        let has_z = self.problem.analysis.is_some();
        for (index, KeptDuals { y, z }) in self.kept.drain(..).enumerate() {
            if self.found.points[index].residual_factor.is_none() {
                run.snapshot.rows.insert(saved_name(index), y);
            }
            if has_z {
                run.snapshot.analysis_rows.insert(saved_name(index), z);
            }
        }
        run.shared.path = Some(std::mem::take(&mut self.found));
    }

    /// Takes back what [`Points::move_to`] has put in a state.
    pub fn take_from(&mut self, run: &mut RunState) {
        self.found = run.shared.path.take().unwrap_or_default();
        let take = |index| KeptDuals {
            y: run.snapshot.rows.remove(&saved_name(index)).unwrap_or_default(),
            z: run.snapshot.analysis_rows.remove(&saved_name(index)).unwrap_or_default(),
        };
        self.kept = (0..self.found.points.len()).map(take).collect();
    }
}

/// The name of a point's y or z in a snapshot. It is part of the checkpoint format.
fn saved_name(point: usize) -> String {
    format!("path/{point}")
}
