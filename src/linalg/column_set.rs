//! Sets of column indices with one bit for each column, which are quick to compare and to list.

use super::simd::kernel;

/// The number of columns that one word describes.
const WORD: usize = u64::BITS as usize;

/// A set of column indices.
#[derive(Default)]
pub struct ColumnSet {
    /// Column j is a member if bit `j % WORD` of word `j / WORD` is set.
    words: Vec<u64>,
}

impl ColumnSet {
    pub fn clear(&mut self) {
        self.words.clear();
    }

    /// Makes this the set of those columns in `0..columns` that `marks` pairs with `true`.
    pub fn reset(&mut self, columns: usize, marks: impl Iterator<Item = (usize, bool)>) {
        self.words.clear();
        self.words.resize(columns.div_ceil(WORD), 0);
        marks.for_each(|(j, is_member)| self.words[j / WORD] |= u64::from(is_member) << (j % WORD));
    }

    pub fn has(&self, column: usize) -> bool {
        let word = self.words[column / WORD];
        (word >> (column % WORD)) & 1 == 1
    }

    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Lists in `out` the columns that have entered or left since the set was `former`.
    pub fn list_changes(&self, former: &Self, out: &mut Vec<usize>) {
        out.clear();
        for (index, word) in self.words.iter().enumerate() {
            let former_word = former.words.get(index).unwrap_or(&0);
            list_bits(index, word ^ former_word, out);
        }
    }
}

/// Appends the columns whose bits are set in `word`, which is word number `index` of its set.
#[inline(always)]
fn list_bits(index: usize, mut word: u64, out: &mut Vec<usize>) {
    let first = WORD * index;
    match word {
        0 => {}
        u64::MAX => out.extend(first..first + WORD),
        _ => out.extend((0..word.count_ones()).map(|_| {
            let lowest_bit = word.trailing_zeros() as usize;
            // This clears the lowest bit that is set.
            word &= word - 1;
            first + lowest_bit
        })),
    }
}

kernel! {
    /// Lists in `out` the `j` for which `x[j]` is not zero.
    pub fn list_nonzeros<'a>(_unit, x: &'a [f64], out: &'a mut Vec<usize>) -> () {
        out.clear();
        for (index, x) in x.chunks(WORD).enumerate() {
            let mut word = 0_u64;
            for (bit, &x) in x.iter().enumerate() {
                word |= u64::from(x != 0.0) << bit;
            }
            list_bits(index, word, out);
        }
    }
}
