//! Telling the HDF5 files that dbp-mpi wrote, which it may replace, from other people's.

use std::path::Path;

use hdf5::types::VarLenUnicode;

use super::open_alone;

/// A file of ours has a root attribute of this name, with the value [`CREATOR`].
pub const CREATOR_ATTRIBUTE: &str = "creator";
pub const CREATOR: &str = "dbp-mpi";

/// True if dbp-mpi wrote this HDF5 file. Files from early releases have no `creator`, so a solution
/// or a generated problem is also recognised by its attributes and members. An early file from
/// `convert` cannot be told from one that h5py wrote.
pub fn is_ours(path: &Path) -> bool {
    let Ok(file) = open_alone(path) else { return false };
    let (Ok(mut attributes), Ok(mut members)) = (file.attr_names(), file.member_names()) else {
        return false;
    };
    attributes.sort();
    members.retain(|name| name != "graph");
    members.sort();
    let creator = file.attr(CREATOR_ATTRIBUTE).and_then(|name| name.read_scalar::<VarLenUnicode>());
    let is_solution = ["format_version", "version", "status", "read_seconds", "global_rounds"]
        .iter()
        .all(|name| attributes.iter().any(|found| found == name));
    let is_generated = members == ["A", "b", "x_ref"]
        && (attributes == ["seed"] || attributes == ["network", "scenario", "seed"]);
    creator.is_ok_and(|name| name == CREATOR) || is_solution || is_generated
}
