//! Handing out a run's state, and taking one up.

use super::consensus::{Consensus, Mark};
use super::methods;
use crate::error::Result;
use crate::problem::Pair;
use crate::solver::context::Request;
use crate::solver::history::Candidate;
use crate::solver::state::{NodeState, SharedState, State};

impl Consensus<'_> {
    /// Saves if that is asked for, or if the step limit comes before the next check. Collective.
    pub fn save_if_due(&mut self, request: Request, before: Mark) -> Result<()> {
        // A check that only the step limit called for is one that a longer run would not make.
        let due = self.step == self.next_check
            && (request != Request::Continue
                || self.check_after() > self.context.settings.max_steps);
        if let Some(checkpoints) = self.context.observer.checkpoints.filter(|_| due) {
            checkpoints.save(self.state(before))?;
            log::info!("step {}: checkpoint written", self.step);
        }
        Ok(())
    }

    fn state(&mut self, before: Mark) -> State {
        let (a, best) = (self.instance.a, self.history.best.as_ref());
        let sides = best.map(|(_, best)| a.tiling.partition.cut_first(&best.pair.y, &best.pair.x));
        let nodes = self.nodes.iter().enumerate().map(|(index, node)| NodeState {
            estimate: self.exchange.view(index).own.to_vec(),
            gamma: node.gamma.clone(),
            earlier: node.earlier.clone(),
            best: sides.map_or(Vec::new(), |(spread, _)| spread[a.spread_range(index)].to_vec()),
            warm_start: node.local.warm_start(),
        });
        let shared = SharedState {
            step: self.step,
            next_finish: self.next_finish,
            traffic: a.network.total(before.traffic),
            tuning: self.tuning.state,
            counters: self
                .method
                .counters()
                .into_iter()
                .map(|(name, count)| (name.into(), *count))
                .collect(),
            history: self.history.entries[..before.entries].to_vec(),
            best_score: best.map(|(score, _)| *score),
            best: sides.map_or(Vec::new(), |(_, shared)| shared.clone()),
        };
        State { shared, nodes: nodes.collect() }
    }

    /// Takes up the saved state, if there is one. Collective.
    pub fn resumed(mut self) -> Result<Self> {
        let saved = self.context.observer.checkpoints.map(|saved| saved.load(self.instance));
        let Some(State { shared, nodes: mut saved }) = saved.transpose()?.flatten() else {
            return Ok(self);
        };
        (self.step, self.next_check, self.next_finish) =
            (shared.step, shared.step, shared.next_finish);
        (self.tuning.state, self.history.entries) = (shared.tuning, shared.history);
        self.exchange.all_at_once(&mut saved, |saved, _, x| x.copy_from_slice(&saved.estimate));
        let mut spread = Vec::new();
        for (node, saved) in self.nodes.iter_mut().zip(saved) {
            (node.gamma, node.earlier) = (saved.gamma, saved.earlier);
            node.local.smooth(self.tuning.smoothing());
            saved.warm_start.into_iter().for_each(|warm| node.local.restore(warm));
            spread.extend(saved.best);
        }
        if let Some(algorithm) = self.tuning.fallback() {
            self.method = methods::start(algorithm, &self.exchange);
        }
        for (name, count) in self.method.counters() {
            *count = shared.counters.get(name).copied().unwrap_or_default();
        }
        let best = Pair::from_sides(self.instance.a.tiling.partition, spread, shared.best);
        self.history.best =
            shared.best_score.map(|score| (score, Candidate::measure(self.instance, best)));
        self.instance.a.network.restart_count(shared.traffic);
        log::info!("resumed at step {}", self.step);
        Ok(self)
    }
}
