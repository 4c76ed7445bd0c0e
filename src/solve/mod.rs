//! The driver: settings, the loop over steps, stopping, checkpoints, and the outcome.

mod checkpoint;
mod consensus;
mod context;
mod driver;
mod ledger;
mod outcome;
mod scales;
mod settings;
mod tuning;
mod working_set;

pub use checkpoint::Checkpoints;
pub use context::Observer;
pub use driver::{GROUP, solve, solve_all};
pub use outcome::{Outcome, Progress, Status, Work};
pub use settings::{Choice, Settings, Switch, positive, seconds, word};

#[cfg(test)]
mod tests;
