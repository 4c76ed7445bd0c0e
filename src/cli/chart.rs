//! `--plot`: how a solve converged and the x that it found, or how a path went.
//!
//! The ranks send the first one only their largest entries of x, so only its figure is complete.

mod path;

pub use path::{heights_at, path_figure};

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::terminal::printable;
use crate::io::text::word;
use crate::network::{Message, World};
use crate::problem::{Embedding, HostedProblem};
use crate::solver::{Answer, Progress};
use crate::study::plot::{Figure, Mark, Panel, Scale, Series};

/// Only this many right-hand sides are drawn, each in a row of panels.
const MOST_ROWS: usize = 4;
/// Only this many of the largest entries of x are drawn, which keeps the file small.
const MOST_STEMS: usize = 2000;

/// What is drawn for one column of A, and the size by which it is ranked.
#[derive(Serialize, Deserialize)]
struct Ranked<T> {
    column: usize,
    size: f64,
    drawn: T,
}

/// The largest of some columns.
#[derive(Serialize, Deserialize)]
struct Largest<T> {
    /// The most columns that are kept.
    most: usize,
    /// The number of columns that have been offered.
    offered: usize,
    kept: Vec<Ranked<T>>,
}

impl<T: Message> Largest<T> {
    fn new(most: usize) -> Self {
        Self { most, offered: 0, kept: Vec::new() }
    }

    fn offer(&mut self, column: Ranked<T>) {
        self.offered += 1;
        self.kept.push(column);
        if self.kept.len() >= 2 * self.most {
            self.thin();
        }
    }

    /// Puts the largest columns first, and drops those that are too many.
    fn thin(&mut self) {
        self.kept.sort_by(|a, b| b.size.total_cmp(&a.size).then(a.column.cmp(&b.column)));
        self.kept.truncate(self.most);
    }

    /// On the first rank, the largest columns of all ranks. Collective.
    fn over_ranks(mut self, world: &World) -> Self {
        self.thin();
        let mut all = Self::new(self.most);
        let merged = world.collect([self].into_iter(), |ranks| {
            for rank in ranks {
                all.offered += rank.offered;
                all.kept.extend(rank.kept);
                all.thin();
            }
            Ok(())
        });
        merged.expect("merging cannot fail");
        all
    }

    fn is_thinned(&self) -> bool {
        self.offered > self.most
    }
}

/// For each right-hand side, how its solve converged and the x that it found. Collective.
pub fn figure(world: &World, input: &Path, problem: &HostedProblem, answers: &[Answer]) -> Figure {
    let answers = &answers[..answers.len().min(MOST_ROWS)];
    let mut legend = vec!["x", "violation", "gap"];
    if answers[0].summary.error.is_some() {
        legend.push("error against x_ref");
    }
    let finish_style = legend.len();
    let mut history = answers.iter().flat_map(|answer| &answer.history);
    if history.any(is_finish_after_steps) {
        legend.push("start of the finish");
    }
    let panels = answers.iter().enumerate().flat_map(|(index, answer)| {
        let which = if answers.len() > 1 { format!("b {index}: ") } else { String::new() };
        let title = format!("{which}{}", word(&answer.summary.status));
        let stems = own_stems(problem, &answer.pair.x).over_ranks(world);
        let entries = entries(&which, &problem.embedding, answer, &stems);
        [convergence(title, &answer.history, finish_style), entries]
    });
    Figure {
        title: printable(input.display()),
        legend: legend.into_iter().map(String::from).collect(),
        columns: 2,
        panels: panels.collect(),
    }
}

fn is_finish_after_steps(seen: &Progress) -> bool {
    seen.step > 0 && seen.round > 0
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
    series.extend(history.iter().find(|seen| is_finish_after_steps(seen)).map(|first| Series {
        style: finish_style,
        mark: Mark::Dashed,
        points: ends.map(|size| (first.step as f64, size)).into(),
    }));
    let axis = if history.iter().any(is_finish_after_steps) {
        "steps, then rounds of the finish"
    } else if rounds > 0 {
        "rounds"
    } else {
        "steps"
    };
    Panel { title, x: (axis, Scale::Whole), y: ("relative size", Scale::Log(10.0)), series }
}

/// The rank's largest entries of the user's x or, if each is several numbers, their norms.
fn own_stems(problem: &HostedProblem, x: &[f64]) -> Largest<f64> {
    let embedding = &problem.embedding;
    let places = embedding.users_places(problem.first_copies().columns);
    let mut stems = Largest::new(MOST_STEMS);
    for (place, run) in places.zip(x.chunks(embedding.width())) {
        let height = match run {
            [only] => *only,
            _ => run.iter().map(|value| value * value).sum::<f64>().sqrt(),
        };
        if height != 0.0 {
            let column = embedding.column_at(place);
            stems.offer(Ranked { column, size: height.abs(), drawn: height });
        }
    }
    stems
}

fn height_name(embedding: &Embedding) -> &'static str {
    if embedding.width() == 1 { "x" } else { "magnitude of x" }
}

/// Draws a stem for each nonzero of x. `which` names the right-hand side in the title.
fn entries(which: &str, embedding: &Embedding, answer: &Answer, stems: &Largest<f64>) -> Panel {
    let points = stems.kept.iter().map(|stem| (stem.column as f64, stem.drawn)).collect();
    let cut = if stems.is_thinned() {
        format!(", the largest {MOST_STEMS} drawn")
    } else {
        String::new()
    };
    let baseline = Series {
        style: 5,
        mark: Mark::Dashed,
        points: vec![(0.0, 0.0), (embedding.n as f64 - 1.0, 0.0)],
    };
    Panel {
        title: format!("{which}{} nonzeros{cut}", answer.summary.figures.nonzeros),
        x: ("index", Scale::Whole),
        y: (height_name(embedding), Scale::Linear),
        series: vec![baseline, Series { style: 0, mark: Mark::Stem, points }],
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
