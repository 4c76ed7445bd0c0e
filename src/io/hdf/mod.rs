//! HDF5 files: opening one on every rank, and creating one.

mod dataset;
mod layouts;

use std::path::Path;

use hdf5::types::VarLenUnicode;
use serde_json::Value;

use super::Output;
use super::matrix::Matrix;
use super::source::Catalog;
use crate::error::{Error, Result};
use crate::network::World;

/// The signature stands at the start, or after a header of 512 bytes times a power of two.
pub fn has_signature(head: &[u8]) -> bool {
    let mut offsets = [0].into_iter().chain((9..16).map(|power| 1 << power));
    offsets
        .any(|offset| head.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n")))
}

/// HDF5's complaint, with what to do about it.
fn explain(cause: hdf5::Error) -> Error {
    let causes =
        cause.stack().map(|stack| stack.iter().map(|frame| frame.desc().to_owned()).collect());
    let causes: Vec<String> = causes.unwrap_or_else(|| vec![cause.to_string()]);
    let mentions = |words: &str| causes.iter().any(|cause| cause.contains(words));
    let (major, minor, _) = hdf5::library_version();
    Error::Input(if mentions("truncated") {
        "the file is cut short; copy or save it again".into()
    } else if mentions("version") {
        format!(
            "it uses a layout too new for HDF5 {major}.{minor}; save it with h5py's libver=\"earliest\", or run h5repack --low=0 --high=1"
        )
    } else if mentions("required filter") {
        "it is compressed with a filter that is not installed; save it with gzip, LZF or no compression".into()
    } else {
        format!(
            "HDF5 cannot read it ({}); the file may be damaged",
            causes.last().map_or("", |cause| cause)
        )
    })
}

pub struct Container {
    file: hdf5::File,
    /// Whether the header says that Julia wrote it.
    by_julia: bool,
}

impl Container {
    /// Opens for reading, through MPI-IO if there are several ranks. Collective.
    pub fn open(path: &Path, head: &[u8], world: &World) -> Result<Self> {
        let mut options = hdf5::File::with_options();
        // Locking fails on some Lustre and NFS mounts, even for reading.
        options.fapl().file_locking(false);
        if let Some(all) = world.raw_communicator() {
            options.fapl().mpio(all, None);
        }
        let by_julia =
            head.starts_with(b"Julia data file") || head.starts_with(b"HDF5-based Julia");
        Ok(Self { file: options.open(path).map_err(explain)?, by_julia })
    }
}

impl Catalog for Container {
    fn names(&self) -> Vec<String> {
        let mut names = self.file.member_names().unwrap_or_default();
        names.retain(|name| !name.starts_with(['#', '_']));
        names
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        self.file
            .link_exists(name)
            .then(|| layouts::interpret(&self.file, name, self.by_julia))
            .transpose()
    }

    fn attribute(&self, name: &str) -> Option<f64> {
        self.file.attr(name).and_then(|attribute| attribute.read_scalar()).ok()
    }
}

/// Writes a new HDF5 file, which appears under its name only once it is whole.
pub fn create(output: &Output, fill: impl FnOnce(&hdf5::File) -> hdf5::Result<()>) -> Result<()> {
    output.replace(|draft| {
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.file_locking(false))
            .create(draft)?;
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
