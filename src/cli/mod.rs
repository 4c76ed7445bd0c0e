//! Flags, subcommands and console output.

mod analysis;
mod chart;
mod console;
#[cfg(feature = "hdf5")]
mod convert;
mod faster;
mod form;
#[cfg(feature = "hdf5")]
mod generate;
mod graph_choice;
mod inputs;
mod inspect;
mod invocation;
mod launch;
mod layout_choice;
mod outputs;
#[cfg(feature = "hdf5")]
mod path;
mod progress;
mod reading;
mod resume;
mod settings;
mod signals;
#[cfg(feature = "simulation")]
pub mod simulation;
mod solve;
mod study;
mod terminal;
mod verify;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::RangedU64ValueParser;
use clap::{CommandFactory, Parser, Subcommand};

use crate::error::{Error, Result, refuse};
use crate::machine;
use crate::network::World;
use launch::Job;
use terminal::complain;

/// A request for more threads than this is taken for a typing mistake.
const MAX_THREADS: usize = 4096;

/// The exit code when the machine fails, as with a full disk.
const FAILURE: u8 = 1;
/// The exit code when a flag or a file is wrong.
const BAD_INPUT: u8 = 2;

/// Distributed Basis Pursuit: minimise ‖x‖₁ subject to Ax = b, with A split over the nodes of a
/// graph.
#[derive(Parser)]
#[command(
    name = "dbp-mpi",
    version = version(),
    args_conflicts_with_subcommands = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true,
    after_help = "Example:\n  dbp-mpi generate --scenario 3 --output scenario3.h5\n  mpirun -n 64 dbp-mpi --input scenario3.h5\n\n\
        Exit codes: 0 solved or settled, 1 failure, 2 bad input, 3 unfinished, 4 infeasible.\n\
        RUST_LOG=debug logs to standard error."
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    solve: invocation::Flags,
    /// Threads for each rank [default: the cores that it is given]
    #[arg(long, global = true, value_name = "N", value_parser = from_one_to(MAX_THREADS))]
    threads: Option<usize>,
}

#[derive(Subcommand)]
enum Command {
    /// Write one of the paper's problems or networks, or a random problem of any size
    #[cfg(feature = "hdf5")]
    Generate(generate::Flags),
    /// Solve the Lasso for a run of λ, and choose one by cross-validation
    #[cfg(feature = "hdf5")]
    Path(Box<path::Flags>),
    /// Recompute the residual and duality gap of a solution from the data
    Verify(verify::Flags),
    /// Run the paper's experiments, or its comparison of methods on your own problem
    Study(study::Flags),
    /// Say what a file holds, how it would be split, and the memory that a rank needs
    Inspect(inspect::Flags),
    /// Write a problem in any format as HDF5, which ranks can read in parts, or as a file for each node
    #[cfg(feature = "hdf5")]
    Convert(convert::Flags),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    Man { folder: PathBuf },
}

fn version() -> String {
    format!("{} ({}, {})", env!("CARGO_PKG_VERSION"), launch::library(), crate::io::library())
}

/// Runs the program on a command line, whose first word is the program's name.
///
/// It takes charge of the process, so call it once, from `main`: it starts and finalises MPI under
/// a launcher, handles signals, and makes a panic end the whole job.
///
/// ```
/// assert_eq!(dbp_mpi::run(["dbp-mpi", "--version"]), std::process::ExitCode::SUCCESS);
/// ```
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let arguments: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    let parsed = Cli::try_parse_from(&arguments);
    // Help needs no MPI, and is given even where that would not start.
    let is_help = parsed.as_ref().is_err_and(|message| !message.use_stderr());
    let job = if is_help { Job::default() } else { Job::join() };
    let world = job.world();
    let result = match parsed {
        Err(help) if is_help => {
            if launch::is_first_copy() {
                terminal::remember_failure(help.print());
            }
            Ok(0)
        }
        parsed => run_in_job(parsed, &arguments, &job),
    };
    ExitCode::from(conclude(result, &world))
}

/// Reports any error of the command or of printing, and returns the exit code. Collective.
fn conclude(result: Result<u8>, world: &World) -> u8 {
    let printed = world.agree(terminal::flush());
    match (result, printed) {
        (Ok(code), Ok(())) => code,
        (Err(error), _) | (_, Err(error)) => report_error(&error, world),
    }
}

/// Runs the command on every rank of the job, unless the launch or the command line is wrong.
fn run_in_job(parsed: clap::error::Result<Cli>, arguments: &[OsString], job: &Job) -> Result<u8> {
    let world = job.world();
    if let Some(message) = job.connection_fault() {
        if launch::is_first_copy() {
            complain(format!("error: {message}"));
        }
        return Ok(BAD_INPUT);
    }
    let cli = match parsed {
        Ok(cli) => cli,
        Err(message) => {
            if world.is_first() {
                report_usage(&message, arguments);
            }
            return Ok(BAD_INPUT);
        }
    };
    start_logging(&world);
    signals::survive_file_limits();
    let threads = cli.threads.unwrap_or_else(|| machine::cores(&world));
    job.with_threads(threads, || dispatch(cli, &world))
}

/// Prints the error on the first rank, and returns its exit code.
fn report_error(error: &Error, world: &World) -> u8 {
    if world.is_first() {
        match error {
            Error::Setting(message) => complain(format!("error: {}", settings::as_flags(message))),
            _ => complain(format!("error: {error}")),
        }
    }
    match error {
        Error::Failure(_) | Error::Operator { .. } => FAILURE,
        _ => BAD_INPUT,
    }
}

fn report_usage(message: &clap::Error, arguments: &[OsString]) {
    let mut words = arguments.iter().map(|word| word.to_string_lossy());
    // The message quotes the arguments, so it may keep its colours only if they are all printable.
    if words.all(|word| terminal::printable(&word) == word) {
        message.print().ok();
    } else {
        message.to_string().lines().for_each(complain);
    }
    if message.kind() == clap::error::ErrorKind::InvalidSubcommand {
        complain("To solve a problem, name its file with --input.");
    }
}

/// Runs the subcommand. Every rank returns the same exit code or error.
fn dispatch(cli: Cli, world: &World) -> Result<u8> {
    machine::keep_freed_memory(world);
    match cli.command {
        None => solve::run(&cli.solve, world),
        #[cfg(feature = "hdf5")]
        Some(Command::Generate(flags)) => generate::run(&flags, world),
        #[cfg(feature = "hdf5")]
        Some(Command::Path(flags)) => path::run(&flags, world),
        Some(Command::Inspect(flags)) => inspect::run(&flags, world),
        #[cfg(feature = "hdf5")]
        Some(Command::Convert(flags)) => convert::run(&flags, world),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dbp-mpi", &mut script);
            terminal::remember_failure(std::io::stdout().write_all(&script));
            Ok(0)
        }
        Some(Command::Man { folder }) => {
            let written = std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder));
            written.map(|()| 0).map_err(|cause| Error::from(cause).about(folder.display()))
        }
        Some(Command::Study(flags)) => study::run(&flags, world),
        Some(Command::Verify(flags)) => verify::run(&flags, world),
    }
}

/// A parser for a flag whose value is a whole number from 1 to `most`.
fn from_one_to(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

fn require_one_process(command: &str, world: &World) -> Result<()> {
    if world.size() > 1 {
        refuse!("{command} is one process's job; run it without mpirun or srun");
    }
    Ok(())
}

/// Ranks make the same decisions, so all but the first log only when `trace` is asked for.
fn start_logging(world: &World) {
    let rank = world.rank();
    let wants_log = std::env::var_os("RUST_LOG").is_some();
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("warn"))
        .format(move |out, record| {
            let level = record.level();
            let text = terminal::printable(record.args());
            if level == log::Level::Warn && !wants_log {
                return writeln!(out, "warning: {text}");
            }
            writeln!(out, "[{} {level} rank {rank}] {text}", out.timestamp_millis())
        })
        .try_init()
        .ok();
    if !world.is_first() && log::max_level() < log::LevelFilter::Trace {
        log::set_max_level(log::LevelFilter::Error);
    }
}
