//! What ties a checkpoint to its run.

use serde_json::{Value, json};

use super::records::checksum;
use crate::error::{Error, Result, refuse};
use crate::network::{Network, Route, World};
use crate::operator::{Block, Region};
use crate::problem::HostedProblem;
use crate::solver::Settings;
use crate::solver::path::Plan;

/// All that decides the iterates, apart from the numbers in the arrays. The limits may change.
pub fn describe(
    problem: &HostedProblem,
    network: &Network,
    settings: &Settings,
    plan: Option<&Plan>,
) -> Value {
    let (graph, embedding, form) = (network.graph, &problem.embedding, problem.embedding.form);
    let shape = graph.edges().flatten().chain((0..graph.nodes()).map(|node| graph.color(node)));
    json!({
        "size": format!("{}×{}", problem.tiling.m, problem.tiling.n),
        "graph": (network.route == Route::Edges).then(|| format!("{} nodes, {}", graph.nodes(), digest(shape))),
        "partition": problem.tiling.partition,
        "algorithm": settings.algorithm,
        "rho": settings.rho,
        "delta": settings.delta,
        "finish": settings.finish,
        "local-solver": settings.local_solver,
        "tol": settings.tol,
        "stop-at-error": settings.stop_at_error,
        "sigma": form.fit.sigma(),
        "lambda": form.fit.lambda(),
        "tau": (form.fit.setting().0 == "tau").then_some(form.fit.setting().1),
        "nonnegative": form.nonnegative,
        "complex": (embedding.b_parts == 2).then_some(["A or b", "x"][embedding.x_parts - 1]),
        "joint": (embedding.vectors > 1).then_some(true),
        "intercept": form.intercept.then_some(true),
        "standardize": form.standardize.then_some(true),
        "groups": embedding.group_starts().map(|starts| digest(starts.iter().copied())),
        "path": plan.map(|plan| format!("{} values down to {:e}, folds {}", plan.lambdas, plan.min_ratio, digest(plan.folds.iter().copied()))),
    })
}

fn digest(numbers: impl Iterator<Item = usize>) -> String {
    format!(
        "{:08x}",
        checksum(&Vec::from_iter(numbers.flat_map(|number| (number as f64).to_le_bytes())))
    )
}

/// Refuses a checkpoint of another run. What an earlier version did not know of must not be in use.
pub fn compare(saved: &Value, identity: &Value) -> Result<()> {
    let mut fields = identity.as_object().into_iter().flatten();
    if let Some((name, now)) = fields.find(|&(name, now)| saved[name] != *now) {
        let hint = if name == "graph" { " --graph (which defaults to lattice:RANKS)" } else { "" };
        refuse!(
            "it was written with {name} {}, not {now}; use the same{hint}, or leave out --resume",
            saved[name]
        );
    }
    Ok(())
}

pub fn other_data() -> Error {
    Error::Input(
        "it was written for other data; name another --checkpoint, or leave out --resume".into(),
    )
}

/// A sum of one hash for each nonzero of A, b and the weights, so that it does not depend on how
/// they are split or stored. b counts as further columns of A, and the weights as a further row.
/// In place of the entries of an operator stand its sources. Collective.
pub fn fingerprint(problem: &HostedProblem, world: &World) -> String {
    let (tiling, mut sum) = (&problem.tiling, 0_u64);
    let mut add = |i: usize, j: usize, value: f64| {
        let hash = mix(mix((i as u64) << 32 | j as u64) ^ value.to_bits());
        sum = sum.wrapping_add(if value == 0.0 { 0 } else { hash });
    };
    let weights = problem.penalty.weights().values();
    for (node, operator) in problem.nodes.clone().zip(&problem.blocks) {
        let (Region { rows, columns }, block) =
            (tiling.region(node..node + 1), Block::new(&**operator));
        for (own, j) in columns.clone().enumerate().filter(|_| !problem.storage.is_matrix_free) {
            block.column(own).entries().for_each(|(i, value)| add(rows.start + i, j, value));
        }
        // What every node has is added by the first.
        let (has_b, has_weights) = tiling.partition.cut_first(true, node == 0);
        for (k, side) in problem.sides.iter().enumerate().filter(|_| has_b) {
            rows.clone()
                .for_each(|i| add(i, tiling.n + k, side.b[i - problem.region().rows.start]));
        }
        if let Some(weights) = weights.filter(|_| has_weights) {
            columns.for_each(|j| add(tiling.m, j, weights[j]));
        }
    }
    let sources =
        std::collections::BTreeSet::from_iter(world.share(&problem.sources).into_iter().flatten());
    format!("{:016x}", world.share(&sum).into_iter().chain(sources).fold(0, u64::wrapping_add))
}

/// Of words in this order. It is the same in every version.
pub fn hash(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(1, |hash, word| mix(hash) ^ mix(word))
}

/// Every bit of the result depends on every bit of the word. The multiplier is 2⁶⁴ over the golden
/// ratio.
fn mix(word: u64) -> u64 {
    let round = |word: u64| (word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    round(round(word))
}
