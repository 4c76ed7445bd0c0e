//! HDF5 files: opening one on every rank, and finding arrays in it.

mod dataset;
mod encoding;
mod layouts;
mod open;
pub mod ownership;
mod storage;
pub mod write;

use std::path::Path;

use hdf5::types::VarLenUnicode;

use super::catalog::Catalog;
use super::matrix::Matrix;
use crate::error::{Error, Result};
use crate::network::World;
use open::{unlocked, with_utf8_name};

/// The name and version of the HDF5 in use.
pub fn library() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("HDF5 {major}.{minor}.{patch}")
}

/// Turns an error of HDF5 into a message that says what to do about it.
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

/// Opens for reading by this rank, whatever the others do.
fn open_alone(path: &Path) -> Result<hdf5::File> {
    with_utf8_name(path, |name| unlocked().open(name)).map_err(explain)
}

pub struct Container {
    file: hdf5::File,
    /// True if the file's header says that Julia wrote it.
    by_julia: bool,
    /// True if the file is read through MPI-IO.
    is_parallel: bool,
}

impl Container {
    /// Opens for reading, through MPI-IO if there are several ranks. Collective.
    #[cfg_attr(not(feature = "mpi"), allow(unused_variables))]
    pub fn open(path: &Path, head: &[u8], world: &World) -> Result<Self> {
        let by_julia =
            head.starts_with(b"Julia data file") || head.starts_with(b"HDF5-based Julia");
        // ROMIO, the common implementation of MPI-IO, takes what stands before a colon for the name
        // of a file system.
        #[cfg(feature = "mpi")]
        if let Some(all) = world.0.raw().filter(|_| world.size() > 1)
            && path.to_str().is_some_and(|path| !path.contains(':'))
        {
            let mut options = unlocked();
            options.fapl().mpio(all, None);
            let file = options.open(path).map_err(explain)?;
            return Ok(Self { file, by_julia, is_parallel: true });
        }
        Ok(Self { file: open_alone(path)?, by_julia, is_parallel: false })
    }

    /// True if this is the empty dataset with which NetCDF records the length of a dimension.
    fn is_bare_dimension(&self, name: &str) -> bool {
        let dataset = self.file.dataset(name).ok();
        let label = dataset.and_then(|dataset| layouts::text_attribute(&dataset, "NAME"));
        label.is_some_and(|label| label.starts_with("This is a netCDF dimension but not"))
    }
}

impl Catalog for Container {
    fn names(&self) -> Vec<String> {
        let mut names = self.file.member_names().unwrap_or_default();
        names.retain(|name| !name.starts_with(['#', '_']) && !self.is_bare_dimension(name));
        names
    }

    /// `S.A` is a field of a struct: `S/A` from MATLAB, and `S/value/A` from Octave.
    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        let mut paths = [".", "/", "/value/"].into_iter().map(|step| name.replace('.', step));
        let found = paths.find(|path| self.file.link_exists(path) && !self.is_bare_dimension(path));
        found.map(|path| self.interpret(&path)).transpose()
    }

    fn titles(&self, count: usize) -> Option<Vec<String>> {
        let titles = self.file.dataset("titles").ok().filter(|titles| titles.shape() == [count])?;
        let titles =
            (titles.storage_size() > 0).then(|| titles.read_raw::<VarLenUnicode>())?.ok()?;
        Some(titles.iter().map(|title| String::from_utf8_lossy(title.as_bytes()).into()).collect())
    }

    fn text(&self, name: &str) -> Option<String> {
        layouts::text_attribute(&self.file, name)
    }

    fn attribute(&self, name: &str) -> Option<f64> {
        self.file.attr(name).and_then(|attribute| attribute.read_scalar()).ok()
    }
}
