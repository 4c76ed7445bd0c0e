//! What a run has seen: its progress, and its best pair.

use super::context::Context;
use super::outcome::{Progress, Status};
use crate::certificate::Certificate;
use crate::problem::{Instance, Pair};

/// A pair, and what the data says of it.
#[derive(Clone)]
pub struct Candidate {
    pub pair: Pair,
    pub certificate: Certificate,
}

impl Candidate {
    /// Collective.
    pub fn measure(instance: Instance, pair: Pair) -> Self {
        Self { certificate: Certificate::measure(instance, &pair), pair }
    }

    pub fn shortfall(&self) -> f64 {
        self.certificate.figures().shortfall()
    }

    pub fn is_within(&self, tol: f64) -> bool {
        self.certificate.figures().distance() <= tol
    }
}

/// How a method ended, for one right-hand side.
pub struct Ending {
    pub status: Status,
    pub steps: usize,
    pub best: Candidate,
    pub history: Vec<Progress>,
}

#[derive(Default)]
pub struct History {
    pub entries: Vec<Progress>,
    /// With its score.
    pub best: Option<(f64, Candidate)>,
}

impl History {
    pub fn record(&mut self, context: Context, instance: Instance, progress: Progress) {
        let progress = Progress { rhs: instance.index, ..progress };
        context.observer.watch.inspect(|watch| watch(&progress));
        self.entries.push(progress);
    }

    /// Keeps the candidate if its score is the lowest so far.
    pub fn offer(&mut self, score: f64, candidate: Candidate) {
        if self.best.as_ref().is_none_or(|(least, _)| score <= *least) {
            self.best = Some((score, candidate));
        }
    }

    /// Keeps the candidate whatever came before.
    pub fn accept(&mut self, candidate: Candidate) {
        self.best = Some((0.0, candidate));
    }

    pub fn close(self, status: Status, steps: usize) -> Ending {
        let (_, best) = self.best.expect("a run ends by looking at a pair");
        Ending { status, steps, best, history: self.entries }
    }
}
