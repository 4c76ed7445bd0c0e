//! Even shares of a range.

use std::ops::Range;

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

    pub fn sizes(self) -> impl Iterator<Item = usize> {
        (0..self.parts).map(move |part| self.part(part).len())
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
