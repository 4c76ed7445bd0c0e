//! Handing a checkpoint's records to the ranks that need them. Only the first rank opens the file, so
//! the hosts need not share a file system, and it passes a record on in bounded pieces.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::records::{Bytes, Reader};
use crate::error::Result;
use crate::network::World;

/// The bytes of a record that one rank is to get.
pub struct Portion {
    pub rank: usize,
    pub bytes: Range<usize>,
}

impl Portion {
    /// All of a record, however long it is.
    pub fn whole(rank: usize) -> Self {
        Self { rank, bytes: 0..usize::MAX }
    }
}

/// The next bytes of a rank's portion.
#[derive(Serialize, Deserialize)]
struct Delivery {
    bytes: Bytes,
    /// It comes with the last delivery, once the record is known to be sound.
    label: Option<Vec<u8>>,
}

/// The first rank's end of the dealing.
pub struct Dealer<'a> {
    pub reader: Reader,
    deliver: &'a dyn Fn(usize, Delivery) -> Result<()>,
}

impl Dealer<'_> {
    /// Reads the next record, and hands out these portions of it under a label.
    pub fn hand_out(&mut self, label: &[u8], portions: &[Portion]) -> Result<()> {
        self.reader.record_in_pieces(|piece| {
            let end = piece.offset + piece.bytes.len();
            let within = |byte: usize| byte.clamp(piece.offset, end) - piece.offset;
            for Portion { rank, bytes } in portions {
                let own = &piece.bytes[within(bytes.start)..within(bytes.end)];
                if piece.is_last || !own.is_empty() {
                    let label = piece.is_last.then(|| label.to_vec());
                    (self.deliver)(*rank, Delivery { bytes: Bytes(own.into()), label })?;
                }
            }
            Ok(())
        })
    }
}

/// Lets `hand_out` go through the file on the first rank, which is the only one with a `reader`. Each
/// rank's `receive` gets the label and the bytes of its portions in turn. Every rank learns of any
/// failure. Collective.
pub fn deal(
    world: &World,
    reader: Option<Reader>,
    hand_out: impl FnOnce(&mut Dealer) -> Result<()>,
    mut receive: impl FnMut(&[u8], Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut portion = Vec::new();
    let accept = |Delivery { bytes: Bytes(bytes), label }| {
        portion.extend(bytes);
        match label {
            Some(label) => receive(&label, std::mem::take(&mut portion)),
            None => Ok(()),
        }
    };
    world.consult(accept, |deliver| {
        let reader = reader.expect("the first rank has opened the file");
        hand_out(&mut Dealer { reader, deliver })
    })
}
