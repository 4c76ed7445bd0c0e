//! Solves in one process. It needs none of the crate's features, and no system package.

use dbp_mpi::{Error, Problem, Solver, nalgebra::DMatrix};

fn main() -> Result<(), Error> {
    let a = DMatrix::from_fn(20, 60, |i, j| ((i * j * j) as f64).cos());
    let b = 2.0 * a.column(7) - a.column(31);
    let solution = Solver::new().solve(&Problem::new(&a, b.as_slice()))?;
    println!("{}: x[7] = {:.3}, x[31] = {:.3}", solution.status, solution.x[7], solution.x[31]);
    Ok(())
}
