//! Binary numbers that lie one after another in a file, or in a compressed stream within one.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use flate2::CrcReader;
use flate2::bufread::{DeflateDecoder, ZlibDecoder};

use crate::error::{Error, Result, refuse};
use crate::io::tiles::{Access, Store, keep_part};
use crate::operator::Region;

/// Deflate cannot compress data by more than this factor.
pub const BEST_DEFLATE_RATIO: u64 = 1032;

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("the file is cut short or damaged ({cause}); copy or save it again"))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Packing {
    Plain,
    Zlib,
    /// A member of a ZIP archive, with its checksum.
    Zip {
        deflated: bool,
        crc: u32,
    },
}

/// `length` bytes of a file from `start`, and how to unpack them.
#[derive(Clone)]
pub struct Stream {
    pub path: PathBuf,
    pub start: u64,
    pub length: u64,
    pub packing: Packing,
}

impl Stream {
    pub fn whole(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.into(),
            start: 0,
            length: path.metadata().map_err(damaged)?.len(),
            packing: Packing::Plain,
        })
    }

    pub fn open(&self) -> Result<Cursor> {
        let mut file = File::open(&self.path).map_err(damaged)?;
        file.seek(SeekFrom::Start(self.start)).map_err(damaged)?;
        let bytes = BufReader::with_capacity(1 << 16, file.take(self.length));
        let reader: Box<dyn Read> = match self.packing {
            Packing::Zlib => Box::new(ZlibDecoder::new(bytes)),
            Packing::Zip { deflated: true, .. } => Box::new(DeflateDecoder::new(bytes)),
            _ => Box::new(bytes),
        };
        Ok(Cursor { reader: CrcReader::new(reader), position: 0 })
    }

    /// The most bytes that the stream can unpack to.
    fn capacity(&self) -> u64 {
        let deflated = matches!(self.packing, Packing::Zlib | Packing::Zip { deflated: true, .. });
        self.length.saturating_mul(if deflated { BEST_DEFLATE_RATIO } else { 1 })
    }
}

pub struct Cursor {
    reader: CrcReader<Box<dyn Read>>,
    pub position: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|&count| self.position += count as u64)
    }
}

impl Cursor {
    /// Moves on to `position`, or to the end if that comes first.
    pub fn skip_to(&mut self, position: u64) -> Result<()> {
        let gap = position.saturating_sub(self.position);
        io::copy(&mut self.take(gap), &mut io::sink()).map(drop).map_err(damaged)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Float,
    Signed,
    Unsigned,
    Boolean,
}

#[derive(Clone, Copy)]
pub struct Number {
    pub kind: Kind,
    /// The size of a number: 1, 2, 4 or 8 bytes, and not 1 for a float.
    pub bytes: usize,
    pub big_endian: bool,
}

impl Number {
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        macro_rules! all_as {
            ($kind:ty) => {{
                let convert =
                    if self.big_endian { <$kind>::from_be_bytes } else { <$kind>::from_le_bytes };
                bytes.as_chunks().0.iter().map(move |&number| convert(number))
            }};
        }
        match (self.kind, self.bytes) {
            (Kind::Float, 2) => values.extend(all_as!(half::f16).map(f64::from)),
            (Kind::Float, 4) => values.extend(all_as!(f32).map(f64::from)),
            (Kind::Float, _) => values.extend(all_as!(f64)),
            (Kind::Signed, 1) => values.extend(all_as!(i8).map(f64::from)),
            (Kind::Signed, 2) => values.extend(all_as!(i16).map(f64::from)),
            (Kind::Signed, 4) => values.extend(all_as!(i32).map(f64::from)),
            (Kind::Signed, _) => values.extend(all_as!(i64).map(|number| number as f64)),
            (Kind::Unsigned, 1) | (Kind::Boolean, _) => values.extend(all_as!(u8).map(f64::from)),
            (Kind::Unsigned, 2) => values.extend(all_as!(u16).map(f64::from)),
            (Kind::Unsigned, 4) => values.extend(all_as!(u32).map(f64::from)),
            (Kind::Unsigned, _) => values.extend(all_as!(u64).map(|number| number as f64)),
        }
    }
}

/// An array of binary numbers within a stream.
pub struct Raw {
    stream: Stream,
    /// Which of each pair to take, if real and imaginary parts alternate.
    part: Option<usize>,
    /// Where the numbers start, in the unpacked stream.
    offset: u64,
    end: u64,
    number: Number,
    shape: Vec<usize>,
    file: File,
    cursor: RefCell<Option<Cursor>>,
}

impl Raw {
    pub fn new(
        stream: &Stream,
        offset: u64,
        number: Number,
        shape: Vec<usize>,
        part: Option<usize>,
    ) -> Result<Self> {
        let end = shape
            .iter()
            .fold((number.bytes as u64) << part.iter().count(), |bytes, &size| {
                bytes.saturating_mul(size as u64)
            })
            .saturating_add(offset);
        if end > stream.capacity() {
            return Err(damaged("it is smaller than its header says"));
        }
        let file = File::open(&stream.path).map_err(damaged)?;
        Ok(Self {
            stream: stream.clone(),
            part,
            offset,
            end,
            number,
            shape,
            file,
            cursor: RefCell::default(),
        })
    }

    pub fn is_complex(&self) -> bool {
        self.part.is_some()
    }

    pub fn is_boolean(&self) -> bool {
        self.number.kind == Kind::Boolean
    }

    /// Fills `bytes` from this position of the unpacked stream. Unless the stream is plain, going
    /// back means reading it again from its start.
    fn fetch(&self, position: u64, bytes: &mut [u8]) -> Result<()> {
        if self.stream.packing == Packing::Plain {
            return self.file.read_exact_at(bytes, self.stream.start + position).map_err(damaged);
        }
        let usable = self.cursor.take().filter(|cursor| cursor.position <= position);
        let mut cursor = usable.map_or_else(|| self.stream.open(), Ok)?;
        cursor.skip_to(position)?;
        cursor.read_exact(bytes).map_err(damaged)?;
        // Checksums cover the whole stream, so they are tested by the read that reaches the last
        // number.
        if cursor.position == self.end {
            cursor.skip_to(u64::MAX)?;
            if matches!(self.stream.packing, Packing::Zip { crc, .. } if crc != cursor.reader.crc().sum())
            {
                refuse!("{}", damaged("its checksum is wrong"));
            }
        }
        self.cursor.replace(Some(cursor));
        Ok(())
    }
}

impl Store for Raw {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn read(&self, region: &Region, _: bool, values: &mut Vec<f64>) -> Result<()> {
        let width = self.shape.get(1).copied().unwrap_or(1);
        let rows_at_once = if region.columns.len() == width { region.rows.len().max(1) } else { 1 };
        let size = self.number.bytes << self.part.iter().count();
        let mut bytes = vec![0; rows_at_once * region.columns.len() * size];
        values.clear();
        for row in region.rows.clone().step_by(rows_at_once) {
            self.fetch(
                self.offset + ((row * width + region.columns.start) * size) as u64,
                &mut bytes,
            )?;
            self.number.decode(&bytes, values);
        }
        self.part.inspect(|&part| keep_part(part, values));
        Ok(())
    }

    fn read_layers(&self, layers: Range<usize>) -> Result<Vec<f64>> {
        let layer_bytes = (self.end - self.offset) as usize / self.shape[0].max(1);
        let mut bytes = vec![0; layers.len() * layer_bytes];
        let mut values = Vec::new();
        self.fetch(self.offset + (layers.start * layer_bytes) as u64, &mut bytes)?;
        self.number.decode(&bytes, &mut values);
        self.part.inspect(|&part| keep_part(part, &mut values));
        Ok(values)
    }

    fn long_integers(&self) -> Result<Option<Vec<i128>>> {
        let Number { kind: kind @ (Kind::Signed | Kind::Unsigned), bytes: 8, big_endian } =
            self.number
        else {
            return Ok(None);
        };
        let mut bytes = vec![0; (self.end - self.offset) as usize];
        self.fetch(self.offset, &mut bytes)?;
        let decode = |&word: &[u8; 8]| {
            let bits = if big_endian { u64::from_be_bytes(word) } else { u64::from_le_bytes(word) };
            if kind == Kind::Signed { i128::from(bits.cast_signed()) } else { i128::from(bits) }
        };
        let (words, _) = bytes.as_chunks();
        Ok(Some(words.iter().map(decode).collect()))
    }

    fn access(&self) -> Access {
        if self.stream.packing == Packing::Plain { Access::Random } else { Access::Forward }
    }
}
