//! Handing out a run's state for a checkpoint, and resuming from one.

use super::{Consensus, MIN_CHECK_INTERVAL};
use crate::solver::decentralised::finish::Finisher;
use crate::solver::history::History;
use crate::solver::runs::state_of;
use crate::solver::state::{ConsensusState, NodeState, RunState, Snapshot};

impl Consensus<'_> {
    pub(super) fn save(&mut self) -> RunState {
        let best = self.history.best.as_ref();
        let mut state = state_of(self.instance, self.step, &self.history.entries, best);
        state.nodes = (0..self.nodes.len()).map(|index| self.node_state(index)).collect();
        let counters = self.method.counters().into_iter();
        state.shared.consensus = Some(ConsensusState {
            next_check: self.next_check,
            is_finish_due: self.is_finish_due,
            is_finishing: self.finisher.is_some(),
            tuning: self.tuning.state(),
            rho_divisors: self.tuning.rho_divisors().as_deref().map(Vec::from),
            counters: counters.map(|(name, count)| (name.into(), *count)).collect(),
        });
        if let Some(finisher) = &mut self.finisher {
            finisher.save(&mut state.snapshot);
        }
        state
    }

    fn node_state(&self, index: usize) -> NodeState {
        let node = &self.nodes[index];
        NodeState {
            estimate: self.exchange.view(index).own.to_vec(),
            gamma: node.gamma.clone(),
            earlier: node.earlier.clone(),
            reflection: node.reflection.clone(),
            warm_start: node.local.warm_start(),
        }
    }

    /// Takes a new run to where a saved one stopped. Collective.
    pub fn restore(&mut self, history: History, state: RunState) {
        let RunState { shared, nodes, mut snapshot } = state;
        let Some(consensus) = shared.consensus else {
            return self.restart_from_best(history, shared.step);
        };
        self.step = shared.step;
        self.history = history;
        self.next_check = consensus.next_check;
        self.is_finish_due = consensus.is_finish_due;
        self.tuning.restore(consensus.tuning, consensus.rho_divisors);
        self.restore_nodes(nodes);
        self.method.restart(self.tuning.rho_divisors());
        for (name, count) in self.method.counters() {
            *count = consensus.counters.get(name).copied().unwrap_or_default();
        }
        if consensus.is_finishing {
            self.restore_finish(&mut snapshot);
        }
        log::info!("resumed at step {}", self.step);
    }

    /// Goes on from the best pair of a run that had taken this many steps, and whose nodes' state is
    /// lost. Without such a pair, the run starts afresh. Collective.
    fn restart_from_best(&mut self, history: History, step: usize) {
        let Some(best) = &history.best else { return };
        self.set_estimates(&best.pair);
        self.history = history;
        self.step = step;
        self.next_check = step + MIN_CHECK_INTERVAL;
    }

    fn restore_nodes(&mut self, mut saved: Vec<NodeState>) {
        // Each node sends its estimate again, so that its neighbours have it too.
        self.exchange.all_at_once(&mut saved, |saved, _, own| own.copy_from_slice(&saved.estimate));
        for (node, saved) in self.nodes.iter_mut().zip(saved) {
            node.gamma = saved.gamma;
            node.earlier = saved.earlier;
            node.reflection = saved.reflection;
            node.local.set_rho_divisors(self.tuning.rho_divisors());
            node.local.set_regularization(self.tuning.regularization());
            if let Some(warm_start) = saved.warm_start {
                node.local.restore(warm_start);
            }
        }
    }

    /// If the snapshot does not hold the finish's own state, the finish starts again from the best
    /// pair.
    fn restore_finish(&mut self, snapshot: &mut Snapshot) {
        self.finisher = Finisher::restore(self.instance, self.context.settings, snapshot);
        if self.finisher.is_none() {
            let best = self.history.best.clone();
            self.start_finish(best);
        }
    }
}
