//! Writing a solution: an HDF5 file with `/x`, `/y`, any `/intercept` or `/z`, `/history/*` and attributes, or
//! a `.npy` or CSV file for each of those arrays.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde_json::Value;

use super::formats::numpy::write_npy;
#[cfg(feature = "hdf5")]
use super::hdf::write::{draft, write_attributes, write_spread};
use super::output::{Output, commit, extension};
use super::solution_file::{solution_outputs, versions};
use super::spread::{Contribution, Spread, Window, write_on_first};
use super::text::bare;
use crate::error::Result;
use crate::network::World;
use crate::problem::{HostedProblem, Pair};

/// One array of a solution.
struct Array<'a> {
    name: &'static str,
    shape: Vec<usize>,
    numbers: Spread<'a>,
}

/// Writes a pair for each problem, of which every rank gives its own entries. The fields of
/// `attributes` go with them in HDF5, and any `titles` of the columns with x in CSV. Collective.
pub fn write_solution(
    world: &World,
    path: &Path,
    problem: &HostedProblem,
    pairs: &[&Pair],
    titles: Option<&[String]>,
    attributes: &[Value],
) -> Result<()> {
    let embedding = &problem.embedding;
    let columns = problem.first_copies().columns;
    let constant_columns = columns.start.max(embedding.own_columns().end)..columns.end;
    let own_constants =
        pairs.iter().map(|pair| constant_columns.clone().map(|j| (j, pair.x[j - columns.start])));
    let constants = embedding.gather_constants(world, own_constants);
    let z = pairs.iter().map(|pair| &pair.z[..]);
    let has_ridge_alone = problem.analysis.is_none() && problem.penalty.ridge().is_some();
    let own = [
        Contribution::of_x(problem, pairs.iter().map(|pair| &pair.x[..])),
        Contribution::of_y(problem, pairs.iter().map(|pair| &pair.y[..])),
        Contribution::of_intercepts(embedding, world, &constants),
        if has_ridge_alone {
            Contribution::of_x(problem, z)
        } else {
            Contribution::of_z(problem, world, z)
        },
    ];
    write_on_first(world, own, |[x, y, intercept, z]| {
        // With one right-hand side, the axis that counts them is left out.
        let count = pairs.len() * embedding.vectors;
        let last_axis: &[usize] = if count > 1 { &[count] } else { &[] };
        let mut arrays = vec![
            Array { name: "x", shape: [&[embedding.n], last_axis].concat(), numbers: x },
            Array { name: "y", shape: [&[embedding.m], last_axis].concat(), numbers: y },
        ];
        if embedding.form.intercept {
            arrays.push(Array { name: "intercept", shape: last_axis.into(), numbers: intercept });
        }
        if problem.analysis.is_some() || has_ridge_alone {
            arrays.push(Array {
                name: "z",
                shape: [&[z.extent.entries], last_axis].concat(),
                numbers: z,
            });
        }
        let outputs = solution_outputs(path, embedding, problem.analysis.as_deref())?;
        if outputs.len() == 1 {
            return write_hdf5(path, &arrays, attributes);
        }
        let mut drafts = Vec::new();
        for (output, array) in outputs.iter().zip(&arrays) {
            drafts.push(Output::new(output).draft(|draft| {
                let mut file = BufWriter::new(File::create(draft)?);
                match &extension(path)[..] {
                    "npy" => array.write_npy(&mut file)?,
                    _ if array.name == "x" => array.write_csv(&mut file, titles)?,
                    _ => array.write_csv(&mut file, None)?,
                }
                Ok(file.flush()?)
            })?);
        }
        commit(drafts)
    })
}

#[cfg(feature = "hdf5")]
fn write_hdf5(path: &Path, arrays: &[Array], attributes: &[Value]) -> Result<()> {
    let draft = draft(&Output::new(path), |file| {
        for Array { name, shape, numbers } in arrays {
            write_spread(file, name, shape, numbers)?;
        }
        attributes.iter().chain([&versions()]).try_for_each(|fields| write_attributes(file, fields))
    })?;
    commit(vec![draft])
}

#[cfg(not(feature = "hdf5"))]
fn write_hdf5(_: &Path, _: &[Array], _: &[Value]) -> Result<()> {
    unreachable!("only .npy and .csv are allowed")
}

impl Array<'_> {
    /// The file is in column-major order, so it takes one vector after another.
    fn write_npy(&self, file: &mut impl Write) -> io::Result<()> {
        let extent = self.numbers.extent;
        let columns = (0..extent.answers).flat_map(|answer| {
            (0..extent.vectors).map(move |vector| Window {
                entries: 0..extent.entries,
                vectors: vector..vector + 1,
                answers: answer..answer + 1,
            })
        });
        let pieces = columns.flat_map(Window::pieces).map(|piece| self.numbers.values_in(&piece));
        write_npy(file, &self.shape, extent.parts, pieces)
    }

    /// Writes the array as CSV, with every digit kept. Titles stand before the rows, as pandas
    /// writes an index.
    fn write_csv(&self, file: &mut impl Write, titles: Option<&[String]>) -> io::Result<()> {
        let width = self.shape.get(1).copied().unwrap_or(1);
        match titles {
            None => {}
            Some(_) if width == 1 => writeln!(file, ",x")?,
            Some(_) => {
                writeln!(file, "{}", String::from_iter((0..width).map(|k| format!(",x{k}"))))?
            }
        }
        let mut titles = titles.unwrap_or_default().iter();
        for piece in self.numbers.extent.whole().pieces() {
            for row in self.numbers.values_in(&piece).chunks(width) {
                let title = titles.next().map(|title| csv_title(title));
                let numbers = row.iter().map(|value| format!("{value:?}"));
                writeln!(file, "{}", Vec::from_iter(title.into_iter().chain(numbers)).join(","))?;
            }
        }
        Ok(())
    }
}

/// A quoted cell on one line. An apostrophe keeps a spreadsheet from running it as a formula, and
/// a reader from skipping it as a comment.
pub(super) fn csv_title(title: &str) -> String {
    let text = title.replace(char::is_control, " ").replace('"', "\"\"");
    let is_active = bare(&text).starts_with(['=', '+', '-', '@', '#', '%', '/']);
    format!("\"{}{text}\"", if is_active { "'" } else { "" })
}
