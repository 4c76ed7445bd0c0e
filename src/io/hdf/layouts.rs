//! How h5py, AnnData, MATLAB, Octave and Julia lay a matrix out in HDF5.
//!
//! The last three are column-major, so their dense arrays appear with the dimensions reversed.

use hdf5::types::{FixedAscii, FixedUnicode, TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Container, Dataset, Group, H5Type, Location, ObjectReference1, ReferencedObject};

use super::dataset::{Numbers, is_complex};
use super::explain;
use crate::error::{Error, Result, refuse};
use crate::io::compressed::{Compressed, Rows};
use crate::io::formats::{MATLAB_OBJECT, NOT_NUMBERS};
use crate::io::matrix::Matrix;
use crate::io::tiles::{Store, Tiles};

const EMPTY: &str = "it is an empty array; save its values";

/// The classes of MATLAB whose datasets hold their own numbers. That of an object holds a handle.
const MATLAB_NUMBERS: [&str; 11] = [
    "double", "single", "logical", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32",
    "uint64",
];

/// A `SparseMatrixCSC` in JLD2. Its arrays are nameless datasets, and its indices count from 1.
#[derive(H5Type)]
#[repr(C)]
struct JuliaSparse {
    m: usize,
    n: usize,
    colptr: ObjectReference1,
    rowval: ObjectReference1,
    nzval: ObjectReference1,
}

impl JuliaSparse {
    fn of(dataset: &Dataset) -> Option<Self> {
        // HDF5 would leave unset a field that the file lacks.
        let TypeDescriptor::Compound(kind) = dataset.dtype().ok()?.to_descriptor().ok()? else {
            return None;
        };
        let names = kind.fields.iter().map(|field| &field.name[..]);
        names.eq(["m", "n", "colptr", "rowval", "nzval"]).then(|| dataset.read_scalar().ok())?
    }
}

impl super::Container {
    /// Opens the dataset or group of this name as a matrix, in whichever of those layouts it has.
    pub(super) fn interpret(&self, name: &str) -> Result<Matrix> {
        let Ok(group) = self.file.group(name) else {
            let dataset = self.file.dataset(name).map_err(explain)?;
            let class = text_attribute(&dataset, "MATLAB_class");
            if dataset.attr("MATLAB_object_decode").is_ok() {
                refuse!("{MATLAB_OBJECT}");
            } else if dataset.attr("MATLAB_empty").is_ok() {
                refuse!("{EMPTY}");
            } else if class.as_deref().is_some_and(|class| !MATLAB_NUMBERS.contains(&class)) {
                refuse!("{NOT_NUMBERS}");
            } else if let Some(sparse) = JuliaSparse::of(&dataset) {
                return self.julia_sparse(&sparse);
            }
            let mut matrix = self.dense(&dataset)?;
            matrix.oriented = self.by_julia || class.is_some();
            matrix.is_boolean |= class.as_deref() == Some("logical");
            return Ok(if matrix.oriented { matrix.transposed() } else { matrix });
        };
        if group.attr("OCTAVE_NEW_FORMAT").is_ok() {
            return self.octave(&group);
        }
        if group.attr("MATLAB_object_decode").is_ok() {
            refuse!("{MATLAB_OBJECT}");
        }
        if let Ok(rows) = group.attr("MATLAB_sparse").and_then(|rows| rows.read_scalar::<usize>()) {
            if !group.link_exists("data") {
                refuse!("it is a sparse matrix with no entries; save its values");
            }
            let columns = self
                .store(&group, "jc", 0)?
                .shape()
                .into_iter()
                .product::<usize>()
                .saturating_sub(1);
            return Ok(self.compressed(&group, [columns, rows], ["jc", "ir"])?.transposed());
        }
        let format = ["encoding-type", "h5sparse_format"]
            .iter()
            .find_map(|name| text_attribute(&group, name));
        let shape = ["shape", "h5sparse_shape"]
            .iter()
            .find_map(|name| group.attr(name).and_then(|shape| shape.read_raw::<usize>()).ok());
        match (format.as_deref(), shape.as_deref()) {
            (Some("csr_matrix" | "csr"), Some(&[m, n])) => {
                self.compressed(&group, [m, n], ["indptr", "indices"])
            }
            (Some("csc_matrix" | "csc"), Some(&[m, n])) => {
                Ok(self.compressed(&group, [n, m], ["indptr", "indices"])?.transposed())
            }
            _ if group.link_exists("indptr") => refuse!(
                "a sparse matrix needs the attributes shape and encoding-type (csr_matrix or csc_matrix)"
            ),
            _ => refuse!(
                "it is a group of {:?}, not an array; name a member as GROUP/MEMBER or STRUCT.FIELD",
                group.member_names().unwrap_or_default()
            ),
        }
    }

    fn octave(&self, group: &Group) -> Result<Matrix> {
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
            Ok(self.compressed(&value, [size("nc")?, size("nr")?], ["cidx", "ridx"])?.transposed())
        } else if kind == "bool" || kind.ends_with("matrix") || kind.ends_with("scalar") {
            let mut matrix = self.dense(&group.dataset("value").map_err(explain)?)?;
            matrix.is_boolean = kind.starts_with("bool");
            Ok(matrix.transposed())
        } else if kind == "scalar struct" {
            refuse!("it is a struct; name a field as STRUCT.FIELD")
        } else {
            refuse!("it is an Octave {kind}, not a matrix; save it as a full matrix")
        }
    }

    fn dense(&self, dataset: &Dataset) -> Result<Matrix> {
        let mut matrix = Matrix::of_parts(is_complex(dataset), |part| {
            Ok(Tiles::matrix(Numbers::new(dataset.clone(), part, self.is_parallel)?))
        })?;
        matrix.is_boolean = dataset.dtype().is_ok_and(|kind| {
            kind.to_descriptor().is_ok_and(|kind| kind == TypeDescriptor::Boolean)
        });
        Ok(matrix)
    }

    fn store(&self, group: &Group, name: &str, part: usize) -> Result<Box<dyn Store>> {
        let dataset = group
            .dataset(name)
            .map_err(|_| Error::Input(format!("the sparse matrix lacks its `{name}`")))?;
        Ok(Box::new(Numbers::new(dataset, part, self.is_parallel)?))
    }

    fn compressed(
        &self,
        group: &Group,
        shape: [usize; 2],
        [starts, indices]: [&str; 2],
    ) -> Result<Matrix> {
        Matrix::of_parts(group.dataset("data").is_ok_and(|data| is_complex(&data)), |part| {
            Compressed::matrix(
                shape,
                Rows::Starts(self.store(group, starts, 0)?),
                self.store(group, indices, 0)?,
                self.store(group, "data", part)?,
                0,
            )
        })
    }

    fn julia_sparse(&self, sparse: &JuliaSparse) -> Result<Matrix> {
        let follow = |reference| match self.file.dereference(reference).map_err(explain)? {
            ReferencedObject::Dataset(dataset) => Ok(dataset),
            _ => refuse!("{NOT_NUMBERS}"),
        };
        let store = |reference, part| {
            Numbers::new(follow(reference)?, part, self.is_parallel).map(Box::new)
        };
        let columns = Matrix::of_parts(is_complex(&follow(&sparse.nzval)?), |part| {
            let starts = Rows::Starts(store(&sparse.colptr, 0)?);
            Compressed::matrix(
                [sparse.n, sparse.m],
                starts,
                store(&sparse.rowval, 0)?,
                store(&sparse.nzval, part)?,
                1,
            )
        });
        Ok(columns?.transposed())
    }
}

pub fn text_attribute(location: &Location, name: &str) -> Option<String> {
    text(&*location.attr(name).ok()?)
}

/// Reads a string of any of the four kinds that HDF5 will not convert between.
fn text(holder: &Container) -> Option<String> {
    fn read<T: H5Type + std::fmt::Display>(holder: &Container) -> Option<String> {
        holder.read_raw::<T>().ok()?.first().map(T::to_string)
    }
    /// This many bytes are read. That is more than any expression may have, so one that is too long
    /// is refused and not cut to fit.
    const LONGEST: usize = 1 << 17;
    let readers = [
        read::<VarLenUnicode>,
        read::<VarLenAscii>,
        read::<FixedAscii<LONGEST>>,
        read::<FixedUnicode<LONGEST>>,
    ];
    readers.into_iter().find_map(|read| read(holder))
}
