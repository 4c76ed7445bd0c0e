//! How h5py, AnnData, MATLAB, Octave and Julia lay a matrix out in HDF5.
//!
//! The last three are column-major, so their dense arrays appear with the dimensions reversed.

use hdf5::types::{FixedAscii, FixedUnicode, VarLenAscii, VarLenUnicode};
use hdf5::{Container, Dataset, Group, Location};

use super::dataset::{Numbers, is_complex};
use super::explain;
use crate::error::{Error, Result, refuse};
use crate::io::compressed::{Compressed, Rows};
use crate::io::formats::NOT_NUMBERS;
use crate::io::matrix::Matrix;
use crate::io::tiles::{Store, Tiles};

const EMPTY: &str = "it is an empty array; save its values";

pub fn interpret(parent: &Group, name: &str, by_julia: bool) -> Result<Matrix> {
    let Ok(group) = parent.group(name) else {
        let dataset = parent.dataset(name).map_err(explain)?;
        let class = text_attribute(&dataset, "MATLAB_class");
        if dataset.attr("MATLAB_empty").is_ok() {
            refuse!("{EMPTY}");
        } else if class.as_deref() == Some("char") {
            refuse!("{NOT_NUMBERS}");
        }
        let mut matrix = dense(&dataset)?;
        matrix.oriented = by_julia || class.is_some();
        return Ok(if matrix.oriented { matrix.transposed() } else { matrix });
    };
    if group.attr("OCTAVE_NEW_FORMAT").is_ok() {
        return from_octave(&group);
    }
    if let Ok(rows) = group.attr("MATLAB_sparse").and_then(|rows| rows.read_scalar::<usize>()) {
        if !group.link_exists("data") {
            refuse!("it is a sparse matrix with no entries; save its values");
        }
        let columns =
            store(&group, "jc", 0)?.shape().into_iter().product::<usize>().saturating_sub(1);
        return Ok(compressed(&group, [columns, rows], ["jc", "ir"])?.transposed());
    }
    let format =
        ["encoding-type", "h5sparse_format"].iter().find_map(|name| text_attribute(&group, name));
    let shape = ["shape", "h5sparse_shape"]
        .iter()
        .find_map(|name| group.attr(name).and_then(|shape| shape.read_raw::<usize>()).ok());
    match (format.as_deref(), shape.as_deref()) {
        (Some("csr_matrix" | "csr"), Some(&[m, n])) => {
            compressed(&group, [m, n], ["indptr", "indices"])
        }
        (Some("csc_matrix" | "csc"), Some(&[m, n])) => {
            Ok(compressed(&group, [n, m], ["indptr", "indices"])?.transposed())
        }
        _ if group.link_exists("indptr") => refuse!(
            "a sparse matrix needs the attributes shape and encoding-type (csr_matrix or csc_matrix)"
        ),
        _ => refuse!(
            "it is a group of {:?}, not an array; name a member as GROUP/MEMBER",
            group.member_names().unwrap_or_default()
        ),
    }
}

fn from_octave(group: &Group) -> Result<Matrix> {
    let kind = group.dataset("type").ok().and_then(|kind| text(&kind)).unwrap_or_default();
    let is_empty =
        |name| group.dataset(name).is_ok_and(|value| value.attr("OCTAVE_EMPTY_MATRIX").is_ok());
    if is_empty("value") || group.attr("OCTAVE_EMPTY_MATRIX").is_ok() {
        refuse!("{EMPTY}");
    } else if kind.starts_with("sparse") {
        let value = group.group("value").map_err(explain)?;
        let size = |name| {
            value.dataset(name).and_then(|size| size.read_scalar::<usize>()).map_err(explain)
        };
        Ok(compressed(&value, [size("nc")?, size("nr")?], ["cidx", "ridx"])?.transposed())
    } else if kind == "bool" || kind.ends_with("matrix") || kind.ends_with("scalar") {
        Ok(dense(&group.dataset("value").map_err(explain)?)?.transposed())
    } else {
        refuse!("it is an Octave {kind}, not a matrix; save it as a full matrix")
    }
}

fn dense(dataset: &Dataset) -> Result<Matrix> {
    Matrix::of_parts(is_complex(dataset), |part| {
        Ok(Tiles::matrix(Numbers::new(dataset.clone(), part)?))
    })
}

fn store(group: &Group, name: &str, part: usize) -> Result<Box<dyn Store>> {
    let dataset = group
        .dataset(name)
        .map_err(|_| Error::Input(format!("the sparse matrix lacks its `{name}`")))?;
    Ok(Box::new(Numbers::new(dataset, part)?))
}

fn compressed(group: &Group, shape: [usize; 2], [starts, indices]: [&str; 2]) -> Result<Matrix> {
    Matrix::of_parts(group.dataset("data").is_ok_and(|data| is_complex(&data)), |part| {
        Compressed::matrix(
            shape,
            Rows::Starts(store(group, starts, 0)?),
            store(group, indices, 0)?,
            store(group, "data", part)?,
        )
    })
}

pub fn text_attribute(location: &Location, name: &str) -> Option<String> {
    text(&*location.attr(name).ok()?)
}

/// A string of any of the four kinds that HDF5 will not convert between.
fn text(holder: &Container) -> Option<String> {
    fn read<T: hdf5::H5Type + std::fmt::Display>(holder: &Container) -> Option<String> {
        holder.read_raw::<T>().ok()?.first().map(T::to_string)
    }
    /// Room for any expression, and for more, so that too long a one is not cut to fit.
    const LONGEST: usize = 1 << 17;
    let readers = [
        read::<VarLenUnicode>,
        read::<VarLenAscii>,
        read::<FixedAscii<LONGEST>>,
        read::<FixedUnicode<LONGEST>>,
    ];
    readers.into_iter().find_map(|read| read(holder))
}
