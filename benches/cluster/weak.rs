//! Weak scaling: the time of `first-order` when every rank has a dense block of the same size.

use std::process::ExitCode;

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

use crate::model::Model;
use crate::transport;

/// The number of random entries that the blocks are taken from. They fill 1 GB.
const POOL: usize = 1 << 27;
/// The most rows in a block, which then takes a quarter of the pool.
pub const MAX_ROWS: u64 = 4096;
const ITERATIONS: usize = 12;

/// Prints the cost of the solve as JSON.
pub fn run(ranks: usize, model: Model, rows: usize) -> ExitCode {
    if ranks.isqrt().pow(2) != ranks {
        eprintln!("error: --dense-blocks makes a square grid, so --ranks must be a square");
        return ExitCode::from(2);
    }
    let rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let pool: Vec<f64> = StandardNormal.sample_iter(rng).take(POOL).collect();
    let mut costs = transport::simulate(ranks, model, |communicator| {
        dbp_mpi::time_dense_products(communicator, &pool, (rows, 2 * rows), ITERATIONS)
    });
    match costs.swap_remove(0) {
        Ok(cost) => {
            println!("{}", serde_json::json!(cost));
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
