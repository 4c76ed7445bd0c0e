//! The figure of a path.

use std::collections::BTreeMap;
use std::path::Path;

use super::{Largest, Ranked, height_name};
use crate::api::report::variable_name;
use crate::cli::terminal::printable;
use crate::network::World;
use crate::problem::{Embedding, Nonzero};
use crate::solver::path;
use crate::solver::state::PathPoint;
use crate::study::plot::{Figure, Mark, Panel, Scale, Series};

/// A path shows only this many coefficients: those that grow largest.
const MOST_CURVES: usize = 60;
/// This many of the largest coefficients are labelled.
const MOST_LABELS: usize = 15;
/// The styles of the dots at the best λ, and at that of the one-standard-error rule.
const BEST_STYLE: usize = 1;
const ONE_SE_STYLE: usize = 2;
/// The styles that the labelled curves take in turn, so that each can be matched with its label.
const CURVE_STYLES: [usize; 4] = [0, 3, 4, 5];

/// The coefficients along a path, the held-out error if there were folds, and the L-curve. Collective.
pub fn path_figure(
    world: &World,
    input: &Path,
    embedding: &Embedding,
    path: &path::Path,
    titles: Option<&[String]>,
) -> Figure {
    let mut legend = vec!["path".into()];
    let curves = own_curves(embedding, &path.found.points).over_ranks(world);
    let mut panels = vec![coefficients_panel(embedding, path, &curves, titles)];
    if let Some(validation) = &path.validation {
        legend.extend(["best λ".into(), "one-se λ".into()]);
        panels.push(error_panel(path, validation));
    }
    panels.push(l_curve_panel(path));
    Figure { title: printable(input.display()), legend, columns: 2, panels }
}

/// A line through the place that `at` gives for each point of the path.
fn curve(path: &path::Path, mark: Mark, at: impl Fn(usize) -> (f64, f64)) -> Series {
    Series { style: 0, mark, points: (0..path.found.points.len()).map(at).collect() }
}

/// A dot at the place that `at` gives for each λ that cross-validation chose.
fn chosen_dots(path: &path::Path, at: impl Fn(usize) -> (f64, f64)) -> Vec<Series> {
    let Some(validation) = &path.validation else { return Vec::new() };
    let dot = |style, index| Series { style, mark: Mark::Solid, points: vec![at(index)] };
    vec![dot(ONE_SE_STYLE, validation.one_se), dot(BEST_STYLE, validation.best)]
}

/// The height of each of the rank's entries of x that is not zero at this point, by column.
pub fn heights_at(embedding: &Embedding, point: &PathPoint) -> BTreeMap<usize, f64> {
    let mut heights = BTreeMap::new();
    for Nonzero { column, parts, .. } in embedding.unpack_nonzeros(point.x.iter().copied()) {
        let height = heights.entry(column).or_insert(0.0);
        let [real, imaginary] = parts;
        *height = if embedding.width() == 1 { real } else { real.hypot(imaginary).hypot(*height) };
    }
    heights
}

/// The rank's entries of x that grow largest, each as its height at every point of the path.
fn own_curves(embedding: &Embedding, points: &[PathPoint]) -> Largest<Vec<f64>> {
    let mut peaks = BTreeMap::new();
    for (column, height) in points.iter().flat_map(|point| heights_at(embedding, point)) {
        let peak = peaks.entry(column).or_insert(0.0);
        *peak = height.abs().max(*peak);
    }
    let mut curves = Largest::new(MOST_CURVES);
    for (column, size) in peaks {
        curves.offer(Ranked { column, size, drawn: Vec::new() });
    }
    for point in points {
        let heights = heights_at(embedding, point);
        for curve in &mut curves.kept {
            curve.drawn.push(heights.get(&curve.column).copied().unwrap_or(0.0));
        }
    }
    curves
}

fn coefficients_panel(
    embedding: &Embedding,
    path: &path::Path,
    curves: &Largest<Vec<f64>>,
    titles: Option<&[String]>,
) -> Panel {
    let mut title = String::from("coefficients");
    if curves.is_thinned() {
        title += &format!(", the largest {MOST_CURVES}");
    }
    let mut series = Vec::new();
    for (place, Ranked { column, drawn: heights, .. }) in curves.kept.iter().enumerate() {
        let at = |index: usize| (path.found.lambdas[index], heights[index]);
        let mut line = curve(path, Mark::Curve, at);
        if place < MOST_LABELS {
            line.mark = Mark::Labelled(printable(variable_name(titles, *column)));
            line.style = CURVE_STYLES[place % CURVE_STYLES.len()];
        }
        series.push(line);
        series.extend(chosen_dots(path, at));
    }
    Panel { title, x: ("λ", Scale::Log(10.0)), y: (height_name(embedding), Scale::Linear), series }
}

fn error_panel(path: &path::Path, validation: &path::Validation) -> Panel {
    let path::Validation { mean, standard_error, .. } = validation;
    let shifted = |errors: f64| {
        move |index: usize| {
            (path.found.lambdas[index], mean[index] + errors * standard_error[index])
        }
    };
    let mut series = vec![
        curve(path, Mark::Dashed, shifted(-1.0)),
        curve(path, Mark::Dashed, shifted(1.0)),
        curve(path, Mark::Curve, shifted(0.0)),
    ];
    series.extend(chosen_dots(path, shifted(0.0)));
    Panel {
        title: "held-out error, ± one standard error".into(),
        x: ("λ", Scale::Log(10.0)),
        y: ("mean squared error", Scale::Linear),
        series,
    }
}

fn l_curve_panel(path: &path::Path) -> Panel {
    let at = |index: usize| {
        let figures = path.found.points[index].summary.figures;
        (figures.residual_norm, figures.penalty)
    };
    let mut series = vec![curve(path, Mark::Curve, at)];
    series.extend(chosen_dots(path, at));
    Panel {
        title: "L-curve".into(),
        x: ("‖Ax − b‖₂", Scale::Linear),
        y: ("penalty", Scale::Linear),
        series,
    }
}
