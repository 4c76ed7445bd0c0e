//! A path as CSV: a row for each λ, with its figures and then its x. The dual vectors are left out.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use crate::api::report::variable_name;
use crate::error::Result;
use crate::io::output::{Output, commit};
use crate::io::solution_writer::csv_title;
use crate::io::spread::{Contribution, Spread, Window, write_on_first};
use crate::network::World;
use crate::problem::Embedding;
use crate::solver::path::Path;

/// Writes the table, of which every rank gives its own entries of x. `titles` are those of the columns of
/// A. Collective.
pub fn write_table(
    world: &World,
    output: &Output,
    embedding: &Embedding,
    path: &Path,
    titles: Option<&[String]>,
) -> Result<()> {
    let points = &path.found.points;
    let constants =
        embedding.gather_constants(world, points.iter().map(|point| point.x.iter().copied()));
    let own = [
        Contribution::of_intercepts(embedding, world, &constants),
        Contribution::of_sparse_x(embedding, points.iter().map(|point| &point.x[..]).collect()),
    ];
    write_on_first(world, own, |[intercept, x]| {
        let arrays = if embedding.form.intercept { vec![intercept, x] } else { vec![x] };
        let draft = output.draft(|draft| {
            let mut file = BufWriter::new(File::create(draft)?);
            write_heading(&mut file, embedding, path, titles)?;
            for index in 0..points.len() {
                write_row(&mut file, path, index, &arrays)?;
            }
            Ok(file.flush()?)
        })?;
        commit(vec![draft])
    })
}

/// In a joint problem, each variable has a column for each vector, whose number follows its title.
fn write_heading(
    file: &mut impl Write,
    embedding: &Embedding,
    path: &Path,
    titles: Option<&[String]>,
) -> io::Result<()> {
    write!(file, "lambda,status,nonzeros,residual_norm,gap")?;
    if path.validation.is_some() {
        write!(file, ",cv_mean,cv_se")?;
    }
    let intercept = embedding.form.intercept.then(|| "intercept".to_string());
    let variables = (0..embedding.n).map(|column| variable_name(titles, column));
    for name in intercept.into_iter().chain(variables) {
        if embedding.vectors == 1 {
            write!(file, ",{}", csv_title(&name))?;
            continue;
        }
        for vector in 0..embedding.vectors {
            write!(file, ",{}", csv_title(&format!("{name}[{vector}]")))?;
        }
    }
    writeln!(file)
}

/// Writes the row of the point with this index, which ends with its entries of each of the `arrays`.
fn write_row(
    file: &mut impl Write,
    path: &Path,
    index: usize,
    arrays: &[Spread],
) -> io::Result<()> {
    let summary = path.found.points[index].summary;
    let figures = summary.figures;
    write!(file, "{:?},{},", path.found.lambdas[index], summary.status)?;
    write!(file, "{},{:?},{:?}", figures.nonzeros, figures.residual_norm, figures.gap)?;
    if let Some(validation) = &path.validation {
        write!(file, ",{:?},{:?}", validation.mean[index], validation.standard_error[index])?;
    }
    for array in arrays {
        for piece in (Window { answers: index..index + 1, ..array.extent.whole() }).pieces() {
            array.values_in(&piece).iter().try_for_each(|value| write!(file, ",{value:?}"))?;
        }
    }
    writeln!(file)
}
