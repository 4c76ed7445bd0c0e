//! Writing HDF5 files, from one process.

use std::ops::Range;

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, Group, H5Type, Selection};
use ndarray::ArrayView2;
use num_complex::Complex64;
use pulp::bytemuck::cast_slice;
use serde_json::{Value, json};

use super::open::{unlocked, with_utf8_name};
use super::ownership::{CREATOR, CREATOR_ATTRIBUTE};
use crate::error::{Error, Result};
use crate::io::output::Output;
use crate::io::spread::{PIECE_LENGTH, Spread};
use crate::linalg::Numbers;
use crate::machine::Draft;

impl From<hdf5::Error> for Error {
    fn from(cause: hdf5::Error) -> Self {
        // HDF5 quotes the operating system's message among its own details. Only that message is
        // kept.
        let details = format!("{cause}");
        let reason =
            details.split("error message = '").nth(1).and_then(|rest| rest.split('\'').next());
        Self::Failure(reason.unwrap_or(&details).into())
    }
}

/// Writes a new HDF5 file, which appears under its name only once it is committed.
pub fn draft(output: &Output, fill: impl FnOnce(&Group) -> Result<()>) -> Result<Draft> {
    output.draft(|draft| {
        let file = with_utf8_name(draft, |name| unlocked().create(name))?;
        fill(&file)?;
        write_attributes(&file, &json!({ CREATOR_ATTRIBUTE: CREATOR }))?;
        file.flush()?;
        Ok(file.close()?)
    })
}

/// A dataset of doubles or, with two parts, of complex numbers as h5py stores them.
pub fn new_dataset(group: &Group, name: &str, shape: &[usize], parts: usize) -> Result<Dataset> {
    Ok(match parts {
        2 => group.new_dataset::<Complex64>().shape(shape).create(name)?,
        _ => group.new_dataset::<f64>().shape(shape).create(name)?,
    })
}

fn complex(real: &[f64], imaginary: &[f64]) -> Vec<Complex64> {
    real.iter().zip(imaginary).map(|(&re, &im)| Complex64 { re, im }).collect()
}

/// Fills one line of a dataset.
pub fn write_line(
    dataset: &Dataset,
    line: impl TryInto<Selection, Error: Into<hdf5::Error>>,
    parts: &[Vec<f64>],
) -> Result<()> {
    let line: Selection = line.try_into().map_err(Into::into)?;
    Ok(match parts {
        [real, imaginary] => dataset.write_slice(&complex(real, imaginary), line),
        _ => dataset.write_slice(&parts[0], line),
    }?)
}

/// Stores vectors of one length side by side, as an array of this shape.
pub fn write_array(group: &Group, name: &str, shape: &[usize], columns: &[Numbers]) -> Result<()> {
    let rows = columns[0][0].len();
    let parts = columns[0].len();
    let part = |part: usize| {
        Vec::from_iter((0..rows).flat_map(|i| columns.iter().map(move |column| column[part][i])))
    };
    let dataset = new_dataset(group, name, shape, parts)?;
    Ok(if parts == 2 {
        dataset.write_raw(&complex(&part(0), &part(1)))
    } else {
        dataset.write_raw(&part(0))
    }?)
}

/// Stores one vector as a vector, and several as the columns of a matrix.
pub fn write_columns(group: &Group, name: &str, columns: &[Numbers]) -> Result<()> {
    write_array(group, name, &[columns[0][0].len(), columns.len()][..columns.len().min(2)], columns)
}

/// Stores an array that is spread over the ranks, a piece at a time. If there are several pieces, the
/// first axis of the shape must run over the array's entries.
pub fn write_spread(group: &Group, name: &str, shape: &[usize], array: &Spread) -> Result<()> {
    let extent = array.extent;
    let dataset = new_dataset(group, name, shape, extent.parts)?;
    for piece in extent.whole().pieces() {
        let values = array.values_in(&piece);
        let row = |entry: usize| entry * (shape.first().unwrap_or(&1) / extent.entries);
        let rows = row(piece.entries.start)..row(piece.entries.end);
        match extent.parts {
            2 => write_rows::<Complex64>(&dataset, rows, cast_slice(&values))?,
            _ => write_rows(&dataset, rows, &values)?,
        }
    }
    Ok(())
}

/// A matrix that is to be filled by [`write_spread_column`]. Each of its chunks lies within one column.
pub fn new_matrix_by_columns(
    group: &Group,
    name: &str,
    [rows, columns]: [usize; 2],
    parts: usize,
) -> Result<Dataset> {
    let builder =
        group.new_dataset_builder().chunk([rows.div_ceil(rows.div_ceil(PIECE_LENGTH)), 1]);
    Ok(match parts {
        2 => builder.empty::<Complex64>().shape([rows, columns]).create(name)?,
        _ => builder.empty::<f64>().shape([rows, columns]).create(name)?,
    })
}

/// Fills one column of a matrix, a piece at a time, with an array of one answer.
pub fn write_spread_column(matrix: &Dataset, column: usize, array: &Spread) -> Result<()> {
    let extent = array.extent;
    for piece in extent.whole().pieces() {
        let values = array.values_in(&piece);
        let rows = piece.entries.start * extent.vectors..piece.entries.end * extent.vectors;
        match extent.parts {
            2 => matrix.write_slice(cast_slice::<_, Complex64>(&values), (rows, column))?,
            _ => matrix.write_slice(&values, (rows, column))?,
        }
    }
    Ok(())
}

/// Fills some rows of a dataset that has at most two axes.
fn write_rows<T: H5Type>(dataset: &Dataset, rows: Range<usize>, values: &[T]) -> hdf5::Result<()> {
    match dataset.shape()[..] {
        [] => dataset.write_raw(values),
        [_] => dataset.write_slice(values, rows),
        [.., columns] => {
            let view = ArrayView2::from_shape((rows.len(), columns), values)?;
            dataset.write_slice(view, (rows, ..))
        }
    }
}

/// Stores a matrix with compressed columns. Each comes as its rows and their values, and they have
/// `stored` entries in all.
pub fn write_sparse(
    parent: &Group,
    name: &str,
    [m, n]: [usize; 2],
    (stored, parts): (usize, usize),
    mut column: impl FnMut(usize) -> (Vec<usize>, Numbers),
) -> Result<()> {
    let mut writer = SparseWriter::new(parent, name, [m, n], stored, parts)?;
    for (rows, values) in (0..n).map(&mut column) {
        for (k, row) in rows.into_iter().enumerate() {
            writer
                .push(row, [0, 1].map(|part| values.get(part).map_or(0.0, |values| values[k])))?;
        }
        writer.end_column();
    }
    writer.finish()
}

/// Writes a matrix with compressed columns entry by entry, and holds only a bounded number of them.
pub struct SparseWriter {
    group: Group,
    data: Dataset,
    indices: Dataset,
    /// Where each column so far starts among the stored entries.
    starts: Vec<i64>,
    /// The number of entries that are in the file.
    written: usize,
    /// The rows and the values of the entries that are yet to be written.
    rows: Vec<i64>,
    values: Numbers,
}

impl SparseWriter {
    /// The matrix will have `stored` entries, each of this many `parts`.
    pub fn new(
        parent: &Group,
        name: &str,
        [m, n]: [usize; 2],
        stored: usize,
        parts: usize,
    ) -> Result<Self> {
        let group = parent.create_group(name)?;
        write_attributes(
            &group,
            &json!({ "encoding-type": "csc_matrix", "encoding-version": "0.1.0" }),
        )?;
        group.new_attr_builder().with_data(&[m as i64, n as i64]).create("shape")?;
        let data = new_dataset(&group, "data", &[stored], parts)?;
        let indices = match i32::try_from(m) {
            Ok(_) => group.new_dataset::<i32>(),
            Err(_) => group.new_dataset::<i64>(),
        };
        let indices = indices.shape([stored]).create("indices")?;
        let values = vec![Vec::new(); parts];
        Ok(Self { group, data, indices, starts: vec![0], written: 0, rows: Vec::new(), values })
    }

    /// Adds an entry to the present column, as its real part and its imaginary part.
    pub fn push(&mut self, row: usize, parts: [f64; 2]) -> Result<()> {
        self.rows.push(row as i64);
        self.values.iter_mut().zip(parts).for_each(|(values, part)| values.push(part));
        if self.rows.len() < PIECE_LENGTH { Ok(()) } else { self.flush() }
    }

    pub fn end_column(&mut self) {
        self.starts.push((self.written + self.rows.len()) as i64);
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.group.new_dataset_builder().with_data(&self.starts).create("indptr")?;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let entries = self.written..self.written + self.rows.len();
        write_line(&self.data, entries.clone(), &self.values)?;
        self.indices.write_slice(&self.rows, entries.clone())?;
        self.written = entries.end;
        self.rows.clear();
        self.values.iter_mut().for_each(Vec::clear);
        Ok(())
    }
}

/// A NUL would end an HDF5 string, so it becomes a space.
fn text(text: &str) -> VarLenUnicode {
    text.replace('\0', " ").parse().unwrap_or_default()
}

pub fn write_texts(group: &Group, name: &str, texts: &[impl AsRef<str>]) -> Result<()> {
    let texts = Vec::from_iter(texts.iter().map(|each| text(each.as_ref())));
    Ok(group.new_dataset_builder().with_data(&texts).create(name).map(drop)?)
}

/// Stores each field of a JSON object as an attribute. An array of strings becomes a dataset
/// instead, and an array of objects becomes a group with a dataset for each field.
pub fn write_attributes(group: &Group, fields: &Value) -> Result<()> {
    fn write<T: H5Type>(group: &Group, name: &str, value: T) -> Result<()> {
        Ok(group.new_attr::<T>().create(name)?.write_scalar(&value)?)
    }
    for (name, value) in fields.as_object().into_iter().flatten() {
        match (value, value.as_i64(), value.as_f64()) {
            (Value::String(value), ..) => write(group, name, text(value))?,
            (Value::Array(rows), ..) if rows.first().is_some_and(Value::is_string) => {
                write_texts(group, name, &Vec::from_iter(rows.iter().filter_map(Value::as_str)))?
            }
            (Value::Array(rows), ..) if rows.is_empty() => {}
            (Value::Array(items), ..) if items.iter().all(Value::is_i64) => {
                let numbers = Vec::from_iter(items.iter().filter_map(Value::as_i64));
                group.new_attr_builder().with_data(&numbers).create(&name[..])?;
            }
            (Value::Array(rows), ..) => write_table(&group.create_group(name)?, rows)?,
            (_, Some(whole), _) => write(group, name, whole)?,
            (_, _, Some(number)) => write(group, name, number)?,
            _ => {}
        }
    }
    Ok(())
}

/// Stores each field of some objects as a dataset. Where one lacks the field, it gets NaN.
fn write_table(group: &Group, rows: &[Value]) -> Result<()> {
    let names: std::collections::BTreeSet<_> =
        rows.iter().filter_map(Value::as_object).flat_map(|row| row.keys()).collect();
    for name in names {
        let cells = rows.iter().map(|row| &row[name]);
        let builder = group.new_dataset_builder();
        if let Some(whole) = cells.clone().map(Value::as_i64).collect::<Option<Vec<_>>>() {
            builder.with_data(&whole).create(&name[..])?;
        } else if let Some(texts) = cells.clone().map(Value::as_str).collect::<Option<Vec<_>>>() {
            write_texts(group, name, &texts)?;
        } else {
            builder
                .with_data(&cells.map(|cell| cell.as_f64().unwrap_or(f64::NAN)).collect::<Vec<_>>())
                .create(&name[..])?;
        }
    }
    Ok(())
}
