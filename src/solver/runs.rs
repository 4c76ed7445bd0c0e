//! The loop that every method shares: advance a group of right-hand sides, save, and stop.

use std::collections::BTreeMap;

use super::context::{Context, Request};
use super::history::{Candidate, Ending, History, Termination};
use super::method::GROUP;
use super::outcome::Status;
use super::state::{Checkpoints, RunState, SharedState, Snapshot, State};
use crate::error::Result;
use crate::network::to_bytes;
use crate::problem::{Distributed, Instance, Pair};

/// The names in a snapshot of the version that wrote its hints, and of the rows' factors in them.
const VERSION: &str = "version";
const ROW_FACTORS: &str = "row-factors";
/// That version: the program's, and a number that rises whenever a solver's saved form changes.
const WRITER: (&str, u32) = (env!("CARGO_PKG_VERSION"), 3);

/// One right-hand side's run. All its functions are collective.
pub trait Run: Sized {
    /// A bounded piece of work on runs that have not ended. Returns what the ranks have agreed on
    /// since the last.
    fn advance(runs: &mut [&mut Self]) -> Request;

    /// How it has ended, if it has.
    fn end(&self) -> Option<Termination>;

    /// Whether the step limit comes before there is another state that a longer run would pass
    /// through.
    fn is_last_state(&self) -> bool;

    fn state(&mut self) -> RunState;

    fn close(self, termination: Termination) -> Ending;
}

/// The state of a run that has seen this much.
pub fn state_of(
    instance: Instance,
    step: usize,
    entries: &[super::Progress],
    best: Option<&Candidate>,
) -> RunState {
    let (mut snapshot, a) = (Snapshot::default(), instance.a);
    snapshot.put(VERSION, &WRITER);
    if a.is_rescaled() {
        snapshot.rows.insert(ROW_FACTORS.into(), row_factors(instance));
    }
    if let Some(Candidate { pair, .. }) = best {
        let mut y = pair.y.clone();
        a.apply_row_factors(&mut y);
        snapshot.rows.insert("y".into(), y);
        snapshot.columns.insert("x".into(), a.network.unmetered(|| instance.to_given(&pair.x)));
    }
    let best = best.map(|best| (best.shortfall(), best.by));
    let shared = SharedState { step, history: entries.to_vec(), best, ..SharedState::default() };
    RunState { shared, nodes: Vec::new(), snapshot }
}

fn row_factors(instance: Instance) -> Vec<f64> {
    (0..instance.b.len()).map(|i| instance.a.row_factor(i)).collect()
}

/// Takes the history out of a state, and drops any hints that are not for this run. Collective.
pub fn take_history(
    instance: Instance,
    RunState { shared, snapshot, .. }: &mut RunState,
) -> History {
    let pair = snapshot.columns.remove("x").zip(snapshot.rows.remove("y"));
    let best = shared.best.zip(pair).map(|((_, by), (x, mut y))| {
        instance.a.remove_row_factors(&mut y);
        Candidate::measure(instance, Pair { x: instance.to_centred(&x), y }, by)
    });
    let is_ours = snapshot.values.remove(VERSION) == Some(to_bytes(&WRITER))
        && snapshot.rows.remove(ROW_FACTORS)
            == instance.a.is_rescaled().then(|| row_factors(instance));
    if instance.a.network.world.share(&is_ours).contains(&false) {
        *snapshot = Snapshot::default();
    }
    History { entries: std::mem::take(&mut shared.history), best }
}

/// `start` begins a run, or takes one up. Collective.
pub fn drive<'a, R: Run>(
    context: Context<'a>,
    instances: &[Instance<'a>],
    mut saved: State,
    start: impl Fn(Instance<'a>, Option<(History, RunState)>) -> R,
) -> Result<Vec<Ending>> {
    let (network, checkpoints) = (context.a.network, context.observer.checkpoints);
    // An interrupt may have cut short the set-up of a resumed run, whose checkpoint must then stay.
    let is_cut_short = !saved.runs.is_empty()
        && network.unmetered(|| context.agreed_request()) == Request::Interrupt;
    let (mut endings, mut stop) = (BTreeMap::new(), is_cut_short.then_some(Status::Interrupted));
    for group in instances.chunks(GROUP) {
        let mut open = Vec::new();
        for &instance in group {
            let state = saved.runs.get(&instance.index).cloned();
            let state = state
                .map(|mut state| (network.unmetered(|| take_history(instance, &mut state)), state));
            match state {
                Some((
                    mut history,
                    RunState {
                        shared: SharedState { status: Some(status), cause, step, .. }, ..
                    },
                )) => {
                    endings.insert(
                        instance.index,
                        history.close(Termination { status, cause }, step, context.settings),
                    );
                }
                Some(_) => open.push((instance, network.unmetered(|| start(instance, state)))),
                None => open.push((instance, start(instance, None))),
            }
        }
        while !open.is_empty() && stop.is_none() {
            let request = R::advance(&mut Vec::from_iter(open.iter_mut().map(|(_, run)| run)));
            let is_due = |run: &R| {
                run.end().is_none_or(|end| end.status == Status::StepLimit) && run.is_last_state()
            };
            let goes_on = open.iter().any(|(_, run)| run.end().is_none())
                || endings.len() + open.len() < instances.len();
            let saves = (request != Request::Continue && goes_on)
                || open.iter().any(|(_, run)| is_due(run));
            let checkpoints = checkpoints.filter(|_| saves);
            // A run that the step limit has ended keeps the state that a longer one can go on from.
            for (instance, run) in open
                .iter_mut()
                .filter(|(_, run)| checkpoints.is_some() && (run.end().is_none() || is_due(run)))
            {
                saved.runs.insert(instance.index, run.state());
            }
            for (instance, run) in open.extract_if(.., |(_, run)| run.end().is_some()) {
                let termination = run.end().expect("it has ended");
                let ending = run.close(termination);
                if context.observer.checkpoints.is_some() && ending.status != Status::StepLimit {
                    let mut state =
                        state_of(instance, ending.steps, &ending.history, Some(&ending.best));
                    (state.shared.status, state.shared.cause) = (Some(ending.status), ending.cause);
                    saved.runs.insert(instance.index, state);
                }
                endings.insert(instance.index, ending);
            }
            if let Some(checkpoints) = checkpoints {
                saved.traffic = network.traffic();
                save(checkpoints, context.a, &saved)?;
            }
            stop = request.status();
        }
        let stopped = open
            .into_iter()
            .filter_map(|(instance, run)| Some((instance.index, run.close(stop?.into()))));
        endings.extend(stopped);
    }
    Ok(endings.into_values().collect())
}

/// Saves the state, unless a product with A has failed on some rank and left NaN in it. Collective.
pub fn save(checkpoints: &dyn Checkpoints, a: &Distributed, state: &State) -> Result<()> {
    if a.network.world.share(&a.failure().is_some()).contains(&true) {
        return Ok(());
    }
    checkpoints.save(state)?;
    log::info!("checkpoint written");
    Ok(())
}

/// The state to go on from, which is empty if there is none. Collective.
pub fn load(context: Context, instances: &[Instance]) -> Result<State> {
    let saved = context.observer.checkpoints.map(|checkpoints| checkpoints.load(instances[0]));
    let saved = saved.transpose()?.flatten();
    saved.as_ref().inspect(|saved| context.a.network.restart_count(saved.traffic));
    Ok(saved.unwrap_or_default())
}
