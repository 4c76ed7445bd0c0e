//! The `dbp-mpi` program.

fn main() -> std::process::ExitCode {
    dbp_mpi::run(std::env::args_os())
}
