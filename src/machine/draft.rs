//! Replacing a file whole or not at all. The new contents go into a hidden *draft* in the same
//! folder, which then takes the file's name in one step.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result, refuse};

const DRAFT_SUFFIX: &str = ".dbp-mpi-part";
/// A draft's name holds at most this many characters of the file's, so that it is never too long.
const NAME_CHARACTERS: usize = 50;
/// Linux follows no more symbolic links than this.
const MAX_LINKS: usize = 40;

/// A file that is to be made or replaced.
#[derive(Clone)]
pub struct Destination {
    path: PathBuf,
}

/// The new contents of a [`Destination`], on disk beside it. Dropping a draft removes it.
pub struct Draft {
    destination: Destination,
    path: PathBuf,
    is_kept: bool,
}

impl Destination {
    /// If the path is a symbolic link, the destination is the file that the link points to.
    pub fn new(path: &Path) -> Self {
        let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
        let target = std::iter::successors(Some(path.into()), follow).take(MAX_LINKS + 1).last();
        Self { path: target.unwrap_or_default() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn folder(&self) -> &Path {
        self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.path.file_name() == other.path.file_name()
            && self.folder().canonicalize().ok() == other.folder().canonicalize().ok()
    }

    /// Refuses a destination whose folder is missing or takes no new file.
    pub fn require_writable(&self) -> Result<()> {
        let Err(cause) = self.empty_draft() else { return Ok(()) };
        let reason = match cause.kind() {
            io::ErrorKind::NotFound => "no such folder".into(),
            kind => kind.to_string(),
        };
        refuse!(
            "{}: cannot write in {} ({reason}); choose another place",
            self.path.display(),
            self.folder().display()
        )
    }

    /// Lets `write` fill a draft, which gets the owner and mode of any file that it is to replace.
    pub fn draft(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<Draft> {
        let attempt = || {
            let (draft, file) = self.empty_draft()?;
            write(&draft.path)?;
            if let Ok(earlier) = fs::metadata(&self.path) {
                copy_access(&earlier, &file);
            }
            file.sync_all()?;
            Ok(draft)
        };
        attempt().map_err(|error| match error {
            Error::Failure(cause) => Error::Failure(format!(
                "{}: cannot write the file: {cause}; any earlier one is unchanged",
                self.path.display()
            )),
            other => other,
        })
    }

    /// Removes the drafts of this file that killed runs have left.
    pub fn remove_stale_drafts(&self) {
        let prefix = self.draft_prefix();
        for entry in fs::read_dir(self.folder()).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let middle = name.strip_prefix(&prefix).and_then(|end| end.strip_suffix(DRAFT_SUFFIX));
            // With a dot in the middle, it is the draft of a file with a longer name.
            if middle.is_some_and(|middle| !middle.contains('.')) {
                fs::remove_file(entry.path()).ok();
            }
        }
    }

    fn draft_prefix(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        format!(".{}.", name.chars().take(NAME_CHARACTERS).collect::<String>())
    }

    /// Makes a draft under a random name that no file has yet.
    fn empty_draft(&self) -> io::Result<(Draft, File)> {
        let mut options = File::options();
        options.write(true).create_new(true);
        // Nobody may read the draft who could not read the file that it replaces.
        #[cfg(unix)]
        if self.path.exists() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let random = RandomState::new().hash_one(std::process::id());
        let name = format!("{}{random:016x}{DRAFT_SUFFIX}", self.draft_prefix());
        let path = self.folder().join(name);
        let file = options.open(&path)?;
        Ok((Draft { destination: self.clone(), path, is_kept: false }, file))
    }
}

/// Failures are ignored: only root may give a file away, and some file systems have no owners or modes.
fn copy_access(earlier: &fs::Metadata, file: &File) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(file, None, Some(earlier.gid())).ok();
        fchown(file, Some(earlier.uid()), None).ok();
    }
    file.set_permissions(earlier.permissions()).ok();
}

impl Draft {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn destination(&self) -> &Destination {
        &self.destination
    }

    /// Leaves the draft on disk if it is dropped before it has been put in place.
    pub fn keep(&mut self) {
        self.is_kept = true;
    }

    /// Gives the draft its destination's name.
    pub fn put_in_place(&self) -> Result<()> {
        let target = &self.destination.path;
        fs::rename(&self.path, target)
            .map_err(|cause| Error::from(cause).about(target.display()))?;
        // The new name is durable only with its folder, which not every file system can sync.
        File::open(self.destination.folder()).and_then(|folder| folder.sync_all()).ok();
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_kept {
            fs::remove_file(&self.path).ok();
        }
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::Failure(cause.to_string())
    }
}
