//! The driver: settings, the loop over steps, stopping, and the outcome.

mod driver;
mod outcome;
mod reference;
mod settings;

pub use driver::solve;
pub use outcome::{Outcome, Progress, Status};
pub use settings::{Settings, positive, word};

#[cfg(test)]
mod tests;
