//! Collectives on buffers of any length, as several calls of a communicator.
//!
//! MPI's counts and offsets have 32 bits, so a communicator is given at most a *portion* of a buffer
//! at a time. Nearly every buffer is a single portion.

use std::ops::Range;

use super::parts::ranges;
use super::{Communicator, tag};

/// The size of a full portion.
pub const MAX_BUFFER_BYTES: usize = 1 << 30;

/// A communicator whose collectives take buffers of any length. Each method does what the
/// [`Communicator`]'s method of the same name does.
pub struct Portioned<'a> {
    communicator: &'a dyn Communicator,
    max_bytes: usize,
}

/// What one portion holds of a buffer that has a part for each rank.
struct Portion {
    /// The portion's place in the buffer.
    range: Range<usize>,
    /// The length of each rank's part within the portion.
    counts: Vec<usize>,
    /// The entries of this rank's part that are within the portion.
    own: Range<usize>,
}

impl<'a> Portioned<'a> {
    pub fn new(communicator: &'a dyn Communicator) -> Self {
        Self::with_limit(communicator, MAX_BUFFER_BYTES)
    }

    pub fn with_limit(communicator: &'a dyn Communicator, max_bytes: usize) -> Self {
        Self { communicator, max_bytes }
    }

    pub fn sum_at_first(&self, values: &mut [f64]) {
        for portion in values.chunks_mut(self.max_bytes / size_of::<f64>()) {
            self.communicator.sum_at_first(portion);
        }
    }

    pub fn broadcast_from_first(&self, bytes: &mut [u8]) {
        for portion in bytes.chunks_mut(self.max_bytes) {
            self.communicator.broadcast_from_first(portion);
        }
    }

    pub fn all_gather_into(&self, bytes: &[u8], counts: &[usize], out: &mut [u8]) {
        for Portion { range, counts, own } in self.portions(counts, self.max_bytes) {
            self.communicator.all_gather_into(&bytes[own], &counts, &mut out[range]);
        }
    }

    pub fn sum_scatter(&self, terms: &[f64], counts: &[usize], out: &mut [f64]) {
        let max_length = self.max_bytes / size_of::<f64>();
        for Portion { range, counts, own } in self.portions(counts, max_length) {
            self.communicator.sum_scatter(&terms[range], &counts, &mut out[own]);
        }
    }

    /// Long parts travel as messages, and only the short ones go through the collective. Both ends
    /// of a part know its length, so the ranks need not agree on whether any part is long.
    pub fn all_to_all(
        &self,
        parts: &[u8],
        send_counts: &[usize],
        receive_counts: &[usize],
        out: &mut [u8],
    ) {
        let Self { communicator, max_bytes } = *self;
        let longest_short_part = max_bytes / communicator.size();
        let is_short = |count: usize| count <= longest_short_part;
        if send_counts.iter().chain(receive_counts).copied().all(is_short) {
            return communicator.all_to_all(parts, send_counts, receive_counts, out);
        }
        let short_counts = |counts: &[usize]| {
            Vec::from_iter(counts.iter().map(|&count| if is_short(count) { count } else { 0 }))
        };
        let short_receives = short_counts(receive_counts);
        let mut short_parts = Vec::new();
        for range in ranges(send_counts).filter(|range| is_short(range.len())) {
            short_parts.extend_from_slice(&parts[range]);
        }
        let mut short_out = vec![0; short_receives.iter().sum()];
        let short_sends = short_counts(send_counts);
        communicator.all_to_all(&short_parts, &short_sends, &short_receives, &mut short_out);

        let mut own_part: &[u8] = &[];
        for (rank, range) in ranges(send_counts).enumerate() {
            if rank == communicator.rank() {
                own_part = &parts[range];
            } else if !is_short(range.len()) {
                communicator.send(rank, tag::COLLECTIVE, &parts[range]);
            }
        }
        let mut message = Vec::new();
        let places = ranges(receive_counts).zip(ranges(&short_receives));
        for (rank, (range, short_range)) in places.enumerate() {
            if is_short(range.len()) {
                out[range].copy_from_slice(&short_out[short_range]);
            } else if rank == communicator.rank() {
                out[range].copy_from_slice(own_part);
            } else {
                communicator.receive(rank, tag::COLLECTIVE, &mut message);
                out[range].copy_from_slice(&message);
            }
        }
        communicator.flush();
    }

    /// Cuts a buffer with these parts into portions of at most `max_length` entries.
    fn portions(&self, counts: &[usize], max_length: usize) -> impl Iterator<Item = Portion> {
        let total: usize = counts.iter().sum();
        let own = ranges(counts).nth(self.communicator.rank()).expect("each rank has a part");
        (0..total).step_by(max_length).map(move |start| {
            let end = total.min(start + max_length);
            let within =
                |part: Range<usize>| part.end.clamp(start, end) - part.start.clamp(start, end);
            let in_own_part = |position: usize| position.clamp(own.start, own.end) - own.start;
            Portion {
                range: start..end,
                counts: ranges(counts).map(within).collect(),
                own: in_own_part(start)..in_own_part(end),
            }
        })
    }
}
