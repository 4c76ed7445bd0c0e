//! Buffers that each thread keeps between uses, so that inner loops allocate nothing.

use std::cell::RefCell;
use std::ops::Range;

use super::CACHE_LINE;

thread_local! {
    /// This thread's buffers that are not in use.
    static SPARE: RefCell<Vec<Vec<f64>>> = RefCell::default();
}

/// A temporary vector. When it is dropped, its memory joins the spare buffers of its thread.
pub struct Scratch {
    buffer: Vec<f64>,
    /// The part of `buffer` that is the vector. It starts on a cache line.
    used: Range<usize>,
}

impl Scratch {
    /// A vector whose entries are whatever an earlier use left, so the caller must write all of
    /// them.
    pub fn new(length: usize) -> Self {
        // One more cache line leaves room to align the start.
        let needed = length + CACHE_LINE;
        let mut buffer = take_spare(needed);
        if buffer.len() < needed {
            buffer = vec![0.0; needed];
        }
        let start = buffer.as_ptr().align_offset(CACHE_LINE * size_of::<f64>()).min(CACHE_LINE);
        Self { buffer, used: start..start + length }
    }

    pub fn zeros(length: usize) -> Self {
        let mut scratch = Self::new(length);
        scratch.fill(0.0);
        scratch
    }

    pub fn copy_of(values: &[f64]) -> Self {
        let mut scratch = Self::new(values.len());
        scratch.copy_from_slice(values);
        scratch
    }
}

/// Takes the shortest spare buffer that has `needed` entries, so that few buffers ever grow long.
/// If none has so many, this takes the shortest of all, or returns an empty one.
fn take_spare(needed: usize) -> Vec<f64> {
    SPARE.with_borrow_mut(|spare| {
        // The surplus of a buffer that is too short wraps round to a huge number.
        let surplus = |&k: &usize| spare[k].len().wrapping_sub(needed);
        match (0..spare.len()).min_by_key(surplus) {
            Some(best) => spare.swap_remove(best),
            None => Vec::new(),
        }
    })
}

/// Frees this thread's spare buffers.
pub fn release() {
    SPARE.take();
}

impl Drop for Scratch {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.buffer)));
    }
}

impl std::ops::Deref for Scratch {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.buffer[self.used.clone()]
    }
}

impl std::ops::DerefMut for Scratch {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.used.clone()]
    }
}
