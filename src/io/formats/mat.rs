//! MATLAB's level 5 files, which `save` writes by default and with `-v6`.
//!
//! After a 128-byte header comes one tagged element for each variable, compressed in v7. Within it
//! are elements for the flags, the dimensions, the name, and then the data, column-major. A
//! struct has instead the names of its fields, and then each field as a nameless variable.

use std::io::Read;
use std::path::Path;

use super::raw::{Cursor, Kind, Number, Packing, Raw, Stream, damaged};
use super::{MATLAB_OBJECT, NOT_NUMBERS};
use crate::error::{Result, refuse};
use crate::io::catalog::Catalog;
use crate::io::compressed::{Compressed, Rows};
use crate::io::matrix::Matrix;
use crate::io::tiles::Tiles;

const HEADER: usize = 128;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u32 = 2;
const OBJECT_CLASS: u32 = 3;
const SPARSE_CLASS: u32 = 5;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
/// The class of tables, strings, dates and all other objects that `classdef` defines.
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;
/// Names are listed to this depth of structs within structs.
const DEEPEST: usize = 4;
/// The most bytes that are read of a struct's field names, all together. Each name has at most 63
/// letters.
const LONGEST_NAMES: u32 = 1 << 20;

pub fn has_signature(head: &[u8]) -> bool {
    matches!(head.get(HEADER - 4..HEADER), Some(b"\0\x01IM" | b"\x01\0MI"))
}

pub struct Workspace {
    big_endian: bool,
    variables: Vec<(String, Stream)>,
}

/// Walks the elements of one stream.
struct Elements {
    cursor: Cursor,
    big_endian: bool,
    /// Where the next tag is.
    next: u64,
}

struct Tag {
    kind: u32,
    bytes: u32,
}

/// What comes before a variable's data.
struct Head {
    flags: u32,
    shape: Vec<usize>,
    name: String,
}

impl Elements {
    fn word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.cursor.read_exact(&mut bytes).map_err(damaged)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    /// Reads the next tag, and leaves the cursor at its data.
    fn tag(&mut self) -> Result<Tag> {
        self.cursor.skip_to(self.next)?;
        let first = self.word()?;
        // Up to four bytes of data may share eight with their tag.
        let tag = if first >> 16 == 0 {
            Tag { kind: first, bytes: self.word()? }
        } else {
            Tag { kind: first & 0xffff, bytes: (first >> 16).min(4) }
        };
        self.next = (self.cursor.position + u64::from(tag.bytes)).next_multiple_of(8);
        Ok(tag)
    }

    fn head(&mut self) -> Result<Head> {
        self.tag()?;
        self.next = self.cursor.position;
        self.tag()?;
        let flags = self.word()?;
        // An opaque object has no element for its dimensions.
        let dimensions =
            if flags & 0xff == OPAQUE_CLASS { 0 } else { (self.tag()?.bytes / 4).min(32) };
        let shape = (0..dimensions).map(|_| Ok(self.word()? as usize)).collect::<Result<_>>()?;
        let mut name = vec![0; self.tag()?.bytes.min(4096) as usize];
        self.cursor.read_exact(&mut name).map_err(damaged)?;
        Ok(Head { flags, shape, name: String::from_utf8_lossy(&name).into() })
    }

    /// Reads on from the head of a variable. If that is a single struct, this returns the name of
    /// each field and the place of its tag.
    fn fields(&mut self, head: &Head) -> Result<Vec<(String, u64)>> {
        if head.flags & 0xff != STRUCT_CLASS || head.shape.iter().any(|&size| size != 1) {
            return Ok(Vec::new());
        }
        self.tag()?;
        let length = self.word()?.max(1) as usize;
        let mut names = vec![0; self.tag()?.bytes.min(LONGEST_NAMES) as usize];
        self.cursor.read_exact(&mut names).map_err(damaged)?;
        let field = |name: &[u8]| {
            let name = name.split(|&byte| byte == 0).next().unwrap_or(name);
            let place = self.next;
            Ok((self.tag()?.bytes > 0).then(|| (String::from_utf8_lossy(name).into(), place)))
        };
        names.chunks(length).map(field).filter_map(Result::transpose).collect()
    }

    /// Skips `skipped` elements, and describes the numbers of the next: where they start, their
    /// type, and how many there are.
    fn numbers(&mut self, skipped: usize) -> Result<(u64, Number, usize)> {
        (0..skipped).try_for_each(|_| self.tag().map(drop))?;
        let tag = self.tag()?;
        let (kind, bytes) = match tag.kind {
            1 => (Kind::Signed, 1),
            2 => (Kind::Unsigned, 1),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            5 => (Kind::Signed, 4),
            6 => (Kind::Unsigned, 4),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(damaged("its data has an unknown type")),
        };
        Ok((
            self.cursor.position,
            Number { kind, bytes, big_endian: self.big_endian },
            tag.bytes as usize / bytes,
        ))
    }
}

impl Workspace {
    pub fn open(path: &Path, head: &[u8]) -> Result<Self> {
        let file = Stream::whole(path)?;
        let mut start = HEADER as u64;
        let mut workspace = Self { big_endian: head[HEADER - 2] == b'M', variables: Vec::new() };
        while start < file.length {
            let tag = workspace.elements(&Stream { start, ..file.clone() }, 0)?.tag()?;
            let length = u64::from(tag.bytes);
            let stream = match tag.kind {
                COMPRESSED => {
                    Stream { start: start + 8, length, packing: Packing::Zlib, ..file.clone() }
                }
                _ => Stream { start, length: length + 8, ..file.clone() },
            };
            start += 8 + length;
            if start > file.length {
                return Err(damaged("its last variable is incomplete"));
            }
            workspace.variables.push((workspace.elements(&stream, 0)?.head()?.name, stream));
        }
        Ok(workspace)
    }

    /// Starts a walk over the elements of the variable or field whose tag is at this place.
    fn elements(&self, stream: &Stream, place: u64) -> Result<Elements> {
        Ok(Elements { cursor: stream.open()?, big_endian: self.big_endian, next: place })
    }

    fn fields(&self, stream: &Stream, place: u64) -> Result<Vec<(String, u64)>> {
        let mut elements = self.elements(stream, place)?;
        elements.head().and_then(|head| elements.fields(&head))
    }

    /// Lists a variable's own name or, if it is a struct, the names of its fields.
    fn leaves(&self, name: String, stream: &Stream, place: u64) -> Vec<String> {
        let fields = self.fields(stream, place).unwrap_or_default();
        if fields.is_empty() || name.matches('.').count() >= DEEPEST {
            return vec![name];
        }
        let leaves = |(field, place)| self.leaves(format!("{name}.{field}"), stream, place);
        fields.into_iter().flat_map(leaves).collect()
    }

    fn matrix(&self, stream: &Stream, place: u64) -> Result<Matrix> {
        let flags = self.elements(stream, place)?.head()?.flags;
        let is_complex = flags & COMPLEX_FLAG != 0;
        let mut matrix = Matrix::of_parts(is_complex, |part| self.part(stream, place, part))?;
        matrix.is_boolean = flags & LOGICAL_FLAG != 0;
        Ok(matrix)
    }

    /// Opens the real parts (0) or the imaginary ones (1), which follow them in the file.
    fn part(&self, stream: &Stream, place: u64, part: usize) -> Result<Matrix> {
        let mut elements = self.elements(stream, place)?;
        let Head { flags, mut shape, .. } = elements.head()?;
        let class = flags & 0xff;
        if class == STRUCT_CLASS {
            refuse!(
                "it is a struct; name a field as STRUCT.FIELD, unless it is an array of structs"
            );
        } else if [OBJECT_CLASS, OPAQUE_CLASS].contains(&class) {
            refuse!("{MATLAB_OBJECT}");
        } else if class != SPARSE_CLASS && !NUMERIC_CLASSES.contains(&class) {
            refuse!("{NOT_NUMBERS}");
        }
        shape.reverse();
        if let (SPARSE_CLASS, &[columns, rows]) = (class, &shape[..]) {
            let indices = elements.numbers(0)?;
            let starts = elements.numbers(0)?;
            let mut values = elements.numbers(part)?;
            // MATLAB tags the bytes of a logical sparse matrix as doubles.
            if flags & LOGICAL_FLAG != 0 && values.2 < indices.2 {
                values = (
                    values.0,
                    Number { kind: Kind::Unsigned, bytes: 1, ..values.1 },
                    (elements.next - values.0) as usize,
                );
            }
            let store = |(offset, number, count)| {
                Raw::new(stream, offset, number, vec![count], None).map(Box::new)
            };
            return Ok(Compressed::matrix(
                [columns, rows],
                Rows::Starts(store(starts)?),
                store(indices)?,
                store(values)?,
                0,
            )?
            .transposed());
        }
        let (offset, number, count) = elements.numbers(part)?;
        if shape.iter().fold(1, |count: usize, &size| count.saturating_mul(size)) != count {
            return Err(damaged("its dimensions do not match its data"));
        }
        Ok(Tiles::matrix(Raw::new(stream, offset, number, shape, None)?).transposed())
    }
}

impl Catalog for Workspace {
    fn names(&self) -> Vec<String> {
        let named = self.variables.iter().filter(|(name, _)| !name.is_empty());
        named.flat_map(|(name, stream)| self.leaves(name.clone(), stream, 0)).collect()
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        let mut steps = name.split('.');
        let mut place = 0;
        let variable = steps.next();
        let Some((_, stream)) =
            self.variables.iter().rfind(|(other, _)| Some(&other[..]) == variable)
        else {
            return Ok(None);
        };
        for step in steps {
            match self.fields(stream, place)?.into_iter().find(|(field, _)| field == step) {
                Some((_, found)) => place = found,
                None => return Ok(None),
            }
        }
        self.matrix(stream, place).map(Some)
    }
}
