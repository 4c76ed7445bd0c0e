//! A path in HDF5: `/lambda`, a column of `/x`, `/y` and any `/z` for each, and any `/intercept` and `/cv`.
//! The vectors of a joint problem are stacked in one column, row by row.

mod table;

use hdf5::Group;
use serde_json::Value;

use super::hdf::write::{
    SparseWriter, draft, new_matrix_by_columns, write_array, write_attributes, write_columns,
    write_spread, write_spread_column,
};
use super::output::{Output, commit, extension};
use super::solution_file::versions;
use super::spread::{Contribution, PIECE_LENGTH, Spread, Window, write_on_first};
use crate::error::Result;
use crate::network::World;
use crate::problem::{Embedding, HostedProblem};
use crate::solver::path::{Duals, Path, Validation};
use crate::solver::state::PathPoint;

/// Writes a path, of which every rank gives its own entries. The fields of `attributes` go with it in
/// HDF5, and any `titles` of the columns in [CSV](table). Collective.
pub fn write_path(
    world: &World,
    destination: &std::path::Path,
    problem: &HostedProblem,
    path: &Path,
    duals: &Duals,
    titles: Option<&[String]>,
    attributes: &[Value],
) -> Result<()> {
    let output = &Output::new(destination);
    if extension(destination) == "csv" {
        return table::write_table(world, output, &problem.embedding, path, titles);
    }
    write_together(world, output, |file| {
        write_all_but_y(world, file, problem, path, attributes)?;
        write_y(world, file, problem, duals, path.found.points.len())
    })
}

/// Writes an HDF5 file on the first rank, while all ranks run `fill`. Only the first gets the file, and
/// `fill` must fail on all ranks or on none. Collective.
fn write_together(
    world: &World,
    output: &Output,
    fill: impl FnOnce(Option<&Group>) -> Result<()>,
) -> Result<()> {
    if !world.is_first() {
        let is_open = world.any(false);
        return world.agree(if is_open { fill(None) } else { Ok(()) });
    }
    let mut is_open = false;
    let draft = draft(output, |file| {
        is_open = world.any(true);
        fill(Some(file))
    });
    if !is_open {
        world.any(false);
    }
    world.agree(draft.and_then(|draft| commit(vec![draft])))
}

/// Only the first rank has the `file`. Collective.
fn write_all_but_y(
    world: &World,
    file: Option<&Group>,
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
        Contribution::of_z(problem, world, path.kept.iter().map(|kept| &kept.z[..])),
        Contribution::of_intercepts(embedding, world, &constants),
    ];
    write_on_first(world, own, |[x, z, intercept]| {
        let file = file.expect("the first rank has the file");
        write_columns(file, "lambda", &[vec![path.found.lambdas[..points.len()].into()]])?;
        write_x(file, &x, &counts)?;
        if problem.analysis.is_some() {
            write_spread(file, "z", &[z.extent.entries, points.len()], &z)?;
        }
        if embedding.form.intercept {
            let k = embedding.vectors;
            let shape = if k == 1 { vec![points.len()] } else { vec![k, points.len()] };
            write_spread(file, "intercept", &shape, &intercept)?;
        }
        if let Some(validation) = &path.validation {
            write_validation(&file.create_group("cv")?, validation)?;
        }
        attributes.iter().chain([&versions()]).try_for_each(|fields| write_attributes(file, fields))
    })
}

fn write_validation(group: &Group, validation: &Validation) -> Result<()> {
    let Validation { errors, mean, standard_error, .. } = validation;
    write_columns(group, "mean", &[vec![mean.clone()]])?;
    write_columns(group, "se", &[vec![standard_error.clone()]])?;
    write_array(group, "errors", &[errors.len(), mean.len()], &[vec![errors.concat()]])
}

/// Writes `/y` for one λ after another, so that no rank holds more than its rows of one. Only the first
/// rank has the `file`. Collective.
fn write_y(
    world: &World,
    file: Option<&Group>,
    problem: &HostedProblem,
    duals: &Duals,
    points: usize,
) -> Result<()> {
    let Embedding { m, vectors, b_parts, .. } = problem.embedding;
    let create = |file| new_matrix_by_columns(file, "y", [m * vectors, points], b_parts);
    let matrix = world.agree(file.map(create).transpose())?;
    for point in 0..points {
        let y = duals.y(point)?;
        write_on_first(world, [Contribution::of_y(problem, [&*y].into_iter())], |[y]| {
            write_spread_column(matrix.as_ref().expect("the first rank has the file"), point, &y)
        })?;
    }
    Ok(())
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
