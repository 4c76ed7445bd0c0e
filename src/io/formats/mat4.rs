//! MATLAB's level 4 files, from `save -v4` and many instruments.
//!
//! Each variable is five 32-bit words, its name, and its data, column-major. The decimal digits of
//! the first word give the byte order, a 0, the number type, and whether it is full, text or sparse.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::NOT_NUMBERS;
use super::raw::{Kind, Number, Raw, Stream, damaged};
use crate::error::{Result, refuse};
use crate::io::catalog::Catalog;
use crate::io::compressed::{Compressed, Rows};
use crate::io::matrix::Matrix;
use crate::io::tiles::{Store, Tiles};
use crate::operator::Region;

/// The number of bytes in the five words that start a variable.
const WORDS: usize = 20;
const LONGEST_NAME: usize = 4096;
const FULL: usize = 0;
const SPARSE: usize = 2;

struct Variable {
    name: String,
    class: usize,
    number: Number,
    rows: usize,
    columns: usize,
    is_complex: bool,
    /// Where its data starts.
    start: u64,
}

impl Variable {
    /// Parses a variable's header from the bytes at this place of the file.
    fn parse(bytes: &[u8], place: u64) -> Option<Self> {
        let words: &[[u8; 4]; 5] = bytes.get(..WORDS)?.as_chunks().0.try_into().ok()?;
        let big_endian = u32::from_be_bytes(words[0]) / 100 == 10;
        let convert = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let [code, rows, columns, imaginary, length] = words.map(|word| convert(word) as usize);
        let code = if big_endian { code - 1000 } else { code };
        let types = [
            (Kind::Float, 8),
            (Kind::Float, 4),
            (Kind::Signed, 4),
            (Kind::Signed, 2),
            (Kind::Unsigned, 2),
            (Kind::Unsigned, 1),
        ];
        let (kind, size) = *types.get(code / 10)?;
        let name = bytes[WORDS..].get(..length)?.strip_suffix(&[0])?;
        (code % 10 <= SPARSE && imaginary <= 1 && !name.is_empty()).then(|| Self {
            name: String::from_utf8_lossy(name).trim_end_matches('\0').into(),
            class: code % 10,
            number: Number { kind, bytes: size, big_endian },
            rows,
            columns,
            is_complex: imaginary == 1,
            start: place + (WORDS + length) as u64,
        })
    }

    /// Where this many columns end in the file. The columns of imaginary parts follow the real
    /// ones.
    fn after(&self, columns: usize) -> u64 {
        let bytes = (self.rows as u64 * self.number.bytes as u64).saturating_mul(columns as u64);
        self.start.saturating_add(bytes)
    }
}

pub fn has_signature(head: &[u8]) -> bool {
    Variable::parse(head, 0).is_some()
}

pub struct Workspace {
    stream: Stream,
    variables: Vec<Variable>,
}

impl Workspace {
    pub fn open(path: &Path) -> Result<Self> {
        let stream = Stream::whole(path)?;
        let file = File::open(path).map_err(damaged)?;
        let mut variables = Vec::new();
        let mut place = 0;
        while place < stream.length {
            let mut bytes = vec![0; (WORDS + LONGEST_NAME).min((stream.length - place) as usize)];
            file.read_exact_at(&mut bytes, place).map_err(damaged)?;
            let variable = Variable::parse(&bytes, place)
                .ok_or_else(|| damaged("a variable's header makes no sense"))?;
            place = variable.after(variable.columns << usize::from(variable.is_complex));
            variables.push(variable);
        }
        if place > stream.length {
            return Err(damaged("its last variable is incomplete"));
        }
        Ok(Self { stream, variables })
    }

    fn matrix(&self, variable: &Variable) -> Result<Matrix> {
        let &Variable { class, number, rows, columns, is_complex, .. } = variable;
        let raw = |first: usize, shape| {
            Raw::new(&self.stream, variable.after(first), number, shape, None)
        };
        match (class, rows, columns) {
            (FULL, ..) => Matrix::of_parts(is_complex, |part| {
                Ok(Tiles::matrix(raw(part * columns, vec![columns, rows])?).transposed())
            }),
            // Each stored row is one entry: its row, its column, its real part and any imaginary
            // part. The last stored row gives the shape instead.
            (SPARSE, 1.., 3 | 4) => {
                let mut shape = Vec::new();
                let last = Region { rows: 0..2, columns: rows - 1..rows };
                raw(0, vec![columns, rows])?.read(&last, false, &mut shape)?;
                let column = |k| raw(k, vec![rows - 1]).map(Box::new);
                Matrix::of_parts(columns == 4, |part| {
                    let shape = [shape[0] as usize, shape[1] as usize];
                    Compressed::matrix(
                        shape,
                        Rows::Listed(column(0)?),
                        column(1)?,
                        column(2 + part)?,
                        1,
                    )
                })
            }
            _ => refuse!("{NOT_NUMBERS}"),
        }
    }
}

impl Catalog for Workspace {
    fn names(&self) -> Vec<String> {
        self.variables.iter().map(|variable| variable.name.clone()).collect()
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        let found = self.variables.iter().rfind(|variable| variable.name == name);
        found.map(|variable| self.matrix(variable)).transpose()
    }
}
