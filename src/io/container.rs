//! Opening an HDF5 file on every rank, and creating one.

use std::path::Path;

use hdf5::types::VarLenUnicode;
use serde_json::Value;

use super::Output;
use super::array::Array;
use crate::error::{Error, Result, refuse};
use crate::network::World;

pub struct Container {
    file: hdf5::File,
}

impl Container {
    /// Opens for reading, through MPI-IO if there are several ranks. Collective.
    pub fn open(path: &Path, world: &World) -> Result<Self> {
        // A collective open would hang if only some ranks could see the file.
        let metadata = std::fs::File::open(path).and_then(|file| file.metadata());
        if world
            .agree(
                metadata.map_err(|cause| Error::Input(format!("cannot open the file: {cause}"))),
            )?
            .is_dir()
        {
            refuse!("this is a directory; name a file");
        }
        let mut options = hdf5::File::with_options();
        if let Some(all) = world.raw_communicator() {
            options.with_fapl(|access| access.mpio(all, None));
        }
        let file = options
            .open(path)
            .map_err(|cause| Error::Input(format!("not a readable HDF5 file ({cause})")));
        Ok(Self { file: world.agree(file)? })
    }

    pub fn optional(&self, name: &str) -> Result<Option<Array>> {
        if !self.file.link_exists(name) {
            return Ok(None);
        }
        let Ok(dataset) = self.file.dataset(name) else {
            refuse!("/{name} is not a dataset");
        };
        Array::new(dataset, name).map(Some)
    }

    pub fn required(&self, name: &str) -> Result<Array> {
        self.optional(name)?.ok_or_else(|| {
            let names = self.file.member_names().unwrap_or_default();
            let found =
                if names.is_empty() { "nothing".into() } else { format!("/{}", names.join(", /")) };
            Error::Input(format!("there is no dataset /{name}; the file holds {found}"))
        })
    }

    /// A number stored as a root attribute.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.file.attr(name).and_then(|attribute| attribute.read_scalar()).ok()
    }
}

/// Writes a new HDF5 file, which appears under its name only once it is whole.
pub fn create(output: &Output, fill: impl FnOnce(&hdf5::File) -> hdf5::Result<()>) -> Result<()> {
    output.replace(|draft| {
        let file = hdf5::File::create(draft)?;
        fill(&file)?;
        file.flush()?;
        file.close()
    })
}

/// Stores each field of a JSON object as an attribute, apart from those that are null.
pub fn write_attributes(group: &hdf5::Group, fields: &Value) -> hdf5::Result<()> {
    fn write<T: hdf5::H5Type>(group: &hdf5::Group, name: &str, value: T) -> hdf5::Result<()> {
        group.new_attr::<T>().create(name)?.write_scalar(&value)
    }
    for (name, value) in fields.as_object().into_iter().flatten() {
        match value {
            Value::String(text) => {
                write::<VarLenUnicode>(group, name, text.parse().unwrap_or_default())?
            }
            Value::Number(number) => match number.as_i64() {
                Some(whole) => write(group, name, whole)?,
                None => write(group, name, number.as_f64().unwrap_or(f64::NAN))?,
            },
            Value::Bool(flag) => write(group, name, *flag)?,
            _ => {}
        }
    }
    Ok(())
}
