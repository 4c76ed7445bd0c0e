//! What ties a checkpoint to its run.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::records::{Reader, checksum};
use crate::error::Error;
use crate::network::{Network, Route, World};
use crate::operator::{Block, Region};
use crate::problem::{HostedProblem, Partition, Tiling, mix};
use crate::solver::Settings;
use crate::solver::path::PathSettings;

/// Lists all that decides the iterates, apart from the numbers in the arrays. The limits on steps
/// and time are left out, so that a resumed run may have others.
pub fn describe(
    problem: &HostedProblem,
    network: &Network,
    settings: &Settings,
    path_settings: Option<&PathSettings>,
) -> Value {
    let graph = network.graph;
    let embedding = &problem.embedding;
    let form = embedding.form;
    let given_lambdas =
        path_settings.map(|path_settings| &path_settings.given).filter(|given| !given.is_empty());
    let shape = graph.edges().flatten().chain((0..graph.nodes()).map(|node| graph.color(node)));
    let has_balanced_nodes = network.route == Route::Edges && problem.tiling.is_balanced;
    json!({
        "size": format!("{}×{}", problem.tiling.m, problem.tiling.n),
        "graph": (network.route == Route::Edges).then(|| format!("{} nodes, {}", graph.nodes(), digest(shape))),
        "partition": problem.tiling.cut(),
        "blocks": has_balanced_nodes.then(|| digest_of_blocks(&problem.tiling)),
        "algorithm": settings.algorithm,
        "rho": settings.rho,
        "delta": settings.delta,
        "finish": settings.finish,
        "local-solver": settings.local_solver,
        "tol": settings.tol,
        "stop-at-error": settings.stop_at_error,
        "sigma": form.fit.sigma(),
        "lambda": form.fit.lambda(),
        "tau": form.fit.tau(),
        "ridge": form.ridge,
        "l1-ratio": form.l1_ratio,
        "nonnegative": form.nonnegative,
        "complex": (embedding.b_parts == 2).then_some(["A or b", "x"][embedding.x_parts - 1]),
        "joint": (embedding.vectors > 1).then_some(true),
        "intercept": form.intercept.then_some(true),
        "standardize": form.standardize.then_some(true),
        "row-weights": problem.weighting.root_weights.is_some().then_some(true),
        "groups": embedding.group_starts().map(|starts| digest(starts.iter().copied())),
        "analysis, bounds or their weights": problem.analysis.as_ref().map(|form| format!("{:016x}", form.hash())),
        "path": path_settings.map(|path_settings| format!("{} values down to {:e}, folds {}", path_settings.lambdas, path_settings.min_ratio, digest(path_settings.folds.iter().copied()))),
        "lambdas": given_lambdas.map(|given| digest_of_doubles(given.iter().copied())),
    })
}

/// How A was cut along one side in the run that wrote a checkpoint.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SavedCut {
    pub partition: Partition,
    /// Whether the nodes of a graph had blocks that balance the entries of a sparse A.
    pub is_balanced: bool,
}

impl SavedCut {
    /// What the header says, as the first rank sees it. A damaged file gives `None` here, and is
    /// refused when it is loaded. Collective.
    pub fn read(path: &Path, world: &World) -> Option<Self> {
        let own = if world.is_first() { Self::read_alone(path) } else { None };
        world.share(&own)[0]
    }

    fn read_alone(path: &Path) -> Option<Self> {
        let header: Value =
            serde_json::from_slice(&Reader::open(path).ok()?.record().ok()?).ok()?;
        let identity = &header["identity"];
        Some(Self {
            partition: Partition::deserialize(&identity["partition"]).ok()?,
            is_balanced: !identity["blocks"].is_null(),
        })
    }
}

fn digest_of_blocks(tiling: &Tiling) -> String {
    digest(tiling.parts(0..tiling.nodes()).flat_map(|block| [block.rows.end, block.columns.end]))
}

/// Eight hexadecimal digits that stand for a list of whole numbers.
fn digest(numbers: impl Iterator<Item = usize>) -> String {
    digest_of_doubles(numbers.map(|number| number as f64))
}

pub fn digest_of_doubles(numbers: impl Iterator<Item = f64>) -> String {
    format!("{:08x}", checksum(&Vec::from_iter(numbers.flat_map(f64::to_le_bytes))))
}

pub fn other_data() -> Error {
    Error::Setting(
        "it was written for other data; name another `checkpoint`, or leave out `resume`".into(),
    )
}

/// A sum of one hash for each nonzero of A, b and the weights, so that it does not depend on how
/// they are split or stored. b and any row weights count as further columns of A, and the weights as a
/// further row.
/// An operator has no entries, so the hashes of what it was made from are added. Collective.
pub fn fingerprint(problem: &HostedProblem, world: &World) -> String {
    let tiling = &problem.tiling;
    let mut sum = 0_u64;
    let mut add = |i: usize, j: usize, value: f64| {
        let hash = mix(mix((i as u64) << 32 | j as u64) ^ value.to_bits());
        sum = sum.wrapping_add(if value == 0.0 { 0 } else { hash });
    };
    let weights = problem.penalty.weights();
    for (index, node) in problem.nodes.clone().enumerate() {
        let Region { rows, columns } = tiling.region(node..node + 1);
        if !problem.storage.is_matrix_free {
            let block = Block::new(&*problem.blocks[index]);
            for (own, j) in columns.clone().enumerate() {
                block.column(own).entries().for_each(|(i, value)| add(rows.start + i, j, value));
            }
        }
        let Region { rows, columns } = tiling.first_copies(node..node + 1);
        let first_row = problem.region().rows.start;
        let vectors =
            problem.sides.iter().map(|side| &side.b).chain(&problem.weighting.root_weights);
        for (k, vector) in vectors.enumerate() {
            rows.clone().for_each(|i| add(i, tiling.n + k, vector[i - first_row]));
        }
        // If there are groups, their weights count even where none were given.
        if weights.values().is_some() || !problem.embedding.is_separable() {
            let given = |j| match problem.weighting.excludes(j) {
                true => f64::INFINITY,
                false => weights.bound(j).weight,
            };
            columns.for_each(|j| add(tiling.m, j, given(j)));
        }
    }
    let sources =
        std::collections::BTreeSet::from_iter(world.share(&problem.sources).into_iter().flatten());
    format!("{:016x}", world.share(&sum).into_iter().chain(sources).fold(0, u64::wrapping_add))
}
