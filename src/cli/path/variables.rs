//! The table of the variables that a path has chosen.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::api::report::variable_name;
use crate::cli::chart::heights_at;
use crate::cli::console::Console;
use crate::cli::terminal::printable;
use crate::network::World;
use crate::problem::Embedding;
use crate::solver::path::Path;

/// The table has at most this many variables.
const MOST_VARIABLES: usize = 30;
/// A longer title is cut to this many characters.
const TITLE_WIDTH: usize = 30;

/// A point of the path whose x has a column in the table.
struct Shown {
    heading: &'static str,
    index: usize,
}

/// A variable that is not zero at one of the shown points.
#[derive(Serialize, Deserialize)]
struct Variable {
    /// The index of the first point at which it is not zero.
    entry: usize,
    column: usize,
    /// Its value at each shown point or, if that is several numbers, their norm.
    values: Vec<f64>,
}

/// Shows x at the λ that cross-validation chose, or else at the last. The variables stand in the order in
/// which they enter the path. Collective.
pub fn show(
    console: &Console,
    world: &World,
    embedding: &Embedding,
    path: &Path,
    titles: Option<&[String]>,
) {
    let points = &path.found.points;
    let shown = match &path.validation {
        Some(validation) => vec![
            Shown { heading: "best", index: validation.best },
            Shown { heading: "one-se", index: validation.one_se },
        ],
        None => vec![Shown { heading: "last λ", index: points.len() - 1 }],
    };
    let mut own = own_variables(embedding, path, &shown);
    let count: usize = world.share(&own.len()).into_iter().sum();
    keep_earliest(&mut own);
    let mut variables = Vec::from_iter(world.share(&own).into_iter().flatten());
    keep_earliest(&mut variables);
    let shown_x = shown.iter().map(|shown| points[shown.index].x.iter().copied());
    let constants = embedding.gather_constants(world, shown_x);

    let row = |name: &str, entry: String, cells: Vec<String>| {
        let name = String::from_iter(printable(name).chars().take(TITLE_WIDTH));
        let cells = String::from_iter(cells.iter().map(|cell| format!("{cell:>14}")));
        console.line(format!("{name:<TITLE_WIDTH$}{entry:>14}{cells}"));
    };
    let heading = if embedding.width() == 1 { "variable" } else { "magnitude of variable" };
    row(heading, "enters at λ".into(), shown.iter().map(|shown| shown.heading.into()).collect());
    for Variable { entry, column, values } in &variables {
        let lambda = format!("{:.4e}", path.found.lambdas[*entry]);
        row(&variable_name(titles, *column), lambda, values.iter().copied().map(cell).collect());
    }
    if count > variables.len() {
        console.line(format!("and {} more, which the output file has", count - variables.len()));
    }
    if embedding.form.intercept && embedding.width() == 1 {
        let intercepts = constants.iter().map(|own| cell(embedding.packed_intercept(own)[0]));
        row("intercept", String::new(), intercepts.collect());
    }
    console.rule();
}

fn cell(value: f64) -> String {
    if value == 0.0 { "0".into() } else { format!("{value:.5e}") }
}

/// The variables among the rank's columns.
fn own_variables(embedding: &Embedding, path: &Path, shown: &[Shown]) -> Vec<Variable> {
    let points = &path.found.points;
    let mut variables = BTreeMap::new();
    for (position, &Shown { index, .. }) in shown.iter().enumerate() {
        for (column, height) in heights_at(embedding, &points[index]) {
            let blank = || Variable { entry: index, column, values: vec![0.0; shown.len()] };
            variables.entry(column).or_insert_with(blank).values[position] = height;
        }
    }
    for (index, point) in points.iter().enumerate() {
        for column in heights_at(embedding, point).keys() {
            if let Some(variable) = variables.get_mut(column) {
                variable.entry = variable.entry.min(index);
            }
        }
    }
    variables.into_values().collect()
}

fn keep_earliest(variables: &mut Vec<Variable>) {
    variables.sort_by_key(|variable| (variable.entry, variable.column));
    variables.truncate(MOST_VARIABLES);
}
