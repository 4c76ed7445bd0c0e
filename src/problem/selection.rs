//! A changing choice of columns of A, each in a numbered slot, and products with them.
//!
//! Every node knows which column is in which slot, and the root gets their inner products. By rows,
//! each node multiplies its own pieces and the network adds them: no entry of A moves. By columns,
//! two columns must meet. The cheap way is to send each to the root once, and it is used while the
//! root keeps only a small share of A. Otherwise newcomers are broadcast a few at a time, each node
//! multiplies them by its own members, and nobody keeps them.

use faer::MatRef;
use serde::{Deserialize, Serialize};

use super::{Distributed, Precision};
use crate::linalg::matrix_in;
use crate::linalg::real::Reals;
use crate::network::Route;
use crate::operator::{Block, Column, Dense, Operator, Panel};

/// Newcomers are handled this many at a time, which bounds messages and buffers.
pub const ADMISSION_CHUNK: usize = 192;
/// Columns that do not lie in place are copied this many at a time, which bounds the buffer.
const COPIED: usize = 64;
/// The root keeps at most one column in this many, and a broadcast carries half as large a share.
const KEPT_SHARE: usize = 4;
/// However small the blocks are, the root may keep this many entries.
const KEPT_ENTRIES: usize = 1 << 22;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Placement {
    pub slot: usize,
    pub column: usize,
}

/// A row for each of the `known` slots and a last one for y, by a column for each `new` slot.
pub struct InnerProducts<'p, T> {
    pub known: &'p [usize],
    pub new: &'p [usize],
    pub values: MatRef<'p, T>,
}

pub struct Selection<'a> {
    a: &'a Distributed<'a>,
    /// The column in each slot.
    members: Vec<usize>,
    /// For each hosted node whose block cannot multiply columns where they lie, its members by slot.
    copies: Vec<Option<Dense<'static>>>,
    /// The most columns that the root may keep, or 0 once it has stopped keeping them.
    capacity: usize,
    /// On the root, by slot.
    kept: Vec<Column>,
}

/// Those of a list of slots whose columns one node holds.
struct Held<'s> {
    /// Where the columns are.
    block: Source<'s>,
    /// Positions in the list, and the matching columns of that block.
    positions: Vec<usize>,
    columns: Vec<usize>,
}

enum Source<'s> {
    InPlace(&'s Block<'s>),
    Copied(Block<'s>),
}

impl<'s> Held<'s> {
    fn block(&self) -> &Block<'s> {
        match &self.block {
            Source::InPlace(block) => block,
            Source::Copied(block) => block,
        }
    }
}

impl<'a> Selection<'a> {
    pub fn new(a: &'a Distributed<'a>) -> Self {
        let (tiling, nodes) = (a.tiling, a.tiling.nodes());
        let capacity = (tiling.n / KEPT_SHARE).min((tiling.n / nodes).max(KEPT_ENTRIES / tiling.m));
        // Broadcasts share the work, and are no dearer when they are cheap or nodes are two.
        let keeps = !a.by_rows() && nodes > 2 && a.network.route == Route::Edges;
        let copies = (a.tiles.iter()).map(|tile| {
            (!tile.block.has_columns_in_place()).then(|| Dense::zeros(tile.rows.len(), 0))
        });
        let capacity = if keeps { capacity } else { 0 };
        Self { a, members: Vec::new(), copies: copies.collect(), capacity, kept: Vec::new() }
    }

    /// A selection that had these members. Collective.
    pub fn restore(a: &'a Distributed<'a>, members: &[usize]) -> Self {
        let (mut selection, slots) = (Self::new(a), Vec::from_iter(0..members.len()));
        selection.place(&Vec::from_iter(
            slots.iter().map(|&slot| Placement { slot, column: members[slot] }),
        ));
        if selection.capacity > 0 {
            let fetched = a.network.gather(|index| selection.outgoing(index, &slots));
            fetched.into_iter().for_each(|fetched| selection.keep(fetched, &slots));
        }
        selection
    }

    /// The column in each slot.
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    fn held(&self, index: usize, slots: impl Iterator<Item = usize>) -> Held<'_> {
        let (range, block) = (self.a.column_range(index), &self.a.tiles[index].block);
        let own = slots.enumerate().filter(|&(_, slot)| range.contains(&self.members[slot]));
        let (positions, mut columns): (Vec<_>, Vec<_>) = own.unzip();
        let Some(copies) = &self.copies[index] else {
            columns.iter_mut().for_each(|slot| *slot = self.members[*slot] - range.start);
            return Held { block: Source::InPlace(block), positions, columns };
        };
        Held { block: Source::Copied(block.sibling(copies)), positions, columns }
    }

    /// The rank's rows of the sum of each member times its slot's weight. Collective.
    pub fn times<T: Precision>(&self, weights: &[T]) -> Vec<T> {
        T::sum_into_rows(self.a, |index| {
            let held = self.held(index, 0..self.members.len());
            T::times(
                held.block(),
                &held.columns,
                &Vec::from_iter(held.positions.iter().map(|&slot| weights[slot])),
            )
        })
    }

    /// Each member's inner product with y, for the rank that hosts the root. Collective.
    pub fn correlate<T: Precision>(&self, y: &[f64]) -> Option<Vec<T>> {
        T::sum(self.a.network, |index| {
            let (held, mut all) =
                (self.held(index, 0..self.members.len()), vec![T::NAUGHT; self.members.len()]);
            let own =
                T::column_dots(held.block(), &held.columns, &y[self.a.tiles[index].rows.clone()]);
            held.positions.iter().zip(own).for_each(|(&slot, product)| all[slot] = product);
            all
        })
    }

    /// The rank's entries of the x that has these values in the slots and zeros elsewhere.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        let range = &self.a.region.columns;
        let mut x = vec![0.0; range.len()];
        let own = self.members.iter().zip(values).filter(|(column, _)| range.contains(column));
        own.for_each(|(column, &value)| x[column - range.start] = value);
        x
    }

    /// Places columns, in order of slot. On the root, `deliver` gets their inner products with all
    /// members and with y, a batch at a time. Collective.
    pub fn admit<T: Precision>(
        &mut self,
        placements: &[Placement],
        y: &[f64],
        mut deliver: impl FnMut(InnerProducts<T>),
    ) {
        self.place(placements);
        let (network, tiling) = (self.a.network, self.a.tiling);
        let whole_rows = self.a.by_rows() || tiling.nodes() == 1;
        let width = match whole_rows {
            true => ADMISSION_CHUNK,
            false => ADMISSION_CHUNK.min(tiling.n.div_ceil(2 * KEPT_SHARE)).max(self.capacity),
        };
        let newcomers: Vec<_> = placements.iter().map(|placement| placement.slot).collect();
        let mut known: Vec<_> =
            (0..self.members.len()).filter(|slot| newcomers.binary_search(slot).is_err()).collect();
        for new in newcomers.chunks(width) {
            known.extend(new);
            let products = if whole_rows {
                T::sum(network, |index| {
                    let [known, new] =
                        [&known[..], new].map(|slots| self.held(index, slots.iter().copied()));
                    multiply(
                        known.block(),
                        &known.columns,
                        &new.columns,
                        &y[self.a.tiles[index].rows.clone()],
                    )
                })
            } else if self.capacity > 0 {
                let fetched = network.gather(|index| self.outgoing(index, new));
                fetched.map(|fetched| self.keep_and_multiply(fetched, &known, new, y))
            } else {
                self.broadcast_and_multiply(&known, new, y)
            };
            if let Some(products) = products {
                let values = MatRef::from_column_major_slice(&products, known.len() + 1, new.len());
                deliver(InnerProducts { known: &known, new, values });
            }
        }
    }

    fn place(&mut self, placements: &[Placement]) {
        for &Placement { slot, column } in placements {
            self.members.resize(self.members.len().max(slot + 1), 0);
            self.members[slot] = column;
        }
        (0..self.copies.len()).for_each(|index| self.copy_in(index, placements));
        if self.members.len() > self.capacity {
            (self.capacity, self.kept) = (0, Vec::new());
        }
    }

    fn copy_in(&mut self, index: usize, placements: &[Placement]) {
        let Some(copies) = &mut self.copies[index] else { return };
        let ((rows, room), range) = (copies.shape(), self.a.column_range(index));
        if room < self.members.len() {
            // Pages that are never written take no memory.
            let mut larger = Dense::zeros(rows, 4 * self.members.len());
            let own = (0..room.min(self.members.len()))
                .filter(|&slot| range.contains(&self.members[slot]));
            own.for_each(|slot| larger.column_mut(slot).copy_from_slice(copies.column(slot)));
            *copies = larger;
        }
        let own = placements.iter().filter(|placement| range.contains(&placement.column));
        let (slots, columns): (Vec<_>, Vec<_>) =
            own.map(|placement| (placement.slot, placement.column - range.start)).unzip();
        for (slots, columns) in slots.chunks(COPIED).zip(columns.chunks(COPIED)) {
            let Panel::Dense(new) = self.a.tiles[index].block.copy(columns) else {
                unreachable!("sparse columns are used in place")
            };
            for (k, &slot) in slots.iter().enumerate() {
                copies.column_mut(slot).copy_from_slice(new.column(k));
            }
        }
    }

    /// Those of the slots' columns that a hosted node holds, with their positions in the list.
    fn outgoing(&self, index: usize, slots: &[usize]) -> Vec<(usize, Column)> {
        let held = self.held(index, slots.iter().copied());
        let columns = held.columns.iter().map(|&j| held.block().column(j));
        held.positions.iter().copied().zip(columns).collect()
    }

    fn keep(&mut self, fetched: Vec<(usize, Column)>, slots: &[usize]) {
        self.kept.resize(self.members.len(), Column::Sparse(Vec::new()));
        fetched.into_iter().for_each(|(position, column)| self.kept[slots[position]] = column);
    }

    fn keep_and_multiply<T: Precision>(
        &mut self,
        fetched: Vec<(usize, Column)>,
        known: &[usize],
        new: &[usize],
        y: &[f64],
    ) -> Vec<T> {
        self.keep(fetched, new);
        let kept = Panel::of(y.len(), self.a.storage.is_sparse, self.kept.iter());
        let root = self.a.network.hosted_root().expect("only the root keeps columns");
        multiply(&self.a.tiles[root].block.sibling(kept.operator()), known, new, y)
    }

    fn broadcast_and_multiply<T: Precision>(
        &self,
        known: &[usize],
        new: &[usize],
        y: &[f64],
    ) -> Option<Vec<T>> {
        let (network, own) = (self.a.network, &self.a.tiles[0].block);
        let mut columns = network.all_gather(|index| self.outgoing(index, new));
        columns.sort_unstable_by_key(|&(position, _)| position);
        let panel = Panel::of(y.len(), own.is_sparse(), columns.iter().map(|(_, column)| column));
        let (newcomers, all) = (own.sibling(panel.operator()), Vec::from_iter(0..new.len()));
        let rows = network.gather(|index| {
            let (held, mut buffer) = (self.held(index, known.iter().copied()), Vec::new());
            let mut rows = matrix_in(&mut buffer, held.columns.len(), new.len());
            T::add_products(held.block(), &held.columns, &newcomers, &all, rows.as_mut());
            let rows = rows.as_ref().row_iter().map(|row| Reals(row.iter().copied().collect()));
            held.positions.iter().copied().zip(rows).collect()
        })?;
        let (mut products, with_y) = (Vec::new(), T::column_dots(&newcomers, &all, y));
        let mut matrix = matrix_in(&mut products, known.len() + 1, new.len());
        for (position, Reals(row)) in rows.into_iter().chain([(known.len(), Reals(with_y))]) {
            matrix
                .as_mut()
                .row_mut(position)
                .iter_mut()
                .zip(row)
                .for_each(|(out, value)| *out = value);
        }
        Some(products)
    }
}

/// `[block[:, known] y]ᵀ · block[:, new]`, column by column. `known` ends with `new`.
fn multiply<T: Precision>(block: &Block, known: &[usize], new: &[usize], y: &[f64]) -> Vec<T> {
    /// Dense newcomers are taken this many at a time, so that few pairs are multiplied twice.
    const STRIP: usize = 48;
    let (mut products, with_y) = (Vec::new(), T::column_dots(block, new, y));
    let (mut top, mut bottom) =
        matrix_in(&mut products, known.len() + 1, new.len()).split_at_row_mut(known.len());
    let (old, width) =
        (known.len() - new.len(), if block.is_sparse() { ADMISSION_CHUNK } else { STRIP });
    for (start, strip) in (0..).step_by(width).zip(new.chunks(width)) {
        let rows = old + start + strip.len();
        let out = top.as_mut().submatrix_mut(0, start, rows, strip.len());
        T::add_products(block, &known[..rows], block, strip, out);
        for k in start..start + strip.len() {
            (0..start).for_each(|earlier| top[(old + k, earlier)] = top[(old + earlier, k)]);
        }
    }
    bottom.copy_from(MatRef::from_row_major_slice(&with_y, 1, new.len()));
    products
}
