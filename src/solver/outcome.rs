//! How a solve ended, and what it found.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::settings::Algorithm;
use crate::certificate::Figures;
use crate::linalg::vector::worst;
use crate::network::Traffic;
use crate::problem::Pair;

/// How a solve ended. A better ending compares as less.
// Checkpoints hold the position of a variant, so a new one goes at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// Violation and gap are within the tolerance, on the original data.
    Optimal,
    /// The δ-regularised problem is solved, but that is not proved to solve Basis Pursuit.
    RegularizedOptimal,
    /// The error against the known answer is as small as was asked.
    ReferenceReached,
    /// The method can get no closer, for the [`Cause`] that goes with it. x is the best so far.
    Stalled,
    /// The steps ran out. x is the best so far.
    StepLimit,
    /// The time ran out. x is the best so far.
    TimeLimit,
    /// A signal or the progress callback stopped it. x is the best so far.
    Interrupted,
    /// No x meets the constraints. x has the least residual, and y shows that none does better.
    Infeasible,
    /// The iterates are no longer finite.
    Diverged,
    /// x changes by less than `stop_at_change`. It is not proved optimal, and its gap says how far it may be.
    Settled,
}

/// Why a solve stalled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// The columns that x needs are so nearly dependent that rounding error hides any proof.
    Precision,
    /// x has more nonzeros than the active-set method can factor.
    Size,
    /// The first-order method has ceased to make progress.
    Convergence,
    /// b or the columns hold multiples of the free columns that are so large that their rounding
    /// exceeds the tolerance.
    Offset,
    /// The operator's rounding, or the mismatch of its adjoint, exceeds the tolerance.
    Operator,
}

impl Status {
    /// True if x is only the best so far.
    pub(crate) fn is_unfinished(self) -> bool {
        matches!(self, Self::Stalled | Self::StepLimit | Self::TimeLimit | Self::Interrupted)
    }

    pub(crate) fn exit_code(self) -> u8 {
        match self {
            Self::Optimal | Self::RegularizedOptimal | Self::ReferenceReached | Self::Settled => 0,
            Self::Stalled | Self::StepLimit | Self::TimeLimit | Self::Interrupted => 3,
            Self::Infeasible => 4,
            Self::Diverged => 1,
        }
    }
}

impl Ord for Status {
    fn cmp(&self, other: &Self) -> Ordering {
        // `Settled` comes directly after `ReferenceReached`, and the others in their order.
        let rank = |status: Self| match status {
            Self::Settled => (Self::ReferenceReached as usize, 1),
            other => (other as usize, 0),
        };
        rank(*self).cmp(&rank(*other))
    }
}

impl PartialOrd for Status {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Writes the status as the command spells it, such as `time-limit`.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// One entry of a run's history. Under `stop_at_error` it may hold only the error.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// The right-hand side, counting from 0.
    pub rhs: usize,
    /// The steps so far.
    pub step: usize,
    /// The round of the finish that followed the step, or 0 for the step itself.
    pub round: usize,
    /// The ρ of a decentralised method.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rho: Option<f64>,
    /// How good the pair is at this point. Within the finish these are estimates.
    #[serde(flatten)]
    pub figures: Option<Figures>,
    /// ‖x − x_ref‖₂ / ‖x_ref‖₂, if the answer is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

/// How one right-hand side ended.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// How the solve ended.
    pub status: Status,
    /// Why it stalled, if the status is [`Status::Stalled`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// If the problem is infeasible or beyond double precision, a σ with which it can be solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggested_sigma: Option<f64>,
    /// The method that made x.
    pub solved_by: Algorithm,
    /// The number of steps of a decentralised method. For any other method, it counts the rounds of
    /// the active-set method and the first-order iterations.
    pub steps: usize,
    /// How good the returned x and y are.
    #[serde(flatten)]
    pub figures: Figures,
    /// ‖x − x_ref‖₂ / ‖x_ref‖₂, if the answer is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

/// What a solve took, over all nodes.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Cost {
    /// All that passed between nodes.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// The number of passes over A: the entries that were read, divided by those that are stored.
    pub passes: f64,
    /// The most products with A or its adjoint that any one node made, on all columns or on some.
    pub products: u64,
    /// The floating-point operations in products with A.
    pub flops: u64,
    /// The floating-point operations of the busiest node, factorisations included.
    pub busiest_flops: u64,
    /// The time that the solve took on this rank.
    pub solve_seconds: f64,
}

/// The result for one right-hand side.
pub struct Answer {
    pub summary: Summary,
    /// The best pair found, with y feasible for the dual.
    pub pair: Pair,
    pub history: Vec<Progress>,
}

/// The result of a whole solve.
pub struct Outcome {
    /// There is one answer for each right-hand side.
    pub answers: Vec<Answer>,
    pub cost: Cost,
}

impl Summary {
    /// Summarises two right-hand sides together. Objectives and nonzeros are added, the method is
    /// that of the first, and every other field is the worse of the two.
    fn merge(self, other: Self) -> Self {
        let suggested_sigmas = [self.suggested_sigma, other.suggested_sigma];
        Self {
            status: self.status.max(other.status),
            cause: self.cause.or(other.cause),
            suggested_sigma: suggested_sigmas.into_iter().flatten().reduce(f64::max),
            solved_by: self.solved_by,
            steps: self.steps.max(other.steps),
            figures: self.figures.merge(other.figures),
            error: self.error.zip(other.error).map(|(own, other)| worst(own, other)),
        }
    }
}

impl Outcome {
    /// Summarises all right-hand sides together.
    pub fn summary(&self) -> Summary {
        self.answers
            .iter()
            .map(|answer| answer.summary)
            .reduce(Summary::merge)
            .expect("there is a right-hand side")
    }
}
