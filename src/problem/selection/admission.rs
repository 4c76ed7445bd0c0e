//! Admitting new members to a [`Selection`], and forming their inner products for the root.
//!
//! There are three ways to form them:
//!
//! - If each node has its own rows of all members, it multiplies those, and the network adds the
//!   results. That is so in a split by rows, where no entry of A moves, and with slices.
//! - If A is split by columns along a graph, two columns must meet on one node. The least traffic is to send each
//!   member to the root once. That is done while the root keeps only a small share of A.
//! - Otherwise the new columns are broadcast a few at a time. Each node multiplies them by its own
//!   members, and nobody keeps them.
//!
//! Throughout, `new` lists the slots of the columns that are being admitted. `known` lists the
//! slots that they are multiplied by, and ends with `new`.

use faer::{MatMut, MatRef};
use pulp::bytemuck::cast_slice_mut;
use serde::{Deserialize, Serialize};

use super::{Placement, Selection};
use crate::linalg::matrix_in;
use crate::linalg::real::Reals;
use crate::operator::{Block, Column, Panel};
use crate::problem::{Distributed, Precision};

/// New columns are handled this many at a time, which bounds messages and buffers.
pub const ADMISSION_CHUNK: usize = 192;
/// The root keeps at most one column of A in this many, and a broadcast carries half that share.
const COLUMNS_PER_KEPT: usize = 4;
/// The root may keep as many columns as one node holds, or this many entries if that is more.
const KEPT_ENTRIES: usize = 1 << 22;
/// Dense new columns are multiplied in strips of this many, so that few pairs are multiplied twice.
const DENSE_STRIP: usize = 48;

/// The inner products of some new members with the known members, and with y.
pub struct InnerProducts<'p, T> {
    pub known: &'p [usize],
    pub new: &'p [usize],
    /// This matrix has a column for each new slot. It has a row for each known slot, and a last row
    /// for y.
    pub values: MatRef<'p, T>,
}

/// A column of A in a message.
#[derive(Serialize, Deserialize)]
struct SentColumn {
    /// Its position in the list of slots that was asked for.
    position: usize,
    entries: Column,
}

/// The inner products of one known member with all the new ones, in a message.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
struct SentProducts<T: Precision> {
    /// The member's position in the list of known slots.
    position: usize,
    products: Reals<T>,
}

/// The most columns that the root may keep, or 0 if it should keep none.
pub fn root_capacity(a: &Distributed) -> usize {
    let tiling = a.tiling;
    // Broadcasts share the arithmetic among the nodes. So they are preferred unless they cost more
    // traffic, which they do with more than two nodes.
    let saves_traffic = a.rows.is_replicated() && tiling.nodes() > 2;
    if !saves_traffic {
        return 0;
    }
    let within_memory = (tiling.n / tiling.nodes()).max(KEPT_ENTRIES / tiling.m);
    within_memory.min(tiling.n / COLUMNS_PER_KEPT)
}

impl Selection<'_> {
    /// Places columns, which must be given in order of slot. On the root, `deliver` gets their
    /// inner products with all members and with y, one chunk at a time. Collective.
    pub fn admit<T: Precision>(
        &mut self,
        placements: &[Placement],
        y: &[f64],
        mut deliver: impl FnMut(InnerProducts<T>),
    ) {
        self.place(placements);
        let tiling = self.a.tiling;
        let has_rows_of_all_members = !self.a.rows.is_replicated() || tiling.nodes() == 1;
        let chunk = if has_rows_of_all_members {
            ADMISSION_CHUNK
        } else {
            let broadcast = ADMISSION_CHUNK.min(tiling.n.div_ceil(2 * COLUMNS_PER_KEPT));
            broadcast.max(self.root_capacity)
        };

        let all_new: Vec<_> = placements.iter().map(|placement| placement.slot).collect();
        let is_old = |slot: &usize| all_new.binary_search(slot).is_err();
        let mut known: Vec<_> = (0..self.members.len()).filter(is_old).collect();
        let mut products = std::mem::take(&mut self.products);
        for new in all_new.chunks(chunk) {
            known.extend(new);
            products.resize((known.len() + 1) * new.len() * size_of::<T>() / size_of::<f64>(), 0.0);
            let out = cast_slice_mut(&mut products);
            if has_rows_of_all_members {
                self.multiply_in_place(&known, new, y, out);
            } else if self.root_capacity > 0 {
                self.multiply_at_root(&known, new, y, out);
            } else {
                self.multiply_after_broadcast(&known, new, y, out);
            }
            if self.a.network.hosts_root() {
                let values = MatRef::from_column_major_slice(out, known.len() + 1, new.len());
                deliver(InnerProducts { known: &known, new, values });
            }
        }
        self.products = products;
    }

    /// Each node multiplies its rows of the columns. Like the other two ways, this leaves the entries
    /// of [`InnerProducts::values`] in `out`, column by column, on the rank that hosts the root.
    fn multiply_in_place<T: Precision>(
        &self,
        known: &[usize],
        new: &[usize],
        y: &[f64],
        out: &mut [T],
    ) {
        let write_term = |index: usize, term: &mut [T]| {
            let known = self.held_by(index, known.iter().copied());
            let new = self.held_by(index, new.iter().copied());
            let own_y = &y[self.a.rows.part(index)];
            multiply(known.block(), &known.columns, &new.columns, own_y, term);
        };
        if self.a.tiles.len() == 1 {
            write_term(0, out);
            let mut term = Some(out);
            T::sum(self.a.network, |_| term.take().expect("the rank hosts one node"));
            return;
        }
        let sum = T::sum(self.a.network, |index| {
            write_term(index, out);
            out.to_vec()
        });
        if let Some(sum) = sum {
            out.copy_from_slice(&sum);
        }
    }

    /// The new columns go to the root, which keeps them and does all the multiplication.
    fn multiply_at_root<T: Precision>(
        &mut self,
        known: &[usize],
        new: &[usize],
        y: &[f64],
        out: &mut [T],
    ) {
        self.send_to_root(new);
        let Some(root) = self.a.network.hosted_root() else { return };
        let kept = Panel::of(y.len(), self.a.storage.is_sparse, self.kept_by_root.iter());
        let block = self.a.tiles[root].block.sibling(kept.operator());
        multiply(&block, known, new, y, out);
    }

    /// The new columns go to every node, and each node multiplies them by the known members it
    /// holds.
    fn multiply_after_broadcast<T: Precision>(
        &self,
        known: &[usize],
        new: &[usize],
        y: &[f64],
        out: &mut [T],
    ) {
        let network = self.a.network;
        let mut sent = network.all_gather(|index| self.columns_to_send(index, new));
        sent.sort_unstable_by_key(|column| column.position);
        let own_block = &self.a.tiles[0].block;
        let panel =
            Panel::of(y.len(), own_block.is_sparse(), sent.iter().map(|column| &column.entries));
        let new_block = own_block.sibling(panel.operator());
        let new_columns: Vec<_> = (0..new.len()).collect();

        let rows =
            network.gather(|index| self.products_to_send(index, known, &new_block, &new_columns));
        let Some(mut rows) = rows else { return };
        let with_y = T::column_dots(&new_block, &new_columns, y);
        rows.push(SentProducts { position: known.len(), products: Reals(with_y) });

        let mut matrix = MatMut::from_column_major_slice_mut(out, known.len() + 1, new.len());
        for SentProducts { position, products } in rows {
            for (k, &product) in products.iter().enumerate() {
                matrix[(position, k)] = product;
            }
        }
    }

    /// Sends the columns in these slots to the root, which keeps them. Collective.
    pub(super) fn send_to_root(&mut self, slots: &[usize]) {
        let Some(received) = self.a.network.gather(|index| self.columns_to_send(index, slots))
        else {
            return;
        };
        self.kept_by_root.resize(self.members.len(), Column::Sparse(Vec::new()));
        for SentColumn { position, entries } in received {
            self.kept_by_root[slots[position]] = entries;
        }
    }

    /// The columns in these slots that a hosted node holds.
    fn columns_to_send(&self, index: usize, slots: &[usize]) -> Vec<SentColumn> {
        let held = self.held_by(index, slots.iter().copied());
        let send = |(&position, &j)| SentColumn { position, entries: held.block().column(j) };
        held.positions.iter().zip(&held.columns).map(send).collect()
    }

    /// The inner products of the known members that a hosted node holds with the new columns.
    fn products_to_send<T: Precision>(
        &self,
        index: usize,
        known: &[usize],
        new_block: &Block,
        new_columns: &[usize],
    ) -> Vec<SentProducts<T>> {
        let held = self.held_by(index, known.iter().copied());
        let mut buffer = Vec::new();
        let mut matrix = matrix_in(&mut buffer, held.columns.len(), new_columns.len());
        T::add_products(held.block(), &held.columns, new_block, new_columns, matrix.as_mut());
        let rows = held.positions.iter().zip(matrix.as_ref().row_iter());
        rows.map(|(&position, row)| {
            let products = Reals(row.iter().copied().collect());
            SentProducts { position, products }
        })
        .collect()
    }
}

/// Writes `[block[:, known] y]ᵀ · block[:, new]`, column by column. Here `known` and `new` list
/// columns of the block.
fn multiply<T: Precision>(block: &Block, known: &[usize], new: &[usize], y: &[f64], out: &mut [T]) {
    let with_y = T::column_dots(block, new, y);
    out.fill(T::NAUGHT);
    let matrix = MatMut::from_column_major_slice_mut(out, known.len() + 1, new.len());
    let (mut gram, mut last_row) = matrix.split_at_row_mut(known.len());
    last_row.copy_from(MatRef::from_row_major_slice(&with_y, 1, new.len()));

    // The products among the new columns are symmetric. So a strip is multiplied only by the
    // columns up to its own end, and its products with earlier strips are then mirrored.
    let old = known.len() - new.len();
    let width = if block.is_sparse() { ADMISSION_CHUNK } else { DENSE_STRIP };
    for start in (0..new.len()).step_by(width) {
        let end = new.len().min(start + width);
        let out = gram.as_mut().submatrix_mut(0, start, old + end, end - start);
        T::add_products(block, &known[..old + end], block, &new[start..end], out);
        for k in start..end {
            for earlier in 0..start {
                gram[(old + k, earlier)] = gram[(old + earlier, k)];
            }
        }
    }
}
