//! An HDF5 dataset of real or complex numbers, of any type and byte order.

use std::ops::Range;
use std::path::Path;

use hdf5::types::{CompoundField, CompoundType, TypeDescriptor};
use hdf5::{Dataset, Dataspace, Datatype, Hyperslab, SliceOrIndex};
use hdf5_sys::h5d::H5Dread;
use hdf5_sys::h5p::{H5Pclose, H5Pcreate, H5Pget_virtual_count, H5Pget_virtual_filename};
use hdf5_sys::h5t::{H5T_class_t, H5Tget_class};

use super::explain;
use crate::error::{Result, refuse};
use crate::io::formats::NOT_NUMBERS;
use crate::io::tiles::{Access, Store, keep_part};
use crate::operator::Region;

/// The fields of a complex number: those of h5py, of MATLAB and Octave, and of Julia's JLD.
const COMPLEX_FIELDS: [[&str; 2]; 4] = [["r", "i"], ["real", "imag"], ["re", "im"], ["re_", "im_"]];

pub struct Numbers {
    dataset: Dataset,
    /// What an entry is read as: a double, or a pair of them of which one part is kept.
    memory: Datatype,
    part: Option<usize>,
}

/// Two doubles with the names that a dataset's fields have, if those are a complex number's.
fn complex_type(dataset: &Dataset) -> Option<TypeDescriptor> {
    let TypeDescriptor::Compound(CompoundType { fields, .. }) =
        dataset.dtype().ok()?.to_descriptor().ok()?
    else {
        return None;
    };
    let named = |name: &str| fields.iter().find(|field| field.name.eq_ignore_ascii_case(name));
    let both = COMPLEX_FIELDS
        .iter()
        .find_map(|[real, imaginary]| Some([named(real)?, named(imaginary)?]))?;
    let doubles = both
        .iter()
        .enumerate()
        .map(|(k, field)| CompoundField::typed::<f64>(&field.name, 8 * k, k));
    (fields.len() == 2)
        .then(|| TypeDescriptor::Compound(CompoundType { fields: doubles.collect(), size: 16 }))
}

pub fn is_complex(dataset: &Dataset) -> bool {
    complex_type(dataset).is_some()
}

impl Numbers {
    /// If it is complex, they are its real parts (0) or its imaginary ones (1).
    pub fn new(dataset: Dataset, part: usize) -> Result<Self> {
        let (kind, pair) = (dataset.dtype().map_err(explain)?, complex_type(&dataset));
        // The `hdf5` crate has no name for half and extended precision, which HDF5 can convert.
        // SAFETY: the identifier is live, and HDF5's lock is held.
        let class = hdf5::sync::sync(|| unsafe { H5Tget_class(kind.id()) });
        match (class, kind.to_descriptor()) {
            (H5T_class_t::H5T_INTEGER | H5T_class_t::H5T_FLOAT, _)
            | (_, Ok(TypeDescriptor::Boolean)) => {}
            _ if pair.is_some() => {}
            _ => refuse!("{NOT_NUMBERS}"),
        }
        if dataset.space().map_err(explain)?.is_null() {
            refuse!("it is an empty array; save its values");
        }
        check_written(&dataset)?;
        let memory = pair
            .as_ref()
            .map_or_else(Datatype::from_type::<f64>, Datatype::from_descriptor)
            .map_err(explain)?;
        Ok(Self { dataset, memory, part: pair.map(|_| part) })
    }

    /// Reads the box that has these ranges on the axes.
    fn read_box(
        &self,
        ranges: &[Range<usize>],
        collective: bool,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        let count: usize = ranges.iter().map(Range::len).product();
        values.resize(count * self.memory.size() / size_of::<f64>(), 0.0);
        self.transfer(ranges, collective, values).or_else(|cause| refuse!("{cause}"))?;
        self.part.inspect(|&part| keep_part(part, values));
        Ok(())
    }

    fn transfer(
        &self,
        ranges: &[Range<usize>],
        collective: bool,
        values: &mut [f64],
    ) -> hdf5::Result<()> {
        let space = self.dataset.space()?;
        let (memory, file) = if values.is_empty() {
            let nothing = || hdf5::Selection::Points(Default::default());
            (Dataspace::try_new([1])?.select(nothing())?, space.select(nothing())?)
        } else if space.is_scalar() {
            (Dataspace::try_new([1])?, space)
        } else {
            let ranges = &ranges[..space.ndim()];
            let slab =
                Hyperslab::from(ranges.iter().cloned().map(SliceOrIndex::from).collect::<Vec<_>>());
            (
                Dataspace::try_new(ranges.iter().map(|range| range.len()).collect::<Vec<_>>())?,
                space.select(slab)?,
            )
        };
        // The `hdf5` crate can neither ask for a collective transfer nor read into a given buffer.
        // SAFETY: the identifiers are live, HDF5's lock is held, and `values` has room for the
        // entries that `memory` selects.
        hdf5::sync::sync(|| unsafe {
            let options = H5Pcreate(*hdf5::globals::H5P_DATASET_XFER);
            if collective {
                #[cfg(feature = "mpi")]
                hdf5_sys::h5p::H5Pset_dxpl_mpio(
                    options,
                    hdf5_sys::h5p::H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE,
                );
            }
            let code = H5Dread(
                self.dataset.id(),
                self.memory.id(),
                memory.id(),
                file.id(),
                options,
                values.as_mut_ptr().cast(),
            );
            let result =
                hdf5::h5check(code).map(drop).map_err(|cause| explain(cause).to_string().into());
            H5Pclose(options);
            result
        })
    }
}

impl Store for Numbers {
    fn shape(&self) -> Vec<usize> {
        self.dataset.shape()
    }

    fn read(&self, region: &Region, collective: bool, values: &mut Vec<f64>) -> Result<()> {
        assert!(region.columns.len() <= 1 || self.dataset.ndim() > 1);
        self.read_box(&[region.rows.clone(), region.columns.clone()], collective, values)
    }

    fn read_all(&self) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        self.read_box(
            &Vec::from_iter(self.shape().into_iter().map(|size| 0..size)),
            false,
            &mut values,
        )
        .map(|()| values)
    }

    fn access(&self) -> Access {
        // Parallel HDF5 is unreliable when it decompresses collectively.
        match self.dataset.chunk() {
            Some(chunk) if !self.dataset.filters().is_empty() => Access::Chunked(chunk[0]),
            _ => Access::Collective,
        }
    }
}

/// HDF5 gives zeros, and no error, for data that is not there.
fn check_written(dataset: &Dataset) -> Result<()> {
    if dataset.layout() == hdf5::dataset::Layout::Virtual {
        let beside = |name: &str| Path::new(&dataset.filename()).with_file_name(name);
        let mut sources = virtual_sources(dataset).map_err(explain)?.into_iter();
        let is_found = |name: &str| {
            name == "." || name.contains('%') || Path::new(name).exists() || beside(name).exists()
        };
        if let Some(name) = sources.find(|name| !is_found(name)) {
            refuse!(
                "it is a virtual dataset, and its source {name} is missing; put that file beside this one"
            );
        }
    } else if dataset.storage_size() == 0 && !dataset.shape().contains(&0) {
        refuse!("it was created but never written; save its values");
    } else if let Some((chunk, written)) = dataset.chunk().zip(dataset.num_chunks()) {
        let all: f64 = dataset
            .shape()
            .iter()
            .zip(chunk)
            .map(|(size, chunk)| size.div_ceil(chunk) as f64)
            .product();
        if (written as f64) < all {
            log::warn!(
                "{}: only {written} of the {all} chunks of {} were written; the rest count as its fill value",
                dataset.filename(),
                dataset.name()
            );
        }
    }
    Ok(())
}

/// The files behind a virtual dataset. The `hdf5` crate lists none if one of them is missing.
fn virtual_sources(dataset: &Dataset) -> hdf5::Result<Vec<String>> {
    let (properties, mut count) = (dataset.dcpl()?, 0);
    // SAFETY: the identifier is live, HDF5's lock is held, and each name is cut to its buffer.
    hdf5::sync::sync(|| unsafe {
        hdf5::h5check(H5Pget_virtual_count(properties.id(), &mut count))?;
        let name = |index| {
            let mut bytes = [0_u8; 4096];
            let length = hdf5::h5check(H5Pget_virtual_filename(
                properties.id(),
                index,
                bytes.as_mut_ptr().cast(),
                bytes.len(),
            ))?;
            Ok(String::from_utf8_lossy(&bytes[..bytes.len().min(length as usize)]).into())
        };
        (0..count).map(name).collect()
    })
}
