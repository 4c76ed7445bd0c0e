//! The loop of the decentralised methods: step, and every few steps check, retune or finish.

use super::local::Plan;
use super::methods::{self, Node, Step};
use super::tuning::{Motion, Tuning};
use crate::error::Result;
use crate::linalg::vector::{relative_error, scale, squared_distance, squared_norm, worst};
use crate::network::{Exchange, Traffic, Vector};
use crate::problem::{Instance, Pair, Partition};
use crate::solver::context::{Context, Request};
use crate::solver::history::{Candidate, History};
use crate::solver::outcome::{Progress, Status};
use crate::solver::settings::Finish;

/// Checks are at least the first and at most the second of these many steps apart.
pub const CHECK_INTERVAL: (usize, usize) = (5, 20);
/// Within those limits, they come after one step in this many of the run so far.
const CHECK_SHARE: usize = 8;

pub struct Consensus<'a> {
    pub context: Context<'a>,
    pub instance: Instance<'a>,
    pub exchange: Exchange<'a>,
    pub nodes: Vec<Node<'a>>,
    pub method: Box<dyn Step>,
    pub tuning: Tuning,
    pub history: History,
    pub step: usize,
    pub next_check: usize,
    pub next_finish: Option<usize>,
    pub status: Option<Status>,
}

/// A check that has been measured and not yet acted on. Until it is, the state is as it was when
/// the step ended, and that is what a checkpoint holds.
pub struct Check {
    pub candidate: Candidate,
    motion: Motion,
    pub request: Request,
    pub before: Mark,
}

/// This rank's traffic and the length of the history, when a step ended.
#[derive(Clone, Copy)]
pub struct Mark {
    pub traffic: Traffic,
    pub entries: usize,
}

impl<'a> Consensus<'a> {
    pub fn new(context: Context<'a>, instance: Instance<'a>, plans: &'a [Plan]) -> Self {
        let (a, settings) = (instance.a, context.settings);
        let (tuning, length) = (Tuning::new(instance, settings), a.tiling.shared_length());
        let node = |(index, plan): (usize, &'a Plan)| {
            Node::new(plan.local_problem(instance, index, tuning.smoothing()), length)
        };
        let exchange = Exchange::new(a.network, length);
        Self {
            context,
            instance,
            nodes: plans.iter().enumerate().map(node).collect(),
            method: methods::start(settings.algorithm, &exchange),
            exchange,
            tuning,
            history: History::default(),
            step: 0,
            next_check: CHECK_INTERVAL.0,
            next_finish: (settings.finish == Finish::On).then_some(0),
            status: None,
        }
    }

    /// Goes on until the run ends, or until a check calls for the finish.
    pub fn advance(&mut self) -> Result<Option<Check>> {
        while self.status.is_none() {
            if self.step < self.next_check && self.step < self.context.settings.max_steps {
                self.step += 1;
                self.method.step(&mut self.exchange, &mut self.nodes, self.tuning.state.rho);
                self.status = self.test_error();
            } else if let Some(check) = self.check()? {
                // An answer within the tolerance still gains exact zeros from the finish.
                if check.request.status().is_none()
                    && self.next_finish.is_some_and(|step| self.step >= step)
                {
                    return Ok(Some(check));
                }
                self.conclude(check);
            }
        }
        Ok(None)
    }

    /// The paper's stopping test, if it was asked for.
    fn test_error(&mut self) -> Option<Status> {
        let (target, error) = (self.context.settings.stop_at_error?, self.error()?);
        self.record(Progress { error: Some(error), ..Progress::default() });
        if error > target && error.is_finite() {
            return None;
        }
        self.history.accept(Candidate::measure(self.instance, self.estimate().0));
        Some(if error <= target { Status::ReferenceReached } else { Status::Diverged })
    }

    /// The paper's measure: the relative error at the worst node (by rows) or of the assembled x
    /// (by columns). It is not counted as traffic.
    fn error(&self) -> Option<f64> {
        let (a, reference) = (self.instance.a, self.instance.reference?);
        if a.tiling.partition == Partition::Column {
            return self.instance.error(&self.private());
        }
        let own = |index| squared_distance(self.exchange.view(index).own, reference);
        let largest = a
            .network
            .unmetered(|| a.network.all_reduce(own, |own, other| *own = worst(*own, other)));
        Some(relative_error(largest, squared_norm(reference)))
    }

    fn check(&mut self) -> Result<Option<Check>> {
        let (network, settings) = (self.instance.a.network, self.context.settings);
        let before = Mark { traffic: network.sent(), entries: self.history.entries.len() };
        // A checkpoint does not hold the local solvers' factors, so every check drops them.
        self.nodes.iter_mut().for_each(|node| node.local.forget());
        if settings.stop_at_error.is_some() && self.tuning.is_fixed() && self.next_finish.is_none()
        {
            // The paper's algorithm has no use for a check, so it pays for none until it must stop.
            let request = network.unmetered(|| self.context.agreed_request());
            if self.context.limit(request, self.step).is_none() {
                self.save_if_due(request, before)?;
                self.next_check = self.check_after();
                return Ok(None);
            }
        }
        let (pair, motion, request) = self.estimate();
        self.save_if_due(request, before)?;
        let candidate = Candidate::measure(self.instance, pair);
        if settings.stop_at_error.is_none() {
            let (figures, error) =
                (Some(candidate.certificate.figures()), self.instance.error(&candidate.pair.x));
            self.record(Progress { figures, error, ..Progress::default() });
        }
        Ok(Some(Check { candidate, motion, request, before }))
    }

    pub fn check_after(&self) -> usize {
        self.step + (self.step / CHECK_SHARE).clamp(CHECK_INTERVAL.0, CHECK_INTERVAL.1)
    }

    /// Acts on a check that the finish has not overtaken.
    pub fn conclude(&mut self, Check { candidate, motion, request, .. }: Check) {
        let (settings, certificate) = (self.context.settings, candidate.certificate);
        let solved = self
            .tuning
            .verdict(&certificate, settings.tol)
            .filter(|_| settings.stop_at_error.is_none());
        if solved.is_some_and(|status| status != Status::Diverged) {
            self.history.accept(candidate);
        } else {
            self.history.offer(self.tuning.score(&certificate), candidate);
        }
        if let Some(algorithm) =
            self.tuning.adapt(self.step, motion, &certificate, &self.exchange, &mut self.nodes)
        {
            self.method = methods::start(algorithm, &self.exchange);
        }
        self.next_check = self.check_after();
        self.status = solved.or(self.context.limit(request, self.step));
    }

    /// The nodes' mean of the shared vector, paired with their private ones. The tuning's sums and
    /// the ranks' requests ride on the same messages.
    fn estimate(&self) -> (Pair, Motion, Request) {
        let (a, request) = (self.instance.a, self.context.request());
        let contribute = |index| {
            let near = self.exchange.view(index);
            ((self.tuning.motion(near, &self.nodes[index]), request), near.own.to_vec())
        };
        let total = a.network.reduce_with_sum(contribute, |own, other| {
            own.0.merge(other.0);
            own.1.merge(other.1);
        });
        let ((motion, request), Vector(mut mean)) =
            a.network.broadcast(total.map(|(head, sum)| (head, Vector(sum))));
        scale((a.tiling.nodes() as f64).recip(), &mut mean);
        (Pair::from_sides(a.tiling.partition, self.private(), mean), motion, request)
    }

    /// The rank's part of the spread vector.
    fn private(&self) -> Vec<f64> {
        let mut private = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let range = self.instance.a.spread_range(index);
            private.resize(range.end, 0.0);
            node.local.write_private(&mut private[range]);
        }
        private
    }

    /// Adds the step and ρ to an entry, and that to the history.
    pub fn record(&mut self, progress: Progress) {
        let progress = Progress { step: self.step, rho: Some(self.tuning.state.rho), ..progress };
        self.history.record(self.context, self.instance, progress);
    }
}
