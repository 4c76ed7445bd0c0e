//! Checking that all of a dataset's numbers are stored. For any that are missing, HDF5 would give
//! zeros and no error.

use std::path::{Path, PathBuf};

use hdf5::dataset::{ExternalFile, Layout};
use hdf5::plist::DatasetCreate;
use hdf5::{Dataset, Dataspace, h5check};
use hdf5_sys::h5p::{
    H5Pget_virtual_count, H5Pget_virtual_dsetname, H5Pget_virtual_filename,
    H5Pget_virtual_srcspace, H5Pget_virtual_vspace,
};
use hdf5_sys::h5s::{
    H5S_UNLIMITED, H5S_sel_type, H5S_seloper_t, H5Sget_regular_hyperslab,
    H5Sget_select_hyper_blocklist, H5Sget_select_hyper_nblocks, H5Sget_select_type,
    H5Sis_regular_hyperslab, H5Sselect_hyperslab, H5Sselect_none,
};

use super::encoding::Encoding;
use super::{explain, open_alone};
use crate::error::{Result, refuse};
use crate::io::remarks::warn;
use crate::machine::require;

/// Virtual datasets nested deeper than this are taken to refer to themselves.
const DEEPEST: usize = 16;

fn external_files(dataset: &Dataset) -> Vec<ExternalFile> {
    dataset.dcpl().map(|properties| properties.external()).unwrap_or_default()
}

/// True if the dataset's numbers are in other files or datasets.
pub fn is_elsewhere(dataset: &Dataset) -> bool {
    dataset.layout() == Layout::Virtual || !external_files(dataset).is_empty()
}

/// Checks that all of the dataset is stored, and finds what its stored numbers stand for.
pub fn checked_encoding(dataset: &Dataset) -> Result<Encoding> {
    check(dataset, 0)
}

fn check(dataset: &Dataset, depth: usize) -> Result<Encoding> {
    let encoding = Encoding::of(dataset)?;
    if dataset.layout() == Layout::Virtual {
        return encoding.inheriting(check_virtual(dataset, depth)?);
    } else if is_elsewhere(dataset) {
        check_external(dataset)?;
    } else if dataset.storage_size() == 0 && !dataset.shape().contains(&0) {
        refuse!("it was created but never written; save its values");
    } else if let Some(chunk) = dataset.chunk() {
        check_chunks(dataset, &chunk)?;
    }
    Ok(encoding)
}

fn check_chunks(dataset: &Dataset, chunk: &[usize]) -> Result<()> {
    let shape = dataset.shape();
    let all: f64 =
        shape.iter().zip(chunk).map(|(size, chunk)| size.div_ceil(*chunk) as f64).product();
    if let Some(written) = dataset.num_chunks().filter(|&written| (written as f64) < all) {
        warn(format!(
            "{}: only {written} of the {all} chunks of {} were written; the rest count as its fill value",
            dataset.filename(),
            dataset.name()
        ));
    }
    // A compressed chunk is unpacked whole.
    let unpacked =
        if dataset.filters().is_empty() { 0 } else { dataset.dtype().map_err(explain)?.size() };
    require(chunk.iter().fold(unpacked as f64, |bytes, &size| bytes * size as f64))
        .map_err(|error| error.about("one chunk of it"))
}

/// The folder that one of HDF5's environment variables names. In its `text`, `${ORIGIN}` stands for
/// the folder of the dataset's file.
fn prefix(text: &str, dataset: &Dataset) -> PathBuf {
    let origin = Path::new(&dataset.filename()).with_file_name(".");
    text.replacen("${ORIGIN}", &origin.to_string_lossy(), 1).into()
}

fn check_external(dataset: &Dataset) -> Result<()> {
    let folder = prefix(&std::env::var("HDF5_EXTFILE_PREFIX").unwrap_or_default(), dataset);
    let mut left = dataset.size().saturating_mul(dataset.dtype().map_err(explain)?.size());
    for ExternalFile { name, offset, size } in external_files(dataset) {
        // The `hdf5` crate gives 0 for a file of unlimited size.
        let taken = if size == 0 { left } else { size.min(left) };
        let needed = offset.saturating_add(taken) as u64;
        match folder.join(&name).metadata() {
            _ if taken == 0 => {}
            Ok(file) if file.len() >= needed => left -= taken,
            Ok(file) => refuse!(
                "its external storage {name} is cut short, at {} of {needed} bytes; copy that file again",
                file.len()
            ),
            Err(_) => refuse!(
                "its external storage {name} is missing; HDF5 seeks it in the working folder, or in $HDF5_EXTFILE_PREFIX"
            ),
        }
    }
    Ok(())
}

/// The dataset that HDF5 would read for a virtual one.
fn find_source(dataset: &Dataset, file: &str, name: &str) -> Result<Dataset> {
    let path = Path::new(file);
    let own = PathBuf::from(dataset.filename());
    let relative =
        if path.is_absolute() { path.file_name().unwrap_or_default().as_ref() } else { path };
    let prefixes = std::env::var("HDF5_VDS_PREFIX").unwrap_or_default();
    let prefixes =
        prefixes.split(':').filter(|text| !text.is_empty()).map(|text| prefix(text, dataset));
    let folders = [
        own.with_file_name(""),
        PathBuf::new(),
        own.canonicalize().unwrap_or_default().with_file_name(""),
    ];
    let places = prefixes.chain(folders).map(|folder| folder.join(relative));
    let mut places = path.is_absolute().then(|| path.to_owned()).into_iter().chain(places);
    let source = match places.find(|place| place.is_file()) {
        _ if file == "." => dataset.file().map_err(explain)?,
        Some(place) => {
            open_alone(&place).map_err(|error| error.about(format!("its source {file}")))?
        }
        None => refuse!(
            "it is a virtual dataset, and its source {file} is missing; put that file beside this one"
        ),
    };
    source.dataset(name).or_else(|_| {
        refuse!("it is a virtual dataset, and its source {file} has no dataset {name}")
    })
}

/// Checks the sources of a virtual dataset that lies within `depth` others, and returns their
/// encodings.
fn check_virtual(dataset: &Dataset, depth: usize) -> Result<Vec<Encoding>> {
    if depth > DEEPEST {
        refuse!("it is a virtual dataset that is its own source");
    }
    let shape = dataset.shape();
    let mut mapped = Vec::new();
    let mut encodings = Vec::new();
    for mapping in mappings(&dataset.dcpl().map_err(explain)?).map_err(explain)? {
        let target = mapping.target.unwrap_or_else(|| vec![Slab::whole(&shape)]);
        // With %b in a name, each block along the unlimited axis has a source of its own.
        let has_many =
            [&mapping.file, &mapping.name].iter().any(|name| name.replace("%%", "").contains("%b"));
        let shares: Box<dyn Iterator<Item = Vec<Slab>>> = match &target[..] {
            [slab] if has_many => Box::new(slab.blocks(&shape).map(|block| vec![block])),
            _ => Box::new([target.clone()].into_iter()),
        };
        for (number, share) in shares.enumerate() {
            let [file, name] = [&mapping.file, &mapping.name].map(|name| {
                Vec::from_iter(
                    name.split("%%").map(|piece| piece.replace("%b", &number.to_string())),
                )
                .join("%")
            });
            let source = find_source(dataset, &file, &name)?;
            let held = mapping
                .source
                .as_ref()
                .map_or(Ok(source.size()), |slabs| count(slabs, &source.shape()))?;
            let needed = count(&share, &shape)?;
            if held < needed {
                refuse!(
                    "it is a virtual dataset, and its source {name} in {file} has only {held} of the {needed} entries mapped to it"
                );
            }
            let encoding = check(&source, depth + 1).map_err(|error| {
                if depth == 0 { error.about(format!("its source {name} in {file}")) } else { error }
            })?;
            encodings.push(encoding);
        }
        mapped.extend(target);
    }
    match count(&mapped, &shape)? {
        covered if covered < dataset.size() => refuse!(
            "it is a virtual dataset, and only {covered} of its {} entries are mapped to a source; map the rest, to a dataset of zeros if they are zero",
            dataset.size()
        ),
        _ => Ok(encodings),
    }
}

/// A regular hyperslab: for each axis, `count` blocks that lie `stride` apart.
#[derive(Clone)]
struct Slab {
    start: Vec<u64>,
    stride: Vec<u64>,
    count: Vec<u64>,
    block: Vec<u64>,
}

impl Slab {
    fn of_box(start: Vec<u64>, block: Vec<u64>) -> Self {
        Self { stride: vec![1; start.len()], count: vec![1; start.len()], start, block }
    }

    fn whole(shape: &[usize]) -> Self {
        Self::of_box(vec![0; shape.len()], shape.iter().map(|&size| size as u64).collect())
    }

    /// Ends every unlimited count or block of the slab at the edge of this shape.
    fn limited(mut self, shape: &[usize]) -> Self {
        for (axis, &size) in shape.iter().enumerate().take(self.start.len()) {
            let room = (size as u64).saturating_sub(self.start[axis]);
            self.count[axis] = self.count[axis].min(room.div_ceil(self.stride[axis].max(1)));
            self.block[axis] = self.block[axis].min(room);
        }
        self
    }

    /// Splits the slab into its blocks along its unlimited axis.
    fn blocks(&self, shape: &[usize]) -> impl Iterator<Item = Self> + use<> {
        let axis = self.count.iter().position(|&count| count == H5S_UNLIMITED).unwrap_or(0);
        let all = self.clone().limited(shape);
        (0..all.count[axis]).map(move |number| {
            let mut block = all.clone();
            (block.start[axis], block.count[axis]) =
                (all.start[axis] + number * all.stride[axis], 1);
            block
        })
    }
}

/// The number of entries of an array of this shape that lie in any of the slabs.
fn count(slabs: &[Slab], shape: &[usize]) -> Result<usize> {
    if shape.is_empty() || slabs.iter().any(|slab| slab.start.len() != shape.len()) {
        return Ok(usize::from(shape.is_empty() && !slabs.is_empty()));
    }
    let space = Dataspace::try_new(shape).map_err(explain)?;
    let select = |operation, slab: Slab| {
        let Slab { start, stride, count, block } = slab.limited(shape);
        let [start, stride, count, block] =
            [&start, &stride, &count, &block].map(|axes| axes.as_ptr());
        // SAFETY: the identifier is live, HDF5's lock is held, and each array has an entry for each axis.
        let code =
            || unsafe { H5Sselect_hyperslab(space.id(), operation, start, stride, count, block) };
        hdf5::sync::sync(|| h5check(code())).map(drop).map_err(explain)
    };
    // SAFETY: the identifier is live, and HDF5's lock is held.
    hdf5::sync::sync(|| h5check(unsafe { H5Sselect_none(space.id()) })).map_err(explain)?;
    slabs.iter().try_for_each(|slab| select(H5S_seloper_t::H5S_SELECT_OR, slab.clone()))?;
    select(H5S_seloper_t::H5S_SELECT_AND, Slab::whole(shape))?;
    Ok(space.selection_size())
}

/// Where some of a virtual dataset's entries come from. `None` selects all of a dataset.
struct Mapping {
    file: String,
    name: String,
    source: Option<Vec<Slab>>,
    target: Option<Vec<Slab>>,
}

/// Lists the mappings of a virtual dataset. The `hdf5` crate lists none if a source is missing or a
/// selection is irregular.
fn mappings(properties: &DatasetCreate) -> hdf5::Result<Vec<Mapping>> {
    let id = properties.id();
    let mut count = 0;
    // SAFETY: the identifiers are live, HDF5's lock is held, and each name is cut to its buffer.
    hdf5::sync::sync(|| unsafe {
        h5check(H5Pget_virtual_count(id, &mut count))?;
        let mapping = |index| {
            let [file, name] = [H5Pget_virtual_filename, H5Pget_virtual_dsetname].map(|get| {
                let mut bytes = [0_u8; 4096];
                let length = h5check(get(id, index, bytes.as_mut_ptr().cast(), bytes.len()))?;
                Ok::<_, hdf5::Error>(
                    String::from_utf8_lossy(&bytes[..bytes.len().min(length as usize)]).into(),
                )
            });
            let [source, target] = [H5Pget_virtual_srcspace, H5Pget_virtual_vspace]
                .map(|get| selection(&hdf5::from_id(h5check(get(id, index))?)?));
            Ok(Mapping { file: file?, name: name?, source: source?, target: target? })
        };
        (0..count).map(mapping).collect()
    })
}

fn selection(space: &Dataspace) -> hdf5::Result<Option<Vec<Slab>>> {
    let id = space.id();
    let axes = space.ndim();
    // SAFETY: the identifier is live, HDF5's lock is held, and each array has room for what is asked.
    hdf5::sync::sync(|| unsafe {
        match H5Sget_select_type(id) {
            H5S_sel_type::H5S_SEL_ALL => return Ok(None),
            H5S_sel_type::H5S_SEL_HYPERSLABS => {}
            _ => return Ok(Some(Vec::new())),
        }
        if h5check(H5Sis_regular_hyperslab(id))? > 0 {
            let [mut start, mut stride, mut count, mut block] = [(); 4].map(|()| vec![0; axes]);
            h5check(H5Sget_regular_hyperslab(
                id,
                start.as_mut_ptr(),
                stride.as_mut_ptr(),
                count.as_mut_ptr(),
                block.as_mut_ptr(),
            ))?;
            return Ok(Some(vec![Slab { start, stride, count, block }]));
        }
        let boxes = h5check(H5Sget_select_hyper_nblocks(id))? as usize;
        let mut corners = vec![0; 2 * axes * boxes];
        h5check(H5Sget_select_hyper_blocklist(id, 0, boxes as u64, corners.as_mut_ptr()))?;
        let slab = |corners: &[u64]| {
            let (first, last) = corners.split_at(axes);
            Slab::of_box(
                first.into(),
                first.iter().zip(last).map(|(first, last)| last + 1 - first).collect(),
            )
        };
        Ok(Some(corners.chunks(2 * axes).map(slab).collect()))
    })
}
