//! The default settings against the paper's D-ADMM at its best ρ, in messages and in bytes.
//!
//! The paper's side is counted as the paper would: dense vectors, no stopping test, and a stop at
//! error 1e-5. Where even its best ρ met the step limit, the limit stands in, to its advantage.

use super::findings::{Entry, Findings};
use super::plan::{Case, Source};
use super::plot::{Figure, Mark, Panel, Scale, Series};
use super::table::{Table, geometric_mean};
use crate::io::text::word;
use crate::problem::Partition;
use crate::solver::Status;

struct Comparison {
    case: Case,
    optimal: bool,
    /// Messages and bytes.
    paper: [f64; 2],
    default: [f64; 2],
}

impl Comparison {
    fn share(&self, measure: usize) -> f64 {
        self.default[measure] / self.paper[measure]
    }

    fn style(&self) -> usize {
        usize::from(matches!(self.case.source, Source::Gaussian { .. }))
    }
}

/// `entries` alternate between the paper's D-ADMM and the default.
pub fn findings(entries: &[Entry]) -> Findings {
    let mut data = Table::new(
        "problem,partition,graph,paper_rho,paper_steps,paper_messages,paper_bytes,status,steps,messages,bytes",
    );
    let mut comparisons = Vec::new();
    for [(contest, paper), (_, default)] in entries.as_chunks().0 {
        let (case, record) = (contest.case, &default.record);
        let steps = paper.steps.unwrap_or(contest.max_steps);
        let paper_traffic = paper.dense_step.map(|each| each * steps as u64);
        let traffic = [record.traffic.messages, record.traffic.bytes];
        let paper_cells =
            [word(&paper.rho), word(&steps), word(&paper_traffic[0]), word(&paper_traffic[1])];
        let cells =
            [word(&record.status), word(&record.steps), word(&traffic[0]), word(&traffic[1])];
        data.push(
            [case.problem_name(), word(&case.partition), case.graph_name()]
                .into_iter()
                .chain(paper_cells)
                .chain(cells),
        );
        let optimal = record.status == Status::Optimal;
        comparisons.push(Comparison {
            case,
            optimal,
            paper: paper_traffic.map(|count| count as f64),
            default: traffic.map(|count| count as f64),
        });
    }

    let first =
        if comparisons[0].case.source == Source::Subject { "input" } else { "the paper's cases" };
    let legend: Vec<_> = [first, "held-out cases"][..=comparisons[comparisons.len() - 1].style()]
        .iter()
        .map(|&name| String::from(name))
        .collect();
    let mut summary = Table::new(
        "cases,partition,optimal,messages (geometric mean),messages (worst),bytes (geometric mean),bytes (worst)",
    );
    let mut panels = Vec::new();
    for partition in [Partition::Row, Partition::Column] {
        let own: Vec<_> = comparisons
            .iter()
            .filter(|comparison| comparison.case.partition == partition)
            .collect();
        for group in own.chunk_by(|a, b| a.style() == b.style()) {
            let optimal = format!(
                "{} of {}",
                group.iter().filter(|comparison| comparison.optimal).count(),
                group.len()
            );
            let shares = [0, 1].map(|measure| {
                let shares: Vec<_> =
                    group.iter().map(|comparison| comparison.share(measure)).collect();
                [geometric_mean(&shares), shares.iter().copied().fold(0.0, f64::max)]
                    .map(|share| format!("{share:.3}"))
            });
            summary.push(
                [legend[group[0].style()].clone(), word(&partition), optimal]
                    .into_iter()
                    .chain(shares.concat()),
            );
        }
        if !own.is_empty() {
            panels.extend([0, 1].map(|measure| panel(&own, measure)));
        }
    }
    let title = "Traffic of the defaults, as a share of tuned D-ADMM's (dashed: equal)".into();
    Findings { data, figure: Figure { title, legend, columns: 2, panels }, summary }
}

fn panel(comparisons: &[&Comparison], measure: usize) -> Panel {
    let (noun, axis) =
        [("messages", "messages of tuned D-ADMM"), ("bytes", "bytes of tuned D-ADMM")][measure];
    let markers = comparisons.iter().map(|comparison| Series {
        style: comparison.style(),
        mark: if comparison.optimal { Mark::Solid } else { Mark::Hollow },
        points: vec![(comparison.paper[measure], comparison.share(measure))],
    });
    let sizes = || comparisons.iter().map(|comparison| comparison.paper[measure]);
    let ends = [sizes().fold(f64::INFINITY, f64::min), sizes().fold(0.0, f64::max)];
    let equal =
        Series { style: 5, mark: Mark::Dashed, points: ends.map(|size| (size, 1.0)).into() };
    Panel {
        title: format!("{noun}, by {}s", word(&comparisons[0].case.partition)),
        x: (axis, Scale::Log(10.0)),
        y: ("share", Scale::Log(10.0)),
        series: markers.chain([equal]).collect(),
    }
}
