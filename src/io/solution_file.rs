//! The solution file: `/x`, `/y`, `/history/*`, and the result and settings as root attributes.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Output;
use super::container::{Container, create, write_attributes};
use crate::certify::Pair;
use crate::error::{Result, refuse};
use crate::network::World;
use crate::problem::Problem;

const FORMAT_VERSION: u32 = 1;

/// `history` is an array of objects with the same numeric fields, each of which becomes a dataset.
pub fn write_solution(
    output: &Output,
    whole: &Pair,
    history: &Value,
    attributes: &Value,
) -> Result<()> {
    create(output, |file| {
        file.new_dataset_builder().with_data(&whole.x).create("x")?;
        file.new_dataset_builder().with_data(&whole.y).create("y")?;
        let group = file.create_group("history")?;
        for (name, first) in history[0].as_object().into_iter().flatten() {
            let entries = history.as_array().into_iter().flatten().map(|entry| &entry[name]);
            let builder = group.new_dataset_builder();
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
        write_attributes(
            file,
            &json!({ "format_version": FORMAT_VERSION, "version": env!("CARGO_PKG_VERSION") }),
        )?;
        write_attributes(file, attributes)
    })
}

/// An open solution file. All its functions are collective.
pub struct SolutionFile<'a> {
    path: PathBuf,
    world: &'a World,
    container: Container,
}

impl<'a> SolutionFile<'a> {
    pub fn open(path: &Path, world: &'a World) -> Result<Self> {
        let container =
            Container::open(path, world).map_err(|error| error.about(path.display()))?;
        if let Some(version) = container
            .number("format_version")
            .filter(|&version| version > f64::from(FORMAT_VERSION))
        {
            refuse!(
                "{}: its format version is {version}, and this program reads up to {FORMAT_VERSION}; upgrade dbp-mpi",
                path.display()
            );
        }
        Ok(Self { path: path.into(), world, container })
    }

    /// The tolerance that the solve was asked for.
    pub fn tolerance(&self) -> Option<f64> {
        self.container.number("tol")
    }

    /// The entries of x and y that go with this rank's part of the problem.
    pub fn read(&self, problem: &Problem) -> Result<Pair> {
        let (m, n) = (problem.tiling.m, problem.tiling.n);
        let read = |name, expected, entries| {
            let array = self.container.required(name)?;
            let length = array.vector_length()?;
            if length != expected {
                refuse!(
                    "/{name} has {length} entries but A is {m}×{n}; this solves another problem"
                );
            }
            array.read_vector(entries)
        };
        let pair = read("x", n, problem.region.columns.clone())
            .and_then(|x| Ok(Pair { x, y: read("y", m, problem.region.rows.clone())? }));
        self.world.agree(pair).map_err(|error| error.about(self.path.display()))
    }
}
