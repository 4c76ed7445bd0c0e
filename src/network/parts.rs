//! A buffer that holds one part for each rank, end to end, and is described by the parts' lengths.

use std::ops::Range;

/// The place of each part in the buffer.
pub fn ranges(counts: &[usize]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    counts.iter().map(move |count| {
        end += count;
        end - count..end
    })
}
