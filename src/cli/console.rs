//! What a solve shows a person: problem, settings, progress, verdict, time and traffic.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::form::statement;
use super::progress::{self, Table};
pub use super::terminal::{print_json, say};
use crate::api::report::Report;
use crate::graph::Graph;
use crate::io::text::{byte_size, word};
use crate::network::{Network, Route};
use crate::problem::{HostedProblem, Partition, Storage};
use crate::solver::{Algorithm, Cause, Cost, Progress, Settings, Status, Summary};

const WIDTH: usize = 66;

pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A graph on this many ranks, in words.
pub fn layout(graph: &Graph, ranks: usize) -> String {
    let counts = [
        (graph.nodes(), "node"),
        (graph.edge_count(), "edge"),
        (graph.color_count(), "colour"),
        (ranks, "rank"),
    ];
    counts.map(|(count, noun)| plural(count, noun)).join(", ")
}

pub struct Console {
    pub visible: bool,
    right_hand_sides: usize,
    is_exact: bool,
    is_tall: bool,
    table: RefCell<Table>,
    /// The most rounds that a finish has taken.
    rounds: Cell<usize>,
}

impl Console {
    pub fn new(visible: bool, problem: &HostedProblem) -> Self {
        Self {
            visible,
            right_hand_sides: problem.sides.len(),
            is_exact: problem.embedding.form.fit.is_exact(),
            is_tall: problem.embedding.m > problem.embedding.n,
            table: RefCell::default(),
            rounds: Cell::default(),
        }
    }

    pub fn line(&self, text: impl Display) {
        if self.visible {
            say(text.to_string().trim_end());
        }
    }

    pub fn field(&self, name: &str, text: impl Display) {
        self.line(format!("{name:<10}{text}"));
    }

    pub fn rule(&self) {
        self.line("-".repeat(WIDTH));
    }

    /// The first lines: the problem and where it is solved.
    pub fn describe(
        &self,
        statement: &str,
        input: &Path,
        problem: &HostedProblem,
        network: &Network,
    ) {
        self.field("dbp-mpi", statement);
        self.rule();
        let (m, n, ranks) = (problem.embedding.m, problem.embedding.n, network.world.size());
        let side = word(&problem.tiling.partition);
        let kind = match problem.storage {
            Storage { is_matrix_free: true, .. } => ", an operator",
            Storage { is_sparse: true, .. } => ", sparse",
            _ => "",
        };
        self.field("problem", format!("{}: A is {m}×{n}{kind}, split by {side}s", input.display()));
        crate::io::notes().iter().for_each(|note| self.field("read", note));
        self.field(
            "network",
            if network.route == Route::Collectives {
                plural(ranks, "rank")
            } else {
                layout(network.graph, ranks)
            },
        );
    }

    pub fn introduce(
        &self,
        input: &Path,
        resumed: Option<&Path>,
        problem: &HostedProblem,
        network: &Network,
        settings: &Settings,
    ) {
        let (tiling, collective) = (&problem.tiling, network.route == Route::Collectives);
        self.describe(
            &statement(problem, Some(problem.embedding.form.fit)),
            input,
            problem,
            network,
        );
        let delta = if tiling.partition == Partition::Column {
            format!(", delta {}", word(&settings.delta))
        } else {
            String::new()
        };
        let tuning = if collective {
            String::new()
        } else {
            format!(", rho {}{delta}, finish {}", word(&settings.rho), word(&settings.finish))
        };
        self.field("method", word(&settings.algorithm) + &tuning);
        let goal = settings
            .stop_at_error
            .map_or(format!("accuracy {:e}", settings.tol), |error| format!("error {error:e}"));
        let steps = settings.step_limit().map(|limit| plural(limit, "step"));
        let limits: Vec<_> = steps
            .into_iter()
            .chain(settings.time_limit.map(|limit| format!("{limit} s")))
            .collect();
        self.field(
            "stop at",
            if limits.is_empty() {
                goal
            } else {
                format!("{goal}, or after {}", limits.join(" or "))
            },
        );
        resumed.inspect(|path| self.field("resuming", path.display()));
        self.rule();
        let label = if self.right_hand_sides > 1 { "b" } else { "step" };
        self.line("The best so far. Accuracy is the larger of violation and gap.");
        self.line(progress::heading(label, problem.has_reference()));
    }

    pub fn progress(&self, progress: &Progress) {
        let earlier = self.rounds.replace(self.rounds.get().max(progress.round));
        if self.right_hand_sides > 1 {
            return;
        }
        let mut table = self.table.borrow_mut();
        if earlier == 0 && progress.round > 0 {
            table.pending_row().inspect(|row| self.line(row));
            self.line(match progress.step {
                0 => "A lone node goes straight to the finish.",
                _ => "The finish takes over, along a spanning tree of the graph.",
            });
        }
        table.add(progress).inspect(|row| self.line(row));
    }

    pub fn conclude(&self, report: &Report, algorithm: Algorithm, outputs: &[PathBuf]) {
        self.table.borrow_mut().pending_row().inspect(|row| self.line(row));
        for (index, result) in report.results.iter().enumerate() {
            self.line(progress::row(&index.to_string(), Some(result.figures), result.error));
            if result.status != Status::Optimal {
                self.field("", format!("   {}", result.status));
            }
        }
        self.rule();
        let Summary { status, cause, suggested_sigma, solved_by, steps, figures, error } =
            report.summary;
        let among = report.results.iter().filter(|result| result.status == status);
        let share = if report.results.is_empty() {
            String::new()
        } else {
            format!(", for {} of {}", among.count(), report.results.len())
        };
        let (after, maker) = credit(algorithm, solved_by, steps, self.rounds.get());
        self.field("status", format!("{status}{after}{share}"));
        self.field("", meaning(status, cause));
        match suggested_sigma {
            Some(sigma) => {
                self.field("", format!("to allow for noise, use --sigma {sigma:e} or more"))
            }
            None if status == Status::StepLimit && self.is_exact => {
                self.field("", "if b is noisy, give --sigma")
            }
            None => {}
        }
        if status == Status::Infeasible && self.is_tall {
            self.field("", "or, for a regression, run dbp-mpi path --folds 5");
        }
        self.field(
            "answer",
            format!("objective {:.9e}, {}", figures.objective, plural(figures.nonzeros, "nonzero")),
        );
        self.field("made by", maker);
        if !self.is_exact {
            self.field("residual", format!("‖Ax − b‖₂ = {:.6e}", figures.residual_norm));
        }
        let error = error.map_or(String::new(), |error| format!(", error {error:.1e}"));
        self.field(
            "accuracy",
            format!("violation {:.1e}, gap {:.1e}{error}", figures.violation, figures.gap),
        );
        self.account(report.read_seconds, &report.cost, outputs);
    }

    /// The last lines: time, traffic and files.
    pub fn account(
        &self,
        read_seconds: f64,
        Cost { traffic, solve_seconds, .. }: &Cost,
        outputs: &[PathBuf],
    ) {
        self.field("time", format!("{read_seconds:.3} s reading, {solve_seconds:.3} s solving"));
        let (messages, bytes, hops) =
            (traffic.messages, byte_size(traffic.bytes as f64), traffic.hops);
        self.field("traffic", format!("{messages} messages, {bytes}, {hops} hops in a row"));
        outputs.iter().for_each(|path| self.field("written", path.display()));
    }
}

/// What follows the status, and who made x. The steps get no credit for the work of a finish.
fn credit(asked: Algorithm, maker: Algorithm, steps: usize, rounds: usize) -> (String, String) {
    let after = |count, noun, whose| match count {
        0 => String::new(),
        _ => format!(" after {}{whose}", plural(count, noun)),
    };
    if !asked.is_decentralised() || maker == asked {
        return (after(steps, "step", ""), maker.to_string());
    }
    let start = match steps {
        0 => String::new(),
        _ => format!(", started by {} of {asked}", plural(steps, "step")),
    };
    (after(rounds, "round", " of the finish"), format!("{maker}{start}"))
}

fn meaning(status: Status, cause: Option<Cause>) -> &'static str {
    match status {
        Status::Optimal => "proved: violation and gap are within the tolerance",
        Status::RegularizedOptimal => "solved with δ added; not proved optimal without it",
        Status::ReferenceReached => "x is as close to /x_ref as was asked",
        Status::Stalled => match cause {
            Some(Cause::Size) => "x has too many nonzeros to factor; use --algorithm auto",
            Some(Cause::Convergence) => "the first-order method has ceased to gain",
            Some(Cause::Offset) => {
                "offsets in b or A are so large that their rounding hides a proof; loosen --tol"
            }
            Some(Cause::Operator) => {
                "the operator's products are too inexact for a proof; loosen --tol"
            }
            _ => "A is too ill-conditioned for a proof in doubles",
        },
        Status::StepLimit => "x is the best so far; raise --max-steps, or loosen --tol",
        Status::TimeLimit => "x is the best so far; raise --time-limit to go on",
        Status::Interrupted => "x is the best so far",
        Status::Infeasible => "no x meets the constraints; this one comes closest",
        Status::Diverged => "the iterates overflowed; try another --rho",
    }
}
