//! What every part of a run needs, and what can end it from outside.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::outcome::{Progress, Status};
use super::settings::Settings;
use super::state::Checkpoints;
use crate::problem::Distributed;

/// The ways in which the caller watches a run, stops it and keeps its state.
#[derive(Default)]
pub struct Observer<'a> {
    /// This function is called with each entry of the history as it is made.
    pub watch: Option<&'a dyn Fn(&Progress)>,
    /// If this flag is raised on any rank, the run ends early.
    pub interrupt: Option<&'a AtomicBool>,
    /// Where the run is saved and resumed from, if anywhere.
    pub checkpoints: Option<&'a dyn Checkpoints>,
}

/// What the runs of all right-hand sides share.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub a: &'a Distributed<'a>,
    pub settings: &'a Settings,
    pub observer: &'a Observer<'a>,
    /// When the solve began. The time limit counts from here.
    pub start: Instant,
}

/// What the clock, a signal or a failed product asks of a run, from the least urgent to the most.
/// Only these events can differ between ranks, so the ranks must agree before they act on one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Request {
    Continue,
    Save,
    TimeLimit,
    Interrupt,
}

impl Request {
    /// Keeps the more urgent request.
    pub fn merge(&mut self, other: Self) {
        *self = other.max(*self);
    }

    /// How the run ends, if this ends it.
    pub fn status(self) -> Option<Status> {
        match self {
            Self::Continue | Self::Save => None,
            Self::TimeLimit => Some(Status::TimeLimit),
            Self::Interrupt => Some(Status::Interrupted),
        }
    }
}

impl Context<'_> {
    fn time_limit(&self) -> Option<TimeLimit> {
        self.settings.time_limit.map(|seconds| TimeLimit { start: self.start, seconds })
    }

    /// This rank's request.
    pub fn request(&self) -> Request {
        if is_raised(self.observer.interrupt) || self.a.failure().is_some() {
            Request::Interrupt
        } else if self.time_limit().is_some_and(TimeLimit::has_passed) {
            Request::TimeLimit
        } else if self.observer.checkpoints.is_some_and(Checkpoints::is_due) {
            Request::Save
        } else {
            Request::Continue
        }
    }

    /// The most urgent request of any rank. Collective.
    pub fn agreed_request(&self) -> Request {
        let own = self.request();
        self.a.network.all_reduce(|_| own, Request::merge)
    }
}

/// The time at which a node gives up a long factorisation or local solve, after an interrupt or the
/// time limit.
///
/// It first allows a grace period. A run that reaches its next check within that period stops
/// there, and so resumes to the same bits however it is interrupted.
#[derive(Default)]
pub struct Deadline<'a> {
    interrupt: Option<&'a AtomicBool>,
    limit: Option<TimeLimit>,
    /// When this rank first saw that it should stop.
    noticed: OnceLock<Instant>,
}

#[derive(Clone, Copy)]
struct TimeLimit {
    start: Instant,
    seconds: f64,
}

impl TimeLimit {
    fn has_passed(self) -> bool {
        self.start.elapsed().as_secs_f64() >= self.seconds
    }
}

fn is_raised(flag: Option<&AtomicBool>) -> bool {
    flag.is_some_and(|flag| flag.load(Ordering::Relaxed))
}

impl<'a> Deadline<'a> {
    /// The grace period, in seconds.
    pub const GRACE: f64 = 0.4;

    pub fn new(context: Context<'a>) -> Self {
        Self {
            interrupt: context.observer.interrupt,
            limit: context.time_limit(),
            noticed: OnceLock::new(),
        }
    }

    /// True if the rank has known for longer than the grace period that it should stop.
    pub fn is_overdue(&self) -> bool {
        let is_due = is_raised(self.interrupt) || self.limit.is_some_and(TimeLimit::has_passed);
        is_due && self.noticed.get_or_init(Instant::now).elapsed().as_secs_f64() > Self::GRACE
    }
}
