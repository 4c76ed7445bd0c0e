//! The loop of the decentralised methods: step, and every few steps check, retune or finish.

mod attempt;
mod state;

use super::context::{Alarm, Context};
use super::ledger::{Ending, Ledger, error, node_error};
use super::settings::{Choice, Switch};
use super::tuning::{Motion, Tuning};
use super::{Progress, Status};
use crate::algorithm::{Method, Node};
use crate::certify::{Pair, Survey};
use crate::error::Result;
use crate::linalg::vector::scale;
use crate::local::{Effort, Plan};
use crate::network::{Combine, Exchange, Traffic};
use crate::problem::Partition;

/// Checks are at least the first and at most the second of these many steps apart.
const CHECK_INTERVAL: (usize, usize) = (5, 20);

struct Consensus<'a> {
    context: Context<'a>,
    exchange: Exchange<'a>,
    nodes: Vec<Node<'a>>,
    method: Box<dyn Method>,
    tuning: Tuning,
    ledger: Ledger,
    step: usize,
    next_check: usize,
    next_finish: Option<usize>,
    status: Option<Status>,
}

/// A check that has been measured and not yet acted on. Until it is, the state is as it was when
/// the step ended, and that is what a checkpoint holds.
struct Check {
    pair: Pair,
    survey: Survey,
    motion: Motion,
    alarm: Alarm,
    /// This rank's traffic and the length of the history, before the check.
    before: (Traffic, usize),
}

/// Solves `group` right-hand sides at a time. They share the nodes' factorisations, and the
/// passes over A of the finish.
pub fn run(contexts: &[Context], group: usize) -> Result<Vec<Ending>> {
    let Context { problem, settings, .. } = contexts[0];
    let accuracy = settings.stop_at_error.unwrap_or(settings.tol);
    // By columns, rough solves unsettle the iteration, so they serve only to start the finish.
    let rough_solves = match (settings.rho, problem.tiling.partition, settings.finish) {
        (Choice::Auto, Partition::Row, _) => usize::MAX,
        (Choice::Auto, Partition::Column, Switch::On) => CHECK_INTERVAL.0,
        _ => 0,
    };
    let effort = Effort {
        solver: settings.local_solver,
        tolerance: (1e-4 * accuracy).clamp(1e-14, 1e-7),
        rough_solves,
    };
    let plans: Vec<_> =
        (0..problem.tiles.len()).map(|index| Plan::new(problem, index, effort)).collect();
    let mut endings = Vec::new();
    for contexts in contexts.chunks(group) {
        let mut runs = contexts
            .iter()
            .map(|&context| Consensus::new(context, &plans).resumed())
            .collect::<Result<Vec<_>>>()?;
        while runs.iter().any(|run| run.status.is_none()) {
            let mut waiting = Vec::new();
            for run in runs.iter_mut().filter(|run| run.status.is_none()) {
                waiting.extend(run.advance()?.map(|check| (run, check)));
            }
            attempt::finish_together(waiting)?;
        }
        endings.extend(
            runs.into_iter()
                .map(|run| run.ledger.close(run.status.expect("all have ended"), run.step)),
        );
    }
    Ok(endings)
}

impl<'a> Consensus<'a> {
    fn new(context: Context<'a>, plans: &'a [Plan]) -> Self {
        let Context { problem, network, settings, .. } = context;
        let (tuning, length) = (Tuning::new(context), problem.tiling.shared_length());
        let local =
            |(index, plan): (usize, &'a Plan)| plan.local_problem(problem, index, tuning.smoothing);
        let mut nodes: Vec<_> =
            plans.iter().enumerate().map(|plan| Node::new(local(plan), length)).collect();
        let exchange = Exchange::new(network, length);
        let method = settings.algorithm.start(&exchange, &mut nodes);
        let (next_check, next_finish) =
            (CHECK_INTERVAL.0, (settings.finish == Switch::On).then_some(0));
        Self {
            context,
            exchange,
            nodes,
            method,
            tuning,
            ledger: Ledger::default(),
            step: 0,
            next_check,
            next_finish,
            status: None,
        }
    }

    /// Goes on until the run ends, or until a check calls for the finish.
    fn advance(&mut self) -> Result<Option<Check>> {
        while self.status.is_none() {
            if self.step < self.next_check && self.step < self.context.settings.max_steps {
                self.step += 1;
                self.method.step(&mut self.exchange, &mut self.nodes, self.tuning.rho);
                self.status = self.measure();
            } else if let Some(check) = self.check()? {
                // An answer within the tolerance still gains exact zeros from the finish.
                if check.alarm < Alarm::Late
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
    fn measure(&mut self) -> Option<Status> {
        let Context { problem, network, settings, .. } = self.context;
        let target = settings.stop_at_error?;
        let private = self.private();
        let error = node_error(problem, network, |index| match problem.tiling.partition {
            Partition::Row => self.exchange.view(index).own,
            Partition::Column => &private[problem.tiles[index].columns.clone()],
        })?;
        self.record(Progress { error: Some(error), ..Progress::default() });
        if error > target && error.is_finite() {
            return None;
        }
        let (pair, ..) = self.estimate();
        let survey = Survey::take(problem, network, &pair);
        self.ledger.accept(pair, survey);
        Some(if error <= target { Status::ReferenceReached } else { Status::Diverged })
    }

    fn check(&mut self) -> Result<Option<Check>> {
        let Context { problem, network, settings, .. } = self.context;
        let before = (network.sent(), self.ledger.history.len());
        // A checkpoint does not hold the local solvers' caches, so every check drops them.
        self.nodes.iter_mut().for_each(|node| node.local.forget());
        if settings.stop_at_error.is_some() && self.tuning.is_fixed() && self.next_finish.is_none()
        {
            // The paper's algorithm has no use for a check, so it pays for none until it must stop.
            let alarm = network.unmetered(|| self.context.agreed_alarm());
            if self.context.limit(alarm, self.step).is_none() {
                self.save_if_due(alarm, before)?;
                self.next_check = self.check_after();
                return Ok(None);
            }
        }
        let (pair, motion, alarm) = self.estimate();
        self.save_if_due(alarm, before)?;
        let survey = Survey::take(problem, network, &pair);
        if settings.stop_at_error.is_none() {
            self.record(Progress {
                figures: Some(survey.figures()),
                error: error(problem, network, &pair.x),
                ..Progress::default()
            });
        }
        Ok(Some(Check { pair, survey, motion, alarm, before }))
    }

    fn check_after(&self) -> usize {
        self.step + (self.step / 8).clamp(CHECK_INTERVAL.0, CHECK_INTERVAL.1)
    }

    /// Acts on a check that the finish has not overtaken.
    fn conclude(&mut self, Check { pair, survey, motion, alarm, .. }: Check) {
        let settings = self.context.settings;
        let solved =
            self.tuning.verdict(&survey, settings.tol).filter(|_| settings.stop_at_error.is_none());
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
        self.next_check = self.check_after();
        self.status = solved.or(self.context.limit(alarm, self.step));
    }

    /// The nodes' mean of the shared vector, paired with their private ones. The tuning's sums and
    /// the alarm ride on the same messages.
    fn estimate(&self) -> (Pair, Motion, Alarm) {
        let (context, alarm) = (self.context, self.context.alarm().encode());
        let mut head = context.network.all_reduce(Combine::Sum { maxima: 1 }, |index| {
            let near = self.exchange.view(index);
            [&[alarm][..], &self.tuning.motion(near, &self.nodes[index]), near.own].concat()
        });
        let mut mean = head.split_off(1 + Motion::default().len());
        scale((context.problem.tiling.nodes as f64).recip(), &mut mean);
        let pair = match context.problem.tiling.partition {
            Partition::Row => Pair { x: mean, y: self.private() },
            Partition::Column => Pair { x: self.private(), y: mean },
        };
        (pair, head[1..].try_into().expect("the head holds the motion"), Alarm::decode(head[0]))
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

    /// Adds the step and ρ to an entry, and that to the history.
    fn record(&mut self, progress: Progress) {
        self.context.record(
            &mut self.ledger.history,
            Progress { step: self.step, rho: Some(self.tuning.rho), ..progress },
        );
    }
}
