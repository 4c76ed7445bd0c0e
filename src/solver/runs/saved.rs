//! The part of a run's state that every method saves in the same way: its history, its best pair,
//! and the version and row factors, which decide whether the rest of its snapshot can be used. That
//! rest consists of *hints*, which save work but are not needed to reach the answer.

use serde::Serialize;

use crate::error::Result;
use crate::network::to_bytes;
use crate::problem::{Distributed, Instance, Pair};
use crate::solver::context::Context;
use crate::solver::history::{Candidate, Ending, History};
use crate::solver::outcome::Progress;
use crate::solver::state::{
    BEST_X, BEST_Y, BEST_Z, Checkpoints, RunState, SharedState, Snapshot, State,
};

/// The name in a snapshot of the [`Writer`] of its hints.
const SAVED_WRITER: &str = "version";
/// The name in a snapshot of the row factors that its hints assume.
const SAVED_ROW_FACTORS: &str = "row-factors";

/// The version that wrote a snapshot's hints. No other version reads them.
#[derive(Serialize)]
struct Writer {
    program_version: &'static str,
    /// This number rises whenever a solver's saved form changes.
    layout: u32,
}

const THIS_WRITER: Writer = Writer { program_version: env!("CARGO_PKG_VERSION"), layout: 3 };

/// The state of a run that has this history and best pair after this many steps. The method adds
/// its own state to it. Collective.
pub fn state_of(
    instance: Instance,
    step: usize,
    history: &[Progress],
    best: Option<&Candidate>,
) -> RunState {
    let a = instance.a;
    let mut snapshot = Snapshot::default();
    snapshot.put(SAVED_WRITER, &THIS_WRITER);
    if let Some(factors) = row_factors(instance) {
        snapshot.rows.insert(SAVED_ROW_FACTORS.into(), factors);
    }
    // The best pair is saved for the user's own problem, so that any later version can use it.
    if let Some(Candidate { pair, .. }) = best {
        let x = a.network.unmetered(|| instance.to_given(&pair.x));
        let mut y = pair.y.clone();
        a.apply_row_factors(&mut y);
        snapshot.columns.insert(BEST_X.into(), x);
        snapshot.rows.insert(BEST_Y.into(), y);
        if instance.analysis.is_some() {
            snapshot.analysis_rows.insert(BEST_Z.into(), pair.z.clone());
        }
    }
    let best = best.map(|best| (best.shortfall(), best.by));
    let shared = SharedState { step, history: history.to_vec(), best, ..SharedState::default() };
    RunState { shared, nodes: Vec::new(), snapshot }
}

/// The state of a run that has ended for good. Collective.
pub fn state_of_ending(instance: Instance, ending: &Ending) -> RunState {
    let mut state = state_of(instance, ending.steps, &ending.history, Some(&ending.best));
    state.shared.status = Some(ending.status);
    state.shared.cause = ending.cause;
    state
}

/// The factors of the rank's rows, if the rows are rescaled.
fn row_factors(instance: Instance) -> Option<Vec<f64>> {
    let a = instance.a;
    a.is_rescaled().then(|| (0..instance.b.len()).map(|i| a.row_factor(i)).collect())
}

/// Takes the history and the best pair out of a state, and drops any hints that this run cannot
/// use. Collective.
pub fn take_history(instance: Instance, state: &mut RunState) -> History {
    let best = take_best(instance, state);
    drop_foreign_hints(instance, &mut state.snapshot);
    History { entries: std::mem::take(&mut state.shared.history), best }
}

/// Takes out the best pair, and measures it again. Collective.
fn take_best(instance: Instance, state: &mut RunState) -> Option<Candidate> {
    let x = state.snapshot.columns.remove(BEST_X)?;
    let mut y = state.snapshot.rows.remove(BEST_Y)?;
    let (_, by) = state.shared.best?;
    instance.a.remove_row_factors(&mut y);
    let z = state.snapshot.analysis_rows.remove(BEST_Z).unwrap_or_default();
    Some(Candidate::measure(instance, Pair { x: instance.to_centred(&x), y, z }, by))
}

/// Empties the snapshot if another version wrote it, or if any rank's rows were scaled differently.
/// Collective.
fn drop_foreign_hints(instance: Instance, snapshot: &mut Snapshot) {
    let has_same_writer = snapshot.values.remove(SAVED_WRITER) == Some(to_bytes(&THIS_WRITER));
    let has_same_scaling = snapshot.rows.remove(SAVED_ROW_FACTORS) == row_factors(instance);
    let is_usable = has_same_writer && has_same_scaling;
    if instance.a.network.world.any(!is_usable) {
        *snapshot = Snapshot::default();
    }
}

/// Saves the state, unless a product with A has failed on some rank and left NaN in it. Collective.
pub fn save(checkpoints: &dyn Checkpoints, a: &Distributed, state: &State) -> Result<()> {
    if a.network.world.any(a.failure().is_some()) {
        return Ok(());
    }
    checkpoints.save(state)?;
    log::info!("checkpoint written");
    Ok(())
}

/// The state to go on from, which is empty if there is none. The count of traffic goes on from the
/// saved one. Collective.
pub fn load(context: Context, instances: &[Instance]) -> Result<State> {
    let Some(checkpoints) = context.observer.checkpoints else { return Ok(State::default()) };
    let Some(state) = checkpoints.load(instances[0])? else { return Ok(State::default()) };
    context.a.network.restart_count(state.traffic);
    Ok(state)
}
