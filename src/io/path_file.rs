//! A path in HDF5: `/lambda`, a column of `/x` and of `/y` for each, and any `/intercept` and `/cv`.

use serde_json::Value;

use super::hdf::write::{draft, write_array, write_attributes, write_columns, write_sparse};
use super::output::{Output, commit};
use super::solution_file::versions;
use crate::error::Result;
use crate::linalg::Numbers;
use crate::problem::{Embedding, Nonzero};
use crate::solver::path::Path;

/// Joins the vectors of a joint problem into one, row by row.
fn stack(vectors: &[Numbers]) -> Numbers {
    let rows = vectors[0][0].len();
    let part = |part: usize| {
        (0..rows).flat_map(|i| vectors.iter().map(move |vector| vector[part][i])).collect()
    };
    (0..vectors[0].len()).map(part).collect()
}

/// The rows and the values of one column of `/x`, which is stacked in the same way.
fn sparse_column(embedding: &Embedding, nonzeros: &[Nonzero]) -> (Vec<usize>, Numbers) {
    let rows = nonzeros.iter().map(|entry| entry.column * embedding.vectors + entry.vector);
    let part = |part: usize| nonzeros.iter().map(|entry| entry.parts[part]).collect();
    (rows.collect(), (0..embedding.x_parts).map(part).collect())
}

/// Writes a path, whose vectors y must be whole. The fields of `attributes` go with it.
pub fn write_path(
    output: &Output,
    embedding: &Embedding,
    path: &Path,
    attributes: &[Value],
) -> Result<()> {
    let points = &path.found.points;
    let k = embedding.vectors;
    let mut x = Vec::new();
    let mut intercepts = Vec::new();
    for point in points {
        x.push(embedding.unpack_nonzeros(point.x.iter().copied()));
        intercepts.push(stack(&embedding.unpack_intercepts(&point.x)));
    }
    let y: Vec<_> = path.y.iter().map(|y| stack(&embedding.unpack_rows(y))).collect();
    let draft = draft(output, |file| {
        write_columns(file, "lambda", &[vec![path.found.lambdas[..points.len()].into()]])?;
        let stored = x.iter().map(Vec::len).sum();
        write_sparse(
            file,
            "x",
            [embedding.n * k, points.len()],
            (stored, embedding.x_parts),
            |l| sparse_column(embedding, &x[l]),
        )?;
        write_array(file, "y", &[embedding.m * k, points.len()], &y)?;
        if embedding.form.intercept {
            let shape = if k == 1 { vec![points.len()] } else { vec![k, points.len()] };
            write_array(file, "intercept", &shape, &intercepts)?;
        }
        if let Some(validation) = &path.validation {
            let group = file.create_group("cv")?;
            write_columns(&group, "mean", &[vec![validation.mean.clone()]])?;
            write_columns(&group, "se", &[vec![validation.standard_error.clone()]])?;
        }
        attributes.iter().chain([&versions()]).try_for_each(|fields| write_attributes(file, fields))
    })?;
    commit(vec![draft])
}
