//! The loop that every method shares: advance a group of right-hand sides, save, and stop.
//!
//! A *run* is the solve of one right-hand side. The runs of a group advance together, so that they
//! can share passes over A.

mod saved;

pub use saved::{load, save, state_of, take_history};

use std::collections::BTreeMap;

use super::context::{Context, Request};
use super::history::{Ending, History, Termination};
use super::method::GROUP;
use super::outcome::Status;
use super::state::{RunState, State};
use crate::error::Result;
use crate::problem::Instance;

/// One right-hand side's run. All its functions are collective.
pub trait Run: Sized {
    /// Does a bounded piece of work on runs that have not ended. Returns the request that the ranks
    /// have agreed on, which is to continue if they have not been polled.
    fn advance(runs: &mut [&mut Self]) -> Request;

    /// Why the run has ended, if it has.
    fn end(&self) -> Option<Termination>;

    /// True if this is the last state before the step limit that a longer run would also pass
    /// through. It is saved, so that a run with a higher limit can go on to the same bits.
    fn is_last_state(&self) -> bool;

    /// What a checkpoint must hold for the run to go on from here.
    fn state(&mut self) -> RunState;

    /// Ends the run, and gives up its best pair and its history.
    fn close(self, termination: Termination) -> Ending;
}

/// Takes every instance to its end, and returns the endings in order. `start` makes a run, from its
/// saved history and state if `checkpoint` has them. Collective.
pub fn drive<'a, R: Run>(
    context: Context<'a>,
    instances: &[Instance<'a>],
    checkpoint: State,
    start: impl Fn(Instance<'a>, Option<(History, RunState)>) -> R,
) -> Result<Vec<Ending>> {
    let mut driver = Driver::new(context, instances.len(), checkpoint);
    for group in instances.chunks(GROUP.min(context.a.storage.allowance.runs_at_once)) {
        for &instance in group {
            driver.open(instance, &start);
        }
        while !driver.open_runs.is_empty() && driver.stop.is_none() {
            driver.advance()?;
        }
        driver.close_stopped_runs();
    }
    Ok(driver.endings.into_values().collect())
}

/// The state of [`drive`]. All its functions are collective.
struct Driver<'a, R> {
    context: Context<'a>,
    /// The number of right-hand sides in all groups.
    total: usize,
    /// The runs of the present group that have not been closed.
    open_runs: Vec<OpenRun<'a, R>>,
    /// The endings so far, by right-hand side.
    endings: BTreeMap<usize, Ending>,
    /// What the next checkpoint will hold.
    checkpoint: State,
    /// The status of every unfinished run, once the time limit or an interrupt has come.
    stop: Option<Status>,
}

struct OpenRun<'a, R> {
    instance: Instance<'a>,
    run: R,
}

impl<R: Run> OpenRun<'_, R> {
    fn has_ended(&self) -> bool {
        self.run.end().is_some()
    }

    /// True if a run with a higher step limit would have to go on from the present state.
    fn must_be_saved_for_longer_run(&self) -> bool {
        let could_go_on = self.run.end().is_none_or(|end| end.status == Status::StepLimit);
        could_go_on && self.run.is_last_state()
    }
}

impl<'a, R: Run> Driver<'a, R> {
    fn new(context: Context<'a>, total: usize, checkpoint: State) -> Self {
        // An interrupt may have cut short the set-up of a resumed run. Its checkpoint must then
        // stay as it is, so no run may advance.
        let is_cut_short = !checkpoint.runs.is_empty()
            && context.a.network.unmetered(|| context.agreed_request()) == Request::Interrupt;
        let stop = is_cut_short.then_some(Status::Interrupted);
        Self { context, total, open_runs: Vec::new(), endings: BTreeMap::new(), checkpoint, stop }
    }

    /// Starts or resumes the run of this instance, unless the checkpoint has its ending. Resuming
    /// is not counted as traffic, so the totals are those of an uninterrupted run.
    fn open(
        &mut self,
        instance: Instance<'a>,
        start: impl Fn(Instance<'a>, Option<(History, RunState)>) -> R,
    ) {
        let Some(mut state) = self.checkpoint.runs.get(&instance.index).cloned() else {
            self.open_runs.push(OpenRun { instance, run: start(instance, None) });
            return;
        };
        let network = self.context.a.network;
        let mut history = network.unmetered(|| take_history(instance, &mut state));
        if let Some(status) = state.shared.status {
            let termination = Termination { status, cause: state.shared.cause };
            let ending = history.close(termination, state.shared.step, self.context.settings);
            self.endings.insert(instance.index, ending);
        } else {
            let run = network.unmetered(|| start(instance, Some((history, state))));
            self.open_runs.push(OpenRun { instance, run });
        }
    }

    /// Does a piece of work, closes the runs that it ends, and writes a checkpoint if one is due.
    fn advance(&mut self) -> Result<()> {
        let mut runs: Vec<_> = self.open_runs.iter_mut().map(|open| &mut open.run).collect();
        let request = R::advance(&mut runs);
        self.stop = request.status();
        match self.context.observer.checkpoints {
            Some(checkpoints) if self.is_checkpoint_due(request) => {
                self.note_states_of_unfinished_runs();
                self.close_ended_runs();
                self.checkpoint.traffic = self.context.a.network.traffic();
                save(checkpoints, self.context.a, &self.checkpoint)?;
            }
            _ => self.close_ended_runs(),
        }
        Ok(())
    }

    fn is_checkpoint_due(&self, request: Request) -> bool {
        let has_later_groups = self.endings.len() + self.open_runs.len() < self.total;
        let has_work_left = has_later_groups || !self.open_runs.iter().all(OpenRun::has_ended);
        (request != Request::Continue && has_work_left)
            || self.open_runs.iter().any(OpenRun::must_be_saved_for_longer_run)
    }

    fn note_states_of_unfinished_runs(&mut self) {
        for open in &mut self.open_runs {
            if !open.has_ended() || open.must_be_saved_for_longer_run() {
                self.checkpoint.runs.insert(open.instance.index, open.run.state());
            }
        }
    }

    fn close_ended_runs(&mut self) {
        let has_checkpoints = self.context.observer.checkpoints.is_some();
        for OpenRun { instance, run } in self.open_runs.extract_if(.., |open| open.has_ended()) {
            let termination = run.end().expect("it has ended");
            let ending = run.close(termination);
            // A run that the step limit has ended keeps the state that a longer one can go on from.
            if has_checkpoints && ending.status != Status::StepLimit {
                let state = saved::state_of_ending(instance, &ending);
                self.checkpoint.runs.insert(instance.index, state);
            }
            self.endings.insert(instance.index, ending);
        }
    }

    /// Closes the runs that the time limit or an interrupt has left open.
    fn close_stopped_runs(&mut self) {
        let Some(status) = self.stop else { return };
        for OpenRun { instance, run } in self.open_runs.drain(..) {
            self.endings.insert(instance.index, run.close(status.into()));
        }
    }
}
