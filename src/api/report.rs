//! The result of a solve or a path, as `--json` prints it and the solution file holds it.

use serde::Serialize;

use crate::graph::Graph;
use crate::linalg::threads;
use crate::linalg::vector::worst;
use crate::problem::{Cut, Grid, Tiling};
use crate::solver::path::{Path, PathSettings};
use crate::solver::{Cost, Outcome, Status, Summary};

/// The fields that describe a solve. Their names are stable.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub summary: Summary,
    pub partition: Cut,
    pub grid: Grid,
    pub nodes: usize,
    pub ranks: usize,
    pub edges: usize,
    pub colors: usize,
    /// The threads of the rank that made the report.
    pub threads: usize,
    /// The time that reading files took, which only the command knows.
    pub read_seconds: f64,
    #[serde(flatten)]
    pub cost: Cost,
    /// A summary for each right-hand side, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<Summary>,
    pub warnings: Vec<String>,
}

impl Report {
    pub fn new(outcome: &Outcome, tiling: &Tiling, graph: &Graph, ranks: usize) -> Self {
        let results = match &outcome.answers[..] {
            [_] => Vec::new(),
            several => several.iter().map(|answer| answer.summary).collect(),
        };
        Self {
            summary: outcome.summary(),
            partition: tiling.cut(),
            grid: tiling.grid(),
            nodes: graph.nodes(),
            ranks,
            edges: graph.edge_count(),
            colors: graph.color_count(),
            threads: threads::count_for(usize::MAX),
            read_seconds: 0.0,
            cost: outcome.cost,
            results,
            warnings: Vec::new(),
        }
    }
}

/// The fields that describe a path. Their names are stable.
#[derive(Clone, Debug, Serialize)]
pub struct PathReport {
    pub status: Status,
    /// How many values of λ were asked for.
    pub lambdas: usize,
    pub lambda_min_ratio: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub folds: Option<usize>,
    /// How many folds have been solved for every λ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub folds_done: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best_lambda: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best_sigma: Option<f64>,
    /// The largest λ whose held-out error is within one standard error of the least.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_se_lambda: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_se_sigma: Option<f64>,
    /// The largest gap at any λ.
    pub gap: f64,
    pub partition: Cut,
    pub grid: Grid,
    pub nodes: usize,
    pub ranks: usize,
    /// The time that reading files took, which only the command knows.
    pub read_seconds: f64,
    #[serde(flatten)]
    pub cost: Cost,
    pub results: Vec<Point>,
    pub warnings: Vec<String>,
}

/// How the solve for one λ of a path ended.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub lambda: f64,
    #[serde(flatten)]
    pub summary: Summary,
}

impl PathReport {
    pub fn new(
        path: &Path,
        path_settings: &PathSettings,
        tiling: &Tiling,
        graph: &Graph,
        ranks: usize,
    ) -> Self {
        let points = path.found.lambdas.iter().zip(&path.found.points);
        let results: Vec<_> =
            points.map(|(&lambda, point)| Point { lambda, summary: point.summary }).collect();
        let best = path.validation.as_ref().map(|validation| &results[validation.best]);
        let one_se = path.validation.as_ref().map(|validation| &results[validation.one_se]);
        let folds = Some(path_settings.fold_count()).filter(|&count| count > 0);
        Self {
            status: path.status,
            lambdas: path_settings.lambdas,
            lambda_min_ratio: path_settings.min_ratio,
            folds,
            folds_done: folds.map(|_| path.found.errors.len() / path_settings.lambdas),
            best_lambda: best.map(|best| best.lambda),
            best_sigma: best.map(|best| best.summary.figures.residual_norm),
            one_se_lambda: one_se.map(|point| point.lambda),
            one_se_sigma: one_se.map(|point| point.summary.figures.residual_norm),
            gap: results.iter().map(|point| point.summary.figures.gap).fold(0.0, worst),
            partition: tiling.cut(),
            grid: tiling.grid(),
            nodes: graph.nodes(),
            ranks,
            read_seconds: 0.0,
            cost: path.cost,
            results,
            warnings: Vec::new(),
        }
    }

    /// If cross-validation was cut short, a sentence that says so, and how to go on. It names settings
    /// between backticks.
    pub fn unfinished_folds(&self, has_checkpoint: bool) -> Option<String> {
        let (done, all) = self.folds_done.zip(self.folds).filter(|(done, all)| done < all)?;
        let remedy = match has_checkpoint {
            true => "run it again with `resume` to go on from the checkpoint",
            false => "with `checkpoint` and `resume`, another run could go on from here",
        };
        Some(format!(
            "cross-validation is unfinished, with {done} of {all} folds done, so no λ is chosen; {remedy}"
        ))
    }
}

/// The title of a column of A or, if it has none, the entry of x that it multiplies.
pub fn variable_name(titles: Option<&[String]>, column: usize) -> String {
    let title = titles.and_then(|titles| titles.get(column)).filter(|title| !title.is_empty());
    title.cloned().unwrap_or_else(|| format!("x[{column}]"))
}
