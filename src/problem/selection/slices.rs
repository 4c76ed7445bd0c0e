//! The members of a [`Selection`](super::Selection), cut into slices that match the held rows.
//!
//! Where the ranks of a team split their rows of y, the rank whose block has a new member sends each of
//! them its rows of that column. So each entry travels once, every rank has an equal share of the inner
//! products, and a product of the members with coefficients needs no message.

use serde::{Deserialize, Serialize};

use super::{Placement, make_room};
use crate::network::{Team, Vector};
use crate::operator::{Column, Operator, Panel};
use crate::problem::Distributed;

/// Some rows of a member, in a message.
#[derive(Serialize, Deserialize)]
struct SentSlice {
    slot: usize,
    entries: Column,
}

pub struct Slices {
    /// The held rows of the members, with a column for each slot.
    panel: Panel<'static>,
    /// If A is sparse, the same columns one by one, from which the panel is built anew.
    sparse_columns: Vec<Column>,
}

impl Slices {
    /// `None` unless a team splits the rows, or A is spread.
    pub fn new(a: &Distributed) -> Option<Self> {
        if a.rows.splitting_team().is_none() && !a.tiling.is_spread {
            return None;
        }
        let panel = Panel::of(a.rows.held.len(), a.storage.is_sparse, [].iter());
        Some(Self { panel, sparse_columns: Vec::new() })
    }

    pub fn operator(&self) -> &dyn Operator {
        self.panel.operator()
    }

    /// Fetches the held rows of the placed columns. There are now `slots` slots. Collective.
    pub fn fetch(&mut self, a: &Distributed, placements: &[Placement], slots: usize) {
        let received = match a.rows.splitting_team() {
            Some((team, counts)) => trade(a, team, counts, placements),
            None => placements.iter().map(|placement| multiply_unit_vector(a, placement)).collect(),
        };
        let rows = a.rows.held.len();
        match &mut self.panel {
            Panel::Dense(dense) => {
                make_room(dense, slots, |_| true);
                for SentSlice { slot, entries } in received {
                    let column = dense.column_mut(slot);
                    column.fill(0.0);
                    entries.entries().for_each(|(i, entry)| column[i] = entry);
                }
            }
            Panel::Sparse(_) => {
                self.sparse_columns.resize(slots, Column::Sparse(Vec::new()));
                for SentSlice { slot, entries } in received {
                    self.sparse_columns[slot] = entries;
                }
                self.panel = Panel::of(rows, true, self.sparse_columns.iter());
            }
        }
    }
}

/// Sends each member of the team its rows of the placed columns that this rank has, and returns the slices
/// that come from them. Collective.
fn trade(
    a: &Distributed,
    team: &Team,
    counts: &[usize],
    placements: &[Placement],
) -> Vec<SentSlice> {
    let own_columns = a.column_range(0);
    let mut outgoing = Vec::from_iter(counts.iter().map(|_| Vec::new()));
    for &Placement { slot, column } in placements {
        if own_columns.contains(&column) {
            let entries = a.tiles[0].block.column(column - own_columns.start);
            for (message, entries) in outgoing.iter_mut().zip(cut(&entries, counts)) {
                message.push(SentSlice { slot, entries });
            }
        }
    }
    team.exchange(outgoing).into_iter().flatten().collect()
}

/// The rank's rows of a column of a spread A. Collective.
fn multiply_unit_vector(a: &Distributed, &Placement { slot, column }: &Placement) -> SentSlice {
    let unit = Vec::from_iter(a.region.columns.clone().map(|j| f64::from(j == column)));
    SentSlice { slot, entries: Column::Dense(Vector(a.times(&unit))) }
}

/// Cuts a column into runs of these lengths, each with its rows counted from its own start.
fn cut<'c>(column: &'c Column, counts: &'c [usize]) -> impl Iterator<Item = Column> + 'c {
    let mut end = 0;
    counts.iter().map(move |count| {
        let start = end;
        end += count;
        match column {
            Column::Dense(Vector(values)) => Column::Dense(Vector(values[start..end].to_vec())),
            Column::Sparse(entries) => {
                let position = |row: usize| entries.partition_point(|&(i, _)| i < row);
                let own = &entries[position(start)..position(end)];
                Column::Sparse(own.iter().map(|&(i, entry)| (i - start, entry)).collect())
            }
        }
    })
}
