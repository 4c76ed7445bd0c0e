//! What a solve allocates on one rank, counted before A is read.
//!
//! Some of it the solve cannot do without. The rest depends on how the solve goes, or only makes it
//! quicker, and an [`Allowance`] grants as much of that as there is room for.
//!
//! The counts of vectors are the peaks of real solves, temporary vectors included. The tests in
//! `tests/cli/limits.rs` hold them to that.

use super::active_set::memory::{
    COPIES_OF_A_MEMBER, FEWEST_MEMBERS, most_root_bytes, usual_root_bytes,
};
use super::driver::skips_steps;
use super::method::{GROUP, Outline};
use super::settings::{Algorithm, Choice, Finish, Settings};
use crate::machine::Room;
use crate::problem::{Allowance, Partition, Storage};

/// A number of vectors of each of the two lengths.
#[derive(Clone, Copy)]
struct Vectors {
    like_x: f64,
    like_y: f64,
}

/// Every solve has these, for scaling, products and the proof.
const COMMON: Vectors = Vectors { like_x: 3.0, like_y: 4.0 };
/// Each right-hand side has these until the end: its answer, and its scaled b.
const ANSWER: Vectors = Vectors { like_x: 1.0, like_y: 2.0 };
/// Centring and standardising add these.
const CENTRING: Vectors = Vectors { like_x: 5.0, like_y: 2.0 };
const ACTIVE_SET: Vectors = Vectors { like_x: 1.5, like_y: 9.0 };
/// The first-order method has these for Ax = b.
const PRIMAL_DUAL: Vectors = Vectors { like_x: 13.0, like_y: 13.0 };
/// It has these for any other fit.
const QUASI_NEWTON: Vectors = Vectors { like_x: 20.0, like_y: 6.0 };
/// A polish adds these, and so does a second iteration while it takes over from the first.
const AUXILIARY: Vectors = Vectors { like_x: 20.0, like_y: 12.0 };
/// The method for the analysis form has these while it tries a proof, beside its vectors like z.
const ANALYSIS: Vectors = Vectors { like_x: 9.5, like_y: 0.0 };
const ANALYSIS_VECTORS_LIKE_Z: f64 = 8.0;
/// Bounds add these to the analysis form.
const BOUNDS: Vectors = Vectors { like_x: 3.0, like_y: 0.0 };

/// A node of a decentralised method has this many vectors like the one that the nodes share.
const NODE_VECTORS: f64 = 7.0;
/// The acceleration of D-ADMM adds this many for each node.
const ACCELERATION_VECTORS: f64 = 3.0;
/// A rank has this many more, for its checks and its tuning.
const RANK_VECTORS: f64 = 6.0;
/// Each thread that solves local problems has this many.
const THREAD_VECTORS: f64 = 4.0;
/// The nodes have this many vectors like the one of which each has only its own entries.
const PRIVATE_VECTORS: f64 = 5.0;

/// Saving a run takes this multiple of the memory of its vectors, for a copy of those that it carries from
/// step to step and for their bytes.
const CHECKPOINT_COPIES: f64 = 0.5;
/// The first-order method carries nearly all its vectors, so for it the multiple is this.
const FIRST_ORDER_CHECKPOINT_COPIES: f64 = 1.0;
/// The memory for a rounded copy of dense blocks, as a fraction of that for the blocks. The copy takes
/// a quarter, and up to as much again where it is rounded up to huge pages.
const ROUNDED_COPY: f64 = 0.5;
/// The memory for a list of the entries of sparse blocks, as a fraction of that for the blocks.
const LISTED_COPY: f64 = 4.0 / 3.0;
/// The buffers of matrix products, of messages and of the output file take about this many bytes.
const BUFFER_BYTES: f64 = 7e6;
/// The optional vectors and copies take at most this share of the room, and leave the rest to factors.
const OPTIONAL_SHARE: f64 = 0.9;
/// `auto` seldom lets the active-set method reach more nonzeros than this.
const USUAL_MOST_NONZEROS: usize = 2000;

/// The lengths, in doubles, of a rank's parts of x and y.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub x: usize,
    pub y: usize,
}

impl Vectors {
    fn bytes(self, lengths: Lengths) -> f64 {
        bytes_of(self.like_x, lengths.x) + bytes_of(self.like_y, lengths.y)
    }
}

fn bytes_of(vectors: f64, length: usize) -> f64 {
    size_of::<f64>() as f64 * vectors * length as f64
}

/// One rank's part in a solve or a path, as far as its memory depends on it.
pub struct Workload<'a> {
    pub outline: Outline,
    pub settings: &'a Settings,
    pub is_path: bool,
    pub is_centred: bool,
    pub has_checkpoints: bool,
    pub right_hand_sides: usize,
    pub storage: Storage,
    pub block_bytes: f64,
    /// The lengths of the whole x and y.
    pub whole: Lengths,
    /// The lengths in the block view.
    pub reached: Lengths,
    /// The lengths in the split view, or in the block view if there is no other.
    pub held: Lengths,
    pub analysis: Option<AnalysisWorkload>,
    /// The number of nodes in the graph.
    pub nodes: usize,
    pub hosted_nodes: usize,
    /// The number of neighbours of the hosted nodes that other ranks host.
    pub remote_neighbors: usize,
    pub threads: usize,
}

pub struct AnalysisWorkload {
    /// The length of the rank's part of z, in doubles.
    pub z_length: usize,
    pub has_bounds: bool,
    /// The bytes of the plans of D, and of the preconditioner's transform.
    pub transform_bytes: f64,
}

/// The bytes that a solve allocates on a rank, beside its data. A *run* solves one right-hand side.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Needs {
    /// What is allocated once, however many runs are under way.
    common: f64,
    /// What each run that is under way cannot do without.
    run: f64,
    /// What the first-order method takes if it is sure to run. It serves one run at a time.
    first_order: f64,
    /// What a run adds if `auto` turns to the first-order method.
    turn_to_first_order: f64,
    /// What the auxiliary iterations of the first-order method add to a run.
    auxiliary: f64,
    /// A copy of the blocks in a quicker form, for one run.
    copy_of_blocks: f64,
}

/// The methods of `auto` that a run may use.
#[derive(Clone, Copy, PartialEq)]
enum Finishing {
    Neither,
    ActiveSet,
    FirstOrder,
    /// The active-set method goes first, and the first-order method may never be needed.
    Either,
}

impl Workload<'_> {
    pub fn needs(&self) -> Needs {
        let mut needs = Needs { common: self.common_bytes(), ..Needs::default() };
        match &self.analysis {
            Some(analysis) => {
                needs.common += analysis.transform_bytes;
                needs.run = self.analysis_bytes(analysis);
            }
            None => self.add_steps_and_finish(&mut needs),
        }
        if self.has_checkpoints {
            needs.run *= 1.0 + CHECKPOINT_COPIES;
            needs.first_order *= 1.0 + FIRST_ORDER_CHECKPOINT_COPIES;
            needs.turn_to_first_order *= 1.0 + FIRST_ORDER_CHECKPOINT_COPIES;
        }
        needs
    }

    fn common_bytes(&self) -> f64 {
        let answers = self.right_hand_sides as f64 * ANSWER.bytes(self.reached);
        let centring = if self.is_centred { CENTRING.bytes(self.reached) } else { 0.0 };
        BUFFER_BYTES + COMMON.bytes(self.reached) + answers + centring
    }

    fn analysis_bytes(&self, analysis: &AnalysisWorkload) -> f64 {
        let bounds = if analysis.has_bounds { BOUNDS.bytes(self.held) } else { 0.0 };
        ANALYSIS.bytes(self.held) + bounds + bytes_of(ANALYSIS_VECTORS_LIKE_Z, analysis.z_length)
    }

    fn add_steps_and_finish(&self, needs: &mut Needs) {
        if self.takes_steps() {
            needs.run += self.step_bytes();
        }
        let is_exact = self.outline.fit.is_exact() && !self.is_path;
        let first_order = if is_exact { PRIMAL_DUAL } else { QUASI_NEWTON }.bytes(self.held);
        match self.finishing() {
            Finishing::Neither => return,
            Finishing::ActiveSet => {
                needs.run += ACTIVE_SET.bytes(self.held) + self.first_copies_of_columns();
                return;
            }
            Finishing::FirstOrder => needs.first_order = first_order,
            Finishing::Either => {
                needs.run += ACTIVE_SET.bytes(self.held);
                needs.turn_to_first_order = first_order;
            }
        }
        needs.auxiliary = AUXILIARY.bytes(self.held);
        needs.copy_of_blocks = match self.storage {
            Storage { is_matrix_free: true, .. } => 0.0,
            Storage { is_sparse: true, .. } => LISTED_COPY * self.block_bytes,
            _ => ROUNDED_COPY * self.block_bytes,
        };
    }

    fn takes_steps(&self) -> bool {
        let is_asked = self.settings.algorithm.is_decentralised() && !self.is_path;
        is_asked && self.analysis.is_none() && !skips_steps(self.settings, self.nodes)
    }

    fn finishing(&self) -> Finishing {
        if self.analysis.is_some() || self.settings.finish == Finish::Off {
            return Finishing::Neither;
        }
        match self.settings.global_method() {
            Algorithm::WorkingSet => Finishing::ActiveSet,
            Algorithm::Auto if self.outline.is_separable && !self.storage.is_matrix_free => {
                Finishing::Either
            }
            _ => Finishing::FirstOrder,
        }
    }

    /// The bytes of the vectors of a decentralised method.
    fn step_bytes(&self) -> f64 {
        let Settings { algorithm, rho, .. } = *self.settings;
        let is_accelerated = algorithm == Algorithm::DAdmm && rho == Choice::Auto;
        let per_node = NODE_VECTORS + if is_accelerated { ACCELERATION_VECTORS } else { 0.0 };
        let shared = per_node * self.hosted_nodes as f64
            + self.remote_neighbors as f64
            + THREAD_VECTORS * self.threads.min(self.hosted_nodes) as f64
            + RANK_VECTORS;
        let vectors = match self.outline.partition {
            Partition::Row => Vectors { like_x: shared, like_y: PRIVATE_VECTORS },
            Partition::Column => Vectors { like_x: PRIVATE_VECTORS, like_y: shared },
        };
        vectors.bytes(self.reached)
    }

    /// The active-set method keeps a copy of each column of an operator that it uses.
    fn first_copies_of_columns(&self) -> f64 {
        let columns = if self.storage.is_matrix_free { FEWEST_MEMBERS } else { 0 };
        bytes_of(COPIES_OF_A_MEMBER * columns as f64, self.held.y)
    }

    fn runs_at_once(&self) -> usize {
        self.right_hand_sides.clamp(1, GROUP)
    }

    /// A bound on the bytes that the solve allocates if memory is plentiful.
    pub fn most_bytes(&self) -> f64 {
        let needs = self.needs();
        let Lengths { x: columns, y: rows } = self.whole;
        let factors = most_root_bytes::<f64>(columns, columns);
        let copies = bytes_of(COPIES_OF_A_MEMBER * columns as f64, rows);
        needs.common + self.runs_at_once() as f64 * (needs.whole_run() + factors + copies)
    }

    /// An estimate of the peak if memory is plentiful, and x has this many nonzeros.
    pub fn likely_bytes(&self, nonzeros: usize) -> f64 {
        let needs = self.needs();
        let runs = self.runs_at_once() as f64;
        // Half of the optional memory lies midway between a solve that uses none and one that uses all.
        let first_order =
            needs.turn_to_first_order + (needs.auxiliary + needs.copy_of_blocks) / 2.0;
        let added = match self.finishing() {
            Finishing::Neither => 0.0,
            Finishing::FirstOrder => first_order,
            Finishing::Either if nonzeros > USUAL_MOST_NONZEROS => {
                first_order + runs * usual_root_bytes(USUAL_MOST_NONZEROS)
            }
            Finishing::ActiveSet | Finishing::Either => {
                let copied = if self.storage.is_matrix_free { nonzeros } else { 0 };
                let copies = bytes_of(COPIES_OF_A_MEMBER * copied as f64, self.held.y);
                runs * (usual_root_bytes(nonzeros) + copies)
            }
        };
        needs.least() + (runs - 1.0) * needs.run + added
    }
}

impl Needs {
    /// The bytes without which the solve cannot run.
    pub fn least(&self) -> f64 {
        self.common + self.run + self.first_order
    }

    /// The bytes of a run that uses all its optional vectors and copies.
    fn whole_run(&self) -> f64 {
        self.run
            + self.first_order
            + self.turn_to_first_order
            + self.auxiliary
            + self.copy_of_blocks
    }

    /// The larger of two ranks' needs, in each part.
    pub fn max(self, other: Self) -> Self {
        Self {
            common: self.common.max(other.common),
            run: self.run.max(other.run),
            first_order: self.first_order.max(other.first_order),
            turn_to_first_order: self.turn_to_first_order.max(other.turn_to_first_order),
            auxiliary: self.auxiliary.max(other.auxiliary),
            copy_of_blocks: self.copy_of_blocks.max(other.copy_of_blocks),
        }
    }

    /// Shares out the room that is left once every rank has its [`Needs::least`]. What may decide whether
    /// the solve ends with a proof comes first, and what only saves time comes after it.
    pub fn allowance(&self, room: Room, right_hand_sides: usize) -> Allowance {
        let optional = OPTIONAL_SHARE * room.for_each_rank;
        let mut granted = 0.0;
        let mut grant = |bytes: f64| {
            let fits = granted + bytes <= optional;
            granted += if fits { bytes } else { 0.0 };
            fits
        };
        let has_first_order = grant(self.turn_to_first_order);
        let has_auxiliary_iterations = has_first_order && grant(self.auxiliary);
        let has_copy_of_blocks = has_first_order && grant(self.copy_of_blocks);
        let mut runs_at_once = 1;
        while runs_at_once < right_hand_sides.min(GROUP) && grant(self.whole_run()) {
            runs_at_once += 1;
        }
        let left = room.after(granted);
        Allowance {
            runs_at_once,
            has_first_order,
            has_auxiliary_iterations,
            has_copy_of_blocks,
            bytes_on_each_rank: left.for_each_rank / runs_at_once as f64,
            bytes_on_root: left.for_one_rank / runs_at_once as f64,
        }
    }
}
