//! The paper's experiments: what to run, running it, and the tables and plots that result.
//!
//! A *case* is a problem on a network. A *contest* runs one method on one case, once for each of
//! some values of ρ, and its *standing* is the best of those runs. The *journal* keeps finished
//! runs.

mod findings;
mod journal;
mod plan;
pub mod plot;
mod report;
mod runner;
mod savings;
mod shares;
mod steps;
mod table;

pub use plan::{Experiment, Plan, Subject};

use std::path::Path;

use crate::error::Result;
use crate::network::World;

/// Runs what the journal in `folder` lacks, then writes tables and plots beside it. `announce`
/// gets a line for each finished contest, and then the summary. Collective.
pub fn conduct(
    plan: &Plan,
    folder: &Path,
    world: &World,
    announce: &(dyn Fn(&str) + Sync),
) -> Result<()> {
    let journal = world.agree(journal::Journal::open(&folder.join("runs")))?;
    let results = runner::run(plan, &journal, world, announce)?;
    world.on_first(|| {
        let summary = report::write(plan, &results, folder)?;
        announce(&summary);
        Ok(())
    })
}
