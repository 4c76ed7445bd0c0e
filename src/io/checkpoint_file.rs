//! The checkpoint file: a signature, then records, each a 64-bit length, that many bytes, and their
//! CRC-32. The first record is a JSON header. The rest are doubles. All is little-endian.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use flate2::Crc;
use serde_json::{Value, json};

use super::Output;
use crate::error::{Error, Result, refuse};

pub const SIGNATURE: &[u8] = b"dbp-mpi checkpoint\n";
const FORMAT_VERSION: u64 = 1;

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

pub fn write_checkpoint(
    path: &Path,
    identity: &Value,
    records: impl Iterator<Item = Vec<f64>>,
) -> Result<()> {
    let header =
        json!({ "format_version": FORMAT_VERSION, "identity": identity }).to_string().into_bytes();
    let records =
        records.map(|numbers| numbers.into_iter().flat_map(f64::to_le_bytes).collect::<Vec<_>>());
    Output::new(path).replace(|draft| {
        let mut file = BufWriter::new(File::create(draft)?);
        file.write_all(SIGNATURE)?;
        for record in [header].into_iter().chain(records) {
            [&(record.len() as u64).to_le_bytes()[..], &record, &checksum(&record)]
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

pub struct CheckpointReader(BufReader<File>);

fn damaged<E>(_: E) -> Error {
    Error::Input("the checkpoint is cut short or damaged; remove it to start afresh".into())
}

impl CheckpointReader {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path).map_err(crate::text::unreadable)?);
        file.seek_relative(SIGNATURE.len() as i64).map_err(damaged)?;
        Ok(Self(file))
    }

    fn word<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    fn bytes(&mut self) -> Result<Vec<u8>> {
        let (length, mut bytes) = (u64::from_le_bytes(self.word()?), Vec::new());
        self.0.by_ref().take(length).read_to_end(&mut bytes).map_err(damaged)?;
        if self.word()? == checksum(&bytes) { Ok(bytes) } else { Err(damaged(())) }
    }

    /// Reads the header, and refuses a checkpoint of another run.
    pub fn expect_identity(&mut self, identity: &Value) -> Result<()> {
        let header: Value = serde_json::from_slice(&self.bytes()?).map_err(damaged)?;
        if header["format_version"] != FORMAT_VERSION {
            refuse!(
                "its format version is {}, and this program reads up to {FORMAT_VERSION}; upgrade dbp-mpi",
                header["format_version"]
            );
        }
        let mut saved = header["identity"].as_object().into_iter().flatten();
        if let Some((name, then)) = saved.find(|&(name, then)| identity[name] != *then) {
            let hint =
                if name == "graph" { " --graph (which defaults to lattice:RANKS)" } else { "" };
            refuse!(
                "it was written with {name} {then}, not {}; use the same{hint}, or leave out --resume",
                identity[name]
            );
        }
        Ok(())
    }

    pub fn record(&mut self) -> Result<Vec<f64>> {
        Ok(self.bytes()?.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect())
    }

    pub fn skip(&mut self, records: usize) -> Result<()> {
        for _ in 0..records {
            let length = i64::from_le_bytes(self.word()?);
            self.0.seek_relative(length.saturating_add(4)).map_err(damaged)?;
        }
        Ok(())
    }
}
