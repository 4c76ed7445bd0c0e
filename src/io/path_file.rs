//! A path in HDF5: `/lambda`, a column of `/x` and of `/y` for each, and any `/intercept` and `/cv`.
//! The vectors of a joint problem are stacked in one column, row by row.

use hdf5::Group;
use serde_json::Value;

use super::hdf::write::{SparseWriter, draft, write_attributes, write_columns, write_spread};
use super::output::{Output, commit};
use super::solution_file::versions;
use super::spread::{Contribution, PIECE_LENGTH, Spread, Window, write_on_first};
use crate::error::Result;
use crate::network::World;
use crate::problem::{Embedding, HostedProblem};
use crate::solver::path::Path;
use crate::solver::state::PathPoint;

/// Writes a path, of which every rank gives its own entries. The fields of `attributes` go with it.
/// Collective.
pub fn write_path(
    world: &World,
    output: &Output,
    problem: &HostedProblem,
    path: &Path,
    attributes: &[Value],
) -> Result<()> {
    let embedding = &problem.embedding;
    let points = &path.found.points;
    let counts = count_nonzeros(world, embedding, points);
    let constants =
        embedding.gather_constants(world, points.iter().map(|point| point.x.iter().copied()));
    let own = [
        Contribution::of_sparse_x(embedding, points.iter().map(|point| &point.x[..]).collect()),
        Contribution::of_y(problem, path.y.iter().map(Vec::as_slice)),
        Contribution::of_intercepts(embedding, world, &constants),
    ];
    write_on_first(world, own, |[x, y, intercept]| {
        let k = embedding.vectors;
        let draft = draft(output, |file| {
            write_columns(file, "lambda", &[vec![path.found.lambdas[..points.len()].into()]])?;
            write_x(file, &x, &counts)?;
            write_spread(file, "y", &[embedding.m * k, points.len()], &y)?;
            if embedding.form.intercept {
                let shape = if k == 1 { vec![points.len()] } else { vec![k, points.len()] };
                write_spread(file, "intercept", &shape, &intercept)?;
            }
            if let Some(validation) = &path.validation {
                let group = file.create_group("cv")?;
                write_columns(&group, "mean", &[vec![validation.mean.clone()]])?;
                write_columns(&group, "se", &[vec![validation.standard_error.clone()]])?;
            }
            let versions = versions();
            attributes
                .iter()
                .chain([&versions])
                .try_for_each(|fields| write_attributes(file, fields))
        })?;
        commit(vec![draft])
    })
}

/// For each point, the number of nonzeros in all of the user's x. Collective.
fn count_nonzeros(world: &World, embedding: &Embedding, points: &[PathPoint]) -> Vec<usize> {
    let own_count = |point: &PathPoint| embedding.unpack_nonzeros(point.x.iter().copied()).len();
    let mut counts = Vec::from_iter(points.iter().map(|point| own_count(point) as f64));
    world.communicator().all_sum(&mut counts);
    counts.into_iter().map(|count| count as usize).collect()
}

/// Writes `/x` with compressed columns, which have these `counts` of nonzeros.
fn write_x(file: &Group, x: &Spread, counts: &[usize]) -> Result<()> {
    let extent = x.extent;
    let shape = [extent.entries * extent.vectors, extent.answers];
    let mut writer = SparseWriter::new(file, "x", shape, counts.iter().sum(), extent.parts)?;
    for (point, &count) in counts.iter().enumerate() {
        let column = Window { answers: point..point + 1, ..extent.whole() };
        let pieces = if count <= PIECE_LENGTH { vec![column] } else { column.pieces().collect() };
        for piece in pieces {
            let mut stored = x.stored_in(&piece);
            stored.sort_unstable_by_key(|&(position, _)| position);
            let first_row = piece.entries.start * extent.vectors;
            let row = |position: usize| first_row + position / extent.parts;
            for entry in stored.chunk_by(|&(left, _), &(right, _)| row(left) == row(right)) {
                let mut parts = [0.0; 2];
                for &(position, value) in entry {
                    parts[position % extent.parts] = value;
                }
                let (position, _) = entry[0];
                writer.push(row(position), parts)?;
            }
        }
        writer.end_column();
    }
    writer.finish()
}
