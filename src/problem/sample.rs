//! Where the entries of a sparse A lie, judged from a sample of them, and the cuts that balance them.

use serde::{Deserialize, Serialize};

use super::{Embedding, Partition, Tiling, mix};
use crate::linalg::Split;
use crate::operator::Region;

/// A sample has about this many entries, or all of a smaller matrix.
pub const SAMPLE_SIZE: usize = 1 << 18;
/// For the work on vectors, a row or column counts as this many entries in each block that it crosses.
const ENTRIES_PER_LINE: f64 = 5.0;
/// Even cuts stay unless some block has this much more than its share of the work.
const TOLERATED_IMBALANCE: f64 = 1.05;
/// An excess of up to this many standard deviations is taken for sampling error.
const TOLERATED_DEVIATIONS: f64 = 4.0;

/// The row and the column of an entry.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Position {
    pub row: usize,
    pub column: usize,
}

/// Whether the sample of a matrix with `stored` entries has the one with this index. The answer
/// does not depend on which rank asks, and an entry that is left out stays so as `stored` grows.
pub fn is_sampled(index: usize, stored: usize) -> bool {
    let chance = SAMPLE_SIZE as f64 / stored as f64;
    mix(index as u64) <= (chance * u64::MAX as f64) as u64
}

/// A sample of the entries of A, which is the same on every rank. Its columns are the places of an
/// [`Embedding`].
pub struct Sample {
    positions: Vec<Position>,
    /// The number of entries that each position stands for.
    scale: f64,
}

impl Sample {
    /// `positions` are in the user's columns, and were drawn from this many `stored` entries.
    pub fn new(mut positions: Vec<Position>, stored: usize, embedding: &Embedding) -> Self {
        let scale = (stored as f64 / SAMPLE_SIZE as f64).max(1.0);
        if let (_, Some(places)) = embedding.columns_at(0..embedding.n) {
            for position in &mut positions {
                position.column = places[position.column].expect("every column has a place");
            }
        }
        // The constant columns of an intercept are stored too, with an entry in every row.
        for column in embedding.n..embedding.places() {
            let rows = (0..embedding.m).filter(|&row| is_sampled(row, stored));
            positions.extend(rows.map(|row| Position { row, column }));
        }
        Self { positions, scale }
    }

    /// About the number of entries in a region.
    pub fn entries_in(&self, Region { rows, columns }: &Region) -> f64 {
        let is_inside = |at: &&Position| rows.contains(&at.row) && columns.contains(&at.column);
        self.scale * self.positions.iter().filter(is_inside).count() as f64
    }

    /// About the number of entries in each node's block.
    pub fn entries_of_each(&self, tiling: &Tiling) -> Vec<f64> {
        let mut entries = vec![0.0; tiling.nodes()];
        for position in &self.positions {
            entries[tiling.owner(position.row, position.column)] += self.scale;
        }
        entries
    }

    /// Cuts one side of A into `parts` strips of about equal work. The other side is to be cut into
    /// `crossing_parts`.
    pub fn balanced_tiling(
        &self,
        embedding: &Embedding,
        side: Partition,
        parts: usize,
        crossing_parts: usize,
    ) -> Tiling {
        if parts == 1 {
            return embedding.tiling(side, parts);
        }
        let line_of = |at: &Position| if side == Partition::Row { at.row } else { at.column };
        let mut lines = Vec::from_iter(self.positions.iter().map(line_of));
        lines.sort_unstable();
        let profile = Profile {
            lines,
            length: embedding.length_along(side),
            scale: self.scale,
            line_work: ENTRIES_PER_LINE * crossing_parts as f64,
        };
        if profile.suits_even_cuts(parts) {
            return embedding.tiling(side, parts);
        }
        let mut tiling = embedding.tiling_near(side, &profile.cuts(parts));
        tiling.is_balanced = true;
        tiling
    }
}

/// How the work is spread along one side of A. A *line* is a row if that side is the rows, and
/// otherwise a column.
struct Profile {
    /// The line of each sampled entry, in order.
    lines: Vec<usize>,
    /// The number of lines in A.
    length: usize,
    /// The number of entries that each sampled one stands for.
    scale: f64,
    /// The work for a line apart from its entries, counted in entries.
    line_work: f64,
}

impl Profile {
    /// The work for all lines before this one.
    fn work_before(&self, line: usize) -> f64 {
        let sampled = self.lines.partition_point(|&other| other < line);
        self.scale * sampled as f64 + self.line_work * line as f64
    }

    fn suits_even_cuts(&self, parts: usize) -> bool {
        let sampled_per_part = self.lines.len() as f64 / parts as f64;
        let deviation = (self.scale * (self.scale - 1.0) * sampled_per_part).sqrt();
        let share = self.work_before(self.length) / parts as f64;
        let limit = TOLERATED_IMBALANCE * share + TOLERATED_DEVIATIONS * deviation;
        let even = Split { size: self.length, parts };
        let mut strips = (0..parts).map(|part| even.part(part));
        strips.all(|strip| self.work_before(strip.end) - self.work_before(strip.start) <= limit)
    }

    /// Where each strip starts, and where the last ends. Each takes its share of the work that is
    /// left, so that the strips after a heavy line are not left empty.
    fn cuts(&self, parts: usize) -> Vec<usize> {
        let total = self.work_before(self.length);
        let mut cuts = vec![0];
        let mut start = 0;
        for parts_left in (2..=parts).rev() {
            let done = self.work_before(start);
            start = self.nearest_cut(start, done + (total - done) / parts_left as f64);
            cuts.push(start);
        }
        cuts.push(self.length);
        cuts
    }

    /// The cut for which the work before it is nearest to `target`. It lies after `start`, unless
    /// no line is left.
    fn nearest_cut(&self, start: usize, target: f64) -> usize {
        let mut low = (start + 1).min(self.length);
        let mut high = self.length;
        while high - low > 1 {
            let middle = low.midpoint(high);
            if self.work_before(middle) < target {
                low = middle;
            } else {
                high = middle;
            }
        }
        if target - self.work_before(low) <= self.work_before(high) - target { low } else { high }
    }
}
