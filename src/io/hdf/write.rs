//! Writing HDF5 files, from one process.

use hdf5::Group;
use hdf5::types::VarLenUnicode;
use serde_json::Value;

use crate::error::{Error, Result};
use crate::io::Output;

impl From<hdf5::Error> for Error {
    fn from(cause: hdf5::Error) -> Self {
        // HDF5 quotes the system's reason in the midst of its own particulars.
        let details = format!("{cause}");
        let reason =
            details.split("error message = '").nth(1).and_then(|rest| rest.split('\'').next());
        Self::Failure(reason.unwrap_or(&details).into())
    }
}

/// Writes a new HDF5 file, which appears under its name only once it is whole.
pub fn create(output: &Output, fill: impl FnOnce(&Group) -> Result<()>) -> Result<()> {
    output.replace(|draft| {
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .create(draft)?;
        fill(&file)?;
        file.flush()?;
        Ok(file.close()?)
    })
}

/// Stores vectors of one length: one as a vector, and several as the columns of a matrix.
pub fn write_columns(group: &Group, name: &str, columns: &[impl AsRef<[f64]>]) -> Result<()> {
    let rows = columns[0].as_ref().len();
    let values: Vec<_> =
        (0..rows).flat_map(|i| columns.iter().map(move |column| column.as_ref()[i])).collect();
    let shape = if columns.len() == 1 { vec![rows] } else { vec![rows, columns.len()] };
    Ok(group.new_dataset::<f64>().shape(shape).create(name)?.write_raw(&values)?)
}

fn text(value: &Value) -> VarLenUnicode {
    value.as_str().unwrap_or_default().parse().unwrap_or_default()
}

/// Stores each field of a JSON object as an attribute or, if it is an array, as a table.
pub fn write_attributes(group: &Group, fields: &Value) -> Result<()> {
    fn write<T: hdf5::H5Type>(group: &Group, name: &str, value: T) -> Result<()> {
        Ok(group.new_attr::<T>().create(name)?.write_scalar(&value)?)
    }
    for (name, value) in fields.as_object().into_iter().flatten() {
        match (value, value.as_i64(), value.as_f64()) {
            (Value::String(_), ..) => write(group, name, text(value))?,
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
        let (cells, builder) = (rows.iter().map(|row| &row[name]), group.new_dataset_builder());
        if let Some(whole) = cells.clone().map(Value::as_i64).collect::<Option<Vec<_>>>() {
            builder.with_data(&whole).create(&name[..])?;
        } else if cells.clone().all(Value::is_string) {
            builder.with_data(&cells.map(text).collect::<Vec<_>>()).create(&name[..])?;
        } else {
            builder
                .with_data(&cells.map(|cell| cell.as_f64().unwrap_or(f64::NAN)).collect::<Vec<_>>())
                .create(&name[..])?;
        }
    }
    Ok(())
}
