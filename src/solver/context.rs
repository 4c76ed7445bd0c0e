//! What every part of a run needs, and what can end it from outside.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::outcome::{Progress, Status};
use super::settings::Settings;
use super::state::Checkpoints;
use crate::problem::Distributed;

/// The caller's view of a run, and its say in it.
#[derive(Default)]
pub struct Observer<'a> {
    /// Sees each entry of the history as it is made.
    pub watch: Option<&'a dyn Fn(&Progress)>,
    /// Raised on any rank, it ends the run early.
    pub interrupt: Option<&'a AtomicBool>,
    pub checkpoints: Option<&'a dyn Checkpoints>,
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub a: &'a Distributed<'a>,
    pub settings: &'a Settings,
    pub observer: &'a Observer<'a>,
    pub start: Instant,
}

/// What the clock, signals and failed products ask for, the only things that differ between ranks.
/// The ranks agree on the most urgent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Request {
    Continue,
    Save,
    TimeLimit,
    Interrupt,
}

impl Request {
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
    /// This rank's request.
    pub fn request(&self) -> Request {
        let Self { a, settings, observer, start, .. } = self;
        if observer.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed))
            || a.failure().is_some()
        {
            Request::Interrupt
        } else if settings.time_limit.is_some_and(|limit| start.elapsed().as_secs_f64() >= limit) {
            Request::TimeLimit
        } else if observer.checkpoints.is_some_and(Checkpoints::is_due) {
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

/// Tells long local work to stop. A run that can reach its next check within the grace does so, and
/// so stays the same to the last bit however it is interrupted.
#[derive(Default)]
pub struct Deadline<'a> {
    interrupt: Option<&'a AtomicBool>,
    limit: Option<(Instant, f64)>,
    /// When this rank first saw that it should stop.
    noticed: OnceLock<Instant>,
}

impl<'a> Deadline<'a> {
    /// Seconds.
    pub const GRACE: f64 = 0.4;

    pub fn new(Context { settings, observer, start, .. }: Context<'a>) -> Self {
        Self {
            interrupt: observer.interrupt,
            limit: settings.time_limit.map(|limit| (start, limit)),
            noticed: OnceLock::new(),
        }
    }

    pub fn is_overdue(&self) -> bool {
        let is_due = self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed))
            || self.limit.is_some_and(|(start, limit)| start.elapsed().as_secs_f64() >= limit);
        is_due && self.noticed.get_or_init(Instant::now).elapsed().as_secs_f64() > Self::GRACE
    }
}
