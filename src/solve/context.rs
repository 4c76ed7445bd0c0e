//! What every part of a run needs, and what can end it from outside.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::checkpoint::Checkpoints;
use super::scales::Scales;
use super::{Progress, Settings, Status};
use crate::network::{Combine, Network};
use crate::problem::Problem;

/// The caller's view of a run, and its say in it.
#[derive(Default)]
pub struct Observer<'a> {
    /// Sees each entry of the history as it is made.
    pub watch: Option<&'a dyn Fn(&Progress)>,
    /// Raised on any rank, it ends the run early.
    pub interrupt: Option<&'a AtomicBool>,
    pub checkpoints: Option<&'a Checkpoints>,
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub problem: &'a Problem,
    pub network: &'a Network<'a>,
    pub settings: &'a Settings,
    pub observer: &'a Observer<'a>,
    pub start: Instant,
    /// Measured only if some setting needs them.
    pub scales: Option<Scales>,
}

/// What the clock and signals ask for, the only things that differ between ranks. The ranks agree
/// on the most urgent. None is zero, so a message's size does not depend on which it carries.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Alarm {
    Quiet = 1,
    Save,
    Late,
    Interrupted,
}

impl Alarm {
    pub fn encode(self) -> f64 {
        f64::from(self as u8)
    }

    pub fn decode(number: f64) -> Self {
        [Self::Quiet, Self::Save, Self::Late, Self::Interrupted][number as usize - 1]
    }

    pub fn status(self) -> Option<Status> {
        match self {
            Self::Quiet | Self::Save => None,
            Self::Late => Some(Status::TimeLimit),
            Self::Interrupted => Some(Status::Interrupted),
        }
    }
}

impl Context<'_> {
    /// This rank's alarm.
    pub fn alarm(&self) -> Alarm {
        if self.observer.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            Alarm::Interrupted
        } else if self
            .settings
            .time_limit
            .is_some_and(|limit| self.start.elapsed().as_secs_f64() >= limit)
        {
            Alarm::Late
        } else if self.observer.checkpoints.is_some_and(Checkpoints::is_due) {
            Alarm::Save
        } else {
            Alarm::Quiet
        }
    }

    /// The most urgent alarm of any rank. Collective.
    pub fn agreed_alarm(&self) -> Alarm {
        let own = self.alarm().encode();
        Alarm::decode(self.network.all_reduce(Combine::Sum { maxima: 1 }, |_| vec![own])[0])
    }

    /// The limit that the run has met.
    pub fn limit(&self, alarm: Alarm, steps: usize) -> Option<Status> {
        alarm.status().or((steps >= self.settings.max_steps).then_some(Status::StepLimit))
    }

    pub fn record(&self, history: &mut Vec<Progress>, progress: Progress) {
        self.observer.watch.inspect(|watch| watch(&progress));
        history.push(progress);
    }
}
