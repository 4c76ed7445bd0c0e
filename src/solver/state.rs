//! A run's state, as a solver hands it out and takes it back. The caller keeps it.
//!
//! The names of these fields are the checkpoint format. A field may be added if it has a default,
//! and none may change its meaning or the name under which it is saved. A node's vectors are for
//! the rows as rescaled.
//!
//! Some of the state is only a *hint*: a run that resumes without it reaches the same answer, but
//! with more work and not to the same bits.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::outcome::{Cause, Progress, Status, Summary};
use super::settings::Algorithm;
use crate::error::Result;
use crate::network::{Traffic, to_bytes};
use crate::problem::{Distributed, Instance, Pair};

/// The name of the best x in a snapshot.
pub const BEST_X: &str = "x";
/// The name of the best y in a snapshot.
pub const BEST_Y: &str = "y";
/// The name of the best z in a snapshot.
pub const BEST_Z: &str = "z";

/// Where states are kept.
pub trait Checkpoints {
    /// True if this rank wants a checkpoint now.
    fn is_due(&self) -> bool;

    /// Keeps this state in place of any earlier one. Collective.
    fn save(&self, state: &State) -> Result<()>;

    /// The state to continue from, if there is one. `instance` may be that of any right-hand side.
    /// Collective.
    fn load(&self, instance: Instance) -> Result<Option<State>>;
}

/// All that a checkpoint holds of a solve.
#[derive(Default)]
pub struct State {
    /// The traffic so far.
    pub traffic: Traffic,
    /// The state of each run that has begun, by the number of its right-hand side.
    pub runs: BTreeMap<usize, RunState>,
}

/// One rank's part of the state of one right-hand side's run.
#[derive(Clone, Default)]
pub struct RunState {
    pub shared: SharedState,
    /// The states of this rank's nodes, if the method is decentralised.
    pub nodes: Vec<NodeState>,
    pub snapshot: Snapshot,
}

/// What all ranks know of one right-hand side's run.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SharedState {
    /// The number of steps so far.
    pub step: usize,
    /// How the run ended, if it has.
    pub status: Option<Status>,
    pub cause: Option<Cause>,
    pub history: Vec<Progress>,
    /// The score of the best pair so far, as `Figures::shortfall` gives it, and the method that
    /// made its x. The pair itself is the snapshot's `x` and `y`.
    pub best: Option<(f64, Algorithm)>,
    /// What all nodes know, if the method is decentralised.
    pub consensus: Option<ConsensusState>,
    /// What the path has found, if the run follows one.
    pub path: Option<PathState>,
}

/// What a path has found. Any y and z that point l keeps are the snapshot's `path/l`, and are not hints.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PathState {
    pub lambdas: Vec<f64>,
    pub points: Vec<PathPoint>,
    /// The held-out mean squared errors: all of the first fold, then all of the second, and so on.
    pub errors: Vec<f64>,
    /// The worst status of any solve within a fold.
    pub fold_status: Option<Status>,
}

/// The answer for one λ of a path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathPoint {
    pub summary: Summary,
    /// The nonzeros of x among the columns that this rank owns, in order and with their columns. A
    /// checkpoint saves them apart from this struct. The field can still be read, because format
    /// version 2 saved all the nonzeros of x in it.
    #[serde(default, skip_serializing)]
    pub x: Vec<(usize, f64)>,
    /// If y is not kept, the factor that turns the residual b − Ax into y.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub residual_factor: Option<f64>,
}

/// What all nodes of a decentralised method know, between two steps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ConsensusState {
    /// The step after which the next check comes.
    pub next_check: usize,
    /// True if the finish is to start at that check.
    pub is_finish_due: bool,
    /// True if the finish is under way.
    pub is_finishing: bool,
    pub tuning: TuningState,
    /// What each entry's ρ is divided by, if they differ.
    #[serde(default, rename = "gains")]
    pub rho_divisors: Option<Vec<f64>>,
    /// The counters that the method keeps for itself, by name.
    pub counters: BTreeMap<String, usize>,
}

/// Named vectors that have an entry for each row or each column of A, and the inner state of
/// `working-set` and `first-order`.
///
/// `x` and `y` are the best pair, in the user's scale of the rows. The rest is only a hint, and
/// only for the version that wrote it. Without it, a solver starts from the best pair.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// This rank's entries of vectors that have an entry for each row of A.
    pub rows: BTreeMap<String, Vec<f64>>,
    /// This rank's entries of vectors that have an entry for each column of A.
    pub columns: BTreeMap<String, Vec<f64>>,
    /// This rank's share of vectors that have an entry for each row of D, in the analysis form.
    pub analysis_rows: BTreeMap<String, Vec<f64>>,
    /// Encoded values that are the same on every rank.
    pub values: BTreeMap<String, Vec<u8>>,
    /// An encoded value that only the rank that hosts the root has.
    pub root: Option<Vec<u8>>,
}

impl Snapshot {
    pub fn put(&mut self, name: &str, value: &impl Serialize) {
        self.values.insert(name.into(), to_bytes(value));
    }

    /// Removes a value. It returns `None` if the value is missing or cannot be decoded.
    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> Option<T> {
        postcard::from_bytes(&self.values.remove(name)?).ok()
    }

    /// Keeps the three vectors of a pair in the analysis form under one name.
    pub fn put_pair(&mut self, name: &str, Pair { x, y, z }: Pair) {
        self.columns.insert(name.into(), x);
        self.rows.insert(name.into(), y);
        self.analysis_rows.insert(name.into(), z);
    }

    pub fn take_pair(&mut self, name: &str) -> Option<Pair> {
        Some(Pair {
            x: self.columns.remove(name)?,
            y: self.rows.remove(name)?,
            z: self.analysis_rows.remove(name)?,
        })
    }

    pub fn put_root(&mut self, value: &impl Serialize) {
        self.root = Some(to_bytes(value));
    }

    pub fn take_root<T: DeserializeOwned>(&mut self) -> Option<T> {
        postcard::from_bytes(&self.root.take()?).ok()
    }

    fn fits(&self, a: &Distributed) -> bool {
        self.rows.values().all(|vector| vector.len() == a.region.rows.len())
            && self.columns.values().all(|vector| vector.len() == a.region.columns.len())
    }
}

impl RunState {
    /// True if its parts agree with each other, and its vectors have the lengths that A's blocks
    /// call for.
    pub fn fits(&self, a: &Distributed) -> bool {
        let Self { shared, nodes, snapshot } = self;
        let has_best = snapshot.columns.contains_key(BEST_X) && snapshot.rows.contains_key(BEST_Y);
        let has_ended = shared.status.is_some();
        let node_count = if shared.consensus.is_some() { a.tiles.len() } else { 0 };
        let shared_length = a.tiling.shared_length();
        let divisors = shared.consensus.as_ref().and_then(|state| state.rho_divisors.as_ref());
        snapshot.fits(a)
            && shared.best.is_some() == has_best
            && (has_best || !has_ended)
            && nodes.len() == node_count
            && nodes.iter().all(|node| node.fits(shared_length))
            && divisors.is_none_or(|divisors| divisors.len() == shared_length)
    }
}

impl NodeState {
    /// True if each of its vectors has this length. Those of the reflection may also be empty.
    fn fits(&self, length: usize) -> bool {
        let fits = |vector: &[f64]| vector.len() == length;
        let fits_if_used = |vector: &[f64]| vector.is_empty() || fits(vector);
        fits(&self.estimate)
            && fits(&self.gamma)
            && self.earlier.iter().all(|earlier| fits(&earlier.estimate) && fits(&earlier.gamma))
            && fits_if_used(&self.reflection.point)
            && fits_if_used(&self.reflection.anchor)
    }
}

/// The parameters of a decentralised method, and what their adaptation remembers.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct TuningState {
    /// The weight ρ of the penalty on disagreement between neighbours.
    pub rho: f64,
    /// By columns, (δ/2)‖x‖² is added to the objective.
    pub delta: f64,
    /// The dual's σ‖y‖ couples all rows, so it is replaced by (ridge/2)‖y‖². The two have the same
    /// solution when the ridge is σ/‖y‖.
    pub ridge: f64,
    /// The least δ that is worth trying, if δ is automatic.
    pub delta_floor: Option<f64>,
    /// How ρ has changed so far, if it adapts.
    pub rho_changes: Option<RhoChanges>,
    /// When the run last made progress. It is kept only while each entry has a ρ of its own.
    #[serde(rename = "last_gain")]
    pub last_progress: Option<LastProgress>,
}

/// How ρ has changed so far.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RhoChanges {
    pub first_rho: f64,
    /// The number of changes.
    pub count: usize,
    /// The earliest step at which ρ may change again.
    pub next_step: usize,
}

/// The last check at which the run's score fell by enough to count as progress.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LastProgress {
    pub score: f64,
    pub step: usize,
}

/// What one node of a decentralised method holds between two steps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct NodeState {
    /// The node's estimate of the shared vector.
    pub estimate: Vec<f64>,
    /// The node's multiplier γ, for the constraints that it agree with its neighbours.
    pub gamma: Vec<f64>,
    pub earlier: Option<Earlier>,
    #[serde(default)]
    pub reflection: Reflection,
    /// The state of the node's local solver. It is only a hint.
    #[serde(default)]
    pub warm_start: Option<WarmStart>,
}

/// A node's vectors when ρ last changed or, for double Nesterov, before they were extrapolated.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Earlier {
    pub estimate: Vec<f64>,
    pub gamma: Vec<f64>,
}

/// The vector that accelerated D-ADMM iterates on, and its value at the last restart.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Reflection {
    pub point: Vec<f64>,
    pub anchor: Vec<f64>,
}

/// What a node's local solver remembers from one solve to the next. Its points are in the solver's
/// own coordinates.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct WarmStart {
    /// The last solution of the local dual problem.
    pub position: Vec<f64>,
    /// The point that the next solve starts from.
    pub start: Vec<f64>,
    /// The point at which the columns were last screened.
    pub anchor: Vec<f64>,
    /// The number of columns that have been read since then and found inactive.
    pub wasted_reads: usize,
    /// A decaying maximum of how far a solve has ended from its start.
    pub drift: f64,
    /// The number of nonzeros in the last x.
    pub active: usize,
    /// The number of solves so far.
    pub solves: usize,
    /// The step length that Barzilai-Borwein last suggested.
    pub step_length: Option<f64>,
    /// By columns, the node's entries of x.
    pub x: Vec<f64>,
}
