//! An array of real numbers in a file, whatever its format, read region by region.

use std::ops::Range;
use std::path::PathBuf;

use faer::MatMut;

use crate::error::{Result, refuse};
use crate::operator::Region;
use crate::problem::validate::{self, LARGEST};
use crate::problem::{Partition, Piece};

/// Who else is reading.
#[derive(Clone, Copy)]
pub enum Readers {
    /// Nobody that this rank must keep in step with.
    Independent,
    /// This many ranks, each for its own rows or columns, all in the same call.
    Together(usize, Partition),
}

/// A matrix as its format stores it.
pub trait Contents {
    /// Gives `sink` every piece of the region.
    fn supply(&self, region: &Region, readers: Readers, sink: &mut dyn FnMut(Piece)) -> Result<()>;

    /// The number of stored entries, if the matrix is sparse.
    fn nonzeros(&self) -> Option<usize> {
        None
    }

    /// Whether a region can be had without going through all that comes before it.
    fn is_seekable(&self) -> bool;
}

pub struct Matrix {
    pub file: PathBuf,
    pub name: String,
    /// As the user's program had it.
    pub shape: Vec<usize>,
    /// Whether the format says which way round the dimensions are.
    pub oriented: bool,
    pub contents: Box<dyn Contents>,
    /// No entry may have a larger magnitude.
    pub limit: f64,
    /// Whether rows here are columns of the contents.
    transposed: bool,
}

impl Matrix {
    /// The contents take a vector to be one column, and a single number to be 1×1.
    pub fn new(shape: Vec<usize>, contents: impl Contents + 'static) -> Self {
        Self {
            file: PathBuf::new(),
            name: String::new(),
            shape,
            oriented: true,
            contents: Box::new(contents),
            limit: LARGEST,
            transposed: false,
        }
    }

    pub fn transposed(mut self) -> Self {
        self.shape.reverse();
        self.transposed ^= self.shape.len() > 1;
        self
    }

    /// The shape in words, such as `200×1000`.
    pub fn size(&self) -> String {
        match &self.shape[..] {
            [] => "a single number".into(),
            [length] => format!("a vector of {length}"),
            shape => shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×"),
        }
    }

    /// The number of entries, if at most one dimension is not 1.
    pub fn vector_length(&self) -> Option<usize> {
        match self.shape[..] {
            [] => Some(1),
            [length] | [length, 1] | [1, length] => Some(length),
            _ => None,
        }
    }

    /// Gives `sink` every piece of the region, checked, and returns the largest magnitude in it.
    pub fn supply(
        &self,
        region: &Region,
        readers: Readers,
        sink: &mut dyn FnMut(Piece),
    ) -> Result<f64> {
        let (mut stored, mut readers) = (region.clone(), readers);
        if self.transposed {
            std::mem::swap(&mut stored.rows, &mut stored.columns);
            if let Readers::Together(_, partition) = &mut readers {
                *partition =
                    if *partition == Partition::Row { Partition::Column } else { Partition::Row };
            }
        }
        // After a bad number the reading goes on, since other ranks may be waiting for this one.
        let mut largest = Ok(0.0_f64);
        let read = self.contents.supply(&stored, readers, &mut |piece| {
            let piece = if self.transposed { piece.transposed() } else { piece };
            if let Ok(so_far) = largest {
                largest = self.check(piece).map(|found| so_far.max(found));
                sink(piece);
            }
        });
        read.map_err(|error| error.about(&self.name))
            .and(largest)
            .map_err(|error| error.about(self.file.display()))
    }

    fn check(&self, piece: Piece) -> Result<f64> {
        let is_bad = |value: f64| value.is_nan() || value.abs() > self.limit;
        let (i, j, value) = match piece {
            Piece::Entry(i, j, value) => (i, j, value),
            Piece::Slab(top, left, slab) => {
                let largest = crate::linalg::largest_entry(slab);
                if !is_bad(largest) {
                    return Ok(largest);
                }
                let mut places =
                    (0..slab.nrows()).flat_map(|i| (0..slab.ncols()).map(move |j| (i, j)));
                let (i, j) =
                    places.find(|&place| is_bad(slab[place])).expect("one entry is the largest");
                (top + i, left + j, slab[(i, j)])
            }
        };
        validate::entry(&self.name, &[i, j][..self.shape.len().clamp(1, 2)], value, self.limit)
    }

    /// A region, column by column.
    pub fn read(&self, region: Region) -> Result<Vec<f64>> {
        let mut values = vec![0.0; region.rows.len() * region.columns.len()];
        let mut out = MatMut::from_column_major_slice_mut(
            &mut values,
            region.rows.len(),
            region.columns.len(),
        );
        self.supply(&region, Readers::Independent, &mut |piece| {
            piece.place(&region, out.as_mut())
        })?;
        Ok(values)
    }

    /// Whether it has this shape or, if that is one column, is a vector of that length.
    pub fn has_shape(&self, [rows, columns]: [usize; 2]) -> bool {
        self.shape == [rows, columns] || (columns == 1 && self.vector_length() == Some(rows))
    }

    /// Some rows of each of its `count` columns. A single one may stand as a row.
    pub fn read_columns(&self, rows: Range<usize>, count: usize) -> Result<Vec<Vec<f64>>> {
        let length = rows.len();
        let values = self.read(match self.shape[..] {
            [1, _] if count == 1 => Region { rows: 0..1, columns: rows },
            _ => Region { rows, columns: 0..count },
        })?;
        Ok((0..count).map(|k| values[k * length..][..length].to_vec()).collect())
    }

    /// All of a small array of whole numbers, column by column.
    pub fn read_integers(&self) -> Result<Vec<i64>> {
        let [rows, columns] = [0, 1].map(|axis| 0..self.shape.get(axis).copied().unwrap_or(1));
        if self.shape.len() > 2 || rows.len().saturating_mul(columns.len()) > 1 << 30 {
            refuse!(
                "{}: {} is {}, which is too large here",
                self.file.display(),
                self.name,
                self.size()
            );
        }
        let values = self.read(Region { rows, columns })?;
        if let Some(value) = values.iter().find(|value| value.fract() != 0.0) {
            refuse!(
                "{}: {} holds {value} but must hold whole numbers",
                self.file.display(),
                self.name
            );
        }
        Ok(values.into_iter().map(|value| value as i64).collect())
    }
}
