//! What a solve shows a person: problem, settings, progress, verdict, time and traffic.

use std::cell::Cell;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::solve::Report;
use crate::network::Network;
use crate::problem::{Partition, Problem};
use crate::solve::{Progress, Settings, Status, word};
use crate::text::byte_size;

const WIDTH: usize = 66;

/// Prints a line. Unlike `println!`, it lets a solve go on when the reader of a pipe has left.
pub fn say(line: impl std::fmt::Display) {
    writeln!(std::io::stdout(), "{line}").ok();
}

pub fn print_json(value: &impl Serialize) {
    say(serde_json::to_string(value).expect("plain data serialises"));
}

pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub struct Console {
    visible: bool,
    /// The first step at which the table gets another row.
    next_row: Cell<usize>,
    /// The latest progress, if the table has not shown it.
    unshown: Cell<Option<Progress>>,
}

impl Console {
    pub fn new(visible: bool) -> Self {
        Self { visible, next_row: Cell::new(0), unshown: Cell::new(None) }
    }

    fn line(&self, text: impl std::fmt::Display) {
        if self.visible {
            say(text);
        }
    }

    fn field(&self, name: &str, text: impl std::fmt::Display) {
        self.line(format!("{name:<10}{text}"));
    }

    fn rule(&self) {
        self.line("-".repeat(WIDTH));
    }

    pub fn introduce(
        &self,
        input: &Path,
        problem: &Problem,
        network: &Network,
        settings: &Settings,
    ) {
        let (tiling, graph) = (problem.tiling, network.graph);
        self.line(concat!(
            "dbp-mpi ",
            env!("CARGO_PKG_VERSION"),
            ": minimise ‖x‖₁ subject to Ax = b"
        ));
        self.rule();
        self.field(
            "problem",
            format!(
                "{}: A is {}×{}, split by {}s",
                input.display(),
                tiling.m,
                tiling.n,
                word(&tiling.partition)
            ),
        );
        let counts = [
            (graph.nodes(), "node"),
            (graph.edge_count(), "edge"),
            (graph.color_count(), "colour"),
            (network.world.size(), "rank"),
        ];
        self.field("network", counts.map(|(count, noun)| plural(count, noun)).join(", "));
        let delta = if tiling.partition == Partition::Column {
            format!(", delta {}", word(&settings.delta))
        } else {
            String::new()
        };
        self.field(
            "method",
            format!(
                "{}, rho {}{delta}, finish {}",
                word(&settings.algorithm),
                word(&settings.rho),
                word(&settings.finish)
            ),
        );
        let goal = settings
            .stop_at_error
            .map_or(format!("tolerance {:e}", settings.tol), |error| format!("error {error:e}"));
        let time = settings.time_limit.map_or(String::new(), |limit| format!(" or {limit} s"));
        self.field(
            "stop at",
            format!("{goal}, or after {}{time}", plural(settings.max_steps, "step")),
        );
        self.rule();
        let error = if problem.reference.is_some() { "error" } else { "" };
        self.line(
            format!(
                "{:>6}{:>16}{:>11}{:>11}{:>11}{error:>11}",
                "step", "objective", "residual", "gap", "rho"
            )
            .trim_end(),
        );
    }

    /// Rows thin out as a run goes on, so that a long one still fits a screen or two.
    pub fn progress(&self, progress: &Progress) {
        self.unshown.set(Some(*progress));
        if progress.step >= self.next_row.get() {
            self.next_row.set(progress.step + (progress.step / 3).min(500));
            self.show_row();
        }
    }

    fn show_row(&self) {
        let Some(Progress { step, rho, figures, error }) = self.unshown.take() else { return };
        let short =
            |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.2e}"));
        let objective =
            figures.map_or(String::new(), |figures| format!("{:.7e}", figures.objective));
        let [residual, gap, rho, error] =
            [figures.map(|f| f.residual), figures.map(|f| f.gap), rho, error].map(short);
        self.line(
            format!("{step:>6}{objective:>16}{residual:>11}{gap:>11}{rho:>11}{error:>11}")
                .trim_end(),
        );
    }

    pub fn conclude(&self, report: &Report, output: &Path) {
        self.show_row();
        self.rule();
        let (figures, traffic) = (report.figures, report.traffic);
        self.field(
            "status",
            format!("{} after {}", word(&report.status), plural(report.steps, "step")),
        );
        self.field("", meaning(report.status));
        self.field(
            "answer",
            format!("‖x‖₁ = {:.9e}, {}", figures.objective, plural(figures.nonzeros, "nonzero")),
        );
        let error = report.error.map_or(String::new(), |error| format!(", error {error:.1e}"));
        self.field(
            "accuracy",
            format!("residual {:.1e}, gap {:.1e}{error}", figures.residual, figures.gap),
        );
        self.field(
            "time",
            format!("{:.3} s reading, {:.3} s solving", report.read_seconds, report.solve_seconds),
        );
        let (messages, bytes, rounds) =
            (traffic.messages, byte_size(traffic.bytes as f64), traffic.global_rounds);
        self.field("traffic", format!("{messages} messages, {bytes}, {rounds} global rounds"));
        self.field("written", output.display());
    }
}

fn meaning(status: Status) -> &'static str {
    match status {
        Status::Optimal => "residual and duality gap are within the tolerance",
        Status::RegularizedOptimal => "solved with δ added; not proved optimal without it",
        Status::ReferenceReached => "x is as close to /x_ref as was asked",
        Status::StepLimit => "x is the best so far; raise --max-steps to go on",
        Status::TimeLimit => "x is the best so far; raise --time-limit to go on",
        Status::Interrupted => "x is the best so far",
        Status::Infeasible => "Ax = b has no solution; x has the least residual found",
        Status::Diverged => "the iterates overflowed; try another --rho",
    }
}
