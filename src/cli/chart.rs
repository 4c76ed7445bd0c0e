//! `--plot`: how a solve converged, and the x that it found.

use std::path::Path;

use crate::io::text::word;
use crate::solver::{Answer, Progress};
use crate::study::plot::{Figure, Mark, Panel, Scale, Series};

/// Of several right-hand sides, only the first few are drawn.
const MOST_ROWS: usize = 4;
/// Only this many of the largest entries of x are drawn, which keeps the file small.
const MOST_STEMS: usize = 2000;

pub fn figure(input: &Path, answers: &[Answer]) -> Figure {
    let panels = answers.iter().take(MOST_ROWS).enumerate().flat_map(|(index, answer)| {
        let which = if answers.len() > 1 { format!("b {index}: ") } else { String::new() };
        [convergence(&which, answer), entries(&which, answer)]
    });
    let has_error = answers[0].summary.error.is_some();
    let legend = ["x", "infeasibility", "duality gap", "error against x_ref"]
        [..3 + usize::from(has_error)]
        .iter();
    Figure {
        title: input.display().to_string(),
        legend: legend.map(|&name| name.into()).collect(),
        columns: 2,
        panels: panels.collect(),
    }
}

fn convergence(which: &str, answer: &Answer) -> Panel {
    let mut rounds = 0;
    let places = answer.history.iter().map(|progress| {
        rounds += usize::from(progress.round > 0);
        (progress.step + rounds) as f64
    });
    let places: Vec<_> = places.collect();
    let measures: [fn(&Progress) -> Option<f64>; 3] =
        [|seen| Some(seen.figures?.violation), |seen| Some(seen.figures?.gap), |seen| seen.error];
    let series = measures.into_iter().zip(1..).map(|(measure, style)| {
        let points = places
            .iter()
            .zip(&answer.history)
            .filter_map(|(&place, progress)| Some((place, measure(progress)?.max(f64::EPSILON))));
        Series { style, mark: Mark::Line, points: points.collect() }
    });
    let axis = if rounds > 0 { "steps, and rounds of the finish" } else { "steps" };
    Panel {
        title: format!("{which}{}", word(&answer.summary.status)),
        x: (axis, Scale::Linear),
        y: ("relative size", Scale::Log(10.0)),
        series: series.collect(),
    }
}

fn entries(which: &str, answer: &Answer) -> Panel {
    let x = &answer.pair.x;
    let mut points: Vec<_> =
        x.iter().enumerate().filter(|(_, x)| **x != 0.0).map(|(j, &x)| (j as f64, x)).collect();
    points.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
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
        y: ("x", Scale::Linear),
        series: vec![baseline, Series { style: 0, mark: Mark::Stem, points }],
    }
}
