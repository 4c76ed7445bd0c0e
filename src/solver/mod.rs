//! Settings, the choice of a method, the methods themselves, and the outcome.

mod active_set;
mod advice;
mod auto;
mod conclusion;
mod context;
mod cost;
mod decentralised;
mod driver;
mod first_order;
mod global;
mod history;
mod method;
mod outcome;
pub mod path;
mod runs;
mod settings;
pub mod state;

pub use context::Observer;
pub use driver::{check, route, solve};
pub use method::{GROUP, Outline};
pub use outcome::{Answer, Cause, Cost, Outcome, Progress, Status, Summary};
pub use settings::{Algorithm, Choice, Finish, LocalSolver, Settings, check_fit, positive};

#[cfg(test)]
mod tests;
