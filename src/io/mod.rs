//! Problem and solution files. The only user of HDF5.

mod array;
mod container;
mod output;
mod problem_file;
mod problem_writer;
mod solution_file;

pub use output::Output;
pub use problem_file::ProblemFile;
pub use problem_writer::write_problem;
pub use solution_file::{SolutionFile, write_solution};
