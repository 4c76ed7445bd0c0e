//! How a solve ended, and what it found.

use serde::{Deserialize, Serialize};

use crate::certify::{Figures, Pair};
use crate::network::Traffic;
use crate::tape::Tape;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// Residual and gap are within the tolerance, on the original data.
    Optimal,
    /// The δ-regularised problem is solved, but that is not proved to solve Basis Pursuit.
    RegularizedOptimal,
    /// The error against the known answer is as small as was asked.
    ReferenceReached,
    /// The working-set method can get no closer in double precision, or within its memory limit.
    Stalled,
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
            Self::Stalled | Self::StepLimit | Self::TimeLimit | Self::Interrupted => 3,
            Self::Infeasible => 4,
            Self::Diverged => 1,
        }
    }
}

/// One look at a run. Under `--stop-at-error` it holds only the error.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Progress {
    pub step: usize,
    /// The round of the finish that followed the step, or 0 for the step itself.
    pub round: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rho: Option<f64>,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

impl Progress {
    pub fn persist(tape: &mut Tape, progress: &mut Self) {
        tape.count(&mut progress.step);
        tape.count(&mut progress.round);
        tape.option(&mut progress.rho, Tape::number);
        tape.option(&mut progress.figures, Figures::persist);
        tape.option(&mut progress.error, Tape::number);
    }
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
