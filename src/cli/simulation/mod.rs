//! The command as one of many ranks in a process, for the simulated cluster in `benches/cluster/`.

mod dense_grid;

pub use dense_grid::time_dense_products;

use std::ffi::OsString;

use clap::Parser;

use super::{BAD_INPUT, Cli, conclude, dispatch, report_usage};
use crate::linalg::threads;
use crate::network::{Communicator, World};

/// Runs the program on one thread as one rank of `communicator`, and returns its exit code. The
/// `arguments` do not include the program's name. This is no part of the stable interface.
#[doc(hidden)]
pub fn run_as_rank(arguments: &[OsString], communicator: &dyn Communicator) -> u8 {
    let world = World(communicator);
    let command_line = [&["dbp-mpi".into()], arguments].concat();
    let result = match Cli::try_parse_from(&command_line) {
        Ok(cli) => threads::with(1, || dispatch(cli, &world)),
        Err(message) => {
            if world.is_first() {
                report_usage(&message, arguments);
            }
            Ok(if message.use_stderr() { BAD_INPUT } else { 0 })
        }
    };
    conclude(result, &world)
}
