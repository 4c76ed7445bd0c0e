//! The memory of a solve: the one count behind both the refusal of a problem that would not fit, and the
//! estimate that `dbp-mpi inspect` prints.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::machine::{is_negligible, reserve, room_after};
use crate::network::{Route, World};
use crate::problem::{Allowance, Share, Source, Tiling};
use crate::solver::memory::{AnalysisWorkload, Lengths, Needs, Workload};
use crate::solver::{Outline, Settings};

/// A penalty with weights or groups keeps this many vectors as long as the whole x, on every rank.
const PENALTY_VECTORS: f64 = 2.0;

/// How a problem is to be solved, as far as its memory depends on that.
pub struct Job<'a> {
    pub settings: &'a Settings,
    pub graph: &'a Graph,
    pub route: Route,
    pub ranks: usize,
    pub threads: usize,
    pub is_path: bool,
    pub has_checkpoints: bool,
}

/// The memory that one rank takes.
pub struct Footprint<'a> {
    /// The bytes of its blocks of A, or 0 if the caller holds those already.
    pub block_bytes: f64,
    /// The bytes of its parts of b and of any known answer, and of the penalty.
    pub vector_bytes: f64,
    /// The bytes that the points of a path keep, beside any sparse x.
    pub point_bytes: f64,
    pub solve: Workload<'a>,
}

/// What is known of a source's problem before its numbers are read.
pub fn outline(source: &dyn Source) -> Outline {
    Outline {
        partition: source.partition(),
        fit: source.embedding().form.fit,
        is_separable: source.embedding().is_separable(),
        has_reference: source.has_reference(),
        has_analysis_form: source.analysis().is_some(),
    }
}

impl<'a> Job<'a> {
    /// The footprint of the rank that holds this share of A.
    pub fn footprint(&self, source: &dyn Source, share: &Share) -> Footprint<'a> {
        let embedding = source.embedding();
        let blocks = source.block_memory(share);
        let region = share.real_region();
        let whole = Lengths { x: share.real_tiling.n, y: share.real_tiling.m };
        let reached = Lengths { x: region.columns.len(), y: region.rows.len() };
        let solve = Workload {
            outline: outline(source),
            settings: self.settings,
            is_path: self.is_path,
            is_centred: embedding.form.intercept || embedding.form.standardize,
            has_checkpoints: self.has_checkpoints,
            right_hand_sides: source.problem_count(),
            storage: source.storage(),
            block_bytes: blocks.bytes,
            whole,
            reached,
            held: self.held_lengths(&share.tiling, reached),
            analysis: self.analysis_workload(source),
            nodes: self.graph.nodes(),
            hosted_nodes: share.nodes.len(),
            remote_neighbors: self.remote_neighbors(share.nodes.clone()),
            threads: self.threads,
        };
        let side_length = reached.y + if source.has_reference() { reached.x } else { 0 };
        let has_plain_pairs =
            embedding.has_only_pairs() && !source.has_weights() && !embedding.form.standardize;
        let penalty = if embedding.is_separable() || has_plain_pairs {
            0.0
        } else {
            PENALTY_VECTORS * whole.x as f64
        };
        let doubles = source.problem_count() as f64 * side_length as f64 + penalty;
        Footprint {
            block_bytes: if blocks.is_held { 0.0 } else { blocks.bytes },
            vector_bytes: size_of::<f64>() as f64 * doubles,
            point_bytes: 0.0,
            solve,
        }
    }

    /// Unless messages must follow a graph, the ranks whose blocks reach the same entries divide them.
    fn held_lengths(&self, tiling: &Tiling, reached: Lengths) -> Lengths {
        if self.route == Route::Edges || tiling.is_spread {
            return reached;
        }
        let grid = tiling.grid();
        Lengths { x: reached.x.div_ceil(grid.rows), y: reached.y.div_ceil(grid.columns) }
    }

    fn remote_neighbors(&self, hosted: Range<usize>) -> usize {
        let neighbors = hosted.clone().flat_map(|node| self.graph.neighbors(node));
        BTreeSet::from_iter(neighbors.filter(|node| !hosted.contains(node))).len()
    }

    fn analysis_workload(&self, source: &dyn Source) -> Option<AnalysisWorkload> {
        let form = source.analysis()?;
        let embedding = source.embedding();
        let parts = form.z_embedding(embedding).b_parts;
        // Along a graph, every rank works on all of z.
        let sharers = if self.route == Route::Edges { 1 } else { self.ranks };
        Some(AnalysisWorkload {
            z_length: (parts * form.matrix.rows()).div_ceil(sharers),
            has_bounds: form.has_bounds() || embedding.form.nonnegative,
            transform_bytes: form.matrix.transform_bytes(parts, sharers),
        })
    }
}

impl Footprint<'_> {
    /// Adds the memory for the y of this many points of a path, and for any z and dense x.
    pub fn keep_points(&mut self, count: usize) {
        let Workload { reached, held, analysis, .. } = &self.solve;
        // Each entry of a point's x is kept with its index.
        let of_analysis = analysis.as_ref().map_or(0, |analysis| analysis.z_length + 2 * held.x);
        self.point_bytes = (size_of::<f64>() * (reached.y + of_analysis)) as f64 * count as f64;
    }

    /// The bytes without which the rank cannot run.
    pub fn least(&self) -> f64 {
        self.block_bytes + self.vector_bytes + self.point_bytes + self.solve.needs().least()
    }

    /// An estimate of the rank's peak if memory is plentiful, and x has this many nonzeros.
    pub fn likely(&self, nonzeros: usize) -> f64 {
        self.block_bytes + self.vector_bytes + self.solve.likely_bytes(nonzeros)
    }

    /// Refuses a problem that would not fit, before any of it is read. Collective.
    pub fn check(&self, world: &World) -> Result<()> {
        reserve(world, self.least()).map_err(|error| self.explain(error))
    }

    /// What the solve may allocate, now that the problem has been read. It is refused if its data have
    /// proved larger than was foreseen, and leave too little. Collective.
    pub fn allowance(&self, world: &World) -> Result<Allowance> {
        if is_negligible(world, self.point_bytes + self.solve.most_bytes()) {
            return Ok(Allowance::default());
        }
        let own = self.solve.needs();
        let room = room_after(world, self.point_bytes + own.least())
            .map_err(|error| self.explain(error))?;
        let largest = world.share(&own).into_iter().fold(Needs::default(), Needs::max);
        Ok(largest.allowance(room, self.solve.right_hand_sides))
    }

    /// Names the solve in an error about its memory.
    fn explain(&self, error: Error) -> Error {
        let Workload { whole, nodes, hosted_nodes, .. } = self.solve;
        let graph = if hosted_nodes > 1 { format!(" on {nodes} nodes") } else { String::new() };
        error.about(format!("a solve with {} rows and {} columns{graph}", whole.y, whole.x))
    }
}
