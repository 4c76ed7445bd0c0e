//! `MPI_IN_PLACE`, which is a macro that rsmpi does not export.

use mpi::ffi::MPI_Comm;

/// The value of `MPI_IN_PLACE`, if the library has the binary interface of Open MPI or of MPICH.
///
/// The library's name alone is not enough, because a layer between may translate one interface to
/// another. So the header must agree: Open MPI's handles are pointers, and MPICH's are integers.
pub fn in_place_marker() -> Option<usize> {
    let library = mpi::environment::library_version().ok()?;
    let handle_size = size_of::<MPI_Comm>();
    if library.starts_with("Open MPI") && handle_size == size_of::<usize>() {
        Some(1)
    } else if library.contains("MPICH") && handle_size < size_of::<usize>() {
        Some(usize::MAX)
    } else {
        None
    }
}
