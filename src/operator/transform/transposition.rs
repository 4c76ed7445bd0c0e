//! The map that transposes a row-major matrix.

use super::{Direction, Map, entries, entries_mut};
use crate::linalg::threads;

/// The number of doubles that are read together from each row. They fill whole cache lines.
const STRIP_WIDTH: usize = 16;
/// The number of rows that are read together.
const GROUP: usize = 4;
/// Transposing costs about as much as reading this many vectors.
const COST: usize = 4;

pub struct Transposition {
    pub rows: usize,
    pub columns: usize,
    pub parts: usize,
}

impl Map for Transposition {
    fn shape(&self) -> (usize, usize) {
        let length = self.rows * self.columns * self.parts;
        (length, length)
    }

    fn apply(&self, direction: Direction, x: &[f64], out: &mut [f64]) {
        let rows = if direction == Direction::Forward { self.rows } else { self.columns };
        match self.parts {
            1 => transpose::<1>(rows, entries(x), entries_mut(out)),
            _ => transpose::<2>(rows, entries(x), entries_mut(out)),
        }
    }
}

fn transpose<const P: usize>(rows: usize, x: &[[f64; P]], out: &mut [[f64; P]]) {
    let columns = x.len() / rows;
    let width = STRIP_WIDTH / P;
    let strips = out.chunks_mut(width * rows).enumerate();
    threads::for_each(COST * P * x.len(), strips, |(strip, lines)| {
        let count = lines.len() / rows;
        let row = |i: usize| &x[i * columns + strip * width..][..count];
        let grouped_rows = rows / GROUP * GROUP;
        for top in (0..grouped_rows).step_by(GROUP) {
            let group: [_; GROUP] = std::array::from_fn(|i| row(top + i));
            for k in 0..count {
                lines[k * rows + top..][..GROUP].copy_from_slice(&group.map(|row| row[k]));
            }
        }
        for i in grouped_rows..rows {
            for (k, &entry) in row(i).iter().enumerate() {
                lines[k * rows + i] = entry;
            }
        }
    });
}
