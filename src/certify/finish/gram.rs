//! Inner products of new columns with the working set and with y, delivered to the root.
//!
//! By rows, each node multiplies its own pieces and the network adds them: no entry of A moves. By
//! columns, two columns must meet. The cheap way is to send each to the root once, and it is used
//! while the root keeps only a small share of A. Otherwise newcomers tour the network a few at a
//! time, each node multiplies them by its own members, and nobody keeps them.

use faer::MatRef;

use super::columns::Share;
use super::restricted::Restricted;
use crate::linalg::{Block, matrix_in};
use crate::network::{Combine, Network};
use crate::problem::{Partition, Problem};

/// Newcomers are handled this many at a time, which bounds messages and buffers.
const BATCH: usize = 192;

pub struct Products<'a> {
    problem: &'a Problem,
    network: &'a Network<'a>,
    /// The most columns that the root may keep, or 0 once it has stopped keeping them.
    capacity: usize,
    /// The members, packed, by slot.
    kept: Vec<Vec<f64>>,
}

impl<'a> Products<'a> {
    pub fn new(problem: &'a Problem, network: &'a Network<'a>) -> Self {
        let tiling = problem.tiling;
        // At most a quarter of A, and about one block unless blocks are small.
        let capacity = (tiling.n / 4).min((tiling.n / tiling.nodes).max((1 << 22) / tiling.m));
        // A tour shares the work, and is no dearer when broadcasts are cheap or nodes are two.
        let useful =
            tiling.partition == Partition::Column && tiling.nodes > 2 && network.follows_edges();
        Self { problem, network, capacity: if useful { capacity } else { 0 }, kept: Vec::new() }
    }

    /// `members` already has the newcomers in their slots. Only the root has `restricted`.
    pub fn deliver(
        &mut self,
        members: &[usize],
        newcomers: &[usize],
        y: &[f64],
        mut restricted: Option<&mut Restricted>,
    ) {
        if members.len() > self.capacity {
            (self.capacity, self.kept) = (0, Vec::new());
        }
        let tiling = self.problem.tiling;
        let whole_rows = tiling.partition == Partition::Row || tiling.nodes == 1;
        let width =
            if whole_rows { BATCH } else { BATCH.min(tiling.n.div_ceil(8)).max(self.capacity) };
        let mut known: Vec<_> =
            (0..members.len()).filter(|slot| newcomers.binary_search(slot).is_err()).collect();
        for batch in newcomers.chunks(width) {
            known.extend(batch);
            let [old, new] = [&known[..], batch]
                .map(|slots| slots.iter().map(|&slot| members[slot]).collect::<Vec<_>>());
            let products = if whole_rows {
                self.network.reduce(Combine::SUM, |index| {
                    let tile = &self.problem.tiles[index];
                    multiply(&tile.block, &old, &new, &y[tile.rows.clone()])
                })
            } else if self.capacity > 0 {
                self.network
                    .reduce(Combine::JOIN, |index| self.pack(index, &new))
                    .map(|fetched| self.keep_and_multiply(&fetched, &known, batch, y))
            } else {
                self.tour(&old, &new, y)
            };
            if let Some((restricted, products)) = restricted.as_mut().zip(products) {
                restricted.set_products(
                    &known,
                    batch,
                    MatRef::from_column_major_slice(&products, known.len() + 1, batch.len()),
                );
            }
        }
    }

    /// Those of the columns that a hosted node holds, as records.
    fn pack(&self, index: usize, columns: &[usize]) -> Vec<f64> {
        let (share, block) =
            (Share::of(self.problem, index, columns), &self.problem.tiles[index].block);
        let mut message =
            Vec::with_capacity(share.columns.len() * (2 + block.stored() / block.columns().max(1)));
        for (position, column) in share.positions.into_iter().zip(share.columns) {
            write_record(&mut message, position, |message| block.pack(column, message));
        }
        message
    }

    fn keep_and_multiply(
        &mut self,
        fetched: &[f64],
        known: &[usize],
        batch: &[usize],
        y: &[f64],
    ) -> Vec<f64> {
        self.kept.resize(known.len(), Vec::new());
        batch
            .iter()
            .zip(read_records(fetched))
            .for_each(|(&slot, column)| self.kept[slot] = column.to_vec());
        multiply(&self.problem.tiles[0].block.unpack(&self.kept), known, batch, y)
    }

    fn tour(&self, known: &[usize], new: &[usize], y: &[f64]) -> Option<Vec<f64>> {
        let visitors = self.problem.tiles[0]
            .block
            .unpack(&read_records(&self.network.all_join(|index| self.pack(index, new))));
        let all = Vec::from_iter(0..new.len());
        let rows = self.network.reduce(Combine::JOIN, |index| {
            let (share, mut buffer, mut message) =
                (Share::of(self.problem, index, known), Vec::new(), Vec::new());
            let mut rows = matrix_in(&mut buffer, share.columns.len(), new.len());
            self.problem.tiles[index].block.add_products(
                &share.columns,
                &visitors,
                &all,
                rows.as_mut(),
            );
            for (position, row) in share.positions.into_iter().zip(rows.as_ref().row_iter()) {
                write_record(&mut message, position, |message| message.extend(row.iter()));
            }
            message
        })?;
        let (mut rows, mut with_y) = (read_records(&rows), vec![0.0; new.len()]);
        visitors.transposed_times(y, &mut with_y);
        rows.push(&with_y);
        Some(all.iter().flat_map(|&k| rows.iter().map(move |row| row[k])).collect())
    }
}

/// `[block[:, known] y]ᵀ · block[:, new]`, column by column.
fn multiply(block: &Block, known: &[usize], new: &[usize], y: &[f64]) -> Vec<f64> {
    let (mut products, mut with_y) = (Vec::new(), vec![0.0; new.len()]);
    let (top, mut bottom) =
        matrix_in(&mut products, known.len() + 1, new.len()).split_at_row_mut(known.len());
    block.add_products(known, block, new, top);
    block.column_dots(Some(new), y, &mut with_y);
    bottom.copy_from(MatRef::from_row_major_slice(&with_y, 1, new.len()));
    products
}

/// A record is a position, a length, and that many numbers.
fn write_record(message: &mut Vec<f64>, position: usize, write: impl FnOnce(&mut Vec<f64>)) {
    message.extend([position as f64, 0.0]);
    let start = message.len();
    write(message);
    message[start - 1] = (message.len() - start) as f64;
}

/// The records' numbers, in order of position.
fn read_records(mut message: &[f64]) -> Vec<&[f64]> {
    let mut records = Vec::new();
    while let [position, length, rest @ ..] = message {
        records.push((*position as usize, &rest[..*length as usize]));
        message = &rest[*length as usize..];
    }
    records.sort_unstable_by_key(|&(position, _)| position);
    records.into_iter().map(|(_, numbers)| numbers).collect()
}
