//! Reading format version 1, whose records are bare doubles in a fixed order.
//!
//! A list there is its length and then its items, and an optional item is a list of at most one.

use pulp::bytemuck::cast_slice;
use serde_json::Value;

use super::identity::other_data;
use super::misfit;
use super::records::checksum;
use crate::certificate::Figures;
use crate::error::Result;
use crate::network::Traffic;
use crate::operator::Column;
use crate::problem::{Instance, Partition};
use crate::solver::Progress;
use crate::solver::state::{
    Earlier, LastGain, NodeState, RhoChanges, SharedState, State, TuningState, WarmStart,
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

pub fn migrate(
    identity: &Value,
    shared: &[u8],
    nodes: impl Iterator<Item = Result<Vec<u8>>>,
    instance: Instance,
) -> Result<State> {
    let shared = read_shared(Numbers(shared.as_chunks().0), identity).ok_or_else(misfit)?;
    let node = |(index, record): (usize, Result<Vec<u8>>)| {
        let record = record?;
        let mut numbers = Numbers(record.as_chunks().0);
        if numbers.number() != Some(fingerprint(instance, index).into()) {
            return Err(other_data());
        }
        let size = instance.a.spread_range(index).len();
        let x_length = (instance.a.tiling.partition == Partition::Column).then_some(size);
        read_node(numbers, x_length, shared.best_score.map_or(0, |_| size)).ok_or_else(misfit)
    };
    Ok(State { nodes: nodes.enumerate().map(node).collect::<Result<_>>()?, shared })
}

fn read_shared(mut numbers: Numbers, identity: &Value) -> Option<SharedState> {
    let from = &mut numbers;
    let (step, next_finish) = (from.count()?, from.optional(Numbers::count)?);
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
        last_gain: from
            .optional(|from| Some(LastGain { score: from.number()?, step: from.count()? }))?,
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
    let ((best_score, best), traffic) = (best.unzip(), Traffic { messages, bytes, global_rounds });
    let best = best.unwrap_or_default();
    (from.0.is_empty()).then_some(SharedState {
        step,
        next_finish,
        traffic,
        tuning,
        counters,
        history,
        best_score,
        best,
    })
}

fn read_progress(from: &mut Numbers) -> Option<Progress> {
    let figures = |from: &mut Numbers| {
        Some(Figures {
            objective: from.number()?,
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
fn read_node(mut from: Numbers, x_length: Option<usize>, best_length: usize) -> Option<NodeState> {
    let best = from.tail(best_length)?.0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
    let x = x_length.map_or(Some(Vec::new()), |length| from.tail(1 + length)?.vector())?;
    let (estimate, gamma) = (from.vector()?, from.vector()?);
    let earlier = <[_; 2]>::try_from(from.list(Numbers::vector)?).ok();
    let (position, start, anchor, _correlations) =
        (from.vector()?, from.vector()?, from.vector()?, from.vector()?);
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
    (from.0.is_empty()).then_some(NodeState {
        estimate,
        gamma,
        earlier,
        best,
        warm_start: Some(warm_start),
    })
}

/// The checksum of a hosted node's data, with its rows rescaled.
fn fingerprint(instance: Instance, index: usize) -> u32 {
    let (tile, mut crc) = (&instance.a.tiles[index], flate2::Crc::new());
    for j in 0..tile.block.columns() {
        crc.update(cast_slice(&match tile.block.column(j) {
            Column::Dense(values) => values.0,
            Column::Sparse(entries) => {
                entries.into_iter().flat_map(|(i, a)| [i as f64, a]).collect()
            }
        }));
    }
    let weights =
        instance.l1().weights().map_or(&[][..], |weights| &weights[instance.a.column_range(index)]);
    crc.sum() ^ checksum(cast_slice(&[&instance.b[tile.rows.clone()], weights].concat()))
}
