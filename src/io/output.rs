//! The command's output files, which are written whole or not at all, and never over somebody
//! else's data.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

#[cfg(feature = "hdf5")]
use super::hdf::ownership::is_ours;
use crate::error::{Error, Result, refuse};
use crate::machine::{Destination, Draft};

/// A file that the command will write.
#[derive(Clone)]
pub struct Output {
    destination: Destination,
}

impl Output {
    /// Writing through a symbolic link makes or replaces the file that it points to.
    pub fn new(path: &Path) -> Self {
        Self { destination: Destination::new(path) }
    }

    /// Finds out, before any work is done, whether the file can be written without harm to
    /// `inputs` or to other data.
    pub fn check(&self, inputs: &[PathBuf]) -> Result<()> {
        let path = self.destination.path();
        if path == Path::new("-") {
            refuse!("-: a result cannot go to standard output; name a file, or use --json");
        }
        if inputs.iter().any(|input| is_same_file(input, path)) {
            refuse!(
                "{}: writing here would overwrite an input; choose another name",
                path.display()
            );
        }
        require_replaceable(path)?;
        self.destination.require_writable()
    }

    /// Warns if any of these files exists.
    pub fn announce(paths: &[PathBuf]) {
        let existing = paths.iter().filter(|path| path.exists()).map(|path| path.display());
        match &Vec::from_iter(existing)[..] {
            [] => {}
            [only] => log::warn!("replacing {only}"),
            [first, second] => log::warn!("replacing {first} and {second}"),
            [first, rest @ ..] => log::warn!("replacing {first} and {} more files", rest.len()),
        }
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.destination.is_same_as(&other.destination)
    }

    /// Lets `write` fill a draft of the file, which [`commit`] puts in its place.
    pub fn draft(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<Draft> {
        self.destination.draft(write)
    }

    pub fn draft_of(&self, contents: impl AsRef<[u8]>) -> Result<Draft> {
        self.draft(|draft| Ok(fs::write(draft, contents)?))
    }

    pub fn write(&self, contents: impl AsRef<[u8]>) -> Result<()> {
        commit(vec![self.draft_of(contents)?])
    }
}

/// Whether both paths lead to one existing file, through links of either kind or not.
pub fn is_same_file(path: &Path, other: &Path) -> bool {
    match (fs::metadata(path), fs::metadata(other)) {
        (Ok(file), Ok(other)) => file.dev() == other.dev() && file.ino() == other.ino(),
        _ => false,
    }
}

/// Refuses a name that no file can have, or whose present file may hold somebody's data.
fn require_replaceable(path: &Path) -> Result<()> {
    let name = path.display();
    let names_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
    match fs::symlink_metadata(path) {
        Err(_) if names_folder => refuse!("{name}: this names a folder; name a file to write"),
        Err(cause) if cause.kind() == io::ErrorKind::InvalidFilename => {
            refuse!("{name}: the name is too long")
        }
        Err(_) => Ok(()),
        Ok(existing) if !existing.is_file() => {
            refuse!("{name}: this is not an ordinary file; name a file to write")
        }
        Ok(_) if File::open(path).is_err() => refuse!(
            "{name}: this file cannot be read, so it may hold data; choose another name, or remove it"
        ),
        Ok(_) if is_hdf5(path) && !is_ours(path) => refuse!(
            "{name}: this HDF5 file has no sign that dbp-mpi wrote it, and its data would be lost; choose another name, or remove it"
        ),
        Ok(_) => Ok(()),
    }
}

/// Puts drafts that belong together in their places. If a file that must not be replaced has
/// appeared since [`Output::check`], or if a draft cannot be moved, the drafts are kept, and the
/// error names them.
pub fn commit(mut drafts: Vec<Draft>) -> Result<()> {
    drafts.iter_mut().for_each(Draft::keep);
    let checked =
        drafts.iter().try_for_each(|draft| require_replaceable(draft.destination().path()));
    let placed = checked.and_then(|()| drafts.iter().try_for_each(Draft::put_in_place));
    placed.map_err(|error| {
        let mut message = error.to_string();
        for draft in drafts.iter().filter(|draft| draft.path().exists()) {
            message += &format!(". The new data is in {}", draft.path().display());
        }
        Error::Failure(message)
    })
}

/// The extensions of the other formats of arrays that dbp-mpi knows, and those of workbooks. Scripts may rely on
/// any other name getting HDF5, so that only draws a warning.
const OTHER_FORMATS: [&str; 11] =
    ["npy", "npz", "mat", "mtx", "csv", "txt", "xlsx", "xlsm", "xlsb", "xls", "ods"];

/// True if an HDF5 file may not have this name.
pub(super) fn names_other_format(path: &Path) -> bool {
    OTHER_FORMATS.contains(&&extension(path)[..])
}

/// Refuses to give an HDF5 file the extension of one of the [`OTHER_FORMATS`].
pub fn require_hdf5_name(path: &Path, what: &str) -> Result<()> {
    if names_other_format(path) {
        refuse!("{}: {what} is written as HDF5; name it .h5", path.display());
    }
    Ok(())
}

/// Calls [`require_hdf5_name`], and warns of any other ending that is not HDF5's.
pub fn check_hdf5_name(path: &Path, what: &str) -> Result<()> {
    require_hdf5_name(path, what)?;
    let ending = extension(path);
    if !["", "h5", "hdf5", "hdf", "he5"].contains(&&ending[..]) {
        super::warn(format!("{}: {what} is written as HDF5, not as .{ending}", path.display()));
    }
    Ok(())
}

pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// True if the file has HDF5's signature. That stands at the start, or after a header of 512 bytes
/// times a power of two.
pub fn is_hdf5(path: &Path) -> bool {
    let Ok(file) = File::open(path) else { return false };
    let read = |offset: u64| {
        let mut bytes = [0; 8];
        file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
    };
    let offsets = [0].into_iter().chain((9..63).map(|power| 1 << power));
    offsets.map_while(read).any(|bytes| bytes == *b"\x89HDF\r\n\x1a\n")
}

/// Without the HDF5 library, no HDF5 file can be recognised as one of ours.
#[cfg(not(feature = "hdf5"))]
fn is_ours(_: &Path) -> bool {
    false
}
