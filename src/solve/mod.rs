//! The driver: settings, the loop over steps, stopping, and the outcome.

mod consensus;
mod driver;
mod ledger;
mod outcome;
mod scales;
mod settings;
mod tuning;
mod working_set;

pub use driver::{Observer, solve};
pub use outcome::{Outcome, Progress, Status, Work};
pub use settings::{Choice, Settings, positive, word};

#[cfg(test)]
mod tests;
