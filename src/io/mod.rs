//! Problem, graph and solution files. No other folder uses HDF5.
//!
//! A `source` is a file of any format, from which a `matrix` is taken by name. A matrix hands out
//! the pieces of any region, so other code need not know the format. `arrays` finds a problem's
//! matrices as the flags name them, and `parts` joins the matrices of a problem that has a file for
//! each node. `problem_file` checks that their shapes fit together, and `problem_source` hands
//! their numbers to the builder.

mod analysis_file;
mod arrays;
mod catalog;
mod coefficients;
mod compressed;
mod contents;
mod formats;
mod graph;
#[cfg(feature = "hdf5")]
mod hdf;
mod inputs;
mod matrix;
mod names;
mod operator_file;
mod output;
mod parts;
#[cfg(feature = "hdf5")]
mod path_file;
mod problem_file;
mod problem_source;
#[cfg(feature = "hdf5")]
mod problem_writer;
mod remarks;
mod solution_file;
mod solution_writer;
mod source;
mod spread;
mod stacked;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod tiles;

pub use analysis_file::AnalysisInputs;
pub use graph::{format_edges, read_graph};
#[cfg(feature = "hdf5")]
pub use hdf::library;
pub use inputs::{Inputs, part_path, split_name, stem};
pub use matrix::Matrix;
pub use output::{Output, check_hdf5_name, require_hdf5_name};
#[cfg(feature = "hdf5")]
pub use path_file::write_path;
pub use problem_file::ProblemFile;
pub use problem_source::{Division, FileSource};
#[cfg(feature = "hdf5")]
pub use problem_writer::{ProblemWriter, split_problem, write_parts, write_problem};
pub use remarks::{notes, warn, warnings};
pub use solution_file::{DEFAULT_SUFFIX, SolutionFile, check_solution_outputs, solution_outputs};
pub use solution_writer::write_solution;
pub use table::Decimal;

#[cfg(not(feature = "hdf5"))]
pub fn library() -> String {
    "no HDF5".into()
}
