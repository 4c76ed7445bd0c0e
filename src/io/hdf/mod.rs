//! HDF5 files: opening one on every rank, and finding arrays in it.

mod dataset;
mod layouts;
pub mod write;

use std::path::Path;

use super::catalog::Catalog;
use super::matrix::Matrix;
use crate::error::{Error, Result};
use crate::network::World;

/// The name and version of the HDF5 in use.
pub fn library() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("HDF5 {major}.{minor}.{patch}")
}

/// HDF5's complaint, with what to do about it.
fn explain(cause: hdf5::Error) -> Error {
    let causes =
        cause.stack().map(|stack| stack.iter().map(|frame| frame.desc().to_owned()).collect());
    let causes: Vec<String> = causes.unwrap_or_else(|| vec![cause.to_string()]);
    let mentions = |words: &str| causes.iter().any(|cause| cause.contains(words));
    Error::Input(if mentions("truncated") {
        "the file is cut short; copy or save it again".into()
    } else if mentions("version") {
        format!(
            "it uses a layout too new for {}; save it with h5py's libver=\"earliest\", or run a newer h5repack with --low=0 --high=1",
            library()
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
    #[cfg_attr(not(feature = "mpi"), allow(unused_variables))]
    pub fn open(path: &Path, head: &[u8], world: &World) -> Result<Self> {
        let mut options = hdf5::File::with_options();
        // Locking fails on some Lustre and NFS mounts, even for reading.
        options.fapl().file_locking(false);
        #[cfg(feature = "mpi")]
        if let Some(all) = world.0.raw().filter(|_| world.size() > 1) {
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

    fn text(&self, name: &str) -> Option<String> {
        layouts::text_attribute(&self.file, name)
    }

    fn attribute(&self, name: &str) -> Option<f64> {
        self.file.attr(name).and_then(|attribute| attribute.read_scalar()).ok()
    }
}
