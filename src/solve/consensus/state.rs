//! A run's state in a checkpoint: one record that all ranks share, and one for each node.

use super::Consensus;
use crate::error::{Result, refuse};
use crate::io::CheckpointReader;
use crate::network::Traffic;
use crate::solve::Progress;
use crate::solve::checkpoint::{fingerprint, identity};
use crate::solve::context::{Alarm, Context};
use crate::tape::Tape;

impl Consensus<'_> {
    /// Saves if an alarm asks for it, or if the step limit comes before the next check. `before` is
    /// the rank's traffic and the length of the history when the step ended. Collective.
    pub(super) fn save_if_due(&mut self, alarm: Alarm, before: (Traffic, usize)) -> Result<()> {
        let Context { problem, network, settings, observer, .. } = self.context;
        // A check that only the step limit called for is one that a longer run would not make.
        let due = self.step == self.next_check
            && (alarm > Alarm::Quiet || self.check_after() > settings.max_steps);
        let Some(checkpoints) = observer.checkpoints.filter(|_| due) else { return Ok(()) };
        let (mut traffic, later) =
            (network.total(before.0), self.ledger.history.split_off(before.1));
        let shared = Tape::record(|tape| self.persist_shared(tape, &mut traffic));
        self.ledger.history.extend(later);
        let (identity, step) = (identity(self.context), self.step);
        let node = |index| {
            let mut published = self.exchange.view(index).own.to_vec();
            Tape::record(|tape| {
                self.persist_node(tape, index, &mut fingerprint(problem, index), &mut published)
            })
        };
        checkpoints.save(network.world, &identity, shared, (0..problem.tiles.len()).map(node))?;
        log::info!("step {step}: checkpoint written");
        Ok(())
    }

    /// Takes up the state in the checkpoint, if that was asked for and there is one. Collective.
    pub(super) fn resumed(mut self) -> Result<Self> {
        let Context { network, observer, .. } = self.context;
        let Some(path) =
            observer.checkpoints.and_then(|checkpoints| checkpoints.to_resume(network.world))
        else {
            return Ok(self);
        };
        let loaded = CheckpointReader::open(path).and_then(|reader| self.load(reader));
        let (traffic, mut published) =
            network.world.agree(loaded).map_err(|error| error.about(path.display()))?;
        self.exchange.all_at_once(&mut published, |saved, _, x| x.copy_from_slice(saved));
        self.nodes.iter_mut().for_each(|node| node.local.smooth(self.tuning.smoothing));
        if let Some(algorithm) = self.tuning.fallback() {
            self.method = algorithm.start(&self.exchange, &mut self.nodes);
        }
        network.restart_count(traffic);
        log::info!("resumed at step {}", self.step);
        Ok(self)
    }

    /// Returns the traffic so far, and what each hosted node had published.
    fn load(&mut self, mut reader: CheckpointReader) -> Result<(Traffic, Vec<Vec<f64>>)> {
        let Context { problem, network, .. } = self.context;
        reader.expect_identity(&identity(self.context))?;
        let mut traffic = Traffic::default();
        let mut fits =
            Tape::replay(reader.record()?, |tape| self.persist_shared(tape, &mut traffic));
        reader.skip(network.hosted().start)?;
        let mut published = vec![Vec::new(); self.nodes.len()];
        for (index, published) in published.iter_mut().enumerate() {
            let mut saved = 0.0;
            fits &= Tape::replay(reader.record()?, |tape| {
                self.persist_node(tape, index, &mut saved, published)
            });
            if saved != fingerprint(problem, index) {
                refuse!(
                    "it was written for other data; name another --checkpoint, or leave out --resume"
                );
            }
        }
        if !fits {
            refuse!("its contents do not fit its header; remove it to start afresh");
        }
        Ok((traffic, published))
    }

    fn persist_shared(&mut self, tape: &mut Tape, traffic: &mut Traffic) {
        tape.count(&mut self.step);
        self.next_check = self.step;
        tape.option(&mut self.next_finish, Tape::count);
        for total in [&mut traffic.messages, &mut traffic.bytes, &mut traffic.global_rounds] {
            let mut count = *total as usize;
            tape.count(&mut count);
            *total = count as u64;
        }
        self.tuning.persist(tape);
        self.method.persist(tape);
        tape.list(&mut self.ledger.history, Progress::persist);
        let problem = self.context.problem;
        tape.option(&mut self.ledger.best, |tape, (score, pair, survey)| {
            tape.number(score);
            survey.persist(tape);
            let (shared, spread) = pair.sides(problem.tiling.partition);
            tape.vector(shared);
            spread.resize(problem.spread_length(), 0.0);
        });
    }

    fn persist_node(
        &mut self,
        tape: &mut Tape,
        index: usize,
        fingerprint: &mut f64,
        published: &mut Vec<f64>,
    ) {
        tape.number(fingerprint);
        tape.vector(published);
        self.nodes[index].persist(tape);
        let problem = self.context.problem;
        if let Some((_, pair, _)) = &mut self.ledger.best {
            pair.sides(problem.tiling.partition).1[problem.spread_range(index)]
                .iter_mut()
                .for_each(|value| tape.number(value));
        }
    }
}
