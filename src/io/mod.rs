//! Problem, solution and checkpoint files. The only user of HDF5.
//!
//! A `source` is a file of any format, from which a `matrix` is taken by name. A matrix hands out
//! the pieces of any region, so the rest does not know where the numbers come from.

mod checkpoint_file;
mod compressed;
mod formats;
mod hdf;
mod inputs;
mod matrix;
mod output;
mod problem_file;
mod problem_writer;
mod solution_file;
mod source;
mod tiles;

pub use checkpoint_file::{CheckpointReader, is_checkpoint, write_checkpoint};
pub use hdf::library;
pub use inputs::Inputs;
pub use matrix::Matrix;
pub use output::Output;
pub use problem_file::{LONGEST_SIDE, ProblemFile};
pub use problem_writer::{ProblemWriter, write_problem};
pub use solution_file::{SolutionFile, solution_outputs, spare_problem, write_solution};
