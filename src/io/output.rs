//! A file to be written whole or not at all.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result, refuse};

const DRAFT_SUFFIX: &str = ".dbp-mpi-part";

pub struct Output {
    path: PathBuf,
}

impl Output {
    /// Writing through a symbolic link replaces the file that it points to.
    pub fn new(path: &Path) -> Self {
        let target = path.is_symlink().then(|| path.canonicalize().ok()).flatten();
        Self { path: target.unwrap_or_else(|| path.into()) }
    }

    /// Finds out, before any work is done, whether the file can be written without harm to
    /// `inputs`.
    pub fn check(&self, inputs: &[&Path]) -> Result<()> {
        let name = self.path.display();
        if let Ok(existing) = fs::metadata(&self.path) {
            if !existing.is_file() {
                refuse!("{name}: this is not an ordinary file; name a file to write");
            }
            let same = |other: fs::Metadata| {
                (other.dev(), other.ino()) == (existing.dev(), existing.ino())
            };
            if inputs.iter().any(|input| fs::metadata(input).is_ok_and(same)) {
                refuse!("{name}: writing here would overwrite an input; choose another name");
            }
        }
        match self.draft() {
            Ok(_) => Ok(()),
            Err(cause) => refuse!(
                "{name}: cannot write in {} ({}); choose another place",
                self.folder().display(),
                if cause.kind() == std::io::ErrorKind::NotFound {
                    "no such folder".into()
                } else {
                    cause.kind().to_string()
                }
            ),
        }
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// Refuses a name that promises another format.
    pub fn require_hdf5_name(&self, what: &str) -> Result<()> {
        if self.path.extension().is_some_and(|kind| {
            ["npy", "npz", "mat", "mtx", "csv", "txt"]
                .iter()
                .any(|other| kind.eq_ignore_ascii_case(other))
        }) {
            refuse!("{}: {what} is written as HDF5; name it .h5", self.path.display());
        }
        Ok(())
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.path.file_name() == other.path.file_name()
            && self.folder().canonicalize().ok() == other.folder().canonicalize().ok()
    }

    fn draft_prefix(&self) -> String {
        format!(
            ".{}.",
            self.path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .chars()
                .take(50)
                .collect::<String>()
        )
    }

    fn draft(&self) -> std::io::Result<NamedTempFile> {
        let usual = Permissions::from_mode(0o666);
        tempfile::Builder::new()
            .prefix(&self.draft_prefix())
            .suffix(DRAFT_SUFFIX)
            .permissions(usual)
            .tempfile_in(self.folder())
    }

    /// Removes the drafts of this file that killed runs have left.
    pub fn remove_drafts(&self) {
        let is_draft = |name: &str| {
            name.strip_prefix(&self.draft_prefix())
                .and_then(|rest| rest.strip_suffix(DRAFT_SUFFIX))
                .is_some_and(|random| !random.contains('.'))
        };
        let entries = fs::read_dir(self.folder()).into_iter().flatten().flatten();
        entries
            .filter(|entry| is_draft(&entry.file_name().to_string_lossy()))
            .for_each(|entry| _ = fs::remove_file(entry.path()));
    }

    /// Lets `write` fill a draft beside the file, then renames the draft over it.
    pub fn replace(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let attempt = || {
            let draft = self.draft()?.into_temp_path();
            write(&draft)?;
            File::open(&draft)?.sync_all()?;
            Ok(draft.persist(&self.path).map_err(|failure| failure.error)?)
        };
        attempt().map_err(|error| match error {
            Error::Failure(cause) => Error::Failure(format!(
                "{}: cannot write the file: {cause}; any earlier one is unchanged",
                self.path.display()
            )),
            input => input,
        })
    }

    pub fn write(&self, contents: impl AsRef<[u8]>) -> Result<()> {
        self.replace(|draft| Ok(fs::write(draft, contents)?))
    }
}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        Self::Failure(cause.to_string())
    }
}
