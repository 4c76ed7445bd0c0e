//! Solves over a communicator of the caller's: `mpirun -n 4 over_mpi`. The last rank is kept out
//! for other work, and each of the rest makes only its own rows, of which rank r has 8 + r.

use dbp_mpi::mpi::topology::Color;
use dbp_mpi::mpi::traits::Communicator;
use dbp_mpi::nalgebra::DMatrix;
use dbp_mpi::{Error, Mpi, Partition, Problem, Solver};

fn main() -> Result<(), Error> {
    let universe = dbp_mpi::mpi::initialize().expect("MPI starts once");
    let world = universe.world();
    let is_spare = world.size() > 1 && world.rank() == world.size() - 1;
    let color = if is_spare { Color::undefined() } else { Color::with_value(0) };
    let Some(team) = world.split_by_color(color) else { return Ok(()) };

    let rank = team.rank() as usize;
    let a = DMatrix::from_fn(8 + rank, 60, |i, j| (((100 * rank + i) * j * j) as f64).cos());
    let b = 2.0 * a.column(7) - a.column(31);
    let mpi = Mpi::new(&team);
    let solver = Solver::new().over(&mpi).partition(Partition::Row).threads(1);
    let solution = solver.solve(&Problem::new(&a, b.as_slice()))?;
    if rank == 0 {
        println!("{}: x[7] = {:.3}, x[31] = {:.3}", solution.status, solution.x[7], solution.x[31]);
    }
    Ok(())
}
