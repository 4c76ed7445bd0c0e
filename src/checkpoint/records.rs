//! The frame of a checkpoint in every version: a signature, then records, each a 64-bit length,
//! that many bytes, and their CRC-32. Both numbers are little-endian.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::linalg::real::as_bytes;
use crate::machine::Destination;

pub const SIGNATURE: &[u8] = b"dbp-mpi checkpoint\n";
/// A record is read in pieces of at most this many bytes.
const PIECE_BYTES: usize = 1 << 20;

/// Bytes of a record, within a message.
#[derive(Serialize, Deserialize)]
pub struct Bytes(#[serde(with = "as_bytes")] pub Vec<u8>);

/// A run of the bytes of a record.
pub struct Piece<'a> {
    /// The number of the record's bytes that come before these.
    pub offset: usize,
    pub bytes: &'a [u8],
    /// True if these end the record, and all of it has been found sound.
    pub is_last: bool,
}

/// The CRC-32 of the bytes.
pub fn checksum(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes)
}

/// Replaces the file with these records, unless it has become something other than a checkpoint.
pub fn write(path: &Path, records: impl Iterator<Item = Vec<u8>>) -> Result<()> {
    let draft = Destination::new(path).draft(|draft| {
        let mut file = BufWriter::new(File::create(draft)?);
        file.write_all(SIGNATURE)?;
        for record in records {
            file.write_all(&(record.len() as u64).to_le_bytes())?;
            file.write_all(&record)?;
            file.write_all(&checksum(&record).to_le_bytes())?;
        }
        Ok(file.flush()?)
    })?;
    if path.exists() && !is_checkpoint(path) {
        return Err(Error::Failure(format!(
            "{}: another file has taken this name",
            path.display()
        )));
    }
    draft.put_in_place()
}

/// Whether the file starts as a checkpoint does.
pub fn is_checkpoint(path: &Path) -> bool {
    let mut start = [0; SIGNATURE.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == SIGNATURE
}

/// Reads the records of a checkpoint in order.
pub struct Reader(BufReader<File>);

/// The error for a record that cannot be read, whatever the cause.
pub fn damaged<E>(_: E) -> Error {
    Error::Input("the checkpoint is cut short or damaged; remove it to start afresh".into())
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let unreadable = |cause| Error::Input(format!("cannot read the file: {cause}"));
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        file.seek_relative(SIGNATURE.len() as i64).map_err(damaged)?;
        Ok(Self(file))
    }

    fn word<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    pub fn record(&mut self) -> Result<Vec<u8>> {
        let mut record = Vec::new();
        self.record_in_pieces(|piece| {
            record.extend_from_slice(piece.bytes);
            Ok(())
        })?;
        Ok(record)
    }

    /// Gives `take` the next record in one or more pieces.
    pub fn record_in_pieces(&mut self, mut take: impl FnMut(Piece) -> Result<()>) -> Result<()> {
        let length = usize::try_from(u64::from_le_bytes(self.word()?)).map_err(damaged)?;
        let mut crc = crc32fast::Hasher::new();
        let mut bytes = Vec::new();
        let mut offset = 0;
        loop {
            bytes.resize((length - offset).min(PIECE_BYTES), 0);
            self.0.read_exact(&mut bytes).map_err(damaged)?;
            crc.update(&bytes);
            if offset + bytes.len() == length {
                break;
            }
            take(Piece { offset, bytes: &bytes, is_last: false })?;
            offset += bytes.len();
        }
        if u32::from_le_bytes(self.word()?) != crc.finalize() {
            return Err(damaged(()));
        }
        take(Piece { offset, bytes: &bytes, is_last: true })
    }
}

/// The error for sound records that do not make a state of this run.
pub fn misfit() -> Error {
    Error::Input("its contents do not fit its header; remove it to start afresh".into())
}
