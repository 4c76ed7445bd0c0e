//! How A is cut into blocks, and how nodes are dealt to ranks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Partition {
    /// Each node holds some rows of A and b
    Row,
    /// Each node holds some columns of A, and all of b
    Column,
}

/// `0..size` cut into contiguous parts, of which the first `size mod parts` have one more.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub size: usize,
    pub parts: usize,
}

impl Split {
    fn start(self, part: usize) -> usize {
        part * (self.size / self.parts) + part.min(self.size % self.parts)
    }

    pub fn part(self, part: usize) -> Range<usize> {
        self.union(part..part + 1)
    }

    pub fn union(self, parts: Range<usize>) -> Range<usize> {
        self.start(parts.start)..self.start(parts.end)
    }

    pub fn owner(self, index: usize) -> usize {
        let (short, long_parts) = (self.size / self.parts, self.size % self.parts);
        match index.checked_sub(long_parts * (short + 1)) {
            None => index / (short + 1),
            Some(rest) => long_parts + rest / short,
        }
    }
}

/// A rectangle of A.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// An m×n matrix cut into one block for each node.
#[derive(Clone, Copy, Debug)]
pub struct Tiling {
    pub m: usize,
    pub n: usize,
    pub partition: Partition,
    pub nodes: usize,
}

impl Tiling {
    /// The cut along the dimension that is partitioned.
    pub fn split(self) -> Split {
        let size = match self.partition {
            Partition::Row => self.m,
            Partition::Column => self.n,
        };
        Split { size, parts: self.nodes }
    }

    /// What these nodes hold together.
    pub fn region(self, nodes: Range<usize>) -> Region {
        let held = self.split().union(nodes);
        match self.partition {
            Partition::Row => Region { rows: held, columns: 0..self.n },
            Partition::Column => Region { rows: 0..self.m, columns: held },
        }
    }

    /// The length of the vector that the nodes must agree on: x by rows, y by columns.
    pub fn shared_length(self) -> usize {
        match self.partition {
            Partition::Row => self.n,
            Partition::Column => self.m,
        }
    }
}
