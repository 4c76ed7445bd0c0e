//! For each experiment: a CSV file, a figure, and a few lines of summary.

use std::path::Path;

use super::findings::{Entry, Findings};
use super::journal::COARSE_ERROR;
use super::plan::{Contest, Experiment, FINE_ERROR, METHODS, Plan};
use super::plot::{Figure, Mark, Panel, Scale, Series};
use super::runner::Results;
use super::table::{Table, deviation, geometric_mean, mean, power_law};
use crate::error::Result;
use crate::io::Output;
use crate::io::text::word;
use crate::problem::Partition;
use crate::solver::Algorithm;

const STEPS: (&str, Scale) = ("steps", Scale::Log(10.0));

/// Writes the tables and plots into the folder, and returns the text of `summary.md`.
pub fn write(plan: &Plan, results: &Results, folder: &Path) -> Result<String> {
    let mut text = String::new();
    for &experiment in &plan.experiments {
        let contests = plan.contests(experiment);
        let entries: Vec<Entry> =
            contests.iter().map(|contest| (contest, results.of(contest))).collect();
        let Findings { data, figure, summary } = match experiment {
            _ if entries.is_empty() => continue,
            Experiment::Methods => methods(&entries),
            Experiment::Error => error(&entries),
            Experiment::Tuned => tuned(&entries),
            Experiment::Defaults => super::savings::findings("the defaults", &entries),
            Experiment::Private => super::savings::findings("--finish private", &entries),
            Experiment::Steps => super::steps::findings(&entries),
            Experiment::Size => size("at the best of three ρ", &entries),
            Experiment::Growth => size("with automatic settings and no finish", &entries),
        };
        let path = folder.join(word(&experiment));
        Output::new(&path.with_extension("csv")).write(data.csv())?;
        Output::new(&path.with_extension("svg")).write(figure.svg())?;
        text += &format!("\n## {}\n\n{}", figure.title, summary.markdown());
    }
    Output::new(&folder.join("summary.md"))
        .write(format!("# Study, seed {}\n{text}", plan.seed))?;
    Ok(text)
}

fn name(algorithm: Algorithm) -> String {
    ["D-ADMM", "D-Lasso", "MM/NGS", "double Nesterov", "MM/DQA", "subgradient"][style(algorithm)]
        .into()
}

fn style(algorithm: Algorithm) -> usize {
    METHODS.iter().position(|&method| method == algorithm).expect("one of the paper's methods")
}

fn cell(steps: Option<usize>) -> String {
    steps.map_or(String::new(), |steps| steps.to_string())
}

fn coarse_steps((contest, standing): Entry) -> Option<usize> {
    standing.record.coarse_steps.filter(|&steps| steps <= contest.max_steps)
}

fn fine_steps((_, standing): Entry) -> Option<usize> {
    standing.steps
}

/// A table whose rows start with the case, the method and ρ.
fn data<const N: usize>(
    entries: &[Entry],
    header: &str,
    rows: impl Fn(Entry) -> Vec<[String; N]>,
) -> Table {
    let mut table = Table::new(&format!("problem,partition,network,nodes,algorithm,rho,{header}"));
    for &entry @ (Contest { case, algorithm, .. }, standing) in entries {
        let start = [
            case.problem_name(),
            word(&case.partition),
            word(&case.network),
            word(&case.nodes),
            word(algorithm),
            word(&standing.rho),
        ];
        rows(entry).into_iter().for_each(|row| table.push(start.clone().into_iter().chain(row)));
    }
    table
}

/// One marker for the steps of an entry, hollow and at the limit if it did not succeed.
fn marker(entry: Entry, x: usize, steps: Option<usize>) -> Series {
    let mark = if steps.is_some() { Mark::Solid } else { Mark::Hollow };
    Series {
        style: style(entry.0.algorithm),
        mark,
        points: vec![(x as f64, steps.unwrap_or(entry.0.max_steps) as f64)],
    }
}

/// Groups of consecutive entries that share a problem and a partition.
fn by_problem<'a>(entries: &'a [Entry]) -> impl Iterator<Item = &'a [Entry<'a>]> {
    entries.chunk_by(|(a, _), (b, _)| {
        (a.case.source, a.case.partition) == (b.case.source, b.case.partition)
    })
}

fn by_network(title: String, entries: &[Entry], steps: fn(Entry) -> Option<usize>) -> Panel {
    let series =
        entries.iter().map(|&entry| marker(entry, entry.0.case.network, steps(entry))).collect();
    Panel { title, x: ("network", Scale::Categories), y: STEPS, series }
}

fn methods(entries: &[Entry]) -> Findings {
    let accuracies = [(COARSE_ERROR, coarse_steps as fn(Entry) -> _), (FINE_ERROR, fine_steps)];
    let panels = by_problem(entries).flat_map(|group| {
        accuracies.map(|(error, steps)| {
            by_network(
                format!("{}, to error {error:e}", group[0].0.case.problem_name()),
                group,
                steps,
            )
        })
    });
    let mut summary = Table::new(
        "method,reached 1e-2,steps (geometric mean),reached 1e-5,steps (geometric mean)",
    );
    for algorithm in METHODS {
        let own = || entries.iter().copied().filter(|(contest, _)| contest.algorithm == algorithm);
        let cells = accuracies.map(|(_, steps)| {
            let capped: Vec<_> =
                own().map(|entry| steps(entry).unwrap_or(entry.0.max_steps) as f64).collect();
            let reached = own().filter_map(steps).count();
            let bound = if reached < capped.len() { "over " } else { "" };
            [
                format!("{reached} of {}", capped.len()),
                format!("{bound}{:.0}", geometric_mean(&capped)),
            ]
        });
        summary.push([name(algorithm)].into_iter().chain(cells.concat()));
    }
    let title = "Type I: six methods at a fixed ρ (hollow: stopped at the limit)".into();
    Findings {
        data: data(entries, "steps_to_1e-2,steps_to_1e-5", |entry| {
            vec![[cell(coarse_steps(entry)), cell(fine_steps(entry))]]
        }),
        figure: Figure {
            title,
            legend: METHODS.map(name).into(),
            columns: 2,
            panels: panels.collect(),
        },
        summary,
    }
}

fn error(entries: &[Entry]) -> Findings {
    let trace = |(contest, standing): Entry| -> Vec<_> {
        standing
            .record
            .trace
            .iter()
            .copied()
            .filter(|&(step, _)| step <= contest.max_steps)
            .collect()
    };
    let mut summary = Table::new(&format!("last error,{}", METHODS.map(name).join(",")));
    let mut panels = Vec::new();
    for group in by_problem(entries) {
        let case = group[0].0.case;
        let title = if case.network == 0 {
            case.problem_name()
        } else {
            format!("{} on network {}", case.problem_name(), case.network)
        };
        let last = group.iter().map(|&entry| {
            trace(entry).last().map_or(String::new(), |(_, error)| format!("{error:.1e}"))
        });
        summary.push([title.clone()].into_iter().chain(last));
        let series = group.iter().map(|&entry| Series {
            style: style(entry.0.algorithm),
            mark: Mark::Line,
            points: trace(entry)
                .into_iter()
                .map(|(step, error)| (step as f64, error.max(0.1 * FINE_ERROR)))
                .collect(),
        });
        panels.push(Panel {
            title,
            x: STEPS,
            y: ("relative error", Scale::Log(10.0)),
            series: series.collect(),
        });
    }
    Findings {
        data: data(entries, "step,error", |entry| {
            trace(entry).iter().map(|(step, error)| [word(step), word(error)]).collect()
        }),
        figure: Figure {
            title: "Error against communication steps".into(),
            legend: METHODS.map(name).into(),
            columns: 2,
            panels,
        },
        summary,
    }
}

fn tuned(entries: &[Entry]) -> Findings {
    let mut summary = Table::new(
        "partition,cases where both finished,D-ADMM's steps as a share of D-Lasso's,least,most",
    );
    for partition in [Partition::Row, Partition::Column] {
        let pairs: Vec<_> =
            entries.chunks(2).filter(|pair| pair[0].0.case.partition == partition).collect();
        let shares: Vec<_> = pairs
            .iter()
            .filter_map(|pair| Some(100.0 * pair[0].1.steps? as f64 / pair[1].1.steps? as f64))
            .collect();
        if !shares.is_empty() {
            let extreme = |pick: fn(f64, f64) -> f64| {
                format!("{:.0}%", shares.iter().copied().fold(shares[0], pick))
            };
            let spread = format!("{:.0}% ± {:.0}%", mean(&shares), deviation(&shares));
            summary.push([
                word(&partition),
                format!("{} of {}", shares.len(), pairs.len()),
                spread,
                extreme(f64::min),
                extreme(f64::max),
            ]);
        }
    }
    let panels: Vec<_> = by_problem(entries)
        .map(|group| {
            by_network(
                format!(
                    "{}, {}s",
                    group[0].0.case.problem_name(),
                    word(&group[0].0.case.partition)
                ),
                group,
                fine_steps,
            )
        })
        .collect();
    let title =
        "Type II: steps to error 1e-5 at the best of five ρ (hollow: stopped at the limit)".into();
    Findings {
        data: data(entries, "steps", |entry| vec![[cell(fine_steps(entry))]]),
        figure: Figure {
            title,
            legend: METHODS.map(name)[..2].into(),
            columns: panels.len().div_ceil(2),
            panels,
        },
        summary,
    }
}

fn size(settings: &str, entries: &[Entry]) -> Findings {
    let mut series: Vec<_> =
        entries.iter().map(|&entry| marker(entry, entry.0.case.nodes, fine_steps(entry))).collect();
    let mut summary = Table::new("method,sizes finished,fitted steps");
    let mut legend = Vec::new();
    for &algorithm in &METHODS[..2] {
        let own = entries.iter().filter(|(contest, _)| contest.algorithm == algorithm);
        if own.clone().next().is_none() {
            continue;
        }
        let points: Vec<_> = own
            .clone()
            .filter_map(|(contest, standing)| {
                Some((contest.case.nodes as f64, standing.steps? as f64))
            })
            .collect();
        let (factor, exponent) = power_law(&points);
        let law = format!("{factor:.1}·P^{exponent:.2}");
        legend.push(format!("{}, fitted by {law}", name(algorithm)));
        summary.push([name(algorithm), format!("{} of {}", points.len(), own.count()), law]);
        let fit = points.iter().map(|&(nodes, _)| (nodes, factor * nodes.powf(exponent)));
        series.push(Series { style: style(algorithm), mark: Mark::Dashed, points: fit.collect() });
    }
    let title = format!("{} by rows, on network model 3", entries[0].0.case.problem_name());
    let panels = vec![Panel { title, x: ("nodes", Scale::Log(2.0)), y: STEPS, series }];
    Findings {
        data: data(entries, "steps", |entry| vec![[cell(fine_steps(entry))]]),
        figure: Figure {
            title: format!("Network size: steps to error 1e-3 {settings}"),
            legend,
            columns: 1,
            panels,
        },
        summary,
    }
}
