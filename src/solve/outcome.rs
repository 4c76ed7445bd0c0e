//! How a solve ended, and what it found.

use serde::{Deserialize, Serialize};

use crate::certify::{Figures, Pair};
use crate::network::Traffic;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// Residual and gap are within the tolerance, on the original data.
    Optimal,
    /// The δ-regularised problem is solved, but that is not proved to solve Basis Pursuit.
    RegularizedOptimal,
    /// The error against the known answer is as small as was asked.
    ReferenceReached,
    StepLimit,
    TimeLimit,
    Interrupted,
    /// Ax = b has no solution.
    Infeasible,
    /// The iterates are no longer finite.
    Diverged,
}

impl Status {
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Optimal | Self::RegularizedOptimal | Self::ReferenceReached => 0,
            Self::StepLimit | Self::TimeLimit | Self::Interrupted => 3,
            Self::Infeasible => 4,
            Self::Diverged => 1,
        }
    }
}

/// One look at a run. Under `--stop-at-error` it holds only the error.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Progress {
    pub step: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rho: Option<f64>,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

/// Arithmetic with A, over all nodes.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Work {
    /// Entries read, over the entries stored.
    pub passes: f64,
    pub flops: u64,
}

pub struct Outcome {
    pub status: Status,
    pub steps: usize,
    /// The best pair found, with y feasible for the dual.
    pub pair: Pair,
    pub figures: Figures,
    /// ‖x − x_ref‖₂ / ‖x_ref‖₂, if the problem has a known answer.
    pub error: Option<f64>,
    pub history: Vec<Progress>,
    pub traffic: Traffic,
    pub work: Work,
    pub seconds: f64,
}
