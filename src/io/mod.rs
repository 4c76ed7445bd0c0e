//! Problem, solution and checkpoint files. The only user of HDF5.
//!
//! A `source` is a file of any format, from which a `matrix` is taken by name. A matrix hands out
//! the pieces of any region, so the rest does not know where the numbers come from.

mod compressed;
mod formats;
mod hdf;
mod matrix;
mod output;
mod problem_file;
mod problem_writer;
mod solution_file;
mod source;
mod tiles;

pub use output::Output;
pub use problem_file::{Inputs, LONGEST_SIDE, ProblemFile};
pub use problem_writer::{ProblemWriter, Written, write_problem};
pub use solution_file::{SolutionFile, solution_outputs, write_solution};
