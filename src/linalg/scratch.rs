//! Buffers that each thread keeps between uses, so that inner loops allocate nothing.

use std::cell::RefCell;
use std::ops::Range;

use super::threads::LINE;

thread_local! {
    static SPARE: RefCell<Vec<Vec<f64>>> = RefCell::default();
}

/// A buffer that goes back to its thread's stock when it is dropped.
pub struct Scratch {
    buffer: Vec<f64>,
    /// It starts on a cache line.
    used: Range<usize>,
}

impl Scratch {
    /// Its entries are whatever an earlier use left.
    pub fn new(length: usize) -> Self {
        // The shortest that will do, so that few buffers ever grow long.
        let mut buffer = SPARE.with_borrow_mut(|spare| {
            let fit = |&k: &usize| spare[k].len().wrapping_sub(length + LINE);
            (0..spare.len()).min_by_key(fit).map(|k| spare.swap_remove(k)).unwrap_or_default()
        });
        if buffer.len() < length + LINE {
            buffer = vec![0.0; length + LINE];
        }
        let start = buffer.as_ptr().align_offset(LINE * size_of::<f64>()).min(LINE);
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

/// Frees this thread's stock.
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
