//! Settings, the choice of a method, the methods themselves, and the outcome.

mod active_set;
mod context;
mod decentralised;
mod driver;
mod history;
mod method;
mod outcome;
mod settings;
pub mod state;

pub use context::Observer;
pub use driver::{check, route, solve};
pub use method::{GROUP, Outline};
pub use outcome::{Answer, Cost, Outcome, Progress, Status, Summary};
pub use settings::{Algorithm, Choice, Finish, LocalSolver, Settings, check_sigma, positive};

#[cfg(test)]
mod tests;
