//! The loop of the decentralised methods: step, and every few steps check, retune or finish.

use super::driver::Context;
use super::ledger::{Ending, Ledger, error, node_error};
use super::scales::Scales;
use super::settings::{Choice, Switch};
use super::tuning::{Motion, Tuning};
use super::{Progress, Status};
use crate::algorithm::{Method, Node};
use crate::certify::{Finish, Pair, Survey, Verdict};
use crate::linalg::vector::scale;
use crate::local::{ColumnForm, Effort, LocalProblem, RowForm};
use crate::network::{Combine, Exchange};
use crate::problem::Partition;

const FIRST_CHECK: usize = 5;
/// After a failed finish, the method spends this many times its messages before the next one.
const PATIENCE: usize = 8;
const MAX_FINISH_ROUNDS: usize = 200;

pub struct Consensus<'a> {
    context: Context<'a>,
    exchange: Exchange<'a>,
    nodes: Vec<Node<'a>>,
    method: Box<dyn Method>,
    tuning: Tuning,
    ledger: Ledger,
    step: usize,
    next_check: usize,
    next_finish: Option<usize>,
}

impl<'a> Consensus<'a> {
    pub fn new(context: Context<'a>, scales: Option<Scales>) -> Self {
        let Context { problem, network, settings, .. } = context;
        let tuning = Tuning::new(settings, problem.tiling, network.graph, scales);
        let accuracy = settings.stop_at_error.unwrap_or(settings.tol);
        let effort = Effort {
            solver: settings.local_solver,
            tolerance: (1e-4 * accuracy).clamp(1e-14, 1e-7),
            exact: settings.rho != Choice::Auto,
        };
        let (count, length) = (problem.tiling.nodes, problem.tiling.shared_length());
        let nodes = problem.tiles.iter().map(|tile| {
            let b = &problem.b[tile.rows.clone()];
            let local: Box<dyn LocalProblem> = match problem.tiling.partition {
                Partition::Row => Box::new(RowForm::new(&tile.block, b, count, effort)),
                Partition::Column => {
                    Box::new(ColumnForm::new(&tile.block, b, count, tuning.delta, effort))
                }
            };
            Node::new(local, length)
        });
        let mut nodes: Vec<_> = nodes.collect();
        let exchange = Exchange::new(network, length);
        let method = settings.algorithm.start(&exchange, &mut nodes);
        let next_finish = (settings.finish == Switch::On).then_some(0);
        Self {
            context,
            exchange,
            nodes,
            method,
            tuning,
            ledger: Ledger::default(),
            step: 0,
            next_check: FIRST_CHECK,
            next_finish,
        }
    }

    pub fn run(mut self) -> Ending {
        loop {
            self.step += 1;
            self.method.step(&mut self.exchange, &mut self.nodes, self.tuning.rho);
            let due = self.step == self.next_check || self.step == self.context.settings.max_steps;
            if let Some(status) = self.measure().or_else(|| due.then(|| self.check())?) {
                return self.ledger.close(status, self.step);
            }
        }
    }

    /// The paper's stopping test, if it was asked for.
    fn measure(&mut self) -> Option<Status> {
        let Context { problem, network, settings, .. } = self.context;
        let target = settings.stop_at_error?;
        let private = self.private();
        let error = node_error(problem, network, |index| match problem.tiling.partition {
            Partition::Row => self.exchange.view(index).own,
            Partition::Column => &private[problem.tiles[index].columns.clone()],
        })?;
        self.record(None, Some(error));
        if error > target && error.is_finite() {
            return None;
        }
        let (pair, ..) = self.estimate();
        let survey = Survey::take(problem, network, &pair);
        self.ledger.accept(pair, survey);
        Some(if error <= target { Status::ReferenceReached } else { Status::Diverged })
    }

    fn check(&mut self) -> Option<Status> {
        let Context { problem, network, settings, .. } = self.context;
        self.next_check = self.step + (self.step / 8).clamp(FIRST_CHECK, 20);
        let by_error = settings.stop_at_error.is_some();
        if by_error && self.tuning.is_fixed() && self.next_finish.is_none() {
            // The paper's algorithm has no use for a check, so it pays for none until it must stop.
            let alarm = network.unmetered(|| {
                network.all_reduce(Combine::Sum { maxima: 1 }, |_| vec![self.context.alarm()])
            });
            self.context.limit(alarm[0], self.step)?;
        }
        let (pair, motion, alarm) = self.estimate();
        let survey = Survey::take(problem, network, &pair);
        if !by_error {
            self.record(Some(survey), error(problem, network, &pair.x));
        }
        let solved = self.tuning.verdict(&survey, settings.tol).filter(|_| !by_error);
        let limit = self.context.limit(alarm, self.step);
        // An answer within the tolerance still gains exact zeros from the finish.
        if alarm == 0.0
            && self.next_finish.is_some_and(|step| self.step >= step)
            && let Some(status) = self.finish(&pair.x)
        {
            return Some(status);
        }
        if solved.is_some_and(|status| status != Status::Diverged) {
            self.ledger.accept(pair, survey);
        } else {
            self.ledger.offer(self.tuning.score(&survey), pair, survey);
        }
        if let Some(algorithm) =
            self.tuning.adapt(self.step, motion, &survey, &self.exchange, &mut self.nodes)
        {
            self.method = algorithm.start(&self.exchange, &mut self.nodes);
        }
        solved.or(limit)
    }

    /// One attempt at the exact finish.
    fn finish(&mut self, x: &[f64]) -> Option<Status> {
        let Context { problem, network, settings, .. } = self.context;
        let rounds_before = network.global_rounds();
        let mut finish = Finish::new(problem, network, settings.tol, Some(x));
        let verdict = (0..MAX_FINISH_ROUNDS)
            .map(|_| finish.round())
            .find(|verdict| !matches!(verdict, Verdict::Open));
        let (status, pair, survey) = match verdict {
            Some(Verdict::Optimal(pair, survey)) => (Status::Optimal, pair, survey),
            Some(Verdict::Infeasible(pair, survey)) => (Status::Infeasible, pair, survey),
            _ => {
                let messages = (network.global_rounds() - rounds_before) as usize
                    * (network.graph.nodes() - 1);
                let steps = messages / (2 * network.graph.edge_count()).max(1);
                self.next_finish = Some((self.step + PATIENCE * steps).max(4 * self.step));
                log::info!("the finish failed at step {}", self.step);
                return None;
            }
        };
        let error = error(problem, network, &pair.x);
        let status = match settings.stop_at_error.filter(|_| status == Status::Optimal) {
            None => status,
            Some(target) if error? <= target => Status::ReferenceReached,
            Some(_) => {
                // The known answer is another optimum, or not one at all.
                self.next_finish = None;
                return None;
            }
        };
        self.record(settings.stop_at_error.is_none().then_some(survey), error);
        self.ledger.accept(pair, survey);
        Some(status)
    }

    /// The nodes' mean of the shared vector, paired with their private ones. The tuning's sums and
    /// the alarm ride on the same messages.
    fn estimate(&self) -> (Pair, Motion, f64) {
        let (context, alarm) = (self.context, self.context.alarm());
        let mut head = context.network.all_reduce(Combine::Sum { maxima: 1 }, |index| {
            let near = self.exchange.view(index);
            [&[alarm][..], &self.tuning.motion(index, near, &self.nodes[index]), near.own].concat()
        });
        let mut mean = head.split_off(1 + size_of::<Motion>() / size_of::<f64>());
        scale((context.problem.tiling.nodes as f64).recip(), &mut mean);
        let pair = match context.problem.tiling.partition {
            Partition::Row => Pair { x: mean, y: self.private() },
            Partition::Column => Pair { x: self.private(), y: mean },
        };
        (pair, head[1..].try_into().expect("the head holds the motion"), head[0])
    }

    /// The rank's part of the spread vector.
    fn private(&self) -> Vec<f64> {
        let problem = self.context.problem;
        let mut private = vec![0.0; problem.spread_length()];
        for (index, node) in self.nodes.iter().enumerate() {
            node.local.write_private(&mut private[problem.spread_range(index)]);
        }
        private
    }

    fn record(&mut self, survey: Option<Survey>, error: Option<f64>) {
        let progress = Progress {
            step: self.step,
            rho: Some(self.tuning.rho),
            figures: survey.map(|survey| survey.figures()),
            error,
        };
        self.context.record(&mut self.ledger.history, progress);
    }
}
