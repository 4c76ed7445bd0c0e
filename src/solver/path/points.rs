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

/// A method's y may be a little better than the residual. So if that is to give the proof, the method works
/// to this share of its tolerance.
const SHARE_FOR_RESIDUALS: f64 = 0.5;
/// The margin for a user who sums the correlations of a residual in another order, as a share of the
/// tolerance.
const MARGIN_SHARE: f64 = 1e-4;
/// An unforeseen y is kept only if there is room for this many like it, since the next solve needs some.
const UNFORESEEN_VECTORS: usize = 16;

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
    /// If this is false, a point keeps its y only if no multiple of its residual gives the proof.
    keeps_each_y: bool,
}

impl<'a> Points<'a> {
    /// No points yet.
    pub fn new(
        problem: &'a HostedProblem,
        world: World<'a>,
        path_settings: &PathSettings,
        tol: f64,
    ) -> Self {
        let HostedProblem { tiling, storage, analysis, .. } = problem;
        Self {
            found: PathState::default(),
            kept: Vec::new(),
            tol,
            problem,
            world,
            owned_columns: problem.owned_columns(&world),
            keeps_each_y: path_settings.keeps_each_y(tiling, *storage, analysis.is_some()),
        }
    }

    /// The share of their tolerance that the methods must reach for these points.
    pub fn share_of_tolerance(&self) -> f64 {
        if self.keeps_each_y { 1.0 } else { SHARE_FOR_RESIDUALS }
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
        if !self.keeps_each_y {
            let rounding = Rounding { dual_norm: MARGIN_SHARE * self.tol, objective: 0.0 };
            let x = ending.best.pair.x.clone();
            let answer = Answer::by_residual(instance, x, &ending, rounding, self.tol);
            if answer.is_proved() || ending.status != Status::Optimal {
                self.add(answer);
                return Ok(());
            }
            // The memory for this y was not counted when the problem was loaded.
            let bytes = (UNFORESEEN_VECTORS * size_of_val(&ending.best.pair.y[..])) as f64;
            reserve(&self.world, bytes).map_err(|error| error.about("the y of the path"))?;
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
