//! A dataset of real numbers, read in rectangles.

use std::ops::Range;

use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, Dataspace, Hyperslab, SliceOrIndex};
use hdf5_sys::h5d::H5Dread;
use hdf5_sys::h5p::{H5FD_mpio_xfer_t, H5Pclose, H5Pcreate, H5Pset_dxpl_mpio};

use crate::error::{Error, Result, refuse};

/// Squares and products of larger or smaller numbers would leave the range of `f64`.
pub const LARGEST: f64 = 1e60;

pub struct Array {
    dataset: Dataset,
    pub name: String,
    pub shape: Vec<usize>,
}

impl Array {
    pub fn new(dataset: Dataset, name: &str) -> Result<Self> {
        use TypeDescriptor::{Boolean, Float, Integer, Unsigned};
        let (name, shape) = (format!("/{name}"), dataset.shape());
        match dataset.dtype().and_then(|kind| kind.to_descriptor()) {
            Ok(Float(_) | Integer(_) | Unsigned(_) | Boolean) => {}
            Ok(other) => refuse!("{name} holds {other}, not real numbers; save it as float64"),
            Err(_) => refuse!("{name} does not hold real numbers; save it as float64"),
        }
        let is_virtual = dataset.layout() == hdf5::dataset::Layout::Virtual;
        if dataset.storage_size() == 0 && dataset.size() > 0 && !is_virtual {
            refuse!("{name} was created but never written; save its values");
        }
        Ok(Self { dataset, name, shape })
    }

    /// The shape in words, such as `200×1000`.
    pub fn size(&self) -> String {
        match &self.shape[..] {
            [] => "a single number".into(),
            [length] => format!("a vector of {length}"),
            shape => shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×"),
        }
    }

    /// The number of entries, if the shape is (k), (k, 1) or (1, k).
    pub fn vector_length(&self) -> Result<usize> {
        match self.shape[..] {
            [length] | [length, 1] | [1, length] => Ok(length),
            _ => refuse!("{} is {} but must be a vector", self.name, self.size()),
        }
    }

    /// Parallel HDF5 is unreliable when it decompresses collectively.
    pub fn is_filtered(&self) -> bool {
        !self.dataset.filters().is_empty()
    }

    pub fn chunk_rows(&self) -> usize {
        self.dataset.chunk().map_or(1, |chunk| chunk[0])
    }

    pub fn read_vector(&self, entries: Range<usize>) -> Result<Vec<f64>> {
        let length = self.vector_length()?;
        let long_axis = self.shape.iter().position(|&size| size == length);
        let ranges: Vec<_> = (0..self.shape.len())
            .map(|axis| if Some(axis) == long_axis { entries.clone() } else { 0..1 })
            .collect();
        let mut values = Vec::new();
        self.read(&ranges, false, &mut values)?;
        Ok(values)
    }

    /// The entries of the whole array, which must be whole numbers.
    pub fn read_integers(&self) -> Result<Vec<i64>> {
        let mut values = Vec::new();
        self.read(&self.shape.iter().map(|&size| 0..size).collect::<Vec<_>>(), false, &mut values)?;
        if let Some(value) = values.iter().find(|value| value.fract() != 0.0) {
            refuse!("{} holds {value} but must hold whole numbers", self.name);
        }
        Ok(values.into_iter().map(|value| value as i64).collect())
    }

    /// Reads one range on each axis, in row-major order, and checks the values. If `collective`,
    /// every rank must call it, with an empty range if it wants nothing.
    pub fn read(
        &self,
        ranges: &[Range<usize>],
        collective: bool,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        self.transfer(ranges, collective, values).map_err(|cause| {
            Error::Input(format!("cannot read {} ({cause}); the file may be damaged", self.name))
        })?;
        let largest = crate::linalg::vector::norm_max(values);
        if largest <= LARGEST {
            return Ok(());
        }
        let mut offset =
            values.iter().position(|value| value.is_nan() || value.abs() > LARGEST).unwrap_or(0);
        let value = values[offset];
        let mut position = Vec::new();
        for range in ranges.iter().rev() {
            position.insert(0, range.start + offset % range.len());
            offset /= range.len();
        }
        let mend = if value.is_finite() {
            format!("rescale the data to below {LARGEST:e}")
        } else {
            "every entry must be finite".into()
        };
        refuse!("{}{position:?} is {value:e} (counting from 0); {mend}", self.name)
    }

    fn transfer(
        &self,
        ranges: &[Range<usize>],
        collective: bool,
        values: &mut Vec<f64>,
    ) -> hdf5::Result<()> {
        let lengths: Vec<_> = ranges.iter().map(Range::len).collect();
        values.resize(lengths.iter().product(), 0.0);
        let (memory, file) = if values.is_empty() {
            let nothing = || hdf5::Selection::Points(Default::default());
            (Dataspace::try_new([1])?.select(nothing())?, self.dataset.space()?.select(nothing())?)
        } else {
            let slab =
                Hyperslab::from(ranges.iter().cloned().map(SliceOrIndex::from).collect::<Vec<_>>());
            (Dataspace::try_new(&lengths)?, self.dataset.space()?.select(slab)?)
        };
        // The `hdf5` crate can neither ask for a collective transfer nor read into a given buffer.
        // SAFETY: the identifiers are live, HDF5's lock is held, and `values` has room for the
        // doubles that `memory` selects.
        hdf5::sync::sync(|| unsafe {
            let options = H5Pcreate(*hdf5::globals::H5P_DATASET_XFER);
            if collective {
                H5Pset_dxpl_mpio(options, H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE);
            }
            let double = *hdf5::globals::H5T_NATIVE_DOUBLE;
            let code = H5Dread(
                self.dataset.id(),
                double,
                memory.id(),
                file.id(),
                options,
                values.as_mut_ptr().cast(),
            );
            let result = hdf5::h5check(code).map(drop);
            H5Pclose(options);
            result
        })
    }
}
