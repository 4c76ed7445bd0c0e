//! Sets of columns as bits, which are quick to compare and to list.

use super::simd::kernel;

#[derive(Default)]
pub struct ColumnSet(Vec<u64>);

impl ColumnSet {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Becomes the columns that are marked true, out of this many.
    pub fn reset(&mut self, columns: usize, marks: impl Iterator<Item = (usize, bool)>) {
        self.0.clear();
        self.0.resize(columns.div_ceil(64), 0);
        marks.for_each(|(j, mark)| self.0[j / 64] |= u64::from(mark) << (j % 64));
    }

    pub fn has(&self, column: usize) -> bool {
        self.0[column / 64] >> (column % 64) & 1 == 1
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Lists the columns that have entered or left since the set was `former`.
    pub fn list_changes(&self, former: &Self, out: &mut Vec<usize>) {
        out.clear();
        for (index, word) in self.0.iter().enumerate() {
            list_bits(index, word ^ former.0.get(index).unwrap_or(&0), out);
        }
    }
}

/// Appends the columns that are set in the word with this index.
#[inline(always)]
fn list_bits(index: usize, mut word: u64, out: &mut Vec<usize>) {
    match word {
        0 => {}
        u64::MAX => out.extend(64 * index..64 * (index + 1)),
        _ => out.extend((0..word.count_ones()).map(|_| {
            let bit = word.trailing_zeros() as usize;
            word &= word - 1;
            64 * index + bit
        })),
    }
}

kernel! {
    /// Lists the `j` for which `x[j]` is not zero.
    pub fn list_nonzeros<'a>(_unit, x: &'a [f64], out: &'a mut Vec<usize>) -> () {
        out.clear();
        for (index, x) in x.chunks(64).enumerate() {
            let mut word = 0_u64;
            for (bit, &x) in x.iter().enumerate() {
                word |= u64::from(x != 0.0) << bit;
            }
            list_bits(index, word, out);
        }
    }
}
