//! Runs the `dbp-mpi` command on a simulated cluster with a core for each rank.
//!
//! ```text
//! simulated-cluster --ranks 64 -- --input problem.h5 --algorithm auto --json
//! ```
//!
//! The ranks are threads of this process, and really do all their work. Only the time is simulated:
//! every time that the command reports, and any `--time-limit`, is read from its rank's own clock.
//!
//! | module | its job |
//! |---|---|
//! | [`model`] | says how long messages and collectives take, and what that leaves out |
//! | [`clock`] | keeps each rank's time |
//! | [`cluster`] | runs the ranks one at a time, and holds what is on its way between them |
//! | [`transport`] | implements `Communicator` on those |
//! | [`weak`] | times a dense problem that grows with the ranks |

mod clock;
mod cluster;
mod model;
#[cfg(test)]
mod tests;
mod transport;
mod weak;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::RangedU64ValueParser;

use model::Model;

/// The most ranks, which is the most nodes that a graph may have.
const MAX_RANKS: u64 = 30_000;

/// Run dbp-mpi on a simulated cluster with a core for each rank
#[derive(Parser)]
#[command(name = "simulated-cluster")]
struct Flags {
    /// The number of ranks
    #[arg(long, value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_RANKS))]
    ranks: usize,
    /// The seconds that an empty message takes
    #[arg(long, default_value_t = 2e-6, value_parser = positive)]
    latency: f64,
    /// The bytes that a rank can send, and also receive, in a second
    #[arg(long, default_value_t = 5e9, value_parser = positive)]
    bandwidth: f64,
    /// In place of dbp-mpi, time `first-order` on a square grid of dense blocks with this many rows, and twice as many columns
    #[arg(long, value_name = "ROWS", value_parser = RangedU64ValueParser::<usize>::new().range(1..=weak::MAX_ROWS))]
    dense_blocks: Option<usize>,
    /// The arguments of dbp-mpi. Each rank has one thread, whatever --threads says
    #[arg(last = true, required_unless_present = "dense_blocks", conflicts_with = "dense_blocks")]
    arguments: Vec<OsString>,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    match text.parse() {
        Ok(number) if f64::is_finite(number) && number > 0.0 => Ok(number),
        _ => Err("it must be a positive number"),
    }
}

fn main() -> ExitCode {
    let Flags { ranks, latency, bandwidth, dense_blocks, arguments } = Flags::parse();
    log_first_rank();
    exit_on_panic();
    let model = Model { latency, bandwidth };
    if let Some(rows) = dense_blocks {
        return weak::run(ranks, model, rows);
    }
    let exit_codes = transport::simulate(ranks, model, |communicator| {
        dbp_mpi::run_as_rank(&arguments, communicator)
    });
    ExitCode::from(exit_codes[0])
}

/// Logs what the first rank says, with its simulated time. `RUST_LOG` chooses how much.
fn log_first_rank() {
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("warn"))
        .format(|out, record| {
            if std::thread::current().name() != Some(&cluster::thread_name(0)) {
                return Ok(());
            }
            writeln!(out, "[{:.6} s {}] {}", clock::now(), record.level(), record.args())
        })
        .init();
}

/// Makes a panic end all ranks, as it does under MPI.
fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        signal_hook::low_level::exit(1);
    }));
}
