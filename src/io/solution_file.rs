//! The solution: an HDF5 file with `/x`, `/y`, `/history/*` and attributes, or a pair of `.npy` or
//! CSV files with x and y.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Output;
use super::formats::csv::{Decimal, format_csv};
use super::formats::numpy::format_npy;
use super::hdf::{create, write_attributes};
use super::source::Source;
use crate::certify::Pair;
use crate::error::{Result, refuse};
use crate::network::World;
use crate::problem::Problem;

const FORMAT_VERSION: u32 = 1;

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The files that a solution of this name takes: `x.npy` has its y in `x.dual.npy`.
pub fn solution_outputs(path: &Path) -> Result<Vec<PathBuf>> {
    match &extension(path)[..] {
        "npy" | "csv" => {
            Ok(vec![path.into(), path.with_extension(format!("dual.{}", extension(path)))])
        }
        "mat" | "npz" | "mtx" | "txt" => refuse!(
            "{}: a solution is written as .h5, .npy or .csv; choose one of those",
            path.display()
        ),
        _ => Ok(vec![path.into()]),
    }
}

/// `history` is an array of objects with the same numeric fields, each of which becomes a dataset.
pub fn write_solution(
    path: &Path,
    whole: &Pair,
    history: &Value,
    attributes: &Value,
) -> Result<()> {
    if let [primal, dual] = &solution_outputs(path)?[..] {
        let bytes = |values: &[f64]| {
            if extension(path) == "npy" {
                format_npy(&[values.len()], values)
            } else {
                format_csv(values.len(), values).into()
            }
        };
        return Output::new(dual)
            .write(bytes(&whole.y))
            .and_then(|()| Output::new(primal).write(bytes(&whole.x)));
    }
    create(&Output::new(path), |file| {
        file.new_dataset_builder().with_data(&whole.x).create("x")?;
        file.new_dataset_builder().with_data(&whole.y).create("y")?;
        write_columns(&file.create_group("history")?, history)?;
        write_attributes(
            file,
            &json!({ "format_version": FORMAT_VERSION, "version": env!("CARGO_PKG_VERSION") }),
        )?;
        write_attributes(file, attributes)
    })
}

/// Stores each field of an array of like objects as a dataset.
fn write_columns(group: &hdf5::Group, table: &Value) -> hdf5::Result<()> {
    for (name, first) in table[0].as_object().into_iter().flatten() {
        let (entries, builder) = (
            table.as_array().into_iter().flatten().map(|entry| &entry[name]),
            group.new_dataset_builder(),
        );
        if first.is_u64() {
            builder
                .with_data(&entries.filter_map(Value::as_i64).collect::<Vec<_>>())
                .create(&name[..])?;
        } else {
            builder
                .with_data(&entries.map(|x| x.as_f64().unwrap_or(f64::NAN)).collect::<Vec<_>>())
                .create(&name[..])?;
        }
    }
    Ok(())
}

/// An open solution. All its functions are collective.
pub struct SolutionFile<'a> {
    world: &'a World,
    /// Where x is and, last, where y is.
    sources: Vec<Source>,
}

impl<'a> SolutionFile<'a> {
    pub fn open(path: &Path, world: &'a World) -> Result<Self> {
        let paths = solution_outputs(path).unwrap_or_else(|_| vec![path.into()]);
        let sources = paths
            .iter()
            .map(|path| Source::open(path, Some(Decimal::Point), world))
            .collect::<Result<_>>()?;
        let file = Self { world, sources };
        if let Some(version) =
            file.setting("format_version").filter(|&version| version > f64::from(FORMAT_VERSION))
        {
            refuse!(
                "{}: its format version is {version}, and this program reads up to {FORMAT_VERSION}; upgrade dbp-mpi",
                path.display()
            );
        }
        Ok(file)
    }

    /// A numeric setting of the solve, if the file records it.
    pub fn setting(&self, name: &str) -> Option<f64> {
        self.sources[0].attribute(name)
    }

    /// The entries of x and y that go with this rank's part of the problem.
    pub fn read(&self, problem: &Problem) -> Result<Pair> {
        let (m, n) = (problem.tiling.m, problem.tiling.n);
        let read = |source: &Source, name, expected, entries| {
            let array = if source.is_single() {
                source.only_or(name, "")
            } else {
                source.required(name, "")
            }?;
            if array.vector_length() != Some(expected) {
                refuse!(
                    "{}: {} is {} but A is {m}×{n}; this solves another problem",
                    source.path.display(),
                    array.name,
                    array.size()
                );
            }
            array.read_vector(entries)
        };
        let x = read(&self.sources[0], "x", n, problem.region.columns.clone());
        let y = read(&self.sources[self.sources.len() - 1], "y", m, problem.region.rows.clone());
        self.world.agree(x.and_then(|x| Ok(Pair { x, y: y? })))
    }
}
