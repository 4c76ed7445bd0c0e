//! `--plot`: how a solve converged and the x that it found, or how a path went.

use std::collections::BTreeMap;
use std::path::Path;

use super::terminal::printable;
use crate::io::text::word;
use crate::linalg::vector::norm_max;
use crate::problem::{Embedding, Nonzero};
use crate::solver::{Answer, Progress, path};
use crate::study::plot::{Figure, Mark, Panel, Scale, Series};

/// Only this many right-hand sides are drawn, each in a row of panels.
const MOST_ROWS: usize = 4;
/// Only this many of the largest entries of x are drawn, which keeps the file small.
const MOST_STEMS: usize = 2000;
/// A path shows only this many coefficients: those that grow largest.
const MOST_CURVES: usize = 60;

/// For each right-hand side, how its solve converged and the x that it found.
pub fn figure(input: &Path, embedding: &Embedding, answers: &[Answer]) -> Figure {
    let answers = &answers[..answers.len().min(MOST_ROWS)];
    let mut legend = vec!["x", "violation", "gap"];
    if answers[0].summary.error.is_some() {
        legend.push("error against x_ref");
    }
    let finish_style = legend.len();
    let mut history = answers.iter().flat_map(|answer| &answer.history);
    if history.any(|seen| seen.round > 0) {
        legend.push("start of the finish");
    }
    let panels = answers.iter().enumerate().flat_map(|(index, answer)| {
        let which = if answers.len() > 1 { format!("b {index}: ") } else { String::new() };
        let title = format!("{which}{}", word(&answer.summary.status));
        [convergence(title, &answer.history, finish_style), entries(&which, embedding, answer)]
    });
    Figure {
        title: printable(input.display()),
        legend: legend.into_iter().map(String::from).collect(),
        columns: 2,
        panels: panels.collect(),
    }
}

/// Draws the violation, the gap and the error against the steps. A line joins only measurements that
/// follow each other.
fn convergence(title: String, history: &[Progress], finish_style: usize) -> Panel {
    let mut rounds = 0;
    let places = history.iter().map(|seen| {
        rounds = seen.round.max(rounds);
        (seen.step + rounds) as f64
    });
    let places: Vec<_> = places.collect();
    let measures: [fn(&Progress) -> Option<f64>; 3] =
        [|seen| Some(seen.figures?.violation), |seen| Some(seen.figures?.gap), |seen| seen.error];
    let mut series = Vec::new();
    for (measure, style) in measures.into_iter().zip(1..) {
        let point = |(&place, seen)| {
            let size = measure(seen).filter(|size| size.is_finite())?;
            Some((place, size.max(f64::EPSILON)))
        };
        let points = Vec::from_iter(places.iter().zip(history).map(point));
        let lines = points.split(Option::is_none).filter(|line| !line.is_empty());
        series.extend(lines.map(|line| Series {
            style,
            mark: Mark::Line,
            points: line.iter().flatten().copied().collect(),
        }));
    }
    let sizes = || series.iter().flat_map(|line| &line.points).map(|&(_, size)| size);
    let ends = [sizes().fold(1.0, f64::min), sizes().fold(1.0, f64::max)];
    series.extend(history.iter().find(|seen| seen.round > 0).map(|first| Series {
        style: finish_style,
        mark: Mark::Dashed,
        points: ends.map(|size| (first.step as f64, size)).into(),
    }));
    let axis = if rounds > 0 { "steps, then rounds of the finish" } else { "steps" };
    Panel { title, x: (axis, Scale::Linear), y: ("relative size", Scale::Log(10.0)), series }
}

/// The user's entries of x or, if each is several numbers, their norms.
fn heights(embedding: &Embedding, x: &[f64]) -> Vec<f64> {
    let (vectors, _intercepts) = embedding.unpack_columns(x);
    let parts = vectors.concat();
    let norm = |j: usize| parts.iter().map(|values| values[j] * values[j]).sum::<f64>().sqrt();
    if let [only] = &parts[..] { only.clone() } else { (0..embedding.n).map(norm).collect() }
}

fn height_name(embedding: &Embedding) -> &'static str {
    if embedding.width() == 1 { "x" } else { "magnitude of x" }
}

/// Draws a stem for each nonzero of x. `which` names the right-hand side in the title.
fn entries(which: &str, embedding: &Embedding, answer: &Answer) -> Panel {
    let x = heights(embedding, &answer.pair.x);
    let mut points: Vec<_> =
        x.iter().enumerate().filter(|(_, x)| **x != 0.0).map(|(j, &x)| (j as f64, x)).collect();
    points.sort_by(|(_, a), (_, b)| b.abs().total_cmp(&a.abs()));
    let cut = if points.len() > MOST_STEMS {
        format!(", the largest {MOST_STEMS} drawn")
    } else {
        String::new()
    };
    points.truncate(MOST_STEMS);
    let baseline = Series {
        style: 5,
        mark: Mark::Dashed,
        points: vec![(0.0, 0.0), (x.len() as f64 - 1.0, 0.0)],
    };
    Panel {
        title: format!("{which}{} nonzeros{cut}", answer.summary.figures.nonzeros),
        x: ("index", Scale::Linear),
        y: (height_name(embedding), Scale::Linear),
        series: vec![baseline, Series { style: 0, mark: Mark::Stem, points }],
    }
}

/// The coefficients along a path, the held-out error if there were folds, and the L-curve.
pub fn path_figure(input: &Path, embedding: &Embedding, path: &path::Path) -> Figure {
    let mut legend = vec!["path".into()];
    let mut panels = vec![coefficients_panel(embedding, path)];
    if let Some(validation) = &path.validation {
        legend.push("best λ".into());
        panels.push(error_panel(path, validation));
    }
    panels.push(l_curve_panel(path));
    Figure { title: printable(input.display()), legend, columns: 2, panels }
}

/// A line through the place that `at` gives for each point of the path.
fn curve(path: &path::Path, mark: Mark, at: impl Fn(usize) -> (f64, f64)) -> Series {
    Series { style: 0, mark, points: (0..path.found.points.len()).map(at).collect() }
}

/// A dot at the place that `at` gives for the best λ, if cross-validation chose one.
fn best_dot(path: &path::Path, at: impl Fn(usize) -> (f64, f64)) -> Series {
    let points = path.validation.iter().map(|validation| at(validation.best)).collect();
    Series { style: 1, mark: Mark::Solid, points }
}

/// For each column that is ever used, the height of its entry of x at each point of the path.
fn coefficient_curves(embedding: &Embedding, path: &path::Path) -> Vec<Vec<f64>> {
    let points = &path.found.points;
    let mut curves = BTreeMap::new();
    for (index, point) in points.iter().enumerate() {
        for Nonzero { column, parts, .. } in embedding.unpack_nonzeros(point.x.iter().copied()) {
            let height =
                &mut curves.entry(column).or_insert_with(|| vec![0.0; points.len()])[index];
            let [real, imaginary] = parts;
            *height =
                if embedding.width() == 1 { real } else { real.hypot(imaginary).hypot(*height) };
        }
    }
    curves.into_values().collect()
}

fn coefficients_panel(embedding: &Embedding, path: &path::Path) -> Panel {
    let mut curves = coefficient_curves(embedding, path);
    curves.sort_by(|a, b| norm_max(b).total_cmp(&norm_max(a)));
    let mut title = String::from("coefficients");
    if curves.len() > MOST_CURVES {
        curves.truncate(MOST_CURVES);
        title += &format!(", the largest {MOST_CURVES}");
    }
    let mut series = Vec::new();
    for heights in &curves {
        let at = |index: usize| (path.found.lambdas[index], heights[index]);
        series.extend([curve(path, Mark::Curve, at), best_dot(path, at)]);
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
    Panel {
        title: "held-out error, ± one standard error".into(),
        x: ("λ", Scale::Log(10.0)),
        y: ("mean squared error", Scale::Linear),
        series: vec![
            curve(path, Mark::Dashed, shifted(-1.0)),
            curve(path, Mark::Dashed, shifted(1.0)),
            curve(path, Mark::Curve, shifted(0.0)),
            best_dot(path, shifted(0.0)),
        ],
    }
}

fn l_curve_panel(path: &path::Path) -> Panel {
    let at = |index: usize| {
        let figures = path.found.points[index].summary.figures;
        (figures.residual_norm, figures.penalty)
    };
    Panel {
        title: "L-curve".into(),
        x: ("‖Ax − b‖₂", Scale::Linear),
        y: ("penalty", Scale::Linear),
        series: vec![curve(path, Mark::Curve, at), best_dot(path, at)],
    }
}

#[test]
fn no_line_crosses_an_error_that_was_not_measured() {
    let seen = |step, round, error| Progress { step, round, error, ..Progress::default() };
    let history =
        [seen(4, 0, Some(0.5)), seen(5, 0, Some(0.25)), seen(5, 1, None), seen(5, 9, Some(1e-9))];
    let series = convergence(String::new(), &history, 4).series;
    let lines = Vec::from_iter(series.iter().map(|line| (line.style, &line.points[..])));
    let errors = [(4.0, 0.5), (5.0, 0.25)];
    let last = [(14.0, 1e-9)];
    let finish = [(5.0, 1e-9), (5.0, 1.0)];
    assert_eq!(lines, [(3, &errors[..]), (3, &last[..]), (4, &finish[..])]);
}
