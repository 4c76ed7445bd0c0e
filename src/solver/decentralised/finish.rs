//! The finish: `auto` or `first-order`, run along the spanning tree from the nodes' estimate.
//!
//! It advances in *pieces* of bounded work. After some of them the ranks *poll*: they agree on
//! whether any has been asked to stop or to save. A poll costs a reduction, so it does not follow
//! every piece.

use serde::{Deserialize, Serialize};

use crate::problem::Instance;
use crate::solver::auto::{Auto, Report};
use crate::solver::cost::{Costs, SLICE};
use crate::solver::history::Candidate;
use crate::solver::settings::Settings;
use crate::solver::state::Snapshot;

/// The ranks poll after a [`SLICE`] of work, and in any case after this many pieces. Most finishes
/// end sooner.
const PIECES_PER_POLL: usize = 12;
/// The name of the [`PollSchedule`] in a snapshot. It is part of the checkpoint format.
const SAVED_SCHEDULE: &str = "attempt";

/// The finish of one right-hand side.
pub struct Finisher<'a> {
    pub solver: Auto<'a>,
    schedule: PollSchedule,
}

/// What decides when the ranks next poll. Snapshots hold these fields in this order.
#[derive(Default, Serialize, Deserialize)]
struct PollSchedule {
    /// The number of pieces so far.
    pieces: usize,
    /// The solver's total work at the last poll.
    work_at_poll: f64,
}

impl<'a> Finisher<'a> {
    /// Collective.
    pub fn begin(
        instance: Instance<'a>,
        settings: &Settings,
        costs: Costs,
        start: Option<Candidate>,
    ) -> Self {
        let solver = Auto::begin(instance, settings, costs, start);
        Self { solver, schedule: PollSchedule::default() }
    }

    /// True until it has done its first piece of work.
    pub fn is_new(&self) -> bool {
        self.schedule.pieces == 0
    }

    /// Does a piece of work on several finishes, which share each pass over A. Returns a report
    /// for each. Collective.
    pub fn advance_together(finishers: &mut [&mut Self]) -> Vec<Report> {
        let mut solvers: Vec<_> =
            finishers.iter_mut().map(|finisher| &mut finisher.solver).collect();
        Auto::advance_together(&mut solvers, &|_| usize::MAX)
    }

    /// Counts a piece of work for each of these finishes. Returns true if the ranks must now poll,
    /// and in that case notes that they have.
    pub fn count_piece(finishers: &mut [&mut Self]) -> bool {
        let mut work_since_poll = 0.0;
        for Self { solver, schedule } in finishers.iter_mut() {
            schedule.pieces += 1;
            work_since_poll += solver.spent() - schedule.work_at_poll;
        }
        let has_enough_pieces = finishers
            .first()
            .is_some_and(|first| first.schedule.pieces.is_multiple_of(PIECES_PER_POLL));
        if work_since_poll < SLICE && !has_enough_pieces {
            return false;
        }
        for Self { solver, schedule } in finishers {
            schedule.work_at_poll = solver.spent();
        }
        true
    }

    /// Ends the finish, and returns its proof, or else the best pair that it has found. Collective.
    pub fn into_answer(mut self) -> Candidate {
        self.solver.answer()
    }

    pub fn save(&mut self, snapshot: &mut Snapshot) {
        snapshot.put(SAVED_SCHEDULE, &self.schedule);
        self.solver.save(snapshot);
    }

    /// Takes back what [`Finisher::save`] put in the snapshot, if it is there. Collective.
    pub fn restore(
        instance: Instance<'a>,
        settings: &Settings,
        snapshot: &mut Snapshot,
    ) -> Option<Self> {
        let schedule = snapshot.take(SAVED_SCHEDULE);
        let solver = Auto::restore(instance, settings, snapshot)?;
        Some(Self { solver, schedule: schedule? })
    }
}
