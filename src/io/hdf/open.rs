//! Opening HDF5 files on any file system and under any name.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

/// Options without file locking, which fails on some Lustre and NFS mounts.
pub fn unlocked() -> hdf5::FileBuilder {
    let mut options = hdf5::File::with_options();
    options.fapl().file_locking(false);
    options
}

/// Calls `open` with a UTF-8 name for an existing file, as the `hdf5` crate demands. A file whose
/// own name is not UTF-8 is named by its file descriptor.
pub fn with_utf8_name<T>(path: &Path, open: impl FnOnce(&Path) -> T) -> T {
    match path.to_str().is_none().then(|| File::open(path)) {
        Some(Ok(file)) => open(Path::new(&format!("/proc/self/fd/{}", file.as_raw_fd()))),
        _ => open(path),
    }
}
