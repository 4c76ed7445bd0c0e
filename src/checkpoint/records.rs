//! The frame of a checkpoint in every version: a signature, then records, each a 64-bit length,
//! that many bytes, and their CRC-32. Both numbers are little-endian.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use crate::error::{Error, Result};
use crate::machine::Destination;

pub const SIGNATURE: &[u8] = b"dbp-mpi checkpoint\n";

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
        let length = u64::from_le_bytes(self.word()?);
        let mut bytes = Vec::new();
        self.0.by_ref().take(length).read_to_end(&mut bytes).map_err(damaged)?;
        if u32::from_le_bytes(self.word()?) == checksum(&bytes) {
            Ok(bytes)
        } else {
            Err(damaged(()))
        }
    }

    pub fn skip(&mut self, records: usize) -> Result<()> {
        for _ in 0..records {
            let length = i64::from_le_bytes(self.word()?);
            self.0.seek_relative(length.saturating_add(4)).map_err(damaged)?;
        }
        Ok(())
    }
}

/// The error for sound records that do not make a state of this run.
pub fn misfit() -> Error {
    Error::Input("its contents do not fit its header; remove it to start afresh".into())
}
