//! The program as users run it, alone and under a real `mpirun`.

mod analysis;
mod bad_input;
mod checkpoints;
mod coils;
mod elastic_net;
mod files;
mod forms;
mod grids;
mod lasso;
mod launch;
mod library;
mod limits;
mod offsets;
mod operators;
mod outputs;
mod path;
mod posed;
mod reference;
mod released;
mod solving;
mod split;
mod spread;
mod study;
mod support;
mod version1;
