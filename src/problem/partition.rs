//! How A is cut into blocks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::linalg::Split;
use crate::operator::Region;

/// The way that A is cut into blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Partition {
    /// Each node holds some rows of A and b
    #[default]
    Row,
    /// Each node holds some columns of A, and all of b
    Column,
}

impl Partition {
    /// Of something about the rows and the like about the columns: first that of the side which is
    /// cut, and then that of the side which every node has whole. Applied twice, it changes nothing.
    pub(crate) fn cut_first<T>(self, rows: T, columns: T) -> (T, T) {
        match self {
            Self::Row => (rows, columns),
            Self::Column => (columns, rows),
        }
    }
}

/// An m×n matrix cut into one contiguous block for each node, in node order.
#[derive(Clone, Debug)]
pub struct Tiling {
    pub m: usize,
    pub n: usize,
    pub partition: Partition,
    /// Where each block starts on the side that is cut, and where the last ends.
    starts: Vec<usize>,
}

impl Tiling {
    /// Blocks of these sizes on the side that is cut, and all of `whole` on the other.
    pub fn new(partition: Partition, sizes: impl Iterator<Item = usize>, whole: usize) -> Self {
        let mut starts = vec![0];
        sizes.for_each(|size| starts.push(starts[starts.len() - 1] + size));
        let (m, n) = partition.cut_first(starts[starts.len() - 1], whole);
        Self { m, n, partition, starts }
    }

    pub fn even((m, n): (usize, usize), partition: Partition, nodes: usize) -> Self {
        let (size, whole) = partition.cut_first(m, n);
        Self::new(partition, Split { size, parts: nodes }.sizes(), whole)
    }

    /// With this many rows for each row, and this many columns for each column.
    pub fn widened(&self, height: usize, width: usize) -> Self {
        let factor = self.partition.cut_first(height, width).0;
        let starts = self.starts.iter().map(|start| start * factor).collect();
        Self { m: self.m * height, n: self.n * width, starts, ..*self }
    }

    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    /// The node that holds this entry.
    pub fn owner(&self, i: usize, j: usize) -> usize {
        let place = self.partition.cut_first(i, j).0;
        self.starts.partition_point(|&start| start <= place) - 1
    }

    /// What these nodes hold together.
    pub fn region(&self, nodes: Range<usize>) -> Region {
        let held = self.starts[nodes.start]..self.starts[nodes.end];
        let (rows, columns) = self.partition.cut_first(held, 0..self.shared_length());
        Region { rows, columns }
    }

    /// The blocks of these nodes, each counted from the corner of what they hold together.
    pub fn parts(&self, nodes: Range<usize>) -> impl Iterator<Item = Region> {
        let whole = self.region(nodes.clone());
        let within = |part: Range<usize>, first: usize| part.start - first..part.end - first;
        nodes.map(move |node| {
            let Region { rows, columns } = self.region(node..node + 1);
            Region {
                rows: within(rows, whole.rows.start),
                columns: within(columns, whole.columns.start),
            }
        })
    }

    /// The length of the vector that every node has whole: x by rows, y by columns.
    pub fn shared_length(&self) -> usize {
        self.partition.cut_first(self.m, self.n).1
    }
}
