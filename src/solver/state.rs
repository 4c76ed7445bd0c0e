//! A run's state, as a solver hands it out and takes it back. The caller keeps it.
//!
//! The names of these fields are the checkpoint format. A field may be added if it has a default,
//! and none may be renamed or change its meaning. Vectors with an entry for each row are for the
//! rows as rescaled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::outcome::Progress;
use crate::error::Result;
use crate::network::Traffic;
use crate::problem::{Distributed, Instance};

/// Where states are kept.
pub trait Checkpoints {
    /// Whether this rank wants one now.
    fn is_due(&self) -> bool;

    /// Collective.
    fn save(&self, state: State) -> Result<()>;

    /// The state to continue from, if there is one. Collective.
    fn load(&self, instance: Instance) -> Result<Option<State>>;
}

pub struct State {
    pub shared: SharedState,
    /// For this rank's nodes.
    pub nodes: Vec<NodeState>,
}

impl State {
    /// Whether its vectors have the lengths that A's blocks call for.
    pub fn fits(&self, a: &Distributed) -> bool {
        let (length, has_best) =
            (a.tiling.shared_length(), usize::from(self.shared.best_score.is_some()));
        let fits = |(index, node): (usize, &NodeState)| {
            let earlier =
                node.earlier.iter().flat_map(|earlier| [&earlier.estimate, &earlier.gamma]);
            earlier.chain([&node.estimate, &node.gamma]).all(|vector| vector.len() == length)
                && node.best.len() == has_best * a.spread_range(index).len()
        };
        self.shared.best.len() == has_best * length && self.nodes.iter().enumerate().all(fits)
    }
}

/// What all nodes know, when a step has ended and its check is yet to come.
#[derive(Default, Serialize, Deserialize)]
pub struct SharedState {
    pub step: usize,
    /// The step from which the finish may be tried again, if it may.
    pub next_finish: Option<usize>,
    pub traffic: Traffic,
    pub tuning: TuningState,
    /// The method's own, by name.
    pub counters: BTreeMap<String, usize>,
    pub history: Vec<Progress>,
    /// The score of the best pair so far, and its vector that all nodes share.
    pub best_score: Option<f64>,
    pub best: Vec<f64>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct TuningState {
    pub rho: f64,
    /// By columns, (δ/2)‖x‖² is added to the objective.
    pub delta: f64,
    /// The dual's σ‖y‖ couples all rows, so it is replaced by (ridge/2)‖y‖². The two have the same
    /// solution when the ridge is σ/‖y‖.
    pub ridge: f64,
    /// The least δ that is worth trying, if δ is automatic.
    pub delta_floor: Option<f64>,
    /// Present if ρ adapts.
    pub rho_changes: Option<RhoChanges>,
    /// Present while D-ADMM runs without its guarantee.
    pub last_gain: Option<LastGain>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RhoChanges {
    pub first_rho: f64,
    pub count: usize,
    pub next_step: usize,
}

/// The score when it last fell by much, and the step.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LastGain {
    pub score: f64,
    pub step: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub struct NodeState {
    /// Its copy of the shared vector, and γ.
    pub estimate: Vec<f64>,
    pub gamma: Vec<f64>,
    pub earlier: Option<Earlier>,
    /// Its entries of the best pair's other vector.
    pub best: Vec<f64>,
    /// Only a hint: without it a run reaches the same answer, in other bits.
    #[serde(default)]
    pub warm_start: Option<WarmStart>,
}

/// A node's vectors when ρ last changed or, for double Nesterov, before they were extrapolated.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Earlier {
    pub estimate: Vec<f64>,
    pub gamma: Vec<f64>,
}

/// Where a node's local solver would have gone on from.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct WarmStart {
    /// The last solution of the local dual, where the next solve starts, and where the columns
    /// were last screened, all in the solver's own coordinates.
    pub position: Vec<f64>,
    pub start: Vec<f64>,
    pub anchor: Vec<f64>,
    /// The columns read in vain since then.
    pub wasted_reads: usize,
    /// A fading maximum of how far a solve has ended from its start.
    pub drift: f64,
    /// The number of nonzeros in the last x.
    pub active: usize,
    pub solves: usize,
    /// The step length that Barzilai-Borwein last suggested.
    pub step_length: Option<f64>,
    /// By columns, the node's entries of x.
    pub x: Vec<f64>,
}
