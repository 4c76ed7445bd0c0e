//! A file to be written whole or not at all.

use std::fmt::Display;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result, refuse};

pub struct Output {
    path: PathBuf,
}

impl Output {
    /// Writing through a symbolic link replaces the file that it points to.
    pub fn new(path: &Path) -> Self {
        let target = path.is_symlink().then(|| path.canonicalize().ok()).flatten();
        Self { path: target.unwrap_or_else(|| path.into()) }
    }

    /// Finds out, before any work is done, whether the file can be written without harm to `inputs`.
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
                cause.kind()
            ),
        }
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    fn draft(&self) -> std::io::Result<NamedTempFile> {
        let usual = Permissions::from_mode(0o666);
        tempfile::Builder::new()
            .prefix(".dbp-mpi-")
            .suffix(".part")
            .permissions(usual)
            .tempfile_in(self.folder())
    }

    /// Lets `write` fill a draft beside the file, then renames the draft over it.
    pub fn replace<E: Display>(
        &self,
        write: impl FnOnce(&Path) -> std::result::Result<(), E>,
    ) -> Result<()> {
        let failure = |cause: &dyn Display| {
            Error::Failure(format!("{}: cannot write the file ({cause})", self.path.display()))
        };
        let draft = self.draft().map_err(|cause| failure(&cause))?.into_temp_path();
        write(&draft).map_err(|cause| failure(&cause))?;
        File::open(&draft).and_then(|file| file.sync_all()).map_err(|cause| failure(&cause))?;
        draft.persist(&self.path).map_err(|cause| failure(&cause))
    }

    pub fn write(&self, contents: impl AsRef<[u8]>) -> Result<()> {
        self.replace(|draft| fs::write(draft, contents))
    }
}
