//! An HDF5 dataset of real or complex numbers, of any type and byte order.

use std::ops::Range;

use hdf5::types::{CompoundField, CompoundType, IntSize, TypeDescriptor};
use hdf5::{Dataset, Dataspace, Datatype, Hyperslab, SliceOrIndex};
use hdf5_sys::h5d::H5Dread;
use hdf5_sys::h5p::{H5Pclose, H5Pcreate};
use hdf5_sys::h5t::{H5T_class_t, H5Tget_class};

use super::encoding::{Encoding, Packing};
use super::storage::{checked_encoding, is_elsewhere};
use super::{explain, open_alone};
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
    encoding: Encoding,
    /// True if the dataset is read through MPI-IO.
    is_parallel: bool,
}

/// If the dataset is complex, this is the type to read it as: two doubles, named as its own fields
/// are.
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

/// The indices in the dataset of the entry at this position, in C order, of a box with these ranges.
fn indices_in_box(ranges: &[Range<usize>], mut position: usize) -> Vec<usize> {
    let mut indices = vec![0; ranges.len()];
    for (index, range) in indices.iter_mut().zip(ranges).rev() {
        *index = range.start + position % range.len();
        position /= range.len();
    }
    indices
}

impl Numbers {
    /// Reads a dataset's numbers. If it is complex, `part` chooses the real parts (0) or the
    /// imaginary ones (1).
    pub fn new(mut dataset: Dataset, part: usize, mut is_parallel: bool) -> Result<Self> {
        // MPI-IO cannot follow a dataset into other files.
        if is_parallel && is_elsewhere(&dataset) {
            dataset = open_alone(dataset.filename().as_ref())?
                .dataset(&dataset.name())
                .map_err(explain)?;
            is_parallel = false;
        }
        let kind = dataset.dtype().map_err(explain)?;
        let pair = complex_type(&dataset);
        // The `hdf5` crate has no name for half and extended precision, which HDF5 can convert.
        // SAFETY: the identifier is live, and HDF5's lock is held.
        let class = hdf5::sync::sync(|| unsafe { H5Tget_class(kind.id()) });
        match (class, kind.to_descriptor()) {
            (H5T_class_t::H5T_INTEGER | H5T_class_t::H5T_FLOAT, _)
            | (_, Ok(TypeDescriptor::Boolean)) => {}
            _ if pair.is_some() => {}
            (H5T_class_t::H5T_STRING, _) => refuse!("it holds text, and not numbers"),
            _ => refuse!("{NOT_NUMBERS}"),
        }
        if dataset.space().map_err(explain)?.is_null() {
            refuse!("it is an empty array; save its values");
        }
        let encoding = checked_encoding(&dataset)?;
        let memory = pair
            .as_ref()
            .map_or_else(Datatype::from_type::<f64>, Datatype::from_descriptor)
            .map_err(explain)?;
        Ok(Self { dataset, memory, part: pair.map(|_| part), encoding, is_parallel })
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
        let place = |position| indices_in_box(&ranges[..self.dataset.ndim()], position);
        self.encoding.decode(values, self.part == Some(1), place)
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

    fn read_layers(&self, layers: Range<usize>) -> Result<Vec<f64>> {
        let mut ranges = Vec::from_iter(self.shape().into_iter().map(|size| 0..size));
        ranges[0] = layers;
        let mut values = Vec::new();
        self.read_box(&ranges, false, &mut values)?;
        Ok(values)
    }

    fn long_integers(&self) -> Result<Option<Vec<i128>>> {
        fn read<T: hdf5::H5Type + Into<i128>>(dataset: &Dataset) -> Result<Option<Vec<i128>>> {
            let stored = dataset.read_raw::<T>().map_err(explain)?;
            Ok(Some(stored.into_iter().map(T::into).collect()))
        }
        match self.dataset.dtype().and_then(|kind| kind.to_descriptor()) {
            _ if self.encoding.packing != Packing::default() => Ok(None),
            Ok(TypeDescriptor::Integer(IntSize::U8)) => read::<i64>(&self.dataset),
            Ok(TypeDescriptor::Unsigned(IntSize::U8)) => read::<u64>(&self.dataset),
            _ => Ok(None),
        }
    }

    fn access(&self) -> Access {
        // Parallel HDF5 is unreliable when it decompresses collectively.
        match self.dataset.chunk() {
            Some(chunk) if !self.dataset.filters().is_empty() => {
                Access::Chunked { rows: chunk[0], entries: chunk.iter().product() }
            }
            _ if self.is_parallel => Access::Collective,
            _ => Access::Random,
        }
    }
}
