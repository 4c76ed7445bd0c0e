//! Finding a file's format from its contents. No format that is read is known by its name.

use std::io::Read;
use std::path::Path;

use super::foreign::{AS_GRAPH, UNPACK, refuse_certain, refuse_likely};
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
        refuse_certain(path, &head)?;
        let format = match &head[..] {
            [] => refuse!("the file is empty"),
            [0x89, b'H', b'D', b'F', ..] => Self::Hdf5,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'P', b'K', ..b'\t', ..] if !is_packed && excel::is_workbook(path) => Self::Excel,
            [b'P', b'K', ..b'\t', ..] => Self::Npz,
            _ if is_hdf5(path) => Self::Hdf5,
            _ if mat::has_signature(&head) => Self::Mat,
            _ if mat4::has_signature(&head) => Self::Mat4,
            _ if head.starts_with(b"MATLAB ") && head.contains(&0) => {
                return Err(super::damaged("it begins as a MAT-file, but does not go on as one"));
            }
            _ => {
                refuse_likely(&head)?;
                return Ok((Self::of_text(&head)?, head));
            }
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
