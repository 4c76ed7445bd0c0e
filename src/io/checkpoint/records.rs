//! The frame of a checkpoint in every version: a signature, then records, each a 64-bit length,
//! that many bytes, and their CRC-32. Both numbers are little-endian.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use flate2::Crc;

use crate::error::{Error, Result};
use crate::io::output::Output;

pub const SIGNATURE: &[u8] = b"dbp-mpi checkpoint\n";

pub fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = Crc::new();
    crc.update(bytes);
    crc.sum()
}

pub fn write(path: &Path, records: impl Iterator<Item = Vec<u8>>) -> Result<()> {
    Output::new(path).replace(|draft| {
        let mut file = BufWriter::new(File::create(draft)?);
        file.write_all(SIGNATURE)?;
        for record in records {
            [&(record.len() as u64).to_le_bytes()[..], &record, &checksum(&record).to_le_bytes()]
                .iter()
                .try_for_each(|part| file.write_all(part))?;
        }
        Ok(file.flush()?)
    })
}

/// Whether the file starts as a checkpoint does.
pub fn is_checkpoint(path: &Path) -> bool {
    let mut start = [0; SIGNATURE.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == SIGNATURE
}

pub struct Reader(BufReader<File>);

pub fn damaged<E>(_: E) -> Error {
    Error::Input("the checkpoint is cut short or damaged; remove it to start afresh".into())
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path).map_err(crate::io::text::unreadable)?);
        file.seek_relative(SIGNATURE.len() as i64).map_err(damaged)?;
        Ok(Self(file))
    }

    fn word<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    pub fn record(&mut self) -> Result<Vec<u8>> {
        let (length, mut bytes) = (u64::from_le_bytes(self.word()?), Vec::new());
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

pub fn misfit() -> Error {
    Error::Input("its contents do not fit its header; remove it to start afresh".into())
}
