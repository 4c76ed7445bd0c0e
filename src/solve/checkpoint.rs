//! When checkpoints are written, and what ties one to its problem and settings.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use flate2::Crc;
use serde_json::{Value, json};

use super::context::Context;
use crate::error::Result;
use crate::io::write_checkpoint;
use crate::network::World;
use crate::problem::Problem;

pub struct Checkpoints {
    path: PathBuf,
    /// Seconds.
    interval: f64,
    resume: bool,
    /// Raised on any rank, it asks for a checkpoint at the next check.
    request: Arc<AtomicBool>,
    last: Cell<Instant>,
}

impl Checkpoints {
    pub fn new(path: &Path, interval: f64, resume: bool, request: Arc<AtomicBool>) -> Self {
        Self { path: path.into(), interval, resume, request, last: Cell::new(Instant::now()) }
    }

    pub(super) fn is_due(&self) -> bool {
        self.request.load(Ordering::Relaxed)
            || self.last.get().elapsed().as_secs_f64() >= self.interval
    }

    /// The file to continue from, if there is one and that was asked for. Collective.
    pub fn to_resume(&self, world: &World) -> Option<&Path> {
        (self.resume && world.share(&self.path.exists())[0]).then_some(&self.path)
    }

    /// `nodes` gives the records of this rank's nodes. They pass through the speaker one at a time,
    /// so no rank holds another's state. Collective.
    pub(super) fn save(
        &self,
        world: &World,
        identity: &Value,
        shared: Vec<f64>,
        nodes: impl ExactSizeIterator<Item = Vec<f64>>,
    ) -> Result<()> {
        self.request.store(false, Ordering::Relaxed);
        let written = world.funnel(nodes, |nodes| {
            write_checkpoint(&self.path, identity, [shared].into_iter().chain(nodes))
        });
        self.last.set(Instant::now());
        written
    }
}

/// All that decides the iterates, apart from the numbers in A and b. The limits may change.
pub fn identity(Context { problem, network, settings, .. }: Context) -> Value {
    let (graph, tiling, form) = (network.graph, problem.tiling, &problem.form);
    let shape = graph.edges().flatten().chain((0..graph.nodes()).map(|node| graph.color(node)));
    json!({
        "size": format!("{}×{}", tiling.m, tiling.n),
        "graph": format!("{} nodes, {:08x}", graph.nodes(), checksum(shape.map(|number| number as f64))),
        "partition": tiling.partition,
        "algorithm": settings.algorithm,
        "rho": settings.rho,
        "delta": settings.delta,
        "finish": settings.finish,
        "local-solver": settings.local_solver,
        "tol": settings.tol,
        "stop-at-error": settings.stop_at_error,
        "sigma": form.sigma,
        "nonnegative": form.nonnegative,
    })
}

/// A checksum of a hosted node's data.
pub fn fingerprint(problem: &Problem, index: usize) -> f64 {
    let (tile, mut crc, mut column) = (&problem.tiles[index], Crc::new(), Vec::new());
    for j in 0..tile.block.columns() {
        column.clear();
        tile.block.pack(j, &mut column);
        crc.update(pulp::bytemuck::cast_slice(&column));
    }
    let weights =
        problem.form.weights().map_or(&[][..], |weights| &weights[problem.column_range(index)]);
    f64::from(crc.sum() ^ checksum(problem.b[tile.rows.clone()].iter().chain(weights).copied()))
}

fn checksum(numbers: impl Iterator<Item = f64>) -> u32 {
    let mut crc = Crc::new();
    numbers.for_each(|number| crc.update(&number.to_le_bytes()));
    crc.sum()
}
