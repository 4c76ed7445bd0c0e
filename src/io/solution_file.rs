//! The solution: an HDF5 file with `/x`, `/y`, `/history/*` and attributes, or a pair of `.npy` or
//! CSV files with x and y.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Output;
use super::formats::csv::{Decimal, format_csv};
use super::formats::numpy::format_npy;
#[cfg(feature = "hdf5")]
use super::hdf::write::{create, write_attributes, write_columns};
use super::source::Source;
use crate::error::{Result, refuse};
use crate::network::World;
use crate::problem::{HostedProblem, Pair};

const FORMAT_VERSION: u32 = 1;
/// What follows the stem of the input in the name of its solution.
pub const DEFAULT_SUFFIX: &str =
    if cfg!(feature = "hdf5") { ".solution.h5" } else { ".solution.npy" };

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
        _ if cfg!(feature = "hdf5") => Ok(vec![path.into()]),
        _ => refuse!(
            "{}: without its hdf5 feature, the program writes only .npy or .csv",
            path.display()
        ),
    }
}

/// Refuses to let a solution replace a file that holds a problem.
pub fn spare_problem(path: &Path) -> Result<()> {
    if Source::open(path, None, &World::alone())
        .is_ok_and(|source| source.names().iter().any(|name| name == "A"))
    {
        refuse!(
            "{}: this file holds a problem, which the solution would replace; choose another name",
            path.display()
        );
    }
    Ok(())
}

/// Writes a whole pair for each right-hand side. The fields of `attributes` go with them in HDF5.
#[cfg_attr(not(feature = "hdf5"), allow(unused_variables))]
pub fn write_solution(
    path: &Path,
    pairs: &[&Pair],
    history: &Value,
    attributes: &[Value],
) -> Result<()> {
    let (x, y): (Vec<_>, Vec<_>) = pairs.iter().map(|pair| (&pair.x[..], &pair.y[..])).unzip();
    if let [primal, dual] = &solution_outputs(path)?[..] {
        let bytes = |columns: &[&[f64]]| {
            let (shape, values) = ([columns[0].len(), columns.len()], columns.concat());
            if extension(path) == "npy" {
                format_npy(&shape[..columns.len().min(2)], &values)
            } else {
                format_csv(shape[0], &values).into()
            }
        };
        return Output::new(dual)
            .write(bytes(&y))
            .and_then(|()| Output::new(primal).write(bytes(&x)));
    }
    #[cfg(not(feature = "hdf5"))]
    unreachable!("no other name is allowed");
    #[cfg(feature = "hdf5")]
    create(&Output::new(path), |file| {
        write_columns(file, "x", &x)?;
        write_columns(file, "y", &y)?;
        let own = json!({ "format_version": FORMAT_VERSION, "version": env!("CARGO_PKG_VERSION"), "history": history });
        attributes.iter().chain([&own]).try_for_each(|fields| write_attributes(file, fields))
    })
}

/// An open solution. All its functions are collective.
pub struct SolutionFile<'a> {
    world: &'a World<'a>,
    /// Where x is and, last, where y is.
    sources: Vec<Source>,
}

impl<'a> SolutionFile<'a> {
    pub fn open(path: &Path, world: &'a World) -> Result<Self> {
        let paths = solution_outputs(path).unwrap_or_else(|_| vec![path.into()]);
        if let [primal, dual] = &paths[..]
            && world.share(&(primal.exists() && !dual.exists()))[0]
        {
            refuse!(
                "{}: its certificate y should be in {}, which is missing",
                primal.display(),
                dual.display()
            );
        }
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

    /// For each right-hand side, the entries of x and y that go with this rank's part of A.
    pub fn read(&self, problem: &HostedProblem) -> Result<Vec<Pair>> {
        let (tiling, region, count) = (&problem.tiling, problem.region(), problem.sides.len());
        let read = |source: &Source, name, length, entries| {
            let mut array = if source.is_single() {
                source.only_or(name, "")
            } else {
                source.required(name, "")
            }?;
            if !array.has_shape([length, count]) {
                refuse!(
                    "{}: {} is {} but should be {length}×{count}; this solves another problem",
                    source.path.display(),
                    array.name,
                    array.size()
                );
            }
            // A solution is a quotient of the data, so it has twice their range.
            array.limit = 1e150;
            array.read_columns(entries, count)
        };
        let x = self.world.agree(read(&self.sources[0], "x", tiling.n, region.columns.clone()))?;
        let y = self.world.agree(read(
            &self.sources[self.sources.len() - 1],
            "y",
            tiling.m,
            region.rows.clone(),
        ))?;
        Ok(x.into_iter().zip(y).map(|(x, y)| Pair { x, y }).collect())
    }
}
