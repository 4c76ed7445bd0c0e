//! An array of real or complex numbers in a file, whatever its format, read region by region.

use std::ops::Range;
use std::path::PathBuf;

use faer::MatMut;

use super::contents::{Contents, Readers};
use super::table::Table;
use crate::error::{Result, refuse};
use crate::linalg::Numbers;
use crate::machine::require;
use crate::operator::Region;
use crate::problem::validate::{self, LARGEST};
use crate::problem::{Partition, Piece, Position};

/// From this magnitude on, a double may be the rounding of another whole number.
const INEXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// An array in a file, with the names that messages give to both.
pub struct Matrix {
    pub file: PathBuf,
    pub name: String,
    /// The dimensions, in the order that the user's program had them.
    pub shape: Vec<usize>,
    /// True if the format records the order of the axes. A plain HDF5 dataset does not, since a
    /// column-major program reverses them.
    pub oriented: bool,
    /// True if the file gives the entries a boolean type. They are read as 0 and 1.
    pub is_boolean: bool,
    /// The real parts.
    pub contents: Box<dyn Contents>,
    imaginary: Option<Box<dyn Contents>>,
    /// No entry may have a larger magnitude.
    pub limit: f64,
    /// True if the rows of this matrix are the columns of `contents`.
    transposed: bool,
    /// The table that the matrix was read from, if any. Its header and index may still be in doubt.
    pub table: Option<Table>,
}

impl Matrix {
    /// A real array of this shape. `contents` must treat a vector as one column, and a single
    /// number as 1×1.
    pub fn new(shape: Vec<usize>, contents: impl Contents + 'static) -> Self {
        Self {
            file: PathBuf::new(),
            name: String::new(),
            shape,
            oriented: true,
            is_boolean: false,
            contents: Box::new(contents),
            imaginary: None,
            limit: LARGEST,
            transposed: false,
            table: None,
        }
    }

    /// The numbers of a table. The matrix keeps the table, so that its header can still be settled.
    pub fn of_table(table: Table) -> Self {
        let matrix = Self::new(table.shape().into(), table.clone());
        Self { table: Some(table), ..matrix }
    }

    /// A real or complex array. `part` opens the real parts (0) or the imaginary ones (1), which
    /// must be laid out alike.
    pub fn of_parts(is_complex: bool, mut part: impl FnMut(usize) -> Result<Self>) -> Result<Self> {
        let real = part(0)?;
        Ok(Self {
            imaginary: is_complex.then(|| part(1)).transpose()?.map(|part| part.contents),
            ..real
        })
    }

    /// Gives this matrix the file and name of another, and the limit on its entries.
    pub fn named_as(self, other: &Self) -> Self {
        Self { file: other.file.clone(), name: other.name.clone(), limit: other.limit, ..self }
    }

    /// Refuses the array if this much memory is not available. That also guards against a damaged
    /// header that claims a huge size.
    pub fn require(&self, bytes: f64) -> Result<()> {
        require(bytes).map_err(|error| {
            error.about(format!("{}: {} is {}", self.file.display(), self.name, self.size()))
        })
    }

    /// Refuses the matrix if there is no room to read this many entries and copy them once.
    fn require_entries(&self, entries: f64) -> Result<()> {
        self.require(entries * if self.is_complex() { 32.0 } else { 16.0 })
    }

    pub fn is_complex(&self) -> bool {
        self.imaginary.is_some()
    }

    pub fn transposed(mut self) -> Self {
        self.shape.reverse();
        self.transposed ^= self.shape.len() > 1;
        self
    }

    pub fn size(&self) -> String {
        size_in_words(&self.shape)
    }

    pub fn volume(&self) -> usize {
        self.shape.iter().fold(1, |volume, &size| volume.saturating_mul(size))
    }

    /// The number of entries, if at most one dimension is not 1.
    pub fn vector_length(&self) -> Option<usize> {
        match self.shape[..] {
            [] => Some(1),
            [length] | [length, 1] | [1, length] => Some(length),
            _ => None,
        }
    }

    /// Gives `sink` every piece of the region, with 0 for real parts and 1 for imaginary ones. It
    /// refuses an entry that is NaN or beyond the limit, and returns the largest magnitude.
    pub fn supply(
        &self,
        region: &Region,
        readers: Readers,
        sink: &mut dyn FnMut(usize, Piece),
    ) -> Result<f64> {
        // Both parts are read even if one fails, since other ranks may be waiting for this one.
        let parts = 0..1 + usize::from(self.is_complex());
        let results: Vec<_> = parts
            .map(|part| self.supply_part(part, region, readers, &mut |piece| sink(part, piece)))
            .collect();
        results.into_iter().try_fold(0.0, |largest, found| Ok(found?.max(largest)))
    }

    /// Does what [`Self::supply`] does, for only the real parts (0) or the imaginary ones (1).
    pub fn supply_part(
        &self,
        part: usize,
        region: &Region,
        readers: Readers,
        sink: &mut dyn FnMut(Piece),
    ) -> Result<f64> {
        let mut stored = region.clone();
        let mut readers = readers;
        if self.transposed {
            std::mem::swap(&mut stored.rows, &mut stored.columns);
            if let Readers::Together(_, partition) = &mut readers {
                *partition =
                    if *partition == Partition::Row { Partition::Column } else { Partition::Row };
            }
        }
        // After a bad number the reading goes on, since other ranks may be waiting for this one.
        let mut largest = Ok(0.0_f64);
        let contents = self.imaginary.as_ref().filter(|_| part == 1).unwrap_or(&self.contents);
        let read = contents.supply(&stored, readers, &mut |piece| {
            let piece = if self.transposed { piece.transposed() } else { piece };
            if let Ok(so_far) = largest {
                largest = self.check(piece).map(|found| so_far.max(found));
                sink(piece);
            }
        });
        // With a file for each node, an error already names the node, the file and the array.
        if contents.parts().is_some() {
            return read.and(largest);
        }
        read.map_err(|error| error.about(&self.name))
            .and(largest)
            .map_err(|error| error.about(self.file.display()))
    }

    /// Does what [`Contents::sample`] does, with rows and columns as the user counts them.
    pub fn sampled_positions(&self, part: usize, parts: usize) -> Option<Vec<Position>> {
        let mut positions = self.contents.sample(part, parts)?;
        if self.transposed {
            for Position { row, column } in &mut positions {
                std::mem::swap(row, column);
            }
        }
        Some(positions)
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

    /// Reads the real parts of a region and any imaginary ones, column by column.
    pub fn read_parts(&self, region: Region) -> Result<Numbers> {
        self.read_into(region, |values, rows, columns| {
            MatMut::from_column_major_slice_mut(values, rows, columns)
        })
    }

    /// Reads the real parts of a region and any imaginary ones, row by row.
    pub fn read_rows(&self, region: Region) -> Result<Numbers> {
        self.read_into(region, |values, rows, columns| {
            MatMut::from_row_major_slice_mut(values, rows, columns)
        })
    }

    fn read_into(
        &self,
        region: Region,
        view: fn(&mut [f64], usize, usize) -> MatMut<f64>,
    ) -> Result<Numbers> {
        let (rows, columns) = (region.rows.len(), region.columns.len());
        self.require_entries(rows as f64 * columns as f64)?;
        let mut parts = vec![vec![0.0; rows * columns]; 1 + usize::from(self.is_complex())];
        self.supply(&region, Readers::Independent, &mut |part, piece| {
            piece.place(&region, (0, 1), view(&mut parts[part], rows, columns));
        })?;
        Ok(parts)
    }

    /// All entries in C order, however many dimensions it has.
    pub fn read_flat(&self) -> Result<Numbers> {
        self.read_run(0..self.volume())
    }

    /// These of the entries in C order, however many dimensions it has. It reads only the rows that have
    /// them, except that it reads all of a column-major array of more than two dimensions.
    pub fn read_run(&self, entries: Range<usize>) -> Result<Numbers> {
        if entries.is_empty() {
            return Ok(vec![Vec::new(); 1 + usize::from(self.is_complex())]);
        }
        if let [1, _] = self.shape[..] {
            return self.read_rows(Region { rows: 0..1, columns: entries });
        }
        let row_length: usize = self.shape.iter().skip(1).product();
        let rows = entries.start / row_length..entries.end.div_ceil(row_length);
        let surplus = entries.start - rows.start * row_length;
        let mut parts = match self.shape.len() {
            ..=2 => self.read_rows(Region { rows, ..self.whole() })?,
            _ => self.read_layers(rows, row_length)?,
        };
        for values in &mut parts {
            values.drain(..surplus);
            values.truncate(entries.len());
        }
        Ok(parts)
    }

    /// The entries at these indices of the first axis, in C order, of an array of more than two
    /// dimensions. Each index has `layer_length` entries.
    fn read_layers(&self, layers: Range<usize>, layer_length: usize) -> Result<Numbers> {
        let entries = layers.start * layer_length..layers.end * layer_length;
        let stored_layers =
            if self.transposed { 0..self.shape[self.shape.len() - 1] } else { layers };
        let stored_entries = if self.transposed { self.volume() } else { entries.len() };
        self.require_entries(stored_entries as f64)?;
        let read = |contents: &dyn Contents| {
            let stored =
                contents.layers(stored_layers.clone()).expect("its format has more dimensions");
            let mut values = stored.map_err(|error| error.about(&self.name))?;
            if self.transposed {
                values =
                    entries.clone().map(|index| values[self.column_major_index(index)]).collect();
            }
            validate::vector(&self.name, entries.start, &values).map(|_| values)
        };
        let parts = std::iter::once(&self.contents)
            .chain(&self.imaginary)
            .map(|contents| read(&**contents));
        parts.collect::<Result<_>>().map_err(|error| error.about(self.file.display()))
    }

    /// Turns an index in C order into one in column-major order.
    fn column_major_index(&self, mut index: usize) -> usize {
        let mut reversed = 0;
        for size in self.shape.iter().rev() {
            reversed = reversed * size + index % size;
            index /= size;
        }
        reversed
    }

    fn require_real(&self) -> Result<()> {
        if self.is_complex() {
            refuse!("{}: {} is complex but must be real", self.file.display(), self.name);
        }
        Ok(())
    }

    /// A region of an array that must be real, column by column.
    pub fn read(&self, region: Region) -> Result<Vec<f64>> {
        self.require_real()?;
        Ok(self.read_parts(region)?.remove(0))
    }

    /// All entries of an array that must be real, in C order.
    pub fn read_real(&self) -> Result<Vec<f64>> {
        self.require_real()?;
        Ok(self.read_flat()?.remove(0))
    }

    /// The region of all entries, for an array of at most two dimensions.
    pub fn whole(&self) -> Region {
        let [rows, columns] = [0, 1].map(|axis| 0..self.shape.get(axis).copied().unwrap_or(1));
        Region { rows, columns }
    }

    /// True if the array has this shape or, if that is one column, is a vector of that length.
    pub fn has_shape(&self, [rows, columns]: [usize; 2]) -> bool {
        self.shape == [rows, columns] || (columns == 1 && self.vector_length() == Some(rows))
    }

    /// Reads these rows of each of these columns. An array of one row counts as one column if only
    /// the first column is asked for.
    pub fn read_columns(&self, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<Numbers>> {
        let length = rows.len();
        let count = columns.len();
        let parts = self.read_parts(match self.shape[..] {
            [1, _] if columns == (0..1) => Region { rows: 0..1, columns: rows },
            _ => Region { rows, columns },
        })?;
        Ok((0..count)
            .map(|k| parts.iter().map(|values| values[k * length..][..length].to_vec()).collect())
            .collect())
    }

    /// All of a small array of whole numbers, column by column.
    pub fn read_integers(&self) -> Result<Vec<i64>> {
        if self.shape.len() > 2 {
            refuse!(
                "{}: {} is {}, but must have at most two dimensions",
                self.file.display(),
                self.name,
                self.size()
            );
        }
        let narrow = |number: i128| {
            number.try_into().or_else(|_| {
                let file = self.file.display();
                refuse!("{file}: {} holds {number}, which does not fit in int64", self.name)
            })
        };
        self.read_whole_numbers(self.whole())?.into_iter().map(narrow).collect()
    }

    /// A region of an array of whole numbers, column by column. They are labels or sizes, so none may
    /// be rounded.
    pub fn read_whole_numbers(&self, region: Region) -> Result<Vec<i128>> {
        let origin = format!("{}: {}", self.file.display(), self.name);
        let values = self.read(region.clone())?;
        if let Some(value) = values.iter().find(|value| value.fract() != 0.0) {
            refuse!("{origin} holds {value} but must hold whole numbers");
        }
        let Some(large) = values.iter().find(|value| value.abs() >= INEXACT) else {
            return Ok(values.into_iter().map(|value| value as i128).collect());
        };
        self.require_entries(2.0 * self.volume() as f64)?;
        let Some(stored) = self.contents.long_integers().map_err(|error| error.about(&origin))?
        else {
            refuse!(
                "{origin} holds {large:e}, which may have been rounded; use smaller numbers, or save them as int64 in one .npy or HDF5 file"
            );
        };
        let Region { rows, columns } = self.whole();
        let position =
            |i, j| if self.transposed { j * rows.len() + i } else { i * columns.len() + j };
        let places = region.columns.flat_map(|j| region.rows.clone().map(move |i| (i, j)));
        Ok(places.map(|(i, j)| stored[position(i, j)]).collect())
    }
}

/// A shape in words, such as `200×1000`.
pub fn size_in_words(shape: &[usize]) -> String {
    match shape {
        [] => "a single number".into(),
        [length] => format!("a vector of {length}"),
        shape => shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×"),
    }
}
