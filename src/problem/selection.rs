//! A changing choice of columns of A, and products with them. This is how the active-set method
//! holds its working set.
//!
//! The chosen columns are the *members*. Each is in a numbered *slot*, and every rank knows which
//! column is in which slot. The columns themselves stay with the nodes that hold them, unless the
//! ranks split y, and so take [`slices`] of them.
//! [`admission`] brings in new members, and gives the root their inner products.

mod admission;
mod slices;

use serde::{Deserialize, Serialize};

use super::{Distributed, Precision};
use crate::machine::require;
use crate::operator::{Block, Column, Dense, Operator, Panel};
pub use admission::{ADMISSION_CHUNK, InnerProducts};
use slices::Slices;

/// Columns are copied this many at a time, which bounds the buffer.
const COPY_CHUNK: usize = 64;
/// When a node's copies outgrow their matrix, the new one has room for this many times the members.
/// Pages that are never written take no memory.
const COPY_HEADROOM: usize = 4;

/// Says that a column of A goes into a slot.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Placement {
    pub slot: usize,
    pub column: usize,
}

pub struct Selection<'a> {
    a: &'a Distributed<'a>,
    /// The column in each slot.
    members: Vec<usize>,
    /// For each hosted node, a copy of its members, with a column for each slot. It is `None` if
    /// the node's block can multiply columns where they lie.
    copies: Vec<Option<Dense<'static>>>,
    /// The held rows of all members, if a team splits the rows. Products then use only these.
    slices: Option<Slices>,
    /// The most columns that the root may keep. It is 0 if the root keeps none.
    root_capacity: usize,
    /// The members that have been sent to the root, by slot. It is empty on other ranks.
    kept_by_root: Vec<Column>,
    /// Room for the inner products of one chunk of new members, in either precision. It is kept because
    /// memory that is new to a process is slow to touch.
    products: Vec<f64>,
}

/// The columns that one node holds, out of those in a list of slots.
struct HeldColumns<'s> {
    source: Source<'s>,
    /// The position of each held column in the list.
    positions: Vec<usize>,
    /// The index of each held column in the source.
    columns: Vec<usize>,
}

/// Where a node reads its members from.
enum Source<'s> {
    InPlace(&'s Block<'s>),
    Copied(Block<'s>),
}

impl<'s> HeldColumns<'s> {
    fn block(&self) -> &Block<'s> {
        match &self.source {
            Source::InPlace(block) => block,
            Source::Copied(block) => block,
        }
    }
}

impl<'a> Selection<'a> {
    pub fn new(a: &'a Distributed<'a>) -> Self {
        let slices = Slices::new(a);
        let copies = a.tiles.iter().map(|tile| {
            let needs_copies = slices.is_none() && !tile.block.has_columns_in_place();
            needs_copies.then(|| Dense::zeros(tile.rows.len(), 0))
        });
        Self {
            a,
            members: Vec::new(),
            copies: copies.collect(),
            slices,
            root_capacity: admission::root_capacity(a),
            kept_by_root: Vec::new(),
            products: Vec::new(),
        }
    }

    /// Rebuilds a selection that had these members. Collective.
    pub fn restore(a: &'a Distributed<'a>, members: &[usize]) -> Self {
        let placements: Vec<_> =
            members.iter().enumerate().map(|(slot, &column)| Placement { slot, column }).collect();
        let mut selection = Self::new(a);
        selection.place(&placements);
        if selection.root_capacity > 0 {
            let slots: Vec<_> = (0..members.len()).collect();
            selection.send_to_root(&slots);
        }
        selection
    }

    /// The number of entries of each member that this rank keeps a dense copy of.
    pub fn copied_rows(&self) -> usize {
        let has_dense_slices = self.slices.is_some() && !self.a.storage.is_sparse;
        let in_slices = if has_dense_slices { self.a.rows.held.len() } else { 0 };
        in_slices + self.copies.iter().flatten().map(|copies| copies.view().nrows()).sum::<usize>()
    }

    /// The column in each slot.
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    /// The rank's rows of the sum of each member times the coefficient of its slot. Collective.
    pub fn times<T: Precision>(&self, coefficients: &[T]) -> Vec<T> {
        let term = |index| {
            let held = self.held_by(index, 0..self.members.len());
            let own: Vec<_> = held.positions.iter().map(|&slot| coefficients[slot]).collect();
            T::times(held.block(), &held.columns, &own)
        };
        match self.a.rows.is_replicated() {
            true => T::all_sum(self.a.network, term),
            // Each node has all members for its own rows, so the terms only need to be joined.
            false => (0..self.a.tiles.len()).flat_map(term).collect(),
        }
    }

    /// Each member's inner product with y, by slot. Only the rank that hosts the root gets them.
    /// Collective.
    pub fn correlate<T: Precision>(&self, y: &[f64]) -> Option<Vec<T>> {
        T::sum(self.a.network, |index| {
            let held = self.held_by(index, 0..self.members.len());
            let own_y = &y[self.a.rows.part(index)];
            let products = T::column_dots(held.block(), &held.columns, own_y);
            let mut by_slot = vec![T::NAUGHT; self.members.len()];
            for (&slot, product) in held.positions.iter().zip(products) {
                by_slot[slot] = product;
            }
            by_slot
        })
    }

    /// The rank's entries of the x that has these values in the slots, and zeros elsewhere.
    pub fn scatter(&self, values: &[f64]) -> Vec<f64> {
        let own_columns = &self.a.region.columns;
        let mut x = vec![0.0; own_columns.len()];
        for (column, &value) in self.members.iter().zip(values) {
            if own_columns.contains(column) {
                x[column - own_columns.start] = value;
            }
        }
        x
    }

    /// Picks out of a list of slots the columns that the hosted node with this index holds.
    fn held_by(&self, index: usize, slots: impl Iterator<Item = usize>) -> HeldColumns<'_> {
        let block = &self.a.tiles[index].block;
        if let Some(slices) = &self.slices {
            let columns = Vec::from_iter(slots);
            let source = Source::Copied(block.sibling(slices.operator()));
            return HeldColumns { source, positions: (0..columns.len()).collect(), columns };
        }
        let own_columns = self.a.column_range(index);
        let copies = self.copies[index].as_ref();
        let mut positions = Vec::new();
        let mut columns = Vec::new();
        for (position, slot) in slots.enumerate() {
            let column = self.members[slot];
            if own_columns.contains(&column) {
                positions.push(position);
                columns.push(if copies.is_some() { slot } else { column - own_columns.start });
            }
        }
        let source = match copies {
            Some(copies) => Source::Copied(block.sibling(copies)),
            None => Source::InPlace(block),
        };
        HeldColumns { source, positions, columns }
    }

    /// Puts columns in their slots. Collective.
    fn place(&mut self, placements: &[Placement]) {
        for &Placement { slot, column } in placements {
            if slot >= self.members.len() {
                self.members.resize(slot + 1, 0);
            }
            self.members[slot] = column;
        }
        if let Some(slices) = &mut self.slices {
            slices.fetch(self.a, placements, self.members.len());
        }
        for index in 0..self.copies.len() {
            self.make_room_for_copies(index);
            self.copy_in(index, placements);
        }
        // Once the members outgrow its capacity, the root stops keeping columns for good.
        if self.members.len() > self.root_capacity {
            self.root_capacity = 0;
            self.kept_by_root = Vec::new();
        }
    }

    /// If a hosted node keeps copies, this gives it a column for every slot.
    fn make_room_for_copies(&mut self, index: usize) {
        let Some(copies) = &mut self.copies[index] else { return };
        let own_columns = self.a.column_range(index);
        make_room(copies, self.members.len(), |slot| own_columns.contains(&self.members[slot]));
    }

    /// If a hosted node keeps copies, this copies those of the placed columns that it holds.
    fn copy_in(&mut self, index: usize, placements: &[Placement]) {
        let Some(copies) = &mut self.copies[index] else { return };
        let own_columns = self.a.column_range(index);
        let own: Vec<_> =
            placements.iter().filter(|placement| own_columns.contains(&placement.column)).collect();
        for chunk in own.chunks(COPY_CHUNK) {
            let columns: Vec<_> =
                chunk.iter().map(|placement| placement.column - own_columns.start).collect();
            let Panel::Dense(copied) = self.a.tiles[index].block.copy(&columns) else {
                unreachable!("sparse columns are used in place")
            };
            for (k, placement) in chunk.iter().enumerate() {
                copies.column_mut(placement.slot).copy_from_slice(copied.column(k));
            }
        }
    }
}

/// Gives a matrix of copies a column for each of this many slots. It keeps those that are in use.
fn make_room(copies: &mut Dense<'static>, slots: usize, is_in_use: impl Fn(usize) -> bool) {
    let (rows, room) = copies.shape();
    if room >= slots {
        return;
    }
    // Unwritten pages do count towards a limit on the address space.
    let has_headroom = require((size_of::<f64>() * rows * COPY_HEADROOM * slots) as f64).is_ok();
    let mut larger = Dense::zeros(rows, if has_headroom { COPY_HEADROOM * slots } else { slots });
    for slot in (0..room).filter(|&slot| is_in_use(slot)) {
        larger.column_mut(slot).copy_from_slice(copies.column(slot));
    }
    *copies = larger;
}
