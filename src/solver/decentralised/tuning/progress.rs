//! Noticing that a run has stalled, from the scores of its checks. A lower score is
//! better.

use crate::solver::state::LastProgress;

/// A run has made progress when its score falls below this share of the score at its last progress.
const PROGRESS_SHARE: f64 = 0.9;
/// A run has stalled after this many steps without progress.
const STALL_STEPS: usize = 1000;

impl LastProgress {
    /// The record of a run that has made no check yet.
    pub(super) const NONE: Self = Self { score: f64::INFINITY, step: 0 };

    /// Records the score at this step, if it is progress.
    pub(super) fn note(&mut self, step: usize, score: f64) {
        if score < PROGRESS_SHARE * self.score {
            *self = Self { score, step };
        }
    }

    /// True if the run has stalled by this step.
    pub(super) fn shows_stall(&self, step: usize) -> bool {
        step > self.step + STALL_STEPS
    }
}

#[test]
fn stalls_are_noticed_but_slow_progress_is_not() {
    let first_notice = |score_at: fn(f64) -> f64| {
        let mut last_progress = LastProgress::NONE;
        (0..10_000).step_by(20).find(|&step| {
            let score = score_at(step as f64);
            last_progress.note(step, score);
            last_progress.shows_stall(step)
        })
    };
    assert_eq!(first_notice(|step| (-step / 2000.0).exp()), None);
    assert_eq!(first_notice(|_| 0.3), Some(1020));
    assert_eq!(first_notice(|step| (step / 10.0).exp()), Some(1020));
}
