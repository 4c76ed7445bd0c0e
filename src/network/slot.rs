//! A message in a buffer of fixed size, which is what a transport's own collectives can carry when
//! the ranks do not know each other's sizes.
//!
//! The first byte of a slot is 1 if a message follows, and 0 if the message did not fit.

use super::communicator::{SLOT_BYTES, Slot};
use super::wire::{Message, from_bytes};

/// The slot of a message that is too long for one.
pub const OVERFLOW: Slot = [0; SLOT_BYTES];

pub fn pack(message: &impl Message) -> Slot {
    let mut slot = OVERFLOW;
    let fits = postcard::to_slice(message, &mut slot[1..]).is_ok();
    slot[0] = u8::from(fits);
    slot
}

pub fn unpack<T: Message>(slot: &Slot) -> Option<T> {
    (slot[0] == 1).then(|| from_bytes(&slot[1..]))
}
