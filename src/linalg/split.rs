//! Even shares of a range of indices, such as the rows of each node or the nodes of each rank.

use std::ops::Range;

/// The range `0..size`, cut into `parts` contiguous parts. The first `size % parts` of them are
/// longer than the others by one index.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub size: usize,
    pub parts: usize,
}

impl Split {
    fn start(self, part: usize) -> usize {
        part * (self.size / self.parts) + part.min(self.size % self.parts)
    }

    /// The indices in one part.
    pub fn part(self, part: usize) -> Range<usize> {
        self.union(part..part + 1)
    }

    /// The length of each part.
    pub fn sizes(self) -> impl Iterator<Item = usize> {
        (0..self.parts).map(move |part| self.part(part).len())
    }

    /// The indices in a run of parts.
    pub fn union(self, parts: Range<usize>) -> Range<usize> {
        self.start(parts.start)..self.start(parts.end)
    }

    /// The part that contains `index`.
    pub fn owner(self, index: usize) -> usize {
        let short_length = self.size / self.parts;
        let long_length = short_length + 1;
        let long_parts = self.size % self.parts;
        let end_of_long_parts = long_parts * long_length;
        if index < end_of_long_parts {
            index / long_length
        } else {
            long_parts + (index - end_of_long_parts) / short_length
        }
    }
}
