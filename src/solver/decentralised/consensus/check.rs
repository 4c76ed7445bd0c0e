//! Measuring the nodes' estimates: a check on the data, and the paper's comparison with a
//! reference.
//!
//! All functions that communicate are collective.

use serde::{Deserialize, Serialize};

use super::Consensus;
use super::stepping::Poll;
use crate::linalg::vector::{relative_error, scale, squared_distance, squared_norm, worst};
use crate::network::Vector;
use crate::problem::{Pair, Partition};
use crate::solver::context::Request;
use crate::solver::decentralised::tuning::Motion;
use crate::solver::history::{Candidate, Termination};
use crate::solver::outcome::{Progress, Status};
use crate::solver::state::Earlier;

/// The few numbers that travel in the same messages as the sum of the estimates.
#[derive(Serialize, Deserialize)]
struct Scalars {
    motion: Motion,
    poll: Poll,
}

impl Scalars {
    fn merge(&mut self, other: Self) {
        self.motion.merge(other.motion);
        self.poll.merge(other.poll);
    }
}

impl Consensus<'_> {
    /// Measures the mean of the estimates, starts the finish if that is due, and retunes. Returns
    /// what the ranks have been asked to do.
    pub(super) fn check(&mut self, seconds_per_step: f32) -> Request {
        let (candidate, Scalars { motion, poll }) = self.measure_with_scalars(seconds_per_step);
        let mut status = None;
        if self.stops_on_proof() {
            let figures = Some(candidate.certificate.figures());
            let error = self.instance.error(&candidate.pair.x);
            self.record(Progress { figures, error, ..Progress::default() });
            status = self.tuning.status_shown_by(&candidate.certificate);
        }

        // Even an answer within the tolerance goes on to the finish, which gives it exact zeros.
        if self.is_finish_due {
            self.start_finish(Some(candidate.clone()));
        } else {
            self.end = status.map(Termination::from);
        }
        self.retune(motion, &candidate);

        let is_solved = status.is_some_and(|status| status != Status::Diverged);
        if is_solved {
            self.history.accept(candidate);
        } else {
            self.history.offer(candidate);
        }
        self.adopt_poll(poll)
    }

    /// Lets the parameters adapt to a check, and passes them on to the nodes.
    fn retune(&mut self, motion: Motion, candidate: &Candidate) {
        let must_restart = self.tuning.adapt(self.step, motion, candidate);
        if must_restart {
            self.restart();
        }
        for node in &mut self.nodes {
            node.local.set_regularization(self.tuning.regularization());
        }
    }

    /// Restarts the method with the new ρ, and measures the nodes' motion from their present
    /// vectors.
    fn restart(&mut self) {
        self.method.restart(self.tuning.rho_divisors());
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let estimate = self.exchange.view(index).own.to_vec();
            node.earlier = Some(Earlier { estimate, gamma: node.gamma.clone() });
            node.local.set_rho_divisors(self.tuning.rho_divisors());
        }
    }

    /// Measures the mean of the estimates on the data, together with the private vector.
    pub(super) fn measure_estimate(&self) -> Candidate {
        let (candidate, _) = self.measure_with_scalars(0.0);
        candidate
    }

    /// Does what [`Self::measure_estimate`] does, and also returns the scalars that came with the
    /// mean.
    fn measure_with_scalars(&self, seconds_per_step: f32) -> (Candidate, Scalars) {
        let a = self.instance.a;
        let poll = self.own_poll(seconds_per_step);
        let contribution = |index| {
            let near = self.exchange.view(index);
            let motion = self.tuning.motion(near, &self.nodes[index]);
            (Scalars { motion, poll }, near.own.to_vec())
        };
        let on_root = a.network.reduce_with_sum(contribution, Scalars::merge);
        let message = on_root.map(|(scalars, sum)| (scalars, Vector(sum)));
        let (scalars, Vector(mut mean)) = a.network.broadcast(message);
        scale((a.tiling.nodes() as f64).recip(), &mut mean);

        let pair = Pair::from_sides(a.tiling.partition, self.private_vector(), mean);
        (Candidate::measure(self.instance, pair, self.context.settings.algorithm), scalars)
    }

    /// The rank's entries of the private vector.
    fn private_vector(&self) -> Vec<f64> {
        let mut private = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let range = self.instance.a.private_range(index);
            private.resize(range.end, 0.0);
            node.local.write_private(&mut private[range]);
        }
        private
    }

    /// Makes the paper's stopping test, if it was asked for. Returns a status if that ends the run.
    pub(super) fn compare_with_reference(&mut self) -> Option<Status> {
        let target = self.context.settings.stop_at_error?;
        let error = self.error_from_reference()?;
        self.record(Progress { error: Some(error), ..Progress::default() });
        if error > target && error.is_finite() {
            return None;
        }
        self.history.accept(self.measure_estimate());
        Some(if error <= target { Status::ReferenceReached } else { Status::Diverged })
    }

    /// The paper's measure of error, which does not count as traffic. By rows it is the relative
    /// error of the worst node's estimate. By columns it is that of the x which the nodes hold
    /// together.
    fn error_from_reference(&self) -> Option<f64> {
        let reference = self.instance.reference?;
        let a = self.instance.a;
        if a.tiling.partition == Partition::Column {
            return self.instance.error(&self.private_vector());
        }
        let reference = &reference[self.instance.embedding.own_columns()];
        // By rows each node has all of x, so taking it to the given problem needs no message.
        let squared_error = |index| {
            let x = self.instance.to_given(self.exchange.view(index).own);
            squared_distance(&x[..reference.len()], reference)
        };
        let keep_worst = |own: &mut f64, other| *own = worst(*own, other);
        let largest = a.network.unmetered(|| a.network.all_reduce(squared_error, keep_worst));
        Some(relative_error(largest, squared_norm(reference)))
    }
}
