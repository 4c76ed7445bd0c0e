//! What ties a checkpoint to its run.

use serde_json::{Value, json};

use super::records::checksum;
use crate::error::{Error, Result, refuse};
use crate::network::{Network, Route, World};
use crate::operator::{Block, Region};
use crate::problem::HostedProblem;
use crate::solver::Settings;

/// All that decides the iterates, apart from the numbers in the arrays. The limits may change.
pub fn describe(problem: &HostedProblem, network: &Network, settings: &Settings) -> Value {
    let graph = network.graph;
    let shape = graph.edges().flatten().chain((0..graph.nodes()).map(|node| graph.color(node)));
    let shape: Vec<_> = shape.flat_map(|number| (number as f64).to_le_bytes()).collect();
    json!({
        "size": format!("{}×{}", problem.tiling.m, problem.tiling.n),
        "graph": (network.route == Route::Edges).then(|| format!("{} nodes, {:08x}", graph.nodes(), checksum(&shape))),
        "partition": problem.tiling.partition,
        "algorithm": settings.algorithm,
        "rho": settings.rho,
        "delta": settings.delta,
        "finish": settings.finish,
        "local-solver": settings.local_solver,
        "tol": settings.tol,
        "stop-at-error": settings.stop_at_error,
        "sigma": problem.fit.sigma(),
        "nonnegative": problem.penalty.is_nonnegative(),
    })
}

/// Refuses a checkpoint of another run.
pub fn compare(saved: &Value, identity: &Value) -> Result<()> {
    let mut saved = saved.as_object().into_iter().flatten();
    if let Some((name, then)) = saved.find(|&(name, then)| identity[name] != *then) {
        let hint = if name == "graph" { " --graph (which defaults to lattice:RANKS)" } else { "" };
        refuse!(
            "it was written with {name} {then}, not {}; use the same{hint}, or leave out --resume",
            identity[name]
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
/// Collective.
pub fn fingerprint(problem: &HostedProblem, world: &World) -> String {
    let (tiling, mut sum) = (&problem.tiling, 0_u64);
    let mut add = |i: usize, j: usize, value: f64| {
        let hash = mix(mix((i as u64) << 32 | j as u64) ^ value.to_bits());
        sum = sum.wrapping_add(if value == 0.0 { 0 } else { hash });
    };
    let weights = problem.penalty.l1().and_then(|l1| l1.weights());
    for (node, operator) in problem.nodes.clone().zip(&problem.blocks) {
        let (Region { rows, columns }, block) =
            (tiling.region(node..node + 1), Block::new(&**operator));
        for (own, j) in columns.clone().enumerate() {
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
    format!("{:016x}", world.share(&sum).into_iter().fold(0, u64::wrapping_add))
}

/// Every bit of the result depends on every bit of the word. The multiplier is 2⁶⁴ over the golden
/// ratio.
fn mix(word: u64) -> u64 {
    let round = |word: u64| (word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    round(round(word))
}
