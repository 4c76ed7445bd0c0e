//! Finding a file's format from its contents. Its name is never used.

use std::io::Read;
use std::path::Path;

use super::{excel, libsvm, mat, mat4};
use crate::error::{Error, Result, refuse};
use crate::io::output::is_hdf5;
use crate::io::text::{GZIP, Lines, bare, is_comment, unpacked, unreadable};

/// A file's format is judged from at most this many of its first bytes.
const HEAD: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Hdf5,
    Npy,
    Npz,
    Excel,
    Mat,
    Mat4,
    Market,
    Libsvm,
    GraphMl,
    Text,
}

const UNPACK: &str = "unpack it first";
const AS_ARRAY: &str = "save it as HDF5, .npy or CSV";
const AS_GRAPH: &str = "save the graph as an edge list or as GraphML";

/// Formats that are not read: their first bytes, what they are, and what to do.
const FOREIGN: [(&[u8], &str, &str); 19] = [
    (crate::checkpoint::SIGNATURE, "a checkpoint", "pass it with --checkpoint and --resume"),
    (b"# Created by Octave", "Octave's own format", "save with -v7 or -hdf5 instead"),
    (b"Octave-1-", "Octave's own format", "save with -v7 or -hdf5 instead"),
    (b"BZh", "compressed with bzip2", UNPACK),
    (b"\xfd7zXZ", "compressed with xz", UNPACK),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard", UNPACK),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook", "save it as plain .xlsx or CSV"),
    (b"PAR1\x15", "Parquet", AS_ARRAY),
    (b"ARROW1", "Arrow or Feather", AS_ARRAY),
    (b"\x80\x04\x95", "a Python pickle", AS_ARRAY),
    (b"\x80\x05\x95", "a Python pickle", AS_ARRAY),
    (b"X\n\0\0\0", "R's .rds", AS_ARRAY),
    (b"RDX3\n", "R's .RData", AS_ARRAY),
    (b"CDF\x01", "classic NetCDF", "save it as NetCDF-4, which is HDF5"),
    (b"CDF\x02", "classic NetCDF", "save it as NetCDF-4, which is HDF5"),
    (b"SIMPLE  =", "FITS", AS_ARRAY),
    (b"{\"", "JSON", "save an array as CSV, and a graph as an edge list"),
    (b"*Vertices", "a Pajek network", AS_GRAPH),
    (b"*vertices", "a Pajek network", AS_GRAPH),
];

fn head(source: impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(HEAD).read_to_end(&mut head).map_err(unreadable).map(|_| head)
}

impl Format {
    /// Finds the format of a file, and also returns the file's first bytes.
    pub fn of(path: &Path) -> Result<(Self, Vec<u8>)> {
        let hint = if path.to_string_lossy().contains(':') {
            "; --input takes a file, and --matrix takes FILE:NAME"
        } else {
            ""
        };
        let cannot_open = |cause| Error::Input(format!("cannot open the file: {cause}{hint}"));
        if !std::fs::metadata(path).map_err(cannot_open)?.is_file() {
            refuse!("this is not an ordinary file; name one, not a folder or a pipe");
        }
        let stored = head(std::fs::File::open(path).map_err(cannot_open)?)?;
        let is_packed = stored.starts_with(GZIP);
        let head = if is_packed { head(unpacked(path)?)? } else { stored };
        if let Some((_, kind, advice)) = FOREIGN.iter().find(|(start, ..)| head.starts_with(start))
        {
            refuse!("this is {kind}; {advice}");
        }
        let format = match &head[..] {
            [] => refuse!("the file is empty"),
            [0x89, b'H', b'D', b'F', ..] => Self::Hdf5,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'P', b'K', ..b'\t', ..] if !is_packed && excel::is_workbook(path) => Self::Excel,
            [b'P', b'K', ..b'\t', ..] => Self::Npz,
            _ if is_hdf5(path) => Self::Hdf5,
            _ if mat::has_signature(&head) => Self::Mat,
            _ if mat4::has_signature(&head) => Self::Mat4,
            _ if head.get(257..262) == Some(b"ustar") => refuse!("this is a tar archive; {UNPACK}"),
            _ if head.starts_with(b"MATLAB ") && head.contains(&0) => {
                return Err(super::damaged("it begins as a MAT-file, but does not go on as one"));
            }
            _ => return Ok((Self::of_text(&head)?, head)),
        };
        if is_packed {
            refuse!(
                "this is a binary file compressed with gzip, and only text is read so; {UNPACK}"
            );
        }
        Ok((format, head))
    }

    fn of_text(head: &[u8]) -> Result<Self> {
        let lines = Lines::new(std::io::Cursor::new(head.to_vec()))?;
        let lines: Vec<_> =
            lines.map_while(Result::ok).map(|(_, line)| bare(&line).to_lowercase()).collect();
        let filled: Vec<_> =
            lines.iter().filter(|line| !line.is_empty() && !is_comment(line)).collect();
        let opens = |line: &&String| line.ends_with(['[', '{']);
        let is_banner = |line: &String| {
            line.starts_with('%') && line.trim_start_matches('%').starts_with("matrixmarket")
        };
        Ok(match filled.first() {
            _ if lines.first().is_some_and(is_banner) => Self::Market,
            Some(first)
                if first.starts_with('<') && lines.iter().any(|line| line.contains("<graphml")) =>
            {
                Self::GraphMl
            }
            Some(first) if first.starts_with("<?xml") => {
                refuse!("this is XML, but not GraphML; save an array as CSV, or {AS_GRAPH}")
            }
            _ if filled.iter().take(4).any(opens)
                && filled.iter().take(4).any(|line| {
                    line.split_whitespace().any(|word| ["graph", "digraph"].contains(&word))
                }) =>
            {
                refuse!("this is a graph in GML or DOT; {AS_GRAPH}")
            }
            _ if filled.iter().take(100).any(|line| libsvm::is_row(line)) => Self::Libsvm,
            _ => Self::Text,
        })
    }
}
