//! Reading format version 1, whose records are bare doubles in a fixed order.
//!
//! A list there is its length and then its items, and an optional item is a list of at most one.

use pulp::bytemuck::cast_slice;
use serde_json::Value;

use super::dealing::{Dealer, Portion, deal};
use super::identity::other_data;
use super::records::{Reader, checksum, misfit};
use crate::certificate::Figures;
use crate::error::Result;
use crate::network::{Network, Traffic};
use crate::operator::Column;
use crate::problem::{Instance, Pair, Partition};
use crate::solver::Progress;
use crate::solver::state::{
    ConsensusState, Earlier, LastProgress, NodeState, RhoChanges, RunState, SharedState, State,
    TuningState, WarmStart,
};

/// The sums that were kept of the best pair. They are measured again.
const CERTIFICATE_LENGTH: usize = 11;

struct Numbers<'a>(&'a [[u8; 8]]);

impl Numbers<'_> {
    fn number(&mut self) -> Option<f64> {
        self.0.split_off_first().map(|&bytes| f64::from_le_bytes(bytes))
    }

    fn count(&mut self) -> Option<usize> {
        self.number().map(|number| number as usize)
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.count()?).map(|_| item(self)).collect()
    }

    fn vector(&mut self) -> Option<Vec<f64>> {
        self.list(Self::number)
    }

    fn optional<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Option<T>> {
        self.list(item).map(|mut items| items.pop())
    }

    /// Takes this many numbers off the end.
    fn tail(&mut self, length: usize) -> Option<Self> {
        self.0.split_off(self.0.len().checked_sub(length)?..).map(Self)
    }
}

/// Reads this rank's state. Only the first rank has a `reader`, which is past the header.
///
/// The release that wrote this format did not centre a problem, so `instance` must not be centred.
/// Collective, but an error may be this rank's alone.
pub fn migrate(identity: &Value, reader: Option<Reader>, instance: Instance) -> Result<State> {
    let a = instance.a;
    let mut records = own_records(reader, a.network)?.into_iter();
    let record = records.next().ok_or_else(misfit)?;
    let (shared, traffic, best) =
        read_shared(Numbers(record.as_chunks().0), identity).ok_or_else(misfit)?;
    let mut run = RunState { shared, ..RunState::default() };
    let mut spread = Vec::new();
    for (index, record) in records.enumerate() {
        let mut numbers = Numbers(record.as_chunks().0);
        if numbers.number() != Some(fingerprint(instance, index).into()) {
            return Err(other_data());
        }
        let size = a.private_range(index).len();
        let x_length = (a.tiling.partition == Partition::Column).then_some(size);
        let (node, best) =
            read_node(numbers, x_length, run.shared.best.map_or(0, |_| size)).ok_or_else(misfit)?;
        run.nodes.push(node);
        spread.extend(best);
    }
    if run.shared.best.is_some() {
        let Pair { x, mut y, .. } = Pair::from_sides(a.tiling.partition, spread, best);
        a.apply_row_factors(&mut y);
        run.snapshot.columns.insert("x".into(), x);
        run.snapshot.rows.insert("y".into(), y);
    }
    Ok(State { traffic, runs: [(0, run)].into() })
}

/// Drops the nodes' vectors and parameters, which mean nothing in a centred problem. The run then goes
/// on from its best pair, which is in the user's terms.
pub fn keep_only_best_pair(state: &mut State) {
    for run in state.runs.values_mut() {
        run.shared.consensus = None;
        run.nodes.clear();
    }
}

/// The record that all nodes share, and then that of each hosted node. Collective.
fn own_records(reader: Option<Reader>, network: &Network) -> Result<Vec<Vec<u8>>> {
    let world = &network.world;
    let hosted = world.share(&network.hosted());
    let hand_out = |dealer: &mut Dealer| {
        dealer.hand_out(&[], &Vec::from_iter((0..world.size()).map(Portion::whole)))?;
        for (rank, nodes) in hosted.into_iter().enumerate() {
            for _ in nodes {
                dealer.hand_out(&[], &[Portion::whole(rank)])?;
            }
        }
        Ok(())
    };
    let mut records = Vec::new();
    deal(world, reader, hand_out, |_, record| {
        records.push(record);
        Ok(())
    })?;
    Ok(records)
}

/// The record's state, and the best pair's vector that all nodes share.
fn read_shared(mut numbers: Numbers, identity: &Value) -> Option<(SharedState, Traffic, Vec<f64>)> {
    let from = &mut numbers;
    let step = from.count()?;
    let next_finish = from.optional(Numbers::count)?;
    let [messages, bytes, global_rounds] =
        [from.count()?, from.count()?, from.count()?].map(|count| count as u64);
    let tuning = TuningState {
        rho: from.number()?,
        delta: from.number()?,
        ridge: from.number()?,
        delta_floor: from.optional(Numbers::number)?,
        rho_changes: from.optional(|from| {
            Some(RhoChanges {
                first_rho: from.number()?,
                count: from.count()?,
                next_step: from.count()?,
            })
        })?,
        last_progress: from
            .optional(|from| Some(LastProgress { score: from.number()?, step: from.count()? }))?,
    };
    let names: &[&str] = match identity["algorithm"].as_str()? {
        "subgradient" => &["steps"],
        "double-nesterov" => &["inner_iterations", "outer_iterations"],
        _ => &[],
    };
    let counters =
        names.iter().map(|&name| Some((name.into(), from.count()?))).collect::<Option<_>>()?;
    let history = from.list(read_progress)?;
    let best = from.optional(|from| {
        let score = from.number()?;
        from.0.split_off(..CERTIFICATE_LENGTH)?;
        Some((score, from.vector()?))
    })?;
    let ((score, best), algorithm) =
        (best.unzip(), serde_json::from_value(identity["algorithm"].clone()).ok()?);
    // It was saved when the step had ended and its check was yet to come.
    let consensus = ConsensusState {
        next_check: step,
        is_finish_due: next_finish.is_some(),
        is_finishing: false,
        tuning,
        rho_divisors: None,
        counters,
    };
    let shared = SharedState {
        step,
        history,
        best: score.map(|score| (score, algorithm)),
        consensus: Some(consensus),
        ..SharedState::default()
    };
    (from.0.is_empty()).then_some((
        shared,
        Traffic { messages, bytes, global_rounds, hops: 0 },
        best.unwrap_or_default(),
    ))
}

fn read_progress(from: &mut Numbers) -> Option<Progress> {
    let figures = |from: &mut Numbers| {
        let objective = from.number()?;
        Some(Figures {
            objective,
            penalty: objective,
            lower_bound: 0.0,
            residual: from.number()?,
            residual_norm: from.number()?,
            violation: from.number()?,
            gap: from.number()?,
            nonzeros: from.count()?,
        })
    };
    Some(Progress {
        step: from.count()?,
        round: from.count()?,
        rho: from.optional(Numbers::number)?,
        figures: from.optional(figures)?,
        error: from.optional(Numbers::number)?,
        ..Progress::default()
    })
}

/// The record ends with a step length if the local solver had one, then x if there is a length for
/// it, and then the best pair's entries. So it is read from both ends.
fn read_node(
    mut from: Numbers,
    x_length: Option<usize>,
    best_length: usize,
) -> Option<(NodeState, Vec<f64>)> {
    let best = from.tail(best_length)?.0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
    let x = x_length.map_or(Some(Vec::new()), |length| from.tail(1 + length)?.vector())?;
    let estimate = from.vector()?;
    let gamma = from.vector()?;
    let earlier = <[_; 2]>::try_from(from.list(Numbers::vector)?).ok();
    let position = from.vector()?;
    let start = from.vector()?;
    let anchor = from.vector()?;
    let _correlations = from.vector()?;
    let warm_start = WarmStart {
        position,
        start,
        anchor,
        wasted_reads: from.count()?,
        drift: from.number()?,
        active: from.count()?,
        solves: from.count()?,
        step_length: from.optional(Numbers::number).flatten(),
        x,
    };
    let earlier = earlier.map(|[estimate, gamma]| Earlier { estimate, gamma });
    let warm_start = Some(warm_start);
    let node = NodeState { estimate, gamma, earlier, warm_start, ..NodeState::default() };
    from.0.is_empty().then_some((node, best))
}

/// The checksum of a hosted node's data, with its rows rescaled.
fn fingerprint(instance: Instance, index: usize) -> u32 {
    let tile = &instance.a.tiles[index];
    let mut crc = crc32fast::Hasher::new();
    for j in 0..tile.block.columns() {
        crc.update(cast_slice(&match tile.block.column(j) {
            Column::Dense(values) => values.0,
            Column::Sparse(entries) => {
                entries.into_iter().flat_map(|(i, a)| [i as f64, a]).collect()
            }
        }));
    }
    let weights = instance
        .penalty
        .weights()
        .values()
        .map_or(&[][..], |weights| &weights[instance.a.column_range(index)]);
    crc.finalize() ^ checksum(cast_slice(&[&instance.b[tile.rows.clone()], weights].concat()))
}
