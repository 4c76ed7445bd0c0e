//! `dbp-mpi path`: the Lasso for a run of λ, and the choice of one by cross-validation.

mod variables;

use std::io::{IsTerminal, Write};

use serde_json::json;

use super::console::{Console, plural};
use super::invocation::{self, Invocation, Loaded};
use super::outputs::is_csv;
use super::terminal::print_json;
use super::{analysis, chart, form, signals};
use crate::api::Folds;
use crate::api::report::{PathReport, Point};
use crate::api::session::{Controls, Followed};
use crate::error::{Result, refuse};
use crate::io::{self, ProblemFile, require_hdf5_name};
use crate::network::World;
use crate::solver::Status;
use crate::solver::path::{Path, PathSettings, Validation};

/// The width of the progress bar, in characters.
const BAR_WIDTH: usize = 40;
/// The table shows about this many evenly spaced values of λ.
const TABLE_ROWS: usize = 12;

#[derive(clap::Args)]
#[command(
    mut_arg("sigma", |arg| arg.hide(true)),
    mut_arg("lambda", |arg| arg.hide(true)),
    mut_arg("tau", |arg| arg.hide(true)),
    mut_arg("stop_at_error", |arg| arg.hide(true)),
    mut_arg("stop_at_change", |arg| arg.hide(true)),
    mut_arg("finish", |arg| arg.hide_possible_values(true).help("What follows the path along a graph: on, or private")),
    mut_arg("start", |arg| arg.hide(true)),
    mut_arg("output", |arg| arg.help("The path, as .h5, or as .csv without its proof [default: ./<input stem>.solution.h5]")),
    mut_arg("plot", |arg| arg.help("Draw the coefficients, the held-out error and the L-curve")),
)]
pub struct Flags {
    /// How many values of λ, falling geometrically from the least that gives x = 0
    #[arg(long, value_name = "L", default_value_t = 100, help_heading = "Path")]
    lambdas: usize,

    /// The ratio of the smallest λ to the largest
    #[arg(
        long,
        value_name = "R",
        default_value_t = 0.01,
        allow_negative_numbers = true,
        help_heading = "Path"
    )]
    lambda_min_ratio: f64,

    /// Choose λ by cross-validation. Row i is in fold i mod K, unless the input has `folds`
    #[arg(long, value_name = "K", help_heading = "Path")]
    folds: Option<usize>,

    #[command(flatten)]
    common: invocation::Flags,
}

pub fn run(flags: &Flags, world: &World) -> Result<u8> {
    flags.check()?;
    let invocation = Invocation::new(&flags.common, world)?;
    let input = invocation.inputs.main_file();
    let file = invocation.open_problem()?;
    let path_settings = flags.path_settings(&file)?;
    let loaded = invocation.load(file, Some(&path_settings))?;
    let Loaded { session, problem, outputs, read_seconds, .. } = &loaded;

    let console = Console::new(world.is_first() && !flags.common.json, &loaded);
    let interrupt = signals::catch_interrupts();
    introduce(&console, input, &loaded, &path_settings);
    let solves = path_settings.solves();
    let controls = Controls {
        on_progress: Some(&|progress| show_bar(&console, progress.step, solves)),
        interrupt: Some(&interrupt),
    };
    let Followed { path, report } = session.follow_path(problem, &path_settings, &controls)?;
    let report = PathReport { read_seconds: *read_seconds, warnings: io::warnings(), ..report };

    let titles = loaded.titles.as_deref();
    let written = outputs.write(
        session,
        report.status,
        |destination| write_path(destination, &invocation, &loaded, &path, &report),
        || chart::path_figure(world, input, &problem.embedding, &path, titles),
    );
    show_table(&console, &report.results, path.validation.as_ref());
    // In the analysis form x is not sparse, so no variables are chosen.
    if problem.analysis.as_ref().is_none_or(|form| form.is_identity()) && !flags.common.json {
        variables::show(&console, world, &problem.embedding, &path, titles);
    }
    let has_ridge = problem.embedding.form.ridge_coefficient().is_some();
    conclude(&console, &report, path.validation.as_ref(), has_ridge);
    console.account(*read_seconds, &path.cost, &written.files);
    if flags.common.json && world.is_first() {
        print_json(&report);
    }
    written.exit_code
}

impl Flags {
    /// Refuses the flags of a solve that make no sense for a path.
    fn check(&self) -> Result<()> {
        let start_flag = self.common.start.as_ref().map(|_| "start");
        if let Some(name) = self.common.form.fit_flag().or(start_flag) {
            refuse!(
                "a path goes through its own values of λ from x = 0, so it cannot take --{name}"
            );
        }
        match &self.common.output {
            Some(output) if !is_csv(output) => require_hdf5_name(output, "a path that is not CSV"),
            _ => Ok(()),
        }
    }

    /// Collective.
    fn path_settings(&self, file: &ProblemFile) -> Result<PathSettings> {
        let folds = match self.folds {
            Some(count) => fold_of_each_row(count, file)?,
            None => Vec::new(),
        };
        Ok(PathSettings {
            lambdas: self.lambdas,
            min_ratio: self.lambda_min_ratio,
            given: Vec::new(),
            folds,
        })
    }
}

/// Numbers the folds from 0. They are those of the input's `folds` if it has any. Collective.
fn fold_of_each_row(count: usize, file: &ProblemFile) -> Result<Vec<usize>> {
    let folds = file.folds()?.map_or(Folds::Count(count), Folds::Labels).of_rows(file.m)?;
    let labels = folds.iter().max().map_or(0, |last| last + 1);
    if labels != count {
        refuse!("--folds is {count} but the input's `folds` has {labels} labels; make them agree");
    }
    Ok(folds)
}

/// Writes the path with all that is known of how it was found. Collective.
fn write_path(
    destination: &std::path::Path,
    invocation: &Invocation,
    loaded: &Loaded,
    path: &Path,
    report: &PathReport,
) -> Result<()> {
    let Loaded { session, problem, titles, .. } = loaded;
    let world = session.world();
    let mut form = form::attributes(problem.embedding.form);
    // The form has σ = 0 by default, but each point of a path is solved with its own λ.
    form["sigma"].take();
    let attributes = [
        json!(report),
        json!(session.settings()),
        form,
        analysis::attributes(&invocation.inputs.analysis),
        json!({ "titles": titles }),
    ];
    session.with_duals(problem, &path.found.points, &path.kept, |duals| {
        io::write_path(world, destination, problem, path, duals, titles.as_deref(), &attributes)
    })
}

fn introduce(
    console: &Console,
    input: &std::path::Path,
    loaded: &Loaded,
    path_settings: &PathSettings,
) {
    let Loaded { session, problem, .. } = loaded;
    console.describe(&form::statement(problem, None), input, problem, session);
    let folds = match path_settings.fold_count() {
        0 => String::new(),
        count => format!(", on all rows and in {count} folds"),
    };
    console.field("path", format!("{} of λ{folds}", plural(path_settings.lambdas, "value")));
    console.mention_resuming(session);
}

/// On a terminal the bar is redrawn. A log gets a line for each quarter.
fn show_bar(console: &Console, done: usize, total: usize) {
    let seconds = console.elapsed_seconds();
    let filled = BAR_WIDTH * done / total;
    let bar = format!("[{:<BAR_WIDTH$}] {done}/{total}, {seconds:.1} s", "#".repeat(filled));
    let ends_quarter = 4 * done / total > 4 * (done - 1) / total;
    if console.visible && std::io::stdout().is_terminal() {
        let ending = if done == total { '\n' } else { '\r' };
        let mut out = std::io::stdout();
        write!(out, "solving   {bar}{ending}").and_then(|()| out.flush()).ok();
    } else if ends_quarter {
        console.field("solving", bar);
    }
}

/// Shows evenly spaced points, and also the last, the chosen ones, and any that has no proof.
fn show_table(console: &Console, points: &[Point], validation: Option<&Validation>) {
    console.rule();
    let error_heading = if validation.is_some() { "held-out error" } else { "" };
    console.line(format!(
        "{:>11}{:>10}{:>12}{:>10}{error_heading:>16}",
        "lambda", "nonzeros", "‖Ax − b‖₂", "gap",
    ));
    let spacing = points.len().div_ceil(TABLE_ROWS);
    for (index, Point { lambda, summary }) in points.iter().enumerate() {
        let is_best = validation.is_some_and(|validation| validation.best == index);
        let is_one_se = validation.is_some_and(|validation| validation.one_se == index);
        let remark = match summary.status {
            Status::Optimal if is_best => "best".into(),
            Status::Optimal if is_one_se => "one-se".into(),
            Status::Optimal => String::new(),
            unproved => unproved.to_string(),
        };
        let is_regular = index.is_multiple_of(spacing) || index + 1 == points.len();
        if !is_regular && remark.is_empty() {
            continue;
        }
        let error =
            validation.map_or(String::new(), |errors| format!("{:.5e}", errors.mean[index]));
        let figures = summary.figures;
        console.line(format!(
            "{lambda:>11.4e}{:>10}{:>12.4e}{:>10.1e}{error:>16}  {remark}",
            figures.nonzeros, figures.residual_norm, figures.gap
        ));
    }
    console.rule();
}

fn conclude(
    console: &Console,
    report: &PathReport,
    validation: Option<&Validation>,
    has_ridge: bool,
) {
    let points = &report.results;
    let proved = points.iter().filter(|point| point.summary.status == Status::Optimal).count();
    let asked = plural(report.lambdas, "value");
    console
        .field("status", format!("{}, with a proof for {proved} of {asked} of λ", report.status));
    let Some(&Validation { best, one_se, .. }) = validation else {
        if let Some((done, all)) = report.folds_done.zip(report.folds) {
            console
                .field("folds", format!("unfinished: {done} of {all} are done, so no λ is chosen"));
        }
        return;
    };
    let flags_of = |index: usize| {
        let Point { lambda, summary } = points[index];
        // A solve with σ has no ridge, so it would give another x.
        match has_ridge {
            true => format!("--lambda {lambda:.6e}, with the same --l1-ratio"),
            false => {
                format!("--lambda {lambda:.6e}, or --sigma {:.6e}", summary.figures.residual_norm)
            }
        }
    };
    console.field("best", flags_of(best));
    if best + 1 == points.len() && points.len() > 1 {
        console.field("", "that is the last; try a lower --lambda-min-ratio");
    }
    console.field("one-se", flags_of(one_se));
    console.field("", "the largest λ within one standard error of the best");
}
