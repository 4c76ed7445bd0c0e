//! The cost of a run as a share of that of D-ADMM at its best ρ, summarised over the cases.

use super::findings::Findings;
use super::plan::{Case, Source};
use super::plot::{Figure, Mark, Panel, Scale, Series};
use super::table::{Table, geometric_mean};
use crate::io::text::word;
use crate::problem::Partition;

#[derive(Clone, Copy)]
pub struct Measure {
    pub name: &'static str,
    /// The label of the axis that shows the paper's D-ADMM.
    pub axis: &'static str,
}

/// For one case, each measure of the paper's D-ADMM and of the method that is compared with it.
pub struct Comparison<const N: usize> {
    pub case: Case,
    pub optimal: bool,
    pub paper: [f64; N],
    pub own: [f64; N],
}

impl<const N: usize> Comparison<N> {
    fn share(&self, measure: usize) -> f64 {
        self.own[measure] / self.paper[measure]
    }

    /// The position in the legend: 1 for a held-out case, and 0 for any other.
    fn style(&self) -> usize {
        usize::from(matches!(self.case.source, Source::Gaussian { .. }))
    }
}

pub fn compare<const N: usize>(
    subject: String,
    measures: [Measure; N],
    comparisons: &[Comparison<N>],
    data: Table,
) -> Findings {
    let first =
        if comparisons[0].case.source == Source::Subject { "input" } else { "the paper's cases" };
    let styles = comparisons[comparisons.len() - 1].style() + 1;
    let legend =
        Vec::from_iter([first, "held-out cases"].into_iter().take(styles).map(String::from));
    let titles =
        measures.map(|Measure { name, .. }| format!("{name} (geometric mean),{name} (worst)"));
    let mut summary = Table::new(&format!("cases,partition,optimal,{}", titles.join(",")));
    let mut panels = Vec::new();
    for partition in [Partition::Row, Partition::Column] {
        let own = Vec::from_iter(comparisons.iter().filter(|one| one.case.partition == partition));
        for group in own.chunk_by(|a, b| a.style() == b.style()) {
            let optimal = group.iter().filter(|one| one.optimal).count();
            let shares = (0..N).flat_map(|measure| {
                let shares = Vec::from_iter(group.iter().map(|one| one.share(measure)));
                [geometric_mean(&shares), shares.iter().copied().fold(0.0, f64::max)]
            });
            let cases = legend[group[0].style()].clone();
            let optimal = format!("{optimal} of {}", group.len());
            let shares = shares.map(|share| format!("{share:.3}"));
            summary.push([cases, word(&partition), optimal].into_iter().chain(shares));
        }
        if !own.is_empty() {
            panels.extend((0..N).map(|measure| panel(&own, measure, measures[measure])));
        }
    }
    let title = format!("{subject}, as a share of tuned D-ADMM's (dashed: equal)");
    Findings { data, figure: Figure { title, legend, columns: N, panels }, summary }
}

fn panel<const N: usize>(
    comparisons: &[&Comparison<N>],
    measure: usize,
    Measure { name, axis }: Measure,
) -> Panel {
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
        title: format!("{name}, by {}s", word(&comparisons[0].case.partition)),
        x: (axis, Scale::Log(10.0)),
        y: ("share", Scale::Log(10.0)),
        series: markers.chain([equal]).collect(),
    }
}
