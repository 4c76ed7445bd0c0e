//! What a solve shows a person: problem, settings, progress, verdict, time and traffic.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::faster::Advice;
use super::form::statement;
use super::invocation::Loaded;
use super::progress::Table;
use super::terminal::say;
use crate::api::report::Report;
use crate::api::session::Session;
use crate::graph::Graph;
use crate::io::text::word;
use crate::machine::byte_size;
use crate::network::{Route, Traffic};
use crate::problem::{Cut, Embedding, HostedProblem, Partition, Storage};
use crate::solver::{Algorithm, Cause, Cost, Progress, Settings, Status, Summary, skips_steps};

/// The length of a ruled line, in characters.
const WIDTH: usize = 74;
/// Faster flags are named before a solve that is expected to take this many seconds.
const LONG_SOLVE_SECONDS: f64 = 10.0;
/// Otherwise they are named after the solve, if it took this many seconds.
const NOTICEABLE_SECONDS: f64 = 1.0;

/// A count with its noun, such as "1 step" or "2 steps".
pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A line of the report: a name, and then a text in the column where all texts start.
pub fn labelled(name: &str, text: impl Display) -> String {
    format!("{name:<10}{text}")
}

/// A graph on this many ranks, in words.
pub fn describe_graph(graph: &Graph, ranks: usize) -> String {
    let counts = [
        (graph.nodes(), "node"),
        (graph.edge_count(), "edge"),
        (graph.color_count(), "colour"),
        (ranks, "rank"),
    ];
    counts.map(|(count, noun)| plural(count, noun)).join(", ")
}

/// How A is split, in words that follow "split".
pub fn describe_cut(cut: Cut) -> String {
    match cut {
        Cut::Along(partition) => format!("by {}s", word(&partition)),
        Cut::Spread => "term by term".into(),
        Cut::Both(grid) => format!("on a {}×{} grid", grid.rows, grid.columns),
    }
}

/// The report that a person reads on standard output.
pub struct Console {
    /// Whether anything is printed. Nothing is with `--json`, or on any rank but the first.
    pub visible: bool,
    right_hand_sides: usize,
    /// Whether the problem demands Ax = b.
    is_exact: bool,
    /// Whether A has more rows than columns.
    is_tall: bool,
    /// Whether a lone node takes none of the steps that the settings ask for.
    skips_steps: bool,
    read_seconds: f64,
    read_at: Instant,
    table: RefCell<Table>,
    /// The most rounds that a finish has taken.
    rounds: Cell<usize>,
    /// Flags that would be much faster, until they have been shown.
    advice: RefCell<Option<Advice>>,
}

impl Console {
    pub fn new(visible: bool, loaded: &Loaded) -> Self {
        let Loaded { session, problem, advice, read_seconds, .. } = loaded;
        Self {
            visible,
            right_hand_sides: problem.sides.len(),
            is_exact: problem.embedding.form.fit.is_exact(),
            is_tall: problem.embedding.m > problem.embedding.n,
            skips_steps: skips_steps(session.settings(), problem.tiling.nodes()),
            read_seconds: *read_seconds,
            read_at: Instant::now(),
            table: RefCell::new(Table::new(problem.sides.len(), problem.has_reference())),
            rounds: Cell::default(),
            advice: RefCell::new(advice.clone()),
        }
    }

    /// The time since the command began to read.
    pub fn elapsed_seconds(&self) -> f64 {
        self.read_seconds + self.read_at.elapsed().as_secs_f64()
    }

    pub fn line(&self, text: impl Display) {
        if self.visible {
            say(text.to_string().trim_end());
        }
    }

    pub fn field(&self, name: &str, text: impl Display) {
        self.line(labelled(name, text));
    }

    pub fn rule(&self) {
        self.line("-".repeat(WIDTH));
    }

    /// Prints the first lines: the problem, and where it is solved.
    pub fn describe(
        &self,
        statement: &str,
        input: &Path,
        problem: &HostedProblem,
        session: &Session,
    ) {
        self.field("dbp-mpi", statement);
        self.rule();
        let Embedding { m, n, .. } = problem.embedding;
        let cut = describe_cut(problem.tiling.cut());
        let kind = match problem.storage {
            Storage { is_matrix_free: true, .. } => ", an operator",
            Storage { is_sparse: true, .. } => ", sparse",
            _ => "",
        };
        self.field("problem", format!("{}: A is {m}×{n}{kind}, split {cut}", input.display()));
        for note in crate::io::notes() {
            self.field("read", note);
        }
        let ranks = session.world().size();
        if session.route() == Route::Collectives || self.skips_steps {
            self.field("network", plural(ranks, "rank"));
        } else {
            self.field("network", describe_graph(session.graph(), ranks));
        }
        self.name_faster_flags(|advice| advice.predicted_seconds >= LONG_SOLVE_SECONDS);
    }

    /// Shows the advice if it is due, and has not been shown.
    fn name_faster_flags(&self, is_due: impl FnOnce(&mut Advice) -> bool) {
        if let Some(advice) = self.advice.borrow_mut().take_if(is_due) {
            self.field("faster", advice.text);
        }
    }

    /// Names the checkpoint that the run continues from, if there is one. Collective.
    pub fn mention_resuming(&self, session: &Session) {
        if let Some(path) = session.file_to_resume() {
            self.field("resuming", path.display());
        }
    }

    /// Prints all that comes before the progress of a solve. Collective.
    pub fn introduce(&self, input: &Path, problem: &HostedProblem, session: &Session) {
        let statement = statement(problem, Some(problem.embedding.form.fit));
        self.describe(&statement, input, problem, session);
        let mut settings = settings_in_effect(session, problem);
        if self.skips_steps && settings.algorithm.is_decentralised() {
            // The finish runs alone, and the limit on steps does not apply to it.
            settings =
                Settings { algorithm: settings.global_method(), max_steps: None, ..settings };
            self.field("method", format!("{}, since there is only one node", settings.algorithm));
        } else {
            self.field("method", describe_method(session, problem));
        }
        self.field("stop at", describe_goal(&settings));
        self.mention_resuming(session);
        self.rule();
        self.line("The best so far. Accuracy is the larger of violation and gap.");
        self.line(self.table.borrow().heading());
    }

    /// Prints a row of the table, if one is due.
    pub fn progress(&self, progress: &Progress) {
        let starts_finish = self.rounds.get() == 0 && progress.round > 0;
        self.rounds.set(self.rounds.get().max(progress.round));
        if starts_finish && !self.skips_steps && self.right_hand_sides == 1 {
            self.show_pending_row();
            self.line("The finish takes over, along a spanning tree of the graph.");
        }
        if let Some(row) = self.table.borrow_mut().add(progress, self.elapsed_seconds()) {
            self.line(row);
        }
    }

    fn show_pending_row(&self) {
        if let Some(row) = self.table.borrow_mut().pending_row(self.elapsed_seconds()) {
            self.line(row);
        }
    }

    /// Prints all that comes after the progress of a solve by this algorithm.
    pub fn conclude(&self, report: &Report, algorithm: Algorithm, outputs: &[PathBuf]) {
        if self.right_hand_sides > 1 {
            self.show_each_answer(&report.results);
        } else {
            self.show_pending_row();
        }
        self.rule();
        let summary = &report.summary;
        let credit = Credit::new(algorithm, summary, self.rounds.get());
        self.show_status(report, &credit.effort);
        self.advise(summary);
        self.show_answer(summary, &credit.maker);
        self.account(report.read_seconds, &report.cost, outputs);
    }

    fn show_each_answer(&self, results: &[Summary]) {
        let table = self.table.borrow();
        self.rule();
        self.line(table.answers_heading());
        for (index, result) in results.iter().enumerate() {
            self.line(table.answer_row(index, result));
        }
    }

    fn show_status(&self, report: &Report, effort: &str) {
        let Summary { status, cause, .. } = report.summary;
        let alike = report.results.iter().filter(|result| result.status == status).count();
        let share = match report.results.len() {
            0 => String::new(),
            all => format!(", for {alike} of {all}"),
        };
        self.field("status", format!("{status}{effort}{share}"));
        self.field("", meaning(status, cause));
    }

    /// Suggests another form, for a problem that may have no answer as it stands.
    fn advise(&self, summary: &Summary) {
        if let Some(sigma) = summary.suggested_sigma {
            self.field("", format!("to allow for noise, use --sigma {sigma:e} or more"));
        } else if summary.status == Status::StepLimit && self.is_exact {
            self.field("", "if b is noisy, give --sigma");
        }
        if summary.status == Status::Infeasible && self.is_tall {
            self.field("", "or, for a regression, run dbp-mpi path --folds 5");
        }
    }

    fn show_answer(&self, Summary { figures, error, .. }: &Summary, maker: &str) {
        let nonzeros = plural(figures.nonzeros, "nonzero");
        self.field("answer", format!("objective {:.9e}, {nonzeros}", figures.objective));
        self.field("made by", maker);
        if !self.is_exact {
            self.field("residual", format!("‖Ax − b‖₂ = {:.6e}", figures.residual_norm));
        }
        let error = error.map_or(String::new(), |error| format!(", error {error:.1e}"));
        self.field(
            "accuracy",
            format!("violation {:.1e}, gap {:.1e}{error}", figures.violation, figures.gap),
        );
    }

    /// Prints the last lines: time, traffic and files.
    pub fn account(&self, read_seconds: f64, cost: &Cost, outputs: &[PathBuf]) {
        let solve_seconds = cost.solve_seconds;
        self.field("time", format!("{read_seconds:.3} s reading, {solve_seconds:.3} s solving"));
        self.name_faster_flags(|_| solve_seconds >= NOTICEABLE_SECONDS);
        let Traffic { messages, bytes, hops, .. } = cost.traffic;
        let bytes = byte_size(bytes as f64);
        self.field("traffic", format!("{messages} messages, {bytes}, {hops} hops in a row"));
        for path in outputs {
            self.field("written", path.display());
        }
    }
}

/// The settings, with the method that will run. Only `first-order` solves the analysis form.
pub fn settings_in_effect(session: &Session, problem: &HostedProblem) -> Settings {
    let settings = session.settings().clone();
    match problem.analysis {
        Some(_) => Settings { algorithm: Algorithm::FirstOrder, ..settings },
        None => settings,
    }
}

/// The algorithm, with those of its settings that it uses.
fn describe_method(session: &Session, problem: &HostedProblem) -> String {
    let Settings { algorithm, rho, delta, finish, .. } = &settings_in_effect(session, problem);
    let partition = problem.tiling.partition;
    let mut text = word(algorithm);
    if session.route() == Route::Edges && !algorithm.is_decentralised() {
        text += ", along a spanning tree of the graph";
    } else if session.route() == Route::Edges {
        text += &format!(", rho {}", word(rho));
        if partition == Partition::Column {
            text += &format!(", delta {}", word(delta));
        }
        text += &format!(", finish {}", word(finish));
    }
    text
}

/// What the solve aims for, and the limits at which it gives up.
fn describe_goal(settings: &Settings) -> String {
    let mut goal = match settings.stop_at_error {
        Some(error) => format!("error {error:e}"),
        None => format!("accuracy {:e}", settings.tol),
    };
    if let Some(change) = settings.stop_at_change {
        goal += &format!(", or a change of {change:e}");
    }
    let mut limits = Vec::new();
    limits.extend(settings.step_limit().map(|steps| plural(steps, "step")));
    limits.extend(settings.time_limit.map(|seconds| format!("{seconds} s")));
    if limits.is_empty() { goal } else { format!("{goal}, or after {}", limits.join(" or ")) }
}

/// Who made x, and with how much work. The steps get no credit for the work of a finish.
struct Credit {
    /// The words that follow the status, such as " after 20 steps".
    effort: String,
    maker: String,
}

impl Credit {
    /// `asked` is the algorithm of the settings, and `rounds` counts the rounds of its finish.
    fn new(asked: Algorithm, &Summary { solved_by, steps, .. }: &Summary, rounds: usize) -> Self {
        let mut effort = String::new();
        let mut maker = solved_by.to_string();
        let is_by_finish = asked.is_decentralised() && solved_by != asked;
        if is_by_finish && rounds > 0 {
            let whose = if steps > 0 { " of the finish" } else { "" };
            effort = format!(" after {}{whose}", plural(rounds, "round"));
        }
        if is_by_finish && steps > 0 {
            maker += &format!(", started by {} of {asked}", plural(steps, "step"));
        }
        if !is_by_finish && steps > 0 {
            effort = format!(" after {}", plural(steps, "step"));
        }
        Self { effort, maker }
    }
}

/// What a status means for the user, in one line.
fn meaning(status: Status, cause: Option<Cause>) -> &'static str {
    match status {
        Status::Optimal => "proved: violation and gap are within the tolerance",
        Status::RegularizedOptimal => "solved with δ added; not proved optimal without it",
        Status::ReferenceReached => "x is as close to /x_ref as was asked",
        Status::Settled => "x has nearly ceased to change; it is not proved optimal",
        Status::Stalled => match cause {
            Some(Cause::Size) => "x has too many nonzeros to factor; use auto, or more memory",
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
        Status::Infeasible => "no x meets the constraints; this one is the closest found",
        Status::Diverged => "the iterates overflowed; try another --rho",
    }
}
