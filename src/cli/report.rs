//! The result, as `--json` prints it and the solution file holds it.

use serde::Serialize;
use serde_json::{Value, json};

use crate::certify::Figures;
use crate::linalg::threads;
use crate::linalg::vector::worst;
use crate::network::{Network, Traffic};
use crate::problem::Partition;
use crate::solve::{Outcome, Status, Work};

/// How one right-hand side ended or, for several, the worst of each measure.
#[derive(Clone, Copy, Serialize)]
pub struct Summary {
    pub status: Status,
    pub steps: usize,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub summary: Summary,
    pub partition: Partition,
    pub nodes: usize,
    pub ranks: usize,
    pub edges: usize,
    pub colors: usize,
    /// On the first rank.
    pub threads: usize,
    #[serde(flatten)]
    pub traffic: Traffic,
    #[serde(flatten)]
    pub work: Work,
    pub read_seconds: f64,
    pub solve_seconds: f64,
    /// One for each right-hand side, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<Summary>,
}

impl Report {
    pub fn new(
        outcomes: &[Outcome],
        partition: Partition,
        network: &Network,
        read_seconds: f64,
    ) -> Self {
        let results = outcomes.iter().map(|&Outcome { status, steps, figures, error, .. }| {
            Summary { status, steps, figures, error }
        });
        let Outcome { traffic, work, seconds, .. } = outcomes[0];
        Self {
            summary: results.clone().reduce(Summary::merge).expect("there is a right-hand side"),
            partition,
            nodes: network.graph.nodes(),
            ranks: network.world.size(),
            edges: network.graph.edge_count(),
            colors: network.graph.color_count(),
            threads: threads::count_for(usize::MAX),
            traffic,
            work,
            read_seconds,
            solve_seconds: seconds,
            results: results.filter(|_| outcomes.len() > 1).collect(),
        }
    }
}

impl Summary {
    fn merge(self, other: Self) -> Self {
        let error = self.error.zip(other.error).map(|(own, other)| worst(own, other));
        Self {
            status: self.status.max(other.status),
            steps: self.steps.max(other.steps),
            figures: self.figures.merge(other.figures),
            error,
        }
    }
}

/// The histories end to end, each entry with the index of its right-hand side.
pub fn history(outcomes: &[Outcome]) -> Value {
    let entries = outcomes.iter().enumerate().flat_map(|(index, outcome)| {
        outcome.history.iter().map(move |progress| {
            let mut entry = json!(progress);
            entry["rhs"] = index.into();
            entry
        })
    });
    entries.collect()
}
